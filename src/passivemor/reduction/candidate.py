"""A certified small model, with the account of how it was made."""

from dataclasses import dataclass, replace

import numpy as np

from passivemor.passivity.robustness import SubspaceCheck
from passivemor.pencil.subspace import Subspace
from passivemor.reduction import budget
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System


@dataclass(frozen=True)
class Candidate:
    """A dense model whose form proves its passivity. Every figure is in SI units."""

    model: System
    name: str
    """How it was made, in a few words."""
    error: float | None = None
    """Its error against the model that it was made from, if there is a band to measure it on."""
    xi: float = 0.0
    check: SubspaceCheck | None = None
    """The robustness check of the deflating subspace that its certificate came from."""
    added_feedthrough: float = 0.0
    """What was added to the diagonal of D to gain a margin."""
    added_leak: float = 0.0
    """The rate, in rad/s, by which the poles were moved left to gain a margin."""
    added_lag: float = 0.0
    """The time τ, in seconds, in the substitution s → s/(1 + sτ), which leaves no pole beyond 1/τ."""
    zeros: np.ndarray | None = None
    """The spectral zeros that were computed on the way."""
    chosen_zeros: np.ndarray | None = None
    interpolation_points: np.ndarray | None = None
    """Those of the points σ − α/2, and then −σ − α/2, at which solves of the original confirm the interpolation.

    σ is a chosen zero, and α the shift of the poles: ξ, or more where rounding needs it (interpolation/shift.py).
    """
    interpolation_directions: np.ndarray | None = None
    """One column w for each interpolation point."""
    notices: tuple[str, ...] = ()
    added_shunt: float = 0.0
    """What was added to the diagonal of the inverse response, to bound a response that grows with frequency."""
    subspace: Subspace | None = None
    """The original's subspace that the model is the projection on."""
    interpolation_sides: tuple[str, ...] = ()
    """For each interpolation point, "right" if Ĥw = Hw there, or "left" if wᵀĤ = wᵀH."""


def with_a_state(candidate: Candidate, band: Band | None) -> Candidate:
    """A constant model with one idle state added, as many tools cannot read empty matrices."""
    model = candidate.model
    if model.order:
        return candidate
    rate = max(band.top if band else 1.0, float(abs(model.D).max()))
    no_input = np.zeros((1, len(model.D)))
    idle = model.with_matrices([[-rate]], no_input, None, model.D)
    notice = "the model is a constant; its one state is idle, and is there for tools that cannot read empty matrices"
    return replace(candidate, model=idle, notices=(*candidate.notices, notice))


def with_error(candidate: Candidate, error: float) -> Candidate:
    """The candidate, with the error of the model that it was made from added to its own."""
    if candidate.error is None:
        return candidate
    return replace(candidate, error=budget.total_error(error, candidate.error))
