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
from passivemor.formats.spice.words import (
    DOT,
    EQUALS,
    HASH,
    LOWERCASE_BIT,
    NEWLINE,
    SPACE,
    STAR,
    X,
    split_statement,
    word_buffers,
)

STRUCTURE = {*OPENING, *CLOSING, *INCLUDING, *DEFINING, ".model"}
"""The directives that name no node and no element, but inside v() or i()."""
WORDS_AT_ONCE = 1 << 20
"""The room for the words that one call of the kernel finds: 20 MB."""


class SymbolWords(NamedTuple):
    """The words of some statements that are in the netlist's table of symbols."""

    row: np.ndarray
    position: np.ndarray
    """The element's name is word 0."""
    symbol: np.ndarray
    end: np.ndarray
    """Where the word ends in the text."""

    def select(self, chosen: np.ndarray) -> "SymbolWords":
        return SymbolWords(*(column[chosen] for column in self))


class Word(NamedTuple):
    """One word of a statement, and its range in the text."""

    text: str
    start: int
    stop: int


class SplitStatements(NamedTuple):
    """What `Located.split` finds. All but `words` have one entry for each statement."""

    stops: np.ndarray
    """The end of its last line."""
    positional: np.ndarray
    """The number of its words before the first name=value."""
    reaches: np.ndarray
    """For a word such as x1.mid, the number of x1 among the names sought; else −1."""
    words: SymbolWords


def instance_reached(instances: Buffer, words: Buffer, start: int, stop: int) -> int:
    """For a word such as x1.mid, the number of x1 in a table; else −1."""
    if words[start] | LOWERCASE_BIT != X:
        return -1
    for at in range(start, stop):
        if words[at] == DOT:
            return intern(instances, words, start, at, False)
    return -1


@Kernel
def split_all(text: Buffer, given: Buffer, first: int, scratch: Buffer, tables: Buffer, out: Buffer) -> tuple[int, int]:
    """Split statements from `first` on, until the room for words ends. Returns the next one and the words found."""
    places, looked_up = given
    words, starts, ends = scratch
    symbols, instances = tables
    stops, positional, reaches, found_rows, found_positions, found_symbols, found_ends = out
    used = 0
    for row in range(first, len(places)):
        count = split_statement(text, places[row], words, starts, ends)[1]
        if used + count > len(found_rows):
            return row, used
        stops[row] = ends[count]
        positional[row] = count
        reaches[row] = -1
        for word in range(1, count):
            start = starts[word]
            stop = starts[word + 1]
            if words[start] == EQUALS:
                positional[row] = min(positional[row], word - 1)
            reaches[row] = max(reaches[row], instance_reached(instances, words, start, stop))
            symbol = intern(symbols, words, start, stop, False) if word <= looked_up[row] else -1
            if symbol >= 0:
                found_rows[used] = row
                found_positions[used] = word
                found_symbols[used] = symbol
                found_ends[used] = ends[word]
                used += 1
    return len(places), used


