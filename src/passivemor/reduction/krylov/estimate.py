"""The error of the intermediate model against the original, estimated frequency by frequency with no large solve.

The error is the product of the state equation's residual ρ and its dual. It falls as ρ² if the system is reciprocal;
otherwise only ρ¹ is assumed. The factor is read from the latest earlier model whose residual there was clearly larger:

    error ≈ SAFETY · error(Hₖ, Hⱼ) · q / (1 − q),    q = (ρₖ/ρⱼ)^power.

The change between two models alone would be no estimate, as it is small whenever the iteration stagnates.

The estimate steers the expansion. It can be far too low, so it is tested on the original before anyone is told it:
see correction.py and verification.py. All of this module runs on rank 0.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.reduction.krylov.extraction import SKETCH_ROWS, Extraction
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.measure import inverses, relative
from passivemor.systems.norms import estimated_norms
from passivemor.systems.resolution import NARROWEST_GAP, UNDAMPED, Resolvable
from passivemor.systems.response import Resolvent
from passivemor.systems.samples import Samples
from passivemor.systems.sampling import logarithmic_grid, lowest_frequency, resonance_samples

SAFETY = 3.0
"""The factor between error and residual drifts by about this much from one model to the next."""
CLEARLY_LARGER = 1.6
"""An earlier residual must be so many times the present one. Nearer to 1, the division by 1 − q is unreliable."""
EARLIER = 0.92
"""The first model to compare with has at most this share of the order; the steps back then lengthen."""
REUSED = 0.7
"""A model that is already decomposed stands in for one that is not, if it has this share of that one's order."""
FAR_OFF = 0.3
"""A model with such a residual anywhere is wrong there, and the residual alone plans the next stage."""
ROUGH_ACCURACY = 1e-3
"""The relative accuracy of the responses that only plan a stage."""
ACCURACY_SHARE = 1e-2
"""The accuracy of the responses that are compared, as a share of the target."""
PER_DECADE = 10
"""Samples between the resonances, where the error changes over a third of a decade at the fastest."""
CHUNK_ENTRIES = 1 << 22
"""The most complex numbers in the residuals that are held at once."""


class Evaluation(NamedTuple):
    """An intermediate model at some frequencies."""

    response: np.ndarray
    residuals: np.ndarray
    """The relative residual of the state equation."""
    least_errors: np.ndarray
    """The error that such a residual causes at the least."""


