"""Where to expand next, and for how many steps.

Few steps at many points take the fewest columns, so `plan_stage` does that where factorizations are cheap.
large_plan.py spares factorizations instead. Frequencies and points are in rad/s. All of this runs on rank 0.
"""

import math
from typing import NamedTuple

import numpy as np

from passivemor.reduction import budget
from passivemor.reduction.krylov.estimate import Estimate
from passivemor.reduction.krylov.extraction import SKETCH_ROWS
from passivemor.systems.band import Band

# Which point.

FIRST_POINT = 0.05
"""As a share of the band's top. From a lower point the top converges slowly, and from a higher one the slow modes."""
NEAR_ZERO = 1e-6
"""As a share of the band's top: the point that stands for 0 Hz, where sE − A itself may be singular."""
NEARBY = 3.0
"""A real point serves the frequencies within this factor."""
SAME_POINT = 1e-3
"""Points at a smaller relative distance give the same Krylov vectors."""
DAMPING = 1e-9
"""The least real part of a point, relative to its frequency: enough to miss an undamped pole."""
RESONANT = 0.1
"""A pole is a resonance if its damping ratio is below this."""
FEW_RESONANCES = 2
"""A real point copes with so few resonances near it."""

# How many steps.

FIRST_COLUMNS = 128
"""The most columns of the first stage, and of any on a large system: so that estimates come often, and cost little."""
COLUMNS_PER_POINT = 32
"""Where factorizations are cheap, the steps at a point add about so many columns. More would converge more slowly."""
MOST_STEPS = 8
"""Beyond so many steps, a new estimate is worth its cost."""
GROWTH = 0.6
"""While the whole band misses its target, a stage adds this share to the basis."""
LEAST_GROWTH = 0.1
"""Where an estimate costs more than the steps, a stage adds at least this share."""
OVERSHOOT = 4.0
"""It then also aims so far below the target, to make one more stage unlikely."""

# Along which ports.

FEW_PORTS = 4
"""With no more ports, leaving some out saves too little."""
WORST_SAMPLES = 8
"""The residuals at so many frequencies of a stretch say which directions it needs."""
MISSED_DIRECTION = 0.3
"""A direction is kept if its residual is above this share of one that just meets the target."""


class Visit(NamedTuple):
    """An expansion point, and what to do there."""

    point: complex
    steps: int
    """Block solves."""
    directions: np.ndarray | None = None
    """The combinations of the ports to start from, as columns. None is all of them."""

    def columns(self, ports: int) -> int:
        """The most columns that the visit adds."""
        width = ports if self.directions is None else self.directions.shape[1]
        return self.steps * width * columns_per_solve(self.point)


class MissingWork(NamedTuple):
    """What is left to do."""

    at_samples: np.ndarray
    """Around each sampled frequency, in no particular unit."""
    share: float
    """Of the whole band's work."""


def middle(band: Band) -> float:
    """The frequency for which the states are scaled."""
    return max(math.sqrt(band.bottom * band.top), 1e-2 * band.top)


def on_axis(frequency: float) -> complex:
    """The point just right of a frequency."""
    return frequency * complex(DAMPING, 1.0)


def columns_per_solve(point: complex) -> int:
    """Voltages and currents join the basis apart, and so do the real and the imaginary part."""
    return 4 if point.imag else 2


def steps_within(columns: float, ports: int, point: complex) -> int:
    """How many block solves add about so many columns."""
    steps = int(columns / (ports * columns_per_solve(point)))
    return max(1, min(MOST_STEPS, steps))


def plan_first_stage(band: Band, ports: int, states: int) -> list[Visit]:
    """A real point, which is cheap and sees the whole band.

    But a band from 0 can hold a mode so slow that no test from there would notice it, such as a bulk capacitor's.
    One solve near 0 brings such modes in. A system that is small enough to be handled whole does without.
    """
    point = complex(max(FIRST_POINT * band.top, math.sqrt(band.bottom * band.top)))
    main_visit = Visit(point, steps_within(FIRST_COLUMNS, ports, point))
    if band.bottom > 0 or states <= budget.MOST_DENSE_STATES:
        return [main_visit]
    return [Visit(complex(NEAR_ZERO * band.top), 1), main_visit]


def resonances(poles: np.ndarray, low: float, high: float) -> int:
    """How many resonances lie between two frequencies."""
    between = (poles.imag > low) & (poles.imag < high)
    resonant = abs(poles.real) < RESONANT * poles.imag
    return int(np.count_nonzero(between & resonant))


def real_points_near(frequency: float, used: list[complex]) -> int:
    """How many of the used points are real and serve this frequency."""
    real = [point.real for point in used if not point.imag]
    return sum(frequency / NEARBY < point < frequency * NEARBY for point in real)


