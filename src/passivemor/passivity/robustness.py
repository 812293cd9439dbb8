"""The robustness check of the paper's Section 6: does an inexact deflating subspace of S_ξ give a passive model?

Any U, V, W and R leave residuals Δ_U, Δ_V and Δ_W in the pencil (residuals.py). Split X̂ = −UᵀEV into its symmetric
part X_s and its skew part X_a. The projected model M̂ then has

    W(X_s, M̂) = ξ diag(X_s, I) + [W, −I]ᵀ (D̂ + D̂ᵀ − ξI) [W, −I] + [[Δ₁₁, Δ₁₂], [Δ₁₂ᵀ, 0]],

    Δ₁₁ = UᵀΔ_U + VᵀΔ_V − Δ_Wᵀ W − 2 X_a R + X_a Â_ξ − Â_ξᵀ X_a,    Δ₁₂ = Δ_Wᵀ + X_a B̂.

In coordinates where X_s = I, its passivity radius is therefore at least (ξ + λmin(Δ))/2. Only the negative part of Δ
counts, so a subspace whose states were shifted by a rate α > ξ has α − ξ to spare in Δ₁₁.

Δ is not evaluated as it is written. The residuals hold BW, CᵀW and EVR, which are as large as the farthest zero and
cancel exactly in Δ₁₁. Their rounding would swamp α, as a small feedthrough puts zeros at a million times the band's
top. The first equation gives the same Δ from the projected matrices alone, where those terms never arise.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from passivemor.passivity.products import SystemProducts
from passivemor.passivity.projection import PetrovProjection, inverse_cholesky_factor, normalized, project_on
from passivemor.passivity.residuals import PencilResiduals, residuals
from passivemor.pencil.subspace import Subspace

UNIT_ROUNDING = 4 * np.finfo(float).eps
"""The relative rounding of a sum's terms: a few operations in a row, whose errors do not all have one sign."""


