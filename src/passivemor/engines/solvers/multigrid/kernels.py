"""The loops of multigrid, which Numba compiles.

A *panel* is a single-precision array with a row for each node and four columns. The loops are bound by memory, and four
columns share one pass over the matrix. A row is held as a tuple, so that it stays in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel

WIDTH = 4
"""The columns of a panel."""

Row = tuple[Any, Any, Any, Any]


class SparseRows(NamedTuple):
    """A matrix in compressed rows. The indices are unsigned, which spares Numba a test for negative ones."""

    starts: Buffer
    columns: Buffer
    values: Buffer

    @classmethod
    def empty(cls, rows: int, most_entries: int) -> "SparseRows":
        """Room for a matrix. Only what is written takes up memory."""
        return cls(np.zeros(rows + 1, np.uint32), np.empty(most_entries, np.uint32), np.empty(most_entries, np.float32))


def get(panel: Buffer, row: int) -> Row:
    return panel[row, 0], panel[row, 1], panel[row, 2], panel[row, 3]


def put(panel: Buffer, row: int, values: Row) -> None:
    panel[row, 0], panel[row, 1], panel[row, 2], panel[row, 3] = values


def zeros() -> Row:
    zero = np.float32(0)
    return zero, zero, zero, zero


def plus(a: Row, b: Row) -> Row:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


def minus(a: Row, b: Row) -> Row:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


def times(a: Row, b: Row) -> Row:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


def scaled(factor: Any, a: Row) -> Row:
    return factor * a[0], factor * a[1], factor * a[2], factor * a[3]


def in_double(a: Row) -> Row:
    return np.float64(a[0]), np.float64(a[1]), np.float64(a[2]), np.float64(a[3])


def less_product(total: Row, matrix: SparseRows, row: int, x: Buffer) -> Row:
    """total − (matrix·x)[row]."""
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        total = minus(total, scaled(matrix.values[entry], get(x, matrix.columns[entry])))
    return total


def plus_differences(total: Row, matrix: SparseRows, row: int, x: Buffer) -> Row:
    """total + Σ matrix[row, j]·(x[j] − x[row])."""
    own = get(x, row)
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        total = plus(total, scaled(matrix.values[entry], minus(get(x, matrix.columns[entry]), own)))
    return total


@Kernel
def split(matrix: SparseRows, lower: SparseRows, upper: SparseRows, inverse_diagonal: Buffer, row_sums: Buffer) -> None:
    """Take a matrix in double precision apart, into L + D + U."""
    below = above = 0
    for row in range(len(row_sums)):
        total = diagonal = 0.0
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            column = matrix.columns[entry]
            value = matrix.values[entry]
            total += value
            if column < row:
                lower.columns[below] = column
                lower.values[below] = value
                below += 1
            elif column > row:
                upper.columns[above] = column
                upper.values[above] = value
                above += 1
            else:
                diagonal += value
        lower.starts[row + 1] = below
        upper.starts[row + 1] = above
        inverse_diagonal[row] = 1 / diagonal if diagonal else 0.0
        row_sums[row] = total


@Kernel
def sweep_forward(lower: SparseRows, inverse_diagonal: Buffer, b: Buffer, x: Buffer) -> None:
    """Gauss–Seidel from x = 0, which is x = (L + D)⁻¹b."""
    for row in range(len(inverse_diagonal)):
        put(x, row, scaled(inverse_diagonal[row], less_product(get(b, row), lower, row, x)))


@Kernel
def restrict_residual(upper: SparseRows, x: Buffer, prolongator: SparseRows, coarse_b: Buffer) -> None:
    """Add Pᵀr to `coarse_b`. After the forward sweep, the residual r is −Ux."""
    for row in range(len(upper.starts) - 1):
        residual = less_product(zeros(), upper, row, x)
        for entry in range(prolongator.starts[row], prolongator.starts[row + 1]):
            target = prolongator.columns[entry]
            put(coarse_b, target, plus(get(coarse_b, target), scaled(prolongator.values[entry], residual)))


@Kernel
def add_prolonged(prolongator: SparseRows, coarse_x: Buffer, x: Buffer) -> None:
    """Add P·coarse_x to x."""
    for row in range(len(prolongator.starts) - 1):
        put(x, row, minus(get(x, row), less_product(zeros(), prolongator, row, coarse_x)))


@Kernel
def sweep_backward(lower: SparseRows, upper: SparseRows, inverse_diagonal: Buffer, b: Buffer, x: Buffer) -> Row:
    """Gauss–Seidel from the last row to the first. Returns bᵀx for each column."""
    products = in_double(zeros())
    for row in range(len(inverse_diagonal) - 1, -1, -1):
        given = get(b, row)
        remainder = less_product(less_product(given, lower, row, x), upper, row, x)
        value = scaled(inverse_diagonal[row], remainder)
        put(x, row, value)
        products = plus(products, times(in_double(given), in_double(value)))
    return products


@Kernel
def multiply(lower: SparseRows, upper: SparseRows, row_sums: Buffer, x: Buffer, image: Buffer) -> Row:
    """Put Sx in `image`, and return xᵀSx for each column.

    A node's admittance to ground can be under 1e-7 of its diagonal entry, where single precision would lose it. So the
    currents are added up as in the circuit: the one to ground, and one for each difference of two voltages.
    """
    products = in_double(zeros())
    for row in range(len(row_sums)):
        current = scaled(row_sums[row], get(x, row))
        current = plus_differences(current, lower, row, x)
        current = plus_differences(current, upper, row, x)
        put(image, row, current)
        products = plus(products, times(in_double(get(x, row)), in_double(current)))
    return products


@Kernel
def turn(direction: Buffer, beta: Row, preconditioned: Buffer) -> None:
    """The next direction of conjugate gradients: p = z + βp."""
    for row in range(len(direction)):
        put(direction, row, plus(get(preconditioned, row), times(beta, get(direction, row))))


@Kernel
def step(solution: Buffer, residual: Buffer, alpha: Row, direction: Buffer, image: Buffer) -> None:
    """A step of conjugate gradients: x += αp and r −= αSp. The solution is in double precision."""
    for row in range(len(solution)):
        put(solution, row, plus(get(solution, row), times(in_double(alpha), in_double(get(direction, row)))))
        put(residual, row, minus(get(residual, row), times(alpha, get(image, row))))


@Kernel
def copy_scaled(source: Buffer, row_scales: Buffer, column_scales: Row, target: Buffer) -> None:
    """target = diag(row_scales)·source·diag(column_scales), between any precisions and layouts."""
    for row in range(len(row_scales)):
        put(target, row, scaled(row_scales[row], times(column_scales, in_double(get(source, row)))))
