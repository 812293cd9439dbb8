"""Is a system passive, and where is it not?

It is passive if it is stable and H(s) + H(s)ᴴ ⪰ 0 for Re s ≥ 0. On the axis, the pencil's eigenvalues say
where to look. Off the axis, a stable system can fail only beside a pole on the axis or at infinity.
Every violation that is reported was seen in a direct solve, beyond what rounding can explain.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from passivemor.errors import InputError
from passivemor.passivity.bases import require_system
from passivemor.passivity.level_set import active_bands, decade_grid, separating_frequencies, worst_reading
from passivemor.passivity.poles import Poles, Window, find_poles, windows
from passivemor.passivity.probe import ENTRY_ROUNDING, Reading, hertz, probe, response_with_error
from passivemor.passivity.sparse_form import shows_passivity_sparse
from passivemor.systems.balancing import local_rates, typical_rate
from passivemor.systems.descriptor import System

PENCIL_LIMIT = 1600
"""The most states of a sparse system whose pencil is solved as a dense one."""
DISTANCES = np.array([1e-3, 1e-6, 1e-9])
"""How near to a pole on the axis the probes go, relative to its frequency."""
RAYS = np.array([1, np.exp(1j * np.pi / 3)])
"""From a pole on the axis, a negative residue or a higher order shows in one of these directions, or along the axis."""


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a system is passive. It is true only if that was proved."""

    passive: bool | None
    """None if the system is too large to decide, and no violation was found."""
    method: str
    """What decided: "form", "pencil" or "sampling"."""
    reason: str
    bands: tuple[tuple[float, float], ...] = ()
    """Where H + Hᴴ is indefinite, in hertz. The last may end at infinity."""
    worst_frequency: float | None = None
    """A frequency in hertz at which the system generates energy. Infinite if its polynomial part does."""
    worst_violation: float = 0.0
    """−λmin(H + Hᴴ)/(2‖H‖₂) at its worst in the bands: the least relative error of a passive model there."""
    unstable_poles: tuple[complex, ...] = ()
    """In rad/s, one of each conjugate pair, the fastest growing first."""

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
    if not any(np.isfinite(response_with_error(system, rate * s)[0]).all() for s in (0.83 + 0.37j, 1.7 + 2.9j)):
        raise InputError("the pencil sE − A is singular, so the system has no response")


def off_axis_fault(
    system: System, cover: list[Window], axis_poles: np.ndarray, reach: float
) -> tuple[str, float] | None:
    """A cause and its frequency in rad/s, if the system generates energy to the right of the axis."""
    for omega in axis_poles:
        if any(probe(system, s).active for s in omega * (1j + np.outer(DISTANCES, RAYS).ravel())):
            return f"its pole on the imaginary axis at {hertz(omega)} is not simple with a positive residue", omega
    grid = decade_grid(cover, reach, 1)
    active = np.array([any(probe(system, size * ray).active for ray in RAYS) for size in grid])
    if not active.any():
        return None
    rate = grid[active][active.sum() // 2]
    where = f"it generates energy from a growing input with |s| = {rate:.3g} rad/s"
    if probe(system, 2 * rate).size > probe(system, rate).size:
        return f"it grows with frequency, but not as a positive inductance or capacitance does: {where}", math.inf
    return f"it has a pole at or right of 0 Hz that no passive system has: {where}", 0.0


def judge(system: System, cover: list[Window], poles: Poles, frequencies: np.ndarray, method: str) -> Verdict | None:
    """The verdict on a system that fails at one of the frequencies, at or beside its poles, or at infinity."""
    unstable = poles.values[poles.values.real > poles.errors]
    unstable = unstable[np.argsort(-unstable.real)]
    on_axis = (abs(poles.values.real) <= poles.errors) & (poles.values.imag > poles.errors)
    axis_poles = poles.values.imag[on_axis]
    beside = np.outer(axis_poles, 1 + np.concatenate([DISTANCES, -DISTANCES])).ravel()
    readings: list[Reading] = [probe(system, 1j * omega) for omega in np.union1d(frequencies, beside)]
    causes, bands, omega, violation = [], [], None, 0.0
    if len(unstable):
        omega = unstable[0].imag
        causes.append(f"it is unstable, with a pole at {unstable[0]:.6g} rad/s ({hertz(omega)})")
    if any(reading.active for reading in readings):
        bands, worst = active_bands(system, readings), worst_reading(system, readings)
        omega, violation = worst.point.imag, worst.violation
        causes.append(f"it generates energy at {hertz(omega)}, where λmin(H + Hᴴ)/2 is −{violation:.3g} times ‖H‖")
    if not causes and (fault := off_axis_fault(system, cover, axis_poles, 1e15 if method == "pencil" else 1e3)):
        causes, omega = [fault[0]], fault[1]
    if omega is None:
        return None
    in_hertz = tuple((float(low / math.tau), float(high / math.tau)) for low, high in bands)
    growing = tuple(map(complex, unstable))
    return Verdict(False, method, "; ".join(causes), in_hertz, float(omega / math.tau), violation, growing)


def check_by_pencil(system: System) -> Verdict:
    """The verdict on a small system, from the eigenvalues of its pencils."""
    model = system.to_dense()
    cover = windows(model)
    poles = find_poles(model, cover)
    frequencies = np.union1d(separating_frequencies(model, cover, poles.values), decade_grid(cover, 1e12, 2))
    fault = judge(system if system.order > 100 else model, cover, poles, frequencies, "pencil")
    reason = "it is stable, and H + Hᴴ ⪰ 0 between the pencil's imaginary eigenvalues, beside the poles and at infinity"
    return Verdict(True, "pencil", reason) if fault is None else fault


def sparse_cover(system: System) -> list[Window]:
    """The slowest and the fastest time scale that a large system's entries suggest."""
    rate = typical_rate(system)
    rates = np.append(local_rates(system, rate), rate)
    return [Window(rates.min() / system.order), Window(rates.max())]


def check_by_sampling(system: System) -> Verdict:
    """A violation of a large system, if direct solves on a grid find one. They cannot prove that there is none."""
    cover = sparse_cover(system)
    frequencies = np.append(0.0, decade_grid(cover, 1e3, 6))
    fault = judge(system, cover, Poles(np.zeros(0, dtype=complex), np.zeros(0), np.zeros(0)), frequencies, "sampling")
    reason = (
        f"its matrices do not show passivity, and {system.order:,} states are too many for the pencil's eigenvalues. "
        f"It generates no energy at {len(frequencies)} frequencies up to {hertz(frequencies[-1])}, "
        "which is only an estimate: a narrow violation or an unstable pole could have been missed"
    )
    return Verdict(None, "sampling", reason) if fault is None else fault


def check_passivity(system: System) -> Verdict:
    """Decide whether a system is passive, to rounding, and find the bands where it is not.

    E and D + Dᵀ may be singular. A large sparse system is proved passive by its form, or else only sampled.
    """
    require_system(system)
    small = system.order <= PENCIL_LIMIT or not system.is_sparse
    if small:
        require_response(system)
    if shows_passivity_sparse(system, ENTRY_ROUNDING) or (not small and shows_passivity_sparse(system)):
        return Verdict(True, "form", "E and the symmetric part of [[−A, −B], [C, D]] are positive semidefinite")
    if small:
        return check_by_pencil(system)
    require_response(system)
    return check_by_sampling(system)
