"""Is a system passive, and where is it not?

It is passive if it is stable and H(s) + H(s)ᴴ ⪰ 0 for Re s ≥ 0. On the axis, the pencil's eigenvalues say
where to look. Off the axis, a stable system can fail only beside a pole on the axis or at infinity.
Every violation that is reported was seen in a direct solve, beyond what rounding can explain.
"""

import logging
import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.passivity.bases import require_system
from passivemor.passivity.instability import unstable_pole_near
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.level_set import active_bands, decade_grid, separating_frequencies, worst_reading
from passivemor.passivity.poles import Poles, Window, find_poles, windows
from passivemor.passivity.probe import ENTRY_ROUNDING, Reading, hertz, probe, response_with_error
from passivemor.passivity.recognition import in_energy_form
from passivemor.systems.balancing import local_rates, typical_rate
from passivemor.systems.definiteness import ROUNDING
from passivemor.systems.descriptor import System, dense

logger = logging.getLogger(__name__)

PENCIL_LIMIT = 1600
"""The most states of a sparse system whose pencil is solved as a dense one."""
QUICK_PENCIL = 300
"""Up to this order, the whole test takes about a second."""
DENSE_PROBES = 100
"""Up to this order, a direct solve is faster with dense matrices."""
PENCIL_REACH = 1e12
OFF_AXIS_REACH = 1e15
SAMPLING_REACH = 1e3
"""How far beyond a system's time scales it is probed: on the axis, off it, and either way if it is large."""
TRIAL_POINTS = (0.83 + 0.37j, 1.7 + 2.9j)
"""Two points, in units of the typical rate, that are not both poles of a regular pencil."""
SATURATED = 0.99
"""Violations above this are all alike: the response is all but purely active."""
POLES_CONFIRMED = 8
"""Of the eigenvalues right of the axis, at most this many are put to the test."""
DISTANCES = np.array([1e-3, 1e-6, 1e-9])
"""How near to a pole on the axis the probes go, relative to its frequency."""
RAYS = np.array([1, np.exp(1j * np.pi / 3)])
"""From a pole on the axis, a negative residue or a higher order shows in one of these directions, or along the axis."""


@dataclass(frozen=True, repr=False)
class Verdict:
    """What `check_passivity` found. It is true only if the system was proved passive.

    Attributes
    ----------
    passive : bool or None
        None if the system is too large to decide, and no violation was found.
    method : {"form", "pencil", "sampling"}
        What decided: the signs of the matrices, the eigenvalues of a pencil, or direct solves on a grid.
    reason : str
        The finding in words.
    bands : tuple of (float, float)
        Where the system generates energy, in hertz: H + Hᴴ is indefinite, or ‖S‖ > 1. The last may end at infinity.
    worst_frequency : float or None
        A frequency in hertz at which it generates energy. Infinite if a term that grows with frequency does.
    worst_violation : float
        The least error that a passive model has there: −λmin(H + Hᴴ)/(2‖H‖₂), or ‖S‖₂ − 1 for a scattering matrix.
    unstable_poles : tuple of complex
        In rad/s, one of each conjugate pair, the fastest growing first.

    Examples
    --------
    >>> verdict = pm.check_passivity(pm.System(A=1.0, B=1.0))
    >>> bool(verdict), np.round(verdict.unstable_poles, 6)
    (False, array([1.+0.j]))
    """

    passive: bool | None
    method: str
    reason: str
    bands: tuple[tuple[float, float], ...] = ()
    worst_frequency: float | None = None
    worst_violation: float = 0.0
    unstable_poles: tuple[complex, ...] = ()

    def __bool__(self) -> bool:
        return self.passive is True

    def to_dict(self) -> dict[str, Any]:
        """The fields by name."""
        return asdict(self)

    def __repr__(self) -> str:
        word = {True: "passive", False: "not passive", None: "undecided"}[self.passive]
        return f"{word}: {self.reason}"


def require_response(system: System) -> None:
    """Refuse a system whose pencil sE − A is singular for every s."""
    rate = typical_rate(system)
    if not any(np.isfinite(response_with_error(system, rate * s)[0]).all() for s in TRIAL_POINTS):
        raise InputError("the pencil sE − A is singular, so the system has no response")


class Fault(NamedTuple):
    """Why a system is not passive, and at which frequency, in rad/s."""

    cause: str
    omega: float


