"""Normalized port-Hamiltonian realizations: the one of a given certificate, and the one with the largest radius."""

from itertools import product
from typing import Any

import numpy as np

from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.kyp import from_system_matrix, read_certificate, shows_passivity, small_dense, system_matrix
from passivemor.passivity.margin import IMPROPER, exact_margin, require_passive
from passivemor.passivity.riccati import regularized_certificate
from passivemor.systems.descriptor import System
from passivemor.systems.port_hamiltonian import PortHamiltonian
from passivemor.systems.shift import shifted
from passivemor.systems.standard import to_standard

GAPS = (1e-9, 1e-7, 1e-5, 1e-3, 0.1)
"""How far below Ξ a certificate is sought. At Ξ itself, the Riccati equation is on the edge of having no solution."""
WEIGHTS = (1.0, 1e-2, 1e-4, 0.0)
"""The residuals, as shares of the gap, that keep a certificate away from singular. Too large a one has no solution."""


def normalized(system: System, X: np.ndarray) -> System:
    """The realization in the states Tx, where TᵀT = EᵀX. Raises `LinAlgError` unless that is positive definite."""
    energy = system.E.T @ X
    V = np.linalg.inv(np.linalg.cholesky((energy + energy.T) / 2)).T
    left = (X @ V).T
    E = left @ system.E @ V  # The identity, but for rounding.
    A = np.linalg.solve(E, left @ system.A @ V)
    B = np.linalg.solve(E, left @ system.B)
    return system.with_matrices(A, B, system.C @ V, system.D)


def proper_part(system: System) -> System:
    """A realization with E = I, if there is one."""
    standard, degree = to_standard(system)
    if degree:
        raise InfeasibleError(f"there is no realization with E = I, as {IMPROPER}")
    return standard


def port_hamiltonian(system: System, X: Any = None) -> PortHamiltonian:
    """The normalized port-Hamiltonian form that a positive definite certificate X gives.

    In the states Tx, where TᵀT = EᵀX, the energy is xᵀx/2, and the radius is at least ρ(X)::

        x' = (J − R) x + (G − P) u,    y = (G + P)ᵀ x + (N + S) u,    [[R, P], [Pᵀ, S]] ⪰ 0

    Parameters
    ----------
    system : System
        A passive system.
    X : array_like, optional
        The certificate. The default is the identity if that is one, and else that of `most_robust_realization`.

    Returns
    -------
    PortHamiltonian
        It has the matrices ``J``, ``R``, ``G``, ``P``, ``N`` and ``S``, ``dissipation``, ``radius`` and
        ``to_system()``.

    Raises
    ------
    InputError
        If X is no certificate, or is singular.
    InfeasibleError
        If no such form is found, or the system is sparse and has over 2,000 states.

    References
    ----------
    Theorem 2 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> form = pm.port_hamiltonian(pm.System(A=-1, B=1, C=4, D=1), X=4)
    >>> form.G.tolist(), form.P.tolist()
    ([[2.0]], [[0.0]])
    """
    system = small_dense(system, "the port-Hamiltonian form")
    if X is not None:
        X = read_certificate(system, X)
        try:
            return PortHamiltonian.from_normalized(normalized(system, X))
        except np.linalg.LinAlgError:
            raise InputError("the normalized form needs a positive definite EᵀX, but this one is singular") from None
    model = without_algebraic_states(system) if shows_passivity(system) else None
    return most_robust_realization(system) if model is None else PortHamiltonian.from_normalized(model)


def without_algebraic_states(system: System) -> System | None:
    """The normalized form of a system whose form is passive, if its states without energy can just be solved for."""
    stores = system.E.diagonal() > 0
    kept = np.append(stores, np.ones(len(system.D), dtype=bool))
    S = system_matrix(system)
    try:
        solved = np.linalg.solve(S[np.ix_(~kept, ~kept)], S[np.ix_(~kept, kept)])
        complement = S[np.ix_(kept, kept)] - S[np.ix_(kept, ~kept)] @ solved
        model = from_system_matrix(complement, system.E[np.ix_(stores, stores)], system)
        model = normalized(model, np.eye(model.order))
    except np.linalg.LinAlgError:
        return None
    # A nearly singular block solves without an error, where it really ties some of the other states.
    has_right_order = to_standard(system).system.order == model.order
    return model if has_right_order and shows_passivity(model) else None


def most_robust_realization(system: System) -> PortHamiltonian:
    """The normalized port-Hamiltonian realization whose passivity radius is the largest of all: Ξ/2, or just below.

    Its certificate is that of the shifted system M_ξ, for a ξ just below the `margin` Ξ.

    Parameters
    ----------
    system : System
        A strictly passive system.

    Returns
    -------
    PortHamiltonian
        As from `port_hamiltonian`. Its ``radius`` is computed from its own matrices. Rounding keeps that further
        below Ξ/2 for a nearly non-minimal system.

    Raises
    ------
    InfeasibleError
        If the system is not passive, has Ξ = 0, or is sparse and has over 2,000 states.

    References
    ----------
    Theorem 3 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> round(pm.most_robust_realization(pm.System(A=-3, B=1, C=100, D=2)).radius, 4)
    2.0
    """
    system = small_dense(system, "the realization with the largest radius")
    require_passive(system)
    margin = exact_margin(system)
    if margin == 0:
        raise InfeasibleError(
            f"Ξ = 0, so no realization has a positive radius and no Riccati equation gives one: {margin.reason}"
        )
    standard = proper_part(system)
    best = PortHamiltonian.from_normalized(standard)
    for gap, weight in product(GAPS, WEIGHTS):
        if best.radius >= margin / 2 * (1 - 2 * gap):
            break  # No certificate with this gap or a wider one does clearly better.
        try:
            X = regularized_certificate(shifted(standard, margin * (1 - gap)), weight * gap)
            form = PortHamiltonian.from_normalized(normalized(standard, X))
        except (np.linalg.LinAlgError, InfeasibleError):
            continue
        if form.radius > best.radius:
            best = form
    if best.radius > 0:
        return best
    raise InfeasibleError(f"rounding exceeds the margin Ξ = {margin:.3g}, so no certificate of it could be computed")
