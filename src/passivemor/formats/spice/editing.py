"""A netlist's text with some ranges replaced, as one file that can lie in another folder.

An included file that has an edit takes the place of its .include line. The others stay included.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces, joined, stacked
from passivemor.formats.spice.files import SourceFile, locate
from passivemor.formats.spice.located import Located
from passivemor.formats.spice.words import EQUALS, LOWERCASE_BIT, STAR

EDITS_AT_ONCE = 1 << 18
"""The text is made in pieces of this many edits, so that it never stands in memory whole."""
NAME = rb"""(?:"(?P<double>[^"\n]+)"|'(?P<single>[^'\n]+)'|(?P<bare>[^\s;)]+))"""
COMMAND = rb"\.(?:del[ \t]+)?(?:include|incl?|lib|hdl|osdi|stimlib|vec)|(?:pre_)?osdi|source"
FILE_NAME = re.compile(rb"(?i)[ \t]*(?:%s)\b(?:[ \t]|\n\+)*%s" % (COMMAND, NAME))
DATA_FILE = re.compile(rb"(?i)file=[ \t]*%s" % NAME)
UNQUOTABLE = re.compile(r"""[;"'$`\\\x00-\x1f\x7f]""")
"""What some simulator takes for a comment, a quote, a variable or the end of the line, even between quotes."""
PLAIN_PATH = re.compile(r"[\w./+\-@%~:]+")


class Replacement(NamedTuple):
    start: int
    stop: int
    text: str


class Replacements(NamedTuple):
    """Many replacements, as columns."""

    starts: np.ndarray
    stops: np.ndarray
    texts: Pieces

    @classmethod
    def of(cls, replacements: Sequence[Replacement]) -> "Replacements":
        starts = np.array([replacement.start for replacement in replacements], np.int64)
        stops = np.array([replacement.stop for replacement in replacements], np.int64)
        return cls(starts, stops, Pieces.of([replacement.text for replacement in replacements]))

    @classmethod
    def in_order(cls, parts: Sequence["Replacements"]) -> "Replacements":
        """All of some parts by their places. At one place, insertions come first and keep their order."""
        starts = np.concatenate([part.starts for part in parts])
        stops = np.concatenate([part.stops for part in parts])
        order = np.lexsort((stops > starts, starts))
        return cls(starts[order], stops[order], stacked([part.texts for part in parts])[order])