def off_axis_fault(system: System, cover: list[Window], axis_poles: np.ndarray, reach: float) -> Fault | None:
    """The fault of a system that generates energy to the right of the axis."""
    for omega in axis_poles:
        beside = omega * (1j + np.outer(DISTANCES, RAYS).ravel())
        if any(probe(system, s).active for s in beside):
            cause = f"its pole on the imaginary axis at {hertz(omega)} is not simple with a positive residue"
            return Fault(cause, omega)

    # What is left is a pole at 0 or at infinity, which shows along the rays.
    active = [rate for rate in decade_grid(cover, reach, 1) if any(probe(system, rate * ray).active for ray in RAYS)]
    if not active:
        return None
    rate = active[len(active) // 2]
    where = f"it generates energy from a growing input with |s| = {rate:.3g} rad/s"
    if probe(system, 2 * rate).size > probe(system, rate).size:
        cause = "it grows with frequency, but not as a positive inductance or capacitance does"
        return Fault(f"{cause}: {where}", math.inf)
    return Fault(f"it has a pole at or right of 0 Hz that no passive system has: {where}", 0.0)


def activity_text(reading: Reading) -> str:
    """What a direct solve on the axis showed."""
    share = f"{100 * reading.violation:.3g}%"
    return f"it generates energy at {hertz(reading.point.imag)}, where the negative loss is {share} of its response"


def around_worst(system: System, readings: list[Reading]) -> list[Reading]:
    """The worst reading and its neighbours. Of many that are all but 100%, that at 0 Hz or amid the system's rates."""
    violations = {k: reading.violation for k, reading in enumerate(readings) if reading.active}
    level = min(SATURATED, max(violations.values()))
    rate = typical_rate(system)

    def remoteness(k: int) -> float:
        omega = readings[k].point.imag
        return abs(math.log(omega / rate)) if omega else 0.0

    worst = min((k for k, violation in violations.items() if violation >= level), key=remoteness)
    return readings[max(worst - 1, 0) : worst + 2]


def unstable_poles(system: System, poles: Poles) -> np.ndarray:
    """The poles right of the axis, the fastest growing first, if direct solves confirm one."""
    suspects = poles.values[poles.values.real > poles.errors]
    suspects = suspects[np.argsort(-suspects.real)]
    for k, pole in enumerate(suspects[:POLES_CONFIRMED]):
        if unstable_pole_near(system, pole) is not None:
            return suspects[k:]
        logger.info("direct solves find no unstable pole at the eigenvalue %s rad/s", pole)
    return suspects[:0]


def find_fault(system: System, cover: list[Window], frequencies: np.ndarray, poles: Poles | None) -> Verdict | None:
    """The verdict on a system that fails at one of the frequencies, at or beside its poles, or at infinity."""
    unstable = np.zeros(0)
    axis_poles = np.zeros(0)
    if poles is not None:
        unstable = unstable_poles(system, poles)
        is_on_axis = (abs(poles.values.real) <= poles.errors) & (poles.values.imag > poles.errors)
        axis_poles = poles.values.imag[is_on_axis]
    beside = np.outer(axis_poles, 1 + np.concatenate([DISTANCES, -DISTANCES])).ravel()
    readings = [probe(system, 1j * omega) for omega in np.union1d(frequencies, beside)]

    faults = []
    bands = []
    violation = 0.0
    if len(unstable):
        pole = unstable[0]
        faults.append(Fault(f"it is unstable, with a pole at {pole:.6g} rad/s ({hertz(pole.imag)})", pole.imag))
    if any(reading.active for reading in readings):
        bands = active_bands(system, readings)
        worst = worst_reading(system, around_worst(system, readings))
        violation = worst.violation
        faults.append(Fault(activity_text(worst), worst.point.imag))
    if not faults:
        fault = off_axis_fault(system, cover, axis_poles, SAMPLING_REACH if poles is None else OFF_AXIS_REACH)
        if fault is None:
            return None
        faults.append(fault)

    return Verdict(
        passive=False,
        method="sampling" if poles is None else "pencil",
        reason="; ".join(fault.cause for fault in faults),
        bands=tuple((float(low / math.tau), float(high / math.tau)) for low, high in bands),
        worst_frequency=float(faults[-1].omega / math.tau),
        worst_violation=violation,
        unstable_poles=tuple(map(complex, unstable)),
    )


def check_by_pencil(system: System) -> Verdict:
    """The verdict on a small system, from the eigenvalues of its pencils."""
    model = system.to_dense()
    cover = windows(model)
    poles = find_poles(model, cover)
    frequencies = np.union1d(separating_frequencies(model, cover, poles.values), decade_grid(cover, PENCIL_REACH, 2))
    fault = find_fault(system if system.order > DENSE_PROBES else model, cover, frequencies, poles)
    return Verdict(True, "pencil", "it is stable, and generates energy at no frequency") if fault is None else fault


def sparse_cover(system: System) -> list[Window]:
    """The slowest and the fastest time scale that a large system's entries suggest."""
    rate = typical_rate(system)
    rates = np.append(local_rates(system, rate), rate)
    return [Window(rates.min() / system.order), Window(rates.max())]


def check_by_sampling(system: System) -> Verdict:
    """A violation of a large system, if direct solves on a grid find one. They cannot prove that there is none."""
    cover = sparse_cover(system)
    frequencies = np.append(0.0, decade_grid(cover, SAMPLING_REACH, 6))
    reason = (
        f"its matrices do not show passivity, and {system.order:,} states are too many for a complete test. "
        f"It generates no energy at {len(frequencies)} frequencies up to {hertz(frequencies[-1])}, "
        "which is only an estimate: a narrow violation or an unstable pole could have been missed"
    )
    fault = find_fault(system, cover, frequencies, None)
    return Verdict(None, "sampling", reason) if fault is None else fault


def check_by_response(system: System, any_fault: bool = False) -> Verdict:
    """The verdict on a system whose form says nothing. Where the pencil is dear, direct solves come first."""
    require_response(system)
    if any_fault and system.order > QUICK_PENCIL:
        for omega in decade_grid(sparse_cover(system), 1, 1):
            reading = probe(system, 1j * omega)
            if reading.active:
                return Verdict(False, "sampling", activity_text(reading), (), omega / math.tau, reading.violation)
    if system.order > PENCIL_LIMIT:
        verdict = check_by_sampling(system)
        if system.is_sparse or verdict.passive is False:
            return verdict
    return check_by_pencil(system)


def check_scattering(waves: System) -> Verdict:
    """The verdict on S, by way of H = [[I, 2S], [0, I]]: it has the poles of S, and λmin(H + Hᴴ)/2 = 1 − ‖S‖."""
    ports = len(waves.D)
    nothing = sparse.csr_array(waves.B.shape)
    B = sparse.hstack([nothing, sparse.csr_array(waves.B)])
    C = sparse.vstack([sparse.csr_array(waves.C), nothing.T])
    D = np.eye(2 * ports) + np.kron([[0, 2], [0, 0]], dense(waves.D))
    verdict = check_by_response(System(waves.A, B, 2 * C, D, waves.E))
    if not verdict.bands or verdict.worst_frequency is None:
        return verdict
    omega = math.tau * verdict.worst_frequency
    gain = float(np.linalg.norm(response_with_error(waves, 1j * omega)[0], 2))
    size = f"{gain:.6g}" if gain > 1.0001 else f"1 + {gain - 1:.2g}"
    # The last cause speaks of H, and is put in terms of S.
    causes = [*verdict.reason.split("; ")[:-1], f"it generates energy at {hertz(omega)}, where |S| = {size}"]
    return replace(verdict, reason="; ".join(causes), worst_violation=gain - 1)


def decide(system: System, any_fault: bool = False) -> Verdict:
    """The verdict of the first method that applies. With `any_fault`, it may name one violation and no bands."""
    require_system(system)
    small = system.order <= PENCIL_LIMIT
    if small and system.scattering is not None:
        return check_scattering(system.scattering)
    if small:
        require_response(system)
    weighted = in_energy_form(system)
    # Where the pencil can decide, the form gets no more room for rounding than the direct solves do.
    if shows_passivity(weighted, ENTRY_ROUNDING if small else ROUNDING):
        return Verdict(True, "form", "its own matrices prove that it cannot generate energy")
    return check_by_response(system, any_fault) if system.scattering is None else check_scattering(system.scattering)


def check_passivity(system: System) -> Verdict:
    """Decide whether a system is passive, and find the bands where it is not.

    A system is passive if it cannot generate energy: it is stable, and H(s) + H(s)ᴴ ⪰ 0 for Re s ≥ 0, or ‖S(s)‖₂ ≤ 1
    for a scattering matrix. E and D + Dᵀ may be singular. A violation is reported only if direct solves show it
    beyond rounding. A sparse system of over 1,600 states is proved passive by its form, or else only sampled.

    Parameters
    ----------
    system : System

    Returns
    -------
    Verdict
        True only if the system was proved passive.

    Raises
    ------
    InputError
        If sE − A is singular for every s.

    References
    ----------
    Section 2 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> pm.check_passivity(pm.System(A=-1.0, B=1.0)).passive
    True

    The real part of 1/(s + 1)² is negative above 1 rad/s:

    >>> verdict = pm.check_passivity(pm.System([[-1, 1], [0, -1]], [0, 1], [1, 0]))
    >>> verdict.passive, np.round(verdict.bands, 4)
    (False, array([[0.1592,    inf]]))
    """
    return decide(system)
