"""The extreme eigenvalues of many small symmetric problems at once."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]
BREAKDOWN = 1e-5
"""A block's iteration ends once its residual is this small beside its eigenvalues: the rest would be rounding."""
HUGE = 1e9
"""It stands for an entry that overflowed, and fails any check."""


def noise(count: int) -> np.ndarray:
    """The same normal random numbers on every rank and in every run."""
    return np.random.default_rng(0).standard_normal(count)


def extreme_eigenvalues(
    A: Operator, B: Operator, start: np.ndarray, block: np.ndarray, blocks: int
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest eigenvalue of BA in each diagonal block, for a symmetric A and a definite B.

    Lanczos's iteration runs in all blocks side by side. It is exact for blocks of up to 12 rows. For larger ones it
    gives estimates from inside the spectrum, and takes a number of steps that grows like the logarithm of the size.
    """
    size = np.bincount(block, minlength=blocks)
    own_steps = np.minimum(size, (5 + 2 * np.log2(size + 1)).astype(int))
    steps = max(1, own_steps.max())
    tridiagonal = np.zeros((blocks, steps, steps))
    scale = np.zeros(blocks)
    is_running = np.ones(blocks, bool)
    residual = A(start)
    previous = np.zeros(len(block))
    for step in range(steps):
        weighted = B(residual)
        beta = np.sqrt(abs(np.bincount(block, weighted * residual, blocks)))
        has_ended = (beta <= BREAKDOWN * scale) | (step >= own_steps)
        is_running &= ~has_ended
        beta[~is_running] = 0
        inverse = np.divide(1, beta, out=np.zeros(blocks), where=is_running)[block]
        vector = residual * inverse
        weighted = weighted * inverse

        residual = A(weighted)
        alpha = np.bincount(block, weighted * residual, blocks)
        residual = residual - alpha[block] * vector - beta[block] * previous
        previous = vector
        tridiagonal[:, step, step] = alpha
        if step > 0:
            tridiagonal[:, step, step - 1] = beta
        scale = np.maximum(scale, abs(tridiagonal[:, step]).sum(axis=1))
    values = np.linalg.eigvalsh(np.nan_to_num(tridiagonal, nan=HUGE, posinf=HUGE, neginf=-HUGE))
    return values[:, 0], values[:, -1]
