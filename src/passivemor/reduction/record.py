"""The facts of a reduction, which `report/` describes and `Result` hands to the caller."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from passivemor.passivity.kyp import form_radius, shows_passivity
from passivemor.reduction import budget
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.krylov.stage import Stage
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError
from passivemor.systems.measure import Measure


@dataclass(frozen=True)
class TruncationSource:
    """What a further truncation needs to know of a result's `reference`."""

    error: float
    """Its tested error against the original."""
    input_notices: tuple[str, ...]
    solver_notices: tuple[str, ...]
    xi: float | str
    """The shift that the caller asked for."""


@dataclass(frozen=True)
class DroppedMeasure:
    """The measure that was asked for, where a slightly active original could be repaired only in a weaker one."""

    measure: Measure
    error: float


@dataclass(frozen=True, repr=False, kw_only=True)
class ReductionRecord(Candidate):
    """A certified model, what was asked of it, and the work that made it. `Result` documents the fields."""

    method: str
    states: int
    band: Band | None
    tolerance: float | None
    engine: str
    solver: str
    ranks: int
    seconds: float
    stopped: str | None = None
    final: bool = True
    history: tuple[Stage, ...] = ()
    timings: Mapping[str, float] = field(default_factory=dict)
    reference: System | None = None
    source: TruncationSource | None = None
    basis: np.ndarray | None = None
    dropped: DroppedMeasure | None = None

    @property
    def order(self) -> int:
        """The number of states of the model."""
        return self.model.order

    @property
    def radius(self) -> float:
        """The passivity radius that the model's form proves, computed from its matrices."""
        return form_radius(self.model)

    @property
    def certified(self) -> bool:
        """Whether the model's form proves it passive, computed from its matrices."""
        return shows_passivity(self.model)

    @property
    def tolerance_met(self) -> bool:
        """Whether there is a tolerance, and the error estimate is within it in the measure that was asked for."""
        if self.tolerance is None or not self.error_is_within(self.tolerance):
            return False
        return self.dropped is None or self.dropped.error <= self.tolerance

    def error_is_within(self, tolerance: float) -> bool:
        """Whether the error is known, and is at most `tolerance` in the model's own measure."""
        return self.error is not None and self.error <= tolerance

    def is_as_good_as(self, other: "ReductionRecord") -> bool:
        """Within the tolerance the smaller model is the better one, and outside it the more accurate one."""
        if self.tolerance_met != other.tolerance_met:
            return self.tolerance_met
        if self.tolerance_met:
            return self.order <= other.order
        return other.error is None or self.error_is_within(other.error)


def dropped_measure(record: ReductionRecord) -> DroppedMeasure | None:
    """The error of a final model in its reference's measure, if the model itself has a weaker one."""
    reference = record.reference
    if reference is None or record.source is None or record.band is None or record.model.measure == reference.measure:
        return None
    error, _ = BandError(reference, record.band, record.tolerance or budget.DEFAULT_TOLERANCE).worst(record.model)
    return DroppedMeasure(reference.measure, budget.total_error(record.source.error, error))
