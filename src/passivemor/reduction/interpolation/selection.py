"""The selection: the shift, the zeros and the interpolant of a small model that suit a request.

The paper takes some of the model's own zeros. A circuit or a resonant system may do better with all the zeros of its
dominant part (dominant.py). For those, both are tried.
"""

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from passivemor.errors import InfeasibleError
from passivemor.passivity.products import DenseProducts
from passivemor.passivity.projection import project_on
from passivemor.passivity.robustness import check_projection
from passivemor.pencil.subspace import Subspace
from passivemor.reduction.interpolation.dominant import (
    congruence,
    dominant_directions,
    dominant_order,
    nearly_contained,
    turned_to_contain,
)
from passivemor.reduction.interpolation.eigenvectors import in_eigenvectors, right_eigenvectors
from passivemor.reduction.interpolation.interpolants import Interpolant, Interpolants
from passivemor.reduction.interpolation.listed import listed_zeros
from passivemor.reduction.interpolation.pivoting import squared_norms
from passivemor.reduction.interpolation.reference import ReferenceModel
from passivemor.reduction.interpolation.shift import Shift, affordable_loss, circuit_shift, papers_shift, require_room
from passivemor.reduction.krylov.points import resonances
from passivemor.reduction.loss import Loss
from passivemor.reduction.request import Request
from passivemor.systems.descriptor import System

logger = logging.getLogger(__name__)

MOST_SELECTED_STATES = 800
"""Up to this order, all zeros of a model take seconds. Beyond it, they are computed only if nothing else serves."""
FARTHEST = 1e9
"""At this multiple of the band's top, the search for zeros ends."""
FEW_RESONANCES = 2
"""With more resonances in the band, a selection needs nearly all zeros."""
STATES_PER_RESONANCE = 4
"""If a model has this many states for each further resonance, the resonances are not what its order is spent on."""
NARROW = 0.1
"""This method is chosen for its radius. A radius below this share of the other choice's needs a good reason."""
ORDER_FOR_RADIUS = 2
"""Such a reason is an order that is lower by this factor."""
ERROR_FOR_RADIUS = 10
"""With an order to meet, it is an error that is lower by this factor."""
GROSS_ERROR = 0.01
"""So is any error that is lower by this much."""
ORDER_FOR_EXACTNESS = 1.1
"""Exact interpolation at the zeros in the band is worth this factor in the order."""
ERROR_FOR_EXACTNESS = 5
"""With an order to meet, it is worth this factor in the error."""
HOPELESS = 30
"""If the highest order worth having misses the tolerance by this factor, no lower order is tried."""


