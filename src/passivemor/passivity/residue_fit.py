"""The weighted least-squares fit of a model's output matrices, with its poles fixed.

The response F = [c, d]·Z(ω) is then linear in c and d. The fit is brought to coordinates y in which the misfit is
‖y − y₀‖² plus a constant, so that a fit under linear conditions is a least-distance problem.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint
from passivemor.systems.cayley import Cayley
from passivemor.systems.modes import chunks
from passivemor.systems.norms import adjoints, spectral_norms

PULL = 1e-3
PULL_IF_LOADED = 0.1
"""The share of the tolerance that a response of the usual size costs outside the band. Under a load that size is known,
so the pull can be stronger, which saves most of the rounds that passivity would take."""
RANK_ROUNDING = 1e-14
"""A combination of the regressors with this share of the largest singular value is zero."""
MOST_COUPLED_UNKNOWNS = 1500
"""Up to this many entries of [c, d], each view weighs the directions of the ports as it really does. That couples all
the entries, at a cubic cost. Beyond it, a view weighs every direction like its most sensitive one."""
NORMAL_RIDGE = 1e-13
"""Added to the normal equations of the coupled fit, whose largest eigenvalue is about 1."""


@dataclass(frozen=True)
class FitTarget:
    """The response F = H(I + feedback·H)⁻¹ to be fitted. A misfit ΔF is the error ‖left·ΔF·right‖ in each view."""

    omega: np.ndarray
    response: np.ndarray
    feedback: float
    left: list[np.ndarray]
    right: list[np.ndarray]


class Equations(NamedTuple):
    """rows·[c, d]ᵀ ≈ wanted, in real numbers."""

    rows: np.ndarray
    wanted: np.ndarray

    @classmethod
    def of(cls, Z: np.ndarray, response: np.ndarray, gains: np.ndarray) -> "Equations":
        """[c, d]·Z ≈ response at some frequencies, each with its gain."""
        return cls(real_rows(Z * gains[:, None, None]), real_rows(response * gains[:, None, None]))


def real_rows(stack: np.ndarray) -> np.ndarray:
    """The real and the imaginary part of each column of each matrix in a stack, as the rows of one matrix."""
    return np.concatenate([stack.real, stack.imag], axis=2).transpose(0, 2, 1).reshape(-1, stack.shape[1])


@dataclass(frozen=True)
class FitCoordinates:
    """[c, d] = YKᵀ, where y = Uᵀ·Y.ravel() for a lower triangular U, or y = Y.ravel() if there is none."""

    best: np.ndarray
    """y₀, the fit without conditions."""
    K: np.ndarray
    U: np.ndarray | None = None

    def output(self, y: np.ndarray) -> np.ndarray:
        """[c, d]."""
        if self.U is not None:
            y = linalg.solve_triangular(self.U, y, lower=True, trans="T", check_finite=False)
        return np.asarray(y.reshape(-1, self.K.shape[1]) @ self.K.T)

    def gradients(self, outputs: np.ndarray, regressed: np.ndarray) -> np.ndarray:
        """The gradient in y of Re uᴴ[c, d]z, for each row u of `outputs` and z of `regressed`."""
        rows = (outputs.conj()[:, :, None] * (regressed @ self.K)[:, None, :]).real.reshape(len(outputs), -1)
        if self.U is None:
            return np.asarray(rows)
        return np.asarray(linalg.solve_triangular(self.U, rows.T, lower=True, check_finite=False).T)


def regressors(model: Cayley, omega: np.ndarray) -> np.ndarray:
    """Z(ω) with F = [c, d]·Z, with the shape (frequencies, states + ports, ports)."""
    states = -model.z(omega)[:, None, None] * model.states(omega)
    identities = np.broadcast_to(np.eye(len(model.d)), (len(omega), *model.d.shape))
    return np.concatenate([states, identities], axis=1)


def fit_coordinates(
    model: Cayley, target: FitTarget, weights: np.ndarray, tol: float, axis: np.ndarray
) -> FitCoordinates:
    """The coordinates in which distance is the mean square error, with these weights on each view and frequency.

    `axis` holds frequencies from far below the band to far above it.
    """
    weights = weights / weights.sum()
    sensitivities = [spectral_norms(L) * spectral_norms(R) for L, R in zip(target.left, target.right, strict=True)]
    gains = np.sqrt((weights * np.square(sensitivities)).sum(axis=0))
    Z = regressors(model, target.omega)
    fitted = Equations.of(Z, target.response, gains)
    pull = pull_outside(model, target, tol, axis, gains.min())

    checkpoint()
    rows = np.vstack([fitted.rows, pull.rows])
    lengths = np.where(rows.any(axis=0), np.linalg.norm(rows, axis=0), 1.0)
    triangle = np.linalg.qr(np.hstack([rows / lengths, np.vstack([fitted.wanted, pull.wanted])]), mode="r")
    left, values, right = np.linalg.svd(triangle[:, : len(lengths)], full_matrices=False)
    kept = values > RANK_ROUNDING * values[0]
    K = right[kept].T / values[kept] / lengths[:, None]
    Y = triangle[:, len(lengths) :].T @ left[:, kept]
    if len(Y) == 1 or Y.size > MOST_COUPLED_UNKNOWNS or weighs_evenly(target):
        return FitCoordinates(Y.ravel(), K)
    return coupled(Y, K, Z, pull, target, weights)


def pull_outside(model: Cayley, target: FitTarget, tol: float, axis: np.ndarray, least_gain: float) -> Equations:
    """Faint equations on the whole axis. The band says little about what lies outside it, which these keep bounded."""
    ports = len(model.d)
    if target.feedback:
        # Towards S = 0, the middle of the passive responses.
        wanted = np.eye(ports) / (2 * target.feedback)
        gains = np.full(len(axis), PULL_IF_LOADED * tol * 2 * target.feedback)
    else:
        # Towards zero, and less with the distance from the band, as an unloaded response may grow as fast.
        omega = target.omega
        wanted = np.zeros((ports, ports))
        distance = np.maximum(1, np.maximum(axis / omega[-1], omega[0] / axis))
        gains = PULL * tol * least_gain * np.sqrt(len(omega)) / distance
    return Equations.of(regressors(model, axis), wanted[None], gains / np.sqrt(len(axis)))


def weighs_evenly(target: FitTarget) -> bool:
    """Whether every factor is nearly a multiple of a unitary matrix, so that no direction counts for less."""
    ports = target.response.shape[1]
    return all(
        np.all(np.linalg.norm(factor, axis=(1, 2)) ** 2 >= (ports - 0.5) * spectral_norms(factor) ** 2)
        for factor in (*target.left, *target.right)
    )


def coupled(
    Y: np.ndarray, K: np.ndarray, Z: np.ndarray, pull: Equations, target: FitTarget, weights: np.ndarray
) -> FitCoordinates:
    """The coordinates for the views' own factors, from the normal equations for a correction to the fit YKᵀ.

    Their matrix is Re Σ weight·(LᴴL) ⊗ conj(WWᴴ), with W = KᵀZR. K has made it well conditioned in all but the ports.
    """
    ports, size = Y.shape
    whitened = K.T @ Z
    misfits = target.response - Y @ whitened
    normal = np.zeros((ports**2, size**2))
    pull_rows = pull.rows @ K
    gradient = (pull.wanted.T - Y @ pull_rows.T) @ pull_rows
    for L, R, weight in zip(target.left, target.right, weights, strict=True):
        for at in chunks(len(Z), size**2 // 8):
            checkpoint()
            outer = weight[at, None, None] * (adjoints(L[at]) @ L[at])
            W = whitened[at] @ R[at]
            inner = (W @ adjoints(W)).reshape(len(W), -1)
            flat = outer.reshape(len(W), -1)
            normal += flat.real.T @ inner.real + flat.imag.T @ inner.imag
            gradient += (outer @ misfits[at] @ R[at] @ adjoints(W)).real.sum(axis=0)

    normal = normal.reshape(ports, ports, size, size).transpose(0, 2, 1, 3).reshape(Y.size, Y.size)
    normal += np.kron(np.eye(ports), pull_rows.T @ pull_rows + NORMAL_RIDGE * np.eye(size))
    U = np.linalg.cholesky(normal)
    best = U.T @ Y.ravel() + linalg.solve_triangular(U, gradient.ravel(), lower=True)
    return FitCoordinates(best, K, U)
