"""A large system with some added loss, which is applied to its products and never to its matrices.

A leak of 1 rad/s beside a rate of 10¹⁶ would be lost in the rounding of A − leak·E.
"""

import numpy as np

from passivemor.passivity.products import Product, SystemProducts
from passivemor.reduction.loss import Loss


class LossyProducts:
    """`SystemProducts` of {E, A − leak·E − shunt·BKC, BK, KC, DK + feedthrough·I}, where K = (I + shunt·D)⁻¹."""

    def __init__(self, system: SystemProducts, loss: Loss) -> None:
        identity = np.eye(len(system.D))
        K = np.linalg.inv(identity + loss.shunt * system.D)
        self._system = system
        self._loss = loss
        self.communicator = system.communicator
        self.D = system.D @ K + loss.feedthrough * identity
        # A product with K = I would only make sparse ports dense.
        is_identity = np.array_equal(K, identity)
        self.B = system.B if is_identity else system.B @ K
        self.Ct = system.Ct if is_identity else system.Ct @ K.T

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._system.times_E(block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        product = self._system.times_A(block, transpose) - self._loss.leak * self.times_E(block, transpose)
        inputs, outputs = (self._system.Ct, self.B) if transpose else (self.B, self._system.Ct)
        return product - self._loss.shunt * (inputs @ self.communicator.sum(outputs.T @ block))

    def with_terms(self, block: np.ndarray) -> tuple[Product, Product]:
        EV, AV = self._system.with_terms(block)
        total = self.communicator.sum
        fed_back = self.B @ total(self._system.Ct.T @ block)
        fed_back_terms = abs(self.B) @ total(abs(self._system.Ct).T @ abs(block))
        value = AV.value - self._loss.leak * EV.value - self._loss.shunt * fed_back
        terms = AV.terms + self._loss.leak * EV.terms + self._loss.shunt * fed_back_terms
        return EV, Product(value, terms)


def with_loss(system: SystemProducts, loss: Loss) -> SystemProducts:
    """The system with the loss, if there is any."""
    return LossyProducts(system, loss) if loss else system
