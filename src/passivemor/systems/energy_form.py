"""Multiplying a state equation by the matrix of its energy, and the tests of symmetry and rank that this needs."""

from typing import Any

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.engines.solvers.superlu import SingularMatrixError, pivoted_lu, symmetric_lu
from passivemor.systems.balancing import equilibrate, scale_matrix, sinkhorn
from passivemor.systems.definiteness import ROUNDING
from passivemor.systems.descriptor import Matrix, System

DENSE_LIMIT = 2000
"""The most columns whose rank is found by a dense QR factorization, which then takes about a second."""
STORED_DIGITS = 1e-9
"""An entry of QᵀE may differ from its mirror image by this part of its terms, as files hold ten digits or so."""
NEGLIGIBLE_ENTRY = 1e-14
"""Or by this part of the largest entry."""
LIFTS = (1e-14, 1e-13)
"""Two multiples of I, both a little above rounding, that are added to a matrix with 1 on its diagonal."""
LIFTED_GROWTH = 3
"""The pivot of a dependent column comes from the lift alone, and grows tenfold with it. Others hardly change. About √10
lies between the two."""
RANK_SWEEPS = 12
"""Of the scaling before a rank is judged, so that graded units are not mistaken for a loss of rank."""


def agree(first: Matrix, second: Matrix) -> bool:
    """Whether two matrices are the same, up to rounding."""
    if first.shape != second.shape:
        return False
    first = sparse.csr_array(first)
    difference = first - sparse.csr_array(second)
    return bool(abs(difference).max() <= ROUNDING * abs(first).max())


def symmetrized(M: Matrix) -> Matrix | None:
    """A sparse matrix made exactly symmetric, if it is so up to rounding in whatever units each row has."""
    scale = equilibrate(M)
    scaled = scale_matrix(scale, M, scale)
    return sparse.csr_array((M + M.T) / 2) if agree(scaled, scaled.T) else None


def weighted_by_energy(system: System, Q: Matrix | None, notices: list[str]) -> tuple[Any, ...]:
    """(A, B, C, D, E) after multiplying the state equation by Qᵀ: QᵀE x' = QᵀA x + QᵀB u, with the energy xᵀQᵀEx/2.

    States in the kernel of Q hold no energy and act on nothing. They would make the pencil singular, and are dropped.
    """
    unchanged = system.A, system.B, system.C, system.D, system.E
    if Q is None:
        return unchanged
    Q = sparse.csr_array(Q)
    E = sparse.csr_array(Q.T @ system.E)
    size = abs(Q.T) @ abs(sparse.csr_array(system.E))
    if (abs(E - E.T) - STORED_DIGITS * (size + size.T)).max() > NEGLIGIBLE_ENTRY * size.max():
        notices.append("QᵀE is not symmetric, so the system may not be passive and may be refused; check Q and E")
        return unchanged
    kept = independent_columns(Q)
    if kept is None:
        notices.append("Q is singular, so the matrices do not prove passivity; remove the states in its kernel")
        return unchanged
    if len(kept) < system.order:
        notices.append(f"Q is singular: {system.order - len(kept):,} states were dropped, and the response is the same")
    left = Q[:, kept].T
    energy = ((E + E.T) / 2)[kept][:, kept]
    return left @ system.A[:, kept], left @ system.B, system.C[:, kept], system.D, energy


def independent_columns(Q: Matrix) -> np.ndarray | None:
    """Columns that span the range of Q, or None if finding them would take a large dense factorization."""
    rows = np.flatnonzero(abs(Q).sum(axis=1))
    columns = np.flatnonzero(abs(Q).sum(axis=0))
    is_diagonal = Q.count_nonzero() == np.count_nonzero(Q.diagonal())
    if is_diagonal:
        return columns
    Q = Q[rows][:, columns]
    if len(columns) > DENSE_LIMIT and np.array_equal(rows, columns) and np.all(Q.diagonal() > 0):
        kept = independent_by_lifting(Q)
        return None if kept is None else columns[kept]

    left, right = sinkhorn(abs(Q), RANK_SWEEPS)
    Q = scale_matrix(left, Q, right)
    negligible = max(Q.shape) * np.finfo(float).eps
    if len(columns) <= DENSE_LIMIT:
        triangle, order = linalg.qr(Q.toarray(), mode="r", pivoting=True)
        pivots = abs(np.diag(triangle))
        rank = np.count_nonzero(pivots > negligible * pivots[0])
        return np.sort(columns[order[:rank]])
    try:
        pivots = abs(pivoted_lu(Q).U.diagonal())
    except (SingularMatrixError, ValueError):
        return None
    return columns if pivots.min() > negligible * pivots.max() else None


def independent_by_lifting(Q: Matrix) -> np.ndarray | None:
    """Marks the independent columns of a large semidefinite matrix, or is None if it cannot be factored."""
    scale = Q.diagonal() ** -0.5
    scaled = scale_matrix(scale, Q, scale)
    low, high = (diagonal_pivots(scaled, lift) for lift in LIFTS)
    if np.isnan(low + high).any():
        return None
    return np.asarray(abs(high) < LIFTED_GROWTH * abs(low))


def diagonal_pivots(M: Matrix, lift: float) -> np.ndarray:
    """Each column's pivot in an LU factorization of M + lift·I without row exchanges. NaN if there is none."""
    lifted = sparse.csc_array(M + lift * sparse.eye_array(M.shape[0]))
    try:
        factors = symmetric_lu(lifted)
    except SingularMatrixError:
        return np.full(M.shape[0], np.nan)
    return np.where(factors.perm_r == factors.perm_c, factors.U.diagonal()[factors.perm_c], np.nan)
