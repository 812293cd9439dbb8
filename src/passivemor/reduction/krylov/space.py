"""The sparse stage: a rational Krylov space of the original, grown until its projection is accurate over the band."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from passivemor.engines.engine import Engine, OpenSystem
from passivemor.engines.shared_system import SharedSystem
from passivemor.passivity.kyp import shows_passivity
from passivemor.reduction import budget
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov import points
from passivemor.reduction.krylov.convergence import Convergence
from passivemor.reduction.krylov.error_test import MOST_TESTED_ERROR, ErrorTest, SolverAtHand
from passivemor.reduction.krylov.estimate import Estimate, Estimator, Excess
from passivemor.reduction.krylov.expansion import Kept, Restart
from passivemor.reduction.krylov.extraction import Extraction
from passivemor.reduction.krylov.large_plan import WorkSoFar, plan_large_stage
from passivemor.reduction.krylov.points import Visit
from passivemor.reduction.krylov.stage import Stage
from passivemor.reduction.krylov.visitor import LESS_MEMORY, Visitor
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent

logger = logging.getLogger(__name__)

PROJECTION_ROUNDING = 1e-7
"""How far rounding in the projection can take a passive form from semidefinite."""
GAIN_WORTH_A_TEST = 30.0
"""A test on a large system costs nearly a step. An early stage gets one if it has gained so much, and will not soon
be overtaken by the final model."""


class KrylovSpace:
    """Expands at adaptively chosen points, and keeps the error of its projection. Every method is collective.

    `frame` is a system without states that carries D and the ports.
    """

    def __init__(self, engine: Engine, opened: OpenSystem, frame: System, band: Band, clock: Clock) -> None:
        self.engine = engine
        self.communicator = engine.communicator
        self.opened = opened
        self.operators = opened.operators
        self.layout = opened.layout
        self.frame = frame
        self.band = band
        self.clock = clock
        self.extraction = Extraction(self.operators, self.communicator)
        self.convergence = Convergence()
        self.estimate: Estimate
        """It exists after the first stage. Only rank 0's has the model."""
        self.model_order = 0
        """The number of the intermediate model's states."""
        self.shows_passivity = True
        """Whether the matrices of every intermediate model so far have shown that it is passive."""

        self._estimator = Estimator(self.extraction, frame, band, points.middle(band))
        self._excess = Excess()
        self._test = ErrorTest(self.extraction, frame.measure)
        self._early_test = ErrorTest(self.extraction, frame.measure)
        """What it learns must not sway the final test, or a caller who watches the steps would get another model."""
        self._visitor = Visitor(engine, opened, self.extraction, band, clock)
        self._restart: Restart | None = None
        self._visited: list[tuple[complex, Kept]] = []
        """The points of the present stage, and the work at each."""
        self._last_tested = math.inf
        """The estimate of the last stage that an early test has judged."""

    @property
    def model(self) -> System:
        """The intermediate model. Only rank 0 has it."""
        return self.estimate.model

    @property
    def resolvent(self) -> Resolvent:
        """The intermediate model's decomposition, which the dense stage goes on with. Only rank 0 has it."""
        return self.estimate.projection.resolvent

    @property
    def history(self) -> list[Stage]:
        return self.convergence.history

    @property
    def error(self) -> float:
        """The intermediate model's error: as `test_error` left it, and before that only estimated."""
        return self.history[-1].error if self.history else np.inf

    @property
    def solver(self) -> str:
        """The sparse solver in use."""
        return self.opened.solver

    @property
    def is_large(self) -> bool:
        """Whether a new expansion point costs so much that there must be few. The first one shows that."""
        return self._visitor.is_large

    @property
    def share(self) -> float:
        """The intermediate model's share of the tolerance."""
        return budget.intermediate_share(self.is_large, self.extraction.order)

    @property
    def obstacle(self) -> str | None:
        """Why more stages would not help, once that is so."""
        if self.convergence.is_hopeless or self.extraction.order >= self.operators.order:
            return "rounding keeps the intermediate model from getting more accurate"
        if self.extraction.order >= budget.MOST_INTERMEDIATE_STATES:
            return (
                f"the intermediate model reached its limit of {budget.MOST_INTERMEDIATE_STATES:,} states; "
                "narrow the band, loosen the tolerance or keep fewer ports"
            )
        if self._visitor.out_of_memory:
            return f"there is not enough memory for a larger intermediate model; try {LESS_MEMORY}"
        return None

    def target(self, tolerance: float) -> float:
        """The error that the intermediate model should reach, for a result within `tolerance`."""
        target = self.share * tolerance
        cheap = self.operators.order <= budget.THOROUGH_STATES and self.extraction.order <= budget.THOROUGH_ORDER
        if cheap and self.error <= target and not self.is_large and not self.convergence.stalls:
            return min(target, budget.THOROUGH_ERROR)
        return target

    def expand(self, target: float, restart: Restart | None = None) -> None:
        """Add Krylov vectors to the basis P, at points where the model misses `target`."""
        if self.convergence.stalls and self.opened.tighten():
            # The vectors that the recurrence would go on from are too rough as well.
            self.release()
            self.convergence.start_afresh()
        self._restart = restart
        accuracy = self.opened.solve_accuracy(target, self.error)
        moves = len(self._visitor.points)
        is_first = not self.history
        self._visited = []
        for visit in self._plan(target):
            self._visited.append((visit.point, self._visitor.visit(visit, restart, accuracy, is_first)))
        if len(self._visitor.points) > moves:
            # A test with the solver at another point judges otherwise.
            self._excess = Excess()

    def extract(self) -> None:
        """Project the original on the basis."""
        with self.clock.timing("krylov"):
            self.extraction.update(points.middle(self.band))

    def estimate_error(self, target: float) -> None:
        """Estimate the projection's error from its residual, and record the stage."""
        stalled = self.convergence.stalls > 0
        estimate = self._on_all_ranks(lambda: self._estimator.estimate(target, stalled))
        self.estimate = replace(estimate, errors=self._excess.at(estimate.frequencies) * estimate.errors)
        self.model_order = self.communicator.on_root(lambda: self.model.order)
        if self.shows_passivity:
            self.shows_passivity = self.communicator.on_root(lambda: shows_passivity(self.model, PROJECTION_ROUNDING))

        work = [kept for _, kept in self._visited]
        stage = Stage(
            point=self._visited[0][0],
            steps=sum(kept.steps for kept in work),
            restarts=sum(kept.restarts for kept in work),
            order=self.extraction.order,
            residual=float(estimate.residuals.max()),
            error=self.estimate.error,
            seconds=self.clock.elapsed(),
            dropped=sum(kept.dropped for kept in work),
        )
        # Each block solve should add a column at the least. An iteration that restarts keeps fewer.
        least_columns = len(work) if self._restart else stage.steps
        self.convergence.record(stage, estimate.error, target, least_columns, self._visitor.factors.exact)
        number = len(self.history)
        logger.info(
            "stage %d: order %d, residual %.1e, error estimate %.1e", number, stage.order, stage.residual, stage.error
        )

    def test_error(self, target: float, tolerance: float) -> None:
        """Put the estimate to the test on the original, for a result within `tolerance`. `error` is then the outcome.

        An estimate that misses the target is tested only if more stages seem not to help, as it may then be too high.
        """
        at_an_end = self.convergence.had_stalled or self.obstacle is not None
        if self.error > target and not at_an_end:
            return
        estimate = self._on_all_ranks(lambda: self._estimator.completed(self.estimate, tolerance))
        self.estimate = estimate
        tested = estimate.error <= target or at_an_end
        if tested:
            with self.clock.timing("verify"):
                self.estimate = self._test.final(estimate, self._solver_at_hand(), target, at_an_end)
            logger.info("a test on the original puts the error at %.1e", self.estimate.error)
            if self.is_large:
                self._excess = self._excess.after_test(estimate, self.estimate)
        self.convergence.correct(self.estimate.error, tested)

    def early_error(self, target: float, tolerance: float) -> float | None:
        """The error that a step of this stage may report: tested, or else infinite. Later stages do not depend on it.

        None if a test would cost more than this stage's gain on the last tested one is worth.
        """
        if self.history[-1].tested:
            return self.error if self.error <= MOST_TESTED_ERROR else math.inf
        if self._early_test.is_futile(self.estimate, self._solver_at_hand()):
            return math.inf
        if self.is_large or self.operators.order > budget.THOROUGH_STATES:
            gains_little = self.error > self._last_tested / GAIN_WORTH_A_TEST
            nearly_done = self.error < GAIN_WORTH_A_TEST * target
            if gains_little or (nearly_done and self._last_tested < math.inf):
                return None
        estimate = self._on_all_ranks(lambda: self._estimator.branch().completed(self.estimate, tolerance))
        with self.clock.timing("verify"):
            error = self._early_test.early(estimate, self._solver_at_hand(), tolerance)
        if error < math.inf:
            self._last_tested = self.error
        return error

    def advance(self, target: float) -> Stage:
        """One whole stage towards an error of `target`, for a caller who wants the intermediate model itself."""
        self.expand(target)
        self.extract()
        self.estimate_error(target)
        self.test_error(target, target / budget.INTERMEDIATE_SHARE)
        return self.history[-1]

    def lift(self, Y: np.ndarray | None) -> np.ndarray:
        """This rank's rows of P·Y, where rank 0 gives Y in the states of `model`."""

        def padded() -> np.ndarray:
            assert Y is not None
            weights = np.zeros((self.extraction.order, Y.shape[1]), dtype=Y.dtype)
            weights[self.estimate.projection.columns] = Y
            return weights

        return self.extraction.lift(self.communicator.on_root(padded))

    def lift_to_caller(self, Y: np.ndarray | None) -> np.ndarray:
        """The same in the caller's own rows, order and units."""
        lifted = self.lift(Y)
        return self.layout.to_caller(lifted) if self.layout else lifted

    def notices(self, tolerance: float) -> list[str]:
        """What the user should know about the intermediate model, if the result is to be within `tolerance`."""
        notices = list(self.opened.notices)
        if self.obstacle and self.error > self.share * tolerance:
            notices.append(f"{self.obstacle} (its error estimate is {self.error:.1e})")
        return notices + self._test.notices(tolerance)

    def release(self) -> None:
        """Give up the present factorization."""
        self._visitor.release()

    def _on_all_ranks(self, estimate: Callable[[], Estimate]) -> Estimate:
        """Run `estimate` on rank 0. The other ranks get its figures, without its model."""
        own: list[Estimate] = []

        def figures() -> Estimate:
            own.append(estimate())
            return own[0].without_model()

        with self.clock.timing("estimate"):
            shared = self.communicator.on_root(figures)
        return own[0] if own else shared

    def _solver_at_hand(self) -> SolverAtHand:
        fits = partial(self.opened.fits, points.on_axis(self.band.top))
        return SolverAtHand(self._visitor.factors, self.release, fits, self.is_large, self.shows_passivity)

    def _plan(self, target: float) -> list[Visit]:
        """The points of the next stage."""
        plan = self.communicator.on_root(lambda: self._visits_for(target))
        if self._restart:
            return [Visit(point, 1) for point in self._restart.plan([visit.point for visit in plan])]
        if self.is_large and plan[0].point.imag and not self.opened.fits(plan[0].point):
            logger.info("complex factors would not fit in memory, so the last real point serves")
            return [Visit(self._visitor.points[-1], plan[0].steps)]
        return plan

    def _visits_for(self, target: float) -> list[Visit]:
        """Where the estimate asks for more. Only rank 0 calls it."""
        if not self.history:
            return points.plan_first_stage(self.band, len(self.frame.ports), self.operators.order)
        keeps_all = self._restart is None
        if not (self.is_large and keeps_all):
            return points.plan_stage(self.estimate, target, self._visitor.points, keeps_all, self.operators.reciprocal)
        steps = [stage.steps for stage in self.history]
        progress = WorkSoFar(self._visitor.points, steps, self.convergence.pace, self._visitor.factor_cost)
        return [plan_large_stage(self.estimate, target, progress)]


@contextmanager
def open_space(
    engine: Engine, system: SharedSystem, band: Band, solver: str, clock: Clock, exact: bool = False
) -> Iterator[KrylovSpace]:
    """An empty Krylov space of the system, whose matrices and factors are freed on leaving. Collective."""
    start = clock.elapsed()
    with engine.open(system, points.middle(band), solver, exact) as opened:
        space = KrylovSpace(engine, opened, system.frame, band, clock)
        clock.timings["prepare"] += clock.elapsed() - start
        yield space
