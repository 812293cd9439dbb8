"""Factors of a positive semidefinite matrix that may be singular."""

import numpy as np
from scipy.linalg.lapack import dpstrf


def pivoted_cholesky(M: np.ndarray, floor: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """F with FᵀF = M and one row for each pivot above `floor`; and the pivots, whose columns of F are triangular."""
    if not len(M) or not M.diagonal().max() > floor:
        return np.zeros((0, len(M))), np.zeros(0, dtype=int)
    triangle, pivots, rank, _ = dpstrf(M, tol=floor)
    return np.triu(triangle[:rank])[:, np.argsort(pivots)], pivots[:rank] - 1


def gram_factor(M: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """F with FᵀF = M, with one row for each pivot above `floor`."""
    return pivoted_cholesky(M, floor)[0]
