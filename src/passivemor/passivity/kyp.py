"""The Kalman–Yakubovich–Popov inequality, by which every certificate of passivity is tested.

Theorem 1 of Benner, Goyal and Van Dooren ("the paper"), with E: the system M is passive if some X has EᵀX = XᵀE ⪰ 0 and

    W(X, M) = [[−AᵀX − XᵀA, Cᵀ − XᵀB], [C − BᵀX, D + Dᵀ]] ⪰ 0.

If X = I does, the system's *form shows* its passivity: xᵀEx/2 is the stored energy.
"""

from typing import Any

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.bases import require_system
from passivemor.systems.balancing import balance, equilibrate, scale_matrix
from passivemor.systems.definiteness import ROUNDING, is_semidefinite
from passivemor.systems.descriptor import System, dense, real_matrix, require_shape

CERTIFICATE_ROUNDING = 1e-7
"""For an X that was computed."""
LEAST_TERM = 1e-5
"""A computed X has errors relative to its largest entry, so each diagonal counts as at least this share of that."""
DENSE_LIMIT = 2000
"""The most states of a sparse system for which anything of size n×n is formed."""


def system_matrix(model: System) -> np.ndarray:
    """[[−A, −B], [C, D]], whose symmetric part is the dissipation W(I, M)/2."""
    model = model.to_dense()
    return np.block([[-model.A, -model.B], [model.C, model.D]])


def from_system_matrix(S: np.ndarray, E: np.ndarray, like: System) -> System:
    """The system with S = [[−A, −B], [C, D]], and with the ports and the measure of `like`."""
    n = len(E)
    return like.with_matrices(-S[:n, :n], -S[:n, n:], S[n:, :n], S[n:, n:], E)


def shows_passivity(system: System, rounding: float = ROUNDING) -> bool:
    """Whether X = I is a certificate of a dense or sparse system."""
    if system.order == 0:
        return is_semidefinite(system.D, rounding)
    if system.is_sparse:
        blocks = [[-system.A, -system.B], [system.C, sparse.csr_array(system.D)]]
        S = sparse.block_array(blocks, format="csr")
    else:
        S = system_matrix(system)
    return is_semidefinite(system.E, rounding, symmetric=True) and is_semidefinite(S, rounding)


def is_certificate(system: System, X: np.ndarray) -> bool:
    """Whether a computed X is a certificate of a dense system."""
    scaled = balance(system)
    system = scaled.system
    X = scale_matrix(1 / scaled.left, X, scaled.right)

    def holds(M: np.ndarray, terms: np.ndarray) -> bool:
        floor = LEAST_TERM * terms.max(initial=0) * np.eye(len(M))
        return is_semidefinite(M, CERTIFICATE_ROUNDING, terms + floor, symmetric=True)

    size = abs(X.T)
    loss_terms = np.block([[size @ abs(system.A), size @ abs(system.B)], [abs(system.C), abs(system.D)]])
    return holds(system.E.T @ X, abs(system.E.T) @ abs(X)) and holds(kyp_matrix(system, X), loss_terms)


def form_radius(model: System) -> float:
    """λmin of the dissipation in the coordinates where E = I, which is the passivity radius ρ(I) by Theorem 2.

    States without energy put no bound on it. It is 0 where the dissipation is singular.
    """
    model = model.to_dense()
    S = system_matrix(model)
    d = equilibrate(S)
    values, vectors = np.linalg.eigh(scale_matrix(d, (S + S.T) / 2, d))
    if values[0] <= len(S) * np.finfo(float).eps * abs(values[-1]):
        return 0.0
    # The reciprocal of a largest eigenvalue keeps its digits however the units are graded.
    root = d[:, None] * vectors / np.sqrt(values)
    energy = linalg.block_diag(model.E, np.eye(len(model.D)))
    return float(1 / np.linalg.eigvalsh(root.T @ energy @ root)[-1])


