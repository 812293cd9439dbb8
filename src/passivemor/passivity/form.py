"""The form as a certificate: E ⪰ 0, and the symmetric part of [[−A, −B], [C, D]] ⪰ 0."""

import numpy as np

from passivemor.systems.descriptor import System
from passivemor.systems.response import equilibrate

ROUNDING = 1e-12
"""How far below zero an eigenvalue of an equilibrated matrix may lie and still count as zero."""


def system_matrix(model: System) -> np.ndarray:
    """[[−A, −B], [C, D]], whose symmetric part is the dissipation."""
    model = model.to_dense()
    return np.block([[-model.A, -model.B], [model.C, model.D]])


def lowest_relative_eigenvalue(M: np.ndarray) -> float:
    """The lowest eigenvalue of M's symmetric part, after a diagonal congruence that removes the units."""
    d = equilibrate(M)
    return float(np.linalg.eigvalsh((M + M.T) / 2 * d[:, None] * d).min(initial=np.inf))


def shows_passivity(model: System) -> bool:
    """Whether the energy xᵀEx/2 proves a small model passive, up to rounding."""
    E = model.to_dense().E
    d = equilibrate(E)
    symmetric = abs((E - E.T) * d[:, None] * d).max(initial=0) <= ROUNDING
    return bool(symmetric and min(map(lowest_relative_eigenvalue, (E, system_matrix(model)))) >= -ROUNDING)


def form_radius(model: System) -> float:
    """λmin of the dissipation in the coordinates where E = I: the passivity radius that the form proves.

    States without energy put no bound on it. It is 0 where the dissipation is singular.
    """
    model = model.to_dense()
    S = system_matrix(model)
    d = equilibrate(S)
    weight = np.eye(len(S))
    weight[: model.order, : model.order] = model.E
    values, vectors = np.linalg.eigh((S + S.T) / 2 * d[:, None] * d)
    if values[0] <= len(S) * np.finfo(float).eps * abs(values[-1]):
        return 0.0
    # The reciprocal of a largest eigenvalue keeps its digits however the units are graded.
    root = d[:, None] * vectors / np.sqrt(values)
    return float(1 / np.linalg.eigvalsh(root.T @ weight @ root)[-1])
