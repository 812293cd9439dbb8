"""The default method: the smallest certified truncation of the intermediate model."""

from dataclasses import replace

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.errors import InfeasibleError, InputError, NotPassiveError
from passivemor.notices import PossiblyActive
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.screening import Screening
from passivemor.reduction import budget
from passivemor.reduction.candidate import Candidate, with_a_state, with_error
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.reduction.method import FinalModel
from passivemor.reduction.request import Request
from passivemor.reduction.truncation import compress, quick_candidate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent

LOOSEST_COMPRESSION = 0.5
"""A poor intermediate model leaves a tolerance near 1, which the zero model would meet."""
MOST_FIT_POLES = 1000
MOST_STATES_WITH_ALGEBRAIC = 2400
"""Within both, an original whose projection does not show its passivity is truncated whole."""
QUICK_FINAL_STATES = 200
"""Up to this order, the last truncation takes no longer than a step on a large system. It needs no quick one ahead."""


def truncated(reference: System | Resolvent, error: float, request: Request) -> Candidate:
    """The best model of a dense reference whose own error is `error`. The model's error includes that."""
    assert request.band is not None
    left = None
    if request.tolerance is not None:
        left = min(budget.left_for_compression(request.tolerance, error), LOOSEST_COMPRESSION)
    best = compress(reference, request.band, tol=left, order=request.order, xi=request.xi)
    if request.order is not None and 0 < best.model.order < request.order:
        fewer = f"no model of an order above {best.model.order} was found to be more accurate"
        best = replace(best, notices=(*best.notices, fewer))
    return with_error(with_a_state(best, request.band), error)


def quick_model(intermediate: System, band: Band, tol: float) -> Candidate | None:
    """A quick truncation; or the intermediate model itself if that has failed, as it may with a pole at 0 Hz."""
    quick = quick_candidate(intermediate, band, tol)
    if quick is not None and (quick.error or 0.0) > LOOSEST_COMPRESSION and shows_passivity(intermediate):
        return Candidate(intermediate, "uncompressed", error=0.0)
    return quick


def has_few_modes(original: SharedSystem) -> bool:
    """Whether the original is small but for its algebraic states, which cost the dense stage little. Collective.

    The netlist of a fit has about one of them for each pole, and its Krylov space grows until it holds them all.
    """
    if original.order > MOST_STATES_WITH_ALGEBRAIC or original.local is None:
        return False
    dynamic = np.count_nonzero(abs(original.local.E).sum(axis=1))
    return bool(original.sum(np.array([dynamic]))[0] <= MOST_FIT_POLES)


class TruncationMethod:
    """Truncation, as the loop's `Method`, which documents the calls. They are collective; rank 0 does the work."""

    def __init__(self, original: SharedSystem, request: Request, clock: Clock) -> None:
        self.original = original
        self.communicator = original.communicator
        self.request = request
        self.clock = clock
        self._is_small = not original.is_matrix_free and original.order <= budget.MOST_DENSE_STATES
        """Whether the original can be truncated as it is."""
        self._has_few_modes = self._is_small or has_few_modes(original)
        self._tolerance = request.tolerance or budget.DEFAULT_TOLERANCE
        """What the result is to reach. With an order to meet, it follows the result's error down."""

    def without_sparse_stage(self) -> FinalModel | None:
        if self.original.order < self.communicator.size:
            return self._of_whole_system(None)
        return None

    def band(self) -> Band:
        assert self.request.band is not None
        return self.request.band

    def restart(self, space: KrylovSpace) -> None:
        return None

    def target(self, space: KrylovSpace) -> float:
        return space.target(self._tolerance)

    def screen(self, space: KrylovSpace) -> None:
        if self._is_small:
            return  # It is truncated whole, which judges it exactly.
        try:
            Screening(self.original, space.operators).refuse_if_active(space.band, self.request.tolerance)
        except NotPassiveError as refusal:
            raise self._explained(refusal) from None

    def is_due(self, space: KrylovSpace) -> bool:
        accurate = space.history[-1].tested and space.error <= self.target(space)
        return accurate or space.obstacle is not None or self._prefers_whole_system(space)

    def final_model(self, space: KrylovSpace) -> FinalModel | None:
        if self._prefers_whole_system(space):
            return self._of_whole_system(space)
        best = self._best_model(self.communicator.only_on_root(lambda: space.resolvent), space.error, space)

        if self.request.order is not None and space.obstacle is None:
            target = budget.target_for_order(best.error or 0.0)
            # The result's error is only known now, so half of the way to its target is near enough.
            if space.error > 2 * target:
                self._tolerance = target / space.share
                return None
        notices = space.notices(self.request.tolerance or best.error or 1.0)
        best = replace(best, notices=(*best.notices, *notices))
        return FinalModel(best, self.communicator.on_root(lambda: space.model), space.error)

    def early_model(self, space: KrylovSpace, error: float) -> Candidate | None:
        with self.clock.timing("compress"):
            return self.communicator.on_root(lambda: self._early_model(space, error))

    def _early_model(self, space: KrylovSpace, error: float) -> Candidate | None:
        """A model that costs little and is about as accurate as the stage allows. It keeps to the order and to ξ."""
        request = self.request
        goal = request.tolerance or budget.DEFAULT_TOLERANCE
        last_is_next = space.error <= space.share * goal or space.obstacle or self._prefers_whole_system(space)
        if last_is_next and space.is_large and len(space.history) > 1 and space.model_order <= QUICK_FINAL_STATES:
            return None
        if request.xi == "auto" and space.shows_passivity:
            quick = quick_model(space.model, space.band, budget.quick_tolerance(goal, error))
            if quick is None:
                return None
            if request.order is None or quick.model.order <= request.order:
                return with_error(with_a_state(quick, space.band), error)

        # Only the full search finds such a model. That is not worth it if the last step is next, or for a rough one.
        if last_is_next or space.error >= 1:
            return None
        try:
            return truncated(space.model, error, request)
        except (InfeasibleError, InputError):
            return None  # What a rough intermediate model lacks, a later one may have.

    def _prefers_whole_system(self, space: KrylovSpace) -> bool:
        """Whether to truncate the original itself: it has no error, and keeps zeros that a projection blurs."""
        little_gain = self.original.order <= 2 * space.model_order
        if self._has_few_modes and not space.shows_passivity:
            return True
        return self._is_small and (little_gain or space.obstacle is not None)

    def _of_whole_system(self, space: KrylovSpace | None) -> FinalModel:
        whole = self.original.whole()
        dense = self.communicator.on_root(lambda: whole.to_dense())  # type: ignore[union-attr]
        return FinalModel(self._best_model(dense, 0.0, space), dense, ignores_space=True)

    def _best_model(self, reference: System | Resolvent, error: float, space: KrylovSpace | None) -> Candidate:
        """The truncation of rank 0's reference. If that is found active, the original itself is asked."""
        try:
            with self.clock.timing("compress"):
                return self.communicator.on_root(lambda: truncated(reference, error, self.request))
        except NotPassiveError as refusal:
            screening = Screening(self.original, space.operators if space else None)
            raise self._explained(screening.confirmed(refusal)) from None
        except InfeasibleError as refusal:
            raise self._explained(refusal) from None

    def _explained(self, refusal: InfeasibleError) -> InfeasibleError:
        """The refusal, with the part of the input that may be its cause."""
        causes = [notice for notice in self.original.frame.notices if isinstance(notice, PossiblyActive)]
        refusal.args = ("; ".join([str(refusal), *causes[:1]]),)
        return refusal
