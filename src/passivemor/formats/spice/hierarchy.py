"""Which definitions a circuit needs, in what order, and how large it will be."""

import numpy as np
import psutil

from passivemor.errors import InputError
from passivemor.formats.hints import suggestion
from passivemor.formats.spice import limits
from passivemor.formats.spice.netlist import Definition, Netlist
from passivemor.formats.spice.statements import Pattern

BYTES_PER_ELEMENT = 40
MODELLED = "rclkviefghb"
DEVICES = {
    "a": "a code model",
    "d": "a diode",
    "j": "a transistor (JFET)",
    "m": "a transistor (MOSFET)",
    "n": "a compiled device",
    "o": "a lossy transmission line",
    "p": "a port or a coupled transmission line",
    "q": "a transistor (bipolar)",
    "s": "a switch or an S-parameter block",
    "t": "a transmission line",
    "u": "a distributed line or a digital device",
    "w": "a switch or a transmission line",
    "y": "a transmission line or a special device",
    "z": "a transistor (MESFET)",
}


class Hierarchy:
    """The definitions below one root. Anything in them that cannot be modelled is refused."""

    def __init__(self, netlist: Netlist, root: Definition) -> None:
        self.netlist = netlist
        self.groups: dict[Definition, list[tuple[Pattern, np.ndarray]]] = {}
        self._measures: dict[Definition, tuple[int, int]] = {}
        size = self._visit(root, [root])[0]
        if size > limits.ELEMENTS:
            raise InputError(
                f"{netlist.path} flattens to {size:.3g} elements and pins, beyond the limit of {limits.ELEMENTS:,}"
            )
        if size * BYTES_PER_ELEMENT > psutil.virtual_memory().total:
            raise InputError(
                f"{netlist.path} flattens to {size:,} elements and pins, too many for this machine's memory"
            )

    @property
    def order(self) -> list[Definition]:
        """Each definition after all that instantiate it."""
        return list(reversed(self._measures))

    def _visit(self, definition: Definition, path: list[Definition]) -> tuple[int, int]:
        """The flattened size and the depth of a definition."""
        if definition in self._measures:
            return self._measures[definition]
        if definition.faults:
            raise InputError(definition.faults[0])
        statements, size, depth = self.netlist.statements, 0, 0
        self.groups[definition] = list(statements.by_pattern(definition.spans))
        for pattern, rows in self.groups[definition]:
            each = 1 + pattern.symbols * (pattern.symbols - 1) // 2 if pattern.letter == "k" else 1
            if pattern.letter == "x":
                child = self.target(definition, pattern, rows[0])
                if child in path:
                    cycle = " -> ".join(step.name for step in [*path[path.index(child) :], child])
                    raise statements.error(
                        rows[0], f"the subcircuit {child.name} is recursive: it contains itself ({cycle})"
                    )
                below, levels = self._visit(child, [*path, child]) if len(path) <= limits.NESTING else (0, 0)
                if len(path) + levels > limits.NESTING:
                    raise statements.error(
                        rows[0], f"subcircuits are nested beyond the limit of {limits.NESTING} levels"
                    )
                each, depth = 1 + pattern.symbols + below, max(depth, levels + 1)
            elif pattern.letter in DEVICES:
                cause = f"{DEVICES[pattern.letter]} cannot be modelled, only R, L, C, K, V, I and linear E, F, G, H"
                raise statements.error(rows[0], cause)
            elif pattern.letter not in MODELLED:
                raise statements.error(rows[0], "cannot read the line: it is no element, directive or comment")
            size += each * len(rows)
        self._measures[definition] = size, depth
        return size, depth

    def target(self, definition: Definition, pattern: Pattern, row: int) -> Definition:
        """The subcircuit that an X line instantiates."""
        error = self.netlist.statements.error
        if not pattern.words:
            raise error(row, "expected nodes and the name of a subcircuit")
        name = pattern.words[0]
        if (child := definition.subcircuit(name)) is None:
            known = (other.name for outer in definition.outwards() for other in outer.children.values())
            faults = self.netlist.top.faults
            raise error(row, f"there is no subcircuit {name}{f' ({faults[0]})' if faults else suggestion(name, known)}")
        if len(child.pins) != pattern.symbols and not child.faults:
            raise error(
                row, f"it has {pattern.symbols} nodes, but {child.name} ({child.place}) has {len(child.pins)} pins"
            )
        return child
