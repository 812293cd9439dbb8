"""Passive interpolation at spectral zeros, after Benner, Goyal and Van Dooren, on the sparse original.

`InterpolationMethod.interpolate` has the paper's steps. The rest of the class answers the loop of pipeline.py.
"""

import math
from dataclasses import replace

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.recognition import form_shows_passivity
from passivemor.passivity.sampled_margin import SampledMargin
from passivemor.passivity.screening import Screening
from passivemor.pencil.subspace import Subspace
from passivemor.reduction import budget
from passivemor.reduction.candidate import Candidate, with_error
from passivemor.reduction.clock import Clock
from passivemor.reduction.interpolation.account import (
    HIDDEN_ZEROS,
    fall_back,
    is_beyond_rounding,
    measured,
    refuse_without_zeros,
)
from passivemor.reduction.interpolation.checked import as_candidate, check_and_project, with_interior_certificate
from passivemor.reduction.interpolation.given import on_given_subspace
from passivemor.reduction.interpolation.points import Condition, met_by, met_by_reference, solved_responses
from passivemor.reduction.interpolation.reference import FAR, ReferenceModel, has_feedthrough
from passivemor.reduction.interpolation.restart import FilteredRestart
from passivemor.reduction.interpolation.selection import MOST_SELECTED_STATES, ZeroSelection
from passivemor.reduction.interpolation.shift import MARGIN_SHARE
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.reduction.method import FinalModel
from passivemor.reduction.request import Request
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System

MOST_SELECTED_STATES_WITH_LOSS = 200
"""An original that needs some loss is not interpolated exactly in any case, so it gains less from being taken whole."""
INTERMEDIATE_SHARE = 0.2
"""The intermediate model's share of the tolerance. It is four times the default method's, as each point costs more."""
LOOSEST_TOLERANCE = 0.5
"""Beyond this, an error says nothing of a model."""
DEFAULT_REACH = 10
"""Without a band, the intermediate model is accurate up to this multiple of the system's typical rate."""


