"""The remedy for a failed check: a certificate from the inside of the set of certificates.

A deflating subspace gives an X̂ that solves a Riccati equation. That lies on the edge of the set, where every state
has only the rate α to spare. But rounding takes from each state in proportion to its own rate, which may be 10¹⁶ α.
The same model has other certificates X, under which each state keeps a share θ of its own loss:

    −Â_αᵀX − XÂ_α − WᵀD_ξW = θ diag|Â|,    B̂ᵀX − Ĉ = D_ξW.

The bases UX and V have X̂ = X, and they span what U and V did. So the response and its interpolation conditions stay.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.passivity.projection import PetrovProjection
from passivemor.passivity.robustness import rounding_matrix
from passivemor.pencil.subspace import Subspace
from passivemor.reduction.interpolation.shift import Shift

ROOM_OVER_ROUNDING = 100
"""θ gives each state this many times its rounding, if it can. More would only move the subspace further."""
NEWTON_STEPS = 6
"""Each step squares the error. These are enough even for a subspace whose X̂ has kept only a digit or two."""


class InteriorCertificate(NamedTuple):
    """What U is multiplied by, and the W and R that go with the result."""

    factor: np.ndarray
    W: np.ndarray
    R: np.ndarray

    def applied(self, subspace: Subspace) -> Subspace:
        """The bases whose X̂ is this certificate."""
        return replace(subspace, U=subspace.U @ self.factor, W=self.W, R=self.R)


def lyapunov(R: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """The symmetric Y with RᵀY + YR = Q."""
    with warnings.catch_warnings():
        # Zeros near the axis make the equation nearly singular. The check decides whether its solution helped.
        warnings.simplefilter("ignore")
        Y = linalg.solve_continuous_lyapunov(R.T, Q)
    return np.asarray(Y + Y.T) / 2


def feasible_share(R: np.ndarray, B: np.ndarray, D_xi: np.ndarray, rates: np.ndarray) -> float:
    """A θ for which the equation has a solution near I.

    X = I − θY, with RᵀY + YR = diag(rates), gains θ·diag(rates) and loses θ²·YBD_ξ⁻¹BᵀY. That loss is kept to an eighth
    of the gain, and θY to an eighth of I.
    """
    Y = lyapunov(R, np.diag(rates))
    coupling = B.T @ Y / np.sqrt(rates)
    loss_over_gain = np.linalg.norm(coupling.T @ np.linalg.solve(D_xi, coupling), 2)
    return float(1 / (8 * max(loss_over_gain, np.linalg.norm(Y, 2))))


def needed_share(projection: PetrovProjection, rates: np.ndarray) -> float:
    """The θ with which θ·diag(rates) covers the rounding in Δ₁₁ amply."""
    rounding = rounding_matrix(projection)[: len(rates), : len(rates)]
    roots = np.sqrt(rates)
    return ROOM_OVER_ROUNDING * float(np.linalg.norm(rounding / np.outer(roots, roots), 2))


def interior_certificate(projection: PetrovProjection, shift: Shift) -> InteriorCertificate | None:
    """The certificate of the equations above, by Newton's method from X = I. None if that breaks down."""
    if not np.array_equal(projection.D, projection.own_D):
        return None  # A model with a fitted D̂ depends on W, which changes here.
    A, B, C, D = projection.model
    identity = np.eye(len(A))
    rates = abs(A.diagonal()) + shift.rate
    A_shifted = A + shift.rate / 2 * identity
    D_xi = D + D.T - shift.xi * np.eye(len(D))

    X = identity
    W = projection.W
    try:
        share = min(needed_share(projection, rates), feasible_share(A_shifted + B @ W, B, D_xi, rates))
        room = share * np.diag(rates)
        for _ in range(NEWTON_STEPS):
            # W is updated, and not computed from X, as BᵀX − C cancels where D_ξ is small.
            mismatch = B.T @ X - C - D_xi @ W
            half = X @ A_shifted + W.T @ (D_xi @ W / 2 + mismatch)
            step = lyapunov(A_shifted + B @ W, -half - half.T - room)
            X = X + step
            W = W + np.linalg.solve(D_xi, B.T @ step + mismatch)
        # Dividing by the old X̂ also removes its skew part.
        factor = np.linalg.solve(projection.matrices.X.T, X)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return InteriorCertificate(factor, W, A_shifted + B @ W)
