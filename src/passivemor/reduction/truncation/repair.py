"""For a system whose form does not show its passivity: find a certificate, or a passive model near it, or refuse."""

import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from passivemor.errors import InfeasibleError, NotPassiveError
from passivemor.passivity.activity import activity, largest_gains
from passivemor.passivity.enforcement import whole_axis
from passivemor.passivity.probe import hertz
from passivemor.passivity.verdict import check_passivity
from passivemor.reduction.loss import FINEST_LOSS, LARGEST_LOSS, Loss, Sensitivity
from passivemor.reduction.truncation.certificate import in_minimal_coordinates
from passivemor.reduction.truncation.gramian import band_balanced
from passivemor.reduction.truncation.refitting import passive_refits
from passivemor.reduction.truncation.weighting import Weighting
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure
from passivemor.units import quantity

REPAIR_SHARES = Loss(feedthrough=0.04, leak=0.01, lag=0.01)
"""The shares of the tolerance for the loss under which a certificate is sought."""
REFIT_LOSS_SHARE = 0.25
"""A refit has a margin of its own, and gets only this share of that loss."""
ACTIVITY_ROUNDING = 1e-9
"""Activity below this is taken for rounding."""
PLAIN_ACTIVITY = 1e-6
"""Activity above this is no rounding even far outside the band, so the Riccati equation need not be tried."""
GOOD_SHARE = 0.4
UNAVOIDABLE_FACTOR = 1.5
LARGEST_GOOD_SHARE = 0.8
"""The search for a repair ends at one whose error is the first share of the tolerance plus so many times the activity,
and leaves at least the rest of the last share to the truncation."""
MOST_DIAGNOSED_STATES = 200
"""Beyond this, finding out where a system is active outside the band would take longer than compressing it."""

logger = logging.getLogger(__name__)


class Repair(NamedTuple):
    """A model with some added loss, near a given one. Once it is certified, it is in energy coordinates."""

    model: Cayley
    error: float
    added: Loss
    is_changed: bool
    """Whether it took more than the added loss."""
    notices: tuple[str, ...] = ()


class WorstActivity(NamedTuple):
    """The least error of any passive model, as far as the samples show, and where, in rad/s."""

    error: float
    omega: float

    @classmethod
    def of(cls, weighting: Weighting) -> "WorstActivity":
        samples = weighting.band_error.samples
        errors = activity(samples.response, samples.measure)
        return cls(float(errors.max()), float(samples.omega[errors.argmax()]))

    def __str__(self) -> str:
        return f"it generates energy at {hertz(self.omega)}, where every passive model is {self.error:.3g} off"


def tolerance_for_order(model: Cayley, weighting: Weighting, order: int) -> float:
    """What a repair may cost with an order to meet: what that order costs anyway, or a few times the least repair."""
    reachable = weighting.largest_error(band_balanced(model, weighting).leading(order))
    return min(max(reachable, 3 * WorstActivity.of(weighting).error, FINEST_LOSS), LARGEST_LOSS)


def made_passive(model: Cayley, weighting: Weighting, sensitivity: Sensitivity, tol: float) -> Repair:
    """The nearest passive model that is found. It misses `tol` only if the system is passive, and rounding is why."""
    system = weighting.band_error.resolvent.system
    worst = WorstActivity.of(weighting)
    if worst.error > tol:
        raise NotPassiveError(f"the input is not passive: {worst}, more than {tol:.3g}", 1j * worst.omega)

    good = min(GOOD_SHARE * tol + UNAVOIDABLE_FACTOR * worst.error, LARGEST_GOOD_SHARE * tol)
    repair = nearest_certified(model, weighting, sensitivity.loss(tol, REPAIR_SHARES), tol, good)
    if repair is None or repair.error > tol:
        refuse_if_active(system, worst, tol)
    if repair is None:
        raise InfeasibleError(
            "the input's matrices do not show its passivity, and rounding hides every certificate: allow a "
            "larger error, or give it in a form where E and [[−A, −B], [C, D]] are semidefinite"
        )

    if worst.error > ACTIVITY_ROUNDING:
        return repair._replace(notices=(f"the response is slightly active: {worst}. The model is passive",))
    return repair._replace(notices=outside_notices(system)) if repair.is_changed else repair


