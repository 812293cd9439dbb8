"""The pencil S_ξ of a small system, assembled and solved by LAPACK."""

import math
import warnings
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.pencil.subspace import InseparableError, Subspace, lead_with, schur_values
from passivemor.systems.balancing import Balanced, balance
from passivemor.systems.descriptor import System
from passivemor.systems.shift import shifted

INFINITE = 1e13
"""A balanced pencil's eigenvalue beyond this is infinite."""
ON_AXIS = 1e-13
"""A zero whose real part is this small beside its size is on the axis, whatever lies next to it."""
GROWTH = 1e3
"""How much accuracy the Hamiltonian matrix may lose, for being ten times faster than the QZ algorithm."""
QUICK_QZ = 500
"""Up to this size, the QZ algorithm takes under a second."""
INVERSION_POINT = math.pi / 4
"""Where a balanced pencil is inverted: at about 1, and unlikely to be a zero."""

Marker = Callable[[np.ndarray], np.ndarray]
"""Marks the wanted ones among all eigenvalues, which are `inf` where infinite."""


class Hamiltonian(NamedTuple):
    """The pencil with W eliminated: H [U; V] = [U; V] R, and W = to_W [U; V]."""

    H: np.ndarray
    to_W: np.ndarray


def assemble(model: System, weight: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """S(0) and N in S(s) = S(0) − sN. A weight puts −weight·I in the middle block."""
    zero = np.zeros_like(model.A)
    S = np.block(
        [
            [zero, model.A, model.B],
            [model.A.T, -weight * np.eye(model.order), model.C.T],
            [model.B.T, model.C, model.D + model.D.T],
        ]
    )
    N = linalg.block_diag(np.block([[zero, model.E], [-model.E.T, zero]]), np.zeros_like(model.D))
    return S, N


def hamiltonian(S: np.ndarray, N: np.ndarray, size: int) -> Hamiltonian | None:
    """That of a balanced pencil whose N is zero beyond `size`. None if inverting D + Dᵀ or E would cost digits."""
    corner = S[size:, size:]
    port_rows = S[size:]
    if GROWTH * abs(np.linalg.eigvalsh(corner)).min() <= max(1.0, abs(port_rows).max() ** 2):
        return None
    inertia = linalg.svdvals(N[: size // 2, size // 2 : size])
    if GROWTH * inertia[-1] <= inertia[0]:
        return None
    to_W = -np.linalg.solve(corner, port_rows[:, :size])
    without_W = S[:size, :size] + S[:size, size:] @ to_W
    return Hamiltonian(np.linalg.solve(N[:size, :size], without_W), to_W)


def quotients(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The eigenvalues α/β of a balanced pencil, with `inf` for the infinite and the indeterminate."""
    finite = abs(alpha) < INFINITE * abs(beta)
    return np.where(finite, alpha / np.where(finite, beta, 1.0), np.inf)


def pencil_eigenvalues(model: System, rate: float | None = None) -> np.ndarray:
    """The finite eigenvalues of a model's pencil, in rad/s. They are most accurate near |s| = rate."""
    if model.order == 0:
        return np.zeros(0, dtype=complex)
    scaled = balance(model.to_dense(), rate)
    S, N = assemble(scaled.system)
    reduced = hamiltonian(S, N, 2 * model.order)
    if reduced is not None:
        return scaled.rate * np.linalg.eigvals(reduced.H).astype(complex)
    values = generalized_eigenvalues(S, N)
    return scaled.rate * values[np.isfinite(values)]


def generalized_eigenvalues(S: np.ndarray, N: np.ndarray) -> np.ndarray:
    """The eigenvalues of a balanced S − sN: by QZ, or by a shift-and-invert where that is much faster and as good."""
    if len(S) > QUICK_QZ:
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            inverted = linalg.lu_solve(linalg.lu_factor(S - INVERSION_POINT * N), N)
        if abs(inverted).max() < GROWTH**2:
            reciprocals = np.linalg.eigvals(inverted).astype(complex)
            return quotients(1 + INVERSION_POINT * reciprocals, reciprocals)
    return quotients(*linalg.eigvals(S, N, homogeneous_eigvals=True))


def off_axis(values: np.ndarray) -> np.ndarray:
    """Marks the finite zeros that are not on the imaginary axis, from among all of a pencil's.

    Zeros come in mirror pairs σ, −σ̄. One on the axis is its own mirror image, so it has no partner.
    """
    is_finite = np.isfinite(values)
    finite = values[is_finite]
    distances = abs(finite[:, None] + finite.conj())
    np.fill_diagonal(distances, np.inf)
    has_partner = distances.min(axis=1, initial=np.inf) < abs(finite.real)

    marks = np.zeros(len(values), dtype=bool)
    marks[is_finite] = has_partner & (abs(finite.real) > ON_AXIS * abs(finite))
    return marks


def solve_pencil(S: np.ndarray, N: np.ndarray, size: int, mark: Marker) -> tuple[np.ndarray, np.ndarray]:
    """Z and R with S Z = N Z R for the marked eigenvalues of a balanced pencil, whose N is zero beyond `size`."""
    reduced = hamiltonian(S, N, size)
    if reduced is not None:
        T, Q = linalg.schur(reduced.H)
        R, Z = lead_with(T, Q, mark(schur_values(T)))
        return np.vstack([Z, reduced.to_W @ Z]), R

    count = 0

    def with_conjugates(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        nonlocal count
        wanted = mark(quotients(alpha, beta))
        upper = np.flatnonzero(alpha.imag > 0)
        either = wanted[upper] | wanted[upper + 1]
        wanted[upper] = either
        wanted[upper + 1] = either
        count = int(wanted.sum())
        return wanted

    try:
        schur_S, schur_N, _, _, _, Z = linalg.ordqz(S, N, sort=with_conjugates)
    except (ValueError, np.linalg.LinAlgError):
        raise InseparableError("the spectral zeros are too ill-conditioned to be separated from each other") from None
    return Z[:, :count], np.linalg.solve(schur_N[:count, :count], schur_S[:count, :count])


def marked_subspace(model: System, mark: Marker) -> Subspace:
    """The deflating subspace of a balanced model for the marked zeros, and for their conjugates."""
    n = model.order
    if n == 0:
        empty = np.zeros((0, 0))
        return Subspace(empty, empty, np.zeros((len(model.D), 0)), empty)
    Z, R = solve_pencil(*assemble(model), 2 * n, mark)
    return Subspace(Z[:n], Z[n : 2 * n], Z[2 * n :], R)


def unbalanced(subspace: Subspace, scaled: Balanced) -> Subspace:
    """A balanced model's subspace, in the units of the model before it was balanced."""
    U = scaled.left[:, None] * subspace.U
    V = scaled.right[:, None] * subspace.V
    W = scaled.ports[:, None] * subspace.W
    return Subspace(U, V, W, scaled.rate * subspace.R)


def deflating_subspace(system: System, xi: float = 0.0, side: Literal["left", "right"] = "right") -> Subspace:
    """The deflating subspace of S_ξ for all finite zeros in one open half plane.

    It has as many columns as the system has states if E is invertible and M_ξ is strictly passive.
    """

    def on_side(values: np.ndarray) -> np.ndarray:
        return off_axis(values) & (values.real > 0 if side == "right" else values.real < 0)

    scaled = balance(shifted(system.to_dense(), xi))
    return unbalanced(marked_subspace(scaled.system, on_side), scaled)
