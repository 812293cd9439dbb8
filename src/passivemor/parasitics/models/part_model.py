"""One linear part through `reduce`, and the check of the netlist that comes of it."""

import logging
from dataclasses import dataclass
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
NEARLY_DC = 1e-14
"""The share of the band's top that stands for DC, at which a floating part's equations would be singular."""
DC_LOAD_OHM = 1e9
"""At DC a floating part draws no current, which no model matches to a relative error. There it has this load."""
SETTLED = 1 / 30
"""Below this share of the slowest pole, the response is its first two moments to within a thousandth."""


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


class NumberedNames:
    """`Names` for a circuit that has none."""

    def element(self, origin: int) -> str:
        return f"element {origin}"

    def node(self, node: int) -> str:
        return f"node {node}"

    def find(self, name: str) -> int:
        return int(name)


class NoModel(Enum):
    NOT_CHEAPER = auto()
    NOT_ACCURATE = auto()


def model_part(part: Part) -> PartModel | NoModel:
    """A model that is cheaper than the part's other form and holds the tolerance under any load, if one is found."""
    try:
        return cheap_and_accurate_model(part)
    except PassivemorError as error:
        log.info("a part of %d nodes has no model: %s", part.nodes, error)
        return NoModel.NOT_ACCURATE


def cheap_and_accurate_model(part: Part) -> PartModel | NoModel:
    # The model reaches down to DC whatever the band, since the devices around it need their operating point.
    band = Band.from_pair((0, part.band.high))
    node_of_pin = {f"p{node}": node for node in range(1, part.terminals + 1)}
    pins = list(node_of_pin)
    circuit = Circuit(part.nodes, NumberedNames(), pins=tuple(node_of_pin.items()), **part.elements._asdict())
    original = system_at_pins(circuit, "part", "y")
    if len(original.ports) < len(pins):  # Shorts join some of its terminals, which no admittance describes.
        return NoModel.NOT_CHEAPER

    for share in SHARES:
        result = reduce(original, (0, band.high), share * part.tolerance, engine="scipy")
        network = synthesize(result.model, band, result.error)
        elements = port_elements(network, "y", [(pin, GROUND) for pin in pins], "s")
        cost = simulation_cost(elements)
        log.info("a model of order %d costs %.0f, against %.0f", result.order, cost, part.rival)
        # Controlled sources come in pairs, each of which is one gyrator.
        size = len(elements) - sum(element.kind == "G" for element in elements) / 2
        if cost >= part.rival or size >= circuit.elements:
            return NoModel.NOT_CHEAPER
        error = checked_error(original, as_written(elements, pins), frequencies(result.model, band), part.tolerance)
        if error <= part.tolerance:
            inner_before = part.nodes - 1 - len(pins)
            inner_after = len({node for element in elements for node in element.nodes} - {GROUND, *pins})
            return PartModel(pins, elements, result.order, (inner_before, inner_after), error)
    return NoModel.NOT_ACCURATE


def as_written(elements: list[Element], pins: list[str]) -> System:
    """The admittance of the elements' lines, read back from a file."""
    with scratch_folder() as folder:
        path = Path(folder, "part.sp")
        write_lines(path, [f".subckt part {' '.join(pins)}", *element_lines(elements), ".ends"])
        return read_spice(path)


def frequencies(model: System, band: Band) -> np.ndarray:
    """The rates at which an export is checked, but only one in a decade where the response has settled."""
    omega = np.sort(check_frequencies(model, band))
    # Any rate inside the band serves as the shift from which the poles are found.
    poles = abs(Resolvent(model, 1e-3 * band.top).poles)
    slowest = poles[poles > omega[0]].min(initial=band.top)
    is_one_in_four = np.arange(len(omega)) % 4 == 0
    return omega[(omega > SETTLED * slowest) | is_one_in_four]


def checked_error(original: System, written: System, omega: np.ndarray, tolerance: float) -> float:
    """The worst error under any load, at DC and at some rates, by direct solves. It stops at the first miss."""

    def error_at(rate: float, load_siemens: float = 0.0) -> float:
        checkpoint()
        load = load_siemens * np.eye(len(original.ports))
        admittance = original.transfer(1j * rate) + load
        approximation = written.transfer(1j * rate) + load
        return any_load_error(admittance[None], approximation[None])

    worst = error_at(NEARLY_DC * omega.max(), 1 / DC_LOAD_OHM)
    # Misses are likeliest at the top of the band, so that comes first.
    for rate in omega[::-1]:
        if worst > tolerance:
            log.info("the model is off by %.1e", worst)
            break
        worst = max(worst, error_at(rate))
    return worst
