"""Rank 0's part of the default method: from an intermediate model to a certified step."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from passivemor.engines.communicator import Communicator
from passivemor.errors import InfeasibleError, InputError, NotPassiveError
from passivemor.notices import PossiblyActive
from passivemor.passivity.screening import confirmed, refuse_if_active
from passivemor.reduction import budget
from passivemor.reduction.candidate import Candidate, require_system, with_a_state, with_error
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.reduction.method import FinalModel
from passivemor.reduction.request import Request
from passivemor.reduction.truncation import compress, quick_candidate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem
from passivemor.systems.response import Resolvent

Method = TypeVar("Method", bound=Callable[..., Any])


def on_root(method: Method) -> Method:
    """Make a method collective: rank 0 runs it, and all ranks get its result or its error."""
    return cast(Method, wraps(method)(lambda self, *more: self.communicator.on_root(lambda: method(self, *more))))


class TruncationMethod:
    """Compresses the intermediate models of one system, which only rank 0 has. The public methods are collective."""

    def __init__(
        self, system: System | MatrixFreeSystem | None, request: Request, communicator: Communicator, clock: Clock
    ) -> None:
        self.request = request
        self.communicator = communicator
        self.clock = clock
        self._tolerance = request.tolerance or budget.DEFAULT_TOLERANCE
        self._system = system
        self._passive_by_form = True

    @property
    def system(self) -> System | MatrixFreeSystem:
        return require_system(self._system)

    @property
    def is_small(self) -> bool:
        """Whether the original can be compressed as it is."""
        return isinstance(self.system, System) and self.system.order <= budget.MOST_DENSE_STATES

    @on_root
    def without_sparse_stage(self) -> FinalModel | None:
        """A system with fewer states than ranks cannot be shared out, so it is compressed whole."""
        if self.system.order >= self.communicator.size:
            return None
        return self._of_whole_system()

    def band(self) -> Band:
        assert self.request.band is not None
        return self.request.band

    def restart(self, space: KrylovSpace) -> None:
        return None

    def target(self, space: KrylovSpace) -> float:
        return space.target(self._tolerance)

    @on_root
    def screen(self) -> None:
        self._passive_by_form = False
        if not self.is_small:
            try:
                refuse_if_active(self.system, self.band(), self.request.tolerance)
            except NotPassiveError as refusal:
                raise self._explained(refusal) from None

    @on_root
    def is_due(self, space: KrylovSpace) -> bool:
        accurate = space.history[-1].tested and space.error <= self.target(space)
        return accurate or space.obstacle is not None or self._prefers_whole_system(space)

    def final_model(self, space: KrylovSpace) -> FinalModel | None:
        """The best model of the intermediate one, or of the whole system where that is preferred."""
        if self.communicator.on_root(lambda: self._prefers_whole_system(space)):
            return self.communicator.on_root(self._of_whole_system)
        final = self.communicator.on_root(lambda: self._of_intermediate_model(space))
        if self.request.tolerance or space.obstacle:
            return final
        # With an order to meet, the intermediate model follows the result's error down.
        target = budget.target_for_order(final.candidate.error or 0.0)
        if space.error <= 2 * target:
            return final
        self._tolerance = target / space.share
        return None

    @on_root
    def early_model(self, space: KrylovSpace, error: float) -> Candidate | None:
        """A model that costs little and is about as accurate as the stage allows. It keeps to the order and ξ."""
        request = self.request
        goal, quick = request.tolerance or budget.DEFAULT_TOLERANCE, None
        if request.xi == "auto" and self._passive_by_form:
            with self.clock.timing("compress"):
                quick = quick_candidate(space.model, space.band, budget.quick_tolerance(goal, error))
            if quick is None:
                return None
        if quick is not None and quick.model.order <= (request.order or quick.model.order):
            return with_error(with_a_state(quick, space.band), error)
        if not space.share * goal < error < 1 or space.obstacle or self._prefers_whole_system(space):
            return None  # The last step is next, or no model would mean anything yet.
        try:
            return self._compressed(space.resolvent, error)
        except (InfeasibleError, InputError):
            return None  # What a rough intermediate model lacks, a later one may have.

    def _prefers_whole_system(self, space: KrylovSpace) -> bool:
        """Whether to compress the original itself: it has no error, and keeps zeros that a projection blurs."""
        little_gain = self.system.order <= 2 * space.model.order
        return self.is_small and (little_gain or not self._passive_by_form or bool(space.obstacle))

    def _of_whole_system(self) -> FinalModel:
        if not isinstance(self.system, System):
            raise InputError("on several ranks, rank 0 must give a System of matrices")
        whole = self.system.to_dense()
        return FinalModel(self._final(whole, 0.0), whole)

    def _of_intermediate_model(self, space: KrylovSpace) -> FinalModel:
        best = self._final(space.resolvent, space.error)
        notices = space.notices(self.request.tolerance or best.error or 1.0)
        return FinalModel(replace(best, notices=(*best.notices, *notices)), space.model, space.error)

    def _final(self, reference: System | Resolvent, error: float) -> Candidate:
        try:
            return self._compressed(reference, error)
        except NotPassiveError as refusal:
            raise self._explained(confirmed(refusal, self.system)) from None
        except InfeasibleError as refusal:
            raise self._explained(refusal) from None

    def _explained(self, refusal: InfeasibleError) -> InfeasibleError:
        """The refusal, with the part of the input that may be its cause."""
        causes = [notice for notice in getattr(self.system, "notices", ()) if isinstance(notice, PossiblyActive)]
        refusal.args = ("; ".join([str(refusal), *causes[:1]]),)
        return refusal

    def _compressed(self, reference: System | Resolvent, error: float) -> Candidate:
        """The best model of a reference whose own error is `error`."""
        request = self.request
        left = request.tolerance and budget.left_for_compression(request.tolerance, error)
        with self.clock.timing("compress"):
            best = compress(reference, self.band(), tol=left and min(left, 0.5), order=request.order, xi=request.xi)
        if 0 < best.model.order < (request.order or 0):
            fewer = f"no model of an order above {best.model.order} was found to be more accurate"
            best = replace(best, notices=(*best.notices, fewer))
        return with_error(with_a_state(best, request.band), error)
