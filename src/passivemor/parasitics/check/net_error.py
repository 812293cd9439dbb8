"""The error of each net as it will be written, against the original net."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from passivemor.parasitics.check.corners import LARGEST_SCALE, corners
from passivemor.parasitics.check.crosstalk import crosstalk_errors
from passivemor.parasitics.check.delays import delay_errors
from passivemor.parasitics.check.hybrid import Hybrid, impedance_errors, transfer_errors
from passivemor.parasitics.nets import Nets, Resistors

FREQUENCY_STEP = 6.0
"""An RC net's errors are smooth in log s: no peak is narrower than about a decade."""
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


def errors_at(nets: Nets, written: Resistors, s: float, top: float) -> NetErrors:
    """The errors at one s. Those that do not depend on s are found along with the band's top."""
    if ("hybrid", s) not in nets.solved:
        nets.solved["hybrid", s] = Hybrid(nets, nets.resistors, nets.ends, s)
    old = nets.solved["hybrid", s]
    new = Hybrid(nets, written, nets.written_ends, s)
    other = np.zeros(len(nets))
    if s > 0:
        other = transfer_errors(nets, old, new) * np.where(nets.is_piece, PIECES_IN_SERIES, 1)
    if s == top:
        other = np.maximum(other, crosstalk_errors(nets, written, top))
    if s == top and nets.is_timed:
        other = np.maximum(other, delay_errors(nets, written, top))
    return NetErrors(*impedance_errors(nets, old, new), other)


def frequencies(top: float, slowest: np.ndarray, at_dc: bool) -> Iterator[tuple[float, np.ndarray]]:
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
    if at_dc:
        yield 0.0, every


def net_errors(nets: Nets, written: Resistors, slowest: np.ndarray, goal: Goal, at_dc: bool) -> NetErrors:
    """The errors of each net with its sites and the `written` resistors, in all corners and over the band.

    DC matters only if conductances have changed. A net that has missed the tolerance is not checked further.
    """
    errors = NetErrors.zeros(len(nets))
    can_be_scaled = (
        nets.total(nets.resistors.first, nets.resistors.kind) + np.bincount(nets.pools.net, nets.pools.kind, len(nets))
        > 0
    )
    slowest = np.where(can_be_scaled, LARGEST_SCALE**2 * slowest, slowest)
    for in_corner, written_in_corner, has_corner in corners(nets, written):
        for s, has_frequency in frequencies(goal.top, slowest, at_dc):
            chosen = has_corner & has_frequency & (errors.worst <= goal.tolerance)
            if chosen.any():
                errors.include(chosen, errors_at(*in_corner.select(chosen, written_in_corner), s, goal.top))
    return errors
