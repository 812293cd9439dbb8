"""Certificates from the Riccati equation, which says that W(X, M) has the rank of D + Dᵀ:

    AᵀX + XA + (Cᵀ − XB)(D + Dᵀ)⁻¹(C − BᵀX) = 0.

Its solutions are X = −UV⁻¹ for the deflating subspaces [U; V; W] of the pencil S_ξ. An ordered Schur form gives
either extreme one. The doubling algorithm gives X₋ where D + Dᵀ is nearly singular, as it is for circuits.
"""

import math
import warnings
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint
from passivemor.errors import InfeasibleError
from passivemor.passivity.kyp import CERTIFICATE_ROUNDING, is_certificate, small_dense
from passivemor.pencil.dense import assemble, deflating_subspace, off_axis, solve_pencil
from passivemor.systems.balancing import PENCIL_SWEEPS, balance, scale_matrix, sinkhorn
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.shift import read_shift, shifted

DOUBLINGS = 60
"""Each squares the eigenvalues, so these separate any that double precision can tell from the unit circle."""
CONVERGED = 1e-9
DIVERGED = 1e30
"""The sizes of the iterated A at which doubling ends. The error of X is about its square."""
LARGEST_RESIDUAL = 1e-6
"""Relative to X. With zeros on the axis, rounding can make the iteration converge to what is no solution."""
SINGULAR_E = 1e-13
"""The least singular value of an equilibrated E that counts as invertible."""
WORST_CONDITION = 1e12
"""Of the V in X = −UV⁻¹. Beyond it, X is unbounded as far as rounding can tell."""


class SymplecticPencil(NamedTuple):
    """The discrete Riccati equation X = H + AᵀX(I − GX)⁻¹A."""

    A: np.ndarray
    G: np.ndarray
    H: np.ndarray

    def doubled(self) -> "SymplecticPencil":
        """The equation of two steps at once. It has the same solution, and the squares of the eigenvalues."""
        A, G, H = self
        inverse = np.linalg.inv(np.eye(len(A)) - G @ H)
        step = inverse @ A
        G = G + A @ (inverse @ G) @ A.T
        H = H + A.T @ (H @ step)
        return SymplecticPencil(A @ step, (G + G.T) / 2, (H + H.T) / 2)

    def residual(self, X: np.ndarray) -> np.ndarray:
        return np.asarray(self.H + self.A.T @ X @ np.linalg.solve(np.eye(len(X)) - self.G @ X, self.A) - X)


def available_storage(model: Cayley) -> np.ndarray | None:
    """X₋, or None if the model is not strictly passive.

    The doubling algorithm squares the Cayley transform of the pencil until only the deflating
    subspace [−X₋; I] of the left half plane is left. It inverts H(σ) + H(σ)ᵀ, never D + Dᵀ.
    """
    try:
        root = np.linalg.cholesky(model.d + model.d.T)
        b = math.sqrt(2) * np.linalg.solve(root, model.b.T)
        c = math.sqrt(2) * np.linalg.solve(root, model.c)
        pencil = SymplecticPencil(np.eye(model.order) - 2 * model.T + b.T @ c, b.T @ b, c.T @ c)
        X = doubling_limit(pencil)
        if X is None:
            return None

        # X is a certificate if it solves the equation, is semidefinite, and leaves the ports some loss.
        np.linalg.cholesky(np.eye(len(b)) - b @ X @ b.T)
        size = abs(X).max(initial=0)
        solves = abs(pencil.residual(X)).max(initial=0) <= LARGEST_RESIDUAL * size
        is_semidefinite = np.linalg.eigvalsh(X).min(initial=0) >= -CERTIFICATE_ROUNDING * size
    except np.linalg.LinAlgError:
        return None
    return X if solves and is_semidefinite else None


@np.errstate(all="ignore")
def doubling_limit(pencil: SymplecticPencil) -> np.ndarray | None:
    """The least solution, to which H converges as A vanishes. None if A does not."""
    for _ in range(DOUBLINGS):
        checkpoint()
        pencil = pencil.doubled()
        size = abs(pencil.A).max(initial=0)
        if size <= CONVERGED:
            return pencil.H
        if not size < DIVERGED:
            break
    return None


