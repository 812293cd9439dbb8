"""Which spectral zeros a Krylov–Schur restart keeps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ZeroFilter:
    """Ranks the Ritz values θ = unit/(λ − σ) of a shift-and-invert operator.

    Zeros in the right half plane come first, the nearest to σ ahead. Those in the left half plane,
    beyond `reach` (the infinite ones among them) or outside `region` come last, so that each
    restart drops them. Zeros that the ports hardly see stay out because the iteration starts from
    the port vectors.
    """

    sigma: complex
    unit: float = 1.0
    """The factor by which the operator was scaled."""
    reach: float = np.inf
    region: Callable[[complex], bool] | None = None

    def wants(self, zero: complex) -> bool:
        """Whether a spectral zero passes the filter."""
        return zero.real > 0 and abs(zero) < self.reach and (self.region is None or self.region(zero))

    def __call__(self, theta: complex) -> float:
        """The priority of a Ritz value: positive if it is wanted. A real operator cannot tell θ from θ̄."""
        # Rounding scatters the infinite zeros into a cluster that cannot be sorted, so they all rank alike.
        if abs(theta) <= max(self.unit / (self.reach + abs(self.sigma)), 1e-150):
            return -np.inf
        wanted = any(self.wants(self.sigma + self.unit / value) for value in (theta, theta.conjugate()))
        return abs(theta) if wanted else -1 / abs(theta)