class ZeroSelection:
    """One request on a reference model, against which the error may be `tol`."""

    def __init__(self, reference: ReferenceModel, request: Request, tol: float | None) -> None:
        self.reference = reference
        self.request = request
        self.tol = tol
        self._xi = None if isinstance(request.xi, str) else request.xi
        self._resonances = resonances(reference.resolvent.poles, 0, reference.band.top)

    def best(self) -> Interpolant | None:
        """The interpolant for the request; failing that, the most accurate one. None if no X̂ is positive definite."""
        if not self.reference.system.order:
            return None
        if self.request.zeros is not None:
            return self._at_listed_zeros()
        highest = self.request.order or self.reference.system.order
        dominant = self._at_dominant_zeros() if self._may_need_dominant_part() else None
        if dominant is not None and self._meets(dominant):
            if not self._selection_may_rival(dominant):
                return dominant
            highest = self.request.order or ORDER_FOR_RADIUS * dominant.model.order
        return self._preferred(self.at_own_zeros(highest), dominant)

    def at_own_zeros(self, highest: int) -> Interpolant | None:
        """The paper's selection among the reference's own zeros, of an order up to `highest`."""
        system = self.reference.system
        interpolants = self._interpolants(system, self._shift(system, all_zeros=False), highest)
        if interpolants is None:
            return None
        if not self.tol:
            return interpolants.up_to(highest)
        if highest < system.order:
            largest = interpolants.up_to(highest)
            if largest is not None and largest.error > HOPELESS * self.tol:
                return largest
        return interpolants.within(self.tol)

    def _at_dominant_zeros(self) -> Interpolant | None:
        """The interpolant at all zeros of the dominant part."""
        Q = self._dominant_basis
        shift = self._shift(congruence(self.reference.system, Q, Q), all_zeros=True)
        approximate = self._at_all_zeros(Q, Q, shift)
        # With added loss, the original would not be interpolated at any zero.
        if approximate is None or shift.loss or self.reference.system.order > MOST_SELECTED_STATES:
            return approximate
        return self._at_true_zeros(approximate) or approximate

    def _at_true_zeros(self, approximate: Interpolant) -> Interpolant | None:
        """The same with the reference's own zeros in place of their approximations, if that is accurate enough."""
        reference = self.reference
        true = self._eigenvectors(reference.system, approximate.shift)
        columns = nearly_contained(reference, self._dominant_basis, true)
        if not 0 < len(columns) <= self._dominant_basis.shape[1]:
            return None
        allowed = self.tol or ERROR_FOR_EXACTNESS * reference.worst_error(approximate.model)
        least = self._dominant_basis.shape[1]
        most = math.ceil(ORDER_FOR_EXACTNESS * least) if self.tol else least
        for order in range(least, most + 1):
            Q = self._dominant_directions[:, :order]
            left = turned_to_contain(reference, Q, true.U[:, columns])
            right = turned_to_contain(reference, Q, true.V[:, columns])
            exact = self._at_all_zeros(left, right, approximate.shift)
            if exact is not None and reference.worst_error(exact.model) <= allowed:
                return exact
        return None

    def _at_all_zeros(self, left: np.ndarray, right: np.ndarray, shift: Shift) -> Interpolant | None:
        """The interpolant at all zeros of the reference's projection, with its subspace in the reference's states."""
        part = congruence(self.reference.system, left, right)
        interpolants = self._interpolants(part, shift, part.order)
        found = interpolants.up_to(part.order) if interpolants else None
        if found is None:
            return None
        subspace = replace(found.subspace, U=left @ found.subspace.U, V=right @ found.subspace.V)
        return replace(found, subspace=subspace)

    def _at_listed_zeros(self) -> Interpolant | None:
        """The interpolant at the zeros that the user lists, or at `order` of them. They belong to ξ = 0 by default."""
        system = self.reference.system
        xi = self._xi or 0.0
        if self.reference.keeps_D:
            require_room(system.D, xi)
        if self.reference.obstacle:
            raise InfeasibleError(f"the listed zeros give no strictly passive model, as {self.reference.obstacle}")
        highest = self.request.order or system.order
        interpolants = self._interpolants(system, Shift(xi, rate=xi), highest)
        if interpolants is None:
            return None
        if highest >= len(interpolants.zeros):
            return interpolants.at_all_zeros()
        return interpolants.up_to(highest)

    def _interpolants(self, system: System, shift: Shift, highest: int) -> Interpolants | None:
        """The zeros of a system with the shift's loss, ranked. None if the right half plane has none."""
        system = shift.loss.on_model(system)
        eigenvectors = self._eigenvectors(system, shift)
        count = len(eigenvectors.R)
        logger.info("%d spectral zeros of %d states at ξ = %.3g, α = %.3g", count, system.order, shift.xi, shift.rate)
        if not count:
            return None
        if self.request.zeros is not None:
            eigenvectors = in_eigenvectors(listed_zeros(eigenvectors, self.request.zeros))
        squares = squared_norms(DenseProducts(system), system.E.diagonal(), eigenvectors.U, eigenvectors.V)
        return Interpolants(system, eigenvectors, squares, shift, self.reference, self.reference.band.top, highest)

    def _eigenvectors(self, system: System, shift: Shift) -> Subspace:
        return right_eigenvectors(shift.applied(system), self.reference.middle, FARTHEST * self.reference.band.top)

    def _shift(self, model: System, all_zeros: bool) -> Shift:
        shift = papers_shift(self.reference, model, self._xi)
        return shift or circuit_shift(self.reference, model, self._xi, self._loss, all_zeros)

    @cached_property
    def _dominant_directions(self) -> np.ndarray:
        return dominant_directions(self.reference)

    @cached_property
    def _dominant_basis(self) -> np.ndarray:
        order = self.request.order or dominant_order(self.reference, self._dominant_directions, self.tol or 0.0)
        return self._dominant_directions[:, :order]

    @cached_property
    def _loss(self) -> Loss:
        """With an order to meet, the loss is sized for the error that the dominant part reaches."""
        if self.tol:
            return affordable_loss(self.reference, self.tol)
        Q = self._dominant_basis
        return affordable_loss(self.reference, self.reference.worst_error(congruence(self.reference.system, Q, Q)))

    def _may_need_dominant_part(self) -> bool:
        """An original that can be interpolated exactly is left to the paper's selection. So is a smooth system."""
        reference = self.reference
        if reference.obstacle:
            return True
        if reference.is_original:
            return False
        return not reference.keeps_D or self._resonances > FEW_RESONANCES

    def _selection_may_rival(self, dominant: Interpolant) -> bool:
        mostly_smooth = self._resonances <= FEW_RESONANCES + dominant.model.order / STATES_PER_RESONANCE
        return mostly_smooth and self.reference.system.order <= MOST_SELECTED_STATES

    def _meets(self, interpolant: Interpolant) -> bool:
        return interpolant.error <= (self.tol or math.inf)

    def _fails_beyond_remedy(self, own: Interpolant) -> bool:
        """Whether the check fails with a fitted D̂. That depends on W, so the remedy would change the response."""
        system = DenseProducts(own.shift.loss.on_model(self.reference.system))
        if np.array_equal(own.model.D, system.D):
            return False
        return not check_projection(project_on(system, own.subspace, own.model.D), own.shift.xi)

    def _preferred(self, own: Interpolant | None, dominant: Interpolant | None) -> Interpolant | None:
        """The one within the tolerance, and then the smaller; with an order to meet, the more accurate."""
        if own is None or dominant is None:
            return own or dominant
        if self._meets(dominant) and self._fails_beyond_remedy(own):
            return dominant
        widest = max(own.shift.xi, dominant.shift.xi)

        def handicapped_order(interpolant: Interpolant) -> float:
            narrow = interpolant.shift.xi < NARROW * widest
            return ORDER_FOR_RADIUS * interpolant.model.order if narrow else interpolant.model.order

        def handicapped_error(interpolant: Interpolant) -> float:
            narrow = interpolant.shift.xi < NARROW * widest
            error = interpolant.error
            return min(ERROR_FOR_RADIUS * error, error + GROSS_ERROR) if narrow else error

        if not self.tol:
            return min(own, dominant, key=handicapped_error)
        if self._meets(own) and self._meets(dominant):
            return min(own, dominant, key=handicapped_order)
        return min(own, dominant, key=lambda interpolant: interpolant.error)
