"""Frequencies at which to look at a band, so that no resonance hides between them."""

import numpy as np

from passivemor.systems.band import Band

PER_DECADE = 12
RESONANCE_OFFSETS = np.array([-3.0, -1.0, 0.0, 1.0, 3.0])
"""Where a resonance is sampled, in half widths from its peak."""
OFF_PEAK = 0.01
"""Added to each offset, so that no sample is an undamped pole."""
NARROWEST = 1e-9
"""The least half width that a resonance is taken to have, relative to its frequency."""
BOTTOM_STEPS = np.array([0.1, 0.45])
TOP_STEPS = np.array([0.06, 0.25, 0.56, 1.5])
"""Further samples near a band's ends, in steps of the grid from them. They are spaced like Chebyshev's points."""
AT_ORIGIN = 1e-11
"""A pole this far below the band's top cannot be told from one at the origin."""
FLAT_BELOW = 1e-3
"""This far below its slowest pole, a response no longer changes."""


def lowest_frequency(band: Band, poles: np.ndarray) -> float:
    """The band's bottom in rad/s; for a band from 0, a frequency below which nothing changes."""
    if band.low > 0:
        return band.bottom
    rates = abs(poles)
    return FLAT_BELOW * float(rates[rates > AT_ORIGIN * band.top].min(initial=band.top))


def resonance_samples(
    poles: np.ndarray, bottom: float, top: float, per_decade: int = PER_DECADE, offsets: np.ndarray = RESONANCE_OFFSETS
) -> np.ndarray:
    """Frequencies in rad/s across each resonance that a logarithmic grid would miss, `offsets` widths from its peak."""
    grid_step = np.log(10) / per_decade
    sharp = poles[abs(poles.real) < grid_step * poles.imag]
    widths = np.maximum(abs(sharp.real), NARROWEST * sharp.imag)
    around = (sharp.imag[:, None] + widths[:, None] * (offsets + OFF_PEAK)).ravel()
    is_inside = (around > bottom) & (around < top)
    # Overlapping resonances share the samples that are within a third of a half width.
    reach = np.repeat(widths, len(offsets)) / 3
    return thinned(around[is_inside], reach[is_inside])


def thinned(points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The sorted points, less each that lies within its own reach of the last one kept."""
    kept = [-np.inf]
    for index in np.argsort(points):
        if points[index] - kept[-1] > reach[index]:
            kept.append(points[index])
    return np.array(kept[1:])


def highest_peaks(values: np.ndarray, count: int, where: np.ndarray | bool = True) -> np.ndarray:
    """The indices of the highest local maxima among those that `where` marks, the highest first."""
    padded = np.pad(values, 1, mode="edge")
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]) & where)
    return peaks[np.argsort(-values[peaks])[:count]]


def logarithmic_grid(bottom: float, top: float, per_decade: int = PER_DECADE) -> np.ndarray:
    """Frequencies from `bottom` to `top`, evenly spaced on a logarithmic axis."""
    count = int(per_decade * np.log10(top / bottom)) + 2
    # A narrow band gets the samples of two decades, as a model's error ripples as often in it.
    return np.geomspace(bottom, top, max(2 * per_decade, count))


def edged_grid(bottom: float, top: float, per_decade: int = PER_DECADE) -> np.ndarray:
    """A logarithmic grid that crowds at its ends, as the ripples of a band-limited approximation's error do."""
    grid = logarithmic_grid(bottom, top, per_decade)
    step = grid[1] / grid[0]
    return np.union1d(grid, np.append(bottom * step**BOTTOM_STEPS, top / step**TOP_STEPS))


def band_samples(band: Band, poles: np.ndarray, per_decade: int = PER_DECADE) -> np.ndarray:
    """Sorted frequencies in rad/s: a logarithmic grid, and points across each resonance that it would miss."""
    bottom = lowest_frequency(band, poles)
    grid = logarithmic_grid(bottom, band.top, per_decade)
    return np.union1d(grid, resonance_samples(poles, bottom, band.top, per_decade))


def nearest(grid: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The index of the nearest frequency of a sorted grid, for each ω."""
    return np.searchsorted(np.sqrt(grid[1:] * grid[:-1]), omega)
