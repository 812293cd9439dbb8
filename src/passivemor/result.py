"""What a reduction returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from passivemor.passivity.form import form_radius, shows_passivity
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.stage import Stage
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System


@dataclass(frozen=True, repr=False, kw_only=True)
class Result(Candidate):
    """A certified model and its report. `error` is an estimate of the error against the original."""

    method: str
    states: int
    """The order of the original."""
    band: Band | None
    tolerance: float | None
    """None when an order was asked for instead."""
    engine: str
    solver: str
    ranks: int
    seconds: float
    stopped: str | None = None
    """Why the iteration ended before its goal, if it did."""
    final: bool = True
    """False for a step of `iterate` that more will follow."""
    history: tuple[Stage, ...] = ()
    timings: Mapping[str, float] = field(default_factory=dict)
    """Seconds spent in each part of the work."""
    reference: System | None = None
    """The small, accurate model that this one was compressed from."""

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

    def save(self, path: str | os.PathLike[str]) -> tuple[str, ...]:
        """Write the model in the format that the file's suffix names, and return any notices."""
        from passivemor.formats.saving import save

        return save(self.model, path, band=self.band, error=self.error)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values, ready for JSON."""
        raise NotImplementedError
