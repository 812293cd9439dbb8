"""The margin Ξ of any system: exact for a small one, and for a large one an estimate from above.

Three things limit Ξ: the response at infinity, the poles, and the dips of H + Hᴴ along the axis. For a large system,
each limit is found by solves of the system itself, but a tighter one may be missed. All of this is collective.
"""

import math
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.engine import Engine
from passivemor.engines.krylov import Decomposition, KrylovTask
from passivemor.engines.shared_system import SharedSystem, communicator_of
from passivemor.errors import InfeasibleError, NotPassiveError
from passivemor.passivity.margin import (
    FEEDTHROUGH,
    IMPROPER,
    NO_FEEDTHROUGH,
    ON_AXIS,
    Margin,
    contract,
    exact_margin,
    pole_limit,
    require_passive,
    shifted_reading,
)
from passivemor.passivity.point_solver import Solvable, pencil_of
from passivemor.passivity.probe import probe
from passivemor.passivity.recognition import form_shows_passivity, in_energy_form_across
from passivemor.passivity.sampled_margin import least_loss
from passivemor.passivity.screening import Screening
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.krylov.intermediate import grow, solvable, space_of
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.systems.balancing import local_rates
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError
from passivemor.systems.sampling import highest_peaks

EXACT_LIMIT = 800
"""The most states of a sparse system whose margin is computed, and not estimated."""
BAND_REACH = 100.0
"""The dips are sought this far beyond the slowest and the fastest rate that the entries suggest."""
FAR = 1e3
"""This far beyond that band, the response has its behaviour at infinity."""
TREND = 3.0
"""What changes by more than this factor over a decade out there goes with a power of the frequency."""
SLOW_POLES = 4
"""So many poles nearest the origin are sought, as a complex pair may lie right of a real pole that is nearer."""
BASIS_SIZE = 30
MOST_RESTARTS = 15
"""Poles that Krylov–Schur has not found by then lie in a cluster, and are left out."""
POLE_ACCURACY = 1e-8
INTERMEDIATE_TARGET = 1e-6
"""The intermediate model only has to show where the dips are."""
ROUNDS = 8
"""How often the margin may be lowered. Each round takes a few dozen direct solves."""
DIPS = 3
"""So many of the predicted dips are tried in a round."""
BETWEEN_SAMPLES = 10
"""A dip of H + Hᴴ can be narrower than a feature of H, so there are so many times the samples."""
JUST_BELOW = 1 - 1e-6
"""At the margin itself, the last dip touches zero and would be found again."""
NO_ACTIVITY = 1e-9
"""The least error of a passive model that counts as activity of the system."""


def band_of_dynamics(system: SharedSystem) -> Band:
    """A band that holds all the time scales that the entries suggest. Each rank judges its own states."""
    rate = system.typical_rate()
    rates = np.array([rate])
    E = system.E.diagonal_block()
    A = system.A.diagonal_block()
    if E.nnz and A.nnz:
        own = System(A, sparse.csr_array((len(system.rows), 1)), E=E)
        rates = np.append(rates, local_rates(own, rate))
    # Along a chain, the slowest mode lies far below the slowest element.
    slowest = system.communicator.min(rates.min()) / system.order
    fastest = system.communicator.max(rates.max())
    return Band(slowest / BAND_REACH / math.tau, fastest * BAND_REACH / math.tau)


def limit_at_infinity(system: Solvable, band: Band) -> Margin:
    """What the response at infinite frequency allows."""
    near = probe(system, 1j * FAR * band.top)
    far = probe(system, 10j * FAR * band.top)
    if far.size > TREND * near.size:
        return Margin(0.0, IMPROPER)
    if not far.lossy or far.lowest < near.lowest / TREND:
        return Margin(0.0, NO_FEEDTHROUGH)
    return Margin(far.lowest, FEEDTHROUGH)


