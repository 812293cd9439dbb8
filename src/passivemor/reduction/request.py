"""What the caller asked for, validated."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from passivemor.errors import InputError
from passivemor.reduction.budget import DEFAULT_TOLERANCE
from passivemor.systems.band import Band
from passivemor.systems.shift import read_shift

METHODS = ("auto", "zeros")


@dataclass(frozen=True)
class Request:
    """The goal of a reduction: a tolerance or an order, and the method that is to reach it."""

    band: Band | None
    tolerance: float | None
    order: int | None
    xi: float | str
    method: str
    zeros: Any

    @classmethod
    def from_arguments(
        cls, band: Sequence[float] | None, tol: Any, order: Any, xi: Any, method: str, zeros: Any
    ) -> "Request":
        """Check the arguments of `reduce` and fill in their defaults."""
        if method not in METHODS:
            raise InputError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
        if zeros is not None:
            method = "zeros"
        if tol is not None and order is not None:
            raise InputError("give a tolerance or an order, not both")
        if tol is None and order is None and zeros is None:
            tol = DEFAULT_TOLERANCE
        tolerance = None if tol is None else read_tolerance(tol)
        most_states = None if order is None else read_order(order)
        if band is None and (tolerance is not None or method != "zeros"):
            raise InputError("a frequency band is needed: --band FMIN FMAX, or band=(fmin, fmax), in hertz")
        return cls(
            band=None if band is None else Band.from_pair(band),
            tolerance=tolerance,
            order=most_states,
            xi=xi if isinstance(xi, str) and xi == "auto" else read_shift(xi),
            method=method,
            zeros=zeros,
        )


@dataclass(frozen=True)
class RunOptions:
    """How a reduction is run, and what it hands back beside the model."""

    engine: str
    solver: str
    keep_basis: bool
    watched: bool
    """Whether the caller looks at the steps ahead of the last."""


def read_tolerance(tol: Any) -> float:
    """A relative error."""
    if not (isinstance(tol, numbers.Real) and 0 < float(tol) < 1):
        raise InputError(f"the tolerance is a relative error, so it must lie between 0 and 1, not {tol!r}")
    return float(tol)


def read_order(order: Any) -> int:
    """A number of states."""
    if not (isinstance(order, numbers.Integral) and int(order) >= 1):
        raise InputError(f"the order must be a whole number of at least 1, not {order!r}")
    return int(order)


def read_time_budget(seconds: Any) -> float:
    """A time budget in seconds; None is no limit."""
    if seconds is None:
        return math.inf
    if not (isinstance(seconds, numbers.Real) and float(seconds) >= 0):
        raise InputError(f"the time budget must be a number of seconds, not {seconds!r}")
    return float(seconds)