@dataclass(frozen=True)
class SubspaceCheck:
    """What the robustness check saw. It is true when the projected model is certified strictly passive.

    Attributes
    ----------
    certified : bool
        Whether `bound` is positive.
    xi : float
        The shift ξ, which is the margin.
    perturbation : float
        What the residuals take from the margin: −λmin(Δ) ≤ ‖Δ‖₂, in coordinates where X̂ has the symmetric part I.
        It is infinite if there are none, as X̂ is not positive definite.
    rounding : float
        What rounding may take besides, to first order.
    bound : float
        A lower bound on the projected model's passivity radius: (ξ − perturbation − rounding)/2.
    reason : str
        The verdict in words.
    residual : float
        The largest of ‖Δ_U‖, ‖Δ_V‖ and ‖Δ_W‖, each relative to the terms that it is the sum of.
    delta_U, delta_V, delta_W, R : numpy.ndarray or None
        The residuals, and the R that makes them least. Δ does not depend on R. For a distributed system, the first
        two hold this rank's rows.
    """

    xi: float
    perturbation: float
    bound: float
    reason: str
    residual: float = math.nan
    rounding: float = 0.0
    delta_U: np.ndarray | None = field(default=None, repr=False, compare=False)
    delta_V: np.ndarray | None = field(default=None, repr=False, compare=False)
    delta_W: np.ndarray | None = field(default=None, repr=False, compare=False)
    R: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def certified(self) -> bool:
        """Whether the bound proves the projected model strictly passive."""
        return bool(self.bound > 0)

    def __bool__(self) -> bool:
        return self.certified

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, with None for one that is not finite."""
        report: dict[str, Any] = {"certified": self.certified}
        for name in ("xi", "residual", "perturbation", "rounding", "bound"):
            value = getattr(self, name)
            report[name] = float(value) if math.isfinite(value) else None
        report["reason"] = self.reason
        return report


def perturbation_matrix(projection: PetrovProjection, xi: float) -> np.ndarray:
    """Δ = W(I, M̂) − ξI − [W, −I]ᵀ(D̂ + D̂ᵀ − ξI)[W, −I]."""
    A, B, C, D = projection.model
    W = projection.W
    feedthrough = D + D.T - xi * np.eye(len(D))
    corner = -A - A.T - xi * np.eye(len(A)) - W.T @ feedthrough @ W
    edge = C.T - B + W.T @ feedthrough
    return np.block([[(corner + corner.T) / 2, edge], [edge.T, np.zeros_like(D)]])


def rounding_matrix(projection: PetrovProjection) -> np.ndarray:
    """To first order, how far rounding may have moved each entry of Δ from that of the exact projection.

    Â = −X̂⁻¹UᵀAV with X̂ ≈ I, so it is off by the error in UᵀAV, plus the error in X̂ times Â. So is B̂.
    """
    model = projection.model
    terms = projection.terms
    W = abs(projection.W)
    feedthrough = np.maximum(abs(projection.D), abs(projection.own_D))
    feedthrough = feedthrough + feedthrough.T

    in_A = terms.A + terms.X @ abs(model.A)
    in_B = terms.B + terms.X @ abs(model.B)
    corner = in_A + in_A.T + W.T @ feedthrough @ W
    edge = in_B + terms.C.T + W.T @ feedthrough
    return UNIT_ROUNDING * np.block([[corner, edge], [edge.T, np.zeros_like(feedthrough)]])


def rounding_charges(room: np.ndarray, rounding: np.ndarray, xi: float) -> np.ndarray:
    """A diagonal that is at least any symmetric matrix whose entries are bounded by `rounding`.

    For any positive diagonal S, such a matrix is at most ‖S^(−½)·rounding·S^(−½)‖₂·S. With S the diagonal of the room,
    a fast state pays for its own rounding, and a slow one does not.
    """
    shares = np.maximum(abs(room.diagonal()), rounding.diagonal() + xi) if xi else np.ones(len(room))
    roots = np.sqrt(shares)
    return shares * np.linalg.norm(rounding / np.outer(roots, roots), 2)


def least_eigenvalue(M: np.ndarray) -> float:
    """λmin of a symmetric matrix. If it is positive, it keeps its digits beside diagonal entries that are huge."""
    root = inverse_cholesky_factor(M)
    if root is None:
        return min(0.0, float(np.linalg.eigvalsh(M)[0]))
    return float(np.linalg.norm(root, 2) ** -2)


def feedthrough_deficit(projection: PetrovProjection, xi: float) -> float:
    """What the term in D̂ + D̂ᵀ − ξI takes from the margin. That is nothing unless ξ is beyond λmin(D̂ + D̂ᵀ)."""
    values = np.linalg.eigvalsh(projection.D + projection.D.T) - xi
    lack = max(0.0, UNIT_ROUNDING * values[-1] - values[0])
    return float(lack * (1 + np.linalg.norm(projection.W, 2) ** 2))


def check_projection(projection: PetrovProjection, xi: float) -> SubspaceCheck:
    """The verdict on a projection. It needs only small matrices, and leaves the residuals out."""
    delta = perturbation_matrix(projection, xi)
    room = delta + xi * np.eye(len(delta))
    perturbation = max(0.0, xi - least_eigenvalue(room))

    charges = rounding_charges(room, rounding_matrix(projection), xi)
    left_by_both = least_eigenvalue(room - np.diag(charges))
    rounding = max(float(charges.min()), xi - perturbation - left_by_both)

    bound = (xi - perturbation - rounding - feedthrough_deficit(projection, xi)) / 2
    if bound > 0:
        reason = f"certified: the perturbation {perturbation:.2e} is within the margin ξ = {xi:.6g}"
    elif xi == 0:
        reason = "not certified: ξ = 0 leaves no margin for a perturbation"
    elif perturbation + rounding < xi:
        reason = f"not certified: D + Dᵀ − ξI is indefinite at ξ = {xi:.6g}"
    else:
        reason = f"not certified: the perturbation {perturbation:.2e} and rounding {rounding:.0e} exceed ξ = {xi:.6g}"
    return SubspaceCheck(xi, perturbation, bound, reason, rounding=rounding)


def failed_check(xi: float, cause: str) -> SubspaceCheck:
    """The verdict on bases that give no model at all."""
    return SubspaceCheck(xi, math.inf, -math.inf, f"not certified: {cause}")


def with_residuals(check: SubspaceCheck, seen: PencilResiduals) -> SubspaceCheck:
    """The verdict, with the residuals in the pencil that it stems from."""
    return replace(
        check, residual=seen.relative, delta_U=seen.delta_U, delta_V=seen.delta_V, delta_W=seen.delta_W, R=seen.R
    )


def robustness_check(
    system: SystemProducts, U: np.ndarray, V: np.ndarray, W: np.ndarray, xi: float, D: np.ndarray | None = None
) -> SubspaceCheck:
    """The check of bases in any scaling, for the model with the feedthrough D. Collective."""
    if not system.communicator.all(all(np.isfinite(basis).all() for basis in (U, V, W))):
        return failed_check(xi, "the bases have entries that are not finite")
    seen = residuals(system, U, V, W, xi)
    subspace = normalized(system, Subspace(U, V, W, seen.R))
    if subspace is None:
        check = failed_check(xi, "X̂ = −UᵀEV is not positive definite")
    else:
        projection = project_on(system, subspace, D)
        check = system.communicator.on_root(lambda: check_projection(projection, xi))
    return with_residuals(check, seen)
