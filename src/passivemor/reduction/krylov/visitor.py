"""Carrying out a plan: a solver at each expansion point, and as many steps there as memory allows."""

import logging

import numpy as np

from passivemor.engines.engine import Engine, OpenSystem
from passivemor.engines.memory import require_memory
from passivemor.engines.solvers.accuracy import SolveAccuracy
from passivemor.pencil.operators import Factorization
from passivemor.reduction import budget
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov.expansion import Expansion, Kept, Restart
from passivemor.reduction.krylov.extraction import Extraction
from passivemor.reduction.krylov.points import MOST_STEPS, Visit
from passivemor.systems.band import Band

logger = logging.getLogger(__name__)

FIRST_STEPS_IF_LARGE = 4
"""Enough to see whether a system is resonant. An easy one is done after these."""
ENTRIES_PER_STEP = 6
"""A factorization costs about one step for so many entries of a factor per state."""
WORK_BLOCKS = 4
"""The blocks of vectors that a step holds beside the basis."""
LESS_MEMORY = "a looser tolerance, a narrower band or fewer ports"


class Visitor:
    """Holds the solver of one expansion point at a time. Every method is collective."""

    def __init__(self, engine: Engine, opened: OpenSystem, extraction: Extraction, band: Band, clock: Clock) -> None:
        self.engine = engine
        self.opened = opened
        self.extraction = extraction
        self.band = band
        self.clock = clock
        self.points: list[complex] = []
        """Each point at which a solver was made, in order."""
        self.is_large = False
        self.factor_cost = 1.0
        """What a real factorization costs, in steps."""
        self.out_of_memory = False
        self._expansion: Expansion | None = None

    @property
    def factors(self) -> Factorization:
        """The solver at the last point, until it is released."""
        assert self._expansion is not None
        return self._expansion.factors

    def visit(self, visit: Visit, restart: Restart | None, accuracy: SolveAccuracy | None, is_first: bool) -> Kept:
        """Expand at one point. On a large system, Arnoldi goes on where the last stage left off there."""
        self.engine.communicator.checkpoint()
        stays = self._expansion is not None and self._expansion.point == visit.point
        if not (stays and self.is_large and restart is None):
            self._move_to(visit)
        steps = min(visit.steps, FIRST_STEPS_IF_LARGE) if self.is_large and is_first else visit.steps
        steps = self._steps_that_fit(visit.point, steps, is_first)
        if not steps:
            return Kept([], 0, 0, 0)
        logger.info("%d block solves at the expansion point %s rad/s", steps, f"{visit.point:.4g}")
        assert self._expansion is not None
        with self.clock.timing("krylov"):
            return self._expansion.advance(steps, restart, accuracy)

    def release(self) -> None:
        """Give up the present solver."""
        if self._expansion is not None:
            self._expansion.close()
            self._expansion = None

    def _move_to(self, visit: Visit) -> None:
        self.release()
        with self.clock.timing("factor"):
            self._expansion = Expansion(self.engine, self.extraction, visit.point, self.band, visit.directions)
        if not self.points:
            entries = self.factors.entries
            # Multigrid is chosen where factors would be large, and it is slow at complex points.
            self.is_large = entries > budget.LARGE_FACTORS or self.opened.solver == "amg"
            per_state = entries / self.opened.operators.order
            self.factor_cost = float(np.clip(per_state / ENTRIES_PER_STEP, 1, MOST_STEPS))
        self.points.append(self._expansion.point)

    def _steps_that_fit(self, point: complex, steps: int, is_first: bool) -> int:
        """As many of the steps as memory allows. If that is none, the model so far may still meet the tolerance."""
        system = self.opened.operators
        bytes_per_entry = 16 if point.imag else 8
        block = bytes_per_entry * system.order * len(system.D)
        work_space = WORK_BLOCKS * block
        per_step = block if system.reciprocal else 2 * block
        free = self.engine.free_memory()
        if is_first:
            require_memory(work_space + per_step, free, "the first stage", LESS_MEMORY)
        elif free < work_space + per_step:
            self.out_of_memory = True
        return int(np.clip((free - work_space) / per_step, 0, steps))