def nearest_certified(model: Cayley, weighting: Weighting, loss: Loss, tol: float, good: float) -> Repair | None:
    """The first attempt that has a certificate and the error `good`, or else the best that has a certificate."""

    def certified(attempt: Repair) -> Repair | None:
        # Half of the loss stays as a margin, since X₋ leaves no room in its own inequality.
        normalized = in_minimal_coordinates(attempt.model, attempt.added * 0.5)
        if normalized is None:
            return None
        return attempt._replace(model=normalized, error=weighting.largest_error(normalized))

    # A Riccati equation costs more than a fit, so it waits while a better attempt may come.
    waiting = []
    found = []
    for changed, added in attempts(model, weighting, loss, tol):
        lossy = added.on_cayley(changed)
        attempt = Repair(lossy, weighting.largest_error(lossy), added, is_changed=changed is not model)
        logger.debug("an attempt of order %d has the error %.2e", lossy.order, attempt.error)
        if is_plainly_active(lossy, weighting):
            continue
        if attempt.error > good:
            waiting.append(attempt)
            continue
        repair = certified(attempt)
        if repair is not None and repair.error <= good:
            return repair
        if repair is not None:
            found.append(repair)

    for attempt in sorted(waiting, key=lambda each: each.error):
        if any(repair.error <= attempt.error for repair in found):
            break
        repair = certified(attempt)
        if repair is not None:
            found.append(repair)
    return min(found, key=lambda repair: repair.error, default=None)


def attempts(model: Cayley, weighting: Weighting, loss: Loss, tol: float) -> Iterator[tuple[Cayley, Loss]]:
    """Models that may be strictly passive with some loss, each with that loss, the least changed first."""
    yield model, loss
    # Balancing drops what the band does not see, such as a hidden unstable mode.
    balanced = band_balanced(model, weighting)
    yield balanced, loss
    for refit in passive_refits(balanced, weighting, tol, loss):
        yield refit, loss * REFIT_LOSS_SHARE


def is_plainly_active(model: Cayley, weighting: Weighting) -> bool:
    """Whether samples show that there is no certificate. The Riccati solver would take all its steps to find that."""
    H = model.response(np.append(weighting.omega, whole_axis(model)))
    return bool(activity(H, Measure()).max() > PLAIN_ACTIVITY)


def refuse_if_active(system: System, worst: WorstActivity, tol: float) -> None:
    """Raise NotPassiveError for a system that has no repair within `tol`, unless it is passive after all."""
    refusal = f"the input is not passive, and no passive model within {tol:.3g} was found"
    if worst.error > ACTIVITY_ROUNDING:
        raise NotPassiveError(f"{refusal}: {worst}", 1j * worst.omega)
    verdict = check_passivity(system)
    if verdict.passive is not False:
        return
    if verdict.unstable_poles:
        raise NotPassiveError(f"{refusal}: {verdict.reason}", verdict.unstable_poles[0], unstable=True)
    raise NotPassiveError(f"{refusal}: {verdict.reason}", complex(0, math.tau * (verdict.worst_frequency or 0.0)))


def outside_notices(system: System) -> tuple[str, ...]:
    """What was wrong with a system that is passive in the band, and yet had to be changed."""
    fault = "has no certificate that holds there too"
    if system.order <= MOST_DIAGNOSED_STATES:
        verdict = check_passivity(system)
        if verdict.passive is not False:
            return ()
        fault = f"lacks it there: {verdict.reason}"
    return (
        "passivity was enforced outside the band. The model that was compressed, which is the input itself or, "
        f"for a large input, a projection that holds only in the band, {fault}",
    )


def weaker_measure_notice(H: np.ndarray, asked: Measure, held: Measure) -> str:
    """Why a part with the responses H is held to a weaker measure than was asked for."""
    gain = largest_gains(H, asked.loads[0]).max()
    cause = ""
    if gain > 1 + ACTIVITY_ROUNDING:
        cause = f"|S| reaches {gain:.6g} at {quantity(asked.ohms[0], 'Ω')}, and "
    return (
        f"{cause}no passive model was found that is within the tolerance {asked.description}. "
        f"It holds {held.description}: use the model between such loads"
    )
