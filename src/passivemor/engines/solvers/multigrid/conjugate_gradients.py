"""Conjugate gradients for the four columns of a panel side by side, with a V-cycle as the preconditioner."""

import math

import numpy as np

from passivemor.engines.products import COMPILED
from passivemor.engines.solvers.costs import PANEL_WIDTH
from passivemor.engines.solvers.gmres import reciprocal_or_zero
from passivemor.engines.solvers.multigrid import kernels
from passivemor.engines.solvers.multigrid.cycle import VCycle
from passivemor.ranks.communicator import Communicator

MOST_STEPS = 60
"""A mesh that suits multigrid gains a digit in two steps. One that needs so many is better factored."""
BEST_RATIO = 0.05
"""No cycle keeps up a faster pace. One step may gain far more, if a single smooth mode has most of the energy."""


class ConjugateGradients:
    """Solves Sx = b on the finest level of a cycle, for a positive definite S. Collective."""

    def __init__(self, cycle: VCycle, communicator: Communicator) -> None:
        self._cycle = cycle
        self._communicator = communicator
        self._direction = cycle.finest.new_panel()
        self.solution = np.empty((cycle.finest.rows, PANEL_WIDTH))
        self.steps = 0
        """Of the last solve, as is the solution."""

    def solve(self, accuracy: float) -> float:
        """Iterate until the relative error in the energy norm seems to be `accuracy`, and return that estimate."""
        level = self._cycle.finest
        total = self._communicator.sum
        residual = level.b
        preconditioned = level.x
        image = level.residual  # The cycle needs this panel only while it runs.
        direction = self._direction
        direction.fill(0)
        self.solution.fill(0)
        previous_r_z = np.zeros((1, PANEL_WIDTH))
        gains: list[np.ndarray] = []
        error = math.inf
        while error > accuracy and len(gains) < MOST_STEPS:
            r_z = total(self._cycle.apply())
            beta = r_z * reciprocal_or_zero(previous_r_z)
            kernels.next_direction(COMPILED, direction, beta.astype(np.float32), preconditioned)
            level.exchange.update(direction)
            p_S_p = np.empty((1, PANEL_WIDTH))
            kernels.multiply(COMPILED, level.lower, level.upper, level.row_sums, direction, image, p_S_p)
            p_S_p = total(p_S_p)
            is_definite = np.isfinite(p_S_p).all() and p_S_p.min() >= 0 and r_z.min() >= 0
            if not is_definite:
                return math.inf
            alpha = r_z * reciprocal_or_zero(p_S_p)
            kernels.step(COMPILED, self.solution, residual, alpha.astype(np.float32), direction, image)
            gains.append(alpha * r_z)
            error = remaining_error(np.vstack(gains))
            previous_r_z = r_z
            self.steps = len(gains)
        return error


def remaining_error(gains: np.ndarray) -> float:
    """The relative error that conjugate gradients has left in its worst column, given each step's α·rᵀz.

    That is what the step took off the squared error in the energy norm (Hestenes and Stiefel, 1952). The steps to come
    are taken to go on as a geometric series. Measuring the last residual instead would cost one more cycle.
    """
    if len(gains) < 2:
        return math.inf
    ratio = np.maximum(gains[-1] * reciprocal_or_zero(gains[-2]), BEST_RATIO)
    if ratio.max() >= 1:
        return math.inf
    to_come = gains[-1] * ratio / (1 - ratio)
    return math.sqrt((to_come * reciprocal_or_zero(gains.sum(axis=0))).max())
