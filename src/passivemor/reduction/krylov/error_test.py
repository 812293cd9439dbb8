"""Putting an error estimate to the test on the original, by the means that its size allows.

A correction solve with the solver at hand bounds the error at any size (correction.py). Direct solves give the error
itself, but need a complex factorization for each frequency (verification.py).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from passivemor.pencil.operators import Factorization
from passivemor.reduction import budget
from passivemor.reduction.krylov.correction import bound_errors, choose_suspects, distances_to_poles
from passivemor.reduction.krylov.estimate import SAFETY, Estimate
from passivemor.reduction.krylov.extraction import Extraction
from passivemor.reduction.krylov.points import on_axis
from passivemor.reduction.krylov.verification import Verifier
from passivemor.systems.measure import Measure
from passivemor.units import quantity

CONFIRMING_SOLVES = 4
"""So many frequencies confirm an estimate by direct solves."""
OVERRULING_SOLVES = 48
"""So many must all meet the target to overrule an estimate that has stalled above it."""
LEAST_PROBES = 2
"""The columns of a correction solve: one for each half of the band."""
MOST_PROBES = 12
"""Four frequencies in the three views of a netlist's measure."""
FREE_ENTRIES = 60_000
"""A block with so many entries costs less than the estimate does."""
MOST_STRETCHES = 4
"""Further probes go to other views of the measure, if it has any."""
FINAL_WORST_CASE = 0.25
"""How much of the correction's worst case counts against the final target; an early step reports all of it.

The worst case is a residual that lies wholly in one hidden pole, just where it harms most. At the bottom of a mesh's
band it is a hundred times the error. With this weight it must still stay within the whole tolerance."""
MOST_TESTED_ERROR = 0.5
"""A model with a larger estimate is not worth a test, and a larger bound says nothing: the error is then unknown."""
LOOSE = 100.0
"""An early bound that exceeds the estimate by more than this is replaced by direct solves, where those are cheap."""


class SolverAtHand(NamedTuple):
    """The solver of the last expansion point, and what is known of the system."""

    factors: Factorization
    release: Callable[[], None]
    """Frees it, ahead of other factorizations."""
    complex_factors_fit: Callable[[], bool]
    is_large: bool
    shows_passivity: bool
    """If not, E is no energy, and the correction's bound does not hold."""

    @property
    def factoring_is_cheap(self) -> bool:
        return self.factors.exact and not self.is_large


class ErrorTest:
    """Tests the estimates of one growing extraction. Collective."""

    def __init__(self, extraction: Extraction, measure: Measure) -> None:
        self.extraction = extraction
        self.communicator = extraction.communicator
        self.measure = measure
        self._verifier = Verifier(extraction.operators, self.communicator, measure)

    def final(self, estimate: Estimate, solver: SolverAtHand, target: float, at_an_end: bool) -> Estimate:
        """The estimate, corrected by a test. If it misses the target, the test may overrule it.

        `at_an_end` says that more stages will not help.
        """
        overruling = estimate.error > target
        is_small = solver.factoring_is_cheap and self.extraction.operators.order <= budget.THOROUGH_STATES
        if solver.shows_passivity and not is_small:
            bounded = self._by_correction(estimate, solver.factors, overruling, FINAL_WORST_CASE)
            if bounded.error <= target:
                return bounded
            # On a large system, the few more steps that a pessimistic bound asks for cost less than a factorization.
            confirmed = bounded.error <= estimate.error
            if solver.is_large and (confirmed or not at_an_end or not solver.complex_factors_fit()):
                return bounded
        solver.release()
        return self._by_direct_solves(estimate, target, overruling and not solver.is_large)

    def is_futile(self, estimate: Estimate, solver: SolverAtHand) -> bool:
        """Whether an early test could only say that the model is of no use."""
        if estimate.error > MOST_TESTED_ERROR:
            return True
        if solver.factoring_is_cheap:
            return False
        if not solver.shows_passivity:
            return True
        # Among sharp resonances, the correction's worst case is the error divided by their damping ratio.
        dampings = self.communicator.on_root(lambda: distances_to_poles(estimate) / estimate.frequencies)
        return bool((estimate.errors / dampings).max() > SAFETY)

    def early(self, estimate: Estimate, solver: SolverAtHand, tolerance: float) -> float:
        """The error of a model that is not the last. It may be pessimistic, or infinite, rather than dear."""
        error = math.inf
        if solver.shows_passivity:
            error = self._by_correction(estimate, solver.factors, overruling=False, worst_case=1.0).error
        if solver.factoring_is_cheap and error > max(LOOSE * estimate.error, tolerance):
            solver.release()
            error = self._by_direct_solves(estimate, estimate.error, overruling=False).error
        # The bound is relative to the model's response, and the original's may be smaller by just that error.
        return error / (1 - error) if error <= MOST_TESTED_ERROR else math.inf

    def notices(self, tolerance: float) -> list[str]:
        """A notice if the direct solves have met a frequency where rounding hides an error of `tolerance`."""
        noise = self._verifier.noise
        worst = max(noise, key=noise.__getitem__, default=None)
        if worst is None or noise[worst] <= tolerance:
            return []
        return [
            f"near {quantity(worst / math.tau, 'Hz', 6)}, double precision determines the original's response "
            f"only to about {noise[worst]:.0e}; the error estimate leaves out what rounding hides"
        ]

    def _by_correction(
        self, estimate: Estimate, factors: Factorization, overruling: bool, worst_case: float
    ) -> Estimate:
        probes = MOST_PROBES if overruling else self._affordable_probes(factors.point)
        views = int(self.measure.plain) + len(self.measure.loads) + len(self.measure.nets)
        views_each = min(views, max(1, probes // MOST_STRETCHES))
        suspects = self.communicator.on_root(lambda: choose_suspects(estimate, probes // views_each, factors.point))
        bounds = bound_errors(self.extraction, factors, estimate, suspects, views_each, worst_case)
        return estimate.corrected(suspects, bounds, overruling)

    def _affordable_probes(self, point: complex) -> int:
        """So many complex columns cost no more than a block step at the point, or next to nothing."""
        system = self.extraction.operators
        ports = len(system.D)
        like_a_step = ports if point.imag else ports // 2
        return int(np.clip(max(like_a_step, FREE_ENTRIES // system.order), LEAST_PROBES, MOST_PROBES))

    def _by_direct_solves(self, estimate: Estimate, target: float, overruling: bool) -> Estimate:
        suspects = estimate.most_doubtful(OVERRULING_SOLVES if overruling else CONFIRMING_SOLVES)
        frequencies = [float(estimate.frequencies[suspect.sample]) for suspect in suspects]
        points = np.array([on_axis(frequency) for frequency in frequencies])
        responses = self.communicator.on_root(lambda: estimate.projection.resolvent.transfer(points))
        errors: list[float] = []
        for frequency, response in zip(frequencies, responses, strict=True):
            errors.append(self._verifier.error_near(frequency, response, target))
            if len(errors) >= CONFIRMING_SOLVES and max(errors) > target:
                break  # The estimate can no longer be overruled.
        return estimate.corrected(suspects[: len(errors)], errors, overruling)
