"""The files of a netlist: where an included one lies, and who included it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol


class FilePart(Protocol):
    """The text that one rank reads in the place of a whole file."""

    @property
    def size(self) -> int: ...

    def chunks(self) -> Iterator[bytes]: ...

    def line(self, text_line: int) -> int:
        """The file's number of a line of this text."""

    def holds(self, file_line: int) -> bool:
        """Whether a line of the file is this rank's own."""


@dataclass(eq=False)
class SourceFile:
    """One reading of a file. A file that is included twice has two."""

    path: Path
    parent: "SourceFile | None" = None
    line: int = 0
    """The line of the parent that includes it."""
    is_library: bool = False
    """Whether a .lib line leads to it."""
    chunks: list[bytes] = field(default_factory=list)
    """Its text, if that was asked for."""
    part: FilePart | None = None
    language_mark: str = ""
    """What tells the way back from a translation which language the file starts in."""

    def place(self, line: int) -> str:
        return f"{self.path}, line {line}"

    @property
    def deck(self) -> "SourceFile":
        """The file that the reading began with."""
        return self.parent.deck if self.parent else self

    def is_read_elsewhere(self, line: int | None = None) -> bool:
        """Whether another rank stores the elements of this file, or of one line of it."""
        if self.parent:
            return self.parent.is_read_elsewhere(self.line)
        return self.part is not None and line is not None and not self.part.holds(line)

    @property
    def heading(self) -> str:
        """The comment that goes before its text, where that takes the place of its .include line."""
        name = " ".join(self.path.name.split())
        return f"* from {name}\n{self.language_mark}"


def locate(name: str, beside: Path, deck: Path) -> Path | None:
    """An included file, where its name says or else where it has been moved to."""
    return locate_as_named(name, beside, deck) or locate_moved(name, beside, deck)


def locate_as_named(name: str, beside: Path, deck: Path) -> Path | None:
    """A file beside the one that names it, beside the deck, or in the working folder.

    A deck from Windows may have backslashes, and names in another case than the files have.
    """
    spellings = (os.path.expanduser(name), name.replace("\\", "/"), os.path.expandvars(name))
    folders = (beside.parent, deck.parent, Path())
    return first_file([folder / spelling for folder in folders for spelling in spellings])


def locate_moved(name: str, beside: Path, deck: Path) -> Path | None:
    """A file whose path ends like the name, beside the file that names it or beside the deck.

    Extractors write the paths of their own run, and the files are then copied elsewhere together.
    """
    parts = [part for part in name.replace("\\", "/").split("/") if part]
    for first in range(1, len(parts)):
        found = first_file([folder.joinpath(*parts[first:]) for folder in (beside.parent, deck.parent)])
        # A wrapper may well have the name of the file that it includes.
        if found and not (found.samefile(beside) or found.samefile(deck)):
            return found
    return None


def first_file(candidates: list[Path]) -> Path | None:
    """The first of some paths that is a file, or else the first that is one in another case."""
    for path in candidates:
        if os.path.isfile(path):
            return path
    for path in map(in_any_case, candidates):
        if os.path.isfile(path):
            return path
    return None


def in_any_case(path: Path) -> Path:
    """The path with each part spelled as its folder lists it."""
    found = Path()
    for part in path.parts:
        if not os.path.isdir(found):
            return path
        spelling = part
        if not os.path.exists(found / part) and os.access(found, os.R_OK | os.X_OK):
            matches = [entry for entry in os.listdir(found) if entry.lower() == part.lower()]
            spelling = min(matches, default=part)
        found /= spelling
    return found
