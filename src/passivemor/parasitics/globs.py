"""Finding the names that globs such as bus* or d[?] match, without trying every glob on every name."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.hints import suggestion
from passivemor.formats.pieces import Pieces, joined

WILDCARDS = re.compile(r"[*?]")
AFTER_ALL = "\U0010ffff"
"""A character that sorts after any other."""
MOST_COMPARED = 2000
"""The number of names that are compared with a misspelt one. Each comparison takes about 20 µs."""


class SortedTexts:
    """Texts in alphabetical order, in which those with a common start are found by bisection."""

    def __init__(self, texts: list[str]) -> None:
        self.order = sorted(range(len(texts)), key=texts.__getitem__)
        self.texts = [texts[index] for index in self.order]

    def starting_with(self, start: str) -> list[int]:
        first = bisect_left(self.texts, start)
        stop = bisect_left(self.texts, start + AFTER_ALL)
        return self.order[first:stop]


class NameIndex:
    """Names for globs to match. Only * and ? are wild, since brackets belong to the names of buses.

    Backslashes do not count, so that a name may be given without the escapes that it has in its file.
    """

    def __init__(self, names: Pieces, by_case: bool = False) -> None:
        self.by_case = by_case
        lines = joined(names, b"\n").pool.tobytes().decode(errors="replace")
        self.names = self._plain(lines).split("\n")[:-1]

    def _plain(self, text: str) -> str:
        text = text.replace("\\", "")
        return text if self.by_case else text.lower()

    @cached_property
    def _forwards(self) -> SortedTexts:
        return SortedTexts(self.names)

    @cached_property
    def _backwards(self) -> SortedTexts:
        return SortedTexts([name[::-1] for name in self.names])

    def matching(self, glob: str) -> list[int]:
        """The numbers of the names that match. Only those that have the glob's start, or else its end, are tried."""
        glob = self._plain(glob)
        literals = WILDCARDS.split(glob)
        candidates = self._forwards.starting_with(literals[0]) if literals[0] else None
        if literals[-1] and (candidates is None or len(candidates) > MOST_COMPARED):
            by_end = self._backwards.starting_with(literals[-1][::-1])
            candidates = by_end if candidates is None else min(candidates, by_end, key=len)
        pattern = glob_pattern(glob)
        tried = range(len(self.names)) if candidates is None else candidates
        return [index for index in tried if pattern.fullmatch(self.names[index])]

    def near(self, name: str) -> list[str]:
        """Some names that start like this one."""
        start = self._plain(name)
        while start and not self._forwards.starting_with(start):
            start = start[:-1]
        return [self.names[index] for index in self._forwards.starting_with(start[:-1])[:MOST_COMPARED]]


def glob_pattern(glob: str) -> re.Pattern[str]:
    """The regular expression of a glob. Each inner part is matched once, so that many stars cost no backtracking."""
    first, *others = (re.escape(part).replace(r"\?", ".") for part in glob.split("*"))
    if not others:
        return re.compile(first)
    inner = "".join(f"(?>.*?{part})" for part in others[:-1])
    return re.compile(f"{first}{inner}.*{others[-1]}")


def chosen_names(names: Pieces, globs: Sequence[str], option: str, by_case: bool = False) -> np.ndarray:
    """For each name, whether a glob of an option such as --skip matches it. A glob that matches none is refused."""
    is_chosen = np.zeros(len(names), bool)
    if not globs:
        return is_chosen
    index = NameIndex(names, by_case)
    for glob in globs:
        found = index.matching(glob)
        if not found:
            raise InputError(f"{option}: no net with parasitics matches {glob!r}{suggestion(glob, index.near(glob))}")
        is_chosen[found] = True
    return is_chosen