def missing_work(estimate: Estimate, target: float) -> MissingWork:
    """The digits that are missing at each sample, times the number of poles around it.

    The poles are one for each factor of e, as on a diffusive mesh, plus the model's resonances. These are spread evenly
    over the band, as the model only has them where it has converged.
    """
    omega = estimate.frequencies
    density = 1 / omega + resonances(estimate.poles, 0, omega[-1]) / omega[-1]
    poles = np.gradient(omega) * density
    # 0 at the target, and 1 at an error of 100%.
    missing = np.log(np.clip(estimate.errors, target, 1 / target) / target) / np.log(1 / target)
    share = poles @ np.minimum(missing, 1) / poles.sum()
    return MissingWork(poles * missing, float(share))


def work_below(work: np.ndarray) -> np.ndarray:
    """How much of the work lies below each sample, counting half of its own."""
    return np.cumsum(work) - work / 2


def missed_stretches(estimate: Estimate, target: float, count: int) -> list[np.ndarray]:
    """The samples that miss the target, in up to `count` runs with equal parts of the missing work."""
    work = missing_work(estimate, target).at_samples
    missed = np.flatnonzero(work)
    if not len(missed):
        return [estimate.errors.argmax(keepdims=True)]
    run = (count * work_below(work) / work.sum()).astype(int)[missed]
    return np.split(missed, np.flatnonzero(np.diff(run)) + 1)


def point_for(estimate: Estimate, frequency: float, used: list[complex], real_tries: int) -> complex:
    """A real point, for half the columns, unless `real_tries` were made nearby or the response is resonant there."""
    # Nothing changes below the slowest pole, so a point further down gains nothing and loses reach.
    slowest_pole = float(abs(estimate.poles).min(initial=math.inf))
    lowest_point = min(abs(point) for point in used)
    real = max(frequency, min(slowest_pole, lowest_point))
    smooth = resonances(estimate.poles, frequency / NEARBY, frequency * NEARBY) <= FEW_RESONANCES
    if smooth and real_points_near(real, used) < real_tries:
        return complex(real)
    return on_axis(frequency)


def missed_directions(estimate: Estimate, target: float, stretch: np.ndarray, point: complex) -> np.ndarray | None:
    """The combinations of the ports whose part of the residual misses the target in a stretch; None for all."""
    ports = len(estimate.model.D)
    if not FEW_PORTS < ports <= SKETCH_ROWS:
        return None
    worst = stretch[np.argsort(-estimate.errors[stretch])[:WORST_SAMPLES]]
    _, residuals = estimate.projection.residual(1j * estimate.frequencies[worst])
    # The error goes with the square of the residual. So in these units, a residual of 1 just meets the target.
    with np.errstate(all="ignore"):
        weights = np.sqrt(estimate.errors[worst] / target) / np.linalg.norm(residuals, axis=(1, 2))
        rows = (residuals * weights[:, None, None]).reshape(-1, ports)
    if not np.isfinite(rows).all():
        return None
    if not point.imag:
        rows = np.vstack([rows.real, rows.imag])
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    count = int(np.count_nonzero(sizes > MISSED_DIRECTION))
    return directions[:count].conj().T if 0 < count < ports else None


def plan_stage(
    estimate: Estimate, target: float, used: list[complex], keeps_all: bool, reciprocal: bool
) -> list[Visit]:
    """The next stage where factorizations are cheap: one point for each stretch of the band that misses the target.

    `keeps_all` is false for an iteration that restarts, which needs complex points and all the ports.
    """
    ports = len(estimate.model.D)
    order = estimate.model.order
    least_columns = 0.0
    if order > budget.COSTLY_ESTIMATE_STATES:
        least_columns = LEAST_GROWTH * order
        target /= OVERSHOOT
    growth = GROWTH * math.sqrt(missing_work(estimate, target).share)
    columns = max(least_columns, COLUMNS_PER_POINT, growth * order)
    complex_block = ports * columns_per_solve(1j)

    if not keeps_all:
        real_tries = 0
    elif complex_block > 2 * columns:
        real_tries = 2  # With many ports, one complex block is far more than the stage should add.
    else:
        real_tries = 1

    def visits_to(count: int) -> list[Visit]:
        visits: list[Visit] = []
        for stretch in missed_stretches(estimate, target, count):
            worst = stretch[np.nan_to_num(estimate.residuals[stretch]).argmax()]
            planned = [visit.point for visit in visits]
            point = point_for(estimate, estimate.frequencies[worst], used + planned, real_tries)
            earlier_visits = sum(abs(other - point) < SAME_POINT * abs(point) for other in used)
            directions = None
            if keeps_all and reciprocal and not earlier_visits:
                directions = missed_directions(estimate, target, stretch, point)
            width = ports if directions is None else directions.shape[1]
            # A second visit to a point must go deeper than the first to find anything new.
            steps = (1 + earlier_visits) * steps_within(COLUMNS_PER_POINT, width, point)
            visits.append(Visit(point, steps, directions))
        return visits

    count = max(1, round(columns / max(COLUMNS_PER_POINT, complex_block)))
    visits = visits_to(count)
    # A visit along few directions adds few columns, which leaves room for more points.
    while count * COLUMNS_PER_POINT < least_columns and sum(visit.columns(ports) for visit in visits) < least_columns:
        count += 1
        visits = visits_to(count)
    return visits
