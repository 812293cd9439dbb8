"""The original's projection on a subspace, with its robustness check."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.errors import InfeasibleError
from passivemor.passivity.kyp import form_radius, shows_passivity
from passivemor.passivity.products import SharedProducts
from passivemor.passivity.projection import PetrovProjection, normalized, project_on
from passivemor.passivity.residuals import residuals
from passivemor.passivity.robustness import SubspaceCheck, check_projection, with_residuals
from passivemor.pencil.subspace import Subspace
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.interpolation.lossy import with_loss
from passivemor.reduction.interpolation.points import Condition, zeros_and_directions
from passivemor.reduction.interpolation.remedy import interior_certificate
from passivemor.reduction.interpolation.shift import Shift
from passivemor.systems.descriptor import System

logger = logging.getLogger(__name__)

RADIUS_SLACK = 1e-9
"""An exact subspace gives exactly the radius ξ/2, so rounding may take this share of it."""
RADIUS_SLACK_AFTER_REMEDY = 1e-6
"""The remedy gives room to the states only. Where ξ is 10⁻¹² of α, the ports' own rounding takes this share."""
NO_MARGIN = 1e-6
"""A caller's ξ this small beside D asks for no margin. The check cannot pass then, and the model's matrices decide."""
MOST_KEPT_RESIDUAL_STATES = 1200
"""Δ_U and Δ_V would double the memory of a larger system's result. `check_subspace` gives them again."""


@dataclass(frozen=True)
class CheckedProjection:
    """All ranks have the same, but for the rows of U and V."""

    subspace: Subspace
    """This rank's rows, with X̂ = I."""
    shift: Shift
    projection: PetrovProjection
    check: SubspaceCheck
    model: System
    admitted: bool
    """Whether the check passed, and the model's own matrices show the whole radius ξ/2."""


def check_on_original(
    original: SharedSystem, subspace: Subspace, shift: Shift, D: np.ndarray, slack: float = RADIUS_SLACK
) -> CheckedProjection:
    """Check a subspace with the original's own operators, for the model with the feedthrough D. Collective.

    The model's radius may be short of ξ/2 by the share `slack`.
    """
    system = with_loss(SharedProducts(original), shift.loss)
    bases = normalized(system, subspace)
    if bases is None:
        count = len(subspace.R)
        raise InfeasibleError(f"rounding leaves X̂ = −UᵀEV indefinite on these {count} zeros; ask for fewer")
    projection = project_on(system, bases, D)

    def judge() -> tuple[SubspaceCheck, System, bool]:
        check = check_projection(projection, shift.xi)
        logger.info("the check on the original: %s", check.reason)
        model = original.frame.with_matrices(*projection.model)
        needs_check = bool(shift.loss) or shift.xi > NO_MARGIN * abs(D).max()
        has_radius = shows_passivity(model) and form_radius(model) >= shift.xi / 2 * (1 - slack)
        return check, model, has_radius and (check.certified or not needs_check)

    check, model, admitted = original.communicator.on_root(judge)
    return CheckedProjection(bases, shift, projection, check, model, admitted)


def with_interior_certificate(original: SharedSystem, failed: CheckedProjection) -> CheckedProjection:
    """The remedy (remedy.py), checked like any other subspace. If it breaks down, the failure stays. Collective."""
    logger.info("trying an interior certificate")
    certificate = original.communicator.on_root(lambda: interior_certificate(failed.projection, failed.shift))
    if certificate is None:
        return failed
    subspace = certificate.applied(failed.subspace)
    try:
        return check_on_original(original, subspace, failed.shift, failed.model.D, RADIUS_SLACK_AFTER_REMEDY)
    except InfeasibleError:
        return failed


def as_candidate(
    original: SharedSystem, checked: CheckedProjection, chosen: Subspace, conditions: list[Condition]
) -> Candidate:
    """The account of an admitted projection at the zeros of `chosen`, which meets the `conditions`. Collective."""
    subspace = checked.subspace
    loss = checked.shift.loss
    system = with_loss(SharedProducts(original), loss)
    check = with_residuals(checked.check, residuals(system, subspace.U, subspace.V, subspace.W, checked.shift.xi))
    if original.order > MOST_KEPT_RESIDUAL_STATES or original.communicator.size > 1:
        check = replace(check, delta_U=None, delta_V=None)

    directions = np.array([condition.direction for condition in conditions], dtype=complex)
    return Candidate(
        checked.model,
        "interpolation at spectral zeros",
        xi=checked.shift.xi,
        check=check,
        subspace=replace(subspace, U=original.for_caller(subspace.U), V=original.for_caller(subspace.V)),
        added_feedthrough=loss.feedthrough,
        added_leak=loss.leak,
        added_shunt=loss.shunt,
        chosen_zeros=zeros_and_directions(chosen)[0],
        interpolation_points=np.array([condition.point for condition in conditions], dtype=complex),
        interpolation_directions=directions.reshape(len(conditions), len(original.D)).T,
        interpolation_sides=tuple(condition.side for condition in conditions),
    )
