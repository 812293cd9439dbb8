"""Whether a dense or sparse matrix is positive semidefinite, whatever its units.

There is one rule for rounding. A matrix is scaled by the diagonal congruence that brings the terms of which
it is the sum to size 1, and is semidefinite if it then has no eigenvalue below −`rounding`.
"""

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.engines.solvers.superlu import SingularMatrixError, symmetric_lu
from passivemor.systems.balancing import equilibrate, scale_matrix
from passivemor.systems.descriptor import Matrix

ROUNDING = 1e-12
"""For a system's own matrices."""


def lowest_relative_eigenvalue(M: np.ndarray) -> float:
    """The figure that `is_semidefinite` compares with −`rounding`."""
    d = equilibrate(M)
    return float(np.linalg.eigvalsh(scale_matrix(d, (M + M.T) / 2, d)).min(initial=np.inf))


def is_semidefinite(M: Matrix, rounding: float = ROUNDING, terms: Matrix = None, symmetric: bool = False) -> bool:
    """Whether the symmetric part of M is positive semidefinite, and with `symmetric`, whether that is all of M.

    `terms` holds the sizes of what each entry is the sum of, if that is more than the entry itself.
    """
    is_lopsided = symmetric and abs(M - M.T).sum() != 0
    if not is_lopsided and np.all(is_dominant(M.diagonal(), abs(M + M.T).sum(axis=1) / 2, rounding)):
        return True
    d = equilibrate(M if terms is None else terms)
    M = scale_matrix(d, M, d)
    if is_lopsided and not abs(M - M.T).max() <= rounding:
        return False
    identity = sparse.eye_array(M.shape[0]) if sparse.issparse(M) else np.eye(len(M))
    return is_definite((M + M.T) / 2 + rounding * identity)


def is_dominant(diagonal: np.ndarray, row_sums: np.ndarray, rounding: float = ROUNDING) -> np.ndarray:
    """For each row of a symmetric matrix, whether its diagonal entry is half the sum of its entries' sizes or more.

    If that holds for all, the matrix is semidefinite by Gershgorin's theorem.
    """
    return np.asarray(diagonal * (2 + rounding) >= row_sums)


def is_definite(M: Matrix) -> bool:
    """Whether a symmetric matrix has a Cholesky factorization."""
    if not sparse.issparse(M):
        if not np.isfinite(M).all():
            return False
        _, failed_row = linalg.lapack.dpotrf(M)
        return bool(failed_row == 0)
    try:
        factors = symmetric_lu(sparse.csc_array(M))
    except SingularMatrixError:
        return False
    # With diagonal pivots only, this is LDLᵀ, and D has the matrix's inertia.
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and np.all(factors.U.diagonal() > 0))