def limit_of_slow_poles(system: Solvable, engine: Engine) -> Margin:
    """What the poles nearest the origin allow, whether or not the ports see them. They are 1/θ for A⁻¹E."""
    pencil = pencil_of(system)
    reciprocals = np.zeros(0)

    def finished(cycle: Decomposition) -> bool:
        nonlocal reciprocals
        reciprocals = cycle.values[: cycle.converged(POLE_ACCURACY)]
        return len(reciprocals) >= SLOW_POLES or cycle.restarts >= MOST_RESTARTS

    with pencil.solver_at(0j) as solver:

        def apply(vector: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(-solver.solve(pencil.times_E(vector[:, None]) + 0j)[:, 0].real)

        start = apply(np.random.default_rng(pencil.rows.start).standard_normal(len(pencil.rows)))
        if not engine.communicator.all(np.isfinite(start).all()):
            return pole_limit(0j, on_axis=True)
        if engine.communicator.any(start.any()):
            engine.krylov_schur(KrylovTask(apply, start, abs, BASIS_SIZE, finished, POLE_ACCURACY))
    finite = abs(reciprocals) > POLE_ACCURACY * abs(reciprocals).max(initial=0)
    limits = [pole_limit(pole, -pole.real < ON_AXIS * abs(pole)) for pole in 1 / reciprocals[finite]]
    return min(limits, default=Margin(math.inf))


def predicted_dips(band_error: BandError, xi: float) -> list[float]:
    """The frequencies of the deepest dips of a small model's H + Hᴴ after the shift ξ, and 0."""
    count = len(band_error.omega)
    omega = np.interp(np.arange(0, count - 1, 1 / BETWEEN_SAMPLES), np.arange(count), band_error.omega)
    lowest = least_loss(band_error.resolvent, omega, xi)
    rising = np.append(np.diff(lowest) > 0, True)
    return [*omega[highest_peaks(-lowest, DIPS, rising)], 0.0]


def limit_on_axis(system: Solvable, space: KrylovSpace, margin: Margin) -> Margin:
    """Lower the margin wherever the intermediate model predicts a dip that a direct solve confirms."""
    communicator = space.communicator
    grow(space, INTERMEDIATE_TARGET)
    space.release()
    band_error = communicator.only_on_root(lambda: BandError(space.model, space.band))
    for _ in range(ROUNDS):
        xi = margin * JUST_BELOW
        for omega in communicator.on_root(partial(predicted_dips, band_error, xi)):
            if shifted_reading(system, xi, omega).lowest < 0:
                margin = contract(system, xi, omega)
                break
        else:
            return margin
        if margin == 0:
            break
    return margin


def refuse_if_active(system: SharedSystem, space: KrylovSpace) -> None:
    """Refuse a distributed system that direct solves find active."""
    if form_shows_passivity(system):
        return
    try:
        Screening(system, space.operators).refuse_if_active(space.band, NO_ACTIVITY)
    except NotPassiveError as refusal:
        raise InfeasibleError(f"the system has no margin: {refusal}") from None


def estimate_margin(system: SharedSystem) -> Margin:
    """Ξ of a large sparse system, from above."""
    with space_of(system, band_of_dynamics(system)) as space:
        if system.is_distributed:
            refuse_if_active(system, space)
        solved = solvable(system, space)
        margin = limit_at_infinity(solved, space.band)
        if margin > 0:
            margin = min(margin, limit_of_slow_poles(solved, space.engine))
        if margin > 0:
            margin = limit_on_axis(solved, space, margin)
    return Margin(margin, margin.reason, estimate=True)


def margin_of_whole(system: System) -> Margin:
    """Ξ of a system that this process has whole."""
    require_passive(system)
    if system.is_sparse and system.order > EXACT_LIMIT:
        return estimate_margin(SharedSystem.of(system, Communicator()))
    return exact_margin(system)


def margin(system: System) -> Margin:
    """Ξ, the largest shift ξ for which H(s − ξ/2) − ξI/2 is passive: twice the largest passivity radius.

    Parameters
    ----------
    system : System
        A passive system. If it is distributed, the call is collective.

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
    with communicator_of(system, None).guarded() as communicator:
        shared = in_energy_form_across(SharedSystem.of(system, communicator)).system
        if shared.is_distributed and shared.order > EXACT_LIMIT:
            return estimate_margin(shared)
        whole = shared.whole()
        return communicator.on_root(lambda: margin_of_whole(cast(System, whole)))
