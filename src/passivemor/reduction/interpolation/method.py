"""Passive interpolation at spectral zeros, after Benner, Goyal and Van Dooren, on the sparse original.

`InterpolationMethod.interpolate` has the paper's steps. The rest of the class answers the loop of pipeline.py.

    σ        a spectral zero: a point where H(σ) + H(−σ)ᵀ is singular
    ξ, α     the shift, taken from D and added to the poles. The paper has one number for both (shift.py)
    Ξ        the margin: the largest ξ that leaves the shifted system passive
    S_ξ      the pencil whose eigenvalues are the zeros of the shifted system (pencil/shifted.py)
    U, V     two blocks of rows of a basis of its deflating subspace, each with a row for each state
    W, R     that basis's rows for the ports, and the small matrix whose eigenvalues are its zeros (pencil/subspace.py)
    M̂, D̂     the projected model and its feedthrough (projection.py)
    X̂        its certificate: the matrix of its stored energy
    W(X̂, M̂)  another W: the matrix that is semidefinite if X̂ proves M̂ passive (passivity/kyp.py)
    Δ        what inexactness of the subspace adds to that matrix (passivity/robustness.py)
    P        the Krylov basis, and the *reference* is the intermediate model on it
"""

import math
from dataclasses import replace
from typing import Any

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
    measured,
    needs_fallback,
    refuse_without_zeros,
)
from passivemor.reduction.interpolation.checked import as_candidate, check_on_original, with_interior_certificate
from passivemor.reduction.interpolation.given import on_given_subspace
from passivemor.reduction.interpolation.points import Condition, met_by, met_by_reference, solved_responses
from passivemor.reduction.interpolation.reference import FAR, ReferenceModel, has_feedthrough, original_as_reference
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
REFERENCE_SHARE = 0.2
"""The intermediate model's share of the tolerance. It is more than truncation gives it, as each point costs more."""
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
        self._target = REFERENCE_SHARE * (request.tolerance or budget.DEFAULT_TOLERANCE)

    def interpolate(self, space: KrylovSpace | None, tol: float | None, final: bool = True) -> Candidate:
        """The original's checked projection, within `tol` of the intermediate model of a `space`.

        Without a space, the original is small and stands for itself: P = I.
        """
        on_root = self.communicator.on_root
        request = self.request

        # 1. Krylov–Schur with its filter has run on S_ξ, at each expansion point of the loop (see `restart`), and has
        #    put what the filter kept in the basis P. The reference's pencil is S_ξ projected with diag(P, P, I).
        with self.clock.timing("compress"):
            reference = self._reference(space, tol)

        # 2. Selection (Section 5): the reference's zeros that pivoted Cholesky of X̂ = −UᵀEV takes first.
        with self.clock.timing("compress"):
            selected = on_root(lambda: ZeroSelection(reference, request, tol).best())
        if final and on_root(lambda: needs_fallback(selected, reference, request, tol)):
            return self._fall_back(reference, tol, HIDDEN_ZEROS)
        if selected is None:
            raise on_root(lambda: refuse_without_zeros(reference, request))

        with self.clock.timing("check"):
            # 3. Lift: U and V are multiplied by P. Their residuals in S_ξ may be large, but are orthogonal to P.
            lifted = self._lifted(selected.subspace, space)

            # 4. Check (Section 6), with the original's own operators: W(X̂, M̂) ⪰ ξ diag(X̂, I) + Δ, and Δ ≻ −ξI.
            checked = check_on_original(self.original, lifted, selected.shift, selected.model.D)
            if not checked.admitted:
                # The one remedy: the same spans, with a certificate that leaves each state room for its rounding.
                checked = with_interior_certificate(self.original, checked)
        if not checked.admitted:
            return self._fall_back(reference, tol, f"the subspace is {checked.check.reason}")

        # 5. Projection (Theorem 6): M̂ = {(UᵀEV)⁻¹UᵀAV, (UᵀEV)⁻¹UᵀB, CV, D̂}, from the products that were checked.
        model = checked.model
        account = on_root(lambda: measured(model, selected, reference, request))

        # 6. Interpolation (Theorem 5) at ±σ − α/2 holds for the reference. Only what the original confirms is listed.
        with self.clock.timing("check"):
            conditions = on_root(lambda: met_by_reference(model, selected, reference))
            if space is not None:
                conditions = self._met_by_original(model, conditions, space, final)
            candidate = as_candidate(self.original, checked, selected.subspace, conditions)
        return replace(candidate, error=account.error, zeros=selected.zeros, notices=account.notices)

    def _reference(self, space: KrylovSpace | None, tol: float | None) -> ReferenceModel:
        """The intermediate model or the small original, sampled. Only rank 0 gets it."""
        band = self.request.band
        if space is not None:
            return self.communicator.only_on_root(lambda: ReferenceModel(space.model, band, tol, is_original=False))
        return original_as_reference(self.original, band, tol)

    def _fall_back(self, reference: ReferenceModel, tol: float | None, cause: str) -> Candidate:
        """The one fallback: a truncation, with a notice."""
        with self.clock.timing("compress"):
            return self.communicator.on_root(lambda: fall_back(reference, self.request, tol, cause))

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
        candidate = self.interpolate(None, self.request.tolerance)
        whole: Any = self.original.whole()
        return FinalModel(candidate, self.communicator.on_root(lambda: whole.to_dense()))

    def _is_small(self) -> bool:
        """Whether the zeros are chosen among all those of the original."""
        original = self.original
        if original.order < self.communicator.size:  # Some rank would have no rows to solve for.
            return True
        if original.is_matrix_free or original.order > budget.MOST_DENSE_STATES:  # There is no dense pencil.
            return False
        if self.request.zeros is not None:  # The caller's zeros are the original's, which a projection would move.
            return True
        if original.order <= MOST_SELECTED_STATES_WITH_LOSS:
            return True
        if original.order > MOST_SELECTED_STATES:
            return False
        # Between those sizes it is worth the time if it gives exact interpolation, which needs a feedthrough; or if a
        # congruence might lose the passivity, as the form does not show it.
        return has_feedthrough(original.D) or not form_shows_passivity(original)

    def band(self) -> Band:
        if self.request.band is not None:
            return self.request.band
        if self.original.is_matrix_free:
            raise InputError("a matrix-free system needs a band: band=(fmin, fmax), in hertz")
        return Band(0.0, DEFAULT_REACH * self.original.typical_rate() / math.tau)

    def restart(self, space: KrylovSpace) -> FilteredRestart:
        """Krylov–Schur for the next stage, on the pencil with the caller's ξ, or with the margin as known so far."""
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
        left = budget.left_for_compression(tol, space.error) if tol else None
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
        # A model need be no finer than its intermediate one.
        tol = max(self.request.tolerance, error) if self.request.tolerance else None
        try:
            return self._of_space(space, tol, error, final=False)
        except (InfeasibleError, InputError):
            return None  # A later stage may have what is lacking.

    def _of_space(self, space: KrylovSpace, tol: float | None, error: float, final: bool) -> Candidate:
        """The model of an intermediate one whose own error is `error`."""
        if tol:
            tol = min(tol, LOOSEST_TOLERANCE)
        candidate = with_error(self.interpolate(space, tol, final), error)
        notices = space.notices(self.request.tolerance or candidate.error or 1.0)
        return replace(candidate, notices=(*candidate.notices, *notices))
