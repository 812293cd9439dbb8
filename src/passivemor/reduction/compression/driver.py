"""The compression stage: make the candidates, and return the best one that is certified."""

import math
from dataclasses import replace

from passivemor.errors import InfeasibleError
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.compression.centered import Centered
from passivemor.reduction.compression.certificate import certify, normalized, unshifted_storage
from passivemor.reduction.compression.energy import in_energy_coordinates
from passivemor.reduction.compression.finalists import Referee, error_of
from passivemor.reduction.compression.margin import Loss, Prices
from passivemor.reduction.compression.target import Target
from passivemor.reduction.compression.truncation import Truncation
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import Gauge


def prepare(intermediate: System, band: Band) -> tuple[Centered, Referee]:
    target = Target(Gauge(intermediate, band))
    center = max(math.sqrt(band.top * target.gauge.bottom), min(0.01 * band.top, 1e4 * target.gauge.bottom))
    model = in_energy_coordinates(intermediate, center)
    if model is None:
        raise InfeasibleError("the form of the system does not show its passivity")
    return model, Referee(intermediate, target, Prices(model, target))


def quick_candidate(intermediate: System, band: Band, tol: float) -> Candidate | None:
    """A certified model by congruence alone, with its error."""
    model, referee = prepare(intermediate, band)
    trial = Truncation(model, referee.target).first_within(0.7 * tol)
    return referee.verify(trial, Candidate(intermediate, "congruence"), tol, intermediate.order)


def regularize(system: System, band: Band, tol: float) -> Candidate:
    """A strictly passive model with E = I and D + Dᵀ ≻ 0, within about `tol` of the system."""
    model, referee = prepare(system, band)
    trial = Truncation(model, referee.target).first_within(0.1 * tol)
    loss = referee.prices.loss(0.5 * tol, 0.2 * tol, 0.1 * tol)
    account = Candidate(system, "regularized", added_feedthrough=loss.feedthrough, added_leak=loss.leak)
    candidate = referee.verify(replace(trial, model=trial.model.damped(*loss)), account, tol, 0)
    if candidate is None:
        raise InfeasibleError("rounding prevents a strictly passive realization")
    return candidate


def compress(
    intermediate: System, band: Band, *, tol: float | None = None, order: int | None = None, xi: float | str = "auto"
) -> Candidate:
    """The smallest certified model within `tol` of the intermediate one, or the best of the given order."""
    model, referee = prepare(intermediate, band)
    target, found = referee.target, []
    if order is not None:
        trial = Truncation(model, target).most_accurate(order)
        if candidate := referee.verify(trial, Candidate(intermediate, "congruence"), trial.error, order):
            return candidate
    tol = tol or 1e-4
    for aim in (0.97, 0.9, 0.5):
        search = Truncation(model, target)
        loss = referee.prices.loss(0.1 * tol, 0.02 * tol, 0.02 * tol)
        cut = search.first_within(0.1 * tol).model.damped(*loss)
        X = unshifted_storage(cut, Loss(0.75 * loss.feedthrough, 0.75 * loss.leak))
        trials = []
        if X is not None:
            second = Truncation(normalized(cut, X), target)
            cut = second.first_within(second.at(second.model.order).error + 0.05 * tol).model
            if certified := certify(cut, Loss(loss.feedthrough / 2, loss.leak / 2)):
                account = Candidate(
                    intermediate,
                    "minimal certificate",
                    None,
                    certified.check.xi,
                    certified.check,
                    loss.feedthrough,
                    loss.leak,
                    certified.zeros,
                )
                trials.append((Truncation(certified.model, target).smallest(aim * tol), account))
        rival = min((trial.model.order for trial, _ in trials), default=None)
        trials.append((search.smallest(aim * tol, rival), Candidate(intermediate, "congruence")))
        for trial, account in sorted(trials, key=lambda pair: (pair[0].error > tol, pair[0].model.order)):
            if candidate := referee.verify(trial, account, tol, intermediate.order):
                if error_of(candidate) <= tol:
                    return candidate
                found.append(candidate)
                break
        target.learn()
    return min(found, key=error_of)
