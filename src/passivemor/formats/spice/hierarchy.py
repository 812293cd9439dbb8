"""Which definitions a circuit needs, in what order, and how large it will be."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
import psutil

from passivemor.errors import InputError
from passivemor.formats.hints import suggestion
from passivemor.formats.spice import limits
from passivemor.formats.spice.group import Group
from passivemor.formats.spice.netlist import Definition, Formula, Netlist
from passivemor.formats.spice.numbers import INDENTED
from passivemor.formats.spice.scope import Scope, Selection
from passivemor.formats.spice.statements import Pattern, Statements

BYTES_PER_ELEMENT = 40
"""Two nodes, a value and an origin, twice: the builder's parts are copied into one array."""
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
USE_SHRINK = "to keep the devices and shrink the parasitics between them, use passivemor shrink"
ONLY_LINEAR = f"cannot be modelled, only R, L, C, K, V, I and linear E, F, G, H; {USE_SHRINK}"


def check_readable(statements: Statements, pattern: Pattern, row: int) -> None:
    """Refuse a line that is no SPICE element at all."""
    if pattern.letter not in (*MODELLED, *DEVICES, "x"):
        hint = "; only Xyce takes an indented line for a comment" if pattern.quirks & INDENTED else ""
        raise statements.error(row, f"cannot read the line: it is no element, directive or comment{hint}")


def count_devices(netlist: Netlist) -> int:
    """The lines that are transistors, diodes and the like, or instances of subcircuits that are not defined."""
    count = 0
    for definition in netlist.top.inwards():
        for pattern, rows in netlist.statements.by_pattern(definition.spans):
            is_undefined = pattern.letter == "x" and pattern.words and not definition.subcircuit(pattern.words[0])
            if is_undefined or pattern.letter in DEVICES:
                count += len(rows)
    return count


def instance_target(netlist: Netlist, definition: Definition, pattern: Pattern, row: int) -> Definition:
    """The subcircuit that an X line instantiates."""
    error = netlist.statements.error
    if not pattern.words:
        raise error(row, "expected nodes and the name of a subcircuit")
    name = pattern.words[0]
    child = definition.subcircuit(name)
    if child is None:
        hint = missing_subcircuit_hint(netlist, definition, name)
        raise error(row, f"there is no subcircuit {name}{hint} If it is a device, use passivemor shrink")
    if len(child.pins) != pattern.symbols and not child.faults:
        raise error(row, f"it has {pattern.symbols} nodes, but {child.name} ({child.place}) has {len(child.pins)} pins")
    return child


def missing_subcircuit_hint(netlist: Netlist, definition: Definition, name: str) -> str:
    """The end of the sentence that says so: a fault that may be the cause, or a near name."""
    if netlist.top.faults:
        return f" ({netlist.top.faults[0]})."
    visible = [child for outer in definition.outwards() for child in outer.children.values()]
    return suggestion(name, [child.name for child in visible if child is not definition]) or "."


class NestingError(InputError):
    """Subcircuits that contain themselves, or are too deep. No .if excuses that."""


class Extent(NamedTuple):
    """How large a definition or a line is when flattened."""

    size: int
    """Its elements, instances and their pins."""
    depth: int
    """The levels of instances in it."""


class Branch(NamedTuple):
    """The instances of a definition that take the same branches of its .if lines, and the elements they have."""

    chosen: np.ndarray | None
    """None stands for all."""
    groups: list[Group]


class Hierarchy:
    """The definitions below one root. Anything in them that cannot be modelled is refused."""

    def __init__(self, netlist: Netlist, root: Definition) -> None:
        self.netlist = netlist
        self.groups: dict[Definition, list[tuple[Pattern, np.ndarray]]] = {}
        self.conditions: dict[int, Formula] = {}
        """The test of each group in an .if, by its first row."""
        self.refusals: dict[int, InputError] = {}
        """Likewise what is wrong with such a group. That is an error only if an instance takes its branch."""
        self._extents: dict[Definition, Extent] = {}
        size = self._visit(root, [root]).size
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
        return list(reversed(self._extents))

    def _visit(self, definition: Definition, path: list[Definition]) -> Extent:
        """Measure a definition and those that it uses. `path` leads from the root to it."""
        if definition in self._extents:
            return self._extents[definition]
        if definition.faults:
            raise InputError(definition.faults[0])
        size = 0
        depth = 0
        self.groups[definition] = []
        for condition, pattern, rows in self._groups_by_condition(definition):
            self.groups[definition].append((pattern, rows))
            if condition:
                self.conditions[rows[0]] = condition
            try:
                line = self._measure(pattern, rows[0], path)
            except InputError as error:
                if not condition or isinstance(error, NestingError):
                    raise
                self.refusals[rows[0]] = error
            else:
                size += line.size * len(rows)
                depth = max(depth, line.depth)
        self._extents[definition] = Extent(size, depth)
        return self._extents[definition]

    def _groups_by_condition(self, definition: Definition) -> Iterator[tuple[Formula | None, Pattern, np.ndarray]]:
        spans: dict[Formula | None, list[tuple[int, int]]] = defaultdict(list)
        for span in definition.spans:
            spans[definition.conditions.get(span[0])].append(span)
        for condition, own_spans in spans.items():
            for pattern, rows in self.netlist.statements.by_pattern(own_spans):
                yield condition, pattern, rows

    def _measure(self, pattern: Pattern, row: int, path: list[Definition]) -> Extent:
        """Measure one line."""
        error = self.netlist.statements.error
        check_readable(self.netlist.statements, pattern, row)
        if pattern.letter in DEVICES:
            raise error(row, f"{DEVICES[pattern.letter]} {ONLY_LINEAR}")
        if pattern.letter == "k":
            return Extent(1 + math.comb(pattern.symbols, 2), 0)
        if pattern.letter in MODELLED:
            return Extent(1, 0)

        child = instance_target(self.netlist, path[-1], pattern, row)
        if child in path:
            cycle = " -> ".join(step.name for step in [*path[path.index(child) :], child])
            raise NestingError(error(row, f"the subcircuit {child.name} is recursive: it contains itself ({cycle})"))
        below = self._visit(child, [*path, child]) if len(path) <= limits.NESTING else Extent(0, 0)
        if len(path) + below.depth > limits.NESTING:
            raise NestingError(error(row, f"subcircuits are nested beyond the limit of {limits.NESTING} levels"))
        return Extent(1 + pattern.symbols + below.size, below.depth + 1)

    def branches(self, scope: Scope) -> Iterator[Branch]:
        """A definition's instances, sorted by the branches that they take."""
        groups = self.groups.pop(scope.definition)
        tests = list(dict.fromkeys(scope.definition.conditions.values()))
        if not tests:
            yield Branch(None, [Group(scope, pattern, rows) for pattern, rows in groups])
            return
        # A row for each instance, a column for each test.
        holds = np.hstack([np.broadcast_to(scope.formula(test) != 0, (scope.instances, 1)) for test in tests])
        outcomes, outcome_of = np.unique(holds, axis=0, return_inverse=True)
        for number, outcome in enumerate(outcomes):
            chosen = np.flatnonzero(outcome_of == number)
            passed = {None, *compress(tests, outcome)}
            part = Selection(scope, chosen)
            taken = [Group(part, pattern, rows) for pattern, rows in groups if self.conditions.get(rows[0]) in passed]
            for group in taken:
                if group.rows[0] in self.refusals:
                    raise self.refusals[group.rows[0]]
            yield Branch(chosen, taken)
