"""The minimal certificate X₋ of the shifted model M_ξ: as an inner product, and as a subspace to check.

By Theorem 3, a certificate of M_ξ has W(X, M) ⪰ ξ diag(X, I), so the passivity radius is at least ξ/2 where X = I.
Here ξ/2 is `shift.feedthrough` as an impedance and `shift.leak` as a rate.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.passivity.products import DenseProducts
from passivemor.passivity.riccati import available_storage, newton_step
from passivemor.passivity.robustness import SubspaceCheck, robustness_check
from passivemor.reduction.truncation.gramian import gram_factor
from passivemor.reduction.truncation.loss import Loss
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System

NEWTON_STEPS = 3


class Checked(NamedTuple):
    """A model in the coordinates of a certificate that went through the robustness check."""

    model: Cayley
    check: SubspaceCheck
    zeros: np.ndarray
    """The spectral zeros of the shifted pencil in the right half plane, in rad/s."""


def normalized(model: Cayley, X: np.ndarray) -> Cayley:
    """The model in coordinates where X = I, less the states that X cannot tell from none."""
    values, vectors = np.linalg.eigh(X)
    seen = values > max(1e-15 * values.max(initial=0), -4 * values.min(initial=0))
    root = np.sqrt(values[seen])
    return model.projected(vectors[:, seen] * root, vectors[:, seen] / root)


def in_minimal_coordinates(model: Cayley, shift: Loss) -> Cayley | None:
    """The model in the coordinates where the X₋ of M_ξ is I, or None if M_ξ is not strictly passive."""
    X = available_storage(model.damped(-shift.feedthrough, -shift.leak))
    return None if X is None else normalized(model, X)


def checked(model: Cayley, shift: Loss) -> Checked | None:
    """Put the deflating subspace [−X₋; I; W] of S_ξ through the robustness check, refining it until that passes."""
    model = model.in_schur_form()
    X = available_storage(model.damped(-shift.feedthrough, -shift.leak))
    if X is None or not model.order:
        return None
    # ξ is both a rate and an impedance: in these units of time and of the ports, they are one number.
    xi = 2 * shift.leak / model.center
    impedance = 2 * shift.feedthrough / xi
    A, B, C, D = model.state_space()
    B, C, D = B / math.sqrt(impedance), C / math.sqrt(impedance), D / impedance
    scaled, identity = System(A, B, C, D), np.eye(len(A))
    A, D = A + xi / 2 * identity, D + D.T - xi * np.eye(len(D))
    attempts = []
    try:
        W = np.linalg.solve(D, B.T @ X - C)
        for step in range(NEWTON_STEPS + 1):
            checkpoint()
            X, W = newton_step(A, B, C, D, X, W) if step else (X, W)
            check = robustness_check(DenseProducts(scaled), -X, identity, W, xi)
            attempts.append((check, X, W))
            if check.certified or check.rounding > xi:
                break
    except (np.linalg.LinAlgError, ValueError):
        if not attempts:
            return None
    check, X, W = max(attempts, key=lambda attempt: attempt[0].bound)
    F = gram_factor(X)
    model = model.projected(F.T, np.linalg.inv(F)) if len(F) == len(X) else normalized(model, X)
    zeros = -np.linalg.eigvals(A + B @ W) * model.center
    return Checked(model, in_si_units(check, min(model.center, impedance)), zeros)


def in_si_units(check: SubspaceCheck, unit: float) -> SubspaceCheck:
    """The check's figures times the lesser of the two units, which keeps its bound on the radius true."""
    xi, size = unit * check.xi, unit * check.perturbation
    if check.certified:
        reason = f"certified: the perturbation {size:.2e} is within the margin ξ = {xi:.3g}"
    elif math.isfinite(size):
        reason = f"not certified: the perturbation {size:.2e} and rounding exceed ξ = {xi:.3g}"
    else:
        reason = check.reason
    figures = SubspaceCheck(xi, size, unit * check.bound, reason)
    return replace(figures, residual=check.residual, rounding=unit * check.rounding)
