"""The worst error of one small system against another over a band, found adaptively."""

import math

import numpy as np

from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure, relative, spectral_norms
from passivemor.systems.response import Resolvent
from passivemor.systems.sampling import logarithmic_grid, resonance_samples

DECADES_SEARCHED = 18
"""How far below the band's top a response is followed in search of its value at 0 Hz."""
DECADES_HELD = 6
"""How far below its top a band from 0 is held at least, when the response has a pole or a zero at 0 Hz."""
REFINEMENTS = 8
PEAKS_REFINED = 12


def features(resolvent: Resolvent, measure: Measure, *, dips: bool) -> np.ndarray:
    """The poles of every view of the response; with `dips`, also the zeros at which a relative error peaks."""
    found = [resolvent.loaded_poles(load) for load in measure.loads]
    if measure.plain or measure.nets:
        found.append(resolvent.poles)
    if dips and measure.plain and len(resolvent.system.D) <= 4:
        found.append(resolvent.loaded_poles(0.0))
    return np.concatenate(found) if found else np.zeros(0, complex)


def settled_bottom(resolvent: Resolvent, top: float) -> tuple[float, bool]:
    """Where a band from 0 may start, in rad/s, and whether the response has reached its value at 0 Hz there.

    With a pole or a zero at the origin it never does. Rounding moves such a pole off the origin, so
    a plateau counts only if it stays put when the matrices are changed in their last digits.
    """
    system, measure = resolvent.system, resolvent.system.measure
    measure = Measure(measure.plain, measure.loads, block=measure.block)
    omega = top * 10.0 ** -np.arange(DECADES_SEARCHED + 1)
    H = resolvent.transfer(1j * omega)
    jitter = 2e-16 * np.random.default_rng(0).standard_normal(system.A.shape)
    shaken = system.with_matrices(system.A * (1 + jitter), system.B, system.C, system.D, system.E)
    noise = measure.errors(H, Resolvent(shaken, resolvent.center).transfer(1j * omega))
    moving = np.flatnonzero(measure.errors(H, np.broadcast_to(H[-1], H.shape)) > 3e-3)
    plateau = max(3, moving.max(initial=0) + 1)
    if plateau < DECADES_SEARCHED - 1 and noise[-1] < 1e-5:
        return float(omega[plateau]), True
    # Follow the response until it is a plain power of the frequency, while it has digits left.
    with np.errstate(all="ignore"):
        slopes = np.diff([np.log10(spectral_norms(view)) for view in measure.views(H)])
        bends = abs(np.diff(slopes)).max(axis=0, initial=0) > 1e-2
    clean = max(1, int(np.argmax(np.append(noise, np.inf) > 1e-9)) - 1)
    last_bend = np.flatnonzero(bends[: clean - 1]).max(initial=0) + 1
    return float(omega[max(3, min(clean, max(DECADES_HELD, last_bend + 2)))]), False


class Gauge:
    """A reference system, sampled once, against which many models are measured."""

    def __init__(self, reference: System, band: Band) -> None:
        self.measure = reference.measure
        self.top = band.top
        center = math.sqrt(band.top * band.bottom) if band.low else 1e-3 * band.top
        self.resolvent = Resolvent(reference, center)
        self.bottom, self.reaches_zero = (band.bottom, False) if band.low else settled_bottom(self.resolvent, band.top)
        self.features = features(self.resolvent, self.measure, dips=True)
        self.omega = np.union1d(
            logarithmic_grid(self.bottom, self.top), resonance_samples(self.features, self.bottom, self.top)
        )
        if self.reaches_zero:
            self.omega = np.append(1e-3 * self.bottom, self.omega)
        self.response = self.resolvent.transfer(1j * self.omega)
        self.views = self.measure.views(self.response)
        self.sizes = [spectral_norms(view) for view in self.views]

    def worst(self, model: System) -> tuple[float, float]:
        """The model's largest error, and its frequency in hertz."""
        omega, errors = self.profile(model)
        peak = np.argmax(errors)
        return float(errors[peak]), float(omega[peak] / (2 * math.pi))

    def profile(self, model: System) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies in rad/s and the model's errors there, across every resonance and up every high peak."""
        resolvent = Resolvent(model, self.resolvent.center)
        omega = self.omega
        views = zip(self.views, self.sizes, self.measure.views(resolvent.transfer(1j * omega)), strict=True)
        errors = np.max([relative(spectral_norms(exact - view), size) for exact, size, view in views], axis=0)
        fresh = resonance_samples(self._unshared(features(resolvent, self.measure, dips=False)), self.bottom, self.top)
        for _ in range(REFINEMENTS):
            fresh = np.setdiff1d(np.union1d(fresh, beside_peaks(omega, errors)), omega)
            if not len(fresh):
                break
            more = self.measure.errors(self.resolvent.transfer(1j * fresh), resolvent.transfer(1j * fresh))
            omega, errors = np.append(omega, fresh), np.append(errors, more)
            ascending = np.argsort(omega)
            omega, errors = omega[ascending], errors[ascending]
        return omega, errors

    def _unshared(self, poles: np.ndarray) -> np.ndarray:
        """The poles that the samples across the reference's own do not already resolve."""
        distance = abs(poles[:, None] - self.features).min(axis=1, initial=np.inf)
        return poles[distance > 0.2 * abs(poles.real)]


def beside_peaks(omega: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The midpoints on both sides of each high local maximum that is not yet flat on top."""
    padded = np.pad(errors, 1, mode="edge")
    lower, higher = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    steep = (errors >= higher) & (lower < 0.99 * errors) & (errors > max(errors.max() / 2, 1e-13))
    peaks = np.flatnonzero(steep)
    peaks = peaks[np.argsort(-errors[peaks])[:PEAKS_REFINED]]
    sides = np.clip([peaks - 1, peaks + 1], 0, len(omega) - 1)
    return ((omega[sides] + omega[peaks]) / 2).ravel()


def worst_error(reference: System, model: System, band: Band) -> tuple[float, float]:
    """The largest error of `model` over the band under the reference's measure, and its frequency in hertz."""
    return Gauge(reference, band).worst(model)
