"""Projection bases: reading a user's, and the change of basis that makes X̂ the identity."""

from typing import Any

import numpy as np
import scipy.linalg as linalg

from passivemor.errors import InputError
from passivemor.systems.descriptor import System, dense, require_shape


def require_system(system: Any) -> None:
    """Refuse anything but a system that is given by its matrices."""
    if not isinstance(system, System):
        raise InputError(f"this needs a System of matrices, such as `load` returns, not a {type(system).__name__}")


def read_bases(system: System, **bases: Any) -> list[np.ndarray]:
    """Real matrices with as many columns as the first. W has a row for each port, the others one for each state."""
    require_system(system)
    matrices: list[np.ndarray] = []
    for name, value in bases.items():
        try:
            matrix = np.asarray(dense(value))
        except ValueError:
            raise InputError(f"{name} is not a matrix of numbers") from None
        if matrix.dtype.kind not in "biufc" or matrix.size == 0:
            raise InputError(f"{name} is not a matrix of numbers with at least one column")
        if matrix.imag.any():
            raise InputError(f"{name} is complex; give the real and imaginary parts of a conjugate pair as two columns")
        rows, kind = (len(system.D), "port") if name == "W" else (system.order, "state")
        if matrix.ndim < 2:
            matrix = matrix.reshape((1, -1) if rows == 1 else (-1, 1))
        columns = (matrices[0] if matrices else matrix).shape[1]
        require_shape(name, matrix, (rows, columns), f"(a row for each {kind}, a column for each basis vector)")
        matrices.append(matrix.real.astype(float, copy=False))
    return matrices


def normalize(system: System, U: np.ndarray, V: np.ndarray) -> np.ndarray | None:
    """T for which the symmetric part of −(UT)ᵀE(VT) is I, or None if that of −UᵀEV is not positive definite."""
    identity = T = np.eye(V.shape[1])
    # The second pass removes what an ill-conditioned X̂ left of the first one's rounding.
    for _ in range(2):
        X = -(U @ T).T @ (system.E @ (V @ T))
        try:
            T = T @ linalg.solve_triangular(linalg.cholesky((X + X.T) / 2), identity)
        except (np.linalg.LinAlgError, ValueError):
            return None
    return T if abs((X + X.T) / 2 - identity).max() < 0.5 else None
