"""What a search starts from: the samples of the band, and the system in coordinates where X = I is a certificate."""

import logging
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError, NotPassiveError
from passivemor.passivity.activity import activity, weaker_measures
from passivemor.reduction.budget import DEFAULT_TOLERANCE
from passivemor.reduction.loss import FINEST_LOSS, Loss, Sensitivity
from passivemor.reduction.truncation.certificate import in_minimal_coordinates
from passivemor.reduction.truncation.energy import in_energy_coordinates, in_own_coordinates
from passivemor.reduction.truncation.repair import made_passive, tolerance_for_order, weaker_measure_notice
from passivemor.reduction.truncation.search import TruncationSearch
from passivemor.reduction.truncation.weighting import Weighting
from passivemor.systems.band import Band
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError
from passivemor.systems.response import Resolvent

OWN_ENERGY = "congruence"
"""The name of the models whose certificate is the system's own energy."""
TRANSFORM_SHARE = 0.05
"""The share of the tolerance for the rounding of the Cayley transform. Beyond it, another center is tried."""
CLEARLY_BETTER = 3
"""A later center gives higher orders, so it must lower the rounding by this factor."""
OFF_ROUND = 1.0123
"""Moves a center off the round rate at which a made-up unstable system may have its pole."""
MARGIN_SHARES = Loss(feedthrough=0.1, leak=0.02, lag=0.02)
"""The shares of the tolerance for the loss that makes room for the shift ξ."""
CHECKED_SHARE = 0.5
CERTIFIED_SHARE = 0.75
"""Of that loss, the shift that is checked at the end and the one that X₋ is computed for. The second is wider, as X₋
leaves no room in its own inequality."""
SHIFT_ROUNDING = 2e-5
"""A given ξ is raised by this share, so that rounding does not take the radius below ξ/2."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class StartingModel:
    """A model in coordinates where X = I is a certificate, so that every truncation of it is passive."""

    name: str
    """Where that certificate came from."""
    model: Cayley
    weighting: Weighting
    sensitivity: Sensitivity
    error: float
    """On the samples, against `system`."""
    added: Loss = Loss()
    shift: Loss = Loss()
    """Its truncations stay strictly passive when this loss is taken away."""
    notices: tuple[str, ...] = ()

    @property
    def system(self) -> System:
        """What all errors are measured against."""
        return self.weighting.band_error.resolvent.system


class Transform(NamedTuple):
    """A system's Cayley transform, and the error that its rounding causes on the samples."""

    model: Cayley
    error: float
    in_energy_coordinates: bool


def prepare(reference: System | Resolvent, band: Band, tol: float | None, order: int = 0) -> StartingModel:
    """The starting model for a tolerance, or else for an order. NotPassiveError if no passive model is near."""
    band_error = BandError(reference, band, tol or DEFAULT_TOLERANCE)
    weighting = Weighting(band_error)
    transform = best_transform(weighting, tol or FINEST_LOSS)
    if transform.in_energy_coordinates:
        sensitivity = Sensitivity(band_error, transform.model.center)
        return StartingModel(
            OWN_ENERGY, transform.model, weighting, sensitivity, transform.error, notices=band_error.notices
        )

    try:
        return repaired(transform.model, weighting, tol, order)
    except NotPassiveError:
        start = repaired_under_weaker_measure(transform.model, band_error, tol, order)
        if start is None:
            raise
        return start


def centers(bottom: float, top: float) -> list[float]:
    """Points σ for the Cayley transform, in order of preference.

    The orders are lowest with σ about two decades below the top. Rounding grows with a frequency's distance from σ,
    so σ stays within four decades of the bottom, unless it would then be below the middle.
    """
    middle = math.sqrt(bottom * top)
    first = max(middle, min(1e-2 * top, 1e4 * bottom))
    return [first, math.sqrt(middle * bottom), math.sqrt(first * top), bottom, top]


