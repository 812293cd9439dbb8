"""From a SPICE file to a system: which circuit is meant, and where its ports are."""

from collections.abc import Sequence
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


def mor_ports(netlist: Netlist) -> list[str]:
    """The nodes on the deck's .mor lines."""
    return [name for line in netlist.directives if line.keyword == ".mor" for name in node_names(line.text)[1:]]


def all_subcircuits(outer: Definition, prefix: str = "") -> dict[str, Definition]:
    """Every definition by its full name: outer.inner for a local one."""
    found = {}
    for child in outer.children.values():
        found[prefix + child.name] = child
        found.update(all_subcircuits(child, f"{prefix}{child.name}."))
    return found


def section_hint(netlist: Netlist) -> str:
    if not netlist.sections:
        return ""
    return f" (to read one of its sections {listing(netlist.sections)}, give a file with the line .lib FILE SECTION)"


def find_subcircuit(netlist: Netlist, name: str) -> Definition:
    known = all_subcircuits(netlist.top)
    matches = [full for full in known if fold(full) == fold(name)]
    matches = matches or [full for full, definition in known.items() if fold(definition.name) == fold(name)]
    if len(matches) > 1:
        raise InputError(f"{netlist.path} has several local subcircuits {name}: choose one of {listing(matches)}")
    if not matches:
        hint = suggestion(name, known) or (f"; it has {listing(list(known))}" if known else "")
        raise InputError(f"{netlist.path} has no subcircuit {name}{hint}{section_hint(netlist)}")
    return known[matches[0]]


def default_subcircuit(netlist: Netlist) -> Definition | None:
    """The only subcircuit at the top level, or else the only one there that no other uses."""
    candidates = list(netlist.top.children.values())
    if len(candidates) > 1:
        used = {
            definition.subcircuit(pattern.words[0])
            for definition in list(netlist.top.inwards())[1:]
            for pattern, _ in netlist.statements.by_pattern(definition.spans)
            if pattern.letter == "x" and pattern.words
        }
        candidates = [definition for definition in candidates if definition not in used]
    return candidates[0] if len(candidates) == 1 else None


def no_ports_error(netlist: Netlist) -> InputError:
    names = [definition.name for definition in netlist.top.children.values()]
    if netlist.top.faults:
        return InputError(netlist.top.faults[0])
    if not names and not netlist.top.size:
        return InputError(f"{netlist.path} has no elements{section_hint(netlist) or ': it is not a SPICE netlist'}")
    if not names:
        inductance_matrix(flatten(netlist))  # A fault in the circuit is the better error to give.
    ways = ["name nodes with --ports"] if netlist.top.size else []
    ways += [f"choose a subcircuit with --subckt ({listing(names)})"] if names else []
    shrink = f"; {USE_SHRINK}" if count_devices(netlist) else ""
    return InputError(f"{netlist.path} does not say where its ports are: {', or '.join(ways)}{shrink}")


def resolve_ports(circuit: Circuit, ports: PortNames) -> list[Port]:
    """The nodes of ports that are each a node's name or a (plus, minus) pair of them."""
    resolved = []
    for port in ports:
        names = [str(name).strip() for name in (port if isinstance(port, list | tuple) else (port, GROUND))]
        if len(names) != 2:
            raise InputError(f"a port is a node's name or a pair of them, not {port!r}")
        resolved.append(Port(names[0], names[1], *map(circuit.names.find, names)))
    return resolved


def without_drivers(circuit: Circuit, ports: list[Port]) -> tuple[Circuit, list[bool]]:
    """Take out the voltage sources that lie right across some ports, and say which ports had one."""
    sources, driven = circuit.voltage_sources, []
    free = np.ones(len(sources), bool)
    free[circuit.ccvs.sensor] = free[circuit.cccs.sensor] = False
    plus, minus = sources.plus.copy(), sources.minus.copy()
    for port in ports:
        low, high = sorted((port.plus, port.minus))
        across = (
            free & (np.minimum(sources.plus, sources.minus) == low) & (np.maximum(sources.plus, sources.minus) == high)
        )
        plus[across] = minus[across] = 0
        driven.append(bool(across.any()))
    return replace(circuit, voltage_sources=replace(sources, plus=plus, minus=minus)), driven


def flatten_once(netlist: Netlist, root: Definition) -> Circuit:
    circuit = flatten(netlist, root)
    netlist.statements.release()
    return circuit


def deck_system(netlist: Netlist, root: Definition, names: PortNames | None, form: str | None) -> System:
    """The system at named nodes, or at those of the .mor line."""
    circuit, marked = flatten_once(netlist, root), mor_ports(netlist)
    ports = resolve_ports(circuit, marked if names is None else names)
    drivable = [port for port in ports if form == "y" or fold(port.plus_name) in map(fold, marked)]
    circuit, driven = without_drivers(circuit, drivable) if drivable else (circuit, [])
    form = form or ("y" if names is None and all(driven) else "z")
    if any(driven) and (names is not None or form == "z"):
        which = listing([port.name for port, has_source in zip(drivable, driven, strict=True) if has_source])
        notice = (
            f"the voltage source across {which} is taken as the port's drive and not as a short; the form is {form}"
        )
        circuit = replace(circuit, notices=(*circuit.notices, notice))
    return system_at_ports(circuit, root.name or Path(netlist.path).name.split(".")[0], ports, form)


def read_spice(
    path: str | PathLike[str], *, ports: PortNames | None = None, subckt: str | None = None, form: str | None = None
) -> System:
    """The system that a netlist shows at some nodes, or at the pins of one of its subcircuits.

    An item of `ports` is a node, taken against ground, or a (plus, minus) pair. With neither `ports`
    nor `subckt`, the ports are those of a .mor line, or the pins of the only top-level subcircuit.
    """
    if form not in (None, "z", "y"):
        raise InputError(f"the form must be 'z' or 'y', not {form!r}")
    ports = ports.split(",") if isinstance(ports, str) else None if ports is None else list(ports) or None
    netlist = parse(path)
    if subckt is not None:
        root = find_subcircuit(netlist, subckt)
    elif (netlist.top.size or netlist.top.faults) and (ports or mor_ports(netlist)):
        root = netlist.top
    elif (only := default_subcircuit(netlist)) is None:
        raise no_ports_error(netlist)
    else:
        root = only
        if netlist.top.size:
            netlist.notices.append(
                f"no ports are named, so the subcircuit {root.name} is read; --ports reads the top level"
            )
    if root is not netlist.top:
        netlist.notices += [f"{fault} (outside {root.name}, so it is passed over)" for fault in netlist.top.faults[:3]]
    if ports or root is netlist.top:
        return deck_system(netlist, root, ports, form)
    if not root.pins and not root.faults:
        raise InputError(f"{root.place}: {root.name} has no pins: name nodes in it with --ports")
    return system_at_pins(flatten_once(netlist, root), root.name, form or "y")
