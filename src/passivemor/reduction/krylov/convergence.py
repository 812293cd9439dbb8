"""How the error of a Krylov space falls from stage to stage, and when it has stopped falling."""

import math
from dataclasses import replace

from passivemor.reduction.krylov.stage import Stage

SMALL_RESIDUAL = 1e-7
"""Its square is at the level of rounding, so more columns cannot be expected to help."""
CONVERGING = 0.1
"""Above this error, a resonant system may stagnate for many stages before it converges."""
PATIENCE = 4
"""So many stalled stages in a row end the work."""


class Convergence:
    """The record of the stages. It is the same on all ranks.

    A stage has *stalled* if it has not halved the error, and there is a reason to think that the next will not either:
    it added few columns, its residual is tiny already, or its solves were inexact.
    """

    def __init__(self) -> None:
        self.history: list[Stage] = []
        self.excess = 1.0
        """By what factor the last test exceeded the estimate. Later estimates are raised by it."""
        self._estimates: list[float] = []
        """Each stage's estimate without the excess, so that they can be compared."""
        self._may_stall: list[bool] = []

    def record(self, stage: Stage, least_columns: int, exact_solves: bool) -> None:
        """Add a stage, which should have added `least_columns` to the basis."""
        may_stall = False
        if self.history:
            few_columns = stage.order < self.history[-1].order + least_columns
            limited_by_solves = not exact_solves and stage.error < CONVERGING
            may_stall = few_columns or stage.residual < SMALL_RESIDUAL or limited_by_solves
        self.history.append(stage)
        self._estimates.append(stage.error / self.excess)
        self._may_stall.append(may_stall)

    def correct(self, error: float, tested: bool, remember: bool) -> None:
        """Replace the last stage's error by a better figure. With `remember`, later estimates keep the correction."""
        self.history[-1] = replace(self.history[-1], error=error, tested=tested)
        if remember and tested and 0 < self._estimates[-1] < error < math.inf:
            self.excess = error / self._estimates[-1]

    def start_afresh(self) -> None:
        """Forget the stalls so far, as their cause has been removed."""
        self._may_stall[-1] = False
        self.excess = 1.0

    @property
    def stalls(self) -> int:
        """How many stages in a row have stalled, up to the last."""
        return self._stalls_up_to(len(self.history) - 1)

    @property
    def had_stalled(self) -> bool:
        """Whether the stage before the last one stalled."""
        return self._stalls_up_to(len(self.history) - 2) > 0

    @property
    def is_hopeless(self) -> bool:
        return self.stalls >= PATIENCE

    @property
    def pace(self) -> float:
        """By how many factors of e a step of the last stage cut the estimate. The empty model's error is 1."""
        before = min(1.0, self._estimates[-2]) if len(self.history) > 1 else 1.0
        after = self._estimates[-1]
        if not 0 < after < before or not self.history[-1].steps:
            return 0.0
        return math.log(before / after) / self.history[-1].steps

    def _stalls_up_to(self, last: int) -> int:
        count = 0
        for index in range(last, 0, -1):
            best_before = min(stage.error for stage in self.history[:index])
            if not (self._may_stall[index] and self.history[index].error > best_before / 2):
                break
            count += 1
        return count
