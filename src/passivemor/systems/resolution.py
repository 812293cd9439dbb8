"""Where double precision stops determining a response: near 0 Hz, and on the peak of a very sharp resonance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from passivemor.systems.measure import Measure, spectral_norms
from passivemor.systems.response import Resolvent

DECADES_SEARCHED = 22
"""How far below the band's top a response is followed in search of its value at 0 Hz."""
DECADES_HELD, DECADES_FOLLOWED = 6, 12
"""With a pole or a zero at 0 Hz, how far below its top a band from 0 is held: digits permitting, and at most."""
SHARP = 1e-4
UNDAMPED = 1e-8
"""Damping ratios: below the first, a peak may be lost in rounding; below the second, it has no finite height."""
NARROWEST_GAP = 1e-6


def rounding_noise(resolvent: Resolvent, measure: Measure, omega: np.ndarray, H: np.ndarray) -> np.ndarray:
    """How far the response H moves at each frequency when the matrices are changed in their last digit."""
    system, random = resolvent.system, np.random.default_rng(0)
    matrices = system.A, system.B, system.C, system.D, system.E
    changed = (M * (1 + 2e-16 * random.standard_normal(M.shape)) for M in matrices)
    shaken = Resolvent(system.with_matrices(*changed), resolvent.center)
    return measure.errors(H, shaken.transfer(1j * omega))


def settled_bottom(resolvent: Resolvent, top: float, tol: float) -> tuple[float, bool]:
    """Where a band from 0 may start, in rad/s, and whether the response has reached its value at 0 Hz there.

    With a pole or a zero at the origin it never does. Rounding moves such a pole off the origin, so
    a plateau counts only if it stays put when the matrices are shaken.
    """
    measure = replace(resolvent.system.measure, nets=())
    omega = top * 10.0 ** -np.arange(DECADES_SEARCHED + 1)
    H = resolvent.transfer(1j * omega)
    noise = rounding_noise(resolvent, measure, omega, H)
    moving = np.flatnonzero(measure.errors(H, np.broadcast_to(H[-1], H.shape)) > 3e-3)
    plateau = max(3, int(moving.max(initial=0)) + 1)
    if plateau < DECADES_SEARCHED - 1 and noise[-1] < min(1e-3, max(tol / 5, 1e-9)):
        return float(omega[plateau]), True
    # Follow the response until it is a plain power of the frequency, while it has digits left.
    with np.errstate(all="ignore"):
        slopes = np.diff([np.log10(spectral_norms(view)) for view in measure.views(H)])
        bends = abs(np.diff(slopes)).max(axis=0, initial=0) > 1e-2
    clean = max(3, int(np.argmax(np.append(noise, np.inf) > min(tol, 1e-3) / 30)) - 1)
    last_bend = int(np.flatnonzero(bends[: min(clean, DECADES_FOLLOWED) - 2]).max(initial=0)) + 1
    return float(omega[min(clean, max(DECADES_HELD, last_bend + 2))]), False


def sharp_poles(poles: np.ndarray, bottom: float, top: float) -> np.ndarray:
    """The resonances in a band whose peaks rounding may blur."""
    return poles[(poles.imag > bottom) & (poles.imag < top) & (abs(poles.real) < SHARP * poles.imag)]


class Gaps(NamedTuple):
    """Slivers of the frequency axis, in rad/s, in which a relative error means nothing."""

    centers: np.ndarray
    reaches: np.ndarray

    @classmethod
    def find(cls, resolvent: Resolvent, poles: np.ndarray, tol: float) -> "Gaps":
        """A gap around each sharp pole that has no damping, or whose peak rounding moves by a good part of `tol`."""
        if not len(poles):
            return cls(np.zeros(0), np.zeros(0))
        damping = abs(poles.real) / poles.imag
        offsets = np.where(damping < UNDAMPED, np.clip(1e-11 / tol, NARROWEST_GAP, SHARP), damping)
        omega = poles.imag * (1 + offsets)
        noise = rounding_noise(resolvent, resolvent.system.measure, omega, resolvent.transfer(1j * omega))
        # Away from the peak, the effect of a displaced pole falls as one over the distance.
        reaches = np.minimum(offsets * np.maximum(1, 50 * noise / tol), SHARP)
        lost = (damping < UNDAMPED) | (noise > tol / 5)
        return cls(poles.imag[lost], (reaches * poles.imag)[lost])

    def avoided(self, omega: np.ndarray) -> np.ndarray:
        """The frequencies that lie in no gap."""
        return omega[(abs(omega[:, None] - self.centers) >= self.reaches).all(axis=1)]

    @property
    def edges(self) -> np.ndarray:
        """Frequencies just outside each gap."""
        return (self.centers + np.outer([-1.001, 1.001], self.reaches)).ravel()
