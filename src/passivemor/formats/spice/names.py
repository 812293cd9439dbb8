"""The way between the names in a netlist and the node numbers of its flat circuit."""

import re
from dataclasses import dataclass, field

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.hints import suggestion
from passivemor.formats.spice.netlist import Definition, Netlist
from passivemor.formats.spice.symbols import FOLDED, Symbols, fold

COMPARED_NAMES = 2000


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
    children: list[tuple[np.ndarray, Definition, int]] = field(default_factory=list)
    """(rows, definition, first): line j of instance i makes that definition's instance first + i·len(rows) + j."""

    def node(self, instance: int, symbol: int) -> int | None:
        if symbol in self.pin_symbols:
            return int(self.pin_nodes[instance, np.argmax(self.pin_symbols == symbol)])
        at = int(np.searchsorted(self.inner_symbols, np.int32(symbol)))
        found = at < len(self.inner_symbols) and self.inner_symbols[at] == symbol
        return self.first_node + instance * len(self.inner_symbols) + at if found else None


def likely_names(symbols: Symbols, candidates: np.ndarray, name: str) -> list[str]:
    """The few thousand candidates that share the longest start and end with a name."""
    if len(candidates) > COMPARED_NAMES:
        starts, stops = symbols.starts[candidates], symbols.starts[candidates + 1] - 1
        wanted, folded = fold(name).replace("\n", " ").encode(), FOLDED.astype(np.uint8)
        score = -abs(stops - starts - len(wanted))
        for word, first, step in ((wanted, starts, 1), (wanted[::-1], stops - 1, -1)):
            agreeing = np.arange(len(candidates))
            for offset, character in enumerate(word):
                agreeing = agreeing[
                    folded[symbols.pool.take(first[agreeing] + step * offset, mode="clip")] == character
                ]
                score[agreeing] += 1
        candidates = candidates[np.argpartition(-score, COMPARED_NAMES)[:COMPARED_NAMES]]
    return [symbols[symbol] for symbol in candidates]


class SpiceNames:
    """`Names` for a flattened netlist. A node inside an instance is x1.x2.name or x1:x2:name."""

    def __init__(self, netlist: Netlist, root: Definition) -> None:
        self.netlist, self.root = netlist, root
        self.instances: dict[Definition, Instances] = {}
        self.shared: dict[int, int] = {}
        """The node of each symbol that means the same everywhere: ground, and the global nodes."""

    def element(self, origin: int) -> str:
        return f"{self.netlist.statements.name(origin)} ({self.netlist.statements.place(origin)})"

    def node(self, node: int) -> str:
        symbols = self.netlist.statements.symbols
        top = self.instances[self.root]
        for symbol, number in (*self.shared.items(), *zip(top.pin_symbols, top.pin_nodes[0], strict=True)):
            if number == node:
                return symbols[symbol]
        for definition, instances in self.instances.items():
            inner = instances.inner_symbols
            if 0 <= node - instances.first_node < len(inner) * len(instances.pin_nodes):
                name = symbols[inner[(node - instances.first_node) % len(inner)]]
                return name if definition is self.root else f"{name} in {definition.name}"
        return "inside an element"

    def _search(self, instances: Instances, instance: int, name: str) -> int | None:
        statements = self.netlist.statements
        symbol = statements.symbols.find(name)
        if (node := instances.node(instance, symbol)) is not None or symbol in self.shared:
            return self.shared[symbol] if node is None else node
        for divider in re.finditer(r"[.:/]", name):
            for rows, child, first in instances.children:
                for line in statements.named(rows, name[: divider.start()])[:1]:
                    inner = first + instance * len(rows) + int(line)
                    return self._search(self.instances[child], inner, name[divider.end() :])
        return None

    def find(self, name: str) -> int:
        top = self.instances[self.root]
        if (node := self._search(top, 0, name)) is not None:
            return node
        candidates = np.r_[top.pin_symbols, top.inner_symbols, list(self.shared)].astype(np.int32)
        hint = suggestion(name, likely_names(self.netlist.statements.symbols, candidates, name))
        if not hint and len(top.inner_symbols):
            some = ", ".join(self.netlist.statements.symbols[symbol] for symbol in top.inner_symbols[:6])
            hint = f"; its nodes include {some}"
        raise InputError(f"{self.root.name or self.netlist.path} has no node {name!r}{hint}")
