"""The numbers behind a report's plots."""

import math
from dataclasses import dataclass

import numpy as np

from passivemor.reduction.record import ReductionRecord
from passivemor.systems.balancing import typical_rate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError
from passivemor.systems.response import Resolvent
from passivemor.systems.sampling import band_samples

PER_DECADE = 60
MOST_REFERENCE_STATES = 2500
MOST_ENTRIES = 4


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
    speeds = abs(Resolvent(result.model, rate).poles)
    speeds = np.append(speeds[(speeds > 1e-6 * rate) & (speeds < 1e6 * rate)], rate) / (2 * math.pi)
    return Band(float(speeds.min()) / 30, float(speeds.max()) * 30)


def sample(result: ReductionRecord) -> Curves:
    """Samples on a fine grid, across every resonance, and up the peaks of the error."""
    band = plotted_band(result)
    center = math.sqrt(band.bottom * band.top) if band.low else 1e-3 * band.top
    model, measure = Resolvent(result.model, center), result.model.measure

    def shown(H: np.ndarray) -> np.ndarray:
        return H if measure.plain else measure.views(H)[0]

    if result.reference is None or result.reference.order > MOST_REFERENCE_STATES:
        omega = band_samples(band, model.poles, PER_DECADE)
        return Curves(omega / (2 * math.pi), shown(model.transfer(1j * omega)))
    gauge = BandError(result.reference, band)
    omega = gauge.profile(result.model)[0]
    bottom = band.bottom or omega[1]
    grid = np.geomspace(bottom, band.top, max(300, int(PER_DECADE * np.log10(band.top / bottom))))
    omega = np.union1d(omega[omega >= bottom], grid)
    reference, response = gauge.resolvent.transfer(1j * omega), model.transfer(1j * omega)
    return Curves(omega / (2 * math.pi), shown(response), shown(reference), measure.errors(reference, response))


def telling_entries(model: System, response: np.ndarray) -> list[tuple[int, int]]:
    """A few (output, input) pairs to plot: the largest on the diagonal, and the largest off it."""
    every = range(len(model.ports))
    outputs, inputs = model.measure.block or (every, every)
    size = np.log(abs(response) + np.finfo(float).tiny).mean(axis=0)
    pairs = sorted(((i, j) for i in outputs for j in inputs if model.measure.block or i >= j), key=lambda p: -size[p])
    own, mutual = [pair for pair in pairs if pair[0] == pair[1]], [pair for pair in pairs if pair[0] != pair[1]]
    own = own[: MOST_ENTRIES // 2]
    return own + mutual[: MOST_ENTRIES - len(own)]
