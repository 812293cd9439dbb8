"""The sparse stage: a rational Krylov space of the original, grown until its projection is accurate over the band."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from passivemor.engines.engine import Engine, OpenSystem
from passivemor.engines.memory import require_memory
from passivemor.passivity.kyp import shows_passivity
from passivemor.reduction import budget
from passivemor.reduction.candidate import frame_of
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov import points
from passivemor.reduction.krylov.estimate import Estimate, Estimator
from passivemor.reduction.krylov.expansion import Expansion, Kept, Restart
from passivemor.reduction.krylov.extraction import Extraction
from passivemor.reduction.krylov.points import Visit
from passivemor.reduction.krylov.stage import Stage
from passivemor.reduction.krylov.verification import Verifier
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem
from passivemor.systems.response import Resolvent
from passivemor.units import quantity

logger = logging.getLogger(__name__)

FIRST_STEPS_IF_LARGE = 4
"""Enough to see whether a system is resonant. An easy one is done after these."""
ENTRIES_PER_STEP = 6
"""A factorization costs about one step for so many entries of a factor per state."""
WORK_BLOCKS = 4
PROJECTION_ROUNDING = 1e-7
"""How far rounding in the projection can take a passive form from semidefinite."""
SMALL_RESIDUAL, PATIENCE = 1e-7, 4
"""Stages that add few columns, or start from such a residual, and do not halve the error: so many end the work."""


class KrylovSpace:
    """Expands at adaptively chosen points, and estimates the error after each stage. Collective.

    `frame` is a system without states that carries D and the ports.
    """

    def __init__(self, engine: Engine, opened: OpenSystem, frame: System, band: Band, clock: Clock) -> None:
        self.engine, self.communicator, self.opened = engine, engine.communicator, opened
        self.operators, self.layout = opened.operators, opened.layout
        self.frame, self.band, self.clock = frame, band, clock
        self.restart: Restart | None = None
        self.extraction = Extraction(self.operators, self.communicator)
        self.history: list[Stage] = []
        self.obstacle: str | None = None
        """Why more stages would not help, once that is so."""
        self._estimator = Estimator(self.extraction, frame, band, points.middle(band))
        self._verifier = Verifier(self.operators, self.communicator, frame.measure)
        self._expansion: Expansion | None = None
        self.estimate: Estimate  # on rank 0, after the first stage
        self._work: list[tuple[complex, Kept]] = []
        self._used: list[complex] = []
        self._factor_entries = self._stalled = 0

    @property
    def model(self) -> System:
        """The intermediate model. Only rank 0 has it."""
        return self.estimate.model

    @property
    def resolvent(self) -> Resolvent:
        """The intermediate model's decomposition, which the dense stage goes on with. Only rank 0 has it."""
        return self.estimate.projection.resolvent

    @property
    def error(self) -> float:
        """The intermediate model's error estimate."""
        return self.history[-1].error if self.history else np.inf

    @property
    def solver(self) -> str:
        """The sparse solver in use."""
        return self.opened.solver

    @property
    def is_large(self) -> bool:
        """Whether factorizations cost so much that they must be few. The first one shows that."""
        return self._factor_entries > budget.LARGE_FACTORS

    @property
    def share(self) -> float:
        """The intermediate model's share of the tolerance."""
        return budget.intermediate_share(self.is_large, self.extraction.order)

    def target(self, tolerance: float) -> float:
        """The error that the intermediate model should reach, for a result within `tolerance`."""
        cheap = self.operators.order <= budget.THOROUGH_STATES and self.extraction.order <= budget.THOROUGH_ORDER
        target = self.share * tolerance
        if cheap and self.error <= target and not (self.is_large or self._stalled):
            return min(target, budget.THOROUGH_ERROR)
        return target

    def advance(self, target: float, tolerance: float | None = None) -> Stage:
        """Run one more stage towards an error of `target`, for a result within `tolerance`."""
        self.expand(target)
        self.extract()
        return self.assess(target, tolerance or target / budget.INTERMEDIATE_SHARE)

    def shows_passivity(self) -> bool:
        """Whether the intermediate model's matrices show that it is passive."""
        return self.communicator.on_root(lambda: shows_passivity(self.model, PROJECTION_ROUNDING))

    def expand(self, target: float, restart: Restart | None = None) -> None:
        """Add Krylov vectors to the basis P, at points where the model misses `target`."""
        self.restart = restart
        plan = self.communicator.on_root(lambda: self._plan(target))
        if self.is_large and plan[0].point.imag and not (self.restart or self.opened.fits(plan[0].point)):
            logger.info("complex factors would not fit in memory, so the last real point serves")
            plan = [Visit(self._used[-1], plan[0].steps)]
        if self.restart:
            plan = [Visit(point, 1) for point in self.restart.plan([visit.point for visit in plan])]
        accuracy = self.opened.solve_accuracy(target, self.error)
        self._work = [(visit.point, self._visit(*visit, accuracy)) for visit in plan]

    def extract(self) -> None:
        """Project the original on the basis."""
        with self.clock.timing("krylov"):
            self.extraction.update(points.middle(self.band))

    def assess(self, target: float, tolerance: float) -> Stage:
        """Estimate the projection's error, and record the stage."""
        plan, work = zip(*self._work, strict=True)
        steps, restarts, dropped = (sum(counts) for counts in zip(*(kept[1:] for kept in work), strict=True))
        error, residual = self._largest_error(target, tolerance)
        order = self.extraction.order
        stage = Stage(plan[0], steps, restarts, order, residual, error, self.clock.elapsed(), dropped)
        logger.info(
            "stage %d: order %d, residual %.1e, error estimate %.1e", len(self.history) + 1, order, residual, error
        )
        if self.history:
            fruitless = (
                order < self.history[-1].order + (len(plan) if self.restart else steps) or residual < SMALL_RESIDUAL
            )
            stagnant = error > min(earlier.error for earlier in self.history) / 2
            self._stalled = self._stalled + 1 if stagnant and fruitless else 0
        if self._stalled and error > target and self.opened.tighten():
            self.release()
            self._stalled = 0
        if self._stalled >= PATIENCE or order >= self.operators.order:
            self.obstacle = "rounding keeps the intermediate model from getting more accurate"
        elif order >= budget.MOST_INTERMEDIATE_STATES:
            self.obstacle = (
                f"the intermediate model reached its limit of {budget.MOST_INTERMEDIATE_STATES:,} states; "
                "narrow the band, loosen the tolerance or keep fewer ports"
            )
        self.history.append(stage)
        return stage

    def lift(self, Y: np.ndarray | None) -> np.ndarray:
        """This rank's rows of P·Y, where rank 0 gives Y in the states of `model`."""

        def padded() -> np.ndarray:
            assert Y is not None
            weights = np.zeros((self.extraction.order, Y.shape[1]), dtype=Y.dtype)
            weights[self.estimate.projection.columns] = Y
            return weights

        return self.extraction.lift(self.communicator.on_root(padded))

    def notices(self, tolerance: float) -> list[str]:
        """What the user should know about the intermediate model, if the result is to be within `tolerance`."""
        notices = list(self.opened.notices)
        if self.obstacle and self.error > self.share * tolerance:
            notices.append(f"{self.obstacle} (its error estimate is {self.error:.1e})")
        noise, omega = max(((noise, omega) for omega, noise in self._verifier.noise.items()), default=(0.0, 0.0))
        if noise > tolerance:
            notices.append(
                f"near {quantity(omega / (2 * np.pi), 'Hz', 6)}, double precision determines the original's response "
                f"only to about {noise:.0e}; the error estimate leaves out what rounding hides"
            )
        return notices

    def release(self) -> None:
        """Give up the present factorization."""
        if self._expansion is not None:
            self._expansion.close()
            self._expansion = None

    def _plan(self, target: float) -> list[Visit]:
        ports = len(self.frame.ports)
        if not self.history:
            first = points.first_point(self.band)
            return [Visit(first, points.steps_within(points.FIRST_COLUMNS, ports, first))]
        if self.is_large and self.restart is None:
            cost = np.clip(self._factor_entries / self.operators.order / ENTRIES_PER_STEP, 1, points.MOST_STEPS)
            return points.plan_large_stage(self.estimate, target, self._used, ports, self.history, float(cost))
        return points.plan_stage(self.estimate, target, self._used, self.restart is None, self.operators.reciprocal)

    def _visit(self, point: complex, steps: int, directions: np.ndarray | None, accuracy: float | None) -> Kept:
        self.communicator.checkpoint()
        if not (self._expansion and self._expansion.point == point and self.is_large and self.restart is None):
            self.release()
            with self.clock.timing("factor"):
                self._expansion = Expansion(self.engine, self.extraction, point, self.band, directions)
            self._factor_entries = self._factor_entries or self._expansion.factors.entries
            steps = min(steps, FIRST_STEPS_IF_LARGE) if self.is_large and not self._used else steps
            self._used.append(self._expansion.point)
        if not (steps := self._steps_that_fit(point, steps)):
            return Kept([], 0, 0, 0)
        logger.info("%d block solves at the expansion point %s rad/s", steps, f"{point:.4g}")
        with self.clock.timing("krylov"):
            return self._expansion.advance(steps, self.restart, accuracy)

    def _steps_that_fit(self, point: complex, steps: int) -> int:
        """As many of the steps as memory allows. If that is none, the model so far may still meet the tolerance."""
        block = 8 * self.operators.order * len(self.frame.ports) * (2 if point.imag else 1)
        work, each, free = (
            WORK_BLOCKS * block,
            block * (1 if self.operators.reciprocal else 2),
            self.engine.free_memory(),
        )
        advice = "a looser tolerance, a narrower band or fewer ports"
        if not self.history:
            require_memory(work + each, free, "the first stage", advice)
        elif free < work + each:
            self.obstacle = f"there is not enough memory for a larger intermediate model; try {advice}"
        return int(np.clip((free - work) / each, 0, steps))

    def _largest_error(self, target: float, tolerance: float) -> tuple[float, float]:
        """The largest error and the largest residual."""

        def estimate() -> tuple[float, float]:
            self.estimate = self._estimator.estimate(target, tolerance, stalled=self._stalled > 0)
            return peaks()

        def peaks() -> tuple[float, float]:
            return float(self.estimate.errors.max()), float(self.estimate.residuals.max())

        with self.clock.timing("estimate"):
            error, residual = self.communicator.on_root(estimate)
        if self.is_large or (error > target and not self._stalled):
            return error, residual
        self.release()
        with self.clock.timing("verify"):
            self._verifier.verify(None if self.communicator.rank else self.estimate, target, overruling=error > target)
        return self.communicator.on_root(peaks)


@contextmanager
def open_space(
    engine: Engine,
    system: System | MatrixFreeSystem | None,
    band: Band,
    solver: str,
    clock: Clock,
) -> Iterator[KrylovSpace]:
    """An empty Krylov space of rank 0's system, whose matrices and factors are freed on leaving. Collective."""
    frame, start = engine.communicator.on_root(lambda: frame_of(system)), clock.elapsed()
    with engine.open(system, points.middle(band), solver) as opened:
        space = KrylovSpace(engine, opened, frame, band, clock)
        clock.timings["prepare"] += clock.elapsed() - start
        yield space
