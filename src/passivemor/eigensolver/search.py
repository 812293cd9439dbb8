"""Krylov–Schur at one target after another, until no wanted zero can be left."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from passivemor.eigensolver.coverage import Coverage
from passivemor.eigensolver.partial_schur import PartialSchur
from passivemor.eigensolver.request import Rectangle, ZeroRequest
from passivemor.eigensolver.result import CONVERGED, NO_MORE, NO_MORE_FINITE, SINGULAR, STALLED, STOPPED, UNRESOLVED
from passivemor.eigensolver.targets import shift_invert_near
from passivemor.engines.engine import Engine
from passivemor.engines.krylov import Decomposition, KrylovTask
from passivemor.errors import InfeasibleError
from passivemor.pencil.folded import FoldedInverse, folded_values, images
from passivemor.pencil.operators import SystemOperators
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.pencil.subspace import Subspace

logger = logging.getLogger(__name__)

PROBE_VECTORS = 20
"""A probe is one cycle from a random start. It bounds the eigenvalues that are left."""
SLOW = 1e-5
"""If a probe leaves its largest eigenvalue with more than this residual, a nearer target finds it sooner."""
MOST_WANTED = 40
"""A run looks for at most so many eigenvalues, which bounds the memory of its basis."""
RESTARTS = 6
"""What has not converged after so many is left to a nearer target."""
MOST_FRUITLESS_TARGETS = 60
"""Targets in a row that find nothing. Crossing twelve empty decades takes about half as many."""
DYNAMIC_RANGE = 1e-4
"""An eigenvalue below this share of the largest drowns in that one's rounding, and is left to another target."""
SMALLEST_EIGENVALUE = 1e-150
"""Its square is still a number."""
SAME = 1e-9
"""Eigenvalues, or distances, that differ by less than this share are the same."""
CLEARANCE = 1.2
"""A run ends once its estimate is this far below the radius needed, so that the next probe is likely to agree."""
APPROACH = 0.95
"""How far the target moves towards a zero that is too far to converge."""
NEAR_AXIS = 0.15
"""A target this near to an axis, for its size, is put on it. That halves the work."""
FARTHEST = 1e12
"""Where the search ends, in the operator's units."""
AXIS_ROUNDING = 1e-11
"""How far off the axis rounding may put a zero that is on it, in the same units."""
UNWANTED = -1.0
"""The priority of a Ritz value that a restart drops."""


@dataclass
class SearchWork:
    """Arnoldi steps, their cycles, and the points at which the pencil was factored."""

    steps: int = 0
    restarts: int = 0
    targets: int = 0


class ProbeCycle(NamedTuple):
    """What one cycle from a random start shows of the deflated operator."""

    radius: float
    """An estimate from above of its spectral radius."""
    residual: float = math.inf
    """The relative residual of its largest Ritz value."""
    leading: np.ndarray | None = None
    """That value's Schur vectors."""
    blend: np.ndarray | None = None
    """The sum of the leading half of the Schur vectors, which is a better start than a random one."""


