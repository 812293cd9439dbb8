"""The shifted model M_ξ = {E, A + ξE/2, B, C, D − ξI/2}, whose response is H(s − ξ/2) − ξI/2."""

import math
from typing import Any

import numpy as np

from passivemor.errors import InputError
from passivemor.systems.descriptor import System


def read_shift(xi: Any) -> float:
    """A user's ξ as a float."""
    try:
        value = float(xi)
    except (TypeError, ValueError):
        raise InputError(f"the shift ξ must be a number, not {xi!r}") from None
    if not (math.isfinite(value) and value >= 0):
        raise InputError(f"the shift ξ must be finite and not negative, but is {value:g}")
    return value


def shifted(system: System, xi: float) -> System:
    """M_ξ."""
    if xi == 0:
        return system
    D = system.D - xi / 2 * np.eye(len(system.D))
    return system.with_matrices(system.A + xi / 2 * system.E, system.B, system.C, D, system.E)
