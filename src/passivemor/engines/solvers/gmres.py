"""Flexible GMRES (Saad, 1993), for all columns of a block side by side."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

BlockMap = Callable[[np.ndarray], np.ndarray]

RESTART = 10
"""Each step keeps two blocks, so the iteration starts afresh after this many."""
STAGNATION = 0.7
"""The iteration gives up if all the steps between two restarts leave this share of the residual."""


class Solved(NamedTuple):
    """An approximate solution."""

    solution: np.ndarray
    residuals: np.ndarray
    """‖b − Kx‖ / ‖b‖ for each column."""


def column_products(left: np.ndarray, right: np.ndarray, total: BlockMap) -> np.ndarray:
    """The inner product of each column with the same column of another block. Collective."""
    own_part = [np.vdot(a, b) for a, b in zip(left.T, right.T, strict=True)]
    return total(np.array(own_part))


def column_norms(block: np.ndarray, total: BlockMap) -> np.ndarray:
    """The 2-norm of each column. Collective."""
    return np.sqrt(column_products(block, block, total).real)


def reciprocal_or_zero(values: np.ndarray) -> np.ndarray:
    """1/values, but 0 for 0. A column that is zero, or is solved exactly, then stays as it is."""
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)


def gmres(
    apply: BlockMap, precondition: BlockMap, block: np.ndarray, total: BlockMap, accuracy: float, most_steps: int
) -> Solved:
    """Solve apply(x) = block to a relative residual of `accuracy`, or as far as it gets. Collective.

    `precondition` may differ from call to call. `total` sums a small array over the ranks.
    """
    sizes = column_norms(block, total)
    solution = np.zeros(block.shape, dtype=block.dtype, order="F")
    residual = block
    relative = np.where(sizes == 0, 0.0, 1.0)
    while most_steps > 0 and relative.max(initial=0) > accuracy:
        most_steps -= _improve(solution, residual, apply, precondition, total, accuracy * sizes, most_steps)
        # The recurrence's own figure goes on falling where rounding has stopped the true residual.
        residual = block - apply(solution)
        before = relative.max()
        relative = column_norms(residual, total) * reciprocal_or_zero(sizes)
        if not relative.max() < STAGNATION * before:
            break
    return Solved(solution, relative)


def _improve(
    solution: np.ndarray,
    residual: np.ndarray,
    apply: BlockMap,
    precondition: BlockMap,
    total: BlockMap,
    goals: np.ndarray,
    most_steps: int,
) -> int:
    """Add to `solution` what the steps up to one restart find, and return their number."""
    sizes = column_norms(residual, total)
    basis = [residual * reciprocal_or_zero(sizes)]
    directions = []
    hessenberg = np.zeros((len(sizes), RESTART + 1, RESTART), dtype=solution.dtype)
    right_side = np.zeros((len(sizes), RESTART + 1, 1))
    right_side[:, 0, 0] = sizes
    weights = np.zeros((len(sizes), 0, 1))
    for step in range(min(RESTART, most_steps)):
        directions.append(precondition(basis[step]))
        image = apply(directions[step])
        for row, earlier in enumerate(basis):  # modified Gram–Schmidt
            hessenberg[:, row, step] = column_products(earlier, image, total)
            image -= earlier * hessenberg[:, row, step]
        lengths = column_norms(image, total)
        if not np.isfinite(lengths).all():
            break
        hessenberg[:, step + 1, step] = lengths
        image *= reciprocal_or_zero(lengths)
        basis.append(image)
        # Each column has its own small least-squares problem, whose residual is that of the large system.
        weights = np.linalg.pinv(hessenberg[:, :, : step + 1]) @ right_side
        left_over = np.linalg.norm(right_side - hessenberg[:, :, : step + 1] @ weights, axis=(1, 2))
        # Summed, so that ranks whose arithmetic differs in the last bit still stop together.
        if not total(np.array([np.count_nonzero(left_over > goals)])).any():
            break
    for step in range(weights.shape[1]):
        solution += directions[step] * weights[:, step, 0]
    return len(directions)
