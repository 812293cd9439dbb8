"""Moving the energy matrix Q of a port-Hamiltonian system into E, where the form shows it."""

from typing import Any

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.systems.descriptor import Matrix, System

DENSE_LIMIT = 2000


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
        notices.append("QᵀE is not symmetric, so these port-Hamiltonian matrices do not prove passivity")
        return unchanged
    kept = independent_columns(Q)
    if kept is None:
        notices.append("Q is singular and too large to split, so the system's form does not show its passivity")
        return unchanged
    if len(kept) < system.order:
        notices.append(f"Q is singular: {system.order - len(kept):,} states without energy or effect were dropped")
    left = Q[:, kept].T
    return left @ system.A[:, kept], left @ system.B, system.C[:, kept], system.D, ((E + E.T) / 2)[kept][:, kept]


def independent_columns(Q: Matrix) -> np.ndarray | None:
    """Columns that span the range of Q, or None if finding them would take a large dense factorization."""
    from scipy.sparse.linalg import splu

    rows, columns = (np.flatnonzero(abs(Q).sum(axis=axis)) for axis in (1, 0))
    if Q.count_nonzero() == np.count_nonzero(Q.diagonal()):
        return columns
    Q = Q[rows][:, columns]
    # Equilibrate, so that graded units are not mistaken for a loss of rank.
    for _ in range(12):
        left, right = (sparse.diags_array(abs(Q).max(axis=axis).toarray().ravel() ** -0.5) for axis in (1, 0))
        Q = left @ Q @ right
    negligible = max(Q.shape) * np.finfo(float).eps
    if len(columns) <= DENSE_LIMIT:
        triangle, order = linalg.qr(Q.toarray(), mode="r", pivoting=True)
        pivots = abs(np.diag(triangle))
        return np.sort(columns[order[: np.count_nonzero(pivots > negligible * pivots[0])]])
    try:
        pivots = abs(splu(Q.tocsc()).U.diagonal())
    except (RuntimeError, ValueError):
        return None
    return columns if pivots.min() > negligible * pivots.max() else None
