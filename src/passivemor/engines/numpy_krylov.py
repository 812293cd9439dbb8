"""Stewart's Krylov–Schur method in NumPy, for where SLEPc is not installed."""

import numpy as np
import scipy.linalg as linalg
from scipy.linalg.lapack import dtrsen

from passivemor.engines import krylov
from passivemor.engines.krylov import KrylovOutcome, KrylovTask
from passivemor.pencil.subspace import schur_values

BREAKDOWN = 1e-14


def sorted_schur(H: np.ndarray, task: KrylovTask) -> tuple[np.ndarray, np.ndarray]:
    """H = Q T Qᵀ, with the eigenvalues down the diagonal of T by falling priority."""
    T, Q = linalg.schur(H)
    placed = 0
    while placed < len(T):
        priorities = [task.priority(complex(value)) for value in schur_values(T)[placed:]]
        leading = np.arange(len(T)) < placed
        leading[placed + int(np.argmax(priorities))] = True
        T, Q, _, _, placed, *_ = dtrsen(leading, T, Q, job="N")
    return T, Q


def whole_blocks(T: np.ndarray, count: int) -> int:
    """`count`, or one less if it would split a conjugate pair."""
    return count - 1 if 0 < count < len(T) and T[count, count - 1] else count


def orthogonalize(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Remove the basis from the vector in place, twice, and return the coefficients."""
    coefficients = np.zeros(basis.shape[1])
    for _ in range(2):
        part = vector @ basis
        vector -= basis @ part
        coefficients += part
    return coefficients


def krylov_schur(task: KrylovTask) -> KrylovOutcome:
    """Expand Op V = V H + v bᵀ by Arnoldi steps, sort the Schur form of H, truncate, and repeat."""
    length = len(task.start)
    size = min(task.size, length)
    V = np.empty((length, size + 1), order="F")
    V[:, 0] = task.start / np.linalg.norm(task.start)
    H = np.zeros((size + 1, size))
    random = np.random.default_rng(0)
    kept = steps = restarts = 0
    while True:
        for k in range(kept, size):
            if task.stop():
                return KrylovOutcome(np.empty(0, complex), np.empty((length, 0)), steps, restarts, krylov.STOPPED)
            vector = np.array(task.apply(V[:, k]))
            steps += 1
            before = np.linalg.norm(vector)
            H[: k + 1, k] = orthogonalize(V[:, : k + 1], vector)
            H[k + 1, k] = np.linalg.norm(vector)
            if H[k + 1, k] <= BREAKDOWN * before or k + 1 == length:
                H[k + 1, k] = 0.0
                vector = random.standard_normal(length)
                orthogonalize(V[:, : k + 1 if k + 1 < length else 0], vector)
            V[:, k + 1] = vector / np.linalg.norm(vector)
        T, Q = sorted_schur(H[:size], task)
        coupling, values = H[size] @ Q, schur_values(T)
        small = abs(coupling) <= task.tolerance * abs(values)
        converged = whole_blocks(T, size if small.all() else int(np.argmin(small)))
        if converged >= task.wanted or size == length or restarts == task.restarts:
            reason = krylov.EXHAUSTED if size == length else krylov.OUT_OF_RESTARTS
            reason = krylov.CONVERGED if converged >= task.wanted else reason
            return KrylovOutcome(values[:converged], V[:, :size] @ Q[:, :converged], steps, restarts, reason)
        kept = whole_blocks(T, min(size - 1, max(task.wanted, converged + (size - converged) // 2)))
        V[:, :kept], V[:, kept] = (Q[:, :kept].T @ V[:, :size].T).T, V[:, size]
        H[:] = 0.0
        H[:kept, :kept], H[kept, :kept] = T[:kept, :kept], coupling[:kept]
        restarts += 1
