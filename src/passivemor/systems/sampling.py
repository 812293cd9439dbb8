"""Frequencies at which to look at a band, so that no resonance hides between them."""

import numpy as np

from passivemor.systems.band import Band

PER_DECADE = 12
RESONANCE_OFFSETS = np.array([-3.0, -1.0, 0.0, 1.0, 3.0])
EDGE_STEPS = np.array([0.06, 0.25, 0.56, 1.5])
NARROWEST = 1e-9


def lowest_frequency(band: Band, poles: np.ndarray) -> float:
    """The band's bottom in rad/s; for a band from 0, a frequency below which nothing changes."""
    if band.low > 0:
        return band.bottom
    speeds = abs(poles)
    # A pole this slow cannot be told from one at the origin.
    return 1e-3 * float(speeds[speeds > 1e-11 * band.top].min(initial=band.top))


def resonance_samples(
    poles: np.ndarray, bottom: float, top: float, per_decade: int = PER_DECADE, offsets: np.ndarray = RESONANCE_OFFSETS
) -> np.ndarray:
    """Frequencies in rad/s across each resonance that a logarithmic grid would miss, `offsets` widths from its peak."""
    sharp = poles[(poles.imag > 0) & (abs(poles.real) < poles.imag * 2.3 / per_decade)]
    widths = np.maximum(abs(sharp.real), NARROWEST * sharp.imag)
    around = (sharp.imag[:, None] + widths[:, None] * (offsets + 0.01)).ravel()
    inside = (around > bottom) & (around < top)
    return thinned(around[inside], np.repeat(widths, len(offsets))[inside] / 3)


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
    return np.geomspace(bottom, top, max(2 * per_decade, int(per_decade * np.log10(top / bottom)) + 2))


def edged_grid(bottom: float, top: float, per_decade: int = PER_DECADE) -> np.ndarray:
    """A logarithmic grid that crowds at its ends, as the ripples of a band-limited approximation's error do."""
    grid = logarithmic_grid(bottom, top, per_decade)
    step = grid[1] / grid[0]
    return np.union1d(grid, np.append(bottom * step ** np.array([0.1, 0.45]), top / step**EDGE_STEPS))


def band_samples(band: Band, poles: np.ndarray, per_decade: int = PER_DECADE) -> np.ndarray:
    """Sorted frequencies in rad/s: a logarithmic grid, and points across each resonance that it would miss."""
    bottom = lowest_frequency(band, poles)
    grid = logarithmic_grid(bottom, band.top, per_decade)
    return np.union1d(grid, resonance_samples(poles, bottom, band.top, per_decade))


def nearest(grid: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The index of the nearest frequency of a sorted grid, for each ω."""
    return np.searchsorted(np.sqrt(grid[1:] * grid[:-1]), omega)
