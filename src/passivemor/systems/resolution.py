"""Where double precision stops determining a response: near 0 Hz, and on the peak of a very sharp resonance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from passivemor.systems.band import Band
from passivemor.systems.measure import Measure, spectral_norms
from passivemor.systems.response import Resolvent
from passivemor.systems.rounding import rounding_noise
from passivemor.units import counted, quantity

DECADES_SEARCHED = 22
"""How far below the band's top a response is followed in search of its value at 0 Hz."""
DECADES_HELD, DECADES_FOLLOWED = 6, 12
"""With a pole or a zero at 0 Hz, how far below its top a band from 0 is held: digits permitting, and at most."""
SHARP = 1e-4
UNDAMPED = 1e-8
"""Damping ratios: below the first, a peak may be lost in rounding; below the second, it has no finite height."""
NARROWEST_GAP = 1e-6


def noise_of(resolvent: Resolvent, measure: Measure, omega: np.ndarray, tol: float) -> np.ndarray:
    """The rounding noise of a dense system at each frequency, from changes in the last digit of its matrices."""
    points = 1j * omega

    def redraw(draw: int, indices: np.ndarray) -> np.ndarray:
        return resolvent.perturbed(draw).transfer(points[indices])

    return rounding_noise(measure, resolvent.transfer(points), redraw, tol)


def settled_bottom(resolvent: Resolvent, top: float, tol: float) -> tuple[float, bool]:
    """Where a band from 0 may start, in rad/s, and whether the response has reached its value at 0 Hz there.

    With a pole or a zero at the origin it never does. Rounding moves such a pole off the origin, so
    a plateau counts only if it stays put when the matrices are perturbed.
    """
    measure = replace(resolvent.system.measure, nets=())
    omega = top * 10.0 ** -np.arange(DECADES_SEARCHED + 1)
    H = resolvent.transfer(1j * omega)
    noise = noise_of(resolvent, measure, omega, tol)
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


def features(resolvent: Resolvent, *, dips: bool) -> np.ndarray:
    """The poles of every view of the response; with `dips`, also the zeros at which a relative error peaks."""
    measure, ports = resolvent.system.measure, len(resolvent.system.D)
    found = [resolvent.loaded_poles(load) for load in measure.loads]
    # Under a load, a lossless one-port has a notch at each of its poles, or at each of its zeros.
    notched = dips and ports == 1
    if measure.plain or measure.nets or notched:
        found.append(resolvent.poles)
    if (dips and measure.plain and ports <= 4) or (notched and measure.shunted):
        found.append(resolvent.loaded_poles(0.0))
    return np.concatenate(found) if found else np.zeros(0, complex)


@dataclass(frozen=True)
class Resolvable:
    """The part of a band, in rad/s, in which a relative error means something: from `bottom` up, less some gaps."""

    bottom: float
    reaches_zero: bool
    """Whether the band starts at 0 Hz, and the response at `bottom` is that at 0 Hz."""
    centers: np.ndarray
    reaches: np.ndarray
    """The middle of each gap, and half its width."""
    notices: tuple[str, ...]

    @classmethod
    def find(cls, resolvent: Resolvent, band: Band, tol: float) -> "Resolvable":
        """A gap goes around each sharp pole that has no damping, or whose peak rounding moves by much of `tol`."""
        bottom, reaches_zero = (band.bottom, False) if band.low else settled_bottom(resolvent, band.top, tol)
        poles = features(resolvent, dips=True)
        poles = poles[(poles.imag > bottom) & (poles.imag < band.top) & (abs(poles.real) < SHARP * poles.imag)]
        damping = abs(poles.real) / poles.imag
        offsets = np.where(damping < UNDAMPED, np.clip(1e-11 / tol, NARROWEST_GAP, SHARP), damping)
        noise = omega = poles.imag * (1 + offsets)
        if len(poles):
            noise = noise_of(resolvent, resolvent.system.measure, omega, tol)
        # Away from the peak, the effect of a displaced pole falls as one over the distance.
        lost = (damping < UNDAMPED) | (noise > tol / 5)
        centers, widths = poles.imag[lost], np.minimum(offsets * np.maximum(1, 50 * noise / tol), SHARP)[lost]
        notices = []
        if not (band.low or reaches_zero):
            notices.append(
                "the response has a pole or a zero at 0 Hz, as far as rounding can tell, where a relative error "
                f"means nothing: the error is measured from {quantity(bottom / math.tau, 'Hz')} up"
            )
        if len(centers):
            notices.append(
                f"the error leaves out {counted(len(centers), 'resonance')}{', the first' * (len(centers) > 1)} at "
                f"{quantity(centers.min() / math.tau, 'Hz', 6)}, to within {widths.max():.0e} of the frequency: so "
                "sharp a peak is undamped, or not determined to the tolerance in double precision"
            )
        return cls(bottom, reaches_zero, centers, widths * centers, tuple(notices))

    def avoided(self, omega: np.ndarray) -> np.ndarray:
        """The frequencies that lie in no gap."""
        return omega[(abs(omega[:, None] - self.centers) >= self.reaches).all(axis=1)]

    @property
    def edges(self) -> np.ndarray:
        """Frequencies just outside each gap."""
        return (self.centers + np.outer([-1.001, 1.001], self.reaches)).ravel()
