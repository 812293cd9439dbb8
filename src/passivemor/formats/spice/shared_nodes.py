"""The names that mean one node in every subcircuit: ground, and the global nodes. Simulators disagree on both."""

import re
from collections.abc import Iterator

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.builder import node_columns
from passivemor.formats.spice.group import Group
from passivemor.formats.spice.netlist import Definition, Netlist, Simulator
from passivemor.formats.spice.numbers import INDENTED
from passivemor.formats.spice.scope import Scope
from passivemor.formats.spice.simulators import is_whole_deck
from passivemor.formats.spice.sources import read_source
from passivemor.formats.spice.statements import Pattern

GROUNDS = ("0", "gnd")
HSPICE_GROUNDS = ("gnd!", "ground")
REPLACE_GROUND = re.compile(r"(?i)\.preprocess replaceground true\b")
"""With this, Xyce takes gnd, gnd! and ground for 0."""

Groups = dict[Definition, list[tuple[Pattern, np.ndarray]]]


def shared_symbols(netlist: Netlist) -> np.ndarray:
    """Every symbol that some simulator, or a test bench in another file, may take for ground or a global node."""
    statements = netlist.statements
    declared = [*GROUNDS, *HSPICE_GROUNDS, *netlist.ground_names, *netlist.global_names]
    symbols = statements.symbols.numbers(declared)
    return np.unique(np.r_[symbols[symbols >= 0], statements.global_symbols, symbols_meant_as_global(netlist)])


def symbols_meant_as_global(netlist: Netlist) -> np.ndarray:
    """The nodes of *.GLOBAL lines, and those that end in !, by Cadence's custom. A test bench declares them."""
    symbols = netlist.statements.symbols
    names = symbols.names
    marked = np.flatnonzero(names.pool[names.stops - 1] == ord("!"))
    listed = symbols.numbers(netlist.cdl_global_names)
    return np.union1d(marked, listed[listed >= 0])


def needs_whole_file(netlist: Netlist) -> bool:
    """Whether the reading of this part of a file may depend on the elements in its other parts."""
    symbols = netlist.statements.symbols
    if netlist.translation or netlist.statements.quirks & INDENTED or netlist.cdl_global_names:
        return True
    if any(symbols.find(name) >= 0 for name in HSPICE_GROUNDS):
        return True
    if symbols.find("gnd") < 0:
        return False
    groups = {definition: list(netlist.statements.by_pattern(definition.spans)) for definition in netlist.top.inwards()}
    return netlist.simulator is Simulator.XYCE or any(links_to_zero(netlist, groups, "gnd"))


def links_to_zero(netlist: Netlist, groups: Groups, name: str) -> Iterator[Group]:
    """The R, C, L and V lines that run from a node to node 0, where that node is no pin."""
    statements = netlist.statements
    symbol = statements.symbols.find(name)
    zero = statements.symbols.find("0")
    for definition, own_groups in groups.items():
        if name in (pin.lower() for pin in definition.pins):
            continue
        for pattern, rows in own_groups:
            if pattern.letter in "rlcv":
                ends = statements.symbols_of(rows, pattern)[:, node_columns(pattern.letter)]
                is_link = (ends == symbol).any(axis=1) & (ends == zero).any(axis=1)
                if is_link.any():
                    yield Group(Scope.alone(netlist, definition), pattern, rows[is_link])


def holds_a_voltage(group: Group) -> bool:
    """Whether some lines are voltage sources, and not all of 0 V."""
    if group.pattern.letter != "v":
        return False
    try:
        source = read_source(group)
    except InputError:
        return False  # Flattening reports it.
    has_ac = source.ac is not None and np.any(source.ac.arguments[0])
    return bool(source.transient or has_ac or np.any(source.fields.get("dc", 0.0)))


