"""Frequencies at which to look at a band, so that no resonance hides between them."""

import numpy as np

from passivemor.systems.band import Band

PER_DECADE = 12
RESONANCE_OFFSETS = np.array([-3.0, -1.0, 0.0, 1.0, 3.0])
NARROWEST = 1e-9


def lowest_frequency(band: Band, poles: np.ndarray) -> float:
    """The band's bottom in rad/s; for a band from 0, a frequency below which nothing changes."""
    if band.low > 0:
        return band.bottom
    speeds = abs(poles)
    # A pole this slow cannot be told from one at the origin.
    slowest = speeds[speeds > 1e-11 * band.top].min(initial=band.top)
    return 1e-3 * float(min(slowest, band.top))


def band_samples(band: Band, poles: np.ndarray, per_decade: int = PER_DECADE) -> np.ndarray:
    """Sorted frequencies in rad/s: a logarithmic grid, and points across each resonance that it would miss."""
    bottom = lowest_frequency(band, poles)
    grid = np.geomspace(bottom, band.top, max(2 * per_decade, int(per_decade * np.log10(band.top / bottom)) + 2))
    sharp = poles[(poles.imag > 0) & (abs(poles.real) < poles.imag * 2.3 / per_decade)]
    widths = np.maximum(abs(sharp.real), NARROWEST * sharp.imag)
    around = (sharp.imag[:, None] + widths[:, None] * (RESONANCE_OFFSETS + 0.01)).ravel()
    return np.unique(np.concatenate([grid, around[(around > bottom) & (around < band.top)]]))
