"""The error of a model against an original of any size, from direct solves at adaptively chosen frequencies."""

import math
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError, PassivemorError
from passivemor.passivity.probe import hertz, response_with_error
from passivemor.passivity.recognition import in_energy_form
from passivemor.reduction.krylov.intermediate import intermediate_model
from passivemor.systems.balancing import perturbed
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError, beside_peaks
from passivemor.systems.rounding import NOISE_FACTOR
from passivemor.systems.sampling import highest_peaks

DENSE_ORIGINAL = 600
"""A system with more states is not analysed as a dense one, but through a small stand-in."""
STAND_IN_TOLERANCE = 1e-7
PEAKS = 8
REFINEMENTS = 8
NEGLIGIBLE_NOISE = 1e-8


class Comparison(NamedTuple):
    """The largest error that a direct solve showed."""

    error: float
    frequency: float
    """Where, in hertz."""
    solves: int
    notices: tuple[str, ...] = ()


def stand_in(system: System, band: Band) -> tuple[System | None, bool]:
    """A small dense system with the same response on the band, and whether it is known to be accurate."""
    if system.order <= DENSE_ORIGINAL or not system.is_sparse:
        return system.to_dense(), True
    try:
        model, error = intermediate_model(in_energy_form(system), band, STAND_IN_TOLERANCE)
    except PassivemorError:
        return None, False
    return model, error <= 100 * STAND_IN_TOLERANCE


def rounding_noise(system: System, omega: float) -> float:
    """How much the response at iω changes, under the system's measure, with the last digits of A and E."""
    random, A, B, C, D, E = np.random.default_rng(0), system.A, system.B, system.C, system.D, system.E
    variants = [system.with_matrices(perturbed(A, random), B, C, D, perturbed(E, random)) for _ in range(2)]
    exact, *others = (response_with_error(variant, 1j * omega)[0][None] for variant in (system, *variants))
    return max(float(system.measure.errors(exact, other)[0]) for other in others)


def largest_sure(original: System, omega: np.ndarray, errors: np.ndarray) -> tuple[int, tuple[str, ...]]:
    """The index of the largest error that is not the original's own rounding, and a notice on any that is."""
    ranked = np.argsort(-errors)
    notices: list[str] = []
    for k in ranked[: len(ranked) // 2]:
        noise = rounding_noise(original, omega[k]) if errors[k] > NEGLIGIBLE_NOISE else 0.0
        if not errors[k] <= NOISE_FACTOR * noise < math.inf:
            return k, tuple(notices[:1])
        notices.append(
            f"an error of {errors[k]:.1e} at {hertz(omega[k])} is left out, as are any like it: "
            f"double precision determines the original's response there only to about {noise:.0e}; "
            "give the original a little loss if that frequency matters"
        )
    return ranked[0], ()


def compare(model: System, original: System, band: Band, tol: float = 1e-4) -> Comparison:
    """The model's largest relative error over the band, under the original's measure.

    Small stand-ins, followed across every resonance, say where the error peaks. The figure itself comes from direct
    solves of both systems, there and on a grid, and the grid is refined wherever it shows more than was predicted.
    `tol` says how small an error matters, and so which resonances are too sharp to be measured.
    """
    if model.D.shape != original.D.shape:
        raise InputError(f"the model has {len(model.D)} ports, but the original has {len(original.D)}")
    (reference, sure), (candidate, also_sure) = stand_in(original, band), stand_in(model, band)
    predicted, bottom, fresh = 0.0, band.bottom or 1e-6 * band.top, np.zeros(0)
    notices: tuple[str, ...] = ()
    if known := reference or candidate:
        band_error = BandError(known, band, tol)
        notices = band_error.notices
        omega, errors = band_error.profile(candidate or known)
        predicted, bottom = errors.max(), omega[0]
        fresh = omega[highest_peaks(errors, PEAKS)] if sure and also_sure else omega
    fresh = np.union1d(fresh, np.geomspace(bottom, band.top, 2 + int(2 * math.log10(band.top / bottom))))
    if not (sure and also_sure):
        predicted, fresh = 0.0, np.union1d(fresh, np.geomspace(bottom, band.top, 200))
    omega, errors = np.zeros(0), np.zeros(0)
    for _ in range(REFINEMENTS):
        exact, approximate = (
            np.array([response_with_error(system, 1j * frequency)[0] for frequency in fresh])
            for system in (original, model)
        )
        exists = np.isfinite(exact).all(axis=(1, 2))
        omega = np.append(omega, fresh[exists])
        errors = np.append(errors, original.measure.errors(exact[exists], approximate[exists]))[np.argsort(omega)]
        omega.sort()
        if not len(omega):
            raise InputError("the original's pencil sE − A is singular, so it has no response")
        if errors.max() <= 1.02 * predicted or not len(fresh := np.setdiff1d(beside_peaks(omega, errors), omega)):
            break
    if not (sure and also_sure):
        notices += (
            "no accurate small model was found to guide the solves, so a narrow resonance may lie between them; "
            "check narrower bands to be surer",
        )
    worst, blurred = largest_sure(original, omega, errors)
    return Comparison(float(errors[worst]), float(omega[worst] / math.tau), len(omega), notices + blurred)
