"""A certified small model, with the account of how it was made."""

from dataclasses import dataclass

import numpy as np

from passivemor.passivity.robustness import SubspaceCheck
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
    """σ − ξ/2 for each chosen zero σ, then −σ − ξ/2 for each."""
    interpolation_directions: np.ndarray | None = None
    """One column for each interpolation point: a right direction, then a left one."""
    notices: tuple[str, ...] = ()
