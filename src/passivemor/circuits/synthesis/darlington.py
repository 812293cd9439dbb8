"""Darlington's synthesis: any passive model is a lossless network that ends in one resistor for each port.

In the coordinates of the minimal certificate X₋, the dissipation has the rank of D + Dᵀ. So S = J + FFᵀ, where J is
skew and F has a column for each port. Each column becomes a *loss node*: a resistor, with gyrators of the strengths F
to the other nodes. An orthogonal change of the states keeps all that, and is chosen to make J sparse.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as linalg

from passivemor.circuits.synthesis.realization import (
    EPSILON,
    NOISE,
    Realization,
    as_system,
    fastest_first,
    reordered,
    skew_part,
    symmetric_part,
)
from passivemor.deadline import checkpoint
from passivemor.passivity.kyp import system_matrix
from passivemor.passivity.riccati import available_storage, newton_step
from passivemor.systems.balancing import equilibrate, scale_matrix
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.gram import gram_factor, pivoted_cholesky

NEWTON_STEPS = 5
RESIDUAL_ROUNDING = 1e-14
"""The residual of the Riccati equation that further steps would not lower."""
UNOBSERVABLE = 1e-15
"""A state from which the ports can draw only this share of the largest energy is left out."""


@dataclass(frozen=True)
class SplitLoss:
    """S = J + FFᵀ, plus `leak` on the diagonal of each state."""

    lossless: Realization
    """Its conductance is J."""
    factor: np.ndarray
    """F, with a row for each node and port, and a column for each resistor."""
    leak: float = 0.0

    def with_loss_nodes(self, first: bool = True) -> Realization:
        """Only resistors and gyrators, with the loss nodes ahead of the other nodes, or else behind the states."""
        lossless = self.lossless
        own = np.zeros(len(self.factor))
        own[: lossless.capacitors] = self.leak
        # A column with one entry is just a resistor at that node.
        is_shared = np.count_nonzero(self.factor, axis=0) > 1
        own += np.square(self.factor[:, ~is_shared]).sum(axis=1)

        F = self.factor[:, is_shared]
        count = F.shape[1]
        S = np.block([[np.eye(count), -F.T], [F, lossless.conductance + np.diag(own)]])
        storage = np.concatenate([np.zeros(count), lossless.storage])
        if not first:
            order = np.arange(len(S))
            states_end = count + lossless.capacitors
            order[:states_end] = np.roll(order[:states_end], -count)
            S = reordered(S, order)
            storage = storage[order[: len(storage)]]
        inductive = tuple(count + node for node in lossless.inductive)
        return Realization(storage, S, lossless.derivative, inductive)

    def transformed(self, T: np.ndarray) -> "SplitLoss":
        """The congruence with T, which must be orthogonal on the states."""
        J = skew_part(T.T @ self.lossless.conductance @ T)
        return replace(self, lossless=replace(self.lossless, conductance=J), factor=T.T @ self.factor)


def loss_factor(S: np.ndarray, most: int | None = None) -> np.ndarray:
    """F with FFᵀ = (S + Sᵀ)/2, by pivoted Cholesky. It leaves out what is only rounding, or beyond `most` columns."""
    scale = equilibrate(S)
    rows = gram_factor(scale_matrix(scale, symmetric_part(S), scale), floor=4 * EPSILON)
    rows[abs(rows) <= NOISE * abs(rows).max(axis=1, keepdims=True, initial=0)] = 0
    return (rows[:most] / scale).T


def split_as_given(realization: Realization, most: int | None = None) -> SplitLoss:
    """The split of a realization whose form shows its passivity. F may have a column for every node, up to `most`."""
    S = realization.conductance
    return SplitLoss(replace(realization, conductance=skew_part(S)), loss_factor(S, most))


def split_minimally(standard: Realization, center: float, leak: float = 0.0) -> SplitLoss | None:
    """The split with at most one column for each port. None if the model, less the leak, is not strictly passive.

    `center` is a rate amid the poles. A node with an inductor counts as a port here.
    """
    n = standard.capacitors
    S = standard.conductance.copy()
    S[:n, :n] -= leak * np.eye(n)

    # A port that no state touches takes its loss out first. It would make the Riccati equation singular if it has none.
    outer = np.arange(n, len(S))
    is_coupled = S[:n, n:].any(axis=0) | S[n:, :n].any(axis=1)
    idle_factor = []
    for port in outer[~is_coupled]:
        if S[port, port] > 0:
            column = (S[:, port] + S[port]) / (2 * np.sqrt(S[port, port]))
            S -= np.outer(column, column)
            idle_factor.append(column[n:])

    minimal = in_minimal_coordinates(S, n, outer[is_coupled], center)
    if minimal is None:
        return None
    S = minimal
    kept = len(S) - len(outer)
    coupled = np.flatnonzero(np.concatenate([np.ones(kept, dtype=bool), is_coupled]))
    coupled_factor = loss_factor(reordered(S, coupled), most=int(is_coupled.sum()))
    factor = np.zeros((len(S), coupled_factor.shape[1] + len(idle_factor)))
    factor[coupled, : coupled_factor.shape[1]] = coupled_factor
    factor[kept:, coupled_factor.shape[1] :] = np.reshape(idle_factor, (-1, len(outer))).T
    return SplitLoss(standard.with_states(skew_part(S)), factor, leak)


def in_minimal_coordinates(S: np.ndarray, n: int, ports: np.ndarray, center: float) -> np.ndarray | None:
    """S in the states Tx, where TᵀT is the X₋ of its n states as seen from some of its ports. None if there is none."""
    if not n or not len(ports):
        return S[n:, n:]
    X = available_storage(Cayley.from_system(seen_from(S, n, ports), center, np.eye(n), np.eye(n)))
    if X is None:
        return None
    outer = len(S) - n
    best = S = normalized(S, X)

    # The doubling algorithm leaves a residual of rounding over loss, which is too much for a sharp resonance. In the
    # new coordinates X₋ is nearly I, and Newton's method is well conditioned.
    least = np.inf
    for _ in range(1 + NEWTON_STEPS):
        checkpoint()
        states = len(S) - outer
        seen = seen_from(S, states, ports + states - n)
        residual = beyond_rank(system_matrix(seen), len(ports))
        if not residual < least:
            break
        best = S
        least = residual
        if least <= RESIDUAL_ROUNDING:
            break
        try:
            D = seen.D + seen.D.T
            W = np.linalg.solve(D, seen.B.T - seen.C)
            X, _ = newton_step(seen.A, seen.B, seen.C, D, np.eye(states), W)
            S = normalized(S, X)
        except (np.linalg.LinAlgError, ValueError):
            break
    return best


def seen_from(S: np.ndarray, n: int, ports: np.ndarray) -> System:
    """The system of the first n nodes of S, with only these of its other nodes as ports."""
    return as_system(reordered(S, np.concatenate([np.arange(n), ports])), np.ones(n))


def normalized(S: np.ndarray, X: np.ndarray) -> np.ndarray:
    """S in the states Tx, where TᵀT = X, less those that X does not see."""
    # A triangular T, unlike X's eigenvectors, does not mix fast states into slow ones.
    T, pivots = pivoted_cholesky(X, floor=UNOBSERVABLE * X.max())
    inverse = np.zeros(T.T.shape)
    inverse[pivots] = np.linalg.inv(T[:, pivots])
    outer = np.eye(len(S) - len(X))
    return np.asarray(linalg.block_diag(T, outer) @ S @ linalg.block_diag(inverse, outer))


def beyond_rank(S: np.ndarray, rank: int) -> float:
    """The largest entry of the dissipation that a factor of this rank leaves out, after equilibration."""
    F = loss_factor(S, rank)
    scale = equilibrate(S)
    return float(abs(scale_matrix(scale, symmetric_part(S) - F @ F.T, scale)).max())


def as_ladder(split: SplitLoss) -> SplitLoss:
    """J as a band matrix that starts at the loss nodes, each of which then reaches only the first states.

    This is the staircase form of (J, F), by Householder's reflections. A simulator that eliminates the states in this
    order always finds a pivot at DC: the damping that the states before have passed on.
    """
    n = split.lossless.capacitors
    count = split.factor.shape[1]
    M = np.block([[np.zeros((count, count)), -split.factor.T], [split.factor, split.lossless.conductance]])
    end = count + n
    placed = count
    column = 0
    while column < placed < end:
        checkpoint()
        reach = M[placed:end, column]
        if abs(reach).max() > NOISE * abs(M[count:end, column]).max():
            reflect(M, column, placed, end)
            placed += 1
        M[placed:end, column] = 0
        M[column, placed:end] = 0
        column += 1

    lossless = replace(split.lossless, conductance=skew_part(M[count:, count:]))
    ladder = replace(split, lossless=lossless, factor=M[count:, :count])
    # No loss reaches the states that are left.
    return as_resonators(ladder, first=placed - count)


def reflect(M: np.ndarray, column: int, first: int, end: int) -> None:
    """Change the states `first` to `end` of a skew M, in place, so that only the first of them meets `column`."""
    # With the largest entry in front, a reflection keeps the digits of rows that differ in size.
    largest = first + int(abs(M[first:end, column]).argmax())
    M[[first, largest]] = M[[largest, first]]
    M[:, [first, largest]] = M[:, [largest, first]]

    normal = M[first:end, column].copy()
    normal[0] += np.copysign(np.linalg.norm(normal), normal[0])
    normal *= np.sqrt(2) / np.linalg.norm(normal)
    rows = M[first:end, column:]
    rows -= np.outer(normal, normal @ rows)
    columns = M[column:, first:end]
    columns -= np.outer(columns @ normal, normal)


def as_resonators(split: SplitLoss, first: int = 0) -> SplitLoss:
    """J as lossless resonators of two states each, from the state `first` on.

    Each is turned so that its first state couples least to the ports: a simulator then pivots on that state's leak
    without adding much to the ports' own entries.
    """
    n = split.lossless.capacitors
    J = split.lossless.conductance
    if first >= n:
        return split
    order = fastest_first(J[first:n, first:n], n - first)
    blocks, vectors = linalg.schur(reordered(J[first:n, first:n], order))
    vectors = vectors[np.argsort(order)]
    couplings = vectors.T @ J[first:n, n:]
    same_block = np.zeros(blocks.shape, dtype=bool)
    for k in np.flatnonzero(np.diag(blocks, -1)):
        pair = slice(k, k + 2)
        same_block[pair, pair] = True
        vectors[:, pair] = vectors[:, pair] @ np.linalg.svd(couplings[pair])[0][:, ::-1]

    split = split.transformed(linalg.block_diag(np.eye(first), vectors, np.eye(len(J) - n)))
    J = split.lossless.conductance
    J[first:n, first:n] *= same_block
    return split
