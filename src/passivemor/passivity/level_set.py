"""Where Φ(iω) is indefinite. Its eigenvalues change sign only at the pencil's imaginary eigenvalues, or at poles."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from passivemor.passivity.poles import Window
from passivemor.passivity.probe import Reading, probe
from passivemor.pencil.dense import pencil_eigenvalues
from passivemor.systems.descriptor import System

NEAR_AXIS = 1e-2
"""Any eigenvalue this near the axis counts as a possible crossing. One too many costs only a solve."""
SHARP = 1e-4
"""Beside a resonance with a lower damping ratio, the eigenvalues may be less accurate than it is wide."""
FADING = -1e4
"""A violation this close to the rounding does not end where it can no longer be seen."""
OFF_ROUND = 1.0137
"""Keeps a grid off round frequencies, where a made-up example has its undamped poles."""
SATURATED = 0.99
"""A relative violation cannot exceed 1, and may stay above this for decades. There, the larger power tells more."""


class Badness(NamedTuple):
    """How active a reading is. It compares by the violation first."""

    violation: float
    power: float


def decade_grid(cover: list[Window], reach: float, per_decade: int) -> np.ndarray:
    """Frequencies in rad/s, from `reach` times below the slowest window's rate to as far above the fastest's."""
    low = cover[0].rate / reach
    high = cover[-1].rate * reach
    count = round(per_decade * math.log10(high / low)) + 1
    return OFF_ROUND * np.geomspace(low, high, count)


def separating_frequencies(model: System, cover: list[Window], poles: np.ndarray) -> np.ndarray:
    """Frequencies in rad/s, with at least one in each interval on which Φ(iω) keeps its inertia."""
    found = [poles]
    for window in cover:
        zeros = pencil_eigenvalues(model, window.rate)
        found.append(zeros[window.holds(zeros)])
    values = np.concatenate(found)

    near_axis = (values.imag > 0) & (abs(values.real) <= NEAR_AXIS * values.imag)
    cuts = np.sort(values.imag[near_axis])
    between = np.sqrt(cuts[:-1]) * np.sqrt(cuts[1:])
    sharp = poles[abs(poles.real) < SHARP * poles.imag]
    across_sharp = (sharp.imag + np.outer([-1, 0, 1], sharp.real)).ravel()
    return np.unique(np.concatenate([[0.0], cuts[:1] / 2, between, cuts[-1:] * 2, across_sharp]))


def crossing(system: System, inside: Reading, outside: Reading) -> float:
    """The frequency, in rad/s, between two readings on the axis at which a violation ends."""
    if outside.point.imag == 0 and not outside.lossy:
        return 0.0

    def beyond_rounding(omega: float) -> float:
        return probe(system, 1j * omega).excess + 1

    ends = (inside.point.imag, outside.point.imag)
    return scipy.optimize.brentq(beyond_rounding, *ends, xtol=1e-300, rtol=1e-10, disp=False)


def after_fading(readings: list[Reading]) -> np.ndarray:
    """Marks the undecided readings that follow a violation which has faded into the rounding."""
    marks = np.zeros(len(readings), dtype=bool)
    is_fading = False
    for k, reading in enumerate(readings):
        if reading.active or reading.lossy:
            is_fading = FADING < reading.excess < 0
        else:
            marks[k] = is_fading
    return marks


def active_bands(system: System, readings: list[Reading]) -> list[tuple[float, float]]:
    """The intervals in rad/s on which the system generates energy, from readings sorted along the axis."""
    inside = np.array([reading.active for reading in readings], dtype=bool)
    inside |= after_fading(readings)
    inside |= after_fading(readings[::-1])[::-1]

    def edge(last: int, beyond: int) -> float:
        if beyond < 0:
            return 0.0
        if beyond == len(readings):
            return math.inf
        if not readings[last].active:
            return readings[last].point.imag
        return crossing(system, readings[last], readings[beyond])

    changes = np.flatnonzero(np.diff([False, *inside, False]))
    return [(edge(first, first - 1), edge(stop - 1, stop)) for first, stop in changes.reshape(-1, 2)]


def badness(reading: Reading) -> Badness:
    """What ranks active readings."""
    return Badness(min(reading.violation, SATURATED), power=-reading.lowest)


def worst_reading(system: System, readings: list[Reading]) -> Reading:
    """The largest relative violation, refined between the neighbours of the worst active reading."""
    active = [reading for reading in readings if reading.active]
    worst = readings.index(max(active, key=badness))
    low = readings[max(worst - 1, 0)].point.imag
    high = readings[min(worst + 1, len(readings) - 1)].point.imag

    def negative_violation(share: float) -> float:
        reading = probe(system, 1j * (low + share * (high - low)))
        if not reading.active:
            return 0.0
        active.append(reading)
        return -reading.violation

    scipy.optimize.minimize_scalar(negative_violation, bounds=(0, 1), method="bounded", options={"xatol": 1e-4})
    return max(active, key=badness)
