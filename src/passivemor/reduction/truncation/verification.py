"""A truncation becomes a candidate: checked for its margin, realized in SI units, certified and measured."""

import logging
import math
from dataclasses import replace

import numpy as np

from passivemor.errors import InputError
from passivemor.passivity.kyp import form_radius
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.loss import FIRST_ORDER_LIMIT, Loss
from passivemor.reduction.truncation.certificate import CheckedModel, checked
from passivemor.reduction.truncation.search import Truncation
from passivemor.reduction.truncation.start import CHECKED_SHARE, StartingModel
from passivemor.reduction.truncation.state_space import descriptor, explicit, fastest_rate, semidefinite
from passivemor.systems.balancing import LAST_DIGIT
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.resolution import noise_of
from passivemor.systems.response import Resolvent

LAG_SHARES = Loss(lag=0.02)
"""The share of the tolerance for the lag that a realization with E = I needs, if the response grows with frequency."""
SPARE_SHARES = Loss(feedthrough=0.35, leak=0.4, lag=0.25)
"""How the error that the search left unused is divided, where the robustness check needs a larger ξ."""
FAST = 100
"""A pole this many times above the band's top stands for a response that grows with frequency."""
SAME = 1.05
"""Errors within this factor are the same one, seen at slightly different frequencies."""
SOLVER_ROUNDING = 10
"""A solver loses about this many units in the last place of D."""
NOISE_MATTERS_BELOW = 1e-5
NOISE_PER_CANCELLATION = 5e3
"""Rounding noise is measured if the error is below the first, or below the second times what D's last digit causes."""
NOISE_SAMPLES = 150
NOISE_MARGIN = 2
"""Noise is drawn at about so many frequencies, and counts twice: the model's own rounding, and another solver's."""

logger = logging.getLogger(__name__)


def error_of(candidate: Candidate | None) -> float:
    """The candidate's error, which is infinite until it has been measured."""
    return math.inf if candidate is None or candidate.error is None else candidate.error


def verified(start: StartingModel, truncation: Truncation, tol: float, spare: float, most: int) -> Candidate | None:
    """The truncation as a measured model with at most `most` states. None if no realization of it is certified.

    It has E = I, unless that needs a D so large that its rounding misses `tol`. The error `spare` may go into loss.
    """
    best = with_identity(start, truncation.model, tol, spare)
    if best is not None:
        best = measured(start, best, expected=truncation.error)
    # Another realization mends only rounding, and not a peak that the search missed.
    if error_of(best) <= tol or error_of(best) <= SAME * start.weighting.largest_error(truncation.model):
        return best
    other = with_algebraic_states(start, truncation.model, most)
    if other is not None:
        other = measured(start, other, expected=truncation.error)
    return min(best, other, key=error_of)


def with_identity(start: StartingModel, model: Cayley, tol: float, spare: float) -> Candidate | None:
    """The realization with E = I, in the coordinates of a checked certificate if there is one."""
    try:
        lag = lag_for(start, model, tol)
        model = lag.on_cayley(model)
        found, more = with_margin(start, model, spare)
        candidate = as_candidate(start, explicit(found.model if found else model, start.system), lag + more)
    except (np.linalg.LinAlgError, InputError):
        return None
    if found is None:
        return candidate
    return replace(candidate, xi=found.check.xi, check=found.check, zeros=found.zeros)


def with_algebraic_states(start: StartingModel, model: Cayley, most: int) -> Candidate | None:
    """The realization with a singular E, if the response grows with frequency and `most` states are enough."""
    fast = FAST * start.weighting.band_error.top
    if fastest_rate(model) <= fast:
        return None
    try:
        system = descriptor(model, start.system, fast)
    except (np.linalg.LinAlgError, InputError):
        return None
    return as_candidate(start, system, Loss()) if model.order < system.order <= most else None


def as_candidate(start: StartingModel, system: System, more: Loss) -> Candidate:
    """A realization that has the starting model's loss, and this much more."""
    added = start.added + more
    return Candidate(
        system,
        start.name,
        added_feedthrough=added.feedthrough,
        added_leak=added.leak,
        added_lag=added.lag,
        notices=start.notices,
    )


def cancellation(start: StartingModel, D: np.ndarray) -> float:
    """The error that the last digit of D causes."""
    return float(LAST_DIGIT * abs(D).max() * start.sensitivity.per_feedthrough)


def lag_for(start: StartingModel, model: Cayley, tol: float) -> Loss:
    """The lag that lets E be I. A response sL then has D = L/lag, whose rounding falls as the lag's own error grows."""
    lag = start.sensitivity.loss(tol, LAG_SHARES).lag
    # If no pole is beyond 1/lag, but for rounding, the model needs none.
    if fastest_rate(model) * (lag + start.added.lag) <= 1.1:
        lag = 0.0
    rounding = SOLVER_ROUNDING * cancellation(start, model.damped(lag=lag).state_space().D)
    # The lag at which the two errors are equal, and so their sum is least.
    balanced = math.sqrt(rounding * (lag + start.added.lag) / start.sensitivity.per_lag)
    balanced = min(balanced, FIRST_ORDER_LIMIT / model.center)
    return Loss(lag=max(lag, balanced - start.added.lag))


def with_margin(start: StartingModel, model: Cayley, spare: float) -> tuple[CheckedModel | None, Loss]:
    """The check of the model's margin. If that fails, the same with more loss, which causes the error `spare`."""
    first = checked(model, start.shift) if start.shift.leak else None
    if spare <= 0 or (first is not None and first.check.certified):
        return first, Loss()
    more = start.sensitivity.loss(spare, SPARE_SHARES)
    second = checked(more.on_cayley(model), start.shift + more * CHECKED_SHARE)
    if second is not None and second.check.certified:
        return second, more
    return first, Loss()


def measured(start: StartingModel, candidate: Candidate, expected: float = math.inf) -> Candidate | None:
    """The candidate with the error of its very matrices, or None if its form does not show its passivity.

    Peaks above the `expected` error join the samples, so that the next truncation heeds them.
    """
    band_error = start.weighting.band_error
    try:
        model = semidefinite(candidate.model)
        if model is None:
            return None
        resolvent = band_error.resolvent_of(model)
        omega, errors = band_error.profile(resolvent)
    except (np.linalg.LinAlgError, InputError):
        return None
    start.weighting.add_peaks(omega, errors, SAME * expected)
    if errors.max() < max(NOISE_MATTERS_BELOW, NOISE_PER_CANCELLATION * cancellation(start, model.D)):
        errors += NOISE_MARGIN * noise_envelope(resolvent, omega)

    logger.info("%s, order %d: error %.2e, check %s", candidate.name, model.order, errors.max(), bool(candidate.check))
    xi = min(candidate.xi, 2 * form_radius(model)) if candidate.xi else 0.0
    return replace(candidate, model=model, error=float(errors.max()), xi=xi)


def noise_envelope(resolvent: Resolvent, omega: np.ndarray) -> np.ndarray:
    """A model's rounding noise at each frequency: the largest of single draws at three samples near it."""
    step = 1 + len(omega) // NOISE_SAMPLES
    noise = noise_of(resolvent, resolvent.system.measure, omega[::step], tol=math.inf)
    padded = np.pad(noise, 1, mode="edge")
    envelope = np.max([padded[:-2], noise, padded[2:]], axis=0)
    return np.repeat(envelope, step)[: len(omega)]
