"""Weighting the equations of a system, so that E is the matrix of its energy and its form shows passivity."""

from typing import Any

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.engines.solvers.superlu import SingularMatrixError, pivoted_lu, symmetric_lu
from passivemor.systems.balancing import equilibrate, scale_matrix, sinkhorn
from passivemor.systems.descriptor import Matrix, System

DENSE_LIMIT = 2000


def agree(first: Matrix, second: Matrix) -> bool:
    """Whether two matrices are the same, up to rounding."""
    if first.shape != second.shape:
        return False
    first, second = sparse.csr_array(first), sparse.csr_array(second)
    return bool(abs(first - second).max() <= 1e-12 * abs(first).max())


def symmetrized(M: Matrix) -> Matrix | None:
    """A sparse matrix made exactly symmetric, if it is so up to rounding in whatever units each row has."""
    scale = equilibrate(M)
    scaled = scale_matrix(scale, M, scale)
    return sparse.csr_array((M + M.T) / 2) if agree(scaled, scaled.T) else None


def symmetrizing_weights(M: Matrix, known: np.ndarray) -> np.ndarray:
    """The w with wᵢMᵢⱼ = wⱼMⱼᵢ along a spanning forest, which starts from the entries of `known` that are not 0."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    M, size = sparse.csr_array(M), len(known)
    both_ways = sparse.csr_array((M != 0).multiply(M.T != 0))
    part = connected_components(both_ways, directed=False)[1]
    weights = np.append(known, 1.0)
    unreached = np.unique(part, return_index=True)[1][np.bincount(part, known != 0) == 0]
    weights[unreached] = 1.0
    graph = sparse.vstack([both_ways, sparse.csr_array(weights[None, :-1] != 0)], format="csr")
    graph.resize(size + 1, size + 1)
    parent = breadth_first_order(graph, size)[1]
    parent[size] = size
    if len(child := np.flatnonzero(parent < size)):
        weights[child] = M[parent[child], child] / M[child, parent[child]]
    # Each pass doubles the length of the path whose ratios a weight holds.
    while (parent < size).any():
        weights, parent = weights * weights[parent], parent[parent]
    return weights[:-1]


def equation_signs(system: System) -> np.ndarray:
    """±1 for each equation, so that E has no negative diagonal entry, A no positive one, and constraints are skew.

    A simulator's nodal analysis keeps its matrices symmetric instead, with −L in E.
    """
    signs = np.sign(system.E.diagonal())
    signs = np.where(signs, signs, -np.sign(system.A.diagonal()))
    constraints = np.flatnonzero(signs == 0)
    if signs.min() >= 0 and not (len(constraints) and abs(system.A[constraints] + system.A[:, constraints].T).sum()):
        return np.ones(system.order)
    if len(constraints):
        A = sparse.csr_array(system.A)
        upper, lower = sparse.triu(A, 1), sparse.tril(A, -1)
        signs = np.sign(symmetrizing_weights((upper - lower).sign(), signs))
    return signs


def equation_weights(system: System) -> np.ndarray:
    """The signs and, for a sparse system, the sizes that make it reciprocal. They undo a division by capacitances."""
    signs = equation_signs(system)
    if not system.is_sparse or agree(abs(system.B), abs(system.C.T)):
        return signs
    bordered = abs(sparse.block_array([[system.A, system.B], [system.C, None]]))
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        sizes = symmetrizing_weights(bordered, np.arange(bordered.shape[0]) >= system.order)[: system.order]
    return signs * sizes if 1e-100 < sizes.min() <= sizes.max() < 1e100 else signs


def weighted_by_energy(system: System, Q: Matrix | None, notices: list[str]) -> tuple[Any, ...]:
    """(A, B, C, D, E) after multiplying the state equation by Qᵀ: QᵀE x' = Qᵀ(J − R)Q x + Qᵀ(G − P)u.

    States in the kernel of Q hold no energy and act on nothing. They would make the pencil singular, and are dropped.
    """
    unchanged = system.A, system.B, system.C, system.D, system.E
    if Q is None:
        return unchanged
    Q = sparse.csr_array(Q)
    E = sparse.csr_array(Q.T @ system.E)
    size = abs(Q.T) @ abs(sparse.csr_array(system.E))
    if (abs(E - E.T) - 1e-9 * (size + size.T)).max() > 1e-14 * size.max():
        notices.append("QᵀE is not symmetric, so the system may not be passive and may be refused; check Q and E")
        return unchanged
    kept = independent_columns(Q)
    if kept is None:
        notices.append("Q is singular, so the matrices do not prove passivity; remove the states in its kernel")
        return unchanged
    if len(kept) < system.order:
        notices.append(f"Q is singular: {system.order - len(kept):,} states were dropped, and the response is the same")
    left = Q[:, kept].T
    return left @ system.A[:, kept], left @ system.B, system.C[:, kept], system.D, ((E + E.T) / 2)[kept][:, kept]


def independent_columns(Q: Matrix) -> np.ndarray | None:
    """Columns that span the range of Q, or None if finding them would take a large dense factorization."""
    rows, columns = (np.flatnonzero(abs(Q).sum(axis=axis)) for axis in (1, 0))
    if Q.count_nonzero() == np.count_nonzero(Q.diagonal()):
        return columns
    Q = Q[rows][:, columns]
    # Equilibrate, so that graded units are not mistaken for a loss of rank.
    if len(rows) == len(columns) > DENSE_LIMIT and (rows == columns).all() and (Q.diagonal() > 0).all():
        scale = Q.diagonal() ** -0.5
        low, high = (diagonal_pivots(scale_matrix(scale, Q, scale), lift) for lift in (1e-14, 1e-13))
        # The pivot of a dependent column comes from the lift alone, and grows with it.
        return None if np.isnan(low + high).any() else columns[abs(high) < 3 * abs(low)]
    left, right = sinkhorn(abs(Q), 12)
    Q, negligible = scale_matrix(left, Q, right), max(Q.shape) * np.finfo(float).eps
    if len(columns) <= DENSE_LIMIT:
        triangle, order = linalg.qr(Q.toarray(), mode="r", pivoting=True)
        pivots = abs(np.diag(triangle))
        return np.sort(columns[order[: np.count_nonzero(pivots > negligible * pivots[0])]])
    try:
        pivots = abs(pivoted_lu(Q).U.diagonal())
    except (SingularMatrixError, ValueError):
        return None
    return columns if pivots.min() > negligible * pivots.max() else None


def diagonal_pivots(M: Matrix, lift: float) -> np.ndarray:
    """Each column's pivot in an LU factorization of M + lift·I without row exchanges. NaN if there is none."""
    lifted = sparse.csc_array(M + lift * sparse.eye_array(M.shape[0]))
    try:
        factors = symmetric_lu(lifted)
    except SingularMatrixError:
        return np.full(M.shape[0], np.nan)
    return np.where(factors.perm_r == factors.perm_c, factors.U.diagonal()[factors.perm_c], np.nan)
