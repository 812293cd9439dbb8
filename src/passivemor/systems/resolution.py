"""Where double precision stops determining a response: near 0 Hz, and on the peak of a very sharp resonance."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from passivemor.systems.band import Band
from passivemor.systems.measure import Measure
from passivemor.systems.norms import spectral_norms
from passivemor.systems.response import Resolvent
from passivemor.systems.rounding import rounding_noise
from passivemor.units import counted, quantity

DECADES_SEARCHED = 22
"""How far below the band's top a response is followed in search of its value at 0 Hz."""
FEWEST_DECADES = 3
DECADES_HELD = 6
DECADES_FOLLOWED = 12
"""With a pole or a zero at 0 Hz, how far below its top a band from 0 is held: at least, digits permitting, at most."""
SETTLED = 3e-3
"""A response this close to its value at 0 Hz has no feature further down. Its error there is a mix of the two ends'."""
NOISE_SHARE = 0.2
"""Rounding noise may take this share of the tolerance."""
CLEAN_SHARE = 1 / 30
"""Only this share where the noise grows a hundredfold from one decade's sample to the next."""
LEAST_NOISE = 1e-9
MOST_NOISE = 1e-3
"""Whatever the tolerance, a plateau with less noise is real, and a response with more is not known."""
BEND = 1e-2
"""A response whose slope changes less, in decades for each decade, is a plain power of the frequency."""
SHARP = 1e-4
UNDAMPED = 1e-8
"""Damping ratios: below the first, a peak may be lost in rounding; below the second, it has no finite height."""
POLE_ROUNDING = 1e-11
"""How far rounding may move a pole, relative to its frequency."""
NARROWEST_GAP = 1e-6
GAP_MARGIN = 50
"""A gap reaches to where the noise is expected to be the tolerance over this."""
MOST_PORTS_WITH_DIPS = 4
"""With more ports, one zero of H hardly lowers its norm, so the relative error has no peak there."""


class Bottom(NamedTuple):
    """Where the measurement of an error starts."""

    omega: float
    reaches_zero: bool
    """Whether the band starts at 0 Hz, and the response here is that at 0 Hz."""


def noise_of(resolvent: Resolvent, measure: Measure, omega: np.ndarray, tol: float) -> np.ndarray:
    """The rounding noise of a dense system at each frequency, from changes in the last digit of its matrices."""
    points = 1j * omega

    def redraw(draw: int, indices: np.ndarray) -> np.ndarray:
        return resolvent.perturbed(draw).transfer(points[indices])

    return rounding_noise(measure, resolvent.transfer(points), redraw, tol)


def settled_bottom(resolvent: Resolvent, top: float, tol: float) -> Bottom:
    """Where a band from 0 may start, from the response at each decade below its top."""
    measure = replace(resolvent.system.measure, nets=())
    omega = top * 10.0 ** -np.arange(DECADES_SEARCHED + 1)
    H = resolvent.transfer(1j * omega)
    noise = noise_of(resolvent, measure, omega, tol)

    # Rounding moves a pole or a zero off the origin, so a plateau counts only if perturbed matrices have it too.
    moving = np.flatnonzero(measure.errors(H, np.broadcast_to(H[-1], H.shape)) > SETTLED)
    plateau = max(FEWEST_DECADES, int(moving.max(initial=0)) + 1)
    is_real = noise[-1] < np.clip(NOISE_SHARE * tol, LEAST_NOISE, MOST_NOISE)
    if plateau < DECADES_SEARCHED - 1 and is_real:
        return Bottom(float(omega[plateau]), reaches_zero=True)

    # Otherwise the response is followed until it is a plain power of the frequency, while it has digits left.
    is_noisy = np.append(noise, np.inf) > CLEAN_SHARE * min(tol, MOST_NOISE)
    last_clean = max(FEWEST_DECADES, int(np.argmax(is_noisy)) - 1)
    with np.errstate(all="ignore"):
        levels = [np.log10(spectral_norms(view)) for view in measure.views(H)]
        bends = abs(np.diff(levels, n=2)).max(axis=0, initial=0) > BEND
    last_bend = int(np.flatnonzero(bends[: min(last_clean, DECADES_FOLLOWED) - 2]).max(initial=0)) + 1
    decades = min(last_clean, max(DECADES_HELD, last_bend + 2))
    return Bottom(float(omega[decades]), reaches_zero=False)


def features(resolvent: Resolvent, *, dips: bool) -> np.ndarray:
    """The poles of every view of the response; with `dips`, also the zeros at which a relative error peaks."""
    measure = resolvent.system.measure
    ports = len(resolvent.system.D)
    found = [resolvent.loaded_poles(load) for load in measure.loads]
    # Under a load, a lossless one-port has a notch at each of its poles, or at each of its zeros.
    has_notches = dips and ports == 1
    if measure.plain or measure.nets or has_notches:
        found.append(resolvent.poles)
    has_dips = dips and measure.plain and ports <= MOST_PORTS_WITH_DIPS
    if has_dips or (has_notches and measure.shunted):
        found.append(resolvent.loaded_poles(0.0))
    return np.concatenate(found) if found else np.zeros(0, complex)


def lost_peaks(resolvent: Resolvent, bottom: float, top: float, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequency of each peak that has no damping or that rounding moves, and its gap's relative half width."""
    poles = features(resolvent, dips=True)
    poles = poles[(poles.imag > bottom) & (poles.imag < top) & (abs(poles.real) < SHARP * poles.imag)]
    if not len(poles):
        return np.zeros(0), np.zeros(0)
    damping = abs(poles.real) / poles.imag
    is_undamped = damping < UNDAMPED
    offsets = np.where(is_undamped, np.clip(POLE_ROUNDING / tol, NARROWEST_GAP, SHARP), damping)
    noise = noise_of(resolvent, resolvent.system.measure, poles.imag * (1 + offsets), tol)

    # Away from the peak, the effect of a displaced pole falls as one over the distance.
    widths = np.minimum(offsets * np.maximum(1, GAP_MARGIN * noise / tol), SHARP)
    is_lost = is_undamped | (noise > NOISE_SHARE * tol)
    return poles.imag[is_lost], widths[is_lost]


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
        """The part of the band in which the system is determined to `tol`, with a notice on what is left out."""
        bottom = Bottom(band.bottom, False) if band.low else settled_bottom(resolvent, band.top, tol)
        centers, widths = lost_peaks(resolvent, bottom.omega, band.top, tol)
        notices = []
        if not band.low and not bottom.reaches_zero:
            notices.append(
                "the response has a pole or a zero at 0 Hz, as far as rounding can tell, where a relative error "
                f"means nothing: the error is measured from {quantity(bottom.omega / math.tau, 'Hz')} up"
            )
        if len(centers):
            which = ", the first" if len(centers) > 1 else ""
            notices.append(
                f"the error leaves out {counted(len(centers), 'resonance')}{which} at "
                f"{quantity(centers.min() / math.tau, 'Hz', 6)}, to within {widths.max():.0e} of the frequency: so "
                "sharp a peak is undamped, or not determined to the tolerance in double precision"
            )
        return cls(bottom.omega, bottom.reaches_zero, centers, widths * centers, tuple(notices))

    def avoided(self, omega: np.ndarray) -> np.ndarray:
        """The frequencies that lie in no gap."""
        return np.asarray(omega[(abs(omega[:, None] - self.centers) >= self.reaches).all(axis=1)])

    @property
    def edges(self) -> np.ndarray:
        """Frequencies just outside each gap."""
        return np.asarray(self.centers + np.outer([-1.001, 1.001], self.reaches)).ravel()