class ZeroSearch:
    """One request on a balanced system, whose unit of frequency is `rate` rad/s. Every method is collective.

    `callback` gets this rank's rows of the best subspace so far after each restart, and returns true to stop.
    """

    def __init__(
        self,
        engine: Engine,
        operators: SystemOperators,
        request: ZeroRequest,
        rate: float,
        tolerance: float,
        work: SearchWork,
        callback: Callable[[Subspace], bool] | None = None,
    ) -> None:
        self.engine = engine
        self.operators = operators
        self.request = request
        self.rate = rate
        self.tolerance = tolerance
        self.work = work
        self.callback = callback

        pencil = ShiftedPencil(operators)
        signs = None if pencil.port_signs is None else pencil.state_signs
        self.found = PartialSchur.empty(engine.communicator, signs, len(operators.D))

        reach = min(request.reach / rate, FARTHEST)
        rectangle = Rectangle(*(side / rate for side in request.rectangle))
        self.coverage = Coverage(rectangle.within(Rectangle(-reach, reach, -reach, reach)), request.near / rate)
        self._stopped = False
        self._random = np.random.default_rng(operators.rows.start)

    def run(self) -> str:
        """Search, and return why the search ended."""
        point: complex | None = self.coverage.rectangle.nearest(self.coverage.near)
        previous: complex | None = None
        fruitless = 0
        while point is not None and len(self.found.R) < 2 * self.operators.order:
            if fruitless == MOST_FRUITLESS_TARGETS:
                return STALLED
            target = self._target_for(point)
            is_far = self.rate * abs(target) > self.request.fast
            stride = abs(target - (previous or 0)) or abs(target) or 1.0
            inverse = shift_invert_near(self.operators, target, stride)
            if inverse is None and previous is None:
                self._require_regular_pencil(abs(target) or 1.0)
                return UNRESOLVED
            if inverse is None:
                return NO_MORE_FINITE if is_far else UNRESOLVED

            previous = inverse.sigma
            known = len(self.found.R)
            with inverse:
                folded = FoldedInverse(inverse)
                probe = self._search_at(folded)
                self.work.targets += 1
                gained = len(self.found.R) - known
                logger.info("target %s rad/s: %d more eigenvalues", f"{self.rate * previous:.6g}", gained)
                if self._stopped:
                    return STOPPED
                sees_nothing = not gained and probe.leading is None
                if is_far and sees_nothing and not self.coverage.covers(2 * previous):
                    return NO_MORE_FINITE

                fruitless = 0 if gained else fruitless + 1
                point = self.coverage.gap(self._distance())
                if point is not None and not gained:
                    point = self._nearer_to(folded, probe) or point
            # The port vectors must be gone before the next target's are made.
            del folded, inverse, probe
        return NO_MORE if self.request.count and self._distance() == math.inf else CONVERGED

    def subspace(self, found: PartialSchur) -> Subspace:
        """This rank's rows of the part that belongs to the wanted zeros and their conjugates."""
        return found.subspace(len(self.operators.rows), self._wanted)

    def _require_regular_pencil(self, frequency: float) -> None:
        """Refuse a pencil that is singular on the imaginary axis too, where a damped system has no pole."""
        inverse = shift_invert_near(self.operators, 1j * frequency, frequency)
        if inverse is None:
            raise InfeasibleError(SINGULAR)
        inverse.close()

    def _wanted(self, values: np.ndarray) -> np.ndarray:
        off_axis = abs(values.real) > np.minimum(abs(values.imag), AXIS_ROUNDING)
        return self.request.nearest(self.rate * values, off_axis)

    def _distance(self) -> float:
        """How far from `near` a zero could still displace one of those found."""
        chosen = self.found.values[self._wanted(self.found.values)]
        if len(chosen) != self.request.count:
            return math.inf
        return float(abs(chosen - self.coverage.near).max())

    def _target_for(self, point: complex) -> complex:
        """A point's mirror image in the first quadrant, on an axis if that is near and not yet cleared."""
        x = abs(point.real)
        y = abs(point.imag)
        on_axis = complex(0, y) if x < y else complex(x)
        if min(x, y) <= NEAR_AXIS * max(x, y) and not self.coverage.covers(on_axis):
            return on_axis
        return complex(x, y)

    def _nearer_to(self, folded: FoldedInverse, probe: ProbeCycle) -> complex | None:
        """A point just short of the zero that was too far to converge, if that may be a wanted one."""
        rough = self._extended(folded, probe.leading).values[len(self.found.R) :]
        if not len(rough):
            return None
        zero = complex(rough[np.argmin(abs(rough - folded.sigma))])
        step = zero - folded.sigma

        # Of the zero's mirror images, the one that is in the region, or nearly so.
        rectangle = self.coverage.rectangle
        image = min(images(zero).tolist(), key=lambda image: abs(rectangle.nearest(image) - image))
        point = rectangle.nearest(image)
        if abs(point - image) >= (1 - APPROACH) * abs(step):
            return None
        if abs(point - self.coverage.near) >= self._distance() or self.coverage.covers(point):
            return None
        return folded.sigma + APPROACH * step

    def _matters(self, zeros: np.ndarray, distance: float) -> np.ndarray:
        """Marks those of which one more would be wanted, if the farthest wanted zero is at this distance."""
        nearer = abs(zeros - self.coverage.near) < (1 - SAME) * distance
        in_region = [self.request.wants(self.rate * zero) for zero in zeros.tolist()]
        return nearer & np.array(in_region, dtype=bool)

    def _priority(self, folded: FoldedInverse) -> Callable[[complex], float]:
        """The filter: nearest first, but further copies of a multiple zero last unless they are wanted.

        A mesh of equal branches has one zero for each of its loops, all at R/L.
        """
        known = folded_values(folded.sigma, self.found.values)
        wanted = known[self._matters(self.found.values, self._distance())]
        wanted = np.concatenate([wanted, wanted.conj()])

        @cache
        def priority(value: complex) -> float:
            is_copy = np.any(abs(known - value) < SAME * abs(value))
            is_wanted = np.any(abs(wanted - value) < SAME * abs(value))
            return UNWANTED if is_copy and not is_wanted else abs(value)

        return priority

    def _search_at(self, folded: FoldedInverse) -> ProbeCycle:
        """Lock what converges quickly here, and clear what the last probe shows to be empty.

        A probe's fresh start also reveals a further copy of a multiple zero, as a Krylov space holds only one.
        """
        useful = True
        while True:
            probe = self._probe(folded)
            logger.debug("step %d: spectral radius %.3g, residual %.1e", self.work.steps, probe.radius, probe.residual)
            self.coverage.clear(folded.sigma, probe.radius)
            if self._stopped or not useful or probe.radius < self._radius_needed(folded):
                return probe
            if probe.blend is None or probe.residual > SLOW:
                return probe

            known = len(self.found.R)
            distance = self._distance()
            self._converge(folded, probe.blend)
            if self._stopped or len(self.found.R) == known:
                return probe
            useful = bool(self._matters(self.found.values[known:], distance).any())

    def _radius_needed(self, folded: FoldedInverse) -> float:
        """The spectral radius at which this target alone would end the search."""
        return self.coverage.radius_needed(folded.sigma, self._distance())

    def _floor(self, folded: FoldedInverse, cycle: Decomposition) -> float:
        """The least eigenvalue that this target can resolve."""
        deflated = folded_values(folded.sigma, self.found.values)
        largest = abs(np.concatenate([deflated, cycle.values])).max()
        # Infinite zeros give T large entries and no large eigenvalue. Their rounding shows with its square root.
        return max(DYNAMIC_RANGE * largest, DYNAMIC_RANGE**2 * np.linalg.norm(cycle.T), SMALLEST_EIGENVALUE)

    def _resolved(self, folded: FoldedInverse, cycle: Decomposition) -> int:
        """How many leading Ritz values are above the floor."""
        return cycle.leading(abs(cycle.values) > self._floor(folded, cycle))

    def _eigenvalues_wanted(self) -> int:
        """Those of the missing zeros and their conjugates, and of one more that keeps them apart from the rest."""
        if not self.request.count:
            return MOST_WANTED
        missing = self.request.count - int(self._wanted(self.found.values).sum())
        return min(MOST_WANTED, 2 * max(missing, 2) + 2)

    def _probe(self, folded: FoldedInverse) -> ProbeCycle:
        probe = ProbeCycle(math.inf)

        def finished(cycle: Decomposition) -> bool:
            nonlocal probe
            probe = self._read_probe(folded, cycle)
            return True

        start = self._random.standard_normal(len(self.operators.rows) * (1 if folded.reciprocal else 2))
        start = self.found.deflated(start, folded.parity)
        # Two steps take out of the start what belongs to the infinite zeros.
        start = self._apply(folded, self._apply(folded, start))
        if not self.engine.communicator.any(start.any()):
            return ProbeCycle(0.0)
        self._krylov_schur(folded, start, PROBE_VECTORS, finished)
        return probe

    def _read_probe(self, folded: FoldedInverse, cycle: Decomposition) -> ProbeCycle:
        radius = max(cycle.radius(), self._floor(folded, cycle))
        half = cycle.whole(min(self._resolved(folded, cycle), PROBE_VECTORS // 2))
        if not half:
            return ProbeCycle(radius)
        largest = cycle.values[0]
        width = 2 if largest.imag else 1
        residual = abs(cycle.coupling[:width]).max() / abs(largest)
        vectors = cycle.vectors(half)
        return ProbeCycle(radius, residual, leading=vectors[:, :width].copy(), blend=vectors.sum(axis=1))

    def _converge(self, folded: FoldedInverse, start: np.ndarray) -> None:
        """Restart while more eigenvalues converge, and lock them."""
        wanted = self._eigenvalues_wanted()
        radius_needed = self._radius_needed(folded) / CLEARANCE
        vectors: np.ndarray | None = None

        def finished(cycle: Decomposition) -> bool:
            nonlocal vectors
            before = 0 if vectors is None else vectors.shape[1]
            count = min(cycle.converged(self.tolerance), self._resolved(folded, cycle))
            if count > before:
                vectors = cycle.vectors(count)
            elif before:
                return True
            is_cleared = cycle.radius(count) <= max(radius_needed, self._floor(folded, cycle))
            return count >= wanted or is_cleared or cycle.restarts >= RESTARTS

        self._krylov_schur(folded, start, wanted + max(wanted, PROBE_VECTORS), finished)
        if not self._stopped:
            self.found = self._extended(folded, vectors)

    def _krylov_schur(
        self, folded: FoldedInverse, start: np.ndarray, size: int, finished: Callable[[Decomposition], bool]
    ) -> None:
        """One run on the deflated operator."""
        priority = self._priority(folded)

        def after_cycle(cycle: Decomposition) -> bool:
            self.work.restarts += 1
            is_kept = np.array([priority(value) != UNWANTED for value in cycle.values])
            cycle = cycle.truncated(cycle.leading(is_kept))
            self._show(folded, cycle)
            return self._stopped or finished(cycle)

        task = KrylovTask(partial(self._apply, folded), start, priority, size, after_cycle, self.tolerance)
        self.engine.krylov_schur(task)

    def _show(self, folded: FoldedInverse, cycle: Decomposition) -> None:
        """Give the callback the zeros of a cycle, converged or not. If it stops the search, they are the result."""
        if self.callback is None:
            return
        promising = min(self._eigenvalues_wanted(), len(cycle.T) // 2)
        count = min(max(cycle.converged(self.tolerance), promising), self._resolved(folded, cycle))
        tentative = self._extended(folded, cycle.vectors(cycle.whole(count)))
        subspace = self.subspace(tentative)
        if len(subspace.R) and self.callback(subspace):
            self.found = tentative
            self._stopped = True

    def _apply(self, folded: FoldedInverse, vector: np.ndarray) -> np.ndarray:
        self.engine.communicator.checkpoint()
        self.work.steps += 1
        return self.found.deflated(folded(vector), folded.parity)

    def _extended(self, folded: FoldedInverse, vectors: np.ndarray | None) -> PartialSchur:
        """What is found, with the zeros of some Schur vectors unless they are infinite."""
        if vectors is None or not vectors.shape[1]:
            return self.found
        try:
            return self.found.extended(folded, vectors, self.tolerance)
        except np.linalg.LinAlgError:
            return self.found
