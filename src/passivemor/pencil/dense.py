"""The pencil S_ξ of a small system, assembled and solved by LAPACK."""

import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np
import scipy.linalg as linalg

from passivemor.pencil.subspace import InseparableError, Subspace, lead_with, schur_values
from passivemor.systems.balancing import balance
from passivemor.systems.descriptor import System
from passivemor.systems.shift import shifted

INFINITE = 1e13
"""A balanced pencil's eigenvalue beyond this is infinite."""
GROWTH = 1e3
"""How much accuracy the Hamiltonian matrix may lose, for being ten times faster than the QZ algorithm."""

Choice = Callable[[np.ndarray], np.ndarray]
"""Marks the wanted ones among all eigenvalues, which are given in rad/s and are `inf` where infinite."""


def assemble(model: System, weight: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """S(0) and N in S(s) = S(0) − sN. A weight puts −weight·I in the middle block."""
    n, m = model.B.shape
    zero = np.zeros((n, n))
    constant = np.block(
        [
            [zero, model.A, model.B],
            [model.A.T, -weight * np.eye(n), model.C.T],
            [model.B.T, model.C, model.D + model.D.T],
        ]
    )
    return constant, linalg.block_diag(np.block([[zero, model.E], [-model.E.T, zero]]), np.zeros((m, m)))


def hamiltonian(S: np.ndarray, N: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrix that acts on [U; V] as R does, and the map from [U; V] to W. None if they would cost digits."""
    feedthrough = abs(np.linalg.eigvalsh(S[size:, size:])).min()
    if feedthrough * GROWTH <= max(1.0, abs(S[size:]).max() ** 2):
        return None
    inertia = linalg.svdvals(N[: size // 2, size // 2 : size])
    if inertia[-1] * GROWTH <= inertia[0]:
        return None
    to_W = -np.linalg.solve(S[size:, size:], S[size:, :size])
    return np.linalg.solve(N[:size, :size], S[:size, :size] + S[:size, size:] @ to_W), to_W


def quotients(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The eigenvalues α/β of a balanced pencil, with `inf` for the infinite and the indeterminate."""
    finite = abs(alpha) < INFINITE * abs(beta)
    return np.where(finite, alpha / np.where(finite, beta, 1.0), np.inf)


def pencil_eigenvalues(model: System, rate: float | None = None) -> np.ndarray:
    """The finite eigenvalues of a model's pencil, in rad/s. They are most accurate near |s| = rate."""
    scaled = balance(model.to_dense(), rate)
    if model.order == 0:
        return np.zeros(0, dtype=complex)
    S, N = assemble(scaled.system)
    if (reduced := hamiltonian(S, N, 2 * model.order)) is not None:
        return scaled.rate * np.linalg.eigvals(reduced[0]).astype(complex)
    values = generalized_eigenvalues(S, N)
    return scaled.rate * values[np.isfinite(values)]


def generalized_eigenvalues(S: np.ndarray, N: np.ndarray) -> np.ndarray:
    """The eigenvalues of a balanced S − sN: by QZ, or by a shift-and-invert where that is much faster and as good."""
    if len(S) > 500:
        point = np.pi / 4
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            inverted = linalg.lu_solve(linalg.lu_factor(S - point * N), N)
        if abs(inverted).max() < GROWTH**2:
            reciprocals = np.linalg.eigvals(inverted).astype(complex)
            return quotients(1 + point * reciprocals, reciprocals)
    return quotients(*linalg.eigvals(S, N, homogeneous_eigvals=True))


def off_axis(values: np.ndarray) -> np.ndarray:
    """Marks the finite zeros that are not on the imaginary axis, from among all of a pencil's.

    Zeros come in mirror pairs σ, −σ̄. One on the axis is its own mirror image, so it has no partner.
    """
    marks = np.isfinite(values)
    finite = values[marks]
    distances = abs(finite[:, None] + finite.conj())
    np.fill_diagonal(distances, np.inf)
    paired = distances.min(axis=1, initial=np.inf) < abs(finite.real)
    marks[marks] = paired & (abs(finite.real) > 1e-13 * abs(finite))
    return marks


def solve_pencil(S: np.ndarray, N: np.ndarray, size: int, choose: Choice) -> tuple[np.ndarray, np.ndarray]:
    """Z and R with S Z = N Z R for the chosen eigenvalues of a balanced pencil, whose N is zero beyond `size`."""
    if (reduced := hamiltonian(S, N, size)) is not None:
        T, Q = linalg.schur(reduced[0])
        R, Z = lead_with(T, Q, choose(schur_values(T)))
        return np.vstack([Z, reduced[1] @ Z]), R
    count = 0

    def sort(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        nonlocal count
        wanted = choose(quotients(alpha, beta))
        first = np.flatnonzero(alpha.imag > 0)
        wanted[first] = wanted[first + 1] = wanted[first] | wanted[first + 1]
        count = int(wanted.sum())
        return wanted

    try:
        left, right, _, _, _, Z = linalg.ordqz(S, N, sort=sort)
    except (ValueError, np.linalg.LinAlgError):
        raise InseparableError("the spectral zeros are too ill-conditioned to be separated from each other") from None
    return Z[:, :count], np.linalg.solve(right[:count, :count], left[:count, :count])


def chosen_subspace(system: System, xi: float, choose: Choice, rate: float | None = None) -> Subspace:
    """The deflating subspace of S_ξ for the zeros that `choose` marks, and for their conjugates."""
    scaled = balance(shifted(system.to_dense(), xi), rate)
    n = system.order
    if n == 0:
        return Subspace(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((len(system.D), 0)), np.zeros((0, 0)))

    def choose_scaled(values: np.ndarray) -> np.ndarray:
        return choose(np.where(np.isfinite(values), scaled.rate * np.nan_to_num(values, posinf=0), np.inf))

    Z, R = solve_pencil(*assemble(scaled.system), 2 * n, choose_scaled)
    Z = np.concatenate([scaled.left, scaled.right, scaled.ports])[:, None] * Z
    return Subspace(Z[:n], Z[n : 2 * n], Z[2 * n :], scaled.rate * R)


def deflating_subspace(system: System, xi: float = 0.0, side: Literal["left", "right"] = "right") -> Subspace:
    """The deflating subspace of S_ξ for all finite zeros in one open half plane.

    It has as many columns as the system has states if E is invertible and M_ξ is strictly passive.
    """
    sign = 1 if side == "right" else -1
    return chosen_subspace(system, xi, lambda values: off_axis(values) & (sign * values.real > 0))
