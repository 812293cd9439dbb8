"""Another model from the reference that a result has kept, with no sparse solve."""

from dataclasses import fields, replace
from typing import Any, TypeVar

from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.kyp import shows_passivity
from passivemor.reduction.clock import Clock
from passivemor.reduction.record import ReductionRecord, dropped_measure
from passivemor.reduction.request import Request
from passivemor.reduction.state_map import fit_state_map
from passivemor.reduction.truncation.method import truncated

Record = TypeVar("Record", bound=ReductionRecord)

LIMITING_SHARE = 0.5
"""With an order to meet, the user is told if the intermediate model accounts for so much of the error."""


def truncate_again(record: Record, tol: Any, order: Any) -> Record:
    """The record of the best truncation of `record.reference`, within `tol` or with at most `order` states."""
    if tol is None and order is None:
        raise InputError("give a tolerance or an order: truncate(tol=...) or truncate(order=...)")
    if record.reference is None or record.source is None:
        raise InputError(
            "this result has kept no intermediate model to truncate, as it is an early step or the projection on a "
            "given subspace; let the reduction finish"
        )
    if record.band is None:
        raise InputError("a truncation needs a band, and this result was made without one")
    source = record.source
    request = Request.from_arguments(record.band, tol, order, source.xi, "auto", None)
    too_rough = f"the intermediate model is not accurate enough, with an error estimate of {source.error:.1e}"
    if request.tolerance is not None and source.error >= request.tolerance:
        raise InfeasibleError(f"{too_rough}; call reduce with tol={request.tolerance:g}")

    clock = Clock()
    with clock.timing("compress"):
        candidate = truncated(record.reference, source.error, request)
    if not shows_passivity(candidate.model):
        raise InfeasibleError("rounding left no model whose form proves its passivity")
    error = candidate.error or 0.0
    is_limited = source.error >= LIMITING_SHARE * error > 0
    if request.tolerance is not None and error > request.tolerance:
        if is_limited:
            raise InfeasibleError(f"{too_rough}; call reduce with tol={request.tolerance:g}")
        raise out_of_reach(request.tolerance, candidate.model.order, error, candidate.notices)

    notices = [*source.input_notices, *source.solver_notices, *candidate.notices]
    if request.order is not None and is_limited:
        notices.append(f"{too_rough}, for the best model of this order; call reduce with order={request.order}")
    basis = None
    if record.basis is not None:
        basis = record.basis @ fit_state_map(record.model, candidate.model, record.band)
    made = {field.name: getattr(candidate, field.name) for field in fields(candidate)}
    made["notices"] = tuple(dict.fromkeys(notices))
    again = replace(
        record,
        **made,
        method="auto",
        tolerance=request.tolerance,
        basis=basis,
        seconds=clock.elapsed(),
        timings=dict(clock.timings),
    )
    return replace(again, dropped=dropped_measure(again))


def out_of_reach(tolerance: float, order: int, error: float, causes: tuple[str, ...]) -> InfeasibleError:
    """The refusal for a tolerance that the best model misses."""
    reached = f"the most accurate certified model has order {order} and an error estimate of {error:.1e}"
    return InfeasibleError("; ".join([f"the tolerance of {tolerance:g} is out of reach: {reached}", *causes]))
