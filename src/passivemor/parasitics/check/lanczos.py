"""The extreme eigenvalues of many small symmetric problems at once."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]
BREAKDOWN = 1e-5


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
    size = np.bincount(block, minlength=1).max()
    steps = max(1, int(min(size, 5 + 2 * np.log2(size + 1))))
    tridiagonal, scale, alive = np.zeros((blocks, steps, steps)), np.zeros(blocks), np.ones(blocks, bool)
    residual, previous = A(start), np.zeros(len(block))
    for k in range(steps):
        weighted = B(residual)
        beta = np.sqrt(abs(np.bincount(block, weighted * residual, blocks)))
        alive &= ~(beta <= BREAKDOWN * scale)
        beta = beta * alive
        inverse = (alive / np.where(alive, beta, 1))[block]
        vector, weighted = residual * inverse, weighted * inverse
        residual = A(weighted)
        tridiagonal[:, k, k] = alpha = np.bincount(block, weighted * residual, blocks)
        residual, previous = residual - alpha[block] * vector - beta[block] * previous, vector
        if k:
            tridiagonal[:, k, k - 1] = beta
        scale = np.maximum(scale, abs(alpha) + (k > 0) * beta)
    values = np.linalg.eigvalsh(np.nan_to_num(tridiagonal, nan=1e9, posinf=1e9, neginf=-1e9))
    return values[:, 0], values[:, -1]
