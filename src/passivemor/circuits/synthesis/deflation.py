"""From any E ⪰ 0 to E = I, by steps that each keep the dissipation positive semidefinite."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg
from scipy.sparse.csgraph import connected_components

from passivemor.circuits.synthesis.realization import Realization, change_states, congruence, reordered, symmetric_part
from passivemor.passivity.kyp import system_matrix
from passivemor.systems.balancing import equilibrate, power_of_two, scale_matrix
from passivemor.systems.descriptor import System

RANK_CUTOFFS = (1e-14, 1e-11, 1e-8)
"""Where rounding ends and small values begin is not known beforehand, so each of these is tried."""
WEAK = 1e-3
"""A state without energy that its own equation determines only this weakly makes a pole this much faster."""
DERIVATIVE_ROUNDING = 1e-13
"""An entry of K this small beside the others of its port is zero."""


class RankDecision(NamedTuple):
    """Which states of a realization with a diagonal E are taken to store energy."""

    start: Realization
    stores: np.ndarray
    cutoff: float


def diagonal_storage(model: System, scale: np.ndarray) -> Realization:
    """The congruence to a diagonal E, by the eigenvectors of E scaled on both sides."""
    scale = power_of_two(scale)
    E = scale_matrix(scale, symmetric_part(model.E), scale)
    values = np.diag(E).copy()
    vectors = np.eye(len(E))
    # States that E does not couple are kept apart, so that an exact zero stays one.
    _, groups = connected_components(E != 0, directed=False)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = np.flatnonzero(groups == group)
        values[members], vectors[np.ix_(members, members)] = np.linalg.eigh(reordered(E, members))
    S = change_states(system_matrix(model), scale[:, None] * vectors)
    return Realization(np.maximum(values, 0), S, np.zeros((0, len(model.D))))


def plain_realization(model: System) -> Realization:
    """The model with no decision on ranks: states without energy stay, as nodes without a capacitor."""
    return diagonal_storage(model, equilibrate(model.E))


def standard_realizations(model: System, top: float) -> Iterator[Realization]:
    """Realizations with c = 1, one for each distinct decision on the ranks. `top` is the band's, in rad/s."""
    # Scaled with A, an eigenvalue of E says if its state matters in the band. Scaled alone, if it is rounding.
    scaled = diagonal_storage(model, equilibrate(top * abs(model.E) + abs(model.A)))
    plain = plain_realization(model)
    decisions = [RankDecision(scaled, top * scaled.storage > cutoff, cutoff) for cutoff in RANK_CUTOFFS]
    decisions.insert(1, RankDecision(plain, plain.storage > RANK_CUTOFFS[0], RANK_CUTOFFS[0]))

    seen = set()
    for weak, decision in product((0.0, WEAK), decisions):
        try:
            # The conductances have been through one more change of states than E, which costs a digit.
            standard = deflate(decision.start, decision.stores, 10 * decision.cutoff, weak)
        except np.linalg.LinAlgError:
            continue
        ranks = (decision.start is plain, standard.order, len(standard.derivative), standard.inductive)
        if ranks not in seen and np.isfinite(standard.conductance).all():
            seen.add(ranks)
            yield standard


