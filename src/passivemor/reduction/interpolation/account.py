"""What the user is told of an interpolant, of its absence, and of the fallback that then takes its place."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from passivemor.errors import InfeasibleError
from passivemor.passivity.verdict import check_passivity
from passivemor.reduction.candidate import Candidate, with_a_state
from passivemor.reduction.interpolation.interpolants import Interpolant
from passivemor.reduction.interpolation.reference import ReferenceModel
from passivemor.reduction.interpolation.selection import ZeroSelection
from passivemor.reduction.loss import Loss
from passivemor.reduction.request import Request
from passivemor.reduction.truncation import compress
from passivemor.systems.descriptor import System
from passivemor.units import quantity

HIDDEN_ZEROS = (
    "no choice of spectral zeros came close enough, as a rule because the input has so little loss that rounding hides "
    "some"
)


class Account(NamedTuple):
    """A model's error against the reference, and what the user should know of it."""

    error: float
    notices: tuple[str, ...]


def needs_fallback(
    selected: Interpolant | None, reference: ReferenceModel, request: Request, tol: float | None
) -> bool:
    """Whether an input that needs loss has no interpolant within `tol`. Its zeros may be beyond double precision."""
    if not (reference.obstacle and request.band) or request.zeros is not None:
        return False
    if selected is None:
        return True
    return tol is not None and reference.worst_error(selected.model) > tol


def fall_back(reference: ReferenceModel, request: Request, tol: float | None, cause: str) -> Candidate:
    """The default method's truncation of the reference, with a notice that names the cause."""
    order = request.order
    if not (tol or order):
        order = np.size(request.zeros)
    truncated = compress(reference.resolvent, reference.band, tol=tol, order=order, xi=request.xi)
    truncated = with_a_state(truncated, reference.band)
    notice = (
        f"{cause}. The model is a truncation instead: it does not interpolate, and has no subspace. The default method "
        "makes such a model sooner, and may reach a finer tolerance"
    )
    return replace(truncated, notices=(notice, *truncated.notices))


def refuse_without_zeros(reference: ReferenceModel, request: Request) -> InfeasibleError:
    """The error for a request on which no X̂ is positive definite."""
    if request.order == 1 and ZeroSelection(reference, replace(request, order=2), None).best():
        return InfeasibleError("order 1 would split a conjugate pair of spectral zeros; ask for order 2")
    of_order = f" of order {request.order}" if request.order else ""
    return InfeasibleError(f"no positive definite X̂{of_order} was found, as {reference.cause_of_indefinite_X}")


def regularization_notice(loss: Loss, cause: str) -> str:
    """What loss was added, and why."""
    return (
        f"the input was regularized, as {cause}: {loss.feedthrough:.3g} was added to the diagonal of D, and "
        f"{loss.shunt:.3g} to that of the inverse response, and the poles moved left by {loss.leak:.3g} rad/s. "
        "The subspace and its check belong to the input with this loss; the error includes it"
    )


def lower_order_notice(selected: Interpolant, reference: ReferenceModel, order: int) -> str:
    """Why the model has fewer states than were asked for. If the cause is a lack of passivity, that is an error."""
    reached = selected.model.order
    shift = selected.shift
    if reference.is_original and reference.keeps_D and reached < reference.system.order - 1:
        shifted = shift.applied(shift.loss.on_model(reference.system))
        if check_passivity(shifted).passive is False:
            raise InfeasibleError(
                f"no positive definite X̂ of order {order} was found, as {reference.cause_of_indefinite_X}; "
                f"order {reached} has one"
            )
    all_used = reached == len(selected.zeros)
    cause = "there are no more zeros" if all_used else "X̂ is singular to rounding on any more zeros"
    return f"the model has order {reached}, not {order}: {cause}"


def measured(model: System, selected: Interpolant, reference: ReferenceModel, request: Request) -> Account:
    """The account of the very model that is returned: the original's projection on the selected subspace."""
    notices = []
    if reference.is_original and reference.verdict.passive is False:
        notices.append(f"the model is passive, but {reference.cause_of_indefinite_X}")
    if selected.shift.loss:
        cause = reference.obstacle or "it has too little loss to be shifted"
        notices.append(regularization_notice(selected.shift.loss, cause))
    if reference.obstacle and not reference.has_band:
        notices.append(f"without a band, the error is measured up to {quantity(reference.band.high, 'Hz')}")
    # One state fewer is no news: a conjugate pair did not fit.
    if request.order and request.zeros is None and model.order < request.order - 1:
        notices.append(lower_order_notice(selected, reference, request.order))
    return Account(reference.worst_error(model), (*notices, *reference.band_error.notices))
