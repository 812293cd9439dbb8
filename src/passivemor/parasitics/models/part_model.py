"""One linear part through `reduce`, and the check of the netlist that comes of it."""

import logging
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

import numpy as np

from passivemor.api import reduce
from passivemor.circuits.circuit import Circuit
from passivemor.circuits.stamping.ports import system_at_pins
from passivemor.circuits.synthesis.cost import simulation_cost
from passivemor.circuits.synthesis.elements import Element
from passivemor.circuits.synthesis.sparsest import check_frequencies, synthesize
from passivemor.circuits.synthesis.wiring import port_elements
from passivemor.deadline import checkpoint
from passivemor.errors import PassivemorError
from passivemor.formats.atomic import scratch_folder
from passivemor.formats.spice.netlist_text import element_lines, write_lines
from passivemor.formats.spice.reader import read_spice
from passivemor.parasitics.check.measure import any_load_error
from passivemor.parasitics.models.parts import LinearElements
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent
from passivemor.systems.terminals import GROUND

log = logging.getLogger(__name__)

SHARES = (1e-4, 1e-6)
"""Of the tolerance, for `reduce` in turn. Its measure is blind to the weak directions that the check sees."""
NEARLY_DC, DC_LOAD_OHM = 1e-14, 1e9
"""At DC a floating part draws no current, which no model matches to a relative error. There it has this load."""


@dataclass(frozen=True)
class Part:
    """Resistors, capacitors, inductors and couplings. Node 0 is ground, and the terminals come next."""

    elements: LinearElements
    nodes: int
    terminals: int
    rival: float
    """The cost of the part's other form, which a model must beat."""
    band: Band
    tolerance: float


class PartModel(NamedTuple):
    pins: list[str]
    elements: list[Element]
    order: int
    inner_nodes: tuple[int, int]
    """Before and after."""
    error: float


class Numbers:
    """`Names` for a circuit that has none."""

    def element(self, origin: int) -> str:
        return f"element {origin}"

    def node(self, node: int) -> str:
        return f"node {node}"

    def find(self, name: str) -> int:
        return int(name)


def as_written(elements: list[Element], pins: list[str]) -> System:
    """The admittance of the elements' lines, read back from a file."""
    with scratch_folder() as folder:
        write_lines(
            path := Path(folder, "part.sp"), [f".subckt part {' '.join(pins)}", *element_lines(elements), ".ends"]
        )
        return read_spice(path)


def checked_error(original: System, written: System, omega: np.ndarray, tolerance: float) -> float:
    """The worst error under any load, at DC and at some rates, by direct solves. It stops at the first miss."""
    worst = 0.0
    for rate, shunt in ((NEARLY_DC * omega.max(), 1 / DC_LOAD_OHM), *((rate, 0.0) for rate in omega[::-1])):
        checkpoint()
        Y, shrunk = (system.transfer(1j * rate) + shunt * np.eye(len(system.ports)) for system in (original, written))
        if (worst := max(worst, any_load_error(Y[None], shrunk[None]))) > tolerance:
            log.info("the model is off by %.1e at %.3g rad/s", worst, rate)
            break
    return worst


def frequencies(model: System, band: Band) -> np.ndarray:
    """The rates at which an export is checked, but only one in a decade where the response has settled."""
    omega = np.sort(check_frequencies(model, band))
    poles = abs(Resolvent(model, 1e-3 * band.top).poles)
    slowest = poles[poles > omega[0]].min(initial=band.top)
    return omega[(omega > slowest / 30) | (np.arange(len(omega)) % 4 == 0)]


class NoModel(Enum):
    NOT_CHEAPER = auto()
    NOT_ACCURATE = auto()


def model_part(part: Part) -> PartModel | NoModel:
    """A model that is cheaper than the part's other form and holds the tolerance under any load, if one is found.

    The model reaches down to DC whatever the band, since the devices around it need their operating point.
    """
    pins, band = [f"p{k}" for k in range(1, part.terminals + 1)], Band.from_pair((0, part.band.high))
    kinds = part.elements._asdict()
    circuit = replace(Circuit(part.nodes, Numbers(), pins=tuple((pin, k) for k, pin in enumerate(pins, 1))), **kinds)  # type: ignore[arg-type]
    try:
        original = system_at_pins(circuit, "part", "y")
        if len(original.ports) < len(pins):
            return NoModel.NOT_CHEAPER
        for share in SHARES:
            result = reduce(original, (0, band.high), share * part.tolerance, engine="scipy")
            elements = port_elements(
                synthesize(result.model, band, result.error), "y", [(p, GROUND) for p in pins], "s"
            )
            cost = simulation_cost(elements)
            log.info("a model of order %d costs %.0f, against %.0f", result.order, cost, part.rival)
            if cost >= part.rival or len(elements) >= circuit.elements:
                return NoModel.NOT_CHEAPER
            error = checked_error(original, as_written(elements, pins), frequencies(result.model, band), part.tolerance)
            if error <= part.tolerance:
                inner = {node for element in elements for node in element.nodes} - {GROUND, *pins}
                return PartModel(pins, elements, result.order, (part.nodes - 1 - len(pins), len(inner)), error)
    except PassivemorError as error:
        log.info("a part of %d nodes has no model: %s", part.nodes, error)
    return NoModel.NOT_ACCURATE
