"""Which spectral zeros are wanted."""

import cmath
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from passivemor.errors import InputError

Region = Sequence[float] | Callable[[complex], bool]
ON_AXIS = 1e-9
"""A zero whose real part is this small beside its size lies on the imaginary axis."""
REAL = 1e-7
"""One whose imaginary part is this small is a double real zero that rounding has split."""


def read_count(value: Any) -> int:
    """A user's whole number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"the count must be a whole number above zero, not {value!r}")
    return int(value)


class Rectangle(NamedTuple):
    """A closed rectangle of the complex plane."""

    left: float = -math.inf
    right: float = math.inf
    bottom: float = -math.inf
    top: float = math.inf

    @classmethod
    def read(cls, region: Any) -> "Rectangle":
        """A user's (least real part, greatest, least imaginary part, greatest)."""
        try:
            left, right, bottom, top = map(float, region)
        except (TypeError, ValueError):
            raise InputError("the region must be (re_min, re_max, im_min, im_max), or a function of the zero") from None
        if not (left < right and bottom <= top):
            raise InputError(f"the region is empty: real parts {left:g} to {right:g}, imaginary {bottom:g} to {top:g}")
        return cls(left, right, bottom, top)

    @property
    def middle(self) -> complex:
        """The center. Along an unbounded side, it is the point nearest 0."""
        x = (self.left + self.right) / 2
        y = (self.bottom + self.top) / 2
        origin = self.nearest(0j)
        return complex(x if math.isfinite(x) else origin.real, y if math.isfinite(y) else origin.imag)

    def nearest(self, point: complex) -> complex:
        """Its point that is nearest to another."""
        x = min(max(point.real, self.left), self.right)
        y = min(max(point.imag, self.bottom), self.top)
        return complex(x, y)

    def within(self, other: "Rectangle") -> "Rectangle":
        """The part that lies in another. It has left > right, or bottom > top, if there is none."""
        return Rectangle(
            left=max(self.left, other.left),
            right=min(self.right, other.right),
            bottom=max(self.bottom, other.bottom),
            top=min(self.top, other.top),
        )

    def halves(self) -> tuple["Rectangle", "Rectangle"]:
        """Its two halves, cut across the longer side."""
        if self.right - self.left >= self.top - self.bottom:
            return self._replace(right=self.middle.real), self._replace(left=self.middle.real)
        return self._replace(top=self.middle.imag), self._replace(bottom=self.middle.imag)


RIGHT_HALF = Rectangle(left=0.0)
LEFT_HALF = Rectangle(right=0.0)


@dataclass(frozen=True)
class ZeroRequest:
    """The `count` zeros nearest to `near` that lie in its open half plane, in the rectangle and within `reach`."""

    count: int | None
    """None asks for all."""
    near: complex
    rectangle: Rectangle
    accepts: Callable[[complex], bool] | None = None
    """The caller's own test."""
    reach: float = math.inf
    """Beyond this, a zero is an infinite one that rounding has made finite."""
    fast: float = math.inf
    """Beyond this, only infinite zeros make the pencil singular to rounding."""
    is_genuine: Callable[[complex], bool] | None = None
    """The last test of a converged zero, which may be costly."""

    @classmethod
    def read(cls, count: Any, near: Any, region: Region | None) -> "ZeroRequest":
        """Validate a user's arguments. The default target is the middle of a rectangle, or else 0."""
        wants_all = isinstance(count, str) and count == "all"
        count = None if wants_all else read_count(count)
        if near is not None and not (isinstance(near, numbers.Complex) and cmath.isfinite(near)):
            raise InputError(f"the target must be a finite real or complex number, in rad/s, not {near!r}")

        accepts = region if callable(region) else None
        rectangle = Rectangle() if region is None or accepts else Rectangle.read(region)
        if near is None:
            near = rectangle.within(RIGHT_HALF).middle if rectangle.right > 0 else rectangle.middle
        half_plane = LEFT_HALF if near.real < 0 else RIGHT_HALF
        return cls(count, complex(near), rectangle.within(half_plane), accepts)

    def wants(self, zero: complex) -> bool:
        """Whether a zero, in rad/s, is one of those to choose from."""
        if abs(zero) >= self.reach or abs(zero.real) <= ON_AXIS * abs(zero):
            return False
        point = zero if abs(zero.imag) > REAL * abs(zero) else complex(zero.real)
        if self.rectangle.nearest(point) != point:
            return False
        return self.accepts is None or bool(self.accepts(zero))

    def nearest(self, values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Marks the wanted zeros among the allowed ones."""
        marks = np.zeros(len(values), dtype=bool)
        for k in np.argsort(abs(values - self.near), kind="stable"):
            if marks.sum() == self.count:
                break
            zero = complex(values[k])
            if allowed[k] and self.wants(zero):
                marks[k] = self.is_genuine is None or self.is_genuine(zero)
        return marks
