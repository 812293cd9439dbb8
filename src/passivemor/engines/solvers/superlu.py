"""Sparse LU factors on one process. This is the package's only caller of SuperLU, and any folder may import it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sparse

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

WEAK_DIAGONAL = 0.1
"""A diagonal entry below this share of its column's largest is likely to be passed over as a pivot."""
FEW_WEAK = 0.02
"""Up to this share of weak diagonal entries, a symmetric ordering survives the row exchanges."""
PIVOT_THRESHOLD = 0.01
"""The diagonal is the pivot if it has this share of its column's largest entry. Most sparse solvers use this value."""


class SingularMatrixError(RuntimeError):
    """A pivot is exactly zero."""


def lu(matrix: Any) -> "SuperLU":
    """The factors of a well-scaled matrix, in the ordering that suits its pivots.

    Symmetric minimum degree halves the fill, but only while the pivots come from the diagonal. In a mesh
    of inductors they do not, and the fill then grows without bound.
    """
    matrix = matrix.tocsc()
    column_maxima = np.maximum.reduceat(np.append(abs(matrix.data), 0.0), matrix.indptr[:-1])
    weak = abs(matrix.diagonal()) < WEAK_DIAGONAL * column_maxima
    if np.count_nonzero(weak) > FEW_WEAK * len(weak):
        return pivoted_lu(matrix)
    return _factor(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=PIVOT_THRESHOLD, options={"SymmetricMode": True})


def pivoted_lu(matrix: Any) -> "SuperLU":
    """The factors with partial pivoting, in an ordering that allows for any pivots. The most accurate choice."""
    return _factor(matrix, "COLAMD")


def symmetric_lu(matrix: Any, supernodes: bool = True) -> "SuperLU":
    """The factors with pivots from the diagonal, in minimum-degree order: L and DLᵀ, if the matrix is symmetric.

    Rows are exchanged only at a pivot that is exactly zero, and `perm_r` then differs from `perm_c`.
    Without `supernodes`, no zeros are stored to make dense blocks, which is faster for trees and small meshes.
    """
    blocking = {} if supernodes else {"relax": 1, "panel_size": 1}
    options = {"SymmetricMode": True, "Equil": False}
    return _factor(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options, **blocking)


def cholesky_column_counts(graph: Any) -> np.ndarray:
    """The entries in each column of the Cholesky factor of an undirected graph with positive weights."""
    dominant = sparse.diags_array(graph.sum(axis=1) + 1.0) - graph
    return np.diff(symmetric_lu(dominant, supernodes=False).L.indptr)


def _factor(matrix: Any, ordering: str, **settings: Any) -> "SuperLU":
    # Imported late, as the import takes longer than many a small job's solves.
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), ordering, **settings)
    except RuntimeError as error:
        # SuperLU reports a failed allocation as a RuntimeError too.
        if "singular" in str(error):
            raise SingularMatrixError(str(error)) from None
        raise MemoryError(str(error)) from None
