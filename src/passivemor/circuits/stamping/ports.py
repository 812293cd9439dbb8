"""A circuit as a system, seen from some of its nodes or from its pins. All functions are collective."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Circuit
from passivemor.circuits.stamping.nodal_analysis import Stamped, stamp
from passivemor.circuits.stamping.topology import floating_parts, merge_shorts
from passivemor.errors import InputError
from passivemor.ranks.matrix import canonical
from passivemor.systems.descriptor import System, with_rows
from passivemor.systems.measure import Measure
from passivemor.systems.rows import SystemRows
from passivemor.systems.terminals import GROUND, Terminals

LOSSLESS = (
    "the circuit has no loss, so its unloaded response is infinite at each resonance: the tolerance holds only "
    "with the ports terminated, in 50 Ω or 10 kΩ unless --loads names other resistances"
)
TIES_SHOWN = 6


class Port(NamedTuple):
    """Two nodes, by name and by number."""

    plus_name: str
    minus_name: str
    plus: int
    minus: int

    @property
    def name(self) -> str:
        return self.plus_name if self.minus == 0 else f"{self.plus_name}-{self.minus_name}"

    @property
    def pair(self) -> tuple[str, str]:
        """The pins of a model that stand for the two nodes."""
        plus = self.plus_name if self.plus else GROUND
        minus = self.minus_name if self.minus else GROUND
        return plus, minus


def stamp_ports(circuit: Circuit, ports: Sequence[Port], form: str) -> Stamped:
    """The matrices at the ports.

    A part with no element to ground draws no current when all its pins rise together. Rounding in the sums
    would give it some, so in form "y" its pins are driven against the first of them, which makes that exact.
    """
    pairs = node_pairs(ports)
    if form == "z" or circuit.controlled:
        return stamp(circuit, pairs, form)
    is_against_ground = pairs[:, 1] == 0
    islands = floating_parts(circuit, pairs[~is_against_ground]).of(pairs[:, 0])
    # For each port that is driven against another, the first port of its island.
    leader_of: dict[int, int] = {}
    first_ports: dict[int, int] = {}
    for port in np.flatnonzero(is_against_ground & (islands != 0)).tolist():
        leader = first_ports.setdefault(islands[port], port)
        if leader != port:
            leader_of[port] = leader
    if not leader_of:
        return stamp(circuit, pairs, form)

    followers = list(leader_of)
    leaders = list(leader_of.values())
    pairs[followers, 1] = pairs[leaders, 0]
    square = (len(pairs), len(pairs))
    differences = sparse.eye_array(len(pairs)) - sparse.csr_array((np.ones(len(leaders)), (followers, leaders)), square)
    driven = np.setdiff1d(np.arange(len(pairs)), leaders)
    stamped = stamp(circuit, pairs[driven], form)
    return replace(stamped, B=stamped.B @ differences.tocsr()[driven])


def node_pairs(ports: Sequence[Port]) -> np.ndarray:
    """A row (plus, minus) for each port."""
    return np.array([(port.plus, port.minus) for port in ports], np.int32)


def as_system(
    stamped: Stamped, ports: Sequence[Port], form: str, measure: Measure, terminals: Terminals, notices: list[str]
) -> System:
    """The system of the stamped rows, which is distributed if they are."""
    notices = [*notices, *stamped.notices]
    if stamped.lossless:
        notices.append(LOSSLESS)
    frame = System(
        np.empty((0, 0)),
        np.empty((0, len(ports))),
        ports=[port.name for port in ports],
        form=form,
        measure=measure,
        terminals=terminals,
        notices=notices,
    )
    B = canonical(stamped.B)
    return with_rows(frame, SystemRows(stamped.ownership, canonical(stamped.E), canonical(stamped.A), B, B))


def distinct_ports(ports: Sequence[Port]) -> list[Port]:
    """The ports with one spelling for each node. A port that is void or repeated is refused."""
    seen: set[tuple[int, int]] = set()
    spelling = {0: GROUND}
    for port in ports:
        if port.plus == port.minus:
            cause = "is ground" if port.plus == 0 else "has both ends on one node"
            raise InputError(f"the port {port.name} {cause}")
        if (port.plus, port.minus) in seen:
            raise InputError(f"the port {port.name} is given twice")
        seen.add((port.plus, port.minus))
        spelling.setdefault(port.plus, port.plus_name)
        spelling.setdefault(port.minus, port.minus_name)
    return [Port(spelling[port.plus], spelling[port.minus], port.plus, port.minus) for port in ports]


def shorted_port_notices(stamped: Stamped, ports: Sequence[Port]) -> list[str]:
    """A notice for each port without an impedance. If none has one, that is an error."""
    pairs = node_pairs(ports)
    ends = stamped.nodes.across(pairs[:, 0], pairs[:, 1])
    shorted = [ports[k].name for k in np.flatnonzero(ends.plus == ends.minus).tolist()]
    cause = "shorted by a voltage source, 0 Ω or 0 H"
    if len(shorted) == len(ports):
        raise InputError(
            f"every port ({', '.join(shorted)}) is {cause}, so the impedance is zero; "
            "with --form y, a source right across a port is taken as its drive"
        )
    return [f"the port {port} is {cause}: its impedance is zero" for port in shorted]


def system_at_ports(circuit: Circuit, name: str, ports: Sequence[Port], form: str) -> System:
    """The impedance or admittance at pairs of nodes. Those nodes become the model's pins."""
    ports = distinct_ports(ports)
    stamped = stamp_ports(circuit, ports, form)
    notices = list(circuit.notices)
    if form == "z":
        notices += shorted_port_notices(stamped, ports)
    pins = dict.fromkeys(pin for port in ports for pin in port.pair if pin != GROUND)
    terminals = Terminals(name, tuple(pins), tuple(port.pair for port in ports), elements=circuit.elements)
    measure = Measure.terminated(form, plain=not stamped.lossless)
    return as_system(stamped, ports, form, measure, terminals, notices)


