"""The sparsest realization that is checked to be passive and to respond like the model."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from passivemor.circuits.synthesis.deflation import plain_realization, standard_realizations
from passivemor.circuits.synthesis.realization import Realization
from passivemor.circuits.synthesis.reciprocity import is_symmetric, reciprocal
from passivemor.circuits.synthesis.topologies import NOISE, modal, triangular, with_inductors
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.kyp import shows_passivity
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure
from passivemor.systems.resolution import DECADES_HELD, settled_bottom
from passivemor.systems.response import Resolvent

logger = logging.getLogger(__name__)

LARGEST_ORDER = 5000
SHARE_OF_ERROR = 0.03
"""How much the circuit may add to the model's own error."""
TIGHTEST, LOOSEST, UNUSABLE = 1e-8, 1e-5, 1e-2
"""Bounds on the deviation that is asked for, and the one at which nothing is written."""
SELF_EVIDENT_BONUS = 1.25
"""A netlist whose own form shows its passivity is worth this many times the elements."""
UNDAMPED_BONUS = 2.0
"""And this many if a pole has no damping, since then rounding decides any other test of passivity."""
RESONANCES = 40
CANCELLED = 1e-10


@dataclass(frozen=True)
class Synthesis:
    """A passive realization, and its largest sampled deviation from the model, in the model's measure."""

    realization: Realization
    deviation: float
    level: float
    """The typical size of the response in the band."""
    slowest: float
    """The lowest frequency for which element values are chosen, in rad/s."""
    notices: tuple[str, ...]
    noise: float = 0.0
    """What rounding may add to an entry of the response without a deviation that counts."""


def synthesize(model: System, band: Band | None = None, error: float | None = None) -> Synthesis:
    """Realize a model whose form shows its passivity. `error` is its own, against the original."""
    if model.order > LARGEST_ORDER:
        raise InputError(f"a netlist is written for up to {LARGEST_ORDER:,} states, not {model.order:,}: reduce first")
    model = model.to_dense()
    if not shows_passivity(model):
        raise InfeasibleError("no netlist is written for a model whose form does not show its passivity: reduce first")
    omega = check_frequencies(model, band, max(error or 0, 100 * TIGHTEST))
    center = float(np.sqrt(omega.min() * omega.max()))
    reference = Resolvent(model, center).transfer(1j * omega)
    allowed = float(np.clip(SHARE_OF_ERROR * (error or 0), TIGHTEST, LOOSEST))
    tried: list[tuple[float, Realization]] = []
    for realization in candidates(model, omega, allowed):
        logger.debug("netlist: trying a %s topology of %d entries", realization.topology, realization.entries)
        try:
            if realization.is_passive():
                response = realization.transfer(1j * omega, center)
                tried.append((deviation_of(response, reference, model.measure), realization))
        except (InputError, np.linalg.LinAlgError):
            continue
        if tried and tried[-1][0] <= allowed:
            break
    best = min((deviation for deviation, _ in tried), default=np.inf)
    if best > UNUSABLE:
        raise InfeasibleError("the model is too ill-conditioned for a netlist to reproduce it; save it as .npz")
    # If all miss, the model's own rounding is the cause, and a denser circuit would gain nothing.
    deviation, chosen = next(pair for pair in tried if pair[0] <= (allowed if best <= allowed else 3 * best))
    notices = []
    if chosen.basis is None and chosen.topology != "block diagonal" and chosen.entries > 2 * ideal_entries(chosen):
        times = chosen.entries / ideal_entries(chosen)
        notices.append(
            f"the netlist has about {times:.0f} times the usual number of elements, so it simulates slowly: the "
            "model's resonances could not be wired separately in double precision. Try a looser tolerance"
        )
    if deviation > max(allowed, 0.1 * (error or LOOSEST)):
        notices.append(
            f"rounding makes the netlist differ from the model by {deviation:.1e}, which adds to its error; "
            "a .npz or .mat file holds the model exactly"
        )
    logger.info("netlist: %s topology, %.0e from the model, after %d tried", chosen.topology, deviation, len(tried))
    sizes, slowest = abs(reference).max(axis=(1, 2)), float(max(omega.min(), 1e-9 * omega.max()))
    noise = allowed / 100 * min([float(sizes.min()), *model.measure.loads])
    return Synthesis(chosen, deviation, float(np.median(sizes)), slowest, tuple(notices), noise)


