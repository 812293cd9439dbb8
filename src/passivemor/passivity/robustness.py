"""The robustness check: does an inexact deflating subspace of S_ξ still give a passive model?

With A_ξ = A + ξE/2 and D_ξ = D + Dᵀ − ξI, any U, V, W and R leave the residuals

    Δ_U = A_ξ V + B W − E V R,    Δ_V = A_ξᵀ U + Cᵀ W + Eᵀ U R,    Δ_W = Bᵀ U + C V + D_ξ W.

Split X̂ = −UᵀEV into its symmetric part X_s and its skew part X_a. The projected model M̂ then has

    W(X_s, M̂) = ξ diag(X_s, I) + [W, −I]ᵀ D_ξ [W, −I] + [[Δ₁₁, Δ₁₂], [Δ₁₂ᵀ, 0]],

    Δ₁₁ = UᵀΔ_U + VᵀΔ_V − Δ_Wᵀ W − 2 X_a R + X_a Â_ξ − Â_ξᵀ X_a,    Δ₁₂ = Δ_Wᵀ + X_a B̂.

In coordinates where X_s = I, its passivity radius is therefore at least (ξ − ‖Δ‖₂)/2.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from passivemor.passivity.bases import normalize, read_bases
from passivemor.systems.descriptor import System
from passivemor.systems.shift import read_shift, shifted

UNIT_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class SubspaceCheck:
    """What the robustness check saw. It is true when the projected model is certified strictly passive."""

    xi: float
    perturbation: float
    """‖Δ‖₂ in coordinates where X_s = I. Infinite if there are none, as X_s is not positive definite."""
    bound: float
    """A lower bound on the projected model's passivity radius: (ξ − perturbation − rounding)/2."""
    reason: str
    """The verdict in words."""
    residual: float = math.nan
    """The largest of ‖Δ_U‖, ‖Δ_V‖ and ‖Δ_W‖, each relative to the terms that it is the sum of."""
    rounding: float = 0.0
    """The allowance for rounding in Δ and in forming the model."""
    delta_U: np.ndarray | None = field(default=None, repr=False, compare=False)
    delta_V: np.ndarray | None = field(default=None, repr=False, compare=False)
    delta_W: np.ndarray | None = field(default=None, repr=False, compare=False)
    R: np.ndarray | None = field(default=None, repr=False, compare=False)
    """The matrix that the residuals belong to: their least-squares minimizer. Δ does not depend on it."""

    @property
    def certified(self) -> bool:
        """Whether the bound proves the projected model strictly passive."""
        return bool(self.bound > 0)

    def __bool__(self) -> bool:
        return self.certified

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, with None for one that is not finite."""
        figures = {name: getattr(self, name) for name in ("xi", "residual", "perturbation", "rounding", "bound")}
        finite = {name: float(value) if math.isfinite(value) else None for name, value in figures.items()}
        return {"certified": self.certified, **finite, "reason": self.reason}


def residuals(model: System, U: np.ndarray, V: np.ndarray, W: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, ...]:
    """Δ_U, Δ_V and Δ_W in the pencil of a model that is already shifted."""
    return (
        model.A @ V + model.B @ W - model.E @ V @ R,
        model.A.T @ U + model.C.T @ W + model.E.T @ U @ R,
        model.B.T @ U + model.C @ V + (model.D + model.D.T) @ W,
    )


def fit_residuals(model: System, U: np.ndarray, V: np.ndarray, W: np.ndarray) -> dict[str, Any]:
    """The least-squares R, its residuals and their relative size, as fields of `SubspaceCheck`."""
    norm = np.linalg.norm
    terms = (model.A @ V, model.B @ W), (model.A.T @ U, model.C.T @ W)
    sizes = [float(norm(first) + norm(second)) or 1.0 for first, second in terms]
    right = np.vstack([model.E @ V / sizes[0], -(model.E.T @ U) / sizes[1]])
    left = np.vstack([(first + second) / size for (first, second), size in zip(terms, sizes, strict=True)])
    lengths = np.where(right.any(axis=0), norm(right, axis=0), 1.0)
    R = np.linalg.lstsq(right / lengths, left, rcond=None)[0] / lengths[:, None]
    sizes.append(float(norm(model.B.T @ U) + norm(model.C @ V) + norm((model.D + model.D.T) @ W)) or 1.0)
    deltas = residuals(model, U, V, W, R)
    relative = max(float(norm(delta)) / size for delta, size in zip(deltas, sizes, strict=True))
    return dict(zip(("delta_U", "delta_V", "delta_W"), deltas, strict=True), R=R, residual=relative)


def perturbation_matrix(model: System, U: np.ndarray, V: np.ndarray, W: np.ndarray) -> np.ndarray:
    """Δ, from the residuals in the pencil of a model that is already shifted."""
    X = -U.T @ (model.E @ V)
    skew = (X - X.T) / 2
    A, B = np.linalg.solve(X, -U.T @ (model.A @ V)), np.linalg.solve(X, -(model.B.T @ U).T)
    R = A + B @ W
    delta_U, delta_V, delta_W = residuals(model, U, V, W, R)
    corner = U.T @ delta_U + V.T @ delta_V - delta_W.T @ W - 2 * skew @ R + skew @ A - A.T @ skew
    edge = delta_W.T + skew @ B
    return np.block([[(corner + corner.T) / 2, edge], [edge.T, np.zeros_like(model.D)]])


def rounding_allowance(model: System, U: np.ndarray, V: np.ndarray, W: np.ndarray, T: np.ndarray) -> float:
    """A first-order estimate of what rounding does to the inequality in the basis UT, VT, WT."""
    wide_U, wide_V, wide_W = (abs(M) @ abs(T) for M in (U, V, W))
    U, V, W = U @ T, V @ T, W @ T

    def products(M: Any) -> np.ndarray:
        return wide_U.T @ (abs(M) @ abs(V)) + abs(U).T @ (abs(M) @ wide_V)

    dynamics = abs(np.hstack([U.T @ (model.A @ V), (model.B.T @ U).T]))
    edge = abs(model.B).T @ wide_U + abs(model.C) @ wide_V + 2 * abs(model.D) @ wide_W
    parts = products(model.A) + abs(W).T @ edge, products(model.E) @ dynamics, edge
    return float(UNIT_ROUNDING * sum(np.linalg.norm(part, 2) for part in parts))


def check_subspace(system: System, U: Any, V: Any, W: Any, xi: float = 0.0) -> SubspaceCheck:
    """Decide from the residuals of (U, V, W) in S_ξ whether projecting with U and V gives a passive model.

    U and V are states × k and W is ports × k, all real. The system may be sparse. The test is
    sufficient, not necessary; at ξ = 0 there is no margin, and it certifies nothing.
    """
    xi = read_shift(xi)
    U, V, W = read_bases(system, U=U, V=V, W=W)
    if not all(np.isfinite(M).all() for M in (U, V, W)):
        return SubspaceCheck(xi, math.inf, -math.inf, "not certified: the bases have entries that are not finite")
    model = shifted(system, xi)
    peak = max(abs(M).max() for M in (U, V, W)) or 1.0
    unit = np.exp2(np.round(np.log2(peak)))
    U, V, W = U / unit, V / unit, W / unit
    seen = fit_residuals(model, U, V, W)
    seen.update({name: seen[name] * unit for name in ("delta_U", "delta_V", "delta_W")})
    T = normalize(system, U, V)
    if T is None:
        return SubspaceCheck(xi, math.inf, -math.inf, "not certified: X̂ = −UᵀEV is not positive definite", **seen)
    size = float(abs(np.linalg.eigvalsh(perturbation_matrix(model, U @ T, V @ T, W @ T))).max())
    rounding = rounding_allowance(model, U, V, W, T)
    # Beyond λmin(D + Dᵀ), the term in D_ξ takes from the margin instead of adding to it.
    feedthrough = np.linalg.eigvalsh(model.D + model.D.T)
    deficit = max(0.0, UNIT_ROUNDING * feedthrough[-1] - feedthrough[0]) * (1 + np.linalg.norm(W @ T, 2) ** 2)
    bound = float(xi - size - rounding - deficit) / 2
    if bound > 0:
        reason = f"certified: the perturbation {size:.2e} is within the margin ξ = {xi:.6g}"
    elif xi == 0:
        reason = "not certified: ξ = 0 leaves no margin for a perturbation"
    elif size + rounding < xi:
        reason = f"not certified: D + Dᵀ − ξI is indefinite at ξ = {xi:.6g}"
    else:
        reason = f"not certified: the perturbation {size:.2e} and rounding {rounding:.0e} exceed ξ = {xi:.6g}"
    return SubspaceCheck(xi, size, bound, reason, rounding=rounding, **seen)
