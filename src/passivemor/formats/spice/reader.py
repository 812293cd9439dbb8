"""From a SPICE file to a system: which circuit is meant, and where its ports are."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from passivemor.circuits.circuit import Circuit
from passivemor.circuits.stamping.inductance import inductance_matrix
from passivemor.circuits.stamping.ports import Port, system_at_pins, system_at_ports
from passivemor.errors import InputError
from passivemor.formats.hints import listing, suggestion
from passivemor.formats.spice.directives import node_names
from passivemor.formats.spice.flatten import flatten
from passivemor.formats.spice.hierarchy import USE_SHRINK, count_devices
from passivemor.formats.spice.netlist import Definition, Netlist
from passivemor.formats.spice.parser import parse
from passivemor.formats.spice.symbols import fold
from passivemor.systems.descriptor import System
from passivemor.systems.terminals import GROUND

PortNames = Sequence[str | Sequence[str]]
Flattening = Callable[[Netlist, Definition], Circuit]

OUTER_FAULTS_SHOWN = 3


def read_spice(
    path: str | PathLike[str], *, ports: PortNames | None = None, subckt: str | None = None, form: str | None = None
) -> System:
    """The system that a netlist shows at some nodes, or at the pins of one of its subcircuits.

    An item of `ports` is a node, taken against ground, or a (plus, minus) pair. With neither `ports`
    nor `subckt`, the ports are those of a .mor line, or the pins of the only top-level subcircuit.
    """
    if form not in (None, "z", "y"):
        raise InputError(f"the form must be 'z' or 'y', not {form!r}")
    return system_of(parse(path), ports, subckt, form)


def flatten_once(netlist: Netlist, root: Definition) -> Circuit:
    """Flatten, and free the statements' memory."""
    circuit = flatten(netlist, root)
    netlist.statements.release()
    return circuit


def system_of(
    netlist: Netlist, ports: PortNames | None, subckt: str | None, form: str | None, flatten: Flattening = flatten_once
) -> System:
    """What `read_spice` makes of a netlist that is parsed already."""
    if isinstance(ports, str):
        ports = ports.split(",")
    names = [] if ports is None else list(ports)
    root = choose_root(netlist, bool(names), subckt, flatten)
    if root is not netlist.top:
        for fault in netlist.top.faults[:OUTER_FAULTS_SHOWN]:
            netlist.notices.append(f"{fault} (outside {root.name}, so it is passed over)")
    if names or root is netlist.top:
        name = root.name or Path(netlist.path).name.split(".")[0]
        return system_at_nodes(flatten(netlist, root), name, names, mor_ports(netlist), form)
    if not root.pins and not root.faults:
        raise InputError(f"{root.place}: {root.name} has no pins: name nodes in it with --ports")
    return system_at_pins(flatten(netlist, root), root.name, form or "y")


def choose_root(netlist: Netlist, has_ports: bool, subckt: str | None, flatten: Flattening) -> Definition:
    """The subcircuit that is named, the top level if it has ports, or else the obvious subcircuit."""
    if subckt is not None:
        return find_subcircuit(netlist, subckt)
    has_top_level = netlist.top.size or netlist.top.faults
    if has_top_level and (has_ports or mor_ports(netlist)):
        return netlist.top
    root = default_subcircuit(netlist)
    if root is None:
        raise no_ports_error(netlist, flatten)
    if netlist.top.size:
        netlist.notices.append(
            f"no ports are named, so the subcircuit {root.name} is read; --ports reads the top level"
        )
    return root


def mor_ports(netlist: Netlist) -> list[str]:
    """The nodes on the deck's .mor lines."""
    lines = [line.text for line in netlist.directives if line.keyword == ".mor"]
    return [name for text in lines for name in node_names(text)[1:]]


def all_subcircuits(outer: Definition, prefix: str = "") -> dict[str, Definition]:
    """Every definition by its full name: outer.inner for a local one."""
    found = {}
    for child in outer.children.values():
        found[prefix + child.name] = child
        found.update(all_subcircuits(child, f"{prefix}{child.name}."))
    return found


def find_subcircuit(netlist: Netlist, name: str) -> Definition:
    """The subcircuit with that full name, or else the only local one with that name."""
    known = all_subcircuits(netlist.top)
    wanted = fold(netlist.translation.subcircuit_spelling(name) if netlist.translation else name)
    matches = [full for full in known if fold(full) == wanted]
    if not matches:
        matches = [full for full, definition in known.items() if fold(definition.name) == wanted]
    if len(matches) > 1:
        raise InputError(f"{netlist.path} has several local subcircuits {name}: choose one of {listing(matches)}")
    if not matches:
        hint = suggestion(name, known)
        if known and not hint:
            hint = f"; it has {listing(list(known))}"
        raise InputError(f"{netlist.path} has no subcircuit {name}{hint}{section_hint(netlist)}")
    return known[matches[0]]


