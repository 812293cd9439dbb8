"""From any E ⪰ 0 to E = I, by steps that each keep the dissipation positive semidefinite."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as linalg
from scipy.sparse.csgraph import connected_components

from passivemor.circuits.realization import Realization, change_states, congruence
from passivemor.passivity.form import system_matrix
from passivemor.systems.descriptor import System
from passivemor.systems.response import equilibrate

RANK_CUTOFFS = (1e-14, 1e-11, 1e-8)
"""Where rounding ends and small values begin is not known beforehand, so each of these is tried."""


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
    return Realization("dense", np.maximum(values, 0), S, np.zeros((0, len(model.D))))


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
    for start, stores, cutoff in readings:
        try:
            standard = deflate(start, stores, 10 * cutoff)
        except np.linalg.LinAlgError:
            continue
        ranks = (start is plain, standard.order, len(standard.derivative))
        if ranks not in seen and np.isfinite(standard.conductance).all():
            seen.add(ranks)
            yield standard


def deflate(start: Realization, stores: np.ndarray, cutoff: float) -> Realization:
    """Eliminate the states that store no energy.

    Those that their own equations determine go by a Schur complement. The others are multipliers,
    which tie some stored states to the input, x = K u, and so add KᵀK u' to the output.
    """
    free, stored = np.flatnonzero(~stores), np.flatnonzero(stores)
    d = equilibrate(start.conductance[: start.order, : start.order])[free]
    own = start.conductance[np.ix_(free, free)] * d[:, None] * d
    # The left and the right kernel of a dissipative matrix are the same.
    _, sizes, directions = np.linalg.svd(own)
    determined, n = int((sizes > cutoff).sum()), len(stored)
    T = np.zeros((start.order, start.order))
    T[free, : len(free)] = d[:, None] * directions.T
    T[stored, len(free) + np.arange(n)] = start.storage[stored] ** -0.5
    S = change_states(start.conductance, T)
    if determined:
        solved = np.linalg.solve(S[:determined, :determined], S[:determined, determined:])
        S = congruence(S, np.vstack([-solved, np.eye(len(S) - determined)]))
    tied = len(free) - determined
    constraint, S = (S[:tied, tied:] - S[tied:, :tied].T) / 2, S[tied:, tied:]
    if not tied:
        return Realization("dense", np.ones(n), S, start.derivative)
    if tied > n:
        raise np.linalg.LinAlgError("more constraints than states")
    # Householder's method keeps the digits of graded rows if the largest come first.
    graded = np.argsort(-abs(constraint[:, :n]).max(axis=0), kind="stable")
    Q, R, pivots = linalg.qr(constraint[:, graded].T, pivoting=True)
    Q = Q[np.argsort(graded)]
    K = -np.linalg.solve(R[:tied].T, constraint[pivots, n:])
    ports = K.shape[1]
    T = np.block([[Q[:, tied:], Q[:, :tied] @ K], [np.zeros((ports, n - tied)), np.eye(ports)]])
    return Realization("dense", np.ones(n - tied), congruence(S, T), sparse_factor(K))


def sparse_factor(K: np.ndarray) -> np.ndarray:
    """A triangular factor of KᵀK, up to the ports' order. It is diagonal where KᵀK is."""
    R, pivots = linalg.qr(K, mode="r", pivoting=True)
    R = R[:, np.argsort(pivots)]
    R[abs(R) <= 1e-13 * np.linalg.norm(R, axis=0)] = 0
    return R[R.any(axis=1)]
