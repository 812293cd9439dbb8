"""A parsed netlist beside its own text: where each statement and each word stands, so that it can be edited."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.spice.directives import CLOSING, DEFINING, INCLUDING, OPENING
from passivemor.formats.spice.files import SourceFile
from passivemor.formats.spice.netlist import Netlist
from passivemor.formats.spice.symbols import Symbols, intern
from passivemor.formats.spice.words import DOT, EQUALS, LOWER, NEWLINE, SPACE, X, split_statement, word_buffers

STRUCTURE = {*OPENING, *CLOSING, *INCLUDING, *DEFINING, ".model"}
"""The directives that name no node and no element, but inside v() or i()."""
WORDS_AT_ONCE = 1 << 20


class Words(NamedTuple):
    """The words of some statements that are in the netlist's table of symbols."""

    row: np.ndarray
    position: np.ndarray
    """The element's name is word 0."""
    symbol: np.ndarray
    end: np.ndarray
    """Where the word ends in the text."""


class Split(NamedTuple):
    """What `Located.split` finds. All but `words` have one entry for each statement."""

    stops: np.ndarray
    """The end of its last line."""
    positional: np.ndarray
    """The number of its words before the first name=value."""
    reaches: np.ndarray
    """For a word such as x1.mid, the number of x1 among the names sought; else −1."""
    words: Words


@Kernel
def split_all(text: Buffer, given: Buffer, first: int, scratch: Buffer, tables: Buffer, out: Buffer) -> tuple[int, int]:
    """Split statements from `first` on, until the room for words ends. Returns the next one and the words found."""
    places, looked_up = given
    words, starts, ends = scratch
    symbols, instances = tables
    stops, positional, reaches, rows, positions, found, found_ends = out
    used = 0
    for row in range(first, len(places)):
        count = split_statement(text, places[row], words, starts, ends)[1]
        if used + count > len(rows):
            return row, used
        stops[row], positional[row], reaches[row] = ends[count], count, -1
        for word in range(1, count):
            start, stop = starts[word], starts[word + 1]
            if words[start] == EQUALS:
                positional[row] = min(positional[row], word - 1)
            if words[start] | LOWER == X and instances[3][0] > 0:
                dot = start
                while dot < stop and words[dot] != DOT:
                    dot += 1
                if dot < stop:
                    reaches[row] = max(reaches[row], intern(instances, words, start, dot, False))
            symbol = intern(symbols, words, start, stop, False) if word <= looked_up[row] else -1
            if symbol >= 0:
                rows[used], positions[used], found[used], found_ends[used] = row, word, symbol, ends[word]
                used += 1
    return len(places), used