def default_subcircuit(netlist: Netlist) -> Definition | None:
    """The only subcircuit at the top level, or else the only one there that no other uses."""
    candidates = list(netlist.top.children.values())
    if len(candidates) > 1:
        used = set()
        for definition in list(netlist.top.inwards())[1:]:
            for pattern, _ in netlist.statements.by_pattern(definition.spans):
                if pattern.letter == "x" and pattern.words:
                    used.add(definition.subcircuit(pattern.words[0]))
        candidates = [definition for definition in candidates if definition not in used]
    return candidates[0] if len(candidates) == 1 else None


def section_hint(netlist: Netlist) -> str:
    if not netlist.sections:
        return ""
    return f" (to read one of its sections {listing(netlist.sections)}, give a file with the line .lib FILE SECTION)"


def no_ports_error(netlist: Netlist, flatten: Flattening) -> InputError:
    top = netlist.top
    if top.faults:
        return InputError(top.faults[0])
    if not top.children and not top.size:
        return InputError(f"{netlist.path} has no elements{section_hint(netlist) or ': it is not a SPICE netlist'}")
    shrink = f"; {USE_SHRINK}" if count_devices(netlist) else ""
    ways = []
    if top.size:
        ways.append("name nodes with --ports")
    if top.children:
        names = [definition.name for definition in top.children.values()]
        ways.append(f"choose a subcircuit with --subckt ({listing(names)})")
    else:
        inductance_matrix(flatten(netlist, top))  # A fault in the circuit is the better error to give.
    return InputError(f"{netlist.path} does not say where its ports are: {', or '.join(ways)}{shrink}")


def system_at_nodes(circuit: Circuit, name: str, names: PortNames, marked: list[str], form: str | None) -> System:
    """The system at named nodes, or if there are none at those that a .mor line has `marked`."""
    ports = resolve_ports(circuit, names or marked)
    marked_names = {fold(node) for node in marked}
    drivable = [port for port in ports if form == "y" or fold(port.plus_name) in marked_names]
    circuit, driven = without_drivers(circuit, drivable)
    if form is None:
        form = "y" if not names and len(driven) == len(drivable) else "z"
    # Only for the ports of a .mor line in the form y does this go without saying.
    if driven and (names or form == "z"):
        which = listing([port.name for port in driven])
        notice = (
            f"the voltage source across {which} is taken as the port's drive and not as a short; the form is {form}"
        )
        circuit = replace(circuit, notices=(*circuit.notices, notice))
    return system_at_ports(circuit, name, ports, form)


def resolve_ports(circuit: Circuit, ports: PortNames) -> list[Port]:
    """The nodes of ports that are each a node's name or a (plus, minus) pair of them."""
    resolved = []
    for port in ports:
        pair = port if isinstance(port, list | tuple) else (port, GROUND)
        if len(pair) != 2:
            raise InputError(f"a port is a node's name or a pair of them, not {port!r}")
        plus, minus = (str(name).strip() for name in pair)
        resolved.append(Port(plus, minus, circuit.names.find(plus), circuit.names.find(minus)))
    return resolved


def without_drivers(circuit: Circuit, ports: list[Port]) -> tuple[Circuit, list[Port]]:
    """Take out the voltage sources that lie right across some ports. Also returns the ports that had one."""
    if not ports:
        return circuit, []
    sources = circuit.voltage_sources
    is_sensor = np.zeros(len(sources), bool)
    is_sensor[circuit.ccvs.sensor] = True
    is_sensor[circuit.cccs.sensor] = True
    is_driver = np.zeros(len(sources), bool)
    driven = []
    for port in ports:
        is_along = (sources.plus == port.plus) & (sources.minus == port.minus)
        is_against = (sources.plus == port.minus) & (sources.minus == port.plus)
        drives_port = (is_along | is_against) & ~is_sensor
        if circuit.communicator.any(drives_port.any()):
            is_driver |= drives_port
            driven.append(port)
    # A source from ground to ground does nothing, and the others keep their numbers.
    plus = np.where(is_driver, 0, sources.plus)
    minus = np.where(is_driver, 0, sources.minus)
    return replace(circuit, voltage_sources=replace(sources, plus=plus, minus=minus)), driven
