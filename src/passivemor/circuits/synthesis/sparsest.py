"""The sparsest passive network that is checked to respond like the model."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from passivemor.circuits.synthesis.network import PassiveNetwork
from passivemor.circuits.synthesis.realization import EPSILON
from passivemor.circuits.synthesis.topologies import Leeway, candidate_networks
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
"""How much the circuit may add to the model's own error. The dense stage leaves this share of the tolerance unused."""
TIGHTEST = 1e-8
LOOSEST = 1e-5
"""The range of the deviation that is allowed. Below it, the check would only measure rounding."""
UNUSABLE = 1e-2
"""With a larger deviation, nothing is written."""
LEEWAY_SHARE = 0.1
"""The share of the allowed deviation for each kind of simplification."""
ROUNDING_SPREAD = 3
"""If every candidate deviates too much, those within this factor of the best are all at the model's own rounding."""
RESONANCES = 40
"""So many of the sharpest resonances are checked."""
CANCELLED = 1e-10
"""A response this small beside D is what rounding left of a cancellation."""


class Realized(Protocol):
    """A circuit that may stand for a model."""

    @property
    def topology(self) -> str: ...

    @property
    def entries(self) -> int: ...

    def transfer(self, s: np.ndarray, center: float) -> np.ndarray: ...


Form = TypeVar("Form", bound=Realized)


@dataclass(frozen=True)
class Synthesis(Generic[Form]):
    """A circuit, and its largest sampled deviation from the model, in the model's measure."""

    network: Form
    deviation: float
    level: float
    """The typical size of the response in the band."""
    slowest: float
    """The lowest frequency for which element values are chosen, in rad/s."""
    notices: tuple[str, ...]


def synthesize(model: System, band: Band | None = None, error: float | None = None) -> Synthesis[PassiveNetwork]:
    """Realize a model whose form shows its passivity. `error` is its own, against the original."""
    target = SynthesisTarget(model, band, error)
    return target.first_match(candidate_networks(target.model, target.leeway()))


class SynthesisTarget:
    """A model's response at the frequencies where a circuit is checked, and how far the circuit may deviate."""

    def __init__(self, model: System, band: Band | None, error: float | None) -> None:
        if model.order > LARGEST_ORDER:
            raise InputError(
                f"a netlist is written for up to {LARGEST_ORDER:,} states, not {model.order:,}: reduce first"
            )
        self.model = model.to_dense()
        if not shows_passivity(self.model):
            raise InfeasibleError(
                "no netlist is written for a model whose form does not show its passivity: reduce first"
            )
        self.error = error
        self.allowed = float(np.clip(SHARE_OF_ERROR * (error or 0), TIGHTEST, LOOSEST))
        self.omega = check_frequencies(self.model, band, max(error or 0, 100 * TIGHTEST))
        self.center = math.sqrt(self.omega.min() * self.omega.max())
        # Element values for lower rates would leave the range that simulators handle.
        self.slowest = float(max(self.omega.min(), 1e-9 * self.omega.max()))
        self.resolvent = Resolvent(self.model, self.center)
        self.response = self.resolvent.transfer(1j * self.omega)
        self.sizes = abs(self.response).max(axis=(1, 2))

    def leeway(self) -> Leeway:
        """What may be simplified or added, as far as a first-order estimate tells."""
        share = LEEWAY_SHARE * self.allowed
        smallest = min([float(self.sizes.min()), *self.model.measure.loads])
        # A leak changes the response by its ratio to the distance from the nearest pole, or from the origin.
        distances = abs(1j * self.omega[:, None] - self.resolvent.poles)
        nearest = float(distances.min(initial=self.omega.min()))
        return Leeway(
            share=share,
            conductance=share * smallest,
            leak=share * nearest,
            slowest=self.slowest,
            top=float(self.omega.max()),
        )

    def first_match(self, candidates: Iterable[Form]) -> Synthesis[Form]:
        """The first candidate within the allowed deviation, or else the first that is about as good as any."""
        tried: list[tuple[Form, float]] = []
        for candidate in candidates:
            deviation = self.deviation(candidate)
            logger.debug("netlist: %s with %d entries is %.0e off", candidate.topology, candidate.entries, deviation)
            if deviation <= self.allowed:
                return self._accepted(candidate, deviation)
            tried.append((candidate, deviation))
        best = min((deviation for _, deviation in tried), default=math.inf)
        if best > UNUSABLE:
            raise InfeasibleError("the model is too ill-conditioned for a netlist to reproduce it; save it as .npz")
        return next(self._accepted(*pair) for pair in tried if pair[1] <= ROUNDING_SPREAD * best)

    def deviation(self, candidate: Realized) -> float:
        """The candidate's largest error in the model's measure."""
        try:
            response = candidate.transfer(1j * self.omega, self.center)
        except (InputError, np.linalg.LinAlgError):
            return math.inf
        measure = self.model.measure
        # Where H dwarfs a load, the digits that their sum loses do not count. H itself must then be right.
        lost = 4 * EPSILON * self.sizes / min(measure.loads, default=np.inf)
        errors = measure.errors(self.response, response) - lost
        dwarfed = lost > LOOSEST
        if dwarfed.any():
            unloaded = Measure().errors(self.response[dwarfed], response[dwarfed])
            errors[dwarfed] = np.maximum(errors[dwarfed], unloaded)
        return float(errors.max(initial=0))

    def _accepted(self, chosen: Form, deviation: float) -> Synthesis[Form]:
        logger.info("netlist: %s topology, %.0e from the model", chosen.topology, deviation)
        notices = []
        times = chosen.entries / usual_entries(self.model)
        if chosen.topology == "dense" and times > 2:
            notices.append(
                f"the netlist has about {times:.0f} times the usual number of elements, so it simulates slowly: the "
                "model has no sparser form in double precision. Try a looser tolerance"
            )
        if deviation > max(self.allowed, 0.1 * (self.error or LOOSEST)):
            notices.append(
                f"rounding makes the netlist differ from the model by {deviation:.1e}, which adds to its error; "
                "a .npz or .mat file holds the model exactly"
            )
        return Synthesis(chosen, deviation, float(np.median(self.sizes)), self.slowest, tuple(notices))


