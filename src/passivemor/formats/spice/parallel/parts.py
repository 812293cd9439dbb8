"""A netlist cut into one part for each rank.

A rank reads the elements of its own range of bytes, and the directives of the whole file. So all ranks know the same
parameters, models and subcircuits, and the one parser serves.
"""

import io
import os
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from passivemor.errors import InputError
from passivemor.formats.text import CHUNK_BYTES, normalize, open_bytes, wide_encoding
from passivemor.ranks.communicator import Communicator

T = TypeVar("T")

SMALLEST_FILE = 1 << 21
"""Bytes. One rank reads a smaller file in less time than the ranks take to number its nodes together."""
LONGEST_SEARCH = 1 << 22
"""Bytes in which the start of a statement is sought."""
COMPARED_BYTES = 4096
"""So much of the file's start shows its encoding, and that all ranks see the same file."""

STATEMENT_START = re.compile(rb"\n(?=[A-Za-z])")
"""A line that starts with a letter continues no other, unless that ends in a backslash."""
LINE_JOINT = re.compile(rb"\\[^\S\n]*\n")
COMMENT_LINE = rb"[^\S\n]*(?:(?:[*#$;]|//)[^\n]*)?\n"
DIRECTIVE = re.compile(rb"\.[^\n]*\n(?:(?:%s)*+[^\S\n]*\+[^\n]*\n)*" % COMMENT_LINE)
"""A dot line with the lines that continue it."""
BEFORE_DIRECTIVE = re.compile(rb"\n[^\S\n]*\.")
TITLE = b"*\n"
"""What the later parts start with, so that their first element is not taken for the title."""


class NotDivisibleError(Exception):
    """The file cannot be read in parts. The text completes "rank 0 reads it alone, as ..."."""


class DirectiveText(NamedTuple):
    """A directive as written."""

    line: int
    text: bytes


class PartSurvey(NamedTuple):
    """What the other ranks must know of a part."""

    lines: int
    directives: list[DirectiveText]
    """With their lines counted from 0 at the start of the part."""


@dataclass(frozen=True)
class ByteRange:
    """Whole statements of a file."""

    path: Path
    start: int
    stop: int

    def chunks(self) -> Iterator[bytes]:
        """Its text, in chunks of whole statements."""
        with self.path.open("rb") as file:
            start = self.start
            while start < self.stop:
                stop = min(next_statement(file, start + CHUNK_BYTES), self.stop)
                file.seek(start)
                text = file.read(stop - start)
                yield normalize(text if text.endswith(b"\n") else text + b"\n", self.path)
                start = stop

    def survey(self) -> PartSurvey:
        """Count its lines, and find its directives."""
        lines = 0
        directives = []
        for chunk in self.chunks():
            if b"\\" in chunk and LINE_JOINT.search(chunk):
                raise NotDivisibleError("it continues lines by backslashes")
            counted = 0
            for start in directive_starts(chunk):
                directive = DIRECTIVE.match(chunk, start)
                if directive is None:
                    raise NotDivisibleError("it has indented directives")
                lines += chunk.count(b"\n", counted, start)
                counted = start
                directives.append(DirectiveText(lines, directive[0]))
            lines += chunk.count(b"\n", counted)
        return PartSurvey(lines, directives)


def directive_starts(chunk: bytes) -> Iterator[int]:
    """The start of each line whose first character, but for blanks, is a dot."""
    for found in BEFORE_DIRECTIVE.finditer(b"\n" + chunk):
        yield found.start()


def next_statement(file: io.BufferedReader, offset: int) -> int:
    """The first place after `offset` where a statement surely starts, or the end of the file."""
    size = os.fstat(file.fileno()).st_size
    for window in (io.DEFAULT_BUFFER_SIZE, LONGEST_SEARCH):
        file.seek(offset)
        found = STATEMENT_START.search(file.read(window))
        if found:
            return offset + found.end()
        if offset + window >= size:
            return size
    raise NotDivisibleError("it has a long stretch in which no line starts with an element's name")


