"""The numbers behind a report's plots."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from passivemor.reduction.record import ReductionRecord
from passivemor.systems.balancing import typical_rate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError
from passivemor.systems.response import Resolvent
from passivemor.systems.sampling import band_samples

PER_DECADE = 60
LEAST_SAMPLES = 300
"""Enough for a smooth curve across a narrow band."""
MOST_REFERENCE_STATES = 2500
"""Beyond this, decomposing the reference would take longer than a plot is worth."""
MOST_ENTRIES = 4
"""More curves than these cannot be told apart."""
POLE_RANGE = 1e6
"""Poles this far from the model's typical rate stand for 0 or for infinity."""
BAND_MARGIN = 30
"""Without a band, the plot reaches this factor beyond the outermost poles."""


@dataclass(frozen=True)
class Curves:
    """The model's response and, if there is a reference, the reference's response and the error.

    Where only terminated responses are held to the tolerance, the first of those is the one sampled.
    """

    frequency_hz: np.ndarray
    response: np.ndarray
    reference: np.ndarray | None = None
    errors: np.ndarray | None = None


def plotted_band(result: ReductionRecord) -> Band:
    """The result's band or, without one, a band around the model's poles."""
    if result.band is not None:
        return result.band
    rate = typical_rate(result.model)
    moduli = abs(Resolvent(result.model, rate).poles)
    is_ordinary = (moduli > rate / POLE_RANGE) & (moduli < rate * POLE_RANGE)
    corners = np.append(moduli[is_ordinary], rate) / (2 * math.pi)
    return Band(float(corners.min()) / BAND_MARGIN, float(corners.max()) * BAND_MARGIN)


def sample(result: ReductionRecord) -> Curves:
    """Samples on a fine grid, across every resonance, and up the peaks of the error."""
    band = plotted_band(result)
    center = math.sqrt(band.bottom * band.top) if band.low else 1e-3 * band.top
    model = Resolvent(result.model, center)
    measure = result.model.measure

    def shown(H: np.ndarray) -> np.ndarray:
        return H if measure.plain else measure.views(H)[0]

    if result.reference is None or result.reference.order > MOST_REFERENCE_STATES:
        omega = band_samples(band, model.poles, PER_DECADE)
        return Curves(omega / (2 * math.pi), shown(model.transfer(1j * omega)))
    band_error = BandError(result.reference, band)
    omega = band_error.profile(result.model)[0]
    bottom = band.bottom or omega[1]  # A logarithmic axis has no 0.
    count = max(LEAST_SAMPLES, int(PER_DECADE * np.log10(band.top / bottom)))
    omega = np.union1d(omega[omega >= bottom], np.geomspace(bottom, band.top, count))
    reference = band_error.resolvent.transfer(1j * omega)
    response = model.transfer(1j * omega)
    return Curves(omega / (2 * math.pi), shown(response), shown(reference), measure.errors(reference, response))


def largest_entries(model: System, response: np.ndarray) -> list[tuple[int, int]]:
    """A few (output, input) pairs to plot: the largest on the diagonal, and the largest off it."""
    if model.measure.block:
        pairs = list(product(*model.measure.block))
    else:  # The upper triangle mostly repeats the lower one.
        pairs = [(i, j) for i in range(len(model.ports)) for j in range(i + 1)]
    mean_level = np.log(abs(response) + np.finfo(float).tiny).mean(axis=0)
    pairs.sort(key=lambda pair: -mean_level[pair])
    diagonal = [(i, j) for i, j in pairs if i == j][: MOST_ENTRIES // 2]
    off_diagonal = [(i, j) for i, j in pairs if i != j]
    return (diagonal + off_diagonal)[:MOST_ENTRIES]
