"""The margin Ξ of a small model as its response at some frequencies shows it: an estimate from above."""

import math
from collections.abc import Callable

import numpy as np

from passivemor.systems.response import Resolvent

SAMPLES_ABOVE_BAND = 40
"""About ten a decade. A dip narrower than that belongs to a resonance, and those are sampled too."""
XI_ACCURACY = 1.02
"""Ξ is found to within this factor, which is small beside the tenth of it that a caller leaves unused."""
RATE_ACCURACY = 2.0
"""A rate only has to exceed rounding, so its order of magnitude is enough."""
SEARCH_RANGE = 1e-12
"""A value this far below its upper bound counts as zero."""


def largest_passing(passes: Callable[[float], bool], upper: float, accuracy: float) -> float:
    """The largest value up to `upper` that passes, from below and within the factor `accuracy`; or 0."""
    if upper <= 0:
        return 0.0
    high = upper / accuracy
    if passes(high):
        return high
    low = SEARCH_RANGE * upper
    if not passes(low):
        return 0.0
    while high > accuracy * low:
        middle = math.sqrt(low * high)
        if passes(middle):
            low = middle
        else:
            high = middle
    return low


def least_loss(resolvent: Resolvent, omega: np.ndarray, rate: float) -> np.ndarray:
    """λmin(H + Hᴴ) at s = iω − rate/2, for each ω. A shift by this rate leaves room for a ξ of the least of them."""
    H = np.nan_to_num(resolvent.transfer(1j * omega - rate / 2), posinf=0, neginf=0)
    return np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1))[:, 0]


class SampledMargin:
    """How far a model can be shifted, judged at some frequencies and at its resonances. It only guides a choice."""

    def __init__(self, resolvent: Resolvent, omega: np.ndarray, highest: float) -> None:
        """`omega` covers the band. Beyond it, the model is sampled up to `highest`."""
        poles = resolvent.poles[abs(resolvent.poles) <= highest]
        above_band = np.geomspace(omega[-1], highest, SAMPLES_ABOVE_BAND)
        resonances = abs(poles.imag[poles.imag != 0])
        self.resolvent = resolvent
        self.omega = np.unique(np.concatenate([omega, above_band, resonances]))
        self.decay = float(-poles.real.max(initial=-highest))
        """The distance of the rightmost pole from the axis. A shift by twice that rate makes the model unstable."""

    def largest_xi_at(self, rate: float) -> float:
        """The largest shift ξ of the ports, if the states are shifted by α = `rate`."""
        return float(least_loss(self.resolvent, self.omega, rate).min())

    def margin(self, limit: float = math.inf) -> float:
        """Ξ, which has α = ξ; or `limit` if that is less."""
        upper = min(self.largest_xi_at(0.0), 2 * self.decay, limit)
        return largest_passing(lambda xi: self.largest_xi_at(xi) >= xi, upper, XI_ACCURACY)

    def safe_rate(self, xi: float) -> float:
        """Half of the largest α with this ξ. At the largest itself, a zero would reach the axis."""
        largest = largest_passing(lambda rate: self.largest_xi_at(rate) >= xi, 2 * self.decay, RATE_ACCURACY)
        return largest / 2
