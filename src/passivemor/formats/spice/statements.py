"""The elements of a netlist as written, in arrays that grow while its files are read."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np

from passivemor.compiled import is_interpreted
from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces
from passivemor.formats.spice import limits, scanner
from passivemor.formats.spice.files import SourceFile
from passivemor.formats.spice.numbers import parse_number
from passivemor.formats.spice.scanner import AT, FIRST_LINE, LINE, NAME_BYTES, NUMBERS, STATEMENTS, SYMBOLS, WORDS
from passivemor.formats.spice.symbols import Symbols, fold, grown
from passivemor.formats.spice.words import word_buffers

NUMBER_MARK = chr(scanner.NUMBER)
COUNTERS = [STATEMENTS] * 4 + [SYMBOLS, NUMBERS, NAME_BYTES]
"""The entry of the scanner's state that counts each of its output arrays."""
PLAIN_LINE = rb"[rcl]\w*+(?: ++[\w.:]++){2} ++\d{1,20}+(?:\.\d*+)?+(?:e[-+]?\d\d?+)?+(?![ax])[a-z]*+\n"
PLAIN_RUN = re.compile(rb"(?im)^%s((?:%s){16,})(?=%s)" % (PLAIN_LINE, PLAIN_LINE, PLAIN_LINE))
"""Lines of a name, two nodes and a number, between two more: nothing continues them. Small files are read without
Numba, and these lines take a fifth of the time when they bypass the loop over characters."""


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


