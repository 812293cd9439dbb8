"""What is in a SPICE file, as plain values. What cannot be modelled is reported, not raised."""

import re
from collections import Counter
from os import PathLike
from typing import Any

import numpy as np

from passivemor.circuits.stamping.inductance import inductance_matrix
from passivemor.errors import InputError
from passivemor.formats.spice.builder import node_columns
from passivemor.formats.spice.deck_band import deck_band
from passivemor.formats.spice.directives import ANALYSES
from passivemor.formats.spice.flatten import flatten
from passivemor.formats.spice.hierarchy import count_devices
from passivemor.formats.spice.netlist import Definition, Netlist
from passivemor.formats.spice.parser import parse
from passivemor.formats.spice.reader import default_subcircuit, mor_ports
from passivemor.formats.spice.shared_nodes import GROUNDS

NODES_LISTED = 10
PRINTING = (".print", ".plot", ".probe", ".save")
TRANSLATED_RANGE = re.compile(r"^\S+(?: dec)?(?: [\d.][\d.e+-]*(?!\S))*")
VOLTAGE = re.compile(r"(?i)\bv(?:db|[mpri])? ?\(([^()]*)\)")


def describe_spice(path: str | PathLike[str]) -> dict[str, Any]:
    """The top level, the subcircuits there, and the nodes that would make ports."""
    netlist = parse(path)
    nodes = top_nodes(netlist)
    default = default_subcircuit(netlist)
    band = deck_band(netlist)
    top, reading_notices = describe_definition(netlist, netlist.top)
    subcircuits = []
    for child in netlist.top.children.values():
        contents, _ = describe_definition(netlist, child)
        subcircuits.append({"name": child.name, "pins": list(child.pins), **contents})
    return {
        "title": netlist.title.lstrip("*/ "),
        **top,
        "nodes": len(nodes),
        "some_nodes": [netlist.written_name(netlist.statements.symbols[symbol]) for symbol in nodes[:NODES_LISTED]],
        "devices": count_devices(netlist),
        "mor": mor_ports(netlist),
        "printed": printed_nodes(netlist),
        "analyses": analyses(netlist),
        "analysed_band": [band.low, band.high] if band else None,
        "simulator": netlist.simulator.value if netlist.simulator else None,
        "subcircuits": subcircuits,
        "default_subcircuit": default.name if default else None,
        "notices": list(dict.fromkeys([*netlist.notices, *reading_notices])),
    }


def describe_definition(netlist: Netlist, definition: Definition) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Its own lines by their letter, and the size of its flat circuit or the reason that it has none; and notices."""
    letters: Counter[str] = Counter()
    for pattern, rows in netlist.statements.by_pattern(definition.spans):
        letters[pattern.letter.upper()] += len(rows)
    try:
        circuit = flatten(netlist, definition)
        inductance_matrix(circuit)
    except InputError as error:
        return {"elements": dict(letters), "flat_elements": None, "problem": str(error)}, ()
    return {"elements": dict(letters), "flat_elements": circuit.elements, "problem": None}, circuit.notices


def analyses(netlist: Netlist) -> list[str]:
    """The analyses as written. Of a translated one, only the range is of use to a reader."""
    lines = [line.text for line in netlist.directives if line.keyword[1:] in ANALYSES.split()]
    if netlist.translation:
        return [TRANSLATED_RANGE.findall(text)[0] for text in lines]
    return lines


def top_nodes(netlist: Netlist) -> np.ndarray:
    """The symbols of the nodes at the top level, but for ground."""
    statements = netlist.statements
    is_used = np.zeros(len(statements.symbols), bool)
    for pattern, rows in statements.by_pattern(netlist.top.spans):
        is_used[statements.symbols_of(rows, pattern)[:, node_columns(pattern.letter)]] = True
    grounds = statements.symbols.numbers(GROUNDS)
    is_used[grounds[grounds >= 0]] = False
    return np.flatnonzero(is_used)


def printed_nodes(netlist: Netlist) -> list[str]:
    """The nodes whose voltages the deck asks for."""
    nodes = []
    for line in netlist.directives:
        if line.keyword in PRINTING:
            for inside in VOLTAGE.findall(line.text):
                nodes += inside.replace(",", " ").split()
    return [node for node in dict.fromkeys(nodes) if node.lower() not in GROUNDS and "*" not in node]
