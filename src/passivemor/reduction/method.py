"""What the loop of pipeline.py needs from a method of reduction."""

from dataclasses import dataclass
from typing import Protocol

from passivemor.reduction.candidate import Candidate
from passivemor.reduction.krylov.expansion import Restart
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System


@dataclass(frozen=True)
class FinalModel:
    """The model that a method ends with."""

    candidate: Candidate
    """Its error counts from the original."""
    reference: System | None
    """The dense model that it was made from: the intermediate model, or a small original itself."""
    reference_error: float = 0.0
    """The tested error of the reference against the original."""
    ignores_space: bool = False
    """Whether the reference is the original itself, although a Krylov space was made."""


class Method(Protocol):
    """A way from an intermediate model to a small certified one: truncation, or interpolation at spectral zeros.

    Every call is collective, and gives all ranks the same answer. Only rank 0 has the intermediate model.
    """

    def without_sparse_stage(self) -> FinalModel | None:
        """The final model of an original that needs no Krylov space, such as a small one; otherwise None."""

    def band(self) -> Band:
        """The band over which the intermediate model must match the original."""

    def restart(self, space: KrylovSpace) -> Restart | None:
        """The iteration that the next stage runs at each point. None is block Arnoldi, which keeps every vector."""

    def target(self, space: KrylovSpace) -> float:
        """The error that the intermediate model should reach."""

    def screen(self, space: KrylovSpace) -> None:
        """Refuse an original that is plainly active. Called once, when a projection first fails to show passivity."""

    def is_due(self, space: KrylovSpace) -> bool:
        """Whether to make the final model now: the target is met, or more stages would not help."""

    def final_model(self, space: KrylovSpace) -> FinalModel | None:
        """The final model; or None if it needs a more accurate intermediate model, and `target` has been lowered."""

    def early_model(self, space: KrylovSpace, error: float) -> Candidate | None:
        """A cheap model of a stage whose tested error is `error`, which the model's own error includes; or None.

        Only a caller who watches the steps causes this call. So it must change nothing that a later stage reads.
        """
