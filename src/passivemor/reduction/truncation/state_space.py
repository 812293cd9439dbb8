"""From the Cayley transform back to E, A, B, C and D in SI units, in a form that is its own certificate."""

import numpy as np
import scipy.linalg as linalg

from passivemor.passivity.kyp import from_system_matrix, shows_passivity, system_matrix
from passivemor.systems.balancing import equilibrate, scale_matrix
from passivemor.systems.cayley import Cayley
from passivemor.systems.definiteness import ROUNDING
from passivemor.systems.descriptor import System

MOST_CORRECTIONS = 4
"""A correction changes the equilibration that it was measured in, so it may take a few."""


def fastest_rate(model: Cayley) -> float:
    """A bound on ‖A‖ where E = I, in rad/s. It is infinite for a response that grows without end."""
    least = np.linalg.svd(model.T, compute_uv=False).min(initial=1.0)
    return float(model.center / least) if least > 0 else np.inf


def explicit(model: Cayley, like: System) -> System:
    """The realization with E = I, and with the ports and the measure of `like`. T must be invertible."""
    return in_seconds(like.with_matrices(*model.in_schur_form().state_space()), model.center)


def in_seconds(system: System, center: float) -> System:
    """A system whose time is in units of 1/center, with the same E in SI units."""
    root = np.sqrt(center)
    return system.with_matrices(center * system.A, root * system.B, root * system.C, system.D, system.E)


def descriptor(model: Cayley, like: System, rate: float) -> System:
    """A realization with a singular E, in which each pole beyond `rate` takes a second, algebraic state.

    That state is the first one's derivative, so a response that grows with frequency needs no large D.
    """

    def is_slow(real: float, imaginary: float) -> bool:
        return bool(np.hypot(real, imaginary) * rate > model.center)

    T, Q, slow = linalg.schur(model.T, sort=is_slow)
    order = model.order
    fast = order - slow
    b = Q.T @ model.b
    c = model.c @ Q
    complement = np.eye(order) - T

    # With ζ' = v, the equations are (I − T)ζ + Tv = bu and y = c(ζ − v) + du. They are solved for the v of each slow
    # state and for the ζ of each fast one, which needs no inverse of T's small eigenvalues.
    unknown = np.hstack([T[:, :slow], complement[:, slow:]])
    known = np.hstack([complement[:, :slow], T[:, slow:], -b])
    solved = np.linalg.solve(unknown, known)
    signed_c = c * np.where(np.arange(order) < slow, 1.0, -1.0)
    outputs = np.hstack([signed_c, model.d]) + signed_c @ solved

    # The states are the fast ζ, the slow ζ, and the fast v. A gyrator joins each fast ζ to its v.
    S = linalg.block_diag(np.zeros((fast, fast)), np.vstack([solved, outputs]))
    derivatives = slice(order, order + fast)
    S[:fast, derivatives] = -np.eye(fast)
    S[derivatives, :fast] = np.eye(fast)
    E = linalg.block_diag(np.eye(order), np.zeros((fast, fast)))
    return in_seconds(from_system_matrix(S, E, like), model.center)


def without_negative_part(M: np.ndarray) -> np.ndarray:
    """M plus what its symmetric part lacks to be semidefinite, measured after equilibration."""
    for _ in range(MOST_CORRECTIONS):
        scale = equilibrate(M)
        values, vectors = np.linalg.eigh(scale_matrix(scale, (M + M.T) / 2, scale))
        # A tenth of what a certificate may have, so that any later test of it agrees.
        if values.min(initial=0) >= -ROUNDING / 10:
            break
        negative = values < 0
        lack = vectors[:, negative] * np.sqrt(-values[negative]) / scale[:, None]
        M = M + lack @ lack.T
    return M


def semidefinite(model: System) -> System | None:
    """The model without the negative eigenvalues that rounding left in its energy and its dissipation."""
    if shows_passivity(model):
        return model
    S = without_negative_part(system_matrix(model))
    E = without_negative_part((model.E + model.E.T) / 2)
    model = from_system_matrix(S, E, model)
    return model if shows_passivity(model) else None
