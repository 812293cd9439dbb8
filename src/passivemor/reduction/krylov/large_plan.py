"""Where to expand a large system next, and for how many steps: one point a stage, and as few points as can be.

Frequencies and points are in rad/s. All of this runs on rank 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from passivemor.reduction.krylov.estimate import Estimate
from passivemor.reduction.krylov.points import (
    FIRST_COLUMNS,
    NEARBY,
    Visit,
    missing_work,
    point_for,
    real_points_near,
    resonances,
    steps_within,
    work_below,
)

MANY_RESONANCES = 4
"""With more than so many in what is left of the band, a real point is slow."""
TOWARDS_TOP = 0.93
"""The share of the work below the first complex point. The band's top is hardest: the poles above it never converge."""
COMPLEX_COST = 4
"""A complex factorization takes so many times the memory of a real one, and nearly as many times the work."""
SPEEDUP = 0.7
"""Krylov methods gather pace, so this share of the predicted steps often does it."""
FIRST_SPEEDUP = 0.4
"""The same for the second stage. The pace of the first is the slowest by far, as it had to find the slow modes."""
LEAST_STEPS = 2
"""A new point gets so many steps at the least: one block alone would not repay its factorization."""
NEARLY_THERE = 1.1
"""An error is taken to be at least this multiple of its target, so that a stage always has a step to take."""
TRIAL_POINTS = 40
"""The best real point is sought among so many. The number of steps changes slowly with the point."""


@dataclass(frozen=True)
class WorkSoFar:
    """The work on a large system so far."""

    points: list[complex]
    steps: list[int]
    """Of each stage."""
    pace: float
    """By how many factors of e a step of the last stage cut the error."""
    factor_cost: float
    """What a real factorization costs, in steps."""


def plan_large_stage(estimate: Estimate, target: float, progress: WorkSoFar) -> Visit:
    """The next stage where factorizations are dear: stay at the present point or move, whichever costs less."""
    missed = estimate.frequencies[is_missed(estimate, target)]
    if resonances(estimate.poles, missed[0] / NEARBY, missed[-1] * NEARBY) > MANY_RESONANCES:
        point, steps = among_resonances(estimate, target, progress)
    else:
        point, steps = on_smooth_response(estimate, target, progress)
    most_steps = max(LEAST_STEPS, steps_within(FIRST_COLUMNS, len(estimate.model.D), point))
    return Visit(point, min(most_steps, math.ceil(steps)))


def is_missed(estimate: Estimate, target: float) -> np.ndarray:
    """Which samples miss the target; if none does, the worst."""
    return estimate.errors >= min(target, estimate.error)


def steps_to_go(estimate: Estimate, target: float, progress: WorkSoFar) -> float:
    """How many more steps at the same point reach the target, at the pace of the last stage. It is never 0."""
    if progress.pace <= 0:
        return math.inf
    return math.log(max(estimate.error / target, NEARLY_THERE)) / progress.pace


def among_resonances(estimate: Estimate, target: float, progress: WorkSoFar) -> tuple[complex, float]:
    """The point and the steps for a resonant response: stay only if the end is nearer than a factorization."""
    staying = steps_to_go(estimate, target, progress)
    if staying <= progress.factor_cost:
        return progress.points[-1], staying
    return across_gap(estimate, target, progress)


def on_smooth_response(estimate: Estimate, target: float, progress: WorkSoFar) -> tuple[complex, float]:
    """The point and the steps for a smooth response: a real point, and as a rule the same one."""
    factor_cost = progress.factor_cost
    staying = steps_to_go(estimate, target, progress)
    real, moving = best_real_point(estimate, target)
    worst = estimate.frequencies[estimate.errors.argmax()]

    if real_points_near(real.real, progress.points) or real_points_near(worst, progress.points):
        # No other real point would help. The pace picks up once the slow modes are in, so a complex point waits until
        # as much has been spent as it costs.
        if min(staying, sum(progress.steps)) > COMPLEX_COST * factor_cost:
            return across_gap(estimate, target, progress)
    elif len(progress.steps) > 1 and staying > factor_cost + moving:
        return real, min(SPEEDUP * moving, max(LEAST_STEPS, factor_cost))
    # The pace is read from few steps, so a stage at most doubles the last, and ends before a move would have paid.
    speedup = SPEEDUP if len(progress.steps) > 1 else FIRST_SPEEDUP
    return progress.points[-1], min(speedup * staying, factor_cost, 2 * progress.steps[-1])


def across_gap(estimate: Estimate, target: float, progress: WorkSoFar) -> tuple[complex, float]:
    """One point for all that misses the target, and its steps: the fewer, the less of the band is left."""
    work, share = missing_work(estimate, target)
    if work.any():
        below = 0.5 if any(point.imag for point in progress.points) else TOWARDS_TOP
        frequency = np.interp(below * work.sum(), work_below(work), estimate.frequencies)
    else:
        frequency = estimate.frequencies[estimate.errors.argmax()]
    point = point_for(estimate, frequency, progress.points, real_tries=1)
    return point, max(LEAST_STEPS, 2 * progress.factor_cost * share)


def best_real_point(estimate: Estimate, target: float) -> tuple[complex, float]:
    """The real point that should reach the target all over the band in the fewest steps, and their number.

    This is the pace on a diffusive mesh, whose poles fill the real axis from −a down: a step at p
    multiplies the error at s by |(√(s + a) − √(p + a)) / (√(s + a) + √(p + a))|².
    """
    missed = is_missed(estimate, target)
    frequencies = estimate.frequencies[missed]
    errors = np.clip(estimate.errors[missed], 2 * target, 1.0)
    slowest = float(abs(estimate.poles).min(initial=estimate.frequencies[-1]))
    points = np.geomspace(max(frequencies[0], slowest / 2), max(frequencies[-1], slowest), TRIAL_POINTS)

    at_frequencies = np.sqrt(1j * frequencies + slowest)
    at_points = np.sqrt(points + slowest)[:, None]
    pace = 2 * np.log(abs(at_frequencies + at_points) / abs(at_frequencies - at_points))
    steps = (np.log(errors / target) / pace).max(axis=1)
    return complex(points[steps.argmin()]), float(steps.min())
