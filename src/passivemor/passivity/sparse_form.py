"""The form as a certificate, for a sparse system of any size."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from passivemor.passivity.form import ROUNDING
from passivemor.systems.balancing import scale_matrix
from passivemor.systems.descriptor import Matrix, System


def equilibrated(M: Matrix) -> Matrix:
    """M after a diagonal congruence that makes every row and column peak at about 1."""
    size = sparse.csr_array(abs(M).maximum(abs(M.T)))
    scale, rows = np.ones(M.shape[0]), np.diff(size.indptr) > 0
    for _ in range(30 if size.nnz else 0):
        peaks = np.maximum.reduceat(size.data * scale[size.indices], size.indptr[:-1][rows]) * scale[rows]
        peaks[peaks == 0] = 1.0
        scale[rows] /= np.sqrt(peaks)
        if abs(np.log(peaks)).max() < 0.1:
            break
    return scale_matrix(scale, M, scale)


def is_semidefinite(M: Matrix, rounding: float = ROUNDING) -> bool:
    """Whether the symmetric part of a sparse matrix is positive semidefinite, up to rounding."""
    M = sparse.csr_array(M)
    diagonal = M.diagonal()
    if np.all(diagonal * (2 + rounding) >= abs(M + M.T).sum(axis=1) / 2):
        return True
    M = equilibrated(M)
    raised = sparse.csc_array((M + M.T) / 2 + rounding * sparse.eye_array(M.shape[0]))
    try:
        factors = splu(raised, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True, "Equil": False})
    except RuntimeError:
        return False
    # With diagonal pivots only, this is LDLᵀ, and D has the matrix's inertia.
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and np.all(factors.U.diagonal() > 0))


def shows_passivity_sparse(system: System, rounding: float = ROUNDING) -> bool:
    """Whether the energy xᵀEx/2 proves a system passive, by diagonal dominance or else by sparse LDLᵀ."""
    E, A, B, C, D = map(sparse.csr_array, (system.E, system.A, system.B, system.C, system.D))
    if system.order == 0:
        return is_semidefinite(D, rounding)
    if (E != E.T).nnz and abs((scaled := equilibrated(E)) - scaled.T).max() > rounding:
        return False
    return is_semidefinite(E, rounding) and is_semidefinite(sparse.block_array([[-A, -B], [C, D]]), rounding)
