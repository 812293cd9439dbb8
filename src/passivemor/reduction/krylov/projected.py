"""The projected matrices, and what keeps their pencil regular."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg

NEGLIGIBLE = 1e-12
"""Below this size of (sE − A)z for a unit vector z, it is rounding. The rows of sE − A are scaled to about 1."""
WEAK = 1e-9
"""Below this size, a direction makes the projection too ill-conditioned for the dense stage."""
STRONG = 1e-3
"""Above this size in the original, the original is far from singular in that direction."""


@dataclass(frozen=True)
class Projected:
    """PᵀEP, PᵀAP, PᵀB and CP, and random sketches Θ·EP, Θ·AP and Θ·B that measure the residual."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    sketch_E: np.ndarray
    sketch_A: np.ndarray
    sketch_B: np.ndarray

    @classmethod
    def without_columns(cls, sketch_B: np.ndarray) -> "Projected":
        """For an empty basis."""
        sketch_rows, ports = sketch_B.shape
        square = np.empty((0, 0))
        sketch = np.empty((sketch_rows, 0))
        return cls(square, square, np.empty((0, ports)), np.empty((ports, 0)), sketch, sketch, sketch_B)

    def padded(self, order: int) -> "Projected":
        """A copy with zeros for further columns of P."""
        more = (0, order - len(self.E))
        none = (0, 0)
        return Projected(
            E=np.pad(self.E, more),
            A=np.pad(self.A, more),
            B=np.pad(self.B, (more, none)),
            C=np.pad(self.C, (none, more)),
            sketch_E=np.pad(self.sketch_E, (none, more)),
            sketch_A=np.pad(self.sketch_A, (none, more)),
            sketch_B=self.sketch_B,
        )

    def picked(self, columns: np.ndarray) -> "Projected":
        """The same for some of the columns of P."""
        square = np.ix_(columns, columns)
        return Projected(
            E=self.E[square],
            A=self.A[square],
            B=self.B[columns],
            C=self.C[:, columns],
            sketch_E=self.sketch_E[:, columns],
            sketch_A=self.sketch_A[:, columns],
            sketch_B=self.sketch_B,
        )


def inverse_condition(K: np.ndarray) -> float:
    """LAPACK's estimate of the reciprocal of the condition number."""
    if not len(K):
        return 1.0
    factor, condition = linalg.get_lapack_funcs(("getrf", "gecon"), (K,))
    factors = factor(K)[0]
    return float(condition(factors, np.linalg.norm(K, 1))[0])


def unconstrained(projected: Projected, center: float, parts: list[np.ndarray]) -> list[np.ndarray]:
    """For each part's columns, the directions z in which the projection is nearly singular and the original is not.

    Separate bases for voltages and currents can hold, say, a node voltage that no current in the basis feels.
    """
    K = center * projected.E - projected.A
    if inverse_condition(K) >= WEAK:
        return [np.empty((len(K), 0)) for _ in parts]
    found = []
    for members in parts:
        _, sizes, directions = np.linalg.svd(K[:, members], full_matrices=False)
        weak = np.eye(len(K))[:, members] @ directions[sizes < WEAK].T
        _, sizes, directions = np.linalg.svd(projected.sketch_A @ weak, full_matrices=False)
        found.append(weak @ directions[sizes > STRONG].T)
    return found


def regular_columns(projected: Projected, center: float) -> np.ndarray:
    """The columns of P less one for each direction that E, A and the ports all annihilate."""
    K = center * projected.E - projected.A
    everything = np.arange(len(K))
    if inverse_condition(K) > NEGLIGIBLE:
        return everything
    _, sizes, directions = np.linalg.svd(K)
    seen = np.linalg.norm(directions @ np.hstack([projected.B, projected.C.T]), axis=1)
    null = directions[(sizes <= NEGLIGIBLE) & (seen <= NEGLIGIBLE * seen.max())]
    if not len(null):
        return everything
    # Leaving out whole columns keeps the blocks of the structure. Pivoting finds those that the directions lean on.
    _, pivots = linalg.qr(null, mode="r", pivoting=True)
    return np.setdiff1d(everything, pivots[: len(null)])