def newton_step(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, X: np.ndarray, W: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A better solution of AᵀX + XA + WᵀDW = 0 and BᵀX − C = DW. W is updated, as that difference cancels."""
    mismatch = B.T @ X - C - D @ W
    half = X @ A + W.T @ (D @ W / 2 + mismatch)
    with warnings.catch_warnings():
        # Zeros near the axis make the equation nearly singular. The check decides whether the step helped.
        warnings.simplefilter("ignore")
        step = linalg.solve_continuous_lyapunov((A + B @ W).T, -half - half.T)
    step = (step + step.T) / 2
    return X + step, W + np.linalg.solve(D, B.T @ step + mismatch)


def has_singular_E(system: System) -> bool:
    """Whether a dense system's E is singular to rounding, whatever the units of its rows and columns."""
    rows, columns = sinkhorn(abs(system.E), PENCIL_SWEEPS)
    return bool(linalg.svdvals(scale_matrix(rows, system.E, columns)).min(initial=1) < SINGULAR_E)


def extremal_certificate(system: System, xi: float, side: Literal["left", "right"]) -> np.ndarray:
    """X = −UV⁻¹, from the deflating subspace of S_ξ for one half plane."""
    name = "X₋" if side == "left" else "X₊"
    system = small_dense(system, name)
    xi = read_shift(xi)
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
    X = graph_of(subspace.U, subspace.V, system.E)
    if X is not None and is_certificate(shifted(system, xi), X):
        return X
    cause = "is unstable" if side == "left" else "is unstable, or so nearly uncontrollable that X₊ is unbounded"
    raise InfeasibleError(f"{name} is not a certificate: after the shift ξ = {xi:.6g} the system {cause}")


def graph_of(U: np.ndarray, V: np.ndarray, E: np.ndarray) -> np.ndarray | None:
    """X = −UV⁻¹, with EᵀX made symmetric. None if V is singular, whatever the units of its rows."""
    lengths = np.linalg.norm(V, axis=1, keepdims=True)
    if not lengths.all() or (V.size and not np.linalg.cond(V / lengths) < WORST_CONDITION):
        return None
    try:
        energy = -E.T @ np.linalg.solve(V.T, U.T).T
        return np.linalg.solve(E.T, (energy + energy.T) / 2)
    except np.linalg.LinAlgError:
        return None


def regularized_certificate(model: System, weight: float) -> np.ndarray:
    """The least X whose Riccati residual is −weight·I in balanced units. Unlike X₋, it is never singular."""
    scaled = balance(model)
    n = model.order

    def is_stable(values: np.ndarray) -> np.ndarray:
        return np.asarray(off_axis(values) & (values.real < 0))

    basis, _ = solve_pencil(*assemble(scaled.system, weight), 2 * n, is_stable)
    U = basis[:n]
    V = basis[n : 2 * n]
    return np.asarray(scale_matrix(scaled.left, -np.linalg.solve(V.T, U.T).T, 1 / scaled.right))


def minimal_certificate(system: System, xi: float = 0.0) -> np.ndarray:
    """X₋, the least X with W(X, M) ⪰ ξ diag(EᵀX, I).

    It belongs to the spectral zeros in the left half plane. It is singular where the system is unobservable.

    Parameters
    ----------
    system : System
        A strictly passive system with an invertible E and D + Dᵀ − ξI ≻ 0.
    xi : float, optional
        The shift ξ, below the system's `margin`.

    Returns
    -------
    numpy.ndarray
        The certificate, of the size of A.

    Raises
    ------
    InfeasibleError
        If the system does not meet those conditions, or is sparse and has over 2,000 states.

    References
    ----------
    Section 2 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> pm.minimal_certificate(pm.System(A=-1, B=1, C=3, D=1)).round(6).tolist()
    [[1.0]]
    """
    return extremal_certificate(system, xi, "left")


def maximal_certificate(system: System, xi: float = 0.0) -> np.ndarray:
    """X₊, the greatest X with W(X, M) ⪰ ξ diag(EᵀX, I).

    It belongs to the spectral zeros in the right half plane. It is unbounded where the system is uncontrollable.

    Parameters
    ----------
    system : System
        A strictly passive system with an invertible E and D + Dᵀ − ξI ≻ 0.
    xi : float, optional
        The shift ξ, below the system's `margin`.

    Returns
    -------
    numpy.ndarray
        The certificate, of the size of A.

    Raises
    ------
    InfeasibleError
        If the system does not meet those conditions, or is sparse and has over 2,000 states.

    References
    ----------
    Section 2 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> pm.maximal_certificate(pm.System(A=-1, B=1, C=3, D=1)).round(6).tolist()
    [[9.0]]
    """
    return extremal_certificate(system, xi, "right")
