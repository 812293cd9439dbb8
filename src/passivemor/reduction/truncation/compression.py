"""The dense stage of the default method: from an accurate small system to the smallest certified model.

1. `prepare` brings the system to energy coordinates, in which every orthogonal projection of it is passive (the
   paper's Theorem 7). A system whose form does not show its passivity gets a certificate, or a repair, first.
2. `lowest_orders` truncates it by a frequency-weighted Gramian, in two inner products: that of its own energy, and that
   of the minimal certificate X₋. With an order to meet, `most_accurate_models` does the same.
3. Each result is realized in SI units, certified by its form, and measured against the system. The best is returned.
"""

import math
from dataclasses import replace

from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.kyp import form_radius, shows_passivity
from passivemor.reduction.budget import DEFAULT_TOLERANCE
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.truncation.energy import in_energy_coordinates
from passivemor.reduction.truncation.fixed_order import FINEST_ERROR, most_accurate_models
from passivemor.reduction.truncation.lowest_order import lowest_orders
from passivemor.reduction.truncation.search import TruncationSearch
from passivemor.reduction.truncation.start import OWN_ENERGY, StartingModel, prepare
from passivemor.reduction.truncation.verification import error_of, measured, verified
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent
from passivemor.systems.shift import read_shift

MOST_QUICK_STATES = 130
"""Up to this order, a quick model is truncated. Measuring a larger one would cost half of a full compression."""
QUICK_SHARE = 0.7
"""The share of the tolerance that a quick model aims at. It gets no second try for a peak between the samples."""


def compress(
    intermediate: System | Resolvent,
    band: Band,
    *,
    tol: float | None = None,
    order: int | None = None,
    xi: float | str = "auto",
) -> Candidate:
    """The smallest certified model within `tol` of a small system, or its best model with at most `order` states.

    If no model meets `tol`, the most accurate one is returned, with its error. A `xi` in SI units asks for a passivity
    radius of at least ξ/2.
    """
    if tol is not None and order is not None:
        raise InputError("give a tolerance or an order, not both")
    shift = None if xi == "auto" else read_shift(xi)

    if order is None:
        tol = tol or DEFAULT_TOLERANCE
        start = prepare(intermediate, band, tol)
        candidates = lowest_orders(start, tol, shift)
    else:
        start = prepare(intermediate, band, None, order)
        candidates = most_accurate_models(start, order, shift)

    if not any(error_of(candidate) <= (tol or FINEST_ERROR) for candidate in candidates):
        candidates += uncompressed(start, order)
    if shift is not None:
        candidates = with_radius(candidates, shift, tol)
    return best_of(candidates, tol)


def uncompressed(start: StartingModel, order: int | None) -> list[Candidate]:
    """The system itself, if it is a certified model within the order. Rounding may spoil every smaller one."""
    if start.name != OWN_ENERGY or (order is not None and start.system.order > order):
        return []
    candidate = measured(start, Candidate(start.system, "uncompressed", notices=start.notices))
    return [] if candidate is None else [candidate]


def with_radius(candidates: list[Candidate], xi: float, tol: float | None) -> list[Candidate]:
    """Those that have the radius ξ/2 that the caller asked for. InfeasibleError if none within the tolerance has."""
    robust = [replace(candidate, xi=xi) for candidate in candidates if form_radius(candidate.model) >= xi / 2]
    if xi == 0 or any(error_of(candidate) <= (tol or math.inf) for candidate in robust):
        return robust
    within = f" within {tol:.3g}" if tol else ""
    raise InfeasibleError(
        f"no model with the passivity radius ξ/2 = {xi / 2:.6g} was found{within}: "
        "ξ is beyond the system's own margin, and the loss that would make up for it changes the response too much. "
        "Choose a smaller ξ, or leave it automatic"
    )


def best_of(candidates: list[Candidate], tol: float | None) -> Candidate:
    """The smallest of those within the tolerance, or else the most accurate."""
    if not candidates:
        raise InfeasibleError("rounding left no compressed model whose form proves its passivity")
    good_enough = max(tol or 0.0, min(map(error_of, candidates)))
    accurate = [candidate for candidate in candidates if error_of(candidate) <= good_enough]
    return min(accurate, key=lambda candidate: candidate.model.order)


def quick_candidate(intermediate: System, band: Band, tol: float) -> Candidate | None:
    """A certified model that costs little, with its error. None if the system's form is no certificate.

    It is a truncation without reweighting, or a large system as it is.
    """
    system = intermediate.to_dense()
    if system.order > MOST_QUICK_STATES:
        return Candidate(system, "uncompressed", error=0.0) if shows_passivity(system) else None
    if in_energy_coordinates(system, band.top) is None:
        return None
    start = prepare(system, band, tol)
    truncation = TruncationSearch(start.model, start.weighting, tol).first_within(QUICK_SHARE * tol)
    return verified(start, truncation, tol, spare=0.0, most=system.order)
