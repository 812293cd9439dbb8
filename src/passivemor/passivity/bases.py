"""Reading the projection bases that a user gives."""

from typing import Any

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.errors import InputError
from passivemor.systems.arguments import dense, real_matrix, require_shape
from passivemor.systems.descriptor import System
from passivemor.systems.rows import on_each_rank, require_agreement


def require_system(system: Any) -> None:
    """Refuse anything but a system that is given by its matrices."""
    if not isinstance(system, System):
        raise InputError(f"this needs a System of matrices, such as `load` returns, not a {type(system).__name__}")


def read_basis(name: str, value: Any, rows: int, row_kind: str, columns: int | None = None) -> np.ndarray:
    """A real matrix with a row for each state or port. Entries that are not finite are left for the check to judge."""
    try:
        matrix = np.asarray(dense(value))
    except ValueError:
        raise InputError(f"{name} is not a matrix of numbers") from None
    if matrix.ndim < 2:
        matrix = matrix.reshape(1, matrix.size) if rows == 1 else matrix.reshape(matrix.size, 1)
    if matrix.dtype.kind not in "biufc" or not matrix.shape[1]:
        raise InputError(f"{name} is not a matrix of numbers with at least one column")
    if matrix.imag.any():
        raise InputError(f"{name} is complex; give the real and imaginary parts of a conjugate pair as two columns")
    shape = (rows, columns or matrix.shape[1])
    require_shape(name, matrix, shape, f"(a row for each {row_kind}, a column for each basis vector)")
    return matrix.real.astype(float, copy=False)


def read_bases(system: SharedSystem, U: Any, V: Any, W: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """This rank's rows of U and V, and all of W. Collective."""
    rows = len(system.rows)

    def read() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        left = read_basis("U", U, rows, "state")
        columns = left.shape[1]
        right = read_basis("V", V, rows, "state", columns)
        if W is None:
            return left, right, np.zeros((len(system.D), columns))
        return left, right, read_basis("W", W, len(system.D), "port", columns)

    bases = on_each_rank(system.communicator, read)
    require_agreement(system.communicator, {"the number of basis vectors": bases[0].shape[1]})
    return bases


def read_feedthrough(system: SharedSystem, D: Any) -> np.ndarray | None:
    """A user's D for the model; None keeps the system's."""
    if D is None:
        return None
    matrix = np.atleast_2d(dense(real_matrix("D", D)))
    require_shape("D", matrix, system.D.shape, "like the system's")
    return matrix