class InterpolationMethod:
    """Interpolation at spectral zeros, as the loop's `Method`. Every method is collective."""

    def __init__(self, original: SharedSystem, request: Request, clock: Clock) -> None:
        self.original = original
        self.request = request
        self.communicator = original.communicator
        self.clock = clock
        self._target = INTERMEDIATE_SHARE * (request.tolerance or budget.DEFAULT_TOLERANCE)

    def interpolate(self, small: System | None, tol: float | None, space: KrylovSpace | None, final: bool) -> Candidate:
        """The original's checked projection, within `tol` of the model `small`, which only rank 0 has.

        That model is the intermediate one of a `space`, or else the original itself, and then P = I.
        """
        on_root = self.communicator.on_root
        request = self.request

        # 1. Krylov–Schur with its filter (restart.py) has run on S_ξ at each expansion point, and what it kept is in
        #    the basis P. The pencil projected with diag(P, P, I) is that of `small`. Its zeros stand for all others.
        with self.clock.timing("compress"):
            reference = self._reference(small, tol, is_original=space is None)

            # 2. Selection (Section 5): the zeros that pivoted Cholesky of X̂ = −UᵀEV takes first.
            selected = on_root(lambda: ZeroSelection(reference, request, tol).best())
        if final and on_root(lambda: is_beyond_rounding(selected, reference, request, tol)):
            return on_root(lambda: fall_back(reference, request, tol, HIDDEN_ZEROS))
        if selected is None:
            raise on_root(lambda: refuse_without_zeros(reference, request))

        with self.clock.timing("check"):
            # 3. Lift by P. The residuals in the original's pencil may be large, but they are orthogonal to P.
            lifted = self._lifted(selected.subspace, space)

            # 4. Check (Section 6), with the original's own operators: W(X̂, M̂) ⪰ ξ diag(X̂, I) + Δ, and Δ ≻ −ξI.
            # 5. Projection (Theorem 6): M̂ = {(UᵀEV)⁻¹UᵀAV, (UᵀEV)⁻¹UᵀB, CV, D̂}.
            checked = check_and_project(self.original, lifted, selected.shift, selected.model.D)

            # The remedy: the same spans, with a certificate that leaves each state room for its own rounding.
            if not checked.admitted:
                checked = with_interior_certificate(self.original, checked)

        # The fallback: a truncation, with a notice.
        if not checked.admitted:
            return on_root(lambda: fall_back(reference, request, tol, f"the subspace is {checked.check.reason}"))

        # 6. Interpolation (Theorem 5) at ±σ − α/2 holds for `small`. Only what the original confirms is reported.
        with self.clock.timing("check"):
            conditions = on_root(lambda: met_by_reference(checked.model, selected, reference))
            if space is not None:
                conditions = self._met_by_original(checked.model, conditions, space, final)
            candidate = as_candidate(self.original, checked, selected.subspace, conditions)
        account = on_root(lambda: measured(checked.model, selected, reference, request))
        return replace(candidate, error=account.error, zeros=selected.zeros, notices=account.notices)

    def _reference(self, small: System | None, tol: float | None, is_original: bool) -> ReferenceModel:
        """The sampled model on rank 0. The other ranks get None, and never look at it."""

        def sample() -> ReferenceModel | None:
            return small and ReferenceModel(small, self.request.band, tol, is_original)

        return self.communicator.alone(sample)  # type: ignore[return-value]

    def _lifted(self, subspace: Subspace, space: KrylovSpace | None) -> Subspace:
        """This rank's rows of a small model's subspace, in the original's states."""

        def lift(small_basis: np.ndarray) -> np.ndarray:
            return space.lift_to_caller(small_basis) if space else self.original.scatter(small_basis)

        return replace(subspace, U=lift(subspace.U), V=lift(subspace.V))

    def _met_by_original(
        self, model: System, conditions: list[Condition], space: KrylovSpace, final: bool
    ) -> list[Condition]:
        """The conditions that solves of the original confirm. An early step of a large one is not worth them."""
        if space.is_large and not final:
            return []
        responses = solved_responses(space.operators, conditions)
        return self.communicator.on_root(lambda: met_by(model, conditions, responses))

    def without_sparse_stage(self) -> FinalModel | None:
        if self.communicator.broadcast(isinstance(self.request.zeros, Subspace)):
            return on_given_subspace(self.original, self.request)
        if not self._is_small():
            return None
        whole = self.original.whole()
        small = whole and whole.to_dense()
        candidate = self.interpolate(small, self.request.tolerance, None, final=True)
        return FinalModel(candidate, self.communicator.broadcast(small))

    def _is_small(self) -> bool:
        """Whether the zeros are chosen among all those of the original."""
        original = self.original
        if original.order < self.communicator.size:
            return True
        if original.is_matrix_free or original.order > budget.MOST_DENSE_STATES:
            return False
        if self.request.zeros is not None or original.order <= MOST_SELECTED_STATES_WITH_LOSS:
            return True
        # A congruence keeps passivity only if the form shows it.
        return original.order <= MOST_SELECTED_STATES and (
            has_feedthrough(original.D) or not form_shows_passivity(original)
        )

    def band(self) -> Band:
        if self.request.band is not None:
            return self.request.band
        if self.original.is_matrix_free:
            raise InputError("a matrix-free system needs a band: band=(fmin, fmax), in hertz")
        return Band(0.0, DEFAULT_REACH * self.original.typical_rate() / math.tau)

    def restart(self, space: KrylovSpace) -> FilteredRestart:
        far = None
        if not space.history and not has_feedthrough(self.original.D):
            far = FAR * space.band.top
        if not isinstance(self.request.xi, str):
            return FilteredRestart(self.request.xi, far)
        if not space.history:
            return FilteredRestart(0.0, far)

        def margin_so_far() -> float:
            return SampledMargin(space.resolvent, space.estimate.frequencies, space.band.top).margin()

        return FilteredRestart(MARGIN_SHARE * self.communicator.on_root(margin_so_far), far)

    def target(self, space: KrylovSpace) -> float:
        return self._target

    def screen(self, space: KrylovSpace) -> None:
        # With an order to meet, the input need not be passive (the paper's Remark 3).
        if self.request.tolerance:
            Screening(self.original, space.operators).refuse_if_active(space.band, self.request.tolerance)

    def is_due(self, space: KrylovSpace) -> bool:
        return space.error <= self._target or bool(space.obstacle)

    def final_model(self, space: KrylovSpace) -> FinalModel | None:
        tol = self.request.tolerance
        left = tol and budget.left_for_compression(tol, space.error)
        candidate = self._of_space(space, left, space.error, final=True)
        if not tol and not space.obstacle:
            # With an order to meet, the intermediate model follows the result's error down.
            self._target = budget.target_for_order(candidate.error or 0.0)
            if space.error > 2 * self._target:
                return None
        return FinalModel(candidate, self.communicator.on_root(lambda: space.model), space.error)

    def early_model(self, space: KrylovSpace, error: float) -> Candidate | None:
        if error >= 1 or self.is_due(space):
            return None
        tol = self.request.tolerance
        try:
            return self._of_space(space, tol and max(tol, error), error, final=False)
        except (InfeasibleError, InputError):
            return None  # A later stage may have what is lacking.

    def _of_space(self, space: KrylovSpace, tol: float | None, error: float, final: bool) -> Candidate:
        """The model of an intermediate one whose own error is `error`."""
        small = space.model if self.communicator.rank == 0 else None
        candidate = self.interpolate(small, tol and min(tol, LOOSEST_TOLERANCE), space, final)
        candidate = with_error(candidate, error)
        notices = space.notices(self.request.tolerance or candidate.error or 1.0)
        return replace(candidate, notices=(*candidate.notices, *notices))
