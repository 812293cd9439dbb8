"""The facts of a reduction, which `report/` describes and `Result` hands to the caller."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from passivemor.passivity.kyp import form_radius, shows_passivity
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.krylov.stage import Stage
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System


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
        """Whether there is a tolerance, and the error estimate is within it."""
        return self.tolerance is not None and self.error is not None and self.error <= self.tolerance