def deflate(start: Realization, stores: np.ndarray, cutoff: float, weak: float = 0.0) -> Realization:
    """Eliminate the states that store no energy.

    Those that their own equations determine go by a Schur complement. The others are multipliers,
    which tie some stored states to the input, x = K u, and so add KᵀK u' to the output. Those in between,
    up to `weak`, become inductors.
    """
    free = np.flatnonzero(~stores)
    stored = np.flatnonzero(stores)
    n = len(stored)
    scale = equilibrate(start.conductance[: start.order, : start.order])[free]
    own = scale_matrix(scale, reordered(start.conductance, free), scale)
    # The left and the right kernel of a dissipative matrix are the same, so one set of directions serves.
    _, sizes, directions = np.linalg.svd(own)
    determined = int((sizes > max(cutoff, weak)).sum())
    tied = int((sizes <= cutoff).sum())
    loose = len(free) - determined - tied

    # The states become: determined, loose, multipliers, and the stored ones with c = 1.
    T = np.zeros((start.order, start.order))
    T[free, : len(free)] = scale[:, None] * directions.T
    T[stored, len(free) + np.arange(n)] = start.storage[stored] ** -0.5
    S = change_states(start.conductance, T)
    if determined:
        solved = np.linalg.solve(S[:determined, :determined], S[:determined, determined:])
        S = congruence(S, np.vstack([-solved, np.eye(len(S) - determined)]))

    # The loose states stay with the ports, behind the stored ones.
    order = np.arange(len(S))
    order[: loose + tied + n] = np.roll(order[: loose + tied + n], -loose)
    S = reordered(S, order)
    derivative = start.derivative
    if tied:
        S, K = without_multipliers(S, tied, n, loose)
        derivative = sparse_factor(K)
    standard = Realization(np.ones(n - tied), S, derivative)
    return with_loose_inductors(standard, loose) if loose else standard


def without_multipliers(S: np.ndarray, tied: int, n: int, loose: int) -> tuple[np.ndarray, np.ndarray]:
    """S without its first `tied` states, and without the x = K u among the next n that they tie to the input; and K."""
    constraint = (S[:tied, tied:] - S[tied:, :tied].T) / 2
    constraint[:, n : n + loose] = 0
    Q, R, pivots = graded_qr(constraint[:, :n].T)
    K = -np.linalg.solve(R.T, constraint[pivots, n:])

    # The stored states are the free ones along the last columns of Q, plus K u along the first.
    outer = K.shape[1]
    T = np.block([[Q[:, tied:], Q[:, :tied] @ K], [np.zeros((outer, n - tied)), np.eye(outer)]])
    return congruence(S[tied:, tied:], T), K[:, loose:]


def with_loose_inductors(standard: Realization, loose: int) -> Realization:
    """Eliminate the `loose` states z behind the stored ones, each together with a stored x that it nearly ties.

    Alone, z would leave a fast pole and a huge D that cancel. The pair is a well-conditioned pivot. It leaves
    the current −x' as the voltage of a node with an inductor, and keeps the power, so the dissipation too.
    """
    n = standard.order
    S = standard.conductance
    # The stored states that the loose ones nearly tie move to the end.
    Q, _, _ = graded_qr(S[:n, n : n + loose] - S[n : n + loose, :n].T)
    S = change_states(S, np.roll(Q, -loose, axis=1))

    # A principal pivot on the pairs exchanges their voltages and their currents.
    everything = np.arange(len(S))
    pairs = everything[n - loose : n + loose]
    rest = np.setdiff1d(everything, pairs)
    inverse = np.linalg.inv(reordered(S, pairs))
    into = inverse @ S[np.ix_(pairs, rest)]
    out = S[np.ix_(rest, pairs)]
    S[np.ix_(rest, rest)] -= out @ into
    S[np.ix_(pairs, rest)] = -into
    S[np.ix_(rest, pairs)] = out @ inverse
    S[np.ix_(pairs, pairs)] = inverse

    kept = np.delete(everything, slice(n, n + loose))
    return replace(standard, conductance=reordered(S, kept), inductive=tuple(range(n - loose, n)))


def graded_qr(M: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A square Q, a square R and the pivots. Householder's method keeps the digits of graded rows if sorted."""
    if M.shape[1] > len(M):
        raise np.linalg.LinAlgError("more constraints than states")
    graded = np.argsort(-abs(M).max(axis=1), kind="stable")
    Q, R, pivots = linalg.qr(M[graded], pivoting=True)
    return Q[np.argsort(graded)], R[: M.shape[1]], pivots


def sparse_factor(K: np.ndarray) -> np.ndarray:
    """A triangular factor of KᵀK, up to the ports' order. It is diagonal where KᵀK is."""
    R, pivots = linalg.qr(K, mode="r", pivoting=True)
    R = R[:, np.argsort(pivots)]
    R[abs(R) <= DERIVATIVE_ROUNDING * np.linalg.norm(R, axis=0)] = 0
    return R[R.any(axis=1)]
