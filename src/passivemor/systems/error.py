"""The worst error of one small system against another over a band, found adaptively."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.resolution import Resolvable, features
from passivemor.systems.response import Resolvent
from passivemor.systems.samples import Samples
from passivemor.systems.sampling import edged_grid, highest_peaks, nearest, resonance_samples

FLANKS = np.array([-0.7, 0.7])
"""Where a fit samples each resonance, in half widths from its peak."""
REFINEMENTS = 8
PEAKS_REFINED = 12
ACCURACY = 1e-4
"""Responses are computed to this share of the tolerance."""


class BandError:
    """A reference system, sampled once, against which many models are measured. Its resolvent may stand for it.

    `tol` says how small an error matters, and so where rounding leaves the reference too uncertain
    to measure against. `notices` names those places.
    """

    def __init__(self, reference: System | Resolvent, band: Band, tol: float = 1e-4) -> None:
        if isinstance(reference, System):
            reference = Resolvent(reference, math.sqrt(band.top * band.bottom) if band.low else 1e-3 * band.top)
        self.resolvent = reference.with_accuracy(ACCURACY * min(tol, 1e-4))
        self.measure, self.band, self.top = reference.system.measure, band, band.top
        self.resolvable = resolvable = Resolvable.find(self.resolvent, band, tol)
        self.bottom, self.notices = resolvable.bottom, resolvable.notices
        self.features = features(self.resolvent, dips=True)
        across = resonance_samples(self.features, self.bottom, self.top)
        grid = edged_grid(self.bottom, self.top)
        omega = np.unique(np.clip(np.concatenate([grid, across, resolvable.edges]), self.bottom, self.top))
        # A model that was fitted on the grid may be exact on it, so the error is also read halfway.
        halfway = np.sqrt(omega[1:] * omega[:-1])[omega[1:] / omega[:-1] > (grid[-1] / grid[-2]) ** 0.9]
        omega = resolvable.avoided(np.union1d(omega, halfway))
        self.samples = self.sample(np.append(1e-3 * self.bottom, omega) if resolvable.reaches_zero else omega)
        self.omega, self.response = self.samples.omega, self.samples.response

    @cached_property
    def coarse_samples(self) -> Samples:
        """About a third of the samples, on which models are fitted. The others then show what a fit has missed."""
        grid = edged_grid(self.bottom, self.top)
        flanks = resonance_samples(self.features, self.bottom, self.top, offsets=FLANKS)
        wanted = np.concatenate([self.omega[:1], grid, flanks, self.resolvable.edges])
        kept = np.unique(nearest(self.omega, wanted))
        is_finite = np.isfinite(self.response[kept]).all(axis=(1, 2))
        return self.samples[kept[is_finite]]

    def sample(self, omega: np.ndarray) -> Samples:
        """The reference at any frequencies, in rad/s."""
        return Samples.of(self.measure, omega, self.resolvent.transfer(1j * omega))

    def worst(self, model: System) -> tuple[float, float]:
        """The model's largest error, and its frequency in hertz."""
        omega, errors = self.profile(model)
        peak = np.argmax(errors)
        return float(errors[peak]), float(omega[peak] / math.tau)

    def profile(self, model: System | Resolvent) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies in rad/s and the model's errors there, across every resonance and up every high peak."""
        resolvent = self.resolvent_of(model) if isinstance(model, System) else model
        return self.curve(lambda omega: resolvent.transfer(1j * omega), features(resolvent, dips=False), REFINEMENTS)

    def curve(
        self, response: Callable[[np.ndarray], np.ndarray], poles: np.ndarray, refinements: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for a response, as a function of ω, with these poles. Each refinement climbs the high peaks."""
        omega, errors = self.omega, self.samples.worst_errors(response(self.omega))
        fresh = self._across(poles)
        for _ in range(refinements):
            fresh = self.resolvable.avoided(np.setdiff1d(np.union1d(fresh, beside_peaks(omega, errors)), omega))
            if not len(fresh):
                break
            omega, errors = np.append(omega, fresh), np.append(errors, self.sample(fresh).worst_errors(response(fresh)))
            ascending = np.argsort(omega)
            omega, errors = omega[ascending], errors[ascending]
        return omega, errors

    def _across(self, poles: np.ndarray) -> np.ndarray:
        """Frequencies across a model's resonances, less those that the reference's own already resolve."""
        distance = abs(poles[:, None] - self.features).min(axis=1, initial=np.inf)
        own = poles[distance > 0.2 * abs(poles.real)]
        return resonance_samples(own, self.bottom, self.top)

    def resolvent_of(self, model: System) -> Resolvent:
        """The model's resolvent, under the reference's measure and to its accuracy."""
        measured = self.resolvent.system.with_matrices(model.A, model.B, model.C, model.D, model.E)
        return Resolvent(measured, self.resolvent.center, self.resolvent.accuracy)


def beside_peaks(omega: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The midpoints on both sides of each high local maximum that is not yet flat on top."""
    padded = np.pad(errors, 1, mode="edge")
    steep = np.minimum(padded[:-2], padded[2:]) < 0.99 * errors
    peaks = highest_peaks(errors, PEAKS_REFINED, steep & (errors > max(errors.max() / 3, 1e-13)))
    sides = np.clip([peaks - 1, peaks + 1], 0, len(omega) - 1)
    return ((omega[sides] + omega[peaks]) / 2).ravel()
