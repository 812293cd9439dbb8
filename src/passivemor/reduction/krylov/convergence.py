"""How the error of a Krylov space falls from stage to stage, and when it has stopped falling."""

import math
from dataclasses import dataclass, replace

from passivemor.reduction.krylov.stage import Stage

SMALL_RESIDUAL = 1e-7
"""Its square is at the level of rounding, so more columns cannot be expected to help."""
CONVERGING = 0.1
"""While its error and its residual are above this, a resonant system may stagnate for many stages."""
TREND_STEPS = 3
"""From one step to the next the error may even rise, so a trend is read over so many at the least."""
PATIENCE = 4
"""So many stalled stages in a row end the work."""


@dataclass(frozen=True)
class Circumstances:
    """What decides whether a stage that gains little has stalled."""

    estimate: float
    """As the residual gave it, before any test."""
    target: float
    is_exhausted: bool
    """Whether it added few columns, or its residual is tiny already."""
    exact_solves: bool


class Convergence:
    """The record of the stages. It is the same on all ranks.

    A stage has *stalled* if it has not halved the error, and there is a reason to think that the next will not either:
    the Krylov space is exhausted, or the solves are inexact. A test is more pessimistic than an estimate, so each is
    compared only with its own kind.
    """

    def __init__(self) -> None:
        self.history: list[Stage] = []
        self._circumstances: list[Circumstances] = []
        self._fresh_start = 0
        """The stages before this one had other solves, and say nothing of the present ones."""

    def record(self, stage: Stage, estimate: float, target: float, least_columns: int, exact_solves: bool) -> None:
        """Add a stage, which should have added `least_columns` to the basis."""
        few_columns = bool(self.history) and stage.order < self.history[-1].order + least_columns
        is_exhausted = few_columns or stage.residual < SMALL_RESIDUAL
        self.history.append(stage)
        self._circumstances.append(Circumstances(estimate, target, is_exhausted, exact_solves))

    def correct(self, error: float, tested: bool) -> None:
        """Replace the last stage's error by a better figure."""
        self.history[-1] = replace(self.history[-1], error=error, tested=tested)

    def start_afresh(self) -> None:
        """Forget the stalls so far, as their cause has been removed."""
        self._fresh_start = len(self.history)

    @property
    def stalls(self) -> int:
        """How many stages in a row have stalled, up to the last."""
        count = 0
        while self._has_stalled(len(self.history) - 1 - count):
            count += 1
        return count

    @property
    def had_stalled(self) -> bool:
        """Whether the stage before the last one stalled."""
        return self._has_stalled(len(self.history) - 2)

    @property
    def is_hopeless(self) -> bool:
        return self.stalls >= PATIENCE

    @property
    def pace(self) -> float:
        """By how many factors of e a recent step has cut the estimate. The empty model's error is 1."""
        last = len(self.history) - 1
        start = max(self._stages_before(last, TREND_STEPS), default=-1)
        before = min(1.0, self._circumstances[start].estimate) if start >= 0 else 1.0
        after = self._circumstances[last].estimate
        steps = self._steps_between(start, last)
        return math.log(before / after) / steps if steps and 0 < after < before else 0.0

    def _has_stalled(self, index: int) -> bool:
        if index < max(1, self._fresh_start):
            return False
        stage = self.history[index]
        now = self._circumstances[index]
        if now.is_exhausted:
            earlier = list(range(index))
            estimate_counts = True
        elif not now.exact_solves and min(stage.error, stage.residual) < CONVERGING:
            # Tightened solves start over, and first have to catch up.
            earlier = [other for other in self._stages_before(index, TREND_STEPS) if other >= self._fresh_start]
            # Rough solves would hold up the residual first. While it falls, a rise of the estimate only says that
            # the earlier one was too low, as that of a first stage often is.
            best_residual = min((self.history[other].residual for other in earlier), default=math.inf)
            residual_stagnates = stage.residual > best_residual / 2
            estimate_counts = residual_stagnates and now.estimate > now.target
        else:
            return False

        best_estimate = min((self._circumstances[other].estimate for other in earlier), default=math.inf)
        estimate_stagnates = estimate_counts and now.estimate > best_estimate / 2
        tests = [self.history[other].error for other in earlier if self.history[other].tested]
        test_stagnates = stage.tested and bool(tests) and stage.error >= min(tests) / 2
        return estimate_stagnates or test_stagnates

    def _stages_before(self, index: int, steps: int) -> list[int]:
        """The stages that ended at least so many steps before the end of one."""
        return [other for other in range(index) if self._steps_between(other, index) >= steps]

    def _steps_between(self, first: int, last: int) -> int:
        return sum(stage.steps for stage in self.history[first + 1 : last + 1])
