"""Passive fits of a slightly active response: the poles of a balanced truncation, with new residues.

What is fitted is F = H(I + gH)⁻¹. With g = 0 that is the response itself, whose poles the unloaded error needs exactly.
With g = 1/load it is the response under that load, whose poles a slight activity leaves stable. To first order,
ΔH = (I + gH) ΔF (I + gH), so either fit can be weighted for every view of the measure.
"""

from collections.abc import Iterator

import numpy as np

from passivemor.passivity.enforcement import enforced, stabilized, widened
from passivemor.passivity.residue_fit import FitTarget
from passivemor.reduction.loss import Loss
from passivemor.reduction.order_search import least_order
from passivemor.reduction.truncation.search import SMALL_ORDER
from passivemor.reduction.truncation.weighting import ViewFactors, Weighting, lawson_step
from passivemor.systems.cayley import Cayley
from passivemor.systems.measure import inverses

POLE_SHARES = (0.1, 0.01, 1e-4)
"""The shares of the tolerance to which the model is truncated for its poles, in turn."""
ORDER_SLACK = 0.08
"""A truncation for its poles may be this share larger than it must."""
SPARE_POLES_ABOVE = (3, 30, 1e3)
SPARE_POLE_BELOW = 0.1
"""Multiples of the band's top, and of its bottom, at which a fit may get further real poles."""
REWEIGHTINGS = 4
"""The fits with those poles, each weighted by the error of the one before."""


def passive_refits(balanced: Cayley, weighting: Weighting, tol: float, loss: Loss) -> Iterator[Cayley]:
    """Passive fits with ever more poles, which stop where no fit within `tol` is to be expected."""
    measure = weighting.measure
    feedbacks = [0.0] if measure.plain else []
    feedbacks += [1 / load for load in measure.loads[:1]]
    targets = [fit_target(weighting, feedback) for feedback in feedbacks]
    for order in pole_orders(balanced, weighting, tol):
        for target in targets:
            poles = stabilized(balanced.leading(order).fed_back(target.feedback), loss.leak).damped(lag=loss.lag)
            yield from reweighted_fits(poles, target, weighting, tol, loss.feedthrough)


def pole_orders(balanced: Cayley, weighting: Weighting, tol: float) -> Iterator[int]:
    """The orders of the truncations whose poles are tried, ascending."""

    def least_within(share: float, least: int) -> int:
        def meets(order: int) -> bool:
            return weighting.largest_error(balanced.leading(order)) <= share * tol

        order = least_order(meets, balanced.order, slack=ORDER_SLACK, least=least)
        return balanced.order if order is None else order

    order = -1
    for share in POLE_SHARES:
        order = least_within(share, least=order + 1)
        yield order
        # A finer truncation of a large fit costs seconds, and only adds poles for the noise in its data.
        if order >= min(balanced.order, SMALL_ORDER):
            return


def fit_target(weighting: Weighting, feedback: float) -> FitTarget:
    """F on the samples, and the factors with which a change of F moves each view's relative error."""
    H = weighting.samples.response
    to_unloaded = np.eye(H.shape[1]) + feedback * H
    views = [ViewFactors(view.left @ to_unloaded, to_unloaded @ view.right) for view in weighting.view_factors()]
    left = [gains[:, None, None] * view.left for gains, view in zip(weighting.gains, views, strict=True)]
    return FitTarget(weighting.omega, H @ inverses(to_unloaded), feedback, left, [view.right for view in views])


def reweighted_fits(
    poles: Cayley, target: FitTarget, weighting: Weighting, tol: float, margin: float
) -> Iterator[Cayley]:
    """The fit with these poles, and then fits with spare poles too, which are free to mend what is outside the band."""
    weights = np.ones_like(weighting.gains)
    fit = enforced(poles, target, weights, tol, margin)
    if fit is not None:
        yield fit
        weights = lawson_step(weights, weighting.errors(fit))

    bottom, top = weighting.omega[[0, -1]]
    poles = widened(poles, [*(top * factor for factor in SPARE_POLES_ABOVE), bottom * SPARE_POLE_BELOW])
    for _ in range(REWEIGHTINGS):
        fit = enforced(poles, target, weights, tol, margin)
        if fit is None:
            return
        yield fit
        weights = lawson_step(weights, weighting.errors(fit))