def usual_entries(model: System) -> int:
    """The most elements that Darlington's synthesis takes for a model of this size."""
    ports = len(model.D)
    return model.order * (2 + 4 * ports) + 3 * ports**2


def check_frequencies(model: System, band: Band | None, accuracy: float = 1e-4) -> np.ndarray:
    """A logarithmic grid in rad/s, and the flanks of the sharpest resonances. With no band, around all poles.

    A band from 0 starts where rounding leaves the model itself certain to `accuracy`.
    """
    if band is None:
        resolvent = Resolvent(model, norm_rate(model))
        bottom, top = around_poles(resolvent.poles, resolvent.center)
    else:
        resolvent = Resolvent(model, band.middle)
        bottom = band.bottom or lowest_checked(resolvent, band.top, accuracy)
        top = band.top
    # The uneven ends keep the grid off the round frequencies at which made-up circuits resonate.
    grid = np.geomspace(bottom * 1.0007, top / 1.0003, max(12, int(4 * np.log10(top / bottom))))

    poles = resolvent.poles
    inside = poles[(poles.imag > bottom) & (poles.imag < top)]
    sharpest = inside[np.argsort(abs(inside.real) / inside.imag)[:RESONANCES]]
    flanks = sharpest.imag + np.maximum(abs(sharpest.real), 1e-4 * sharpest.imag)
    return np.concatenate([grid, flanks[flanks < top]])


def norm_rate(model: System) -> float:
    """‖A‖/‖E‖ in rad/s, or 1 if either is zero."""
    force = float(np.linalg.norm(model.A))
    inertia = float(np.linalg.norm(model.E))
    return force / inertia if force and inertia else 1.0


def around_poles(poles: np.ndarray, typical: float) -> tuple[float, float]:
    """The rates from a decade below the slowest pole to a decade above the fastest."""
    # Rounding leaves a double pole at 0 or at infinity about eight decades from the typical rate.
    rates = abs(poles)
    rates = rates[(rates > 1e-6 * typical) & (rates < 1e6 * typical)]
    return rates.min(initial=typical) / 10, rates.max(initial=typical) * 10


def lowest_checked(resolvent: Resolvent, top: float, accuracy: float) -> float:
    """Where the check of a band from 0 starts, in rad/s."""
    bottom, is_flat = settled_bottom(resolvent, top, accuracy)
    if not is_flat:
        # Any change of states moves a pole at 0 by the rounding of the fastest.
        bottom = max(bottom, 1e-8 * top)
    # A level that is only what rounding left of D stands for a zero at 0, and a circuit cannot copy it.
    level = abs(resolvent.transfer(np.array([1j * bottom]))).max()
    if level < CANCELLED * abs(resolvent.system.D).max():
        bottom = max(bottom, top / 10**DECADES_HELD)
    return bottom
