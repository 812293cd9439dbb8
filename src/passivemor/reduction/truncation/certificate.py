"""The minimal certificate X₋ of the shifted model M_ξ: as an inner product, and as a subspace to check.

By Theorem 3, a certificate of M_ξ has W(X, M) ⪰ ξ diag(X, I), so the passivity radius is at least ξ/2 where X = I.
Here ξ/2 is `shift.feedthrough` as an impedance, and `shift.leak` as a rate.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.passivity.products import DenseProducts
from passivemor.passivity.riccati import available_storage, newton_step
from passivemor.passivity.robustness import SubspaceCheck, robustness_check
from passivemor.reduction.loss import Loss
from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.gram import gram_factor
from passivemor.systems.shift import shifted

NEWTON_STEPS = 3
"""They converge quadratically, so more would not help."""
UNSEEN = 1e-15
"""An eigenvalue of X with this share of the largest is only rounding."""
ABOVE_NOISE = 4
"""So is one that is not this much larger than the most negative one."""


class CheckedModel(NamedTuple):
    """A model in the coordinates of a certificate that went through the robustness check."""

    model: Cayley
    check: SubspaceCheck
    zeros: np.ndarray
    """The spectral zeros of the shifted pencil in the right half plane, in rad/s."""


class CheckedSubspace(NamedTuple):
    """The deflating subspace [−X; I; W], and its check."""

    X: np.ndarray
    W: np.ndarray
    check: SubspaceCheck


def shifted_storage(model: Cayley, shift: Loss) -> np.ndarray | None:
    """The X₋ of M_ξ, or None if M_ξ is not strictly passive."""
    return available_storage(model.damped(-shift.feedthrough, -shift.leak))


def normalized(model: Cayley, X: np.ndarray) -> Cayley:
    """The model in coordinates where X = I, less the states that X cannot tell from none."""
    values, vectors = np.linalg.eigh(X)
    noise = max(UNSEEN * values.max(initial=0), -ABOVE_NOISE * values.min(initial=0))
    seen = values > noise
    roots = np.sqrt(values[seen])
    return model.projected(vectors[:, seen] * roots, vectors[:, seen] / roots)


def in_minimal_coordinates(model: Cayley, shift: Loss) -> Cayley | None:
    """The model in the coordinates where the X₋ of M_ξ is I, or None if M_ξ is not strictly passive."""
    X = shifted_storage(model, shift)
    return None if X is None else normalized(model, X)


def checked(model: Cayley, shift: Loss) -> CheckedModel | None:
    """Put the deflating subspace [−X₋; I; W] of S_ξ through the robustness check. None if there is no X₋."""
    model = model.in_schur_form()
    X = shifted_storage(model, shift)
    if X is None or not model.order:
        return None

    # ξ is both a rate and an impedance. With time in units of 1/center, this unit of impedance makes them one number.
    xi = 2 * shift.leak / model.center
    impedance = 2 * shift.feedthrough / xi
    A, B, C, D = model.state_space()
    root = math.sqrt(impedance)
    scaled = System(A, B / root, C / root, D / impedance)
    subspace = refined_subspace(scaled, X, xi)
    if subspace is None:
        return None

    pencil = shifted(scaled, xi)
    zeros = -np.linalg.eigvals(pencil.A + pencil.B @ subspace.W) * model.center
    # A triangular factor keeps the Schur form's slow and fast states apart, if X has one.
    F = gram_factor(subspace.X)
    model = model.projected(F.T, np.linalg.inv(F)) if len(F) == model.order else normalized(model, subspace.X)
    return CheckedModel(model, in_si_units(subspace.check, min(model.center, impedance)), zeros)


def refined_subspace(system: System, X: np.ndarray, xi: float) -> CheckedSubspace | None:
    """The subspace with the best check, after Newton's steps until it passes, or until only rounding fails it."""
    pencil = shifted(system, xi)
    D = pencil.D + pencil.D.T
    products = DenseProducts(system)
    identity = np.eye(system.order)
    attempts = []
    try:
        W = np.linalg.solve(D, pencil.B.T @ X - pencil.C)
        for step in range(1 + NEWTON_STEPS):
            checkpoint()
            if step:
                X, W = newton_step(pencil.A, pencil.B, pencil.C, D, X, W)
            check = robustness_check(products, -X, identity, W, xi)
            attempts.append(CheckedSubspace(X, W, check))
            if check.certified or check.rounding > xi:
                break
    except (np.linalg.LinAlgError, ValueError):
        pass  # A step broke down. The attempts before it still count.
    return max(attempts, key=lambda attempt: attempt.check.bound, default=None)


def in_si_units(check: SubspaceCheck, unit: float) -> SubspaceCheck:
    """The check's figures times the lesser of the two units, which keeps its bound on the radius true."""
    xi = unit * check.xi
    size = unit * check.perturbation
    if check.certified:
        reason = f"certified: the perturbation {size:.2e} is within the margin ξ = {xi:.3g}"
    elif math.isfinite(size):
        reason = f"not certified: the perturbation {size:.2e} and rounding exceed ξ = {xi:.3g}"
    else:
        reason = check.reason
    figures = SubspaceCheck(xi, size, unit * check.bound, reason)
    return replace(figures, residual=check.residual, rounding=unit * check.rounding)
