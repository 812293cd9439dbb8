"""Normalized port-Hamiltonian realizations: the one of a given certificate, and the one with the largest radius."""

from typing import Any

import numpy as np

from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.certificates import is_certificate, read_certificate, small_dense
from passivemor.passivity.form import shows_passivity
from passivemor.passivity.margin import IMPROPER, exact_margin, require_passive
from passivemor.pencil.dense import assemble, off_axis, solve_pencil
from passivemor.systems.balancing import balance, scale_matrix
from passivemor.systems.descriptor import System
from passivemor.systems.port_hamiltonian import PortHamiltonian
from passivemor.systems.shift import shifted
from passivemor.systems.standard import to_standard

GAPS = (1e-9, 1e-7, 1e-5, 1e-3, 0.1)
"""How far below Ξ a certificate is sought. At Ξ itself, the Riccati equation is on the edge of having no solution."""


def normalized(system: System, X: np.ndarray) -> System:
    """The realization in the states Tx, where TᵀT = EᵀX. Raises `LinAlgError` unless that is positive definite."""
    energy = system.E.T @ X
    V = np.linalg.inv(np.linalg.cholesky((energy + energy.T) / 2)).T
    left = (X @ V).T
    gram = left @ system.E @ V
    return system.with_matrices(
        np.linalg.solve(gram, left @ system.A @ V), np.linalg.solve(gram, left @ system.B), system.C @ V, system.D
    )


def proper_part(system: System) -> System:
    """A realization with E = I, if there is one."""
    standard, degree = to_standard(system)
    if degree:
        raise InfeasibleError(f"there is no realization with E = I, as {IMPROPER}")
    return standard


def port_hamiltonian(system: System, X: Any = None) -> PortHamiltonian:
    """The normalized port-Hamiltonian form that a positive definite certificate X gives.

    Without X, it is the form in the system's own energy xᵀEx/2 if E is invertible and that is a certificate,
    and else the realization with the largest radius.
    """
    system = small_dense(system, "the port-Hamiltonian form")
    if X is not None:
        X = read_certificate(system, X)
        if not is_certificate(system, X):
            raise InputError("X is not a certificate of this system: EᵀX = XᵀE ⪰ 0 and W(X, M) ⪰ 0 must hold")
        try:
            return PortHamiltonian.from_normalized(normalized(system, X))
        except np.linalg.LinAlgError:
            raise InputError("the normalized form needs a positive definite EᵀX, but this one is singular") from None
    if shows_passivity(system) and (model := without_algebraic_states(system)) is not None:
        return PortHamiltonian.from_normalized(model)
    return most_robust_realization(system)


def without_algebraic_states(system: System) -> System | None:
    """The normalized form of a system whose form is passive, if its states without energy can just be solved for."""
    stored = system.E.diagonal() > 0
    kept = np.append(stored, np.ones(len(system.D), dtype=bool))
    M, n = np.block([[-system.A, -system.B], [system.C, system.D]]), stored.sum()
    try:
        M = M[kept][:, kept] - M[kept][:, ~kept] @ np.linalg.solve(M[~kept][:, ~kept], M[~kept][:, kept])
        model = system.with_matrices(-M[:n, :n], -M[:n, n:], M[n:, :n], M[n:, n:], system.E[stored][:, stored])
        model = normalized(model, np.eye(n))
    except np.linalg.LinAlgError:
        return None
    return model if to_standard(system).system.order == n and shows_passivity(model) else None


def interior_certificate(model: System, weight: float) -> np.ndarray:
    """The least X whose Riccati residual is −weight·I in balanced units. Unlike X₋, it is never singular."""
    scaled, n = balance(model), model.order
    Z, _ = solve_pencil(*assemble(scaled.system, weight), 2 * n, lambda values: off_axis(values) & (values.real < 0))
    return scale_matrix(scaled.left, -np.linalg.solve(Z[n : 2 * n].T, Z[:n].T).T, 1 / scaled.right)


def most_robust_realization(system: System) -> PortHamiltonian:
    """The normalized port-Hamiltonian realization whose passivity radius is the largest of all: Ξ/2, or just below.

    Its `.radius` is computed from its own matrices. Rounding keeps it further below for a nearly non-minimal system.
    """
    system = small_dense(system, "the realization with the largest radius")
    require_passive(system)
    margin = exact_margin(system)
    if margin == 0:
        raise InfeasibleError(
            f"Ξ = 0, so no realization has a positive radius and no Riccati equation gives one: {margin.reason}"
        )
    standard = proper_part(system)
    forms = [PortHamiltonian.from_normalized(standard)]
    for gap in GAPS:
        for weight in (gap, gap * 1e-2, gap * 1e-4, 0.0):
            if max(form.radius for form in forms) >= margin / 2 * (1 - 2 * gap):
                return max(forms, key=lambda form: form.radius)
            try:
                X = interior_certificate(shifted(standard, margin * (1 - gap)), weight)
                forms.append(PortHamiltonian.from_normalized(normalized(standard, X)))
            except (np.linalg.LinAlgError, InfeasibleError):
                continue
    if (best := max(forms, key=lambda form: form.radius)).radius > 0:
        return best
    raise InfeasibleError(f"rounding exceeds the margin Ξ = {margin:.3g}, so no certificate of it could be computed")
