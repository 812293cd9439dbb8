"""The elements of a netlist as written, in arrays that grow while its files are read."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, pairwise
from typing import NamedTuple

import numpy as np

from passivemor.compiled import is_interpreted
from passivemor.errors import InputError
from passivemor.formats.pieces import FOLDED, Pieces
from passivemor.formats.spice import limits, scanner
from passivemor.formats.spice.files import FilePart, SourceFile
from passivemor.formats.spice.numbers import parse_number
from passivemor.formats.spice.scanner import AT, FIRST_LINE, LINE, NAME_BYTES, NUMBERS, STATEMENTS, SYMBOLS, WORDS
from passivemor.formats.spice.symbols import Symbols, fold, grown
from passivemor.formats.spice.words import word_buffers

NUMBER_MARK = chr(scanner.NUMBER)
PLAIN_LINE = rb"[rcl]\w*+(?: ++[\w.:]++){2} ++\d{1,20}+(?:\.\d*+)?+(?:e[-+]?\d\d?+)?+(?![ax])[a-z]*+\n"
PLAIN_RUN = re.compile(rb"(?im)^%s((?:%s){16,})(?=%s)" % (PLAIN_LINE, PLAIN_LINE, PLAIN_LINE))
"""Lines of a name, two nodes and a number, between two more: nothing continues them. Small files are read without
Numba, and these lines take a fifth of the time when they bypass the loop over characters."""

FIRST_ROOM = 256
PREDICTABLE_ROWS = 20_000
"""From so many rows on, the bytes read so far tell how long the arrays will get."""
SPARE_ROOM = 1.2
"""The factor on that prediction. Names get longer as their numbers grow."""
FEW_PATTERNS = 8
"""Up to so many, one pass for each pattern is quicker than sorting the rows."""
LONGEST_NAME_SHOWN = 200


@dataclass(frozen=True)
class Pattern:
    """What elements that are written alike have in common."""

    letter: str
    symbols: int
    words: tuple[str, ...]
    """The words after the symbols. Number k of the element stands as `NUMBER_MARK` followed by k."""
    numbers: int
    quirks: int = 0
    """The bits for what simulators read differently in such a line, from `numbers.py`."""


class StatementColumns(NamedTuple):
    """The arrays that the scanner fills, in the order in which it takes them. The first four have an entry a row."""

    pattern: np.ndarray
    line: np.ndarray
    first_symbol: np.ndarray
    first_number: np.ndarray
    symbols: np.ndarray
    numbers: np.ndarray
    names: np.ndarray
    """The elements' names, one to a line."""


COLUMN_TYPES = (np.int32, np.int32, np.int32, np.int32, np.int32, np.float64, np.uint8)
COUNTERS = [STATEMENTS, STATEMENTS, STATEMENTS, STATEMENTS, SYMBOLS, NUMBERS, NAME_BYTES]
"""The entry of the scanner's state that counts each of the columns."""


@dataclass
class Cursor:
    """How far the scanner is in one file. The scanner's own state serves all the files, which nest."""

    text: bytes = b""
    at: int = 0
    line: int = 1