def best_transform(weighting: Weighting, tol: float) -> Transform:
    """The transform about the first center that keeps enough digits, or else about the one that keeps most."""
    band_error = weighting.band_error
    system = band_error.resolvent.system
    best = None
    for center in centers(band_error.bottom, band_error.top):
        try:
            shown = in_energy_coordinates(system, center)
            model = shown or in_own_coordinates(system, OFF_ROUND * center)
        except np.linalg.LinAlgError:
            continue
        error = weighting.largest_error(model)
        logger.debug("Cayley transform of %d states about %.3g rad/s: rounding %.1e", model.order, center, error)
        if best is None or CLEARLY_BETTER * error < best.error:
            best = Transform(model, error, in_energy_coordinates=shown is not None)
        if best.error <= TRANSFORM_SHARE * tol:
            break
    if best is None:
        raise InputError("the pencil sE − A is singular, so the system has no response")
    return best


def repaired(model: Cayley, weighting: Weighting, tol: float | None, order: int) -> StartingModel:
    """The starting model for a system whose form does not show its passivity."""
    sensitivity = Sensitivity(weighting.band_error, model.center)
    repair = made_passive(model, weighting, sensitivity, tol or tolerance_for_order(model, weighting, order))
    notices = weighting.band_error.notices + repair.notices
    return StartingModel(
        "Riccati certificate", repair.model, weighting, sensitivity, repair.error, repair.added, notices=notices
    )


def repaired_under_weaker_measure(
    model: Cayley, band_error: BandError, tol: float | None, order: int
) -> StartingModel | None:
    """The repair of a slightly active part under the most demanding measure that allows one, with a notice."""
    system = band_error.resolvent.system
    for measure in weaker_measures(band_error.response, system.measure, system.form):
        if tol is not None and activity(band_error.response, measure).max() > tol:
            continue
        weaker = BandError(band_error.resolvent.with_measure(measure), band_error.band, tol or DEFAULT_TOLERANCE)
        try:
            start = repaired(model, Weighting(weaker), tol, order)
        except NotPassiveError:
            continue
        notice = weaker_measure_notice(band_error.response, system.measure, measure)
        return replace(start, notices=(*start.notices, notice))
    return None


def trimmed(start: StartingModel, error: float) -> StartingModel:
    """The model without the states that add less than `error`, so that all later work is on fewer."""
    truncation = TruncationSearch(start.model, start.weighting, error).any_within(start.error + error)
    return replace(start, model=truncation.model, error=truncation.error)


def with_minimal_certificate(start: StartingModel, tol: float, xi: float | None) -> StartingModel | None:
    """The model with the loss that `tol` allows, in the coordinates of the X₋ of its shifted pencil.

    A given ξ adds the loss that the system's own margin lacks. None if there is no X₋.
    """
    if not xi and not start.model.order:
        return None
    added = start.sensitivity.loss(tol, MARGIN_SHARES)
    half_xi = (1 + SHIFT_ROUNDING) * (xi or 0.0) / 2
    shift = Loss(max(half_xi, CHECKED_SHARE * added.feedthrough), max(half_xi, CHECKED_SHARE * added.leak))
    wider_shift = shift + added * (CERTIFIED_SHARE - CHECKED_SHARE)

    # The system's own margin may cover ξ at the ports, in the poles, in both, or in neither.
    shortfalls = [Loss(), Loss(feedthrough=half_xi), Loss(leak=half_xi), Loss(half_xi, half_xi)]
    for shortfall in dict.fromkeys(shortfalls):
        if shortfall.leak > start.model.center / 2:
            break  # A leak moves the transform's center towards 0, which it must not reach.
        model = in_minimal_coordinates(added.on_cayley(shortfall.on_cayley(start.model)), wider_shift)
        if model is not None:
            return replace(
                start,
                name="minimal certificate",
                model=model,
                error=start.weighting.largest_error(model),
                added=start.added + added + shortfall,
                shift=shift,
            )
    return None
