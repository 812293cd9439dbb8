"""The loops of multigrid, which Numba compiles.

A *panel* is an array with a row for each node and four columns, as a rule in single precision. The four columns share
each pass over a matrix, and each instruction. A number for each column is passed as a panel with one row.
"""

from typing import Any, NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.engines.solvers.multigrid import lanes


class SparseRows(NamedTuple):
    """A matrix in compressed rows. The indices are unsigned, which spares Numba a test for negative ones."""

    starts: Buffer
    columns: Buffer
    values: Buffer

    @classmethod
    def empty(cls, rows: int, most_entries: int) -> "SparseRows":
        """Room for a matrix. Only what is written takes up memory."""
        return cls(
            starts=np.zeros(rows + 1, np.uint32),
            columns=np.empty(most_entries, np.uint32),
            values=np.empty(most_entries, np.float32),
        )


def less_product(total: Any, matrix: SparseRows, row: int, x: Buffer) -> Any:
    """total − (matrix·x)[row]."""
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        total = total - lanes.all_equal(matrix.values[entry]) * lanes.get(x, matrix.columns[entry])
    return total


def plus_differences(total: Any, matrix: SparseRows, row: int, x: Buffer) -> Any:
    """total + Σ matrix[row, j]·(x[j] − x[row])."""
    own = lanes.get(x, row)
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        total = total + lanes.all_equal(matrix.values[entry]) * (lanes.get(x, matrix.columns[entry]) - own)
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
        remainder = less_product(lanes.get(b, row), lower, row, x)
        lanes.put(x, row, lanes.all_equal(inverse_diagonal[row]) * remainder)


@Kernel
def residual_after_sweep(upper: SparseRows, x: Buffer, residual: Buffer) -> None:
    """b − Sx, which the forward sweep has left at −Ux."""
    for row in range(len(upper.starts) - 1):
        lanes.put(residual, row, less_product(lanes.all_equal(np.float32(0)), upper, row, x))


@Kernel
def add_product(rows: Buffer, columns: Buffer, values: Buffer, x: Buffer, total: Buffer) -> None:
    """total += M·x, for M as a list of entries. A prolongator's rows vary in length, and a loop for each is slow."""
    for entry in range(len(values)):
        term = lanes.all_equal(values[entry]) * lanes.get(x, columns[entry])
        lanes.put(total, rows[entry], lanes.get(total, rows[entry]) + term)


@Kernel
def sweep_backward(
    lower: SparseRows, upper: SparseRows, inverse_diagonal: Buffer, b: Buffer, x: Buffer, b_dot_x: Buffer
) -> None:
    """Gauss–Seidel from the last row to the first."""
    total = lanes.all_equal(0.0)
    for row in range(len(inverse_diagonal) - 1, -1, -1):
        given = lanes.get(b, row)
        remainder = less_product(given, lower, row, x)
        remainder = less_product(remainder, upper, row, x)
        value = lanes.all_equal(inverse_diagonal[row]) * remainder
        lanes.put(x, row, value)
        total = total + lanes.in_double(given) * lanes.in_double(value)
    lanes.put(b_dot_x, 0, total)


@Kernel
def multiply(lower: SparseRows, upper: SparseRows, row_sums: Buffer, x: Buffer, image: Buffer, x_S_x: Buffer) -> None:
    """Put Sx in `image`.

    A node's admittance to ground can be under 1e-7 of its diagonal entry, where single precision would lose it. So the
    currents are added up as in the circuit: the one to ground, and one for each difference of two voltages.
    """
    total = lanes.all_equal(0.0)
    for row in range(len(row_sums)):
        voltage = lanes.get(x, row)
        current = lanes.all_equal(row_sums[row]) * voltage
        current = plus_differences(current, lower, row, x)
        current = plus_differences(current, upper, row, x)
        lanes.put(image, row, current)
        total = total + lanes.in_double(voltage) * lanes.in_double(current)
    lanes.put(x_S_x, 0, total)


@Kernel
def next_direction(direction: Buffer, betas: Buffer, preconditioned: Buffer) -> None:
    """Of conjugate gradients: p = z + βp."""
    beta = lanes.get(betas, 0)
    for row in range(len(direction)):
        lanes.put(direction, row, lanes.get(preconditioned, row) + beta * lanes.get(direction, row))


@Kernel
def step(solution: Buffer, residual: Buffer, alphas: Buffer, direction: Buffer, image: Buffer) -> None:
    """Of conjugate gradients: x += αp and r −= αSp. The solution is in double precision."""
    alpha = lanes.get(alphas, 0)
    for row in range(len(solution)):
        change = lanes.in_double(alpha) * lanes.in_double(lanes.get(direction, row))
        lanes.put(solution, row, lanes.get(solution, row) + change)
        lanes.put(residual, row, lanes.get(residual, row) - alpha * lanes.get(image, row))


@Kernel
def copy_scaled(source: Buffer, row_scales: Buffer, column_scales: Buffer, target: Buffer) -> None:
    """target = diag(row_scales)·source·diag(column_scales), between any precisions and layouts."""
    for row in range(len(row_scales)):
        for column in range(len(column_scales)):
            target[row, column] = row_scales[row] * column_scales[column] * source[row, column]
