"""The shift of the pencil, and the loss that gives it room.

The paper's ξ is both a rate, added to the poles, and an impedance, taken from D. With time in another unit, the same
theorem gives a rate α of its own:

    H(s − α/2) − ξI/2 passive    ⇒    W(X̂, M̂) ⪰ diag(α X̂, ξ I).

At 10 GHz, rounding in a rate far exceeds an impedance ξ, and only an α ≫ ξ covers it. The radius is ξ/2 either way.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from passivemor.errors import InfeasibleError
from passivemor.passivity.margin import exact_margin
from passivemor.passivity.sampled_margin import XI_ACCURACY
from passivemor.reduction.interpolation.reference import ReferenceModel
from passivemor.reduction.loss import FINEST_LOSS, LARGEST_LOSS, Loss, Sensitivity
from passivemor.systems.balancing import typical_rate
from passivemor.systems.descriptor import System

MARGIN_SHARE = 0.9
"""The share of Ξ that the automatic ξ takes. Nearer to Ξ, zeros approach the axis and X̂ becomes singular."""
LEAST_SPARE = 1 + 1e-8
"""α is at least this multiple of ξ, so that rounding does not take the radius below ξ/2."""
AUTOMATIC_SPARE = 1.05
"""A circuit's rounding is coarser. Its automatic ξ leaves a tenth of the margin, and α takes half of that."""
SLIGHT_SHIFT = 1e-3
"""For a system with no margin at all: the share of its own scale by which the automatic ξ shifts it."""
LOSS_SHARES = Loss(feedthrough=0.15, leak=0.1, shunt=0.05)
"""The share of the tolerance that each part of the loss may cause. The first two set the radius."""


@dataclass(frozen=True)
class Shift:
    """How the pencil is shifted for the radius ξ/2, and the loss that the system gets first."""

    xi: float
    """For the ports."""
    rate: float
    """α ≥ ξ, for the states."""
    loss: Loss = Loss()

    def applied(self, model: System) -> System:
        """{E, A + αE/2, B, C, D − ξI/2}, of a model that already has the loss."""
        A = model.A + self.rate / 2 * model.E
        D = model.D - self.xi / 2 * np.eye(len(model.D))
        return model.with_matrices(A, model.B, model.C, D, model.E)


def least_feedthrough(D: np.ndarray) -> float:
    """λmin(D + Dᵀ)."""
    return float(np.linalg.eigvalsh(D + D.T)[0])


def require_room(D: np.ndarray, xi: float) -> None:
    """Refuse a shift that leaves no positive definite D + Dᵀ − ξI."""
    if xi >= least_feedthrough(D):
        raise InfeasibleError(
            f"ξ = {xi:.6g} must be below λmin(D + Dᵀ) = {least_feedthrough(D):.6g}: "
            "no model that keeps D has a passivity radius above half of that"
        )


def affordable_loss(reference: ReferenceModel, tol: float) -> Loss:
    """The loss that takes its shares of the error `tol`."""
    tol = min(max(tol, FINEST_LOSS), LARGEST_LOSS)
    # The shunt only serves to bound a response, and one that ends at D is bounded.
    shares = replace(LOSS_SHARES, shunt=0.0) if reference.keeps_D else LOSS_SHARES
    return Sensitivity(reference.band_error).loss(tol, shares)


def papers_shift(reference: ReferenceModel, model: System, xi: float | None) -> Shift | None:
    """α = ξ and no loss, if the system has D + Dᵀ ≻ 0, and a margin or a given ξ. None asks for the automatic ξ."""
    if not reference.keeps_D:
        return None
    require_room(model.D, xi or 0.0)
    if xi is None:
        xi = automatic_xi(reference, model)
        if not xi:
            return None
    return Shift(xi, rate=LEAST_SPARE * xi)


def automatic_xi(reference: ReferenceModel, model: System) -> float:
    """Most of Ξ. A system that is not passive has none, and gets a ξ that moves its zeros only a little."""
    if not reference.is_original:
        return MARGIN_SHARE * reference.margin_of(model).margin(limit=least_feedthrough(model.D))
    if reference.verdict.passive:
        return MARGIN_SHARE * exact_margin(model)
    return SLIGHT_SHIFT * min(least_feedthrough(model.D), typical_rate(model))


def circuit_shift(reference: ReferenceModel, model: System, xi: float | None, loss: Loss, all_zeros: bool) -> Shift:
    """The shift outside the paper's setting: α as large as is safe, and the `loss` if the model needs it.

    If `all_zeros` will be taken, the farthest among them, then ξ must hold up to infinite frequency. Otherwise it
    need only hold as far as the zeros that matter, and a feedthrough by way of algebraic states counts.
    """
    to_infinity = all_zeros or reference.keeps_D
    margin = reference.margin_of(model)
    has_more_itself = margin.largest_xi_at(0.0) > loss.feedthrough and margin.decay > loss.leak
    if has_more_itself and not (reference.obstacle or to_infinity):
        loss = Loss()

    if xi and (to_infinity or margin.margin() < XI_ACCURACY * xi):
        # The caller's ξ is beyond the margin, so the loss must make up for it, whatever error that causes.
        needed = xi / 2 / MARGIN_SHARE
        loss = replace(loss, feedthrough=max(loss.feedthrough, needed))
        if margin.decay < needed:
            loss = replace(loss, leak=max(loss.leak, needed))

    if loss:
        margin = reference.margin_of(loss.on_model(model))
    spare = LEAST_SPARE
    if xi is None:
        spare = AUTOMATIC_SPARE
        limit = least_feedthrough(model.D) + 2 * loss.feedthrough if to_infinity else math.inf
        from_loss_alone = 2 * min(loss.feedthrough, loss.leak)
        xi = MARGIN_SHARE * max(margin.margin(limit), from_loss_alone)
    rate = max(margin.safe_rate(xi), loss.leak, spare * xi)
    return Shift(xi, rate, loss)