def deviation_of(response: np.ndarray, reference: np.ndarray, measure: Measure) -> float:
    """The largest error in the measure. Where H dwarfs a load, the digits that their sum loses do not count."""
    lost = 4 * np.finfo(float).eps * abs(reference).max(axis=(1, 2)) / min(measure.loads, default=np.inf)
    errors = measure.errors(reference, response) - lost
    if (dwarfed := lost > LOOSEST).any():
        errors[dwarfed] = np.maximum(errors[dwarfed], Measure().errors(reference[dwarfed], response[dwarfed]))
    return float(errors.max(initial=0))


def ideal_entries(realization: Realization) -> int:
    """The most entries that a block diagonal realization of this size has."""
    n, ports = realization.order, realization.derivative.shape[1]
    return 3 * n + 2 * (n + len(realization.derivative)) * ports + ports**2


def candidates(model: System, omega: np.ndarray, allowed: float) -> Iterator[Realization]:
    """Realizations from the sparsest to the safest."""
    denser, top = [], omega.max()
    for standard in standard_realizations(model, top):
        if (modes := modal(standard, omega.min())) is None:
            denser.append(standard)
            continue
        damped = np.all(np.diag(modes.conductance)[: modes.order] > 0)
        affordable = modes.entries * (SELF_EVIDENT_BONUS if damped else UNDAMPED_BONUS)
        modes, tried = with_inductors(modes, top), np.empty(0)
        for negligible in (allowed / 10, NOISE) if damped else ():
            if not np.array_equal((tidy := reciprocal(modes, negligible)).conductance, tried) and is_symmetric(tidy):
                tried = tidy.conductance
                yield tidy
        if (schur := triangular(standard)).entries <= affordable:
            yield with_inductors(schur, top)
        else:
            denser.append(standard)
        yield modes
    yield from (with_inductors(triangular(standard), top) for standard in denser)
    yield plain_realization(model).without_rounding_gain()


def check_frequencies(model: System, band: Band | None, accuracy: float = 1e-4) -> np.ndarray:
    """A logarithmic grid in rad/s, and the flanks of the sharpest resonances. With no band, around all poles.

    A band from 0 starts where rounding leaves the model itself certain to `accuracy`.
    """
    sizes = [float(np.linalg.norm(M)) for M in (model.A, model.E)]
    typical = sizes[0] / sizes[1] if all(sizes) else 1.0
    resolvent = Resolvent(model, typical if band is None else math.sqrt(band.top * band.bottom) or 1e-3 * band.top)
    poles = resolvent.poles
    if band is None:
        # Rounding leaves a double pole at 0 or at infinity about eight decades from the typical rate.
        speeds = abs(poles[(abs(poles) > 1e-6 * typical) & (abs(poles) < 1e6 * typical)])
        bottom, top = speeds.min(initial=typical) / 10, speeds.max(initial=typical) * 10
    elif band.low:
        bottom, top = band.bottom, band.top
    else:
        (bottom, is_flat), top = settled_bottom(resolvent, band.top, accuracy), band.top
        # Any change of states moves a pole at 0 by the rounding of the fastest.
        bottom = bottom if is_flat else max(bottom, 1e-8 * top)
        # A level that is only what rounding left of D stands for a zero at 0, and a circuit cannot copy it.
        if abs(resolvent.transfer(np.array([1j * bottom]))).max() < CANCELLED * abs(model.D).max():
            bottom = max(bottom, top / 10**DECADES_HELD)
    # The uneven ends keep the grid off the round frequencies at which made-up circuits resonate.
    grid = np.geomspace(bottom * 1.0007, top / 1.0003, max(12, int(4 * np.log10(top / bottom))))
    inside = poles[(poles.imag > bottom) & (poles.imag < top)]
    sharpest = inside[np.argsort(abs(inside.real) / inside.imag)[:RESONANCES]]
    flanks = sharpest.imag + np.maximum(abs(sharpest.real), 1e-4 * sharpest.imag)
    return np.concatenate([grid, flanks[flanks < top]])