class NetlistPart:
    """The text that this rank reads: the directives before its range, the range, and the directives after it."""

    def __init__(self, own: ByteRange, surveys: list[PartSurvey], rank: int) -> None:
        self.size = own.stop - own.start
        self._own = own
        self._before = [TITLE] if rank else []
        self._after: list[bytes] = []
        # Each stretch of this text starts at one of its own lines, and at one of the file's.
        self._text_lines = [1]
        self._file_lines = [1]
        self._next_line = 1 + len(self._before)

        first_line = 1
        for other, survey in enumerate(surveys):
            if other == rank:
                self._own_lines = range(first_line, first_line + survey.lines)
                self._add_stretch(first_line, survey.lines)
            else:
                for directive in survey.directives:
                    self._add_stretch(first_line + directive.line, directive.text.count(b"\n"))
                    (self._before if other < rank else self._after).append(directive.text)
            first_line += survey.lines

    def _add_stretch(self, file_line: int, lines: int) -> None:
        self._text_lines.append(self._next_line)
        self._file_lines.append(file_line)
        self._next_line += lines

    def chunks(self) -> Iterator[bytes]:
        """The text, in chunks of whole lines."""
        if self._before:
            yield b"".join(self._before)
        yield from self._own.chunks()
        if self._after:
            yield b"".join(self._after)

    def line(self, text_line: int) -> int:
        """The file's number of a line of this text."""
        stretch = bisect_right(self._text_lines, text_line) - 1
        return self._file_lines[stretch] + text_line - self._text_lines[stretch]

    def holds(self, file_line: int) -> bool:
        """Whether a line of the file is in this rank's own range."""
        return file_line in self._own_lines


class FileIdentity(NamedTuple):
    """Enough to tell whether two ranks see the same file."""

    size: int
    start: bytes


def identify(path: Path) -> FileIdentity:
    """The identity of a plain file, of which any part can be read without the rest."""
    if not path.is_file():
        raise NotDivisibleError("it is not a file that every rank can open")
    with ExitStack() as stack:
        stream = open_bytes(path, stack)
        if not isinstance(stream, io.BufferedReader):
            raise NotDivisibleError("it is compressed")
        identity = FileIdentity(path.stat().st_size, stream.read(COMPARED_BYTES))
    if wide_encoding(identity.start):
        raise NotDivisibleError("it is in UTF-16 or UTF-32")
    if identity.size < SMALLEST_FILE:
        raise NotDivisibleError("it is small")
    return identity


def own_range(path: Path, size: int, communicator: Communicator) -> ByteRange:
    """This rank's even share of the file's bytes, moved to the starts of statements."""
    share = communicator.share(size)
    with path.open("rb") as file:
        start = next_statement(file, share.start) if communicator.rank else 0
        return ByteRange(path, start, next_statement(file, share.stop))


def own_part(path: Path, communicator: Communicator) -> NetlistPart:
    """This rank's part. Raises `NotDivisibleError` on all ranks or on none. Collective."""
    identity = on_all_ranks(communicator, lambda: identify(path))
    if len(set(communicator.gather(identity))) > 1:
        raise NotDivisibleError("the ranks see different files of that name")
    own = on_all_ranks(communicator, lambda: own_range(path, identity.size, communicator))
    surveys = communicator.gather(on_all_ranks(communicator, own.survey))
    return NetlistPart(own, surveys, communicator.rank)


def on_all_ranks(communicator: Communicator, work: Callable[[], T]) -> T:
    """This rank's result, unless the work shows on any rank that the file is one for rank 0 alone. Collective.

    That holds for a damaged file too: rank 0 then finds the first fault, and says what one rank would.
    """
    results: list[T] = []

    def obstacle() -> str | None:
        try:
            results.append(work())
        except NotDivisibleError as cause:
            return str(cause)
        except (InputError, OSError) as fault:
            return f"rank {communicator.rank} cannot read its part ({fault})"
        return None

    for cause in communicator.each(obstacle):
        if cause:
            raise NotDivisibleError(cause)
    return results[0]
