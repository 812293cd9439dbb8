"""Collects the elements of a flat circuit, a group of lines at a time."""

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from passivemor.circuits.circuit import Branches, CurrentControlled, VoltageControlled, Waveforms
from passivemor.formats.spice.controlled import read_controlled, sensed_names
from passivemor.formats.spice.expressions import ExpressionError, Value
from passivemor.formats.spice.group import Group
from passivemor.formats.spice.passives import read_coupling, read_passive
from passivemor.formats.spice.sources import Function, read_source
from passivemor.formats.spice.symbols import fold

KINDS: dict[str, tuple[str, type[Branches]]] = {
    "r": ("resistors", Branches),
    "c": ("capacitors", Branches),
    "l": ("inductors", Branches),
    "k": ("couplings", Branches),
    "v": ("voltage_sources", Branches),
    "i": ("current_sources", Branches),
    "e": ("vcvs", VoltageControlled),
    "g": ("vccs", VoltageControlled),
    "h": ("ccvs", CurrentControlled),
    "f": ("cccs", CurrentControlled),
}
"""For each letter, the field of `Circuit` that holds such elements, and their class."""
GROWS_WITH_COPIES = "cgi"
SHRINKS_WITH_COPIES = "rlh"
REFERRING = "kefghb"
"""The letters of the lines that may name an inductor or a voltage source, and so are added last."""
NODE_COLUMNS = {"l": slice(1, 3), "v": slice(1, 3), "k": slice(0, 0), "f": slice(0, 2), "h": slice(0, 2)}
CURRENT_SOURCE_LETTERS = {"": "i", "v": "g", "i": "f"}
VOLTAGE_SOURCE_LETTERS = {"": "v", "v": "e", "i": "h"}
"""The element for one term of a controlled source, by what the term senses: nothing, a voltage or a current."""

NodesOf = Callable[[np.ndarray], np.ndarray]
"""Gives the node of each of some symbols, with a row for each instance."""


class NamedElements(NamedTuple):
    """Inductors or voltage sources that lines can refer to."""

    symbols: np.ndarray
    indices: np.ndarray
    """A row for each instance, and a column for each symbol."""


def node_columns(letter: str) -> slice:
    """Which of a line's symbols are nodes."""
    return NODE_COLUMNS.get(letter, slice(0, None))


def in_parallel(letter: str, value: Value, copies: Value) -> Value:
    """The value of one element that stands for so many copies."""
    if not np.ndim(copies) and copies == 1:
        return value
    if letter in GROWS_WITH_COPIES:
        return value * copies
    if letter in SHRINKS_WITH_COPIES:
        return value / copies
    return value


def unresolved_reference(letter: str, name: str, matches: int) -> str:
    """The complaint about a name that stands for no inductor or voltage source, or for several."""
    kind = "inductor" if letter == "l" else "voltage source"
    return f"there is {'more than one' if matches else 'no'} {kind} {name}"


