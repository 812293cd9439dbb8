"""The error of each net as it will be written, against the original net."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from passivemor.parasitics.check.corners import LARGEST_SCALE, can_be_scaled, corners
from passivemor.parasitics.check.crosstalk import PIN_RESISTANCE, crosstalk_errors
from passivemor.parasitics.check.delays import delay_errors
from passivemor.parasitics.check.hybrid import Hybrid, impedance_errors, transfer_errors
from passivemor.parasitics.nets import Nets, Resistors

FREQUENCY_STEP = 6.0
"""An RC net's errors are smooth in log s: no peak is narrower than about a decade."""
TRANSFER_SHARE = 0.9
"""The share of the tolerance that T and Y may take in a net with two pins. A load's current through the error of Z
adds to theirs. This is a margin and no bound: it covers loads that draw about a tenth of the net's largest current."""
PIECES_IN_SERIES = 2
"""A signal may cross two pieces of a net that was cut, and their errors of T add up."""


class Goal(NamedTuple):
    top: float
    """The band's top, in rad/s."""
    tolerance: float


class NetErrors(NamedTuple):
    """For each net, its errors by what the search can do about them."""

    fallen: np.ndarray
    """Of an impedance that is too low."""
    risen: np.ndarray
    """Of an impedance that is too high."""
    other: np.ndarray
    """Of T, of Y, of the crosstalk and of the delays."""

    @classmethod
    def zeros(cls, nets: int) -> "NetErrors":
        return cls(np.zeros(nets), np.zeros(nets), np.zeros(nets))

    @property
    def worst(self) -> np.ndarray:
        return np.max(self, axis=0)

    def include(self, chosen: np.ndarray, found: "NetErrors") -> None:
        """Raise the chosen nets' errors to those found. What could not be computed counts as infinite."""
        for known, new in zip(self, found, strict=True):
            known[chosen] = np.maximum(known[chosen], np.nan_to_num(new, nan=np.inf))


def has_two_pins(nets: Nets) -> np.ndarray:
    return nets.total(np.flatnonzero(nets.source == 1 / PIN_RESISTANCE)) >= 2


def on_imaginary_axis(nets: Nets, s: float, slowest: np.ndarray) -> np.ndarray:
    """For each net, by what factor its errors at jω may exceed those at the real s = ω.

    A pole with the time constant τ damps them by 1 + sτ at s, but only by |1 + jsτ| at jω: up to √2 times less.
    That reaches a voltage in full only if an ideal source drives the net away from its root, which takes two pins.
    """
    x = np.minimum(s * slowest, 1)
    return np.where(has_two_pins(nets), (1 + x) / np.hypot(1, x), 1.0)


def hybrid_errors(nets: Nets, written: Resistors, s: float, slowest: np.ndarray) -> NetErrors:
    if s not in nets.hybrids:
        nets.hybrids[s] = Hybrid(nets, nets.resistors, nets.ends, s)
    old = nets.hybrids[s]
    new = Hybrid(nets, written, nets.written_ends, s)
    transfer = np.zeros(len(nets))
    if s > 0:
        transfer = transfer_errors(nets, old, new) * np.where(nets.is_piece, PIECES_IN_SERIES, 1)
    fallen, risen = impedance_errors(nets, old, new)
    factor = on_imaginary_axis(nets, s, slowest)
    share = np.where(has_two_pins(nets), TRANSFER_SHARE, 1.0)
    return NetErrors(factor * fallen, factor * risen, factor * transfer / share)


def other_errors(nets: Nets, written: Resistors, top: float, is_exact: bool) -> NetErrors:
    errors = crosstalk_errors(nets, written, top, is_exact)
    if nets.is_timed:
        errors = np.maximum(errors, delay_errors(nets, written, top))
    return NetErrors.zeros(len(nets))._replace(other=errors)


def frequencies(top: float, slowest: np.ndarray, is_exact: bool) -> Iterator[tuple[float, np.ndarray]]:
    """Each s at which to check, with the nets that need it.

    Below 1/`slowest`, its longest Elmore delay, a net's errors are linear in s. So the top of the band is enough
    for a fast net, and a slow one is checked in steps down to there.
    """
    every = np.ones(len(slowest), bool)
    s = top
    yield s, every
    while (s * slowest > 1).any():
        yield s / FREQUENCY_STEP, s * slowest > 1
        s /= FREQUENCY_STEP
    if not is_exact:
        yield 0.0, every


def net_errors(nets: Nets, written: Resistors, slowest: np.ndarray, goal: Goal, is_exact: bool) -> NetErrors:
    """The errors of each net with its sites and the `written` resistors, in all corners and over the band.

    If those come from exact elimination, no impedance has changed at DC. A net that has missed the tolerance is not
    checked further.
    """
    errors = NetErrors.zeros(len(nets))
    slowest = np.where(can_be_scaled(nets), LARGEST_SCALE**2 * slowest, slowest)
    for in_corner, written_in_corner, has_corner in corners(nets, written):
        for s, has_frequency in frequencies(goal.top, slowest, is_exact):
            chosen = has_corner & has_frequency & (errors.worst <= goal.tolerance)
            if chosen.any():
                errors.include(chosen, hybrid_errors(*in_corner.select(chosen, written_in_corner), s, slowest[chosen]))
        chosen = has_corner & (errors.worst <= goal.tolerance)
        if chosen.any():
            errors.include(chosen, other_errors(*in_corner.select(chosen, written_in_corner), goal.top, is_exact))
    return errors
