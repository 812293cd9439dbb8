"""Where Φ(iω) is indefinite. Its eigenvalues change sign only at the pencil's imaginary eigenvalues, or at poles."""

import math

import numpy as np
import scipy

from passivemor.passivity.poles import Window
from passivemor.passivity.probe import Reading, probe
from passivemor.pencil.dense import pencil_eigenvalues
from passivemor.systems.descriptor import System

NEAR_AXIS = 1e-2
"""Any eigenvalue this near the axis counts as a possible crossing. One too many costs only a solve."""
SHARP = 1e-4
FADING = -1e4
"""A violation this close to the rounding does not end where it can no longer be seen."""


def decade_grid(cover: list[Window], reach: float, per_decade: int) -> np.ndarray:
    """Frequencies in rad/s, from `reach` times below the slowest window's rate to as far above the fastest's."""
    low, high = cover[0].rate / reach, cover[-1].rate * reach
    return np.geomspace(low, high, round(per_decade * math.log10(high / low)) + 1) * 1.0137


def separating_frequencies(model: System, cover: list[Window], poles: np.ndarray) -> np.ndarray:
    """Frequencies in rad/s, with at least one in each interval on which Φ(iω) keeps its inertia."""
    zeros = [values[window.holds(values)] for window in cover for values in [pencil_eigenvalues(model, window.rate)]]
    values = np.concatenate([*zeros, poles])
    cuts = np.sort(values.imag[(values.imag > 0) & (abs(values.real) <= NEAR_AXIS * values.imag)])
    between = np.sqrt(cuts[:-1]) * np.sqrt(cuts[1:])
    # Beside a very sharp resonance, the eigenvalues may be less accurate than the resonance is wide.
    sharp = poles[abs(poles.real) < SHARP * poles.imag]
    across = (sharp.imag + np.outer([-1, 0, 1], sharp.real)).ravel()
    return np.unique(np.concatenate([[0.0], cuts[:1] / 2, between, cuts[-1:] * 2, across]))


def crossing(system: System, inside: Reading, outside: Reading) -> float:
    """The frequency, in rad/s, between two readings on the axis at which a violation ends."""
    ends = inside.point.imag, outside.point.imag
    if ends[1] == 0 and not outside.lossy:
        return 0.0
    return scipy.optimize.brentq(
        lambda omega: probe(system, 1j * omega).excess + 1, *ends, xtol=1e-300, rtol=1e-10, disp=False
    )


def active_bands(system: System, readings: list[Reading]) -> list[tuple[float, float]]:
    """The intervals in rad/s on which the system generates energy, from readings sorted along the axis."""
    inside = [reading.active for reading in readings]
    for order in (range(len(readings)), range(len(readings) - 1, -1, -1)):
        fading = False
        for k in order:
            if readings[k].active or readings[k].lossy:
                fading = FADING < readings[k].excess < 0
            else:
                inside[k] |= fading

    def edge(last: int, beyond: int) -> float:
        if not 0 <= beyond < len(readings):
            return 0.0 if beyond < 0 else math.inf
        return (
            crossing(system, readings[last], readings[beyond]) if readings[last].active else readings[last].point.imag
        )

    changes = np.flatnonzero(np.diff([False, *inside, False]))
    return [(edge(first, first - 1), edge(stop - 1, stop)) for first, stop in changes.reshape(-1, 2)]


def worst_reading(system: System, readings: list[Reading]) -> Reading:
    """The largest relative violation, refined between the neighbours of the worst active reading."""

    def badness(reading: Reading) -> tuple[float, float]:
        # It cannot exceed 1, and may stay near that for decades. There, the larger power tells more.
        return min(reading.violation, 0.99), -reading.lowest

    k = max((k for k, reading in enumerate(readings) if reading.active), key=lambda k: badness(readings[k]))
    low, high = readings[max(k - 1, 0)].point.imag, readings[min(k + 1, len(readings) - 1)].point.imag
    seen = [reading for reading in readings if reading.active]

    def depth(share: float) -> float:
        reading = probe(system, 1j * (low + share * (high - low)))
        seen.extend([reading] * reading.active)
        return -reading.violation * reading.active

    scipy.optimize.minimize_scalar(depth, bounds=(0, 1), method="bounded", options={"xatol": 1e-4})
    return max(seen, key=badness)
