"""Which spectral zeros a Krylov–Schur restart keeps: the implicit filtering of the paper's Section 5."""

import cmath
from dataclasses import dataclass

NEAREST = 1e-100
"""Keeps the priority of a zero at σ itself finite."""


@dataclass(frozen=True)
class ZeroFilter:
    """Ranks the Ritz values μ = unit²/(λ² − σ²) of a folded shift-and-invert with σ on the imaginary axis.

    A zero within `reach` of the origin is wanted, and the nearer to σ the more. The others, the infinite ones among
    them, come last. Zeros that the ports hardly see stay out because the iteration starts from the port vectors.
    """

    sigma: complex
    unit: float
    reach: float

    def __call__(self, value: complex) -> float:
        """The priority of a Ritz value: positive if it is wanted."""
        # Rounding scatters the infinite zeros into a cluster that cannot be sorted, so they all rank alike.
        if abs(value) * (self.reach + abs(self.sigma)) ** 2 <= self.unit**2:
            return 0.0
        root = cmath.sqrt(self.sigma**2 + self.unit**2 / value)
        zero = complex(root.real, abs(root.imag))
        if abs(zero) >= self.reach:
            return 0.0
        return self.unit / max(abs(zero - self.sigma), NEAREST * self.unit)