class Builder:
    """The growing circuit."""

    def __init__(self) -> None:
        self.nodes = 1
        self.parts: dict[str, list[Any]] = defaultdict(list)
        self.counts: dict[str, int] = defaultdict(int)
        self.waveforms: dict[str, list[Waveforms]] = {"v": [], "i": []}
        self.start_definition()

    def start_definition(self) -> None:
        """Forget the inductors and voltage sources that lines could refer to."""
        self._named: dict[str, list[NamedElements]] = {"l": [], "v": []}
        self._sorted: dict[str, NamedElements] = {}
        self._metered: dict[int, np.ndarray] = {}
        """The plus nodes of a group's sources behind their meters, by the group's first row."""

    def add_meters(self, groups: list[Group], nodes: NodesOf) -> None:
        """Put 0 V in series with each E, H or B source whose current is sensed, to stand for it under its name."""
        sensed = {name for group in groups for name in sensed_names(group) if name[:1] in "ehb"}
        if not sensed:
            return
        for group in groups:
            if group.pattern.letter in "ehb" and group.pattern.symbols >= 2:
                self._metered[group.rows[0]] = self._meter(group, nodes(group.symbols[:, 0]).copy(), sensed)

    def _meter(self, group: Group, plus: np.ndarray, sensed: set[str]) -> np.ndarray:
        """Add the meters of one group, and return the plus nodes that are left for its sources."""
        statements = group.scope.netlist.statements
        for line, row in enumerate(group.rows):
            name = fold(statements.name(row))
            if name in sensed:
                one = Group(group.scope, group.pattern, group.rows[line : line + 1])
                inner = self._inner_nodes(one)
                indices = self._emit("v", one, [plus[:, [line]], inner], 0.0, 1.0)
                symbol = statements.symbols.add(name)
                self._named["v"].append(NamedElements(np.array([symbol]), np.array(indices)[:, None]))
                plus[:, [line]] = inner
        return plus

    def new_nodes(self, count: int) -> int:
        """The first of some new node numbers."""
        self.nodes += count
        return self.nodes - count

    def join(self, links: list[tuple[int, int, int]]) -> None:
        """Add a short for each (node, node, origin)."""
        if links:
            plus, minus, origin = np.array(links, np.int32).T
            self.parts["r"].append(Branches(plus, minus, np.zeros(len(links)), origin))

    def arrays(self) -> dict[str, Any]:
        """The fields of a `Circuit`."""
        fields: dict[str, Any] = {name: kind.join(self.parts.pop(letter, [])) for letter, (name, kind) in KINDS.items()}
        fields["voltage_waveforms"] = tuple(self.waveforms["v"])
        fields["current_waveforms"] = tuple(self.waveforms["i"])
        return fields

    def add(self, group: Group, nodes: NodesOf, copies: Value) -> None:
        """Add a group's elements, with so many `copies` of each instance in parallel."""
        letter = group.pattern.letter
        ends = [nodes(column) for column in group.symbols[:, node_columns(letter)].T]
        if letter == "k":
            self._add_couplings(group)
        elif len(ends) < 2:
            raise ExpressionError("expected two nodes and a value")
        elif letter in "efghb":
            self._add_controlled(group, ends, nodes, copies)
        elif letter in "vi":
            self._add_sources(group, ends, copies)
        else:
            passive = read_passive(group)
            copies = copies * passive.copies
            ends = self._add_parasitics(group, ends, passive.parasitics, copies)
            self._note_names(group, self._emit(letter, group, ends, passive.value, copies))

    def _emit(self, letter: str, group: Group, ends: list[Any], value: Value, copies: Value, keep: Any = None) -> range:
        """Add elements, `copies` in parallel, and return their indices. `ends` go on with what controls them."""
        plus, minus, *controls = map(group.flat, ends)
        values = group.flat(in_parallel(letter, value, copies))
        _, kind = KINDS[letter]
        part = kind(plus, minus, values, group.flat(group.rows), *controls)
        if keep is not None:
            part = part.select(group.flat(keep))
        self.parts[letter].append(part)
        self.counts[letter] += len(part)
        return range(self.counts[letter] - len(part), self.counts[letter])

    def _add_couplings(self, group: Group) -> None:
        """One for each pair of a line's inductors."""
        coefficient = read_coupling(group)
        for pair in combinations(group.symbols.T, 2):
            group.refuse(pair[0] == pair[1], "it couples an inductor to itself")
            if group.scope.netlist.statements.is_part:
                ends = list(pair)  # The inductors may be on other ranks, so the names wait until the parts are joined.
            else:
                ends = [self._refer(group, "l", names) for names in pair]
            self._emit("k", group, ends, coefficient, 1.0)

    def _add_sources(self, group: Group, ends: list[Any], copies: Value) -> None:
        """Independent sources, with their waveforms."""
        letter = group.pattern.letter
        source = read_source(group)
        copies = copies * source.fields.get("m", 1.0)
        ends = self._add_parasitics(group, ends, source.fields, copies)
        dc = source.fields.get("dc", np.nan if source.transient else 0.0)
        indices = self._emit(letter, group, ends, dc, copies)
        self._note_names(group, indices)
        for function in (source.transient, source.ac):
            if function:
                self._add_waveform(letter, group, function, indices, in_parallel(letter, 1.0, copies))

    def _add_controlled(self, group: Group, ends: list[Any], nodes: NodesOf, copies: Value) -> None:
        """One source for each term: currents in parallel, voltages in series."""
        source = read_controlled(group)
        letters = VOLTAGE_SOURCE_LETTERS if source.is_voltage else CURRENT_SOURCE_LETTERS
        plus = self._metered.get(group.rows[0], ends[0])
        for number, (sensing, symbols, gain) in enumerate(source.terms, start=1):
            is_followed = source.is_voltage and number < len(source.terms)
            minus = self._inner_nodes(group) if is_followed else ends[1]
            # A sensor already carries the current of all copies of the instance, so F needs no multiplier.
            controls = [self._refer(group, "v", column) if sensing == "i" else nodes(column) for column in symbols]
            indices = self._emit(letters[sensing], group, [plus, minus, *controls], gain, copies)
            if source.waveform:
                self._add_waveform(letters[sensing], group, source.waveform, indices, 1.0)
            if source.is_voltage:
                plus = minus

    def _inner_nodes(self, group: Group) -> np.ndarray:
        """A new node for each of a group's elements."""
        count = group.shape[0] * group.shape[1]
        return self.new_nodes(count) + np.arange(count, dtype=np.int32).reshape(group.shape)

    def _add_parasitics(self, group: Group, ends: list[Any], fields: dict[str, Value], copies: Value) -> list[Any]:
        """Add LTspice's parallel and series parts, and return the nodes that are left for the element itself."""
        for name in ("rpar", "cpar"):
            if name in fields:
                self._emit(name[0], group, ends, fields[name], copies, keep=fields[name] != 0)
        for name in ("rser", "lser"):
            if name in fields and np.any(fields[name]):
                inner = self._inner_nodes(group)
                self._emit(name[0], group, [inner, ends[1]], fields[name], copies)
                if name == "lser" and "rlshunt" in fields:
                    self._emit("r", group, [inner, ends[1]], fields["rlshunt"], copies, keep=fields["rlshunt"] != 0)
                ends = [ends[0], inner]
        return ends

    def _add_waveform(self, letter: str, group: Group, function: Function, indices: range, scale: Value) -> None:
        arguments = np.empty((len(indices), len(function.arguments)))
        for column, argument in enumerate(function.arguments):
            arguments[:, column] = group.flat(argument)
        options = tuple((name, group.flat(value)) for name, value in function.options.items())
        sources = np.arange(indices.start, indices.stop, dtype=np.int32)
        waveforms = Waveforms(function.shape, sources, arguments, group.flat(scale), options, function.problem)
        self.waveforms[letter].append(waveforms)

    def _note_names(self, group: Group, indices: range) -> None:
        """Remember the names of inductors and voltage sources."""
        if group.pattern.letter in self._named:
            numbers = np.arange(indices.start, indices.stop, dtype=np.int32).reshape(group.shape)
            self._named[group.pattern.letter].append(NamedElements(group.symbols[:, 0], numbers))

    def _refer(self, group: Group, letter: str, wanted: np.ndarray) -> np.ndarray:
        """The index, in each instance, of the inductor or voltage source with each name."""
        if letter not in self._sorted:
            self._sorted[letter] = self._sorted_by_symbol(letter, instances=group.shape[0])
        known = self._sorted[letter]
        first = np.searchsorted(known.symbols, wanted)
        matches = np.searchsorted(known.symbols, wanted, side="right") - first
        if np.any(matches != 1):
            line = np.argmax(matches != 1)
            name = group.scope.netlist.statements.symbols[wanted[line]]
            raise group.error(unresolved_reference(letter, name, matches[line]), matches != 1)
        return known.indices[:, first]

    def _sorted_by_symbol(self, letter: str, instances: int) -> NamedElements:
        parts = [NamedElements(np.empty(0, np.int32), np.empty((instances, 0), np.int32)), *self._named[letter]]
        symbols = np.concatenate([part.symbols for part in parts])
        order = np.argsort(symbols)
        return NamedElements(symbols[order], np.hstack([part.indices for part in parts])[:, order])
