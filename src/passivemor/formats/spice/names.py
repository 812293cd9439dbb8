"""The way between the names in a netlist and the node numbers of its flat circuit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.hints import suggestion
from passivemor.formats.pieces import FOLDED
from passivemor.formats.spice.netlist import Definition, Netlist
from passivemor.formats.spice.statements import Statements
from passivemor.formats.spice.symbols import Symbols, fold

COMPARED_NAMES = 2000
"""The most names that difflib compares with a wrong one. It takes a tenth of a second for these."""
REPEATS_SOUGHT_UP_TO = 50_000
"""The most statements of a netlist whose element names are compared. Larger ones are written by programs."""
NODES_OFFERED = 6
DIVIDER = re.compile(r"[.:/]")
"""What simulators put between an instance and a name inside it."""


class InstanceLines(NamedTuple):
    """X lines of one pattern: line j of the i-th caller makes the child's instance first + i·len(rows) + j."""

    rows: np.ndarray
    child: Definition
    first: int
    callers: np.ndarray | None
    """The instances that have these lines, if not all do."""

    def caller_position(self, instance: int) -> int | None:
        """The i of an instance of the caller, or None if it does not have these lines."""
        if self.callers is None:
            return instance
        found = np.flatnonzero(self.callers == instance)
        return int(found[0]) if len(found) else None


@dataclass
class Instances:
    """The nodes of all instances of one definition."""

    definition: Definition
    pin_symbols: np.ndarray
    pin_nodes: np.ndarray
    """A row for each instance."""
    inner_symbols: np.ndarray
    """In ascending order. Inner node j of instance i is first_node + i·len(inner_symbols) + j."""
    first_node: int
    children: list[InstanceLines] = field(default_factory=list)

    def node(self, instance: int, symbol: int) -> int | None:
        if symbol in self.pin_symbols:
            return int(self.pin_nodes[instance, np.argmax(self.pin_symbols == symbol)])
        position = int(np.searchsorted(self.inner_symbols, np.int32(symbol)))
        if position == len(self.inner_symbols) or self.inner_symbols[position] != symbol:
            return None
        return self.first_node + instance * len(self.inner_symbols) + position

    def inner_symbol(self, node: int) -> int | None:
        """The symbol of a node, if that lies inside one of these instances."""
        offset = node - self.first_node
        if not 0 <= offset < len(self.inner_symbols) * len(self.pin_nodes):
            return None
        return int(self.inner_symbols[offset % len(self.inner_symbols)])


def matching_lengths(pool: np.ndarray, firsts: np.ndarray, step: int, word: bytes) -> np.ndarray:
    """For each place in the pool, how many characters of a word follow from there, going by `step`."""
    lengths = np.zeros(len(firsts), np.int64)
    agreeing = np.arange(len(firsts))
    for offset, character in enumerate(word):
        found = FOLDED[pool.take(firsts[agreeing] + step * offset, mode="clip")]
        agreeing = agreeing[found == character]
        lengths[agreeing] += 1
    return lengths


def likely_names(symbols: Symbols, candidates: np.ndarray, name: str) -> list[str]:
    """The few thousand candidates that share the longest start and end with a name."""
    if len(candidates) > COMPARED_NAMES:
        names = symbols.names[candidates]
        wanted = fold(name).replace("\n", " ").encode()
        same_start = matching_lengths(names.pool, names.starts, 1, wanted)
        same_end = matching_lengths(names.pool, names.stops - 1, -1, wanted[::-1])
        likeness = same_start + same_end - abs(names.stops - names.starts - len(wanted))
        candidates = candidates[np.argpartition(-likeness, COMPARED_NAMES)[:COMPARED_NAMES]]
    return [symbols[symbol] for symbol in candidates]


def repeated_names(statements: Statements, groups: list[np.ndarray]) -> list[str]:
    """A notice if two of some rows have one name, as when a file is included twice."""
    if not groups or len(statements) > REPEATS_SOUGHT_UP_TO or statements.is_part:
        return []
    first_rows: dict[str, int] = {}
    for row in np.sort(np.concatenate(groups)).tolist():
        name = statements.name(row)
        first_row = first_rows.setdefault(name.lower(), row)
        if first_row != row and name != "R.connect":
            places = f"{statements.place(first_row)}, and {statements.place(row)}"
            return [f"two elements are named {name} ({places}): both are kept"]
    return []


