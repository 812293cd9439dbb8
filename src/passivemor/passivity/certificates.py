"""Certificates of passivity: matrices X with EᵀX = XᵀE ⪰ 0 and W(X, M) ⪰ 0. With E = I, X is the paper's."""

from typing import Any, Literal

import numpy as np
import scipy
import scipy.linalg as linalg

from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.bases import require_system
from passivemor.pencil.dense import deflating_subspace
from passivemor.systems.balancing import balance, scale_matrix, sinkhorn
from passivemor.systems.descriptor import System, dense, real_matrix, require_shape
from passivemor.systems.response import equilibrate
from passivemor.systems.shift import read_shift, shifted

DENSE_LIMIT = 2000
"""The most states for which anything of size n×n is formed."""
SLACK = 1e-7
"""How far a computed certificate may miss its inequality, relative to the terms of that inequality."""


def small_dense(system: System, job: str) -> System:
    """The system with dense matrices, or a refusal if they would be too large."""
    require_system(system)
    if system.is_sparse and system.order > DENSE_LIMIT:
        raise InfeasibleError(
            f"{job} needs dense matrices, which are formed for up to {DENSE_LIMIT:,} states; "
            f"this system has {system.order:,}, so reduce it first"
        )
    return system.to_dense()


def read_certificate(system: System, X: Any) -> np.ndarray:
    """A user's X as a dense matrix. None is the identity."""
    X = np.eye(system.order) if X is None else np.atleast_2d(dense(real_matrix("X", X)))
    require_shape("X", X, (system.order, system.order), "like A")
    return X


def kyp_matrix(system: System, X: Any = None) -> np.ndarray:
    """W(X, M) = [[−AᵀX − XᵀA, Cᵀ − XᵀB], [C − BᵀX, D + Dᵀ]]. The default X is the identity."""
    system = small_dense(system, "W(X, M)")
    X = read_certificate(system, X)
    half = np.block([[-X.T @ system.A, -X.T @ system.B], [system.C, system.D]])
    return half + half.T


def is_certificate(system: System, X: np.ndarray) -> bool:
    """Whether X is a certificate of a dense system, to the accuracy that a computed one can have."""
    scaled = balance(system)
    system, X = scaled.system, scale_matrix(1 / scaled.left, X, scaled.right)
    energy = system.E.T @ X
    terms = np.block([[abs(X.T) @ abs(system.A), abs(X.T) @ abs(system.B)], [abs(system.C), abs(system.D)]])
    for M, size in ((energy, abs(system.E.T) @ abs(X)), (kyp_matrix(system, X), terms)):
        d = equilibrate(size + 1e-5 * size.max(initial=0) * np.eye(len(size)))
        M = scale_matrix(d, M, d)
        if abs(M - M.T).max(initial=0) > SLACK or np.linalg.eigvalsh(M).min(initial=0) < -SLACK:
            return False
    return True


def has_singular_E(system: System) -> bool:
    """Whether a dense system's E is singular to rounding, whatever the units of its rows and columns."""
    rows, columns = sinkhorn(abs(system.E), 8)
    return bool(linalg.svdvals(scale_matrix(rows, system.E, columns)).min(initial=1) < 1e-13)


def extremal_certificate(system: System, xi: float, side: Literal["left", "right"]) -> np.ndarray:
    """X = −UV⁻¹, from the deflating subspace of S_ξ for one half plane."""
    name = "X₋" if side == "left" else "X₊"
    system, xi = small_dense(system, name), read_shift(xi)
    model = shifted(system, xi)
    if has_singular_E(system):
        raise InfeasibleError(
            f"{name} solves a Riccati equation, which needs an invertible E; "
            "`port_hamiltonian` gives a realization that has one"
        )
    lowest = np.linalg.eigvalsh(system.D + system.D.T)[0]
    if lowest <= xi:
        raise InfeasibleError(f"{name} needs D + Dᵀ − ξI ≻ 0, but λmin(D + Dᵀ) = {lowest:.6g} and ξ = {xi:.6g}")
    subspace = deflating_subspace(system, xi, side)
    if len(subspace.R) != system.order:
        raise InfeasibleError(
            f"{name} does not exist: S_ξ has zeros on the imaginary axis, so the system is not strictly passive "
            f"after the shift ξ = {xi:.6g}"
        )
    try:
        X = -np.linalg.solve(subspace.V.T, subspace.U.T).T
        energy = system.E.T @ X
        X = np.linalg.solve(system.E.T, (energy + energy.T) / 2)
        rows = np.linalg.norm(subspace.V, axis=1, keepdims=True)
        if rows.all() and (not X.size or np.linalg.cond(subspace.V / rows) < 1e12) and is_certificate(model, X):
            return X
    except np.linalg.LinAlgError:
        pass
    cause = "is unstable" if side == "left" else "is unstable, or so nearly uncontrollable that X₊ is unbounded"
    raise InfeasibleError(f"{name} is not a certificate: after the shift ξ = {xi:.6g} the system {cause}")


def minimal_certificate(system: System, xi: float = 0.0) -> np.ndarray:
    """X₋, the least X with W(X, M) ⪰ ξ diag(EᵀX, I). It belongs to the zeros in the left half plane.

    It is singular, to rounding, where the system is nearly unobservable.
    """
    return extremal_certificate(system, xi, "left")


def maximal_certificate(system: System, xi: float = 0.0) -> np.ndarray:
    """X₊, the greatest X with W(X, M) ⪰ ξ diag(EᵀX, I). It belongs to the zeros in the right half plane."""
    return extremal_certificate(system, xi, "right")


def passivity_radius(system: System, X: Any = None) -> float:
    """ρ(X): the 2-norm of the least change to [[A, B], [C, D]] that makes W(X, M) singular.

    With Y = diag(X, I), 1/ρ = min over γ > 0 of λmax(γ YᵀY + I/γ, W(X, M)). The default X is the identity.
    """
    system = small_dense(system, "the passivity radius")
    X = read_certificate(system, X)
    if not is_certificate(system, X):
        raise InputError("X is not a certificate of this system: EᵀX = XᵀE ⪰ 0 and W(X, M) ⪰ 0 must hold")
    try:
        root = np.linalg.inv(np.linalg.cholesky(kyp_matrix(system, X))).T
    except np.linalg.LinAlgError:
        return 0.0
    weighted = linalg.block_diag(X, np.eye(len(system.D))) @ root
    first, second = weighted.T @ weighted, root.T @ root
    sizes = np.linalg.norm(first, 2), np.linalg.norm(second, 2)

    def largest(log_gamma: float) -> float:
        return np.linalg.eigvalsh(np.exp(log_gamma) * first / sizes[0] + np.exp(-log_gamma) * second / sizes[1])[-1]

    # It is at most 2 at γ = 1, and at least max(γ, 1/γ).
    best = scipy.optimize.minimize_scalar(largest, bounds=(-0.7, 0.7), method="bounded", options={"xatol": 1e-12})
    return float(1 / (best.fun * np.sqrt(sizes[0]) * np.sqrt(sizes[1])))