class Edits:
    """Replacements of ranges of `Located.text` that do not overlap."""

    def __init__(self, located: Located) -> None:
        self.located = located
        self._parts = [Replacements.of([])]

    def __len__(self) -> int:
        return sum(len(part.starts) for part in self._parts)

    def replace(self, starts: np.ndarray, stops: np.ndarray, texts: Pieces) -> None:
        self._parts.append(Replacements(starts, stops, texts))

    def replace_each(self, replacements: Sequence[Replacement]) -> None:
        self._parts.append(Replacements.of(replacements))

    def insert(self, places: np.ndarray, texts: Pieces) -> None:
        self.replace(places, places, texts)

    def remove(self, starts: np.ndarray, stops: np.ndarray) -> None:
        """Remove ranges. Those that follow each other within a file become one."""
        is_first = np.isin(starts, [start for start, _ in self.located.ranges.values()])
        is_first[:1] = True
        is_first[1:] |= starts[1:] != stops[:-1]
        is_last = np.roll(is_first, -1)
        self.replace(starts[is_first], stops[is_last], Pieces.repeated(b"", int(is_first.sum())))

    def text(self, folder: Path) -> Iterator[bytes]:
        """The edited netlist, for a file in `folder`."""
        located = self.located
        written = self._written_files()
        includes = self._include_lines(written)
        changes = [*includes.values(), *self._inner_ends(written)]
        replaced = {line.start for line in includes.values()}
        for file in written:
            changes += moved_names(located, file, folder, replaced)
        edits = Replacements.in_order([*self._parts, Replacements.of(changes)])
        for start, stop in self._ranges(located.files[0], includes):
            yield from self._edited_range(start, stop, edits)

    def _edited_range(self, start: int, stop: int, edits: Replacements) -> Iterator[bytes]:
        first, last = np.searchsorted(edits.starts, [start, stop]).tolist()
        for block_start in range(first, last, EDITS_AT_ONCE):
            block = slice(block_start, min(block_start + EDITS_AT_ONCE, last))
            # An insertion may stand inside a range that is removed.
            reached = np.maximum.accumulate(np.r_[start, edits.stops[block]])
            between = Pieces(self.located.text, reached[:-1], np.maximum(reached[:-1], edits.starts[block]))
            yield joined(between, edits.texts[block]).pool.tobytes()
            start = int(reached[-1])
        yield self.located.bytes[start:stop]

    def _written_files(self) -> list[SourceFile]:
        """The main file, those that have an edit, and those that include one of them."""
        places = np.sort(np.concatenate([part.starts for part in self._parts]), kind="stable")
        written = {self.located.files[0]}
        for file in reversed(self.located.files):
            first, last = np.searchsorted(places, self.located.ranges[file])
            if file in written or last > first:
                written |= {file, file.parent or file}
        return [file for file in self.located.files if file in written]

    def _include_lines(self, written: list[SourceFile]) -> dict[SourceFile, Replacement]:
        """For each included file that is written out, the comment that replaces its .include line."""
        located = self.located
        stop_of = dict(zip(located.mark_starts.tolist(), located.mark_stops.tolist(), strict=True))
        lines = {}
        for file in written:
            if file.parent:
                start = located.place(file.parent, file.line)
                lines[file] = Replacement(start, stop_of[start], file.heading)
        return lines

    def _inner_ends(self, written: list[SourceFile]) -> Iterator[Replacement]:
        """The removal of each .end of an included file, which would now end the whole deck."""
        located = self.located
        for mark, start, stop in zip(located.netlist.outline, located.mark_starts, located.mark_stops, strict=True):
            if mark.keyword == ".end" and mark.file.parent and mark.file in written:
                yield Replacement(start, stop, "")

    def _ranges(self, file: SourceFile, includes: dict[SourceFile, Replacement]) -> Iterator[tuple[int, int]]:
        """The ranges of the text in the order in which they are written."""
        start, stop = self.located.ranges[file]
        for included, line in includes.items():
            if included.parent is file:
                yield start, line.stop
                yield from self._ranges(included, includes)
                start = line.stop
        yield start, stop


def file_names(located: Located, file: SourceFile, skipped: set[int]) -> Iterator[re.Match[bytes]]:
    """The names of other files in a file, but for those on the lines that start at `skipped`."""
    start, stop = located.ranges[file]
    lines = np.arange(*np.searchsorted(located.line_starts, [start, stop]))
    # The commands that name a file start with one of these characters.
    lines = lines[np.isin(located.text[located.line_openings[lines]], list(b".pos"))]
    matches = [FILE_NAME.match(located.bytes, at) for at in located.line_starts[lines].tolist() if at not in skipped]

    signs = start + np.flatnonzero(located.text[start:stop] == EQUALS)
    for distance, letter in enumerate(reversed(b"file"), 1):
        signs = signs[located.text[signs - distance] | LOWERCASE_BIT == letter]
    openings = located.line_openings[np.searchsorted(located.line_starts, signs, side="right") - 1]
    signs = signs[located.text[openings] != STAR]
    matches += [DATA_FILE.match(located.bytes, sign - len("file")) for sign in signs.tolist()]
    return filter(None, matches)


def moved_names(located: Located, file: SourceFile, folder: Path, skipped: set[int]) -> Iterator[Replacement]:
    """The new spelling of each relative name of a file, where the old one would not lead to it from `folder`."""
    for match in file_names(located, file, skipped):
        quoting = match.lastgroup or 0
        name = match[quoting].decode()
        if name[0] in "~$":
            continue
        target = locate(name, file.path, located.files[0].path)
        if target is None or os.path.realpath(folder / name) == os.path.realpath(target):
            continue
        moved = Path(os.path.relpath(os.path.realpath(target), os.path.realpath(folder))).as_posix()
        unsafe = set(UNQUOTABLE.findall(moved)) - set(name.replace("\\", ""))
        if unsafe:
            raise InputError(
                f"{located.file_and_line(match.start())}: from the output's folder, the path to {name} is {moved!r}, "
                f"and simulators misread the {min(unsafe)!r} in it; write the output beside the input, or rename "
                "that folder"
            )
        if quoting == "bare" and not PLAIN_PATH.fullmatch(moved):
            moved = f'"{moved}"'
        yield Replacement(*match.span(quoting), moved)
