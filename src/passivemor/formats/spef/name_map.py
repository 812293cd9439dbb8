"""The name map of a SPEF file, which lets an index such as *12 stand for a name or for a part of one."""

import re
from collections.abc import Iterator
from functools import cached_property
from os import PathLike
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces, joined

STAR, NEWLINE, SPACE, ZERO = b"*\n 0"
IS_DIGIT = np.isin(np.arange(256), list(b"0123456789"))
HIDES_INDEX = np.array([code > 127 or chr(code).isalnum() or chr(code) in "_\\" for code in range(256)])
"""After one of these bytes, a star is a part of a name."""
INDEX = re.compile(rb"\*(?<![\w\\]\*)(\d+)")
ENTRY = re.compile(rb"(?<!\S)\*(\d+)\s+(\S+)")
FEW_NAMES = 20
"""Up to this many names are first looked for as plain text, which is faster than splitting the map into words."""


class IndexPlaces(NamedTuple):
    """The indices in some text."""

    starts: np.ndarray
    stops: np.ndarray
    numbers: np.ndarray


def unescaped(name: str) -> str:
    return re.sub(r"\\(.)", r"\1", name) if "\\" in name else name


def split_words(text: np.ndarray) -> Pieces:
    """The words of a text that ends with white space."""
    edges = np.flatnonzero(np.diff(text > SPACE, prepend=False))
    return Pieces(text, edges[::2].copy(), edges[1::2].copy())


def read_indices(text: np.ndarray, stars: np.ndarray) -> IndexPlaces:
    """The numbers after some stars, a digit at a time. As numbers, *01 and *1 are the same."""
    stops = stars + 1
    numbers = np.zeros(len(stars), np.int64)
    going = np.flatnonzero(IS_DIGIT[text[stops]])
    while len(going):
        numbers[going] = 10 * numbers[going] + (text[stops[going]] - ZERO)
        stops[going] += 1
        going = going[IS_DIGIT[text[stops[going]]]]
    return IndexPlaces(stars, stops, numbers)


class NameMap:
    """It stays text, in parts of whole lines, until names are asked for."""

    def __init__(self, path: str | PathLike[str], parts: list[bytes]) -> None:
        self.path = path
        self.parts = parts

    @cached_property
    def _entries(self) -> tuple[np.ndarray, Pieces]:
        """The indices in ascending order, and their names. The last of two equal indices comes last."""
        words = split_words(np.frombuffer(b"".join([*self.parts, b"\n"]), np.uint8))
        indices = read_indices(words.pool, words.starts[::2])
        if len(words) % 2 or (words.pool[indices.starts] != STAR).any() or (indices.stops != words.stops[::2]).any():
            raise InputError(f"{self.path}: the name map is not a list of pairs such as *1 name")
        order = np.argsort(indices.numbers, kind="stable")
        return indices.numbers[order], words[1::2][order]

    def expanded(self, spellings: Pieces) -> tuple[Pieces, set[int]]:
        """Some names, one to a line in their pool, with each index replaced; and the indices that the map lacks."""
        text = np.concatenate([[np.uint8(NEWLINE)], spellings.pool])
        stars = np.flatnonzero((text[1:-1] == STAR) & IS_DIGIT[text[2:]] & ~HIDES_INDEX[text[:-2]]) + 1
        if not len(stars):
            return spellings, set()
        found = read_indices(text, stars)
        numbers, names = self._entries
        entry = np.searchsorted(numbers, found.numbers, side="right") - 1
        is_mapped = np.isin(found.numbers, numbers)
        between = Pieces(text, np.append(1, found.stops[is_mapped]), np.append(found.starts[is_mapped], len(text)))
        names = names[entry[is_mapped]]
        full = joined(between, Pieces(names.pool, np.append(names.starts, 0), np.append(names.stops, 0))).pool
        line_ends = np.flatnonzero(full == NEWLINE)
        return Pieces(full, np.append(0, line_ends[:-1] + 1), line_ends), set(found.numbers[~is_mapped].tolist())

    def full_names(self, references: list[str]) -> list[str]:
        """The same for a few names. An index that the map lacks stays as it is."""
        full = self.expanded(joined(Pieces.of(references), b"\n"))[0]
        return [full.text(k).removesuffix("\n") for k in range(len(full))]

    def indices_of(self, names: set[str]) -> Iterator[int]:
        """The indices of all entries that are one of some names, if escapes do not count."""
        wanted = {name.replace("\\", "").encode(errors="replace") for name in names}
        for part in self.parts:
            plain = part.replace(b"\\", b"")
            if len(wanted) > FEW_NAMES or any(name in plain for name in wanted):
                yield from (int(index) for index, name in ENTRY.findall(plain) if name in wanted)
