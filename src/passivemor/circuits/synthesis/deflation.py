"""From any E ⪰ 0 to E = I, by steps that each keep the dissipation positive semidefinite."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import scipy.linalg as linalg
from scipy.sparse.csgraph import connected_components

from passivemor.circuits.synthesis.realization import Realization, change_states, congruence
from passivemor.passivity.kyp import system_matrix
from passivemor.systems.balancing import equilibrate
from passivemor.systems.descriptor import System

RANK_CUTOFFS = (1e-14, 1e-11, 1e-8)
"""Where rounding ends and small values begin is not known beforehand, so each of these is tried."""
WEAK = 1e-3
"""A state without energy that its own equation determines only this weakly makes a pole this much faster."""


def diagonal_storage(model: System, scale: np.ndarray) -> Realization:
    """The congruence to a diagonal E, by the eigenvectors of E scaled on both sides."""
    scale = np.exp2(np.round(np.log2(scale)))
    E = (model.E + model.E.T) / 2 * scale[:, None] * scale
    values, vectors = np.diag(E).copy(), np.eye(len(E))
    # States that E does not couple are kept apart, so that an exact zero stays one.
    _, groups = connected_components(E != 0, directed=False)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = np.flatnonzero(groups == group)
        values[members], vectors[np.ix_(members, members)] = np.linalg.eigh(E[np.ix_(members, members)])
    S = change_states(system_matrix(model), scale[:, None] * vectors)
    return Realization(np.maximum(values, 0), S, np.zeros((0, len(model.D))))


def plain_realization(model: System) -> Realization:
    """The model with no decision on ranks: states without energy stay, as nodes without a capacitor."""
    return diagonal_storage(model, equilibrate(model.E))


def standard_realizations(model: System, top: float) -> Iterator[Realization]:
    """Realizations with c = 1, one for each distinct reading of the ranks. `top` is the band's, in rad/s."""
    # Scaled with A, an eigenvalue of E says whether its state matters in the band.
    scaled = diagonal_storage(model, equilibrate(top * abs(model.E) + abs(model.A)))
    plain = plain_realization(model)
    readings = [(scaled, top * scaled.storage > cutoff, cutoff) for cutoff in RANK_CUTOFFS]
    readings.insert(1, (plain, plain.storage > RANK_CUTOFFS[0], RANK_CUTOFFS[0]))
    seen = set()
    for weak, (start, stores, cutoff) in product((0.0, WEAK), readings):
        try:
            standard = deflate(start, stores, 10 * cutoff, weak)
        except np.linalg.LinAlgError:
            continue
        ranks = (start is plain, standard.order, len(standard.derivative), standard.inductive)
        if ranks not in seen and np.isfinite(standard.conductance).all():
            seen.add(ranks)
            yield standard


def deflate(start: Realization, stores: np.ndarray, cutoff: float, weak: float = 0.0) -> Realization:
    """Eliminate the states that store no energy.

    Those that their own equations determine go by a Schur complement. The others are multipliers,
    which tie some stored states to the input, x = K u, and so add KᵀK u' to the output. Those in between,
    up to `weak`, become inductors.
    """
    free, stored = np.flatnonzero(~stores), np.flatnonzero(stores)
    d = equilibrate(start.conductance[: start.order, : start.order])[free]
    own = start.conductance[np.ix_(free, free)] * d[:, None] * d
    # The left and the right kernel of a dissipative matrix are the same.
    _, sizes, directions = np.linalg.svd(own)
    determined, tied, n = int((sizes > max(cutoff, weak)).sum()), int((sizes <= cutoff).sum()), len(stored)
    loose = len(free) - determined - tied
    T = np.zeros((start.order, start.order))
    T[free, : len(free)] = d[:, None] * directions.T
    T[stored, len(free) + np.arange(n)] = start.storage[stored] ** -0.5
    S = change_states(start.conductance, T)
    if determined:
        solved = np.linalg.solve(S[:determined, :determined], S[:determined, determined:])
        S = congruence(S, np.vstack([-solved, np.eye(len(S) - determined)]))
    # The loose states stay with the ports, behind the stored ones.
    order = np.r_[loose : loose + tied + n, :loose, loose + tied + n : len(S)]
    S, K = without_multipliers(S[np.ix_(order, order)], tied, n, loose)
    standard = Realization(np.ones(n - tied), S, sparse_factor(K) if tied else start.derivative)
    return with_loose_inductors(standard, loose) if loose else standard


def without_multipliers(S: np.ndarray, tied: int, n: int, loose: int) -> tuple[np.ndarray, np.ndarray]:
    """S without its first `tied` states, and without the x = K u among the next n that they tie to the input; and K."""
    constraint, S = (S[:tied, tied:] - S[tied:, :tied].T) / 2, S[tied:, tied:]
    if not tied:
        return S, constraint
    constraint[:, n : n + loose] = 0
    Q, R, pivots = graded_qr(constraint[:, :n].T)
    K = -np.linalg.solve(R.T, constraint[pivots, n:])
    ports = K.shape[1]
    T = np.block([[Q[:, tied:], Q[:, :tied] @ K], [np.zeros((ports, n - tied)), np.eye(ports)]])
    return congruence(S, T), K[:, loose:]


def with_loose_inductors(standard: Realization, loose: int) -> Realization:
    """Eliminate the `loose` states z behind the stored ones, each together with a stored x that it nearly ties.

    Alone, z would leave a fast pole and a huge D that cancel. The pair is a well-conditioned pivot. It leaves
    the current −x' as the voltage of a node with an inductor, and keeps the power, so the dissipation too.
    """
    n, S = standard.order, standard.conductance
    Q, _, _ = graded_qr(S[:n, n : n + loose] - S[n : n + loose, :n].T)
    S = change_states(S, np.roll(Q, -loose, axis=1))
    pair, rest = np.r_[n - loose : n + loose], np.r_[: n - loose, n + loose : len(S)]
    inverse = np.linalg.inv(S[np.ix_(pair, pair)])
    into, out = inverse @ S[np.ix_(pair, rest)], S[np.ix_(rest, pair)]
    S[np.ix_(rest, rest)] -= out @ into
    S[np.ix_(pair, rest)], S[np.ix_(rest, pair)], S[np.ix_(pair, pair)] = -into, out @ inverse, inverse
    kept = np.r_[:n, n + loose : len(S)]
    return replace(standard, conductance=S[np.ix_(kept, kept)], inductive=tuple(range(n - loose, n)))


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
    R[abs(R) <= 1e-13 * np.linalg.norm(R, axis=0)] = 0
    return R[R.any(axis=1)]
