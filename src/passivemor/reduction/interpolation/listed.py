"""The spectral zeros that a user lists by their values."""

from typing import Any

import numpy as np
import scipy

from passivemor.errors import InputError
from passivemor.pencil.subspace import Subspace

MATCH = 1e-2
"""How closely a listed value must match a zero, so that three printed digits are enough."""


def read_values(listed: Any) -> np.ndarray:
    """A user's zeros as complex numbers in the open right half plane."""
    try:
        values = np.asarray(listed, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise InputError("zeros must be numbers in rad/s, or what `spectral_zeros` returns") from None
    if not len(values) or not np.isfinite(values).all():
        raise InputError("zeros must be at least one number, and all finite")
    outside = values[values.real <= 0]
    if len(outside):
        raise InputError(f"the zeros must lie in the open right half plane, and {outside[0]:.6g} does not")
    return values


def listed_zeros(subspace: Subspace, listed: Any) -> Subspace:
    """The part of a subspace that a user's values stand for, with their conjugates."""
    wanted = read_values(listed)
    available = subspace.values
    if len(wanted) > len(available):
        raise InputError(f"{len(wanted)} zeros were listed, but the right half plane has only {len(available)}")

    distances = abs(wanted[:, None] - available)
    _, partners = scipy.optimize.linear_sum_assignment(distances)
    matched = available[partners]
    for value, zero, nearest in zip(wanted, matched, available[distances.argmin(axis=1)], strict=True):
        if abs(value - zero) > MATCH * abs(zero):
            is_taken = abs(value - nearest) <= MATCH * abs(nearest)
            fault = "is listed twice" if is_taken else "is no spectral zero at this ξ"
            raise InputError(f"{value:.10g} {fault}; the nearest zero is {nearest:.10g}")
    return subspace.restrict(matched)
