"""A circuit as a system, seen from some of its nodes or from its pins."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Circuit
from passivemor.circuits.stamping.assembly import Entries
from passivemor.circuits.stamping.nodal_analysis import Stamped, stamp
from passivemor.circuits.stamping.topology import floating_parts, merge_shorts
from passivemor.errors import InputError
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure
from passivemor.systems.terminals import GROUND, Terminals

LOSSLESS = (
    "the circuit has no loss, so its unloaded response is infinite at each resonance: the tolerance holds only "
    "with the ports terminated, in 50 Ω or 10 kΩ unless --loads names other resistances"
)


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
        return self.plus_name if self.plus else GROUND, self.minus_name if self.minus else GROUND


def stamp_ports(circuit: Circuit, ports: Sequence[Port], form: str) -> Stamped:
    """The matrices at the ports.

    A part with no element to ground draws no current when all its pins rise together. Rounding in the sums
    would give it some, so in form "y" its pins are driven against the first of them, which makes that exact.
    """
    pairs = np.array([(port.plus, port.minus) for port in ports])
    if form == "z" or circuit.controlled:
        return stamp(circuit, pairs, form)
    island = floating_parts(circuit, pairs[pairs[:, 1] != 0])[pairs[:, 0]] * (pairs[:, 1] == 0)
    _, first, inverse = np.unique(island, return_index=True, return_inverse=True)
    leader = first[inverse]
    followers = np.flatnonzero((island != 0) & (leader != np.arange(len(pairs))))
    pairs[followers, 1] = pairs[leader[followers], 0]
    driven = np.setdiff1d(np.arange(len(pairs)), leader[followers])
    differences = Entries()
    differences.add((np.arange(len(driven)),), (driven, np.where(np.isin(driven, followers), leader[driven], -1)), 1.0)
    stamped = stamp(circuit, pairs[driven], form)
    return replace(stamped, B=stamped.B @ differences.matrix((len(driven), len(pairs))))


def as_system(
    stamped: Stamped, ports: Sequence[Port], form: str, measure: Measure, terminals: Terminals, notices: list[str]
) -> System:
    notices = [*notices, *stamped.notices, *([LOSSLESS] if stamped.lossless else [])]
    names = [port.name for port in ports]
    return System(
        stamped.A, stamped.B, E=stamped.E, ports=names, form=form, measure=measure, terminals=terminals, notices=notices
    )


def system_at_ports(circuit: Circuit, name: str, ports: Sequence[Port], form: str) -> System:
    """The impedance or admittance at pairs of nodes. Those nodes become the model's pins."""
    seen: set[tuple[int, int]] = set()
    spelling = {0: GROUND}
    for port in ports:
        if port.plus == port.minus:
            cause = "is ground" if port.plus == 0 else "has both ends on one node"
            raise InputError(f"the port {port.name} {cause}")
        if (port.plus, port.minus) in seen:
            raise InputError(f"the port {port.name} is given twice")
        seen.add((port.plus, port.minus))
        spelling = {port.minus: port.minus_name, port.plus: port.plus_name} | spelling
    ports = [Port(spelling[port.plus], spelling[port.minus], port.plus, port.minus) for port in ports]
    stamped = stamp_ports(circuit, ports, form)
    shorted = [port.name for port in ports if form == "z" and stamped.state[port.plus] == stamped.state[port.minus]]
    cause = "shorted by a voltage source, 0 Ω or 0 H"
    if len(shorted) == len(ports):
        raise InputError(
            f"every port ({', '.join(shorted)}) is {cause}, so the impedance is zero; "
            "with --form y, a source right across a port is taken as its drive"
        )
    notices = [*circuit.notices, *(f"the port {port} is {cause}: its impedance is zero" for port in shorted)]
    pins = tuple(dict.fromkeys(pin for port in ports for pin in port.pair if pin != GROUND))
    terminals = Terminals(name, pins, tuple(port.pair for port in ports), elements=circuit.elements)
    measure = Measure.terminated(form, plain=not stamped.lossless)
    return as_system(stamped, ports, form, measure, terminals, notices)


def live_sources(circuit: Circuit) -> list[str]:
    """A notice if the circuit has sources that its model will lack."""
    origins = np.concatenate(
        [kind.origin[kind.value != 0] for kind in (circuit.voltage_sources, circuit.current_sources)]
    )
    waveforms = [
        (circuit.voltage_sources, circuit.voltage_waveforms),
        (circuit.current_sources, circuit.current_waveforms),
    ]
    origins = np.unique(np.concatenate([origins, *(kind.origin[w.sources] for kind, all in waveforms for w in all)]))
    others = f" and {len(origins) - 1:,} more" if len(origins) > 1 else ""
    return [f"independent sources are set to zero: {circuit.names.element(first)}{others}" for first in origins[:1]]


def system_at_pins(circuit: Circuit, name: str, form: str, nets: Sequence[Sequence[str]] = ()) -> System:
    """The system with a port from each pin to ground. Of pins that are shorted together, the first has the port.

    In form "y", the total capacitance of each group of pins in `nets` is to be kept.
    """
    merged = merge_shorts(circuit)
    owner, nodes, ports, ties = {0: GROUND}, {0}, [], []
    for pin, node in (*circuit.pins, *circuit.global_nodes):
        if (root := int(merged[node])) not in owner:
            owner[root] = pin
            ports.append(Port(pin, GROUND, node, 0))
        elif node not in nodes:
            ties.append((pin, owner[root]))
        nodes.add(node)
    if not ports:
        raise InputError(f"every pin of {name} is shorted to ground, so there is nothing to model")
    notices = [*circuit.notices, *live_sources(circuit)]
    if ties:
        some = ", ".join(f"{pin} to {'ground' if other == GROUND else other}" for pin, other in ties[:6])
        notices.append(f"pins that are shorted have no port of their own: {some}{', ...' * (len(ties) > 6)}")
    notices += [f"{name} uses the global node {node}, which is one more port" for node, _ in circuit.global_nodes]
    stamped = stamp_ports(circuit, ports, form)
    number = {port.plus_name: at for at, port in enumerate(ports)}
    groups = (tuple(number[pin] for pin in net if pin in number) for net in nets if form == "y")
    measure = Measure.terminated(form, plain=not stamped.lossless, nets=tuple(filter(None, groups)))
    pins = tuple(pin for pin, _ in circuit.pins)
    terminals = Terminals(name, pins, tuple(port.pair for port in ports), tuple(ties), circuit.elements)
    return as_system(stamped, ports, form, measure, terminals, notices)