class Located:
    """The text of all files end to end, from `parse` with `keep_text`. A place is an index into that text."""

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.files = [mark.file for mark in netlist.outline if mark.line == 0]
        self.ranges: dict[SourceFile, tuple[int, int]] = {}
        """Where each file's text starts and stops."""
        self.bytes = self._gather_texts()
        self.text = np.frombuffer(self.bytes, np.uint8)
        self.line_starts = np.r_[0, np.flatnonzero(self.text == NEWLINE) + 1]
        self._first_line = {file: int(self.line_starts.searchsorted(start)) for file, (start, _) in self.ranges.items()}

        self.definitions = list(netlist.top.inwards())
        self.number = {definition: number for number, definition in enumerate(self.definitions)}
        self.owners = np.full(len(netlist.statements), -1, np.int32)
        """The number of each row's definition. It is −1 for the title, and in a definition that another hides."""
        for number, definition in enumerate(self.definitions):
            for first, stop in definition.spans:
                self.owners[first:stop] = number

        self.starts = np.zeros(len(self.owners), np.int64)
        """Where each row's first line starts."""
        self.in_library = np.zeros(len(self.owners), bool)
        for file, first, lines in netlist.statements.by_file():
            rows = slice(first, first + len(lines))
            self.starts[rows] = self.line_starts[self._first_line[file] + lines - 1]
            self.in_library[rows] = file.is_library

        self.mark_starts = np.array([self.place(mark.file, max(mark.line, 1)) for mark in netlist.outline])
        """Where each entry of the netlist's outline starts."""
        all_starts = np.sort(np.r_[self.starts, self.mark_starts, len(self.text)], kind="stable")
        self._longest = int(np.diff(all_starts).max())

    def _gather_texts(self) -> bytes:
        """Take over the files' texts. A library that is read for several sections has one text for them all."""
        range_of_text: dict[int, tuple[int, int]] = {}
        chunks: list[bytes] = []
        size = 0
        for file in self.files:
            if id(file.chunks) not in range_of_text:
                start = size
                size += sum(map(len, file.chunks))
                range_of_text[id(file.chunks)] = (start, size)
                chunks += file.chunks
                file.chunks.clear()
            self.ranges[file] = range_of_text[id(file.chunks)]
        return b"".join(chunks)

    def place(self, file: SourceFile, line: int) -> int:
        return int(self.line_starts[self._first_line[file] + line - 1])

    def file_at(self, place: int) -> SourceFile:
        return next(file for file, (start, stop) in self.ranges.items() if start <= place < stop)

    def file_and_line(self, place: int) -> str:
        """A place as messages give it."""
        file = self.file_at(place)
        line = int(self.line_starts.searchsorted(place, side="right")) - self._first_line[file]
        return f"{file.path}, line {line}"

    def between(self, start: int, stop: int) -> str:
        return self.bytes[start:stop].decode(errors="replace")

    def owners_at(self, places: np.ndarray) -> np.ndarray:
        """The number of the definition that is open at each place, or −1."""
        order = np.argsort(self.mark_starts, kind="stable")
        numbers = np.array([self.number.get(mark.definition, -1) for mark in self.netlist.outline])
        last_mark = np.searchsorted(self.mark_starts[order], places, side="right") - 1
        return numbers[order][last_mark]

    def split(
        self, places: np.ndarray, looked_up: np.ndarray | None = None, instances: Symbols | None = None
    ) -> SplitStatements:
        """Split the statements at some places, and look up the first `looked_up` words after each one's name."""
        if looked_up is None:
            looked_up = np.zeros(len(places), np.int32)
        given = (places.astype(np.int64), looked_up)
        tables = (self.netlist.statements.symbols.table, (instances or Symbols()).table)
        scratch = word_buffers(self._longest)
        stops = np.empty(len(places), np.int64)
        positional = np.empty(len(places), np.int32)
        reaches = np.empty(len(places), np.int32)
        room = max(WORDS_AT_ONCE, self._longest)
        found = [np.empty(room, kind) for kind in (np.int32, np.int32, np.int32, np.int64)]
        out = (stops, positional, reaches, *found)

        steps = len(self.text) * len(places) // max(1, len(self.starts))
        blocks = [[column[:0] for column in found]]
        row = 0
        while row < len(places):
            row, used = split_all(steps, self.text, given, row, scratch, tables, out)
            blocks.append([column[:used].copy() for column in found])
        words = SymbolWords(*map(np.concatenate, zip(*blocks, strict=True)))
        return SplitStatements(stops, positional, reaches, words)

    def words_of(self, start: int, stop: int) -> list[Word]:
        """The words of the statement in a range of the text."""
        letters, starts, ends = (buffer.data for buffer in word_buffers(stop - start))
        count = split_statement(self.bytes[start:stop], 0, letters, starts, ends)[1]
        words = []
        for number in range(count):
            text = bytes(letters[starts[number] : starts[number + 1]])
            end = start + ends[number]
            words.append(Word(text.decode(errors="replace"), end - len(text), end))
        return words

    @cached_property
    def mark_stops(self) -> np.ndarray:
        """Where each entry of the outline ends."""
        is_directive = np.array([mark.line > 0 for mark in self.netlist.outline])
        stops = self.mark_starts.copy()
        stops[is_directive] = self.split(self.mark_starts[is_directive]).stops
        return stops

    @cached_property
    def line_openings(self) -> np.ndarray:
        """Where each line's first character that is no blank stands, or its line feed."""
        openings = self.line_starts[:-1].copy()
        indented = np.arange(len(openings))
        while len(indented):
            first = self.text[openings[indented]]
            indented = indented[(first <= SPACE) & (first != NEWLINE)]
            openings[indented] += 1
        return openings

    def other_lines(self, row_stops: np.ndarray) -> Iterator[tuple[int, str]]:
        """The place and the text of each line that is no comment, no element and no part of the structure.

        Those are analyses, outputs, scripts, and whatever the parser passed over. Of a library, only its
        directives count, as the rest is in other sections.
        """
        outline = self.netlist.outline
        is_structure = np.array([mark.keyword in STRUCTURE for mark in outline])
        is_library_directive = np.array([mark.file.is_library for mark in outline]) & ~is_structure
        libraries = np.array(list({self.ranges[file] for file in self.files if file.is_library}), np.int64)

        hidden = self._covering(self.starts[~self.in_library], row_stops[~self.in_library])
        hidden += self._covering(self.mark_starts[is_structure], self.mark_stops[is_structure])
        hidden += self._covering(*libraries.reshape(-1, 2).T)
        hidden -= self._covering(self.mark_starts[is_library_directive], self.mark_stops[is_library_directive])
        is_other = (hidden <= 0) & ~np.isin(self.text[self.line_openings], list(b"\n*#$;"))

        # ngspice runs a line that starts with *# as a command of its script.
        starred = np.flatnonzero(self.text[self.line_openings] == STAR)
        commands = starred[self.text[self.line_openings[starred] + 1] == HASH]
        is_other[commands] = hidden[commands] <= 0

        for line in np.flatnonzero(is_other).tolist():
            start = int(self.line_openings[line])
            yield start, self.between(start, self.line_starts[line + 1] - 1)

    def _covering(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """For each line, the number of some ranges in which it starts."""
        lines = len(self.line_starts)
        changes = np.bincount(self.line_starts.searchsorted(starts), minlength=lines)
        changes -= np.bincount(self.line_starts.searchsorted(stops), minlength=lines)
        return np.cumsum(changes[:-1], dtype=np.int32)
