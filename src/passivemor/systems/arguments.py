"""A user's matrices and port names, validated."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError

Matrix = Any
"""A real NumPy array or SciPy sparse array."""


def stored_entries(matrix: Matrix) -> np.ndarray:
    """All entries of a dense matrix, or the stored ones of a sparse one."""
    entries: np.ndarray = matrix.data if sparse.issparse(matrix) else matrix
    return entries


def real_matrix(name: str, value: Any, first_row: int = 0) -> Matrix:
    """A user's matrix as float64, dense or CSR, with an error that names what is wrong with it.

    If it is a block of a larger matrix's rows, that starts at `first_row`.
    """
    try:
        matrix: Matrix = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a matrix of numbers") from None
    if matrix.dtype.kind not in "biufc" or matrix.ndim > 2:
        raise InputError(f"{name} is not a matrix of numbers")
    if matrix.dtype.kind == "c":
        if np.any(stored_entries(matrix).imag):
            raise InputError(f"{name} has complex entries; the system must be real")
        matrix = matrix.real
    matrix = matrix.astype(np.float64, copy=False)
    if not np.isfinite(stored_entries(matrix)).all():
        entries = sparse.coo_array(matrix if matrix.ndim == 2 else matrix.reshape(-1, 1))
        first = np.flatnonzero(~np.isfinite(entries.data))[0]
        kind = "NaN" if np.isnan(entries.data[first]) else "an infinite entry"
        raise InputError(
            f"{name} has {kind} in row {first_row + entries.row[first] + 1}, column {entries.col[first] + 1}"
        )
    return matrix


def square_matrix(name: str, value: Any) -> Matrix:
    """`real_matrix`, for which a single number is 1×1."""
    matrix = real_matrix(name, value)
    if matrix.ndim < 2 and matrix.size == 1:
        return matrix.reshape(1, 1)
    return matrix


def dense(matrix: Matrix) -> np.ndarray:
    """The matrix as a NumPy array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def require_shape(name: str, matrix: Matrix, shape: tuple[int, int], reason: str) -> None:
    """Refuse a matrix whose shape does not fit the others."""
    if matrix.shape != shape:
        found = "×".join(map(str, matrix.shape))
        raise InputError(f"shapes do not fit: {name} is {found}, but must be {shape[0]}×{shape[1]} {reason}")


class PortMatrices(NamedTuple):
    """The matrices through which a system meets its ports."""

    B: Matrix
    C: Matrix
    D: np.ndarray


def port_matrices(states: int, B: Any, C: Any, D: Any) -> PortMatrices:
    """B, C and D, validated. A missing C is Bᵀ and a missing D is 0."""
    B = real_matrix("B", B)
    if B.ndim < 2:
        B = B.reshape(-1, 1)
    ports = B.shape[1]
    require_shape("B", B, (states, ports), f"as A has {states} rows")
    if ports == 0:
        raise InputError("the system has no ports: B has no columns")

    C = B.T if C is None else real_matrix("C", C)
    if C.ndim < 2:
        C = C.reshape(1, -1)
    if C.shape[1] == states and C.shape[0] != ports:
        raise InputError(
            f"the system has {ports} inputs and {C.shape[0]} outputs (B is {states}×{ports}, C is "
            f"{C.shape[0]}×{states}); passivity needs one output for each input"
        )
    require_shape("C", C, (ports, states), "to match A and B")

    D = np.atleast_2d(dense(real_matrix("D", 0.0 if D is None else D)))
    if D.shape == (1, 1) and not D.any():
        D = np.zeros((ports, ports))
    require_shape("D", D, (ports, ports), f"as there are {ports} ports")
    return PortMatrices(B, C, D)


def port_names(ports: Sequence[str] | None, count: int, form: str) -> tuple[str, ...]:
    """The ports' names, p1, p2, ... by default, after validating them and their form."""
    if form not in ("z", "y"):
        raise InputError(f"the form must be 'z' or 'y', or 's' for a System of matrices, not {form!r}")
    if ports is None:
        return tuple(f"p{k + 1}" for k in range(count))
    names = tuple(map(str, ports))
    if len(names) != count:
        raise InputError(f"{len(names)} port names were given for {count} ports")
    return names
