"""The error of a model against an original of any size.

A small stand-in for the original says where the error peaks, and direct solves there give the figure. Where those
would not fit, the figure is the error against the stand-in plus the stand-in's own, which is tested on the original.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from passivemor.engines.shared_system import SharedSystem, communicator_of
from passivemor.errors import InputError, PassivemorError
from passivemor.passivity.point_solver import Solvable
from passivemor.passivity.probe import hertz, response_with_error
from passivemor.passivity.recognition import in_energy_form_across
from passivemor.ranks.communicator import Communicator
from passivemor.reduction import budget
from passivemor.reduction.krylov.intermediate import grow, solvable, space_of
from passivemor.reduction.krylov.points import on_axis
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.systems.balancing import perturbed
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError, beside_peaks
from passivemor.systems.measure import Measure
from passivemor.systems.rounding import is_rounding, rounding_noise
from passivemor.systems.sampling import highest_peaks

DENSE_ORIGINAL = 600
"""A system with more states is not analysed as a dense one, but through a small stand-in."""
STAND_IN_TARGET = 1e-7
"""A stand-in aims far below any usual tolerance, so that the peaks of its error against a model are the true ones."""
SURE_STAND_IN = 1e-5
"""With a larger error, it is not trusted to show where those are."""
MOST_UNGUIDED_STATES = 100_000
"""Up to this order, a system for which no stand-in is found is solved on a fine grid instead."""
PEAKS = 8
"""So many predicted peaks of the error get a direct solve."""
PER_DECADE = 2
"""The solves that guard against a wrong prediction."""
UNGUIDED_SOLVES = 200
"""The solves that must do without any."""
LOWEST_FREQUENCY = 1e-6
"""As a share of the top of a band from 0, if no stand-in shows where the response settles."""
REFINEMENTS = 8
"""Each halves the distance from a peak, so this finds its height to four digits."""
AS_PREDICTED = 1.02
"""An error up to this multiple of the predicted one needs no search for a higher peak beside it."""
NEGLIGIBLE_ERROR = 1e-8
"""Whether a smaller error is rounding is not worth the solves that would tell."""


class Comparison(NamedTuple):
    """The largest error that was found."""

    error: float
    frequency: float
    """Where, in hertz."""
    solves: int
    """The direct solves of the original. With none, the error is an estimate."""
    notices: tuple[str, ...] = ()


class StandIn(NamedTuple):
    """A small dense system with the response of another over the band. Only rank 0 has the model."""

    model: System | None
    error: float


class SolvePlan(NamedTuple):
    """Where to solve first, in rad/s, and what the stand-ins expect there."""

    frequencies: np.ndarray
    predicted: float
    notices: tuple[str, ...]


def compare(model: System, original: System | SharedSystem, band: Band, tol: float = 1e-4) -> Comparison:
    """The model's largest relative error over the band, under the original's measure. Collective.

    Only rank 0's model is read. `tol` says how small an error matters, and so which resonances are too sharp to
    be measured.
    """
    if not isinstance(original, SharedSystem):
        original = SharedSystem.of(original, communicator_of(original, None))
    communicator = original.communicator
    ports = communicator.on_root(lambda: len(model.D))
    if ports != len(original.D):
        raise InputError(f"the model has {ports} ports, but the original has {len(original.D)}")
    measure = original.frame.measure
    candidate = communicator.only_on_root(lambda: stand_in_for(model, band))

    def on_one_process(whole: System | None, guided: bool) -> Comparison:
        assert whole is not None
        reference = StandIn(whole.to_dense(), 0.0) if guided else StandIn(None, math.inf)
        plan = plan_solves(reference, candidate, band, tol)
        return by_direct_solves(model, whole, measure, plan, Communicator())

    if is_small(original):
        return communicator.on_root(partial(on_one_process, original.whole(), guided=True))

    original = in_energy_form_across(original).system
    try:
        with space_of(original, band) as space:
            space.advance(budget.INTERMEDIATE_SHARE * tol)
            if space.solver == "amg" or not space.opened.fits(on_axis(band.top)):
                return by_stand_in(candidate, space, tol)
            grow(space, STAND_IN_TARGET)
            space.release()
            plan = communicator.on_root(lambda: plan_solves(StandIn(space.model, space.error), candidate, band, tol))
            return by_direct_solves(model, solvable(original, space), measure, plan, communicator)
    except PassivemorError:
        if original.order > MOST_UNGUIDED_STATES or original.is_distributed:
            raise
    return communicator.on_root(partial(on_one_process, original.whole(), guided=False))


def is_small(system: SharedSystem) -> bool:
    """Whether a system is analysed as a dense one. Collective."""
    if system.is_matrix_free:
        return False
    if system.order <= DENSE_ORIGINAL:
        return True
    return not system.is_distributed and system.communicator.on_root(lambda: not system.given.is_sparse)


def stand_in_for(model: System, band: Band) -> StandIn:
    """The stand-in for a model, which as a rule is small itself. It is made on this process alone."""
    alone = SharedSystem.of(model, Communicator())
    if is_small(alone):
        return StandIn(model.to_dense(), 0.0)
    try:
        with space_of(in_energy_form_across(alone).system, band) as space:
            grow(space, STAND_IN_TARGET)
            return StandIn(space.model, space.error)
    except PassivemorError:
        return StandIn(None, math.inf)


def by_stand_in(candidate: StandIn, space: KrylovSpace, tol: float) -> Comparison:
    """The error against the intermediate model, which grows until its own error hardly counts. Collective."""

    def measured() -> Comparison:
        if candidate.model is None:
            raise InputError("the model is too large, or singular: no small model of it was found to compare")
        band_error = BandError(space.resolvent, space.band, tol)
        error, frequency = band_error.worst(candidate.model)
        return Comparison(budget.total_error(candidate.error, error), frequency, 0, band_error.notices)

    target = budget.INTERMEDIATE_SHARE * tol
    while True:
        grow(space, target)
        found = space.communicator.on_root(measured)
        target = max(budget.INTERMEDIATE_SHARE * found.error, STAND_IN_TARGET)
        # The error is only known now, so half of the way to its target is near enough.
        if space.error <= 2 * target or space.obstacle:
            break
    notices = (*found.notices, *space.notices(tol))
    return found._replace(error=budget.total_error(space.error, found.error), notices=notices)


def plan_solves(reference: StandIn, candidate: StandIn, band: Band, tol: float) -> SolvePlan:
    """The peaks of the error between the stand-ins, followed across every resonance, and a coarse grid."""
    bottom = band.bottom or LOWEST_FREQUENCY * band.top
    omega = errors = np.zeros(0)
    notices: tuple[str, ...] = ()
    known = reference.model or candidate.model
    if known is not None:
        band_error = BandError(known, band, tol)
        omega, errors = band_error.profile(candidate.model or known)
        bottom = omega[0]
        notices = band_error.notices
    grid = np.geomspace(bottom, band.top, 2 + int(PER_DECADE * math.log10(band.top / bottom)))
    if max(reference.error, candidate.error) <= SURE_STAND_IN:
        return SolvePlan(np.union1d(omega[highest_peaks(errors, PEAKS)], grid), errors.max(), notices)
    unguided = (
        "no accurate small model was found to guide the solves, so a narrow resonance may lie between them; "
        "check narrower bands to be surer"
    )
    fine_grid = np.geomspace(bottom, band.top, UNGUIDED_SOLVES)
    return SolvePlan(np.unique(np.concatenate([omega, grid, fine_grid])), 0.0, (*notices, unguided))


def responses(system: Solvable, omega: np.ndarray) -> np.ndarray:
    """H at each frequency, by direct solves."""
    return np.array([response_with_error(system, 1j * frequency).value for frequency in omega])


def by_direct_solves(
    model: System, original: Solvable, measure: Measure, plan: SolvePlan, communicator: Communicator
) -> Comparison:
    """The largest error at the planned frequencies, and beside any that shows more than was predicted. Collective."""

    def errors_of_model(H: np.ndarray, omega: np.ndarray) -> np.ndarray:
        return measure.errors(H, responses(model, omega))

    exact: dict[float, np.ndarray] = {}
    error_at: dict[float, float] = {}
    fresh = plan.frequencies
    for _ in range(REFINEMENTS):
        H = responses(original, fresh)
        fresh_errors = communicator.on_root(partial(errors_of_model, H, fresh))
        for frequency, response, error in zip(fresh, H, fresh_errors, strict=True):
            if np.isfinite(response).all():
                exact[frequency] = response
                error_at[frequency] = float(error)
        if not exact:
            raise InputError("the original's pencil sE − A is singular, so it has no response")
        omega = np.array(sorted(exact))
        errors = np.array([error_at[frequency] for frequency in omega])
        fresh = np.setdiff1d(beside_peaks(omega, errors), omega)
        if errors.max() <= AS_PREDICTED * plan.predicted or not len(fresh):
            break

    # The largest error counts that is not the original's own rounding. If half of them are, that is no excuse.
    ranked = omega[np.argsort(-errors)]
    notices: list[str] = []
    for frequency in ranked[: len(ranked) // 2]:
        error = error_at[frequency]
        noise = noise_at(original, measure, frequency, exact[frequency], error) if error > NEGLIGIBLE_ERROR else 0.0
        if not (noise and is_rounding(error, noise)):
            all_notices = (*plan.notices, *notices[:1])
            return Comparison(error, float(frequency / math.tau), len(omega), all_notices)
        notices.append(
            f"an error of {error:.1e} at {hertz(frequency)} is left out, as are any like it: "
            f"double precision determines the original's response there only to about {noise:.0e}; "
            "give the original a little loss if that frequency matters"
        )
    return Comparison(error_at[ranked[0]], float(ranked[0] / math.tau), len(omega), plan.notices)


def noise_at(original: Solvable, measure: Measure, omega: float, H: np.ndarray, error: float) -> float:
    """How much the original's response H at iω changes with the last digits of A and E, where `error` matters."""
    random = np.random.default_rng(0)

    def redraw(draw: int, _: np.ndarray) -> np.ndarray:
        if isinstance(original, System):
            A = perturbed(original.A, random)
            E = perturbed(original.E, random)
            return responses(original.with_matrices(A, original.B, original.C, original.D, E), np.array([omega]))
        # The engine's entries are out of reach. Changing the last digit of ω changes that of all ωE.
        return responses(original, np.array([omega + (draw + 1) * np.spacing(omega)]))

    return float(rounding_noise(measure, H[None], redraw, error)[0])