class Projection:
    """The model on the first `order` columns of the pooled basis, with its residual."""

    def __init__(self, extraction: Extraction, order: int, frame: System, center: float, accuracy: float) -> None:
        small, columns = extraction.projected(order, center)
        self.columns = columns
        """The column of the pooled basis that each state stands for."""
        self.resolvent = Resolvent(frame.with_matrices(small.A, small.B, small.C, frame.D, small.E), center, accuracy)
        self._sketches = np.vstack([small.sketch_E, small.sketch_A])
        self._sketch_B = small.sketch_B

    def evaluate(self, frequencies: np.ndarray) -> Evaluation:
        """The response and the residual at each frequency, in rad/s."""
        ports = self._sketch_B.shape[1]
        step = max(1, CHUNK_ENTRIES // (ports * (ports + 2 * SKETCH_ROWS)))
        chunks = [self._evaluate(1j * frequencies[first : first + step]) for first in range(0, len(frequencies), step)]
        return Evaluation(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))

    def residual(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H, and the sketch of (sE − A)·P·x − B for the model's states x, at each point."""
        ports = self._sketch_B.shape[1]
        seen = self.resolvent.observed(s, self._sketches, with_outputs=True)
        H, EX, AX = np.split(seen, [ports, ports + SKETCH_ROWS], axis=1)
        return H, s[:, None, None] * EX - AX - self._sketch_B

    def _evaluate(self, s: np.ndarray) -> Evaluation:
        model = self.resolvent.system
        H, residual = self.residual(s)
        input_size = np.linalg.norm(model.B)
        if model.measure.plain:
            reference = np.sqrt(estimated_norms(H))
        else:
            # At the poles of a lossless system only the terminated one has a residual that means anything.
            load = model.measure.loads[0]
            residual = load * residual @ inverses(H + load * np.eye(len(model.D)))
            reference = np.full(len(H), input_size)
        # The rows of sE − A are scaled to about 1, so a residual r changes H by about ‖r‖² or more.
        sizes = np.linalg.norm(residual, axis=(1, 2))
        return Evaluation(H.copy(), relative(sizes, np.maximum(input_size, reference)), relative(sizes, reference) ** 2)


@dataclass(frozen=True)
class Estimate:
    """An intermediate model, and what is known about it at each sampled frequency (rad/s)."""

    projection: Projection
    frequencies: np.ndarray
    residuals: np.ndarray
    errors: np.ndarray

    @property
    def model(self) -> System:
        return self.projection.resolvent.system

    @property
    def poles(self) -> np.ndarray:
        return self.projection.resolvent.poles

    @property
    def error(self) -> float:
        """The largest error over the band."""
        return float(self.errors.max())

    def without_model(self) -> "Estimate":
        """The figures alone, which are all that the other ranks need."""
        return replace(self, projection=cast(Projection, None))

    def most_doubtful(self, count: int, weights: np.ndarray | float = 1.0) -> list["Suspect"]:
        """Where to test the estimate: one sample in each of `count` stretches of the band, the most doubtful first."""
        # Where the estimate fails, it is as a rule too low beside a large residual.
        doubt = np.nan_to_num(weights * self.errors * np.sqrt(self.residuals), nan=np.inf)
        stretches = np.array_split(np.arange(len(doubt)), min(count, len(doubt)))
        suspects = [Suspect(int(stretch[doubt[stretch].argmax()]), stretch) for stretch in stretches]
        return sorted(suspects, key=lambda suspect: -doubt[suspect.sample])

    def corrected(self, suspects: list["Suspect"], tested: list[float], overruling: bool) -> "Estimate":
        """The estimate, raised to the errors that a test has found. An `overruling` test may also lower it."""
        errors = self.errors.copy()
        if overruling:
            for suspect, error in zip(suspects, tested, strict=True):
                errors[suspect.stretch] = np.minimum(errors[suspect.stretch], error)
        for suspect, error in zip(suspects, tested, strict=True):
            errors[suspect.sample] = max(errors[suspect.sample], error)
        return replace(self, errors=errors)


class Suspect(NamedTuple):
    """The sample at which an estimate is tested, and the samples that it stands for."""

    sample: int
    stretch: np.ndarray


@dataclass(frozen=True)
class Excess:
    """Where a test has exceeded the estimate, and by what factor. Later estimates are raised alike.

    So the next stages are planned for what the test wants, and it is repeated only when it should pass.
    """

    frequencies: tuple[float, ...] = ()
    factors: tuple[float, ...] = ()

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """The factor for each sample. The samples move a little from stage to stage, so the nearest one gets it."""
        found = np.ones(len(frequencies))
        for frequency, factor in zip(self.frequencies, self.factors, strict=True):
            found[abs(np.log(frequencies / frequency)).argmin()] = factor
        return found

    def after_test(self, before: Estimate, after: Estimate) -> "Excess":
        """The excess once a test has turned one estimate, which had this excess, into another."""
        factors = self.at(before.frequencies) * relative(after.errors, before.errors)
        raised = (factors > 1) & np.isfinite(factors)
        return Excess(tuple(before.frequencies[raised]), tuple(factors[raised]))


class Estimator:
    """Estimates the error of an extraction as it grows."""

    def __init__(self, extraction: Extraction, frame: System, band: Band, center: float) -> None:
        self.extraction = extraction
        self.frame = frame
        self.band = band
        self.center = center
        self._projections: dict[int, Projection] = {}
        self._power = 2 if extraction.operators.reciprocal else 1

    def branch(self) -> "Estimator":
        """A copy for work on the side: the models that it decomposes do not sway this one's later choices."""
        other = copy(self)
        other._projections = dict(self._projections)
        return other

    def estimate(self, target: float, stalled: bool) -> Estimate:
        """The estimate for the whole of the present basis, on a logarithmic grid and at every resonance."""
        measure = self.frame.measure
        latest = self._projection(self.extraction.order, ROUGH_ACCURACY)
        resolvent = latest.resolvent
        poles = resolvent.poles if measure.plain else resolvent.loaded_poles(measure.loads[0])
        bottom = lowest_frequency(self.band, resolvent.poles)
        omega = np.union1d(logarithmic_grid(bottom, self.band.top, PER_DECADE), self._peaks(poles, bottom))

        residuals = latest.evaluate(omega).residuals
        if residuals.max() > FAR_OFF and not stalled:
            return Estimate(latest, omega, residuals, SAFETY * residuals * (residuals / FAR_OFF) ** (self._power - 1))
        resolvent.accuracy = ACCURACY_SHARE * target
        return self._estimate_at(latest, omega)

    def completed(self, estimate: Estimate, tolerance: float) -> Estimate:
        """The estimate at the frequencies where the final error will be read.

        Those include the resonances under load, and leave out where rounding hides an error of `tolerance`.
        Finding them takes an eigenvalue problem for each load, so it is done only for an estimate that is tested.
        """
        resolvent = estimate.projection.resolvent
        resolvable = Resolvable.find(resolvent, self.band, tolerance)
        lowest = lowest_frequency(self.band, resolvent.poles)
        loaded_peaks = [self._peaks(resolvent.loaded_poles(load), lowest) for load in self.frame.measure.loads]
        fresh = np.setdiff1d(np.concatenate([resolvable.edges, *loaded_peaks]), estimate.frequencies)
        parts = [estimate, self._estimate_at(estimate.projection, fresh)] if len(fresh) else [estimate]
        omega = np.concatenate([part.frequencies for part in parts])
        residuals = np.concatenate([part.residuals for part in parts])
        errors = np.concatenate([part.errors for part in parts])

        bottom = 0.0 if resolvable.reaches_zero else resolvable.bottom
        in_band = (omega >= bottom) & (omega <= self.band.top)
        kept = np.flatnonzero(in_band & np.isin(omega, resolvable.avoided(omega)))
        kept = kept[np.argsort(omega[kept])]
        return Estimate(estimate.projection, omega[kept], residuals[kept], errors[kept])

    def _peaks(self, poles: np.ndarray, bottom: float) -> np.ndarray:
        """The frequencies of the resonances. An undamped peak has no height, so it is read on its flank."""
        undamped = abs(poles.real) < UNDAMPED * poles.imag
        poles = np.where(undamped, 1j * poles.imag * (1 + 2 * NARROWEST_GAP), poles)
        return resonance_samples(poles, bottom, self.band.top, PER_DECADE, np.zeros(1))

    def _estimate_at(self, latest: Projection, frequencies: np.ndarray) -> Estimate:
        """The formula at the top, with ever earlier models until each frequency has one to compare with."""
        now = latest.evaluate(frequencies)
        # With no earlier model to compare with, the empty one has a residual and an error of 1.
        errors = SAFETY * now.residuals
        pending = np.arange(len(frequencies))
        order = self._earlier_order(EARLIER * self.extraction.order)
        share = EARLIER
        while len(pending) and order:
            then = self._projection(order, latest.resolvent.accuracy).evaluate(frequencies[pending])
            with np.errstate(invalid="ignore"):
                clear = (then.residuals > CLEARLY_LARGER * now.residuals[pending]) & np.isfinite(then.residuals)
            settled = pending[clear]
            pending = pending[~clear]

            samples = Samples.of(self.frame.measure, frequencies[settled], now.response[settled])
            change = samples.errors(then.response[clear], estimate=True).max(axis=0)
            # A spike in the earlier model's residual is no evidence that this one is good, so it counts as 1 at most.
            fall = (now.residuals[settled] / np.minimum(then.residuals[clear], 1.0)) ** self._power
            errors[settled] = SAFETY * change * fall / (1 - np.minimum(fall, 1 / CLEARLY_LARGER))

            share *= share
            order = self._earlier_order(share * order)
        errors = np.nan_to_num(np.maximum(errors, now.least_errors), nan=np.inf, posinf=np.inf)
        return Estimate(latest, frequencies, now.residuals, errors)

    def _earlier_order(self, most: float) -> int:
        """The order of an earlier model with at most so many states; 0 if there is none."""
        order = max((earlier for earlier in self.extraction.checkpoints if earlier <= most), default=0)
        decomposed = [earlier for earlier in self._projections if REUSED * order <= earlier <= order]
        return max(decomposed, default=order)

    def _projection(self, order: int, accuracy: float) -> Projection:
        if order not in self._projections:
            checkpoint()
            self._projections[order] = Projection(self.extraction, order, self.frame, self.center, accuracy)
        self._projections[order].resolvent.accuracy = accuracy
        return self._projections[order]
