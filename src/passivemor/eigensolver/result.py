"""What `spectral_zeros` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from passivemor.pencil.subspace import Subspace

CONVERGED = "the wanted zeros converged"
NO_MORE = "no more zeros pass the filter"
NO_MORE_FINITE = "no more zeros can be told from infinite ones"
COMPLETE = (CONVERGED, NO_MORE, NO_MORE_FINITE)
"""The reasons with which the zeros count as converged."""
RUNNING = "the search is still running"
STOPPED = "the callback stopped it"
STALLED = "the limit on restarts was reached"
UNRESOLVED = "rounding hides the zeros in a part of the region"
INACCURATE = "rounding kept the residuals above the tolerance"
UNCONFIRMED = "the zeros are so sensitive to rounding that their residuals do not confirm them"
SINGULAR = (
    "the pencil is singular to rounding: H(s) + H(−s)ᵀ − ξI loses rank at every s, as it does for a lossless "
    "or a floating part, so the spectral zeros are not isolated; a shift ξ > 0 makes them so"
)


@dataclass(frozen=True, repr=False, eq=False)
class SpectralZeros(Subspace):
    """Spectral zeros of the shifted model, with their real deflating subspace.

    Attributes
    ----------
    values, zeros : ndarray
        The zeros in rad/s, nearest to the target first. Each comes with its conjugate.
    U, V, W, R : ndarray
        Real matrices with S_ξ(s) [U; V; W] = [EV; −EᵀU; 0] (R − sI). The zeros are the eigenvalues of R. For a
        distributed system, U and V hold this rank's rows.
    residuals : ndarray
        For each zero λ and its eigenvector z, ``‖S_ξ(λ)z‖/((1 + |λ|)‖z‖)`` in units where S_ξ has entries of about 1.
    converged : bool
        Whether the search had all that was asked for, or all that there is, and each zero is confirmed: its
        residual, weighed with its sensitivity, leaves it four digits.
    reason : str
        Why the search stopped.
    xi : float
        The shift ξ.
    near : complex
        The target.
    engine : str
        The engine whose Krylov–Schur method ran, or else "lapack".
    steps, restarts, targets, ranks : int
        The work: Arnoldi steps, their cycles, the points at which the pencil was factored, and the processes.
    """

    xi: float
    near: complex
    zeros: np.ndarray
    residuals: np.ndarray
    converged: bool
    reason: str
    engine: str
    steps: int = 0
    restarts: int = 0
    targets: int = 0
    ranks: int = 1

    @property
    def values(self) -> np.ndarray:
        """The zeros, nearest to the target first. They are the eigenvalues of R, so each comes with its conjugate."""
        return self.zeros

    def to_dict(self) -> dict[str, Any]:
        """All but the subspace, by name."""
        return {name: value for name, value in vars(self).items() if name not in ("U", "V", "W", "R")}

    def __repr__(self) -> str:
        work = f"{self.engine}, {self.steps} Krylov–Schur steps" if self.steps else self.engine
        lines = [f"{len(self.zeros)} spectral zeros at ξ = {self.xi:g}, in rad/s ({work})", self.reason]
        for zero, residual in zip(self.zeros, self.residuals, strict=True):
            imaginary = f"{zero.imag:+.11g}j" if zero.imag else ""
            lines.append(f"  {zero.real:18.11g} {imaginary:<19} residual {residual:.1e}")
        return "\n".join(lines)
