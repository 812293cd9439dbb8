"""The margin Ξ of any system: exact for a small one, and for a large one an estimate from above."""

import math

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from passivemor.engines.solvers.superlu import SingularMatrixError, pivoted_lu
from passivemor.passivity import margin as small
from passivemor.passivity.margin import Margin
from passivemor.passivity.probe import probe
from passivemor.passivity.recognition import in_energy_form
from passivemor.passivity.verdict import sparse_cover
from passivemor.reduction.krylov.intermediate import intermediate_model
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError
from passivemor.systems.sampling import highest_peaks

EXACT_LIMIT = 800
"""The most states of a sparse system whose margin is computed, and not estimated."""
FAR = 1e5
"""This far beyond the fastest rate, the response has its behaviour at infinity."""
INTERMEDIATE_TOLERANCE = 1e-6
ROUNDS = 8


def limit_at_infinity(system: System, fastest: float) -> Margin:
    """What the response at infinite frequency allows."""
    near, far = (probe(system, 1j * FAR * fastest * factor) for factor in (1, 10))
    if far.size > 3 * near.size:
        return Margin(0.0, small.IMPROPER)
    if not far.lossy or far.lowest < near.lowest / 3:
        return Margin(0.0, small.NO_FEEDTHROUGH)
    return Margin(far.lowest, small.FEEDTHROUGH)


def limit_of_slow_poles(system: System) -> Margin:
    """What the poles nearest the origin allow, whether or not the ports see them."""
    try:
        factors = pivoted_lu(sparse.csc_array(system.A))
    except SingularMatrixError:
        return small.pole_limit(0j, on_axis=True)
    operator = LinearOperator(system.A.shape, lambda x: factors.solve(system.E @ x), dtype=float)
    start = np.random.default_rng(0).standard_normal(system.order)
    try:
        reciprocals = eigs(operator, 4, v0=start, ncv=30, maxiter=15, tol=1e-8, return_eigenvectors=False)
    except ArpackNoConvergence as partial:
        reciprocals = partial.eigenvalues
    except ArpackError:
        reciprocals = np.zeros(0)
    poles = 1 / reciprocals[abs(reciprocals) > 1e-8 * abs(reciprocals).max(initial=0)]
    return min((small.pole_limit(pole, -pole.real < 1e-12 * abs(pole)) for pole in poles), default=Margin(math.inf))


def limit_on_axis(system: System, band: Band, margin: Margin) -> Margin:
    """Lower the margin wherever a small model of the system predicts a dip that a direct solve confirms."""
    band_error = BandError(intermediate_model(system, band, INTERMEDIATE_TOLERANCE)[0], band)
    omegas = np.interp(np.arange(0, len(band_error.omega) - 1, 0.1), np.arange(len(band_error.omega)), band_error.omega)
    for _ in range(ROUNDS):
        xi = margin * (1 - 1e-6)
        H = band_error.resolvent.transfer(1j * omegas - xi / 2)
        lowest = np.linalg.eigvalsh(np.nan_to_num(H + H.conj().transpose(0, 2, 1)))[:, 0]
        suspects = [*omegas[highest_peaks(-lowest, 3, np.append(np.diff(lowest) > 0, True))], 0.0]
        omega = next((omega for omega in suspects if small.shifted_reading(system, xi, omega).lowest < 0), None)
        if omega is None or (margin := small.contract(system, xi, omega)) == 0:
            break
    return margin


def estimate_margin(system: System) -> Margin:
    """Ξ of a large sparse system. Each limit is found on the system itself, but a tighter one may be missed."""
    slowest, fastest = (window.rate for window in sparse_cover(system))
    margin = limit_at_infinity(system, fastest)
    if margin > 0:
        margin = min(margin, limit_of_slow_poles(system))
    if margin > 0:
        margin = limit_on_axis(system, Band(slowest / 100 / math.tau, fastest * 100 / math.tau), margin)
    return Margin(margin, margin.reason, estimate=True)


def margin(system: System) -> Margin:
    """Ξ, the largest shift ξ for which H(s − ξ/2) − ξI/2 is passive: twice the largest passivity radius.

    Parameters
    ----------
    system : System
        A passive system.

    Returns
    -------
    Margin
        Ξ, as a float that also has ``reason``, which says what limits it or why it is 0, and ``estimate``, which is
        true for a sparse system of over 800 states: a tighter limit may then have been missed.

    Raises
    ------
    InfeasibleError
        If the system is not passive.

    References
    ----------
    Theorem 3 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> round(pm.margin(pm.System(A=-3, B=1, C=1, D=2)), 6)
    4.0
    """
    system = in_energy_form(system)
    small.require_passive(system)
    return estimate_margin(system) if system.is_sparse and system.order > EXACT_LIMIT else small.exact_margin(system)