class Statements:
    """Row k is the netlist's element k, counted through all files."""

    def __init__(self) -> None:
        self.symbols = Symbols()
        self.is_part = False
        """Whether other ranks hold the rest of the file's elements."""
        self.bytes_expected = 0
        """The size of the files opened so far. It lets the arrays grow to their final length in one step."""
        self._bytes_read = 0
        self._patterns = Symbols()
        for keyword in scanner.KEYWORDS:
            self._patterns.add(keyword)
        self._state = np.zeros(scanner.STATE_SIZE, np.int64)
        self._columns = StatementColumns(*(np.empty(FIRST_ROOM, kind) for kind in COLUMN_TYPES))
        self._pattern_scratch = np.empty(FIRST_ROOM, np.uint8)
        self._files: list[SourceFile] = []
        self._first_rows: list[int] = []
        """Of each run of rows that one of `_files` holds."""

    def __len__(self) -> int:
        return int(self._state[STATEMENTS])

    def scan(
        self, chunks: Iterable[bytes], file: SourceFile, skipping: Callable[[], bool], line: int | None = None
    ) -> Iterator[tuple[str, int]]:
        """Store a file's elements and yield each directive with its line. Other files may be read meanwhile.

        With a `line`, the chunks are not the file's text, but stand for that line of it. A directive that is indented
        starts with a blank.
        """
        self.is_part |= file.part is not None
        is_elsewhere = file.is_read_elsewhere(line)
        part = file.part if line is None else None
        cursor = Cursor(line=line or 1)
        first_new = len(self)
        for chunk in chain(chunks, [b""]):
            cursor.text = cursor.text[cursor.at :] + chunk
            cursor.at = 0
            self._bytes_read += len(chunk)
            for directive in self._scan_text(cursor, file, lambda: is_elsewhere or skipping(), is_final=not chunk):
                self._renumber_lines(first_new, part)
                text_line = int(self._state[FIRST_LINE])
                yield directive, part.line(text_line) if part else text_line
                first_new = len(self)
            if len(cursor.text) - cursor.at > limits.STATEMENT_BYTES:
                limit = f"the limit of {limits.STATEMENT_BYTES:,} bytes"
                raise InputError(f"{file.place(cursor.line)}: a statement is over {limit}")
        self._renumber_lines(first_new, part)

    def _scan_text(
        self, cursor: Cursor, file: SourceFile, skipping: Callable[[], bool], is_final: bool
    ) -> Iterator[str]:
        """Store the elements in the cursor's text, and yield its directives."""
        text = np.frombuffer(cursor.text, np.uint8)
        words, starts, ends = word_buffers(len(text))
        state = self._state
        plain_runs = list(PLAIN_RUN.finditer(cursor.text)) if is_interpreted(self._bytes_read) else []
        plain_runs.reverse()
        while True:
            if not self._files or self._files[-1] is not file:
                self._files.append(file)
                self._first_rows.append(len(self))
            state[AT] = cursor.at
            state[LINE] = cursor.line
            reason = scanner.scan(
                self._bytes_read,
                text[: plain_runs[-1].start(1)] if plain_runs else text,
                is_final or bool(plain_runs),
                skipping(),
                state,
                (words, starts, ends, self._pattern_scratch),
                self._columns,
                self.symbols.table,
                self._patterns.table,
            )
            cursor.at = int(state[AT])
            cursor.line = int(state[LINE])
            bounds = starts[: state[WORDS] + 1]
            if reason == scanner.NEEDS_ROOM:
                self._make_room(len(bounds) - 1, int(bounds[-1]), file)
            elif reason == scanner.DIRECTIVE:
                indent = " " if state[scanner.IS_INDENTED] else ""
                spaced = b" ".join(words[start:stop].tobytes() for start, stop in pairwise(bounds.tolist()))
                yield indent + spaced.decode(errors="replace")
            elif plain_runs:
                run = plain_runs.pop()
                if not skipping():
                    self._store_plain(run[1].decode().split(), cursor.line)
                cursor.at = run.end(1)
                cursor.line += run[1].count(b"\n")
            else:
                return

    def _renumber_lines(self, first: int, part: FilePart | None) -> None:
        """Give the rows from `first` on, between which a part has no gap, their lines in the whole file."""
        lines = self._columns.line[first : len(self)]
        if part and len(lines):
            lines += part.line(int(lines[0])) - int(lines[0])

    def _store_plain(self, words: list[str], first_line: int) -> None:
        """Store what the scanner would for a `PLAIN_RUN`, with the same tables, but each distinct word only once."""
        names = words[0::4]
        values = words[3::4]
        letters = [name[0].lower() for name in names]
        symbols = []
        for row, letter in enumerate(letters):
            first = 0 if letter == "l" else 1  # An inductor's name is a symbol too.
            symbols += words[4 * row + first : 4 * row + 3]
        width_of = {letter: 3 if letter == "l" else 2 for letter in letters}
        pattern_of = {}
        for letter, width in width_of.items():
            pattern_of[letter] = self._patterns.add(f"{letter}{'@' * width}\0{NUMBER_MARK}\0")
        distinct = list(dict.fromkeys(symbols))
        number_of = dict(zip(distinct, self.symbols.numbers(distinct, add=True).tolist(), strict=True))
        value_of = {word: parse_number(word) for word in set(values)}

        widths = np.array([width_of[letter] for letter in letters])
        rows = np.arange(len(names))
        new = StatementColumns(
            pattern=np.array([pattern_of[letter] for letter in letters]),
            line=first_line + rows,
            first_symbol=self._state[SYMBOLS] + np.cumsum(widths) - widths,
            first_number=self._state[NUMBERS] + rows,
            symbols=np.array([number_of[word] for word in symbols]),
            numbers=np.array([value_of[word] for word in values]),
            names=np.frombuffer("\n".join([*names, ""]).encode(), np.uint8),
        )
        used = self._state[COUNTERS]
        self._grow([len(entries) for entries in new], growth=2)
        for column, start, entries, counter in zip(self._columns, used, new, COUNTERS, strict=True):
            column[start : start + len(entries)] = entries
            self._state[counter] = start + len(entries)

    def _grow(self, more: list[int], growth: float) -> None:
        """Make room in each column for so many more entries."""
        used = self._state[COUNTERS].tolist()
        columns = zip(self._columns, used, more, strict=True)
        self._columns = StatementColumns(*(grown(column, old, old + new, growth) for column, old, new in columns))

    def _make_room(self, words: int, characters: int, file: SourceFile) -> None:
        """Room for a statement of that size, as `scanner.fits` counts it."""
        size = characters + 3 * words + 2
        growth = 4.0
        if len(self) > PREDICTABLE_ROWS:
            growth = max(2, SPARE_ROOM * self.bytes_expected / self._bytes_read)
        self._grow([1, 1, 1, 1, words, size, size], growth)
        self._pattern_scratch = grown(self._pattern_scratch, 0, size)
        self.symbols.reserve(words, size)
        self._patterns.reserve(1, size)
        if self._state[[STATEMENTS, SYMBOLS, NUMBERS]].max() > limits.ELEMENTS:
            raise InputError(f"{file.path} is over the limit of {limits.ELEMENTS:,} elements and pins")

    def pattern(self, number: int) -> Pattern:
        """The pattern with that number in the scanner's table."""
        numbers = count()
        text = re.sub(NUMBER_MARK, lambda _: f"{NUMBER_MARK}{next(numbers)}", self._patterns[number])
        head, *words, last = text.split(chr(scanner.SEPARATOR))
        quirks = ord(last) - scanner.NO_QUIRKS if last else 0
        return Pattern(head[0], len(head) - 1, tuple(words), next(numbers), quirks)

    @property
    def quirks(self) -> int:
        """The quirks that any element has."""
        patterns = self._patterns.names[len(scanner.KEYWORDS) :]
        last = patterns.pool[patterns.stops - 1]
        return int(np.bitwise_or.reduce(last[last != scanner.SEPARATOR] - scanner.NO_QUIRKS))

    def letters(self, spans: Iterable[tuple[int, int]]) -> set[str]:
        """The letters of the elements in some ranges of rows."""
        is_used = np.zeros(len(self._patterns), bool)
        for start, stop in spans:
            is_used[self._columns.pattern[start:stop]] = True
        patterns = self._patterns.names[is_used]
        return set(patterns.pool[patterns.starts].tobytes().decode())

    def by_pattern(self, spans: Iterable[tuple[int, int]]) -> Iterator[tuple[Pattern, np.ndarray]]:
        """The rows in some ranges, grouped by pattern, in the order of each group's first row."""
        rows = np.concatenate([np.arange(*span, dtype=np.int32) for span in chain([(0, 0)], spans)])
        if not len(rows):
            return
        numbers = self._columns.pattern.take(rows)
        present = range(numbers.min(), numbers.max() + 1)
        if len(present) <= FEW_PATTERNS:
            groups = [rows[numbers == number] for number in present]
        else:
            # NumPy sorts short integers in linear time.
            order = np.argsort(numbers.astype(np.min_scalar_type(present.stop)), kind="stable")
            groups = np.split(rows[order], np.flatnonzero(np.diff(numbers[order])) + 1)
        for group in sorted(filter(len, groups), key=lambda group: group[0]):
            yield self.pattern(self._columns.pattern[group[0]]), group

    def symbols_of(self, rows: np.ndarray, pattern: Pattern) -> np.ndarray:
        """One row of symbols for each of some ascending rows with one pattern."""
        return table_of(self._columns.symbols, self._columns.first_symbol, rows, pattern.symbols)

    def numbers_of(self, rows: np.ndarray, pattern: Pattern) -> np.ndarray:
        """Likewise their numbers."""
        return table_of(self._columns.numbers, self._columns.first_number, rows, pattern.numbers)

    def release(self) -> None:
        """Free all but the names and the places, once the circuit is flat."""
        emptied = StatementColumns(*(np.empty(0, kind) for kind in COLUMN_TYPES))
        self._columns = emptied._replace(line=self._columns.line, names=self._columns.names)

    def by_file(self) -> Iterator[tuple[SourceFile, int, np.ndarray]]:
        """Each run of rows that one file holds: the file, the first row, and the line of each row."""
        for file, (first, stop) in zip(self._files, pairwise([*self._first_rows, len(self)]), strict=True):
            yield file, first, self._columns.line[first:stop]

    def line(self, row: int) -> int:
        return int(self._columns.line[row])

    def place(self, row: int) -> str:
        file = self._files[bisect_right(self._first_rows, row) - 1]
        return file.place(self.line(row))

    @cached_property
    def global_symbols(self) -> np.ndarray:
        """The nodes that their prefix makes global in Xyce, and with an underscore in PSpice and LTspice too."""
        return self.symbols.names.starting_with("$g")

    @cached_property
    def _name_starts(self) -> np.ndarray:
        text = self._columns.names[: self._state[NAME_BYTES]]
        return np.r_[0, np.flatnonzero(text == ord("\n")) + 1]

    @property
    def names(self) -> Pieces:
        """The name of every element. Call it only when all files are read."""
        return Pieces(self._columns.names, self._name_starts[:-1], self._name_starts[1:] - 1)

    def name(self, row: int) -> str:
        """An element's name. Call it only when all files are read."""
        start, stop = self._name_starts[row : row + 2]
        return self._columns.names[start : stop - 1].tobytes().decode(errors="replace")

    def named(self, rows: np.ndarray, name: str) -> np.ndarray:
        """The positions in `rows` of the elements with that name."""
        wanted = fold(name).encode()
        starts = self._name_starts[rows]
        found = np.flatnonzero(self._name_starts[rows + 1] - starts == len(wanted) + 1)
        for offset, character in enumerate(wanted):
            found = found[FOLDED[self._columns.names[starts[found] + offset]] == character]
        return found

    def error(self, row: int, cause: str) -> InputError:
        """An error that names an element and its place, with its numbers in the place of their marks."""
        numbers = self._columns.numbers[self._columns.first_number[row] :]
        cause = re.sub(rf"{NUMBER_MARK}(\d+)", lambda mark: f"{numbers[int(mark[1])]:g}", cause)
        name = self.name(row)
        if len(name) >= LONGEST_NAME_SHOWN:
            name = name[:LONGEST_NAME_SHOWN] + "..."
        return InputError(f"{self.place(row)}: {name}: {cause}")


def table_of(entries: np.ndarray, firsts: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
    """For each of some ascending rows, the `width` entries from its first one on. Consecutive rows give a view."""
    if rows[-1] - rows[0] + 1 == len(rows):
        start = int(firsts[rows[0]])
        return entries[start : start + len(rows) * width].reshape(len(rows), width)
    return np.lib.stride_tricks.sliding_window_view(entries, width)[firsts.take(rows)]
