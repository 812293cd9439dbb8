"""Stewart's Krylov–Schur method in NumPy, for where SLEPc is not installed."""

from functools import partial

import numpy as np
import scipy.linalg as linalg
from scipy.linalg.lapack import dtrsen

from passivemor.engines.krylov import Decomposition, KrylovOutcome, KrylovTask, has_room
from passivemor.pencil.subspace import schur_values

BREAKDOWN = 1e-14
"""If less than this share of a vector is new, the Krylov space is invariant."""


def sorted_schur(H: np.ndarray, task: KrylovTask) -> tuple[np.ndarray, np.ndarray]:
    """H = Q T Qᵀ, with the eigenvalues down the diagonal of T by falling priority."""
    T, Q = linalg.schur(H)
    unplaced = [task.priority(value) for value in schur_values(T).tolist()]
    while unplaced:
        # LAPACK moves the best of the rest behind those that are placed, with its conjugate if it has one.
        placed = len(T) - len(unplaced)
        best = unplaced.index(max(unplaced))
        leading = np.arange(len(T)) < placed
        leading[placed + best] = True
        T, Q, _, _, now_placed, *_ = dtrsen(leading, T, Q, job="N", overwrite_t=True, overwrite_q=True)
        del unplaced[best : best + now_placed - placed]
    return T, Q


def orthogonalize(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Remove the basis from the vector in place, twice, and return the coefficients."""
    coefficients = np.zeros(basis.shape[1])
    for _ in range(2):
        part = vector @ basis
        vector -= basis @ part
        coefficients += part
    return coefficients


def rotated(V: np.ndarray, Q: np.ndarray, count: int) -> np.ndarray:
    """The first columns of VQ, each contiguous."""
    return (Q[:, :count].T @ V.T).T


def arnoldi_step(task: KrylovTask, V: np.ndarray, H: np.ndarray, k: int, random: np.random.Generator) -> None:
    """Fill in column k of H, and column k + 1 of V."""
    vector = np.array(task.apply(V[:, k]))
    before = np.linalg.norm(vector)
    H[: k + 1, k] = orthogonalize(V[:, : k + 1], vector)
    H[k + 1, k] = np.linalg.norm(vector)

    spans_everything = k + 1 == len(V)
    if spans_everything or H[k + 1, k] <= BREAKDOWN * before:
        # The space is invariant. Any new direction carries on, with no coupling to it.
        H[k + 1, k] = 0.0
        vector = random.standard_normal(len(V))
        if not spans_everything:
            orthogonalize(V[:, : k + 1], vector)
    V[:, k + 1] = vector / np.linalg.norm(vector)


def krylov_schur(task: KrylovTask) -> KrylovOutcome:
    """Expand Op V = V H + v bᵀ by Arnoldi steps, sort the Schur form of H, truncate, and repeat."""
    length = len(task.start)
    size = min(task.size, length)
    V = np.empty((length, size + 1), order="F")
    V[:, 0] = task.start / np.linalg.norm(task.start)
    H = np.zeros((size + 1, size))
    random = np.random.default_rng(0)
    kept = 0
    steps = 0
    restarts = 0
    while True:
        for k in range(kept, size):
            arnoldi_step(task, V, H, k, random)
        steps += size - kept

        T, Q = sorted_schur(H[:size], task)
        cycle = Decomposition(T, H[size] @ Q, restarts, partial(rotated, V[:, :size], Q))
        if task.finished(cycle) or not has_room(cycle, task, length):
            return KrylovOutcome(steps, restarts)

        kept = cycle.whole((size + cycle.converged(task.tolerance)) // 2)
        V[:, :kept] = cycle.vectors(kept)
        V[:, kept] = V[:, size]
        H[:] = 0.0
        H[:kept, :kept] = T[:kept, :kept]
        H[kept, :kept] = cycle.coupling[:kept]
        restarts += 1
