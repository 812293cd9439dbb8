"""The worst error of one small system against another over a band, found adaptively."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.resolution import Resolvable, features
from passivemor.systems.response import Resolvent
from passivemor.systems.samples import Samples
from passivemor.systems.sampling import edged_grid, highest_peaks, nearest, resonance_samples

USUAL_TOLERANCE = 1e-4
ACCURACY = 1e-4
"""Responses are computed to this share of the tolerance, or of the usual one if that is less."""
FLANKS = np.array([-0.7, 0.7])
"""Where a fit samples each resonance, in half widths from its peak."""
NEARLY_ZERO = 1e-3
"""This far below the frequency where a response has settled, it stands for its value at 0 Hz."""
SAME_POLE = 0.2
"""The samples across a pole also resolve another that is this many half widths from it."""
REFINEMENTS = 8
PEAKS_REFINED = 12
"""The steps are halved so many times, on both sides of so many peaks."""
FLAT_TOP = 0.99
"""A peak is climbed until both its neighbours have this share of its height."""
MOST_GROWTH = 3
"""Between samples that resolve every pole, a peak is not this much higher than on them. Lower peaks are left alone."""
ERROR_ROUNDING = 1e-13
"""Smaller errors are rounding, whose peaks have no top."""


class ErrorCurve(NamedTuple):
    """A model's error at ascending frequencies, in rad/s."""

    omega: np.ndarray
    errors: np.ndarray


class BandError:
    """A reference system, sampled once, against which many models are measured. Its resolvent may stand for it.

    `tol` says how small an error matters, and so where rounding leaves the reference too uncertain to measure against.
    `notices` names those places.
    """

    def __init__(self, reference: System | Resolvent, band: Band, tol: float = USUAL_TOLERANCE) -> None:
        if isinstance(reference, System):
            reference = Resolvent(reference, band.middle)
        self.resolvent = reference.with_accuracy(ACCURACY * min(tol, USUAL_TOLERANCE))
        self.measure = reference.system.measure
        self.band = band
        self.top = band.top
        self.resolvable = Resolvable.find(self.resolvent, band, tol)
        self.bottom = self.resolvable.bottom
        self.notices = self.resolvable.notices
        self.features = features(self.resolvent, dips=True)
        self.samples = self.sample(self._frequencies())
        self.omega = self.samples.omega
        self.response = self.samples.response

    def _frequencies(self) -> np.ndarray:
        """A logarithmic grid, and samples across each of the reference's resonances."""
        grid = edged_grid(self.bottom, self.top)
        across = resonance_samples(self.features, self.bottom, self.top)
        omega = np.unique(np.clip(np.concatenate([grid, across, self.resolvable.edges]), self.bottom, self.top))

        # A model that was fitted on the grid may be exact on it, so the error is also read halfway. That is done in
        # every step that is about as wide as the grid's narrowest.
        is_wide = omega[1:] / omega[:-1] > (grid[-1] / grid[-2]) ** 0.9
        halfway = np.sqrt(omega[1:] * omega[:-1])[is_wide]
        omega = self.resolvable.avoided(np.union1d(omega, halfway))
        return np.append(NEARLY_ZERO * self.bottom, omega) if self.resolvable.reaches_zero else omega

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

    def profile(self, model: System | Resolvent) -> ErrorCurve:
        """The model's errors across every resonance and up every high peak."""
        resolvent = self.resolvent_of(model) if isinstance(model, System) else model
        return self.curve(lambda omega: resolvent.transfer(1j * omega), features(resolvent, dips=False), REFINEMENTS)

    def curve(self, response: Callable[[np.ndarray], np.ndarray], poles: np.ndarray, refinements: int) -> ErrorCurve:
        """The same for a response, as a function of ω, with these poles. Each refinement climbs the high peaks."""
        omega = self.omega
        errors = self.samples.worst_errors(response(omega))
        across = self._across(poles)
        for _ in range(refinements):
            wanted = np.union1d(across, beside_peaks(omega, errors))
            fresh = self.resolvable.avoided(np.setdiff1d(wanted, omega))
            if not len(fresh):
                break
            omega = np.append(omega, fresh)
            errors = np.append(errors, self.sample(fresh).worst_errors(response(fresh)))
            ascending = np.argsort(omega)
            omega = omega[ascending]
            errors = errors[ascending]
        return ErrorCurve(omega, errors)

    def _across(self, poles: np.ndarray) -> np.ndarray:
        """Frequencies across a model's resonances, less those that the reference's own already resolve."""
        distances = abs(poles[:, None] - self.features).min(axis=1, initial=np.inf)
        own = poles[distances > SAME_POLE * abs(poles.real)]
        return resonance_samples(own, self.bottom, self.top)

    def resolvent_of(self, model: System) -> Resolvent:
        """The model's resolvent, under the reference's measure and to its accuracy."""
        measured = self.resolvent.system.with_matrices(model.A, model.B, model.C, model.D, model.E)
        return Resolvent(measured, self.resolvent.center, self.resolvent.accuracy)


def beside_peaks(omega: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The midpoints on both sides of each high local maximum that is not yet flat on top."""
    padded = np.pad(errors, 1, mode="edge")
    is_steep = np.minimum(padded[:-2], padded[2:]) < FLAT_TOP * errors
    is_high = errors > max(errors.max() / MOST_GROWTH, ERROR_ROUNDING)
    peaks = highest_peaks(errors, PEAKS_REFINED, is_steep & is_high)
    sides = np.clip([peaks - 1, peaks + 1], 0, len(omega) - 1)
    return np.asarray((omega[sides] + omega[peaks]) / 2).ravel()
