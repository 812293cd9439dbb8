"""The frequencies on which truncations are compared, and what each weighs."""

import logging
from typing import NamedTuple

import numpy as np

from passivemor.systems.cayley import Cayley
from passivemor.systems.error import BandError
from passivemor.systems.modes import finite_poles
from passivemor.systems.sampling import highest_peaks, nearest

NEW_PEAKS = 24
"""At most so many peaks join the samples at a time."""
PEAK_REFINEMENTS = 2
"""The search only needs to notice a peak. The verification climbs it to the top."""
HOPELESS_ERROR = 1e3
"""Larger errors, and infinite ones, count as this."""
LEAST_LAWSON_FACTOR = 0.1
"""Added to Lawson's factor. A sample that happens to be exact would otherwise lose its weight for good."""

logger = logging.getLogger(__name__)


class ViewFactors(NamedTuple):
    """To first order, a change ΔH moves a view by left·ΔH·right. A stack of one holds at every frequency."""

    left: np.ndarray
    right: np.ndarray


class Weighting:
    """A band error's coarse samples, and the peaks that were found between them."""

    def __init__(self, band_error: BandError) -> None:
        self.band_error = band_error
        self.measure = band_error.measure
        self.samples = band_error.coarse_samples
        self.omega = self.samples.omega
        self.gains = self.samples.gains
        distances = abs(1j * self.omega[:, None] - band_error.features).min(axis=1, initial=np.inf)
        self.widths = np.minimum(np.gradient(self.omega), np.pi * distances)
        """The stretch of the frequency axis that each sample stands for. On a resonance, that is the peak's width."""
        self._peaks = self.samples[:0]

    def view_factors(self) -> list[ViewFactors]:
        """The factors of each view, in the order of the samples' sizes."""
        identity = np.eye(self.samples.response.shape[1])
        factors = []
        if self.measure.plain:
            outputs, inputs = self.measure.block or (range(len(identity)),) * 2
            factors.append(ViewFactors(identity[None, list(outputs)], identity[None, :, list(inputs)]))
        for loaded in self.samples.loaded:
            G = np.nan_to_num(loaded)
            factors.append(ViewFactors(G, G))
        for net in self.measure.nets:
            common = identity[list(net)].sum(axis=0)
            factors.append(ViewFactors(common[None, None, :], common[None, :, None]))
        return factors

    def errors(self, model: Cayley) -> np.ndarray:
        """The model's error, with the shape (views, frequencies). That at an added peak counts at the next sample."""
        count = len(self.omega)
        H = model.response(np.append(self.omega, self._peaks.omega))
        errors = self.samples.errors(H[:count], estimate=True)
        at_peaks = self._peaks.errors(H[count:], estimate=True)
        np.maximum.at(errors.T, nearest(self.omega, self._peaks.omega), at_peaks.T)
        return errors

    def largest_error(self, model: Cayley) -> float:
        return float(self.errors(model).max())

    def find_peaks(self, model: Cayley, tol: float) -> bool:
        """Look at all of the band error's samples and at the model's own resonances. Whether that added a peak."""
        poles = [model.poles] if self.measure.plain else []
        level = self.samples.sizes[0].max() if self.measure.plain else np.inf
        for load in self.measure.loads:
            # A load that is well above H makes no resonance of its own.
            if load < 2 * level:
                poles.append(finite_poles(np.linalg.eigvals(model.fed_back(1 / load).T), model.center))
        omega, errors = self.band_error.curve(model.response, np.concatenate(poles), PEAK_REFINEMENTS)
        return self.add_peaks(omega, errors, tol)

    def add_peaks(self, omega: np.ndarray, errors: np.ndarray, tol: float) -> bool:
        """Add the highest peaks of an error curve that are above `tol`, and say whether there were any."""
        peaks = omega[highest_peaks(errors, NEW_PEAKS, errors > tol)]
        if not len(peaks):
            return False
        self._peaks = self.band_error.sample(np.union1d(self._peaks.omega, peaks))
        logger.debug("peaks of up to %.2e between the samples, at %s rad/s", errors.max(), peaks[:3])
        return True


def lawson_step(weights: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The weights times the errors, which turns a least-squares fit into a minimax fit step by step."""
    errors = np.minimum(errors, HOPELESS_ERROR)
    weights = weights * (errors / (errors.max() or 1.0) + LEAST_LAWSON_FACTOR)
    return np.asarray(weights / weights.max())