def small_dense(system: System, job: str) -> System:
    """The system with dense matrices, or a refusal if they would be too large."""
    require_system(system)
    if system.is_sparse and system.order > DENSE_LIMIT:
        raise InfeasibleError(
            f"{job} needs dense matrices, which are formed for up to {DENSE_LIMIT:,} states; "
            f"this system has {system.order:,}, so reduce it first"
        )
    return system.to_dense()


def read_certificate(system: System, X: Any, checked: bool = True) -> np.ndarray:
    """A user's X as a dense matrix. None is the identity."""
    X = np.eye(system.order) if X is None else np.atleast_2d(dense(real_matrix("X", X)))
    require_shape("X", X, (system.order, system.order), "like A")
    if checked and not is_certificate(system, X):
        raise InputError("X is not a certificate of this system: EᵀX = XᵀE ⪰ 0 and W(X, M) ⪰ 0 must hold")
    return X


def kyp_matrix(system: System, X: Any = None) -> np.ndarray:
    """The matrix of the Kalman–Yakubovich–Popov inequality.

    ::

        W(X, M) = [[−AᵀX − XᵀA, Cᵀ − XᵀB], [C − BᵀX, D + Dᵀ]]

    The system is passive if this is positive semidefinite for an X with EᵀX = XᵀE ⪰ 0. Such an X is a certificate.

    Parameters
    ----------
    system : System
        The system M.
    X : array_like, optional
        A matrix of the size of A. The default is the identity.

    Returns
    -------
    numpy.ndarray
        The symmetric matrix W(X, M), with a row for each state and each port.

    Raises
    ------
    InputError
        If X has the wrong shape.
    InfeasibleError
        If the system is sparse and has over 2,000 states.

    References
    ----------
    Theorem 1 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> pm.kyp_matrix(pm.System(A=-1, B=1, C=3, D=2)).tolist()
    [[2.0, 2.0], [2.0, 4.0]]
    """
    system = small_dense(system, "W(X, M)")
    X = read_certificate(system, X, checked=False)
    half = np.block([[-X.T @ system.A, -X.T @ system.B], [system.C, system.D]])
    return half + half.T


def passivity_radius(system: System, X: Any = None) -> float:
    """ρ(X): the 2-norm of the least change to [[A, B], [C, D]] after which X no longer proves strict passivity.

    With Y = diag(X, I) and W = W(X, M)::

        1/ρ = min over γ > 0 of λmax(W⁻¹(γ YᵀY + I/γ))

    Parameters
    ----------
    system : System
        The system M.
    X : array_like, optional
        A certificate of it. The default is the identity.

    Returns
    -------
    float
        The radius, which is 0 if W(X, M) is singular.

    Raises
    ------
    InputError
        If X is no certificate.
    InfeasibleError
        If the system is sparse and has over 2,000 states.

    References
    ----------
    Section 2 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> round(pm.passivity_radius(pm.System(A=-3, B=1, C=1, D=2)), 6)
    2.0
    """
    from scipy.optimize import minimize_scalar

    system = small_dense(system, "the passivity radius")
    X = read_certificate(system, X)
    try:
        root = np.linalg.inv(np.linalg.cholesky(kyp_matrix(system, X))).T
    except np.linalg.LinAlgError:
        return 0.0
    weighted = linalg.block_diag(X, np.eye(len(system.D))) @ root
    first = weighted.T @ weighted
    second = root.T @ root
    first_size = np.linalg.norm(first, 2)
    second_size = np.linalg.norm(second, 2)

    def largest(log_gamma: float) -> float:
        gamma = np.exp(log_gamma)
        return float(np.linalg.eigvalsh(gamma * first / first_size + second / (gamma * second_size))[-1])

    # With both terms scaled to 1, it is at most 2 at γ = 1, and at least max(γ, 1/γ). So the best γ is within 1/2 to 2.
    best = minimize_scalar(largest, bounds=(-np.log(2), np.log(2)), method="bounded", options={"xatol": 1e-12})
    return float(1 / (best.fun * np.sqrt(first_size) * np.sqrt(second_size)))
