"""A system's Cayley transform: in energy coordinates if its form shows its passivity, or else in its own."""

import numpy as np
import scipy.linalg as linalg

from passivemor.passivity.kyp import system_matrix
from passivemor.systems.balancing import PENCIL_SWEEPS, equilibrate, scale_matrix, sinkhorn
from passivemor.systems.cayley import Cayley
from passivemor.systems.definiteness import is_semidefinite
from passivemor.systems.descriptor import System
from passivemor.systems.gram import gram_factor

PROJECTION_ROUNDING = 1e-10
"""How far a projection's rounding may have moved an equilibrated matrix from a semidefinite one."""
NO_ENERGY = 1e-15
"""An equilibrated E with a smaller pivot or singular value is singular."""


def energy_factor(system: System, center: float) -> np.ndarray | None:
    """F with FᵀF = E, or None if E is not symmetric and semidefinite."""
    # E's own scale keeps its small entries. The pencil's forgives rows that hold only rounding.
    for magnitude in (abs(system.E), center * abs(system.E) + abs(system.A)):
        scale = equilibrate(magnitude)
        largest = abs(scale_matrix(scale, system.E, scale)).max(initial=0)
        scale /= np.sqrt(largest or 1.0)
        E = scale_matrix(scale, system.E, scale)
        F = gram_factor((E + E.T) / 2, NO_ENERGY)
        if abs(F.T @ F - E).max(initial=0) <= PROJECTION_ROUNDING:
            return np.asarray(F / scale)
    return None


def in_energy_coordinates(system: System, center: float) -> Cayley | None:
    """The transform about `center` with the energy xᵀEx/2 as its certificate, or None if that is none."""
    S = system_matrix(system)
    # A dissipation that is negligible beside σE is rounding, even where the rest of its row is zero.
    terms = abs(S) + center * np.pad(abs(system.E), (0, len(system.D)))
    if not is_semidefinite(S, PROJECTION_ROUNDING, terms):
        return None
    F = energy_factor(system, center)
    return None if F is None else Cayley.from_system(system, center, F, F.T)


def in_own_coordinates(system: System, center: float) -> Cayley:
    """The transform about `center`, with one state for each unit of E's rank, and its states scaled evenly."""
    F = energy_factor(system, center)
    model = with_any_E(system, center) if F is None else Cayley.from_system(system, center, F, F.T)

    # All ports together count as one more state, so that balancing T also evens out b against c.
    gain = np.sqrt(abs(model.d).max() or 1.0)
    driven = np.linalg.norm(model.b, axis=1, keepdims=True) / gain
    seen = np.linalg.norm(model.c, axis=0, keepdims=True) / gain
    bordered = np.block([[model.T, driven], [seen, np.zeros((1, 1))]])
    _, (scale, _) = linalg.matrix_balance(bordered, permute=False, separate=True)
    scale = scale[:-1] / scale[-1]
    return model.projected(np.diag(1 / scale), np.diag(scale))


def with_any_E(system: System, center: float) -> Cayley:
    """The transform of a system whose E is not semidefinite, by the singular value decomposition of E."""
    rows, columns = sinkhorn(center * abs(system.E) + abs(system.A), PENCIL_SWEEPS)
    A = scale_matrix(rows, system.A, columns)
    E = scale_matrix(rows, system.E, columns)
    scaled = system.with_matrices(A, rows[:, None] * system.B, system.C * columns, system.D, E)
    U, values, Vt = np.linalg.svd(E)
    kept = values > NO_ENERGY * values[0]
    roots = np.sqrt(values[kept])
    return Cayley.from_system(scaled, center, roots[:, None] * Vt[kept], U[:, kept] * roots)
