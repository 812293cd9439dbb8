"""What is in a SPICE file, as plain values. What cannot be modelled is reported, not raised."""

import re
from collections import Counter
from os import PathLike
from typing import Any

import numpy as np

from passivemor.circuits.stamping.inductance import inductance_matrix
from passivemor.errors import InputError
from passivemor.formats.spice.builder import node_columns
from passivemor.formats.spice.directives import ANALYSES
from passivemor.formats.spice.flatten import GROUNDS, flatten
from passivemor.formats.spice.hierarchy import count_devices
from passivemor.formats.spice.netlist import Definition, Netlist
from passivemor.formats.spice.parser import parse
from passivemor.formats.spice.reader import default_subcircuit, mor_ports

NODES_LISTED = 10


def printed_nodes(netlist: Netlist) -> list[str]:
    """The nodes whose voltages the deck asks for."""
    lines = (line.text for line in netlist.directives if line.keyword in (".print", ".plot", ".probe", ".save"))
    probes = (probe for text in lines for probe in re.findall(r"(?i)\bv(?:db|[mpri])? ?\(([^()]*)\)", text))
    nodes = (node for probe in probes for node in probe.replace(",", " ").split())
    return [node for node in dict.fromkeys(nodes) if node.lower() not in (*GROUNDS, "*")]


def describe_definition(netlist: Netlist, definition: Definition) -> dict[str, Any]:
    """Its own lines by their letter, and the size of its flat circuit or the reason that it has none."""
    letters: Counter[str] = Counter()
    for pattern, rows in netlist.statements.by_pattern(definition.spans):
        letters[pattern.letter.upper()] += len(rows)
    try:
        circuit = flatten(netlist, definition)
        inductance_matrix(circuit)
        flat_elements, problem = circuit.elements, None
    except InputError as error:
        flat_elements, problem = None, str(error)
    return {"elements": dict(letters), "flat_elements": flat_elements, "problem": problem}


def top_nodes(netlist: Netlist) -> np.ndarray:
    """The symbols of the nodes at the top level, but for ground."""
    statements = netlist.statements
    used = np.zeros(len(statements.symbols), bool)
    for pattern, rows in statements.by_pattern(netlist.top.spans):
        used[statements.symbols_of(rows, pattern)[:, node_columns(pattern.letter)]] = True
    used[[symbol for symbol in map(statements.symbols.find, GROUNDS) if symbol >= 0]] = False
    return np.flatnonzero(used)


def describe_spice(path: str | PathLike[str]) -> dict[str, Any]:
    """The top level, the subcircuits there, and the nodes that would make ports."""
    netlist = parse(path)
    nodes, default = top_nodes(netlist), default_subcircuit(netlist)
    return {
        "title": netlist.title.lstrip("* "),
        **describe_definition(netlist, netlist.top),
        "nodes": len(nodes),
        "some_nodes": [netlist.statements.symbols[symbol] for symbol in nodes[:NODES_LISTED]],
        "devices": count_devices(netlist),
        "mor": mor_ports(netlist),
        "printed": printed_nodes(netlist),
        "analyses": [line.text for line in netlist.directives if line.keyword[1:] in ANALYSES.split()],
        "subcircuits": [
            {"name": child.name, "pins": list(child.pins), **describe_definition(netlist, child)}
            for child in netlist.top.children.values()
        ],
        "default_subcircuit": default.name if default else None,
        "notices": list(netlist.notices),
    }
