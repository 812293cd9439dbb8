"""A trial becomes a candidate: checked for its margin, realized in SI units, certified by its form, and measured."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from passivemor.errors import InputError
from passivemor.passivity.kyp import form_radius
from passivemor.reduction import budget
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.truncation.certificate import Checked, checked
from passivemor.reduction.truncation.loss import Loss
from passivemor.reduction.truncation.search import Trial
from passivemor.reduction.truncation.start import Start
from passivemor.reduction.truncation.state_space import descriptor, explicit, fastest_rate, semidefinite
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.resolution import noise_of

FAST = 100
"""A pole this many times above the band's top stands for a response that grows with frequency."""

logger = logging.getLogger(__name__)


def error_of(candidate: Candidate | None) -> float:
    """The candidate's error, which is infinite until it has been measured."""
    return math.inf if candidate is None or candidate.error is None else candidate.error


def cancellation(start: Start, D: np.ndarray) -> float:
    """The error that the last digit of D causes."""
    return float(2e-16 * abs(D).max() * start.sensitivity.feedthrough)


def lag_for(start: Start, model: Cayley, tol: float) -> Loss:
    """The lag that lets E be I. A response sL then has D = L/lag, whose rounding falls as the lag's own error grows."""
    lag = start.sensitivity.loss(tol, (0, 0, budget.LAG_SHARE)).lag
    lag = lag if fastest_rate(model) * (lag + start.added.lag) > 1.1 else 0.0
    rounding = cancellation(start, model.damped(lag=lag).state_space()[3])
    balance = math.sqrt(10 * rounding * (lag + start.added.lag) / start.sensitivity.lag)
    return Loss(lag=max(lag, min(balance, 0.01 / model.center) - start.added.lag))


def with_margin(start: Start, model: Cayley, spare: float) -> tuple[Checked | None, Loss]:
    """The check of the model's margin; if that fails, with more loss that causes the error `spare`, and that loss."""
    first = checked(model, start.shift) if start.shift.leak else None
    if (first is None or not first.check) and spare > 0:
        more = start.sensitivity.loss(spare, budget.SPARE_SHARES)
        second = checked(model.damped(*more), start.shift.plus(more.times(0.5)))
        if second is not None and second.check:
            return second, more
    return first, Loss()


def realizations(start: Start, trial: Trial, tol: float, spare: float, most: int) -> Iterator[Candidate]:
    """E = I first. Where its large D cancels the response's digits, a singular E with at most `most` states."""

    def candidate(model: System, more: Loss, found: Checked | None = None) -> Candidate:
        xi, check, zeros = (found.check.xi, found.check, found.zeros) if found else (0.0, None, None)
        feedthrough, leak, lag = start.added.plus(more)
        plain = Candidate(model, start.name, xi=xi, check=check, zeros=zeros, notices=start.notices)
        return replace(plain, added_feedthrough=feedthrough, added_leak=leak, added_lag=lag)

    with suppress(np.linalg.LinAlgError, InputError):
        lag = lag_for(start, trial.model, tol)
        model = trial.model.damped(*lag)
        found, more = with_margin(start, model, spare)
        yield candidate(explicit(found.model if found else model, start.system), lag.plus(more), found)
    if fastest_rate(trial.model) > (fast := FAST * start.weighting.band_error.top):
        with suppress(np.linalg.LinAlgError, InputError):
            if trial.model.order < (singular := descriptor(trial.model, start.system, fast)).order <= most:
                yield candidate(singular, Loss())


def measured(start: Start, candidate: Candidate, expected: float = math.inf) -> Candidate | None:
    """The candidate with the error of its very matrices, or None if its form does not show its passivity."""
    band_error = start.weighting.band_error
    try:
        if (model := semidefinite(candidate.model)) is None:
            return None
        omega, errors = band_error.profile(resolvent := band_error.resolvent_of(model))
    except (np.linalg.LinAlgError, InputError):
        return None
    start.weighting.add_peaks(omega, errors, 1.05 * expected)
    if errors.max() < max(1e-5, 5e3 * cancellation(start, model.D)):
        # Another solver rounds differently, which matters beside a tiny error or a D that cancels.
        step = 1 + len(omega) // 150
        noise = noise_of(resolvent, band_error.measure, omega[::step], math.inf)
        noise = np.pad(noise, 1, mode="edge")
        errors += 2 * np.repeat(np.max([noise[:-2], noise[1:-1], noise[2:]], axis=0), step)[: len(omega)]
    logger.info("%s, order %d: error %.2e, check %s", candidate.name, model.order, errors.max(), bool(candidate.check))
    xi = min(candidate.xi, 2 * form_radius(model)) if candidate.xi else 0.0
    return replace(candidate, model=model, error=float(errors.max()), xi=xi)


def verified(start: Start, trial: Trial, tol: float, spare: float, most: int) -> Candidate | None:
    """The trial's first realization that is within `tol`, or else its best. None if none is certified."""
    best = None
    for candidate in realizations(start, trial, tol, spare, most):
        best = min(best, measured(start, candidate, trial.error), key=error_of)
        # Another realization mends only rounding, and not a peak that the search missed.
        if error_of(best) <= tol or error_of(best) <= 1.05 * start.weighting.errors(trial.model).max():
            break
    return best
