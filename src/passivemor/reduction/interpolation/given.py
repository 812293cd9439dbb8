"""Interpolation on a subspace from `spectral_zeros`. A large system is neither gathered nor made dense."""

import math
from dataclasses import replace

import numpy as np

from passivemor.eigensolver.result import SpectralZeros
from passivemor.engines.engine import Engine
from passivemor.engines.shared_system import SharedSystem
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.products import SharedProducts
from passivemor.passivity.projection import projected_matrices
from passivemor.passivity.residuals import residuals
from passivemor.pencil.subspace import Subspace
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.comparison import compare
from passivemor.reduction.interpolation.account import fall_back
from passivemor.reduction.interpolation.checked import as_candidate, check_on_original, with_interior_certificate
from passivemor.reduction.interpolation.eigenvectors import in_eigenvectors
from passivemor.reduction.interpolation.interpolants import Interpolant, Interpolants
from passivemor.reduction.interpolation.pivoting import squared_norms
from passivemor.reduction.interpolation.points import Condition, met_by, named_conditions, solved_responses
from passivemor.reduction.interpolation.reference import ReferenceModel, has_feedthrough, original_as_reference
from passivemor.reduction.interpolation.selection import MOST_SELECTED_STATES
from passivemor.reduction.interpolation.shift import Shift, require_room
from passivemor.reduction.method import FinalModel
from passivemor.reduction.request import Request
from passivemor.systems.descriptor import System

FOREIGN = 1e-3
"""A subspace with a larger relative residual is not this system's."""


def own_part(original: SharedSystem, zeros: SpectralZeros, xi: float | str) -> tuple[Subspace, float]:
    """This rank's rows of a user's zeros, and their ξ. They are refused unless they suit the system. Collective."""
    communicator = original.communicator

    def small_parts() -> tuple[np.ndarray, np.ndarray, float]:
        if xi not in ("auto", zeros.xi):
            raise InputError(f"the zeros were computed for ξ = {zeros.xi:g}, not for ξ = {xi:g}")
        if not len(zeros.values) or zeros.values.real.min() <= 0:
            raise InputError("the method needs at least one zero, and all in the open right half plane")
        return zeros.W, zeros.R, zeros.xi

    W, R, own_xi = communicator.on_root(small_parts)
    foreign = InputError("the zeros were computed for another system")
    try:
        U = original.own_rows(getattr(zeros, "U", None))
        V = original.own_rows(getattr(zeros, "V", None))
    except InputError:
        raise foreign from None
    if len(W) != len(original.D) or not residuals(SharedProducts(original), U, V, W, own_xi).relative < FOREIGN:
        raise foreign
    if not has_feedthrough(original.D):
        raise InfeasibleError(
            "D + Dᵀ is not positive definite, so interpolation at these zeros gives a lossless model; "
            "give a band instead of the zeros, and the system is regularized first"
        )
    require_room(original.D, own_xi)
    return Subspace(U, V, W, R), own_xi


def selected_among(
    original: SharedSystem, given: Subspace, shift: Shift, request: Request, reference: ReferenceModel | None
) -> Subspace:
    """The part of a subspace for all its zeros, or for `request.order` of them. Collective."""
    count = len(given.R)
    order = min(request.order or count, count)
    if order < count:
        given = in_eigenvectors(given)
    system = SharedProducts(original)
    X, A, B, C = projected_matrices(system, given.U, given.V)
    diagonal = None if original.is_matrix_free else original.E.diagonal()
    squares = squared_norms(system, diagonal, given.U, given.V)

    def select() -> Interpolant:
        # The projection on all the zeros has them too, with U = −I and V = I. So the choice needs nothing tall.
        small = original.frame.with_matrices(-A, -B, C, original.D, X)
        eigenvectors = Subspace(-np.eye(count), np.eye(count), given.W, given.R)
        top = request.band.top if request.band else math.inf
        interpolants = Interpolants(small, eigenvectors, squares, shift, reference, top, order)
        found = interpolants.up_to(order) if order < count else interpolants.at_all_zeros()
        if found is None:
            raise InfeasibleError(
                f"X̂ = −UᵀEV is not positive definite on {order} of these zeros at ξ = {shift.xi:.6g}: the shifted "
                "system is not passive, the ports hardly see one of the zeros, or order 1 would split a pair"
            )
        return found

    chosen = original.communicator.on_root(select).subspace
    return replace(chosen, U=given.U @ -chosen.U, V=given.V @ chosen.V)


def confirmed(original: SharedSystem, model: System, conditions: list[Condition]) -> list[Condition]:
    """The conditions that direct solves of the original confirm. Collective."""
    rate = float(np.median([abs(condition.point) for condition in conditions]))
    with Engine.choose("auto", original.communicator).open(original, rate, "direct") as opened:
        responses = solved_responses(opened.operators, conditions)
    return original.communicator.on_root(lambda: met_by(model, conditions, responses))


def on_given_subspace(original: SharedSystem, request: Request) -> FinalModel:
    """The interpolant at all the zeros, or at `order` of them. Collective.

    A large system's error is measured only if there is a band.
    """
    communicator = original.communicator
    given, xi = own_part(original, request.zeros, request.xi)
    shift = Shift(xi, rate=xi)

    is_small = original.order <= MOST_SELECTED_STATES and not original.is_matrix_free
    reference = original_as_reference(original, request.band, None) if is_small else None

    chosen = selected_among(original, given, shift, request, reference)
    checked = check_on_original(original, chosen, shift, original.D)
    if not checked.admitted:
        checked = with_interior_certificate(original, checked)

    def truncated() -> Candidate:
        # A large original has no small model but the projection itself.
        source = reference or ReferenceModel(checked.model, request.band, None, is_original=False)
        same_order = replace(request, order=checked.model.order, xi=xi)
        return fall_back(source, same_order, None, f"the subspace is {checked.check.reason}")

    if checked.admitted:
        conditions = confirmed(original, checked.model, named_conditions(chosen, xi))
        candidate = as_candidate(original, checked, chosen, conditions)
    else:
        candidate = communicator.on_root(truncated)

    error = None
    if is_small:
        error = communicator.broadcast(reference.worst_error(candidate.model) if reference else None)
    elif request.band:
        error = compare(candidate.model, original, request.band).error
    notices = list(candidate.notices)
    if (request.order or 0) > len(given.R):
        notices.append(f"only {len(given.R)} zeros were given")
    zeros = communicator.on_root(lambda: request.zeros.values)
    candidate = replace(candidate, error=error, zeros=zeros, notices=tuple(notices))
    return FinalModel(candidate, communicator.broadcast(reference.system if reference else None))