class Statements:
    """Row k is the netlist's element k, counted through all files."""

    def __init__(self) -> None:
        self.symbols, self._patterns = Symbols(), Symbols()
        for keyword in scanner.KEYWORDS:
            self._patterns.add(keyword)
        self._state = np.zeros(scanner.STATE_SIZE, np.int64)
        kinds = [np.int32] * 5 + [np.float64, np.uint8]
        self._out: list[np.ndarray] = [np.empty(256, kind) for kind in kinds]
        self._pattern = np.empty(256, np.uint8)
        self._file_rows: list[int] = []
        self._files: list[SourceFile] = []
        self._bytes_read = 0
        self.is_part = False
        """Whether other ranks hold the rest of the file's elements."""
        self.bytes_expected = 0
        """The size of the files opened so far. It lets the arrays grow to their final length in one step."""

    def __len__(self) -> int:
        return int(self._state[STATEMENTS])

    def scan(
        self, chunks: Iterable[bytes], file: SourceFile, skipping: Callable[[], bool], line: int = 1
    ) -> Iterator[tuple[str, int]]:
        """Store a file's elements and yield each directive with its line. Other files may be read meanwhile.

        A directive that is indented starts with a blank.
        """
        text, at, state = b"", 0, self._state
        for chunk in chain(chunks, [b""]):
            text, at = text[at:] + chunk, 0
            self._bytes_read += len(chunk)
            runs = list(PLAIN_RUN.finditer(text))[::-1] if is_interpreted(self._bytes_read) else []
            scratch = words, starts, _ = word_buffers(len(text))
            while True:
                if not self._files or self._files[-1] is not file:
                    self._file_rows.append(len(self))
                    self._files.append(file)
                state[AT], state[LINE] = at, line
                arrays = (*scratch, self._pattern), tuple(self._out), self.symbols.table, self._patterns.table
                view = np.frombuffer(text, np.uint8)[: runs[-1].start(1) if runs else None]
                reason = scanner.scan(self._bytes_read, view, bool(runs) or not chunk, skipping(), state, *arrays)
                at, line, length = int(state[AT]), int(state[LINE]), int(state[WORDS])
                if reason == scanner.NEEDS_TEXT and not runs:
                    break
                if reason == scanner.NEEDS_TEXT:
                    run = runs.pop()
                    if not skipping():
                        self._store_plain(run[1].decode().split(), line)
                    at, line = run.end(1), line + run[1].count(b"\n")
                elif reason == scanner.NEEDS_ROOM:
                    self._make_room(length, int(starts[length]) + 3 * length + 2, file)
                else:
                    ends, joined = starts[: length + 1].tolist(), words[: starts[length]].tobytes()
                    parts = (joined[start:stop] for start, stop in zip(ends, ends[1:], strict=False))
                    indent = " " if state[scanner.IS_INDENTED] else ""
                    yield indent + b" ".join(parts).decode(errors="replace"), int(state[FIRST_LINE])
            if len(text) - at > limits.STATEMENT_BYTES:
                raise InputError(
                    f"{file.path}, line {line}: a statement is over the limit of {limits.STATEMENT_BYTES:,} bytes"
                )

    def _store_plain(self, words: list[str], line: int) -> None:
        """Store what the scanner would for a `PLAIN_RUN`, with the same tables, but each distinct word only once."""
        names, values, count = words[::4], words[3::4], len(words) // 4
        letters = "".join(name[0] for name in names).lower()
        symbols = [word for k, letter in enumerate(letters) for word in words[4 * k + (letter != "l") : 4 * k + 3]]
        distinct, text = list(dict.fromkeys(symbols)), "\n".join([*names, ""]).encode()
        number = dict(zip(distinct, self.symbols.numbers(distinct, add=True).tolist(), strict=True))
        value = {word: parse_number(word) for word in set(values)}
        pattern = {c: self._patterns.add(f"{c}@@{'@' * (c == 'l')}\0{NUMBER_MARK}\0") for c in dict.fromkeys(letters)}
        widths, rows, state = np.array([2 + (letter == "l") for letter in letters]), np.arange(count), self._state
        columns: list[Any] = [list(map(pattern.get, letters)), line + rows, state[SYMBOLS] + np.cumsum(widths) - widths]
        columns += [state[NUMBERS] + rows, list(map(number.get, symbols)), list(map(value.get, values)), list(text)]
        for k, (entry, column) in enumerate(zip(COUNTERS, columns, strict=True)):
            self._out[k] = grown(self._out[k], state[entry], state[entry] + len(column))
            self._out[k][state[entry] :][: len(column)] = column
        state[COUNTERS[3:]] += list(map(len, columns[3:]))

    def _make_room(self, words: int, size: int, file: SourceFile) -> None:
        used = [int(self._state[entry]) for entry in COUNTERS]
        more = [1] * 4 + [words, size, size]
        growth = max(2, 1.2 * self.bytes_expected / max(1, self._bytes_read)) if len(self) > 20_000 else 4
        self._out = [grown(array, u, u + m, growth) for array, u, m in zip(self._out, used, more, strict=True)]
        self._pattern = grown(self._pattern, 0, size)
        self.symbols.reserve(words, size)
        self._patterns.reserve(1, size)
        if max(used[:6]) > limits.ELEMENTS:
            raise InputError(f"{file.path} is over the limit of {limits.ELEMENTS:,} elements and pins")

    def pattern(self, number: int) -> Pattern:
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

    def by_pattern(self, spans: Iterable[tuple[int, int]]) -> Iterator[tuple[Pattern, np.ndarray]]:
        """The rows in some ranges, grouped by pattern, in the order of each group's first row."""
        rows = np.concatenate([np.arange(*span, dtype=np.int32) for span in chain([(0, 0)], spans)])
        numbers = self._out[0].take(rows)
        if len(rows) and numbers.max() - numbers.min() < 8:
            groups = [rows[numbers == number] for number in range(numbers.min(), numbers.max() + 1)]
        else:
            order = np.argsort(numbers.astype(np.uint16) if len(self._patterns) < 1 << 16 else numbers, kind="stable")
            groups = np.split(rows[order], np.flatnonzero(np.diff(numbers[order])) + 1)
        for group in sorted(filter(len, groups), key=lambda group: group[0]):
            yield self.pattern(self._out[0][group[0]]), group

    def _table(self, firsts: np.ndarray, entries: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
        if rows[-1] - rows[0] + 1 == len(rows):
            return entries[firsts[rows[0]] :][: len(rows) * width].reshape(len(rows), width)
        return np.lib.stride_tricks.sliding_window_view(entries, width)[firsts.take(rows)]

    def symbols_of(self, rows: np.ndarray, pattern: Pattern) -> np.ndarray:
        """One row of symbols for each of some ascending rows with one pattern."""
        return self._table(self._out[2], self._out[4], rows, pattern.symbols)

    def numbers_of(self, rows: np.ndarray, pattern: Pattern) -> np.ndarray:
        """Likewise their numbers."""
        return self._table(self._out[3], self._out[5], rows, pattern.numbers)

    def release(self) -> None:
        """Free all but the names and the places, once the circuit is flat."""
        for column in (0, 2, 3, 4, 5):
            self._out[column] = self._out[column][:0].copy()

    def by_file(self) -> Iterator[tuple[SourceFile, int, np.ndarray]]:
        """Each run of rows that one file holds: the file, the first row, and the line of each row."""
        for file, first, stop in zip(self._files, self._file_rows, [*self._file_rows[1:], len(self)], strict=True):
            yield file, first, self._out[1][first:stop]

    def line(self, row: int) -> int:
        return int(self._out[1][row])

    def place(self, row: int) -> str:
        return f"{self._files[bisect_right(self._file_rows, row) - 1].path}, line {self.line(row)}"

    @cached_property
    def _name_starts(self) -> np.ndarray:
        return np.r_[0, np.flatnonzero(self._out[6][: self._state[NAME_BYTES]] == ord("\n")) + 1]

    @cached_property
    def global_symbols(self) -> np.ndarray:
        """The nodes that their prefix makes global in Xyce, and with an underscore in PSpice and LTspice too."""
        return self.symbols.names.starting_with("$g")

    @property
    def names(self) -> Pieces:
        """The name of every element. Call it only when all files are read."""
        return Pieces(self._out[6], self._name_starts[:-1], self._name_starts[1:] - 1)

    def name(self, row: int) -> str:
        """An element's name. Call it only when all files are read."""
        start, stop = self._name_starts[row : row + 2]
        return self._out[6][start : stop - 1].tobytes().decode(errors="replace")

    def named(self, rows: np.ndarray, name: str) -> np.ndarray:
        """The positions in `rows` of the elements with that name."""
        wanted, starts = fold(name).encode(), self._name_starts[rows]
        found = np.flatnonzero(self._name_starts[rows + 1] - starts == len(wanted) + 1)
        for offset, character in enumerate(wanted):
            found = found[np.isin(self._out[6][starts[found] + offset], [character, bytes([character]).upper()[0]])]
        return found

    def error(self, row: int, cause: str) -> InputError:
        """An error that names an element and its place, with its numbers in the place of their marks."""
        name, numbers = self.name(row), self._out[5][self._out[3][row] :]
        cause = re.sub(rf"{NUMBER_MARK}(\d+)", lambda mark: f"{numbers[int(mark[1])]:g}", cause)
        return InputError(f"{self.place(row)}: {name if len(name) < 200 else name[:200] + '...'}: {cause}")