def live_sources(circuit: Circuit) -> list[str]:
    """A notice if the circuit has sources that its model will lack."""
    live = []
    for sources, waveforms in (
        (circuit.voltage_sources, circuit.voltage_waveforms),
        (circuit.current_sources, circuit.current_waveforms),
    ):
        live.append(sources.origin[sources.value != 0])
        live += [sources.origin[group.sources] for group in waveforms]
    origins = np.unique(np.concatenate(live))
    count = circuit.communicator.total(len(origins))
    first = circuit.communicator.first(origins)
    if first is None:
        return []
    others = f" and {count - 1:,} more" if count > 1 else ""
    return [f"independent sources are set to zero: {circuit.names.element(first)}{others}"]


class PinPorts(NamedTuple):
    """The ports of a circuit's pins."""

    ports: list[Port]
    ties: list[tuple[str, str]]
    """Each pin that has no port, with the pin that it is shorted to."""


def ports_of_pins(circuit: Circuit) -> PinPorts:
    """A port from each pin to ground. Of pins that are shorted together, the first has the port."""
    pins = (*circuit.pins, *circuit.global_nodes)
    roots = merge_shorts(circuit).of(np.array([node for _, node in pins], np.int32))
    first_pins = {0: GROUND}
    seen_nodes = {0}
    found = PinPorts([], [])
    for (pin, node), root in zip(pins, roots.tolist(), strict=True):
        if root not in first_pins:
            first_pins[root] = pin
            found.ports.append(Port(pin, GROUND, node, 0))
        elif node not in seen_nodes:
            found.ties.append((pin, first_pins[root]))
        seen_nodes.add(node)
    return found


def tie_notice(ties: list[tuple[str, str]]) -> str:
    """Which pins have no port."""
    shown = [f"{pin} to {'ground' if other == GROUND else other}" for pin, other in ties[:TIES_SHOWN]]
    if len(ties) > TIES_SHOWN:
        shown.append("...")
    return f"pins that are shorted have no port of their own: {', '.join(shown)}"


def system_at_pins(circuit: Circuit, name: str, form: str, nets: Sequence[Sequence[str]] = ()) -> System:
    """The system at the circuit's pins and global nodes.

    In form "y", the total capacitance of each group of pins in `nets` is to be kept.
    """
    ports, ties = ports_of_pins(circuit)
    if not ports:
        raise InputError(f"every pin of {name} is shorted to ground, so there is nothing to model")
    notices = [*circuit.notices, *live_sources(circuit)]
    if ties:
        notices.append(tie_notice(ties))
    notices += [f"{name} uses the global node {node}, which is one more port" for node, _ in circuit.global_nodes]
    stamped = stamp_ports(circuit, ports, form)

    port_of = {port.plus_name: number for number, port in enumerate(ports)}
    net_ports = []
    for net in nets if form == "y" else ():
        numbers = tuple(port_of[pin] for pin in net if pin in port_of)
        if numbers:
            net_ports.append(numbers)
    measure = Measure.terminated(form, plain=not stamped.lossless, nets=tuple(net_ports))
    pins = tuple(pin for pin, _ in circuit.pins)
    terminals = Terminals(name, pins, tuple(port.pair for port in ports), tuple(ties), circuit.elements)
    return as_system(stamped, ports, form, measure, terminals, notices)