class SpiceNames:
    """`Names` for a flattened netlist. A node inside an instance is x1.x2.name or x1:x2:name."""

    def __init__(self, netlist: Netlist, root: Definition) -> None:
        self.netlist = netlist
        self.root = root
        self.instances: dict[Definition, Instances] = {}
        self.shared: dict[int, int] = {}
        """The node of each symbol that means the same everywhere: ground, and the global nodes."""

    def element(self, origin: int) -> str:
        name = self.netlist.statements.name(origin)
        if self.netlist.translation:
            name = self.netlist.translation.element_name(name)
        return f"{name} ({self.netlist.statements.place(origin)})"

    def node(self, node: int) -> str:
        symbols = self.netlist.statements.symbols
        for symbol, number in self._outer_nodes():
            if number == node:
                return symbols[symbol]
        for definition, instances in self.instances.items():
            inner = instances.inner_symbol(node)
            if inner is not None:
                return symbols[inner] if definition is self.root else f"{symbols[inner]} in {definition.name}"
        return "inside an element"

    def _outer_nodes(self) -> list[tuple[int, int]]:
        """The symbol and the node of ground, of each global node and of each of the root's pins."""
        top = self.instances[self.root]
        return [*self.shared.items(), *zip(top.pin_symbols.tolist(), top.pin_nodes[0].tolist(), strict=True)]

    def node_symbols(self, nodes: int) -> np.ndarray:
        """The symbol of each node of a root without instances, and −1 for a node inside an element."""
        top = self.instances[self.root]
        symbols = np.full(nodes, -1, np.int32)
        symbols[top.first_node : top.first_node + len(top.inner_symbols)] = top.inner_symbols
        for symbol, node in reversed(self._outer_nodes()):
            symbols[node] = symbol
        return symbols

    def find(self, name: str) -> int:
        node = self.lookup(name)
        if node is None:
            self.refuse(name, self.similar_names(name))
        return node

    def lookup(self, name: str) -> int | None:
        """The node of that name, if there is one."""
        return self._search(self.instances[self.root], 0, self.netlist.node_spelling(name))

    def similar_names(self, name: str) -> list[str]:
        """The root's nodes that a name may be a misspelling of."""
        top = self.instances[self.root]
        candidates = np.r_[top.pin_symbols, top.inner_symbols, list(self.shared)].astype(np.int32)
        return likely_names(self.netlist.statements.symbols, candidates, name)

    def refuse(self, name: str, similar: list[str]) -> NoReturn:
        """Say that there is no such node, and offer others."""
        top = self.instances[self.root]
        symbols = self.netlist.statements.symbols
        hint = suggestion(name, similar)
        if not hint and len(top.inner_symbols):
            some = ", ".join(symbols[symbol] for symbol in top.inner_symbols[:NODES_OFFERED])
            hint = f"; its nodes include {some}"
        raise InputError(f"{self.root.name or self.netlist.path} has no node {name!r}{hint}")

    def _search(self, instances: Instances, instance: int, name: str) -> int | None:
        """The node that a name means in one instance."""
        symbol = self.netlist.statements.symbols.find(name)
        node = instances.node(instance, symbol)
        if node is not None:
            return node
        if symbol in self.shared:
            return self.shared[symbol]
        return self._search_below(instances, instance, name)

    def _search_below(self, instances: Instances, instance: int, name: str) -> int | None:
        """Likewise, taking the name's first part for that of an X line."""
        for divider in DIVIDER.finditer(name):
            for lines in instances.children:
                caller = lines.caller_position(instance)
                named = self.netlist.statements.named(lines.rows, name[: divider.start()])
                if caller is not None and len(named):
                    child_instance = lines.first + caller * len(lines.rows) + int(named[0])
                    return self._search(self.instances[lines.child], child_instance, name[divider.end() :])
        return None

    def links(self) -> Iterator[tuple[int, int, int]]:
        """(node, node, origin) wherever a line reaches into an instance, by naming a node such as x1.mid."""
        parents = [instances for instances in self.instances.values() if instances.children]
        if not parents:
            return
        symbols = self.netlist.statements.symbols
        paths = [symbol for symbol in symbols.names.starting_with("x") if "." in symbols[symbol]]
        if paths:
            for instances in parents:
                yield from self._links_from(instances, np.intersect1d(paths, instances.inner_symbols))

    def _links_from(self, instances: Instances, paths: np.ndarray) -> Iterator[tuple[int, int, int]]:
        if not len(paths):
            return
        statements = self.netlist.statements
        row_of = {fold(statements.name(row)): int(row) for lines in instances.children for row in lines.rows}
        for symbol in paths:
            name = statements.symbols[symbol]
            row = row_of.get(fold(name).partition(".")[0])
            if row is None:
                continue
            for instance in range(len(instances.pin_nodes)):
                outside = instances.node(instance, symbol)
                inside = self._search_below(instances, instance, name)
                if outside is not None and inside is not None:
                    yield outside, inside, row
