"""A frequency band."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from passivemor.errors import InputError


class Band(NamedTuple):
    """The frequencies from `low` to `high`, in hertz. `low` may be 0."""

    low: float
    high: float

    @classmethod
    def from_pair(cls, pair: Sequence[float]) -> "Band":
        """Validate a user's (fmin, fmax)."""
        try:
            low, high = (float(frequency) for frequency in pair)
        except (TypeError, ValueError):
            raise InputError(f"the band must be two frequencies in hertz, not {pair!r}") from None
        if not (math.isfinite(low) and math.isfinite(high)) or low < 0:
            raise InputError(f"the band must be finite and not negative, but is {low:g} to {high:g} Hz")
        if low >= high:
            fault = "reversed" if low > high else "empty"
            raise InputError(f"the band is {fault}: FMIN ({low:g} Hz) must be below FMAX ({high:g} Hz)")
        return cls(low, high)

    @property
    def top(self) -> float:
        """The band's top in rad/s."""
        return 2 * math.pi * self.high

    @property
    def bottom(self) -> float:
        """The band's bottom in rad/s."""
        return 2 * math.pi * self.low

    @property
    def middle(self) -> float:
        """The middle on a logarithmic axis, in rad/s. A band from 0 counts as six decades wide."""
        return math.sqrt(self.top * self.bottom) or 1e-3 * self.top
