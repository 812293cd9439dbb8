"""What each line of a design is, which subcircuits are to be shrunk, and which nodes their devices touch."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.dspf import NET, instance_rows, read_records
from passivemor.formats.spice.expressions import ExpressionError
from passivemor.formats.spice.group import instance_arguments
from passivemor.formats.spice.hierarchy import check_readable, instance_target
from passivemor.formats.spice.located import Located, SplitStatements, SymbolWords
from passivemor.formats.spice.netlist import Definition
from passivemor.formats.spice.reader import find_subcircuit
from passivemor.formats.spice.statements import Pattern
from passivemor.formats.spice.symbols import Symbols

TERMINALS = {"d": 2, "j": 3, "m": 4, "n": 16, "q": 3, "z": 3}
"""How many words after a device's name are surely nodes, if a model follows them."""
ALL_WORDS = 1 << 30


def by_owner(rows: np.ndarray, owners: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Some ascending rows, grouped by the number of their definition."""
    if not len(rows):
        return
    if np.ptp(owners[rows]) > 0:
        rows = rows[np.argsort(owners[rows], kind="stable")]
    for group in np.split(rows, np.flatnonzero(np.diff(owners[rows])) + 1):
        yield int(owners[group[0]]), group


class Survey:
    """Arrays with one entry for each row of the netlist's statements, unless they say otherwise.

    A row's *owner* is the number of the definition in which it stands. The top level is definition 0.
    """

    def __init__(self, located: Located, subckt: str | None) -> None:
        self.located = located
        self.netlist = located.netlist
        self.statements = located.netlist.statements
        self.owners = located.owners
        count = len(self.owners)
        self.groups = list(self.statements.by_pattern([(0, count)]))

        self.letters = np.zeros(count, np.uint8)
        self.terminals = np.zeros(count, np.int32)
        """How many of the words after its name are nodes that may be renamed."""
        self.targets = np.full(count, -1, np.int32)
        """The number of the definition that an X line instantiates, or −1."""
        self.has_arguments = np.zeros(count, bool)
        self.arguments: set[str] = set()
        """The parameters that any X line sets."""
        self.children: dict[int, set[int]] = defaultdict(set)
        """For each definition, those that it instantiates."""
        self._multiplied: set[int] = set()
        for pattern, rows in self.groups:
            self.letters[rows] = ord(pattern.letter)
            self.terminals[rows] = pattern.symbols if pattern.letter == "x" else TERMINALS.get(pattern.letter, 0)
            if pattern.letter == "x" and pattern.words:
                self._note_instances(pattern, rows)
        # The parser stores a .connect line as a resistor of this name.
        self.letters[self.statements.names.starting_with("r.connect")] = ord(".")

        self.guarded = np.zeros(count, bool)
        """Whether it stands in an .if."""
        for first, stop in self.netlist.guarded:
            self.guarded[first:stop] = True
        self.is_shrunk = self._shrunk_definitions(subckt)
        """For each definition; and a last entry, which is false, for the number −1."""
        is_first_line = located.starts == 0
        self.editable = self.is_shrunk[self.owners] & ~located.in_library & ~is_first_line
        self.terminals[self.guarded | ~self.editable] = 0

        self.records = read_records(located)
        self.is_instance = instance_rows(located, self.records)
        """Whether DSPF declares it a device."""
        self._check_definitions(subckt)
        self._check_instances()

        self.cell_rows = np.flatnonzero(self.is_shrunk[self.targets])
        """The X lines whose subcircuits are shrunk."""
        self.cell_names = Symbols()
        self.cell_name_of = self.cell_names.numbers(self.statements.names[self.cell_rows], add=True)

    @property
    def is_dspf(self) -> bool:
        return bool((self.records.kind == NET).any())

    @cached_property
    def split(self) -> SplitStatements:
        """Where each row ends, and into which instance it reaches."""
        return self.located.split(self.located.starts, instances=self.cell_names)

    def has_letter(self, letters: str) -> np.ndarray:
        table = np.zeros(256, bool)
        table[list(letters.encode())] = True
        return table[self.letters]

    def count_devices(self) -> int:
        """The lines that are no R, C, L or K, no source, and no instance of a subcircuit that is shrunk."""
        is_device = ~self.has_letter("rclkvi.") & ~self.is_shrunk[self.targets]
        return int((is_device & self.is_shrunk[self.owners]).sum())

    def is_multiplied(self) -> np.ndarray:
        """Whether it stands in a subcircuit that some X line gives an m=, directly or not."""
        return self._reached(self._multiplied, set())[self.owners]

    def treat_as_resistors(self, rows: np.ndarray) -> None:
        """Let some X lines count as resistors. Their subcircuits are then no part of the design."""
        self.is_shrunk[self.targets[rows]] = False
        self.editable &= self.is_shrunk[self.owners]
        self.letters[rows] = ord("r")
        is_cell = self.is_shrunk[self.targets[self.cell_rows]]
        self.cell_rows = self.cell_rows[is_cell]
        self.cell_name_of = self.cell_name_of[is_cell]

    def _note_instances(self, pattern: Pattern, rows: np.ndarray) -> None:
        self.has_arguments[rows] = len(pattern.words) > 1
        arguments: dict[str, str] = {}
        with suppress(ExpressionError):  # The line is copied whatever it says.
            arguments = instance_arguments(pattern)
        self.arguments.update(arguments)
        for owner, own in by_owner(rows[self.owners[rows] >= 0], self.owners):
            child = self.located.definitions[owner].subcircuit(pattern.words[0])
            if child is None:
                continue
            target = self.located.number[child]
            self.targets[own] = target
            self.children[owner].add(target)
            if "m" in arguments:
                self._multiplied.add(target)

    def _reached(self, roots: set[int], barred: set[int]) -> np.ndarray:
        """For each definition and for the number −1, whether some roots lead to it, other than through the barred."""
        is_reached = np.zeros(len(self.located.definitions) + 1, bool)
        waiting = list(roots)
        while waiting:
            number = waiting.pop()
            if not is_reached[number] and number not in barred:
                is_reached[number] = True
                waiting += self.children[number]
        return is_reached

    def _shrunk_definitions(self, subckt: str | None) -> np.ndarray:
        """The chosen subcircuit, or else all of the main file; and what these use, but for libraries."""
        located = self.located
        top = self.netlist.top
        file_of = {mark.definition: mark.file for mark in reversed(self.netlist.outline)}
        libraries = {located.number[cell] for cell in located.definitions if file_of[cell].is_library}
        roots = [cell for cell in located.definitions if file_of[cell].parent is None]
        if subckt is not None:
            roots = [find_subcircuit(self.netlist, subckt)]
            if located.number[roots[0]] in libraries:
                raise InputError(f"{roots[0].place}: {roots[0].name} is in a .lib library, which is left as it is")
        elif roots == [top] and not top.size:  # The main file only includes the design.
            roots = located.definitions
        return self._reached({located.number[root] for root in roots}, libraries)

    def _check_definitions(self, subckt: str | None) -> None:
        """Refuse what no simulator would take, in the subcircuits that are to be shrunk."""
        for number in np.flatnonzero(self.is_shrunk):
            for fault in self.located.definitions[number].faults:
                if fault not in self.netlist.unresolved:
                    raise InputError(fault)
        if not self.is_shrunk[self.owners].any():
            raise InputError(f"{subckt or self.netlist.path} has no elements, so there is nothing to shrink")

    def _check_instances(self) -> None:
        """Refuse a line that is no element, an X line that does not fit its subcircuit, and recursion."""
        is_checked = self.editable & ~self.guarded
        uses: dict[Definition, set[Definition]] = defaultdict(set)
        for pattern, all_rows in self.groups:
            if pattern.letter in "rcl" or not is_checked[all_rows].any():
                continue
            rows = all_rows[is_checked[all_rows]]
            check_readable(self.statements, pattern, rows[0])
            if pattern.letter != "x":
                continue
            for owner, own in by_owner(rows, self.owners):
                if self.targets[own[0]] >= 0 or not pattern.words:
                    definition = self.located.definitions[owner]
                    uses[definition].add(instance_target(self.netlist, definition, pattern, own[0]))
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            names = " -> ".join(definition.name for definition in cycle)
            raise InputError(f"{cycle[0].place}: {cycle[0].name} is recursive: it contains itself ({names})") from None

    def device_words(self, rows: np.ndarray) -> tuple[SymbolWords, np.ndarray]:
        """The words of some lines that may be nodes, and whether each surely is a terminal that may be renamed."""
        terminals = self.terminals[rows]
        is_instance = self.has_letter("x")[rows]
        looked_up = np.where(is_instance & (terminals > 0), terminals, ALL_WORDS).astype(np.int32)
        looked_up[self.has_letter("vi")[rows]] = 2
        split = self.located.split(self.located.starts[rows], looked_up)

        # A name, a model, and two nodes for a diode or three for a transistor.
        fewest_words = np.where(self.has_letter("d")[rows], 3, 4)
        is_cut = (terminals > 0) & self.has_letter("djmqz")[rows] & (split.positional < fewest_words)
        if is_cut.any():
            raise InputError(str(self.statements.error(rows[is_cut][0], "expected its nodes and a model")))

        # On the lines of common devices, no word after the first name=value is a node.
        words = split.words
        is_in_fields = words.position >= split.positional[words.row]
        words = words.select(~(is_in_fields & self.has_letter("rcldjmnqz")[rows][words.row]))
        before_model = split.positional - 2
        terminals = np.where(is_instance, terminals, np.minimum(terminals, before_model))
        is_terminal = words.position <= terminals[words.row]
        return words._replace(row=rows[words.row]), is_terminal