class SharedNames:
    """The reading of these names for one circuit, whose elements are `groups`. All are sets of symbols."""

    def __init__(self, netlist: Netlist, root: Definition, groups: Groups) -> None:
        self.netlist = netlist
        self._groups = groups
        symbols = netlist.statements.symbols
        self.zero = symbols.add("0")
        self.grounds = {self.zero, *map(symbols.add, netlist.ground_names)}
        self.notices: dict[int, str] = {}
        """What to say of a symbol if it turns out to be used, and not as a pin."""
        if symbols.find("gnd") < 0:  # A port may still be named so.
            self.grounds.add(symbols.add("gnd"))
        for name in ("gnd", *HSPICE_GROUNDS):
            symbol = symbols.find(name)
            if symbol >= 0 and symbol not in self.grounds and self._is_ground(name, symbol):
                self.grounds.add(symbol)

        self.declared = set(map(symbols.add, netlist.global_names)) - self.grounds
        """The nodes of .global lines. They come before a pin of the same name."""
        self.by_name = set(netlist.statements.global_symbols.tolist()) - self.grounds - self.declared
        """The nodes that are global without such a line. A pin of the same name comes first."""
        self.subcircuit_notices: dict[int, str] = {}
        """Like `notices`, for a use inside a subcircuit."""
        for symbol in sorted(self.by_name):
            self._read_prefixed(symbol)
        is_complete = root is netlist.top and is_whole_deck(netlist)
        for symbol in set(symbols_meant_as_global(netlist).tolist()) - self.grounds - self.declared - self.by_name:
            self._read_undeclared(symbol, is_complete)

    def _read_prefixed(self, symbol: int) -> None:
        """Xyce makes any name that starts with $G global. PSpice and LTspice need $G_."""
        name = self.netlist.statements.symbols[symbol]
        if name.lower().startswith("$g_") or self.netlist.simulator is Simulator.XYCE:
            return
        if self.netlist.simulator is None:
            self.subcircuit_notices[symbol] = f"the node {name} is taken as global, as in Xyce"
        else:
            self.by_name.remove(symbol)

    def _read_undeclared(self, symbol: int, is_complete: bool) -> None:
        """A node that is meant to be global is so, unless the file is a whole deck that does not declare it."""
        name = self.netlist.statements.symbols[symbol]
        if is_complete:
            reading = "each instance has its own, as in a simulator; declare it if it is global"
        else:
            reading = "it is taken as global, as a test bench would declare it; rename it if it is not"
            self.by_name.add(symbol)
        self.subcircuit_notices[symbol] = f"the node {name} is marked as global, but no line declares it: {reading}"

    def _is_ground(self, name: str, symbol: int) -> bool:
        """Whether gnd, gnd! or ground is node 0."""
        simulator = self.netlist.simulator
        spelled = self.netlist.statements.symbols[symbol]
        if any(REPLACE_GROUND.match(line.text) for line in self.netlist.directives):
            return True

        if simulator and self._is_ordinary_to_simulator(name, spelled):
            reading = f"to {simulator.value}, which the netlist is for, {spelled} is a node like any other"
            if self._uses_ground():
                self.notices[symbol] = f"{reading}, and so it is read; write 0 for ground"
                return False
            self.notices[symbol] = f"{reading}; but nothing else is grounded, so it is taken as ground"
            return True

        links = list(links_to_zero(self.netlist, self._groups, name))
        if name != "gnd":
            # An element between the two shows that they are meant to differ.
            if not links and simulator is not Simulator.HSPICE:
                self.notices[symbol] = f"the node {spelled} is taken as ground, as in HSPICE; rename it if it is not"
            return not links
        if any(map(holds_a_voltage, links)):  # No simulator that grounds gnd can run such a deck.
            self.notices[symbol] = f"a source sets the voltage of {spelled}, so it is a node like any other, as in Xyce"
            return False
        shorted = [group for group in links if group.pattern.letter != "v"]
        if shorted and simulator is None:
            statements = self.netlist.statements
            row = shorted[0].rows[0]
            self.notices[symbol] = (
                f"{spelled} is taken as ground, as in ngspice and HSPICE, which shorts {statements.name(row)} "
                f"({statements.place(row)}); to Xyce it is a node like any other: rename it for that reading"
            )
        return True

    def _is_ordinary_to_simulator(self, name: str, spelled: str) -> bool:
        """Whether the simulator that the deck is for gives that name no meaning."""
        if self.netlist.translation:  # Among SPICE lines, Spectre does ground it.
            return self.netlist.translation.has_node(spelled)
        if self.netlist.simulator is Simulator.NGSPICE:
            return name != "gnd"
        return self.netlist.simulator is Simulator.XYCE

    def _uses_ground(self) -> bool:
        """Whether any element is on a node that surely is ground."""
        statements = self.netlist.statements
        for own_groups in self._groups.values():
            for pattern, rows in own_groups:
                if np.isin(statements.symbols_of(rows, pattern), list(self.grounds)).any():
                    return True
        return False