class Located:
    """The text of all files end to end, from `parse` with `keep_text`. A place is an index into that text."""

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.files = [mark.file for mark in netlist.outline if mark.line == 0]
        texts = {id(file.chunks): file.chunks for file in self.files}
        bounds = np.cumsum([0, *(sum(map(len, chunks)) for chunks in texts.values())]).tolist()
        ranges = dict(zip(texts, zip(bounds, bounds[1:], strict=False), strict=True))
        self.ranges = {file: ranges[id(file.chunks)] for file in self.files}
        self.bytes = b"".join(chunk for chunks in texts.values() for chunk in chunks)
        self.text = np.frombuffer(self.bytes, np.uint8)
        for chunks in texts.values():
            chunks.clear()
        self.line_starts = np.r_[0, np.flatnonzero(self.text == NEWLINE) + 1]
        self._first_line = {file: int(np.searchsorted(self.line_starts, at)) for file, (at, _) in self.ranges.items()}
        self.definitions = list(netlist.top.inwards())
        self.number = {definition: k for k, definition in enumerate(self.definitions)}
        self.starts = np.zeros(len(netlist.statements), np.int64)
        """Where each row's first line starts."""
        self.in_library = np.zeros(len(self.starts), bool)
        for file, first, lines in netlist.statements.by_file():
            self.starts[first : first + len(lines)] = self.line_starts[self._first_line[file] + lines - 1]
            self.in_library[first : first + len(lines)] = file.is_library
        self.owners = np.full(len(self.starts), -1, np.int32)
        """The number of each row's definition. It is −1 for the title, and in a definition that another hides."""
        for number, definition in enumerate(self.definitions):
            for first, stop in definition.spans:
                self.owners[first:stop] = number
        marked = [self._first_line[mark.file] + max(mark.line - 1, 0) for mark in netlist.outline]
        self.mark_starts = self.line_starts[marked]
        """Where each entry of the netlist's outline starts."""
        self._longest = int(np.diff(np.sort(np.r_[self.starts, self.mark_starts, len(self.text)], kind="stable")).max())

    def place(self, file: SourceFile, line: int) -> int:
        return int(self.line_starts[self._first_line[file] + line - 1])

    def between(self, start: int, stop: int) -> str:
        return self.bytes[start:stop].decode(errors="replace")

    def owners_at(self, places: np.ndarray) -> np.ndarray:
        """The number of the definition that is open at each place, or −1."""
        order = np.argsort(self.mark_starts, kind="stable")
        numbers = np.array([self.number.get(mark.definition, -1) for mark in self.netlist.outline])[order]
        return numbers[np.searchsorted(self.mark_starts[order], places, side="right") - 1]

    def split(self, places: np.ndarray, looked_up: np.ndarray | None = None, instances: Symbols | None = None) -> Split:
        """Split the statements at some places, and look up the first `looked_up` words after each one's name."""
        longest = self._longest
        given = places.astype(np.int64), np.zeros(len(places), np.int32) if looked_up is None else looked_up
        each = tuple(np.empty(len(places), kind) for kind in (np.int64, np.int32, np.int32))
        found = tuple(np.empty(max(WORDS_AT_ONCE, longest), kind) for kind in (np.int32, np.int32, np.int32, np.int64))
        tables = self.netlist.statements.symbols.table, (instances or Symbols()).table
        scratch, blocks, row = word_buffers(longest), [[column[:0] for column in found]], 0
        steps = len(self.text) * len(places) // max(1, len(self.starts))
        while row < len(places):
            row, used = split_all(steps, self.text, given, row, scratch, tables, each + found)
            blocks.append([column[:used].copy() for column in found])
        return Split(each[0], each[1], each[2], Words(*map(np.concatenate, zip(*blocks, strict=True))))

    @cached_property
    def mark_stops(self) -> np.ndarray:
        """Where each entry of the outline ends."""
        stops, directives = self.mark_starts.copy(), np.array([mark.line > 0 for mark in self.netlist.outline])
        stops[directives] = self.split(self.mark_starts[directives]).stops
        return stops

    @cached_property
    def line_openings(self) -> np.ndarray:
        """Where each line's first character that is no blank stands, or its line feed."""
        openings, lines = self.line_starts[:-1].copy(), np.arange(len(self.line_starts) - 1)
        while len(lines := lines[((first := self.text[openings[lines]]) <= SPACE) & (first != NEWLINE)]):
            openings[lines] += 1
        return openings

    def other_lines(self, row_stops: np.ndarray) -> Iterator[tuple[int, str]]:
        """The place and the text of each line that is no comment, no element and no part of the structure.

        Those are analyses, outputs, scripts, and whatever the parser passed over. Of a library, only its
        directives count, as the rest is in other sections.
        """
        depth = np.zeros(len(self.line_starts), np.int32)

        def cover(starts: np.ndarray, stops: np.ndarray, step: int) -> None:
            for places, change in ((starts, step), (stops, -step)):
                depth[:] += change * np.bincount(np.searchsorted(self.line_starts, places), minlength=len(depth))

        outline = self.netlist.outline
        is_structure = np.array([mark.keyword in STRUCTURE for mark in outline])
        in_library = np.array([mark.file.is_library for mark in outline])
        libraries = np.array([self.ranges[file] for file in self.files if file.is_library], np.int64).reshape(-1, 2)
        cover(self.starts[~self.in_library], row_stops[~self.in_library], 1)
        cover(self.mark_starts[is_structure], self.mark_stops[is_structure], 1)
        cover(np.unique(libraries[:, 0]), np.unique(libraries[:, 1]), 1)
        cover(self.mark_starts[in_library & ~is_structure], self.mark_stops[in_library & ~is_structure], -1)
        lines = np.flatnonzero(np.cumsum(depth)[:-1] <= 0)
        lines = lines[~np.isin(self.text[self.line_openings[lines]], list(b"\n*#$;"))]
        for start, stop in zip(self.line_openings[lines].tolist(), self.line_starts[lines + 1].tolist(), strict=True):
            yield start, self.between(start, stop - 1)
