"""The products with a system's matrices that a projection needs, and how much rounding may have changed them.

Rounding changes a sum by at most a few units in the last place of its *terms*, the sum of the summands' magnitudes.
"""

from typing import NamedTuple, Protocol

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import DistributedMatrix
from passivemor.systems.arguments import Matrix
from passivemor.systems.descriptor import System

EXTENDED_GAIN = float(np.finfo(np.longdouble).eps / np.finfo(float).eps)
"""How much less a long double rounds than a double: 1/2048 on x86, and 1 where there is no longer type."""
COLUMNS_AT_ONCE = 4
"""A long double takes twice the memory, so a block is multiplied a few columns at a time."""


class Product(NamedTuple):
    """A matrix times a block, and the size of the terms that each entry's rounding is in proportion to."""

    value: np.ndarray
    terms: np.ndarray


class SystemProducts(Protocol):
    """This rank's rows of a system. A block has the same rows. The methods are collective."""

    communicator: Communicator
    B: Matrix
    Ct: Matrix
    """Cᵀ, shaped like B."""
    D: np.ndarray

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray: ...

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray: ...

    def with_terms(self, block: np.ndarray) -> tuple[Product, Product]:
        """E·block and A·block, as accurately as the storage allows."""


def extended_product(matrix: DistributedMatrix, block: np.ndarray) -> Product:
    """A sparse product that is summed in long doubles. Collective.

    On a slow state, a circuit's rows sum to nearly zero: its rate may be 1e-15 of a row's own. Only a longer type keeps
    digits of that. What is left is that type's own rounding, and the result's to a double.
    """
    entries = matrix.local.astype(np.longdouble)
    magnitudes = abs(matrix.local)
    value = np.empty(block.shape, order="F")
    terms = np.empty(block.shape, order="F")
    for first in range(0, block.shape[1], COLUMNS_AT_ONCE):
        columns = slice(first, first + COLUMNS_AT_ONCE)
        with_halo = matrix.halo.extended(block[:, columns])
        value[:, columns] = entries @ with_halo.astype(np.longdouble)
        terms[:, columns] = abs(value[:, columns]) + EXTENDED_GAIN * (magnitudes @ abs(with_halo))
    return Product(value, terms)


class SharedProducts:
    """`SystemProducts` of the caller's system, in the caller's rows and units."""

    def __init__(self, system: SharedSystem) -> None:
        self._system = system
        self.communicator = system.communicator
        self.B = system.B
        self.Ct = system.Ct
        self.D = system.D

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._system.times_E(block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._system.times_A(block, transpose)

    def with_terms(self, block: np.ndarray) -> tuple[Product, Product]:
        if not self._system.is_matrix_free:
            return extended_product(self._system.E, block), extended_product(self._system.A, block)
        # Cancellation inside the caller's operators cannot be seen.
        EV = self.times_E(block)
        AV = self.times_A(block)
        return Product(EV, abs(EV)), Product(AV, abs(AV))


class DenseProducts:
    """`SystemProducts` of a small dense system on this process alone."""

    def __init__(self, system: System) -> None:
        self._E = system.E
        self._A = system.A
        self.communicator = Communicator()
        self.B = system.B
        self.Ct = system.C.T
        self.D = system.D

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return (self._E.T if transpose else self._E) @ block

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return (self._A.T if transpose else self._A) @ block

    def sum(self, partial: np.ndarray) -> np.ndarray:
        """What `SystemOperators.sum` is on one process."""
        return partial

    def with_terms(self, block: np.ndarray) -> tuple[Product, Product]:
        EV = Product(self._E @ block, abs(self._E) @ abs(block))
        AV = Product(self._A @ block, abs(self._A) @ abs(block))
        return EV, AV
