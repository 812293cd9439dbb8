"""A model in the shape of a circuit: one node for each state, with a capacitor to ground."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as linalg
from scipy.sparse.csgraph import connected_components

from passivemor.systems.balancing import equilibrate
from passivemor.systems.definiteness import ROUNDING, lowest_relative_eigenvalue
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent


@dataclass(frozen=True)
class Realization:
    """diag(c) x' + S₁₁ x + S₁₂ u = 0,  y = S₂₁ x + S₂₂ u + KᵀK u',  with S = [[−A, −B], [C, D]].

    A node in `inductive` has an inductor c in place of its capacitor: its term is ∫x dt / c.
    """

    topology: str
    storage: np.ndarray
    """c ≥ 0."""
    conductance: np.ndarray
    """S: each entry that is not zero costs one element."""
    derivative: np.ndarray
    """K: one row for each direction in which the response grows with frequency."""
    basis: np.ndarray | None = None
    """V, if the energy is |Vx|²/2 and not that of the capacitors. Then c = 1."""
    inductive: tuple[int, ...] = ()

    @property
    def order(self) -> int:
        return len(self.storage)

    @property
    def capacitors(self) -> int:
        """How many states have no inductor. In a standard realization they come first."""
        return self.order - len(self.inductive)

    @property
    def entries(self) -> int:
        """About how many elements the circuit has."""
        return self.order + int(np.count_nonzero(self.conductance) + 2 * np.count_nonzero(self.derivative))

    def transfer(self, s: np.ndarray, center: float) -> np.ndarray:
        """H(s) at each point; `center` is the middle of their moduli."""
        coils, K = list(self.inductive), self.derivative
        # The inductors' currents come first, as states of their own.
        n, S = len(coils) + self.order, linalg.block_diag(np.zeros((len(coils),) * 2), self.conductance)
        storage, currents = np.r_[self.storage[coils], self.storage], np.arange(len(coils))
        nodes = len(coils) + np.array(coils, int)
        S[nodes, currents], S[currents, nodes], storage[nodes] = 1, -1, 0
        proper = System(-S[:n, :n], -S[:n, n:], S[n:, :n], S[n:, n:], np.diag(storage))
        return Resolvent(proper, center).transfer(s) + s[:, None, None] * (K.T @ K)

    def is_passive(self) -> bool:
        """Whether the dissipation of these very numbers is positive semidefinite, up to rounding."""
        # Efforts (x, u) and flows (−x', y) as functions of the node voltages. An inductor swaps the two.
        efforts, flows, coils = np.eye(len(self.conductance)), self.conductance.copy(), list(self.inductive)
        root = np.sqrt(self.storage[coils])[:, None]
        efforts[coils], flows[coils] = flows[coils] * root, efforts[coils] / root
        if self.basis is not None:
            for M in (efforts, flows) if coils else (flows,):
                M[: self.order] = self.basis @ M[: self.order]
                M[:, : self.order] = np.linalg.solve(self.basis.T, M[:, : self.order].T).T
        power = efforts.T @ flows
        return bool(np.isfinite(power).all() and lowest_relative_eigenvalue(power) >= -ROUNDING)

    def without_rounding_gain(self) -> "Realization":
        """With just enough on the diagonal to undo what rounding took from the dissipation."""
        lowest = lowest_relative_eigenvalue(self.conductance)
        if lowest >= -ROUNDING / 2:
            return self
        return replace(self, conductance=self.conductance - np.diag(lowest / equilibrate(self.conductance) ** 2))


def modes_of(realization: Realization) -> list[np.ndarray]:
    """The states of each real pole and of each pair [[σ, ω], [−ω, σ]] that only the ports touch, where c = 1."""
    n, S = realization.order, realization.conductance
    _, labels = connected_components(S[:n, :n] != 0, directed=False)
    groups = [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) <= 2)]
    return [
        mode
        for mode in groups
        if np.all(realization.storage[mode] == 1)
        and not set(mode) & set(realization.inductive)
        and (len(mode) == 1 or np.array_equal(S[mode[0], mode], S[mode[1], mode[::-1]] * [1, -1]))
    ]


def change_states(S: np.ndarray, T: np.ndarray) -> np.ndarray:
    """The congruence of S that puts T x in the place of the states x."""
    n, ports = len(T), len(S) - len(T)
    whole = np.block([[T, np.zeros((n, ports))], [np.zeros((ports, T.shape[1])), np.eye(ports)]])
    return congruence(S, whole)


def congruence(S: np.ndarray, T: np.ndarray) -> np.ndarray:
    """TᵀST. Where T amplifies rounding, the dissipation goes through as a factor, so that it stays semidefinite."""
    if np.all(np.count_nonzero(T, axis=0) <= 1):
        return T.T @ S @ T
    loss, exchange = (S + S.T) / 2, T.T @ (S - S.T) @ T
    direct = T.T @ loss @ T
    direct = (direct + direct.T) / 2 + (exchange - exchange.T) / 4
    if lowest_relative_eigenvalue(direct) >= -ROUNDING / 100:
        return direct
    lossy = np.flatnonzero(loss.any(axis=1))
    d = equilibrate(S)[lossy]
    values, vectors = np.linalg.eigh(loss[np.ix_(lossy, lossy)] * d[:, None] * d)
    real = values > np.sqrt(len(values)) * np.finfo(float).eps * values.max(initial=0)
    factor = T[lossy].T @ (vectors[:, real] * np.sqrt(values[real]) / d[:, None])
    return factor @ factor.T + (exchange - exchange.T) / 4


def without_noise(S: np.ndarray, level: float) -> np.ndarray:
    """S without the entries that are below `level` in their row and column, whatever the units."""
    d = equilibrate(S)
    return np.where(abs(S) * d[:, None] * d > level, S, 0.0)
