"""A model in the shape of a circuit: a matrix of conductances between nodes, each with a capacitor to ground."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg

from passivemor.systems.balancing import equilibrate, scale_matrix
from passivemor.systems.definiteness import ROUNDING, lowest_relative_eigenvalue
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent

EPSILON = float(np.finfo(float).eps)
NOISE = 1e-14
"""An entry this small beside the others in its row and column is what rounding left of a zero."""


@dataclass(frozen=True)
class Realization:
    """diag(c) x' + S₁₁ x + S₁₂ u = 0,  y = S₂₁ x + S₂₂ u + KᵀK u',  with S = [[−A, −B], [C, D]].

    x holds the voltages of the inner nodes, and u those of the ports. The realization is *standard* if c = 1.
    """

    storage: np.ndarray
    """c ≥ 0."""
    conductance: np.ndarray
    """S: each entry that is not zero costs one element."""
    derivative: np.ndarray
    """K: one row for each direction in which the response grows with frequency."""
    inductive: tuple[int, ...] = ()
    """The nodes that have an inductor c in place of the capacitor, and so the term ∫x dt/c."""

    @property
    def order(self) -> int:
        """The number of inner nodes."""
        return len(self.storage)

    @property
    def ports(self) -> int:
        return len(self.conductance) - self.order

    @property
    def capacitors(self) -> int:
        """How many inner nodes have no inductor. In a standard realization they come first."""
        return self.order - len(self.inductive)

    @property
    def entries(self) -> int:
        """About how many elements the circuit has."""
        return self.order + int(np.count_nonzero(self.conductance) + 2 * np.count_nonzero(self.derivative))

    def with_states(self, S: np.ndarray) -> "Realization":
        """A standard realization with other states, and perhaps fewer, ahead of the same inductors and ports."""
        coils = self.storage[self.capacitors :]
        states = len(S) - len(coils) - self.ports
        storage = np.concatenate([np.ones(states), coils])
        return Realization(storage, S, self.derivative, tuple(range(states, len(storage))))

    def transfer(self, s: np.ndarray, center: float) -> np.ndarray:
        """H(s) at each point. `center` is amid their moduli."""
        # The inductors' currents become states of their own, ahead of the nodes.
        coils = np.array(self.inductive, dtype=int)
        currents = np.arange(len(coils))
        nodes = len(coils) + coils
        S = linalg.block_diag(np.zeros((len(coils), len(coils))), self.conductance)
        S[nodes, currents] = 1
        S[currents, nodes] = -1
        storage = np.concatenate([self.storage[coils], self.storage])
        storage[nodes] = 0

        proper = Resolvent(as_system(S, storage), center).transfer(s)
        return proper + s[:, None, None] * (self.derivative.T @ self.derivative)


def as_system(S: np.ndarray, storage: np.ndarray) -> System:
    """The system with S = [[−A, −B], [C, D]] and E = diag(storage)."""
    n = len(storage)
    return System(-S[:n, :n], -S[:n, n:], S[n:, :n], S[n:, n:], np.diag(storage))


def symmetric_part(S: np.ndarray) -> np.ndarray:
    """The part of a conductance matrix that dissipates."""
    return (S + S.T) / 2


def skew_part(S: np.ndarray) -> np.ndarray:
    """The part that only passes power on. It is skew to the last digit."""
    return (S - S.T) / 2


def reordered(S: np.ndarray, order: np.ndarray) -> np.ndarray:
    """S with these rows and columns, in this order."""
    return S[np.ix_(order, order)]


def change_states(S: np.ndarray, T: np.ndarray) -> np.ndarray:
    """The congruence of S that puts T x in the place of the states x."""
    return congruence(S, linalg.block_diag(T, np.eye(len(S) - len(T))))


def congruence(S: np.ndarray, T: np.ndarray) -> np.ndarray:
    """TᵀST. Where T amplifies rounding, the dissipation goes through as a factor, so that it stays semidefinite."""
    only_scales = np.all(np.count_nonzero(T, axis=0) <= 1)
    if only_scales:
        return T.T @ S @ T
    loss = symmetric_part(S)
    exchange = skew_part(T.T @ skew_part(S) @ T)
    direct = symmetric_part(T.T @ loss @ T) + exchange
    if lowest_relative_eigenvalue(direct) >= -ROUNDING / 100:
        return direct

    lossy = np.flatnonzero(loss.any(axis=1))
    scale = equilibrate(S)[lossy]
    values, vectors = np.linalg.eigh(scale_matrix(scale, reordered(loss, lossy), scale))
    kept = values > np.sqrt(len(values)) * EPSILON * values.max(initial=0)
    factor = T[lossy].T @ (vectors[:, kept] * np.sqrt(values[kept]) / scale[:, None])
    return factor @ factor.T + exchange


def fastest_first(S: np.ndarray, states: int) -> np.ndarray:
    """An order of the nodes in which the QR algorithm keeps the digits of slow modes. Only the states move."""
    rates = abs(S[:states, :states]).max(axis=1, initial=0)
    return np.concatenate([np.argsort(-rates, kind="stable"), np.arange(states, len(S))])
