"""The search among the orthogonal projections of a model in energy coordinates, all of which are passive.

Their basis is the leading eigenvectors of the weighted Gramian, and the first eigenvalue that is left out predicts the
error. Lawson's iteration multiplies the weights by the error. That evens the error out over the band, and so lowers its
maximum.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from passivemor.reduction.order_search import MOST_ONE_SIDED_TRIALS, least_order
from passivemor.reduction.truncation.gramian import GramianSpectrum, cheapest_gramian
from passivemor.reduction.truncation.weighting import HOPELESS_ERROR, Weighting, lawson_step
from passivemor.systems.cayley import Cayley

SMALL_ORDER = 100
"""Below this order a trial takes milliseconds, and each state is a share of the result that is worth trying for."""
PATIENCE = 3
PATIENCE_IF_SMALL = 10
"""The reweightings without a gain after which the search ends."""
RESOLUTION = 0.007
"""A share of the order that is not worth another trial."""
STRIDE = 1 / 16
"""The least share by which the order rises after a miss, where any order that passes will do."""
LEAST_GAIN = 0.97
"""A reweighting counts as a gain if it takes the error below this share of the best so far."""
LEAST_PROGRESS = 0.2
"""With a tolerance to meet, it must also close this share of the logarithmic distance to it."""
PEAK_RISE = 3
"""The most by which the error between the samples of a large model is expected to exceed that on them."""
NOTABLE_PEAK = 1.1
"""A peak between the samples joins them if it is this much higher than they are."""
TINY = 1e-40
"""Stands for zero under a logarithm."""
EXACT = 1e-17
"""Stands for no error under a logarithm."""

logger = logging.getLogger(__name__)


class Truncation(NamedTuple):
    """A passive model, and its errors on the samples, with the shape (views, frequencies)."""

    model: Cayley
    errors: np.ndarray

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def error(self) -> float:
        return float(self.errors.max())


class TruncationSearch:
    """The truncations of one model. `tol` is about the least error that will be asked for."""

    def __init__(self, model: Cayley, weighting: Weighting, tol: float) -> None:
        self.model = model
        self.weighting = weighting
        self._weights = np.ones_like(weighting.gains)
        self._gramian, spectrum = cheapest_gramian(model, weighting, tol)
        self._use(spectrum)

    def at(self, order: int, tol: float = 0.0) -> Truncation:
        """The projection onto the leading eigenvectors. If it is just within `tol`, its other peaks are sought."""
        if order not in self._tried:
            V = self._basis[:, :order]
            model = self.model.projected(V, V) if order < self.model.order else self.model
            self._tried[order] = Truncation(model, self.weighting.errors(model))
            logger.debug("order %d of %d: error %.2e", order, self.model.order, self._tried[order].error)
        model = self._tried[order].model
        error = self._tried[order].error

        is_in_doubt = error <= tol and (order < SMALL_ORDER or PEAK_RISE * error > tol)
        if is_in_doubt and self.weighting.find_peaks(model, min(tol, NOTABLE_PEAK * error)):
            self._tried[order] = Truncation(model, self.weighting.errors(model))
        return self._tried[order]

    def any_within(self, tol: float) -> Truncation:
        """An order that meets `tol`, from as few trials as may be; failing that, all the states."""

        def predict(failed: int | None, passed: int | None) -> int:
            # Aiming at half the error makes the first trial pass, as a rule.
            order = self._predicted(tol / 2, failed)
            return order if failed is None else max(order, failed + 1 + int(STRIDE * failed))

        order = least_order(lambda order: self._meets(order, tol), self.model.order, predict, slack=1.0, least=0)
        return self._tried[self.model.order if order is None else order]

    def first_within(self, tol: float, guess: int | None = None, most: int | None = None) -> Truncation:
        """The lowest order, up to `most`, that meets `tol` with the present weights. Failing that, the highest."""
        highest = self.model.order if most is None else min(most, self.model.order)
        if highest < self.model.order and not self._meets(highest, tol):
            return self._tried[highest]
        misses = []

        def predict(failed: int | None, passed: int | None) -> int:
            if failed is None and passed is None and guess is not None:
                return guess
            order = self._predicted(tol, failed, passed)
            if failed is None:
                return order
            if passed is None:
                misses.append(failed)
                if len(misses) >= MOST_ONE_SIDED_TRIALS:
                    return (failed + highest) // 2
            return max(order, failed + 1 + int(RESOLUTION * failed))

        # The highest order needs no trial: it has passed, or it is the whole model.
        order = least_order(lambda order: self._meets(order, tol), highest - 1, predict, RESOLUTION, least=0)
        return self.at(highest if order is None else order)

    def lowest_by_reweighting(self, tol: float, best: Truncation) -> Truncation:
        """The lowest order that reweighting brings within `tol`, starting from a truncation that is."""
        while best.error <= tol and best.order > 0:
            lower = self._lower_within(tol, best.order)
            if lower is None:
                break
            best = lower
        return best

    def most_accurate(self, order: int) -> Truncation:
        """The least error that reweighting reaches with at most `order` states."""
        order = min(order, self.model.order)
        best = self.at(order, math.inf)
        latest = best
        idle = 0
        patience = PATIENCE + 1  # The error is all that is sought here, so it gets one more try.
        while 0 < order < self.model.order and idle < patience:
            self._reweight(latest)
            latest = self._at_or_below(order, best.error)
            idle = 0 if latest.error < LEAST_GAIN * best.error else idle + 1
            if latest.error < best.error:
                best = latest
        return best

    def _lower_within(self, tol: float, passed: int) -> Truncation | None:
        """A truncation within `tol` below an order that has passed. None if reweighting stops gaining before that."""
        next_lower = passed - 1 - int(RESOLUTION * passed)
        patience = PATIENCE_IF_SMALL if passed < SMALL_ORDER else PATIENCE
        # The weights that made one order pass may let a much lower one pass.
        order = min(self._predicted(tol, passed), next_lower) if self._is_reweighted else next_lower
        closest = math.inf
        idle = 0
        while True:
            trial = self._at_or_below(order, tol)
            if trial.error <= tol:
                return trial
            progress = closest ** (1 - LEAST_PROGRESS) * tol**LEAST_PROGRESS
            idle = 0 if trial.error < min(LEAST_GAIN * closest, progress) else idle + 1
            if idle == patience:
                return None
            closest = min(closest, trial.error)
            self._reweight(trial)
            order = next_lower

    def _at_or_below(self, order: int, tol: float) -> Truncation:
        """An order that splits a pair of poles can be worse than the one below, which a small model tries too."""
        trial = self.at(order, tol)
        if trial.error > tol and 0 < order < SMALL_ORDER:
            return min(trial, self.at(order - 1, tol), key=lambda each: each.error)
        return trial

    def _meets(self, order: int, tol: float) -> bool:
        return self.at(order, tol).error <= tol

    def _predicted(self, tol: float, *orders: int | None) -> int:
        """The order with the error `tol`, if log error is linear in the log eigenvalue through one or two trials.

        With no trial, the error is taken to be the eigenvalue. The whole model's error says nothing of the slope.
        """
        known = [self._tried[order] for order in orders if order in self._tried and order < self.model.order]
        levels = [self._levels[trial.order] for trial in known] or [0.0]
        errors = [math.log(np.clip(trial.error, EXACT, HOPELESS_ERROR)) for trial in known] or [0.0]
        slope = 1.0
        if errors[-1] != errors[0]:
            slope = (levels[-1] - levels[0]) / (errors[-1] - errors[0])
        wanted_level = levels[0] + slope * (math.log(tol) - errors[0])
        return int((self._levels > wanted_level).sum())

    @property
    def _is_reweighted(self) -> bool:
        return bool((self._weights != 1).any())

    def _reweight(self, trial: Truncation) -> None:
        self._weights = lawson_step(self._weights, trial.errors)
        self._use(self._gramian.spectrum(self._weights))

    def _use(self, spectrum: GramianSpectrum) -> None:
        """Truncate by this Gramian from now on."""
        self._basis = spectrum.vectors
        self._levels = np.log(np.append(spectrum.values, 0).clip(0) + TINY)
        """For each order, the logarithm of the first eigenvalue that it leaves out."""
        self._tried: dict[int, Truncation] = {}
