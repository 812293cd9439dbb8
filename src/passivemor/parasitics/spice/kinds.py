"""Kinds of elements: those that a temperature or a corner scales by one factor, and whose lines differ by one number.

Elements of one kind can be joined, and the new one is written like them. So a sweep still acts on it.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from passivemor.formats.spice.statements import NUMBER_MARK

MARK = re.compile(rf"{NUMBER_MARK}(\d+)")
VALUE = "\x02"
"""Where the value stands in the text of a kind."""
MOST_LONE_KINDS = 1000
"""Among more kinds than this in one group of lines, those of a single line are not even written out."""


class Kind(NamedTuple):
    """How a new element is written."""

    letter: str
    """The first of its name, or "" for R or C as the element is."""
    text: str
    """What follows its nodes, with `VALUE` in the place of one number."""
    unit: float = 1.0
    """The ohms or farads for which that number is 1."""


CONSTANT = Kind("", VALUE)


class Kinds:
    """Numbers for the kinds of a design. `CONSTANT` is number 0."""

    def __init__(self) -> None:
        self.all = [CONSTANT]
        self.causes = [""]
        """For each kind, why a lone element of it must be copied; "" if it may be taken for a constant."""
        self._numbers = {(letter, CONSTANT): 0 for letter in "rc"}

    def number(self, letter: str, kind: Kind, cause: str) -> int:
        """The number of a kind of resistors or of capacitors, which is added if it is new."""
        # Two lines of one kind give units that differ by rounding.
        kind = kind._replace(unit=float(f"{kind.unit:.13g}"))
        number = self._numbers.setdefault((letter, kind), len(self.all))
        if number == len(self.all):
            self.all.append(kind)
            self.causes.append(cause)
        return number


def marks_in(text: str) -> list[int]:
    """The indices of the numbers that a pattern's text has."""
    return [int(index) for index in MARK.findall(text)]


def is_mark(text: str) -> bool:
    """Whether a pattern's text is just one number."""
    return bool(MARK.fullmatch(text))


def filled(text: str, numbers: np.ndarray, fixed: Mapping[int, str]) -> str:
    """A pattern's text with the numbers of one line in it, or with what `fixed` has for their indices."""

    def spelling(mark: re.Match[str]) -> str:
        index = int(mark[1])
        return fixed.get(index) or f"{numbers[index]:.15g}"

    return MARK.sub(spelling, text)


def alike(numbers: np.ndarray) -> Iterator[np.ndarray]:
    """The sets of rows that have the same numbers. Where there are very many, rows that are alone are left out."""
    if not numbers.size or (numbers == numbers[0]).all():
        yield np.arange(len(numbers))
        return
    order = np.lexsort(numbers.T)
    changes = (np.diff(numbers[order], axis=0) != 0).any(axis=1)
    bounds = np.r_[0, np.flatnonzero(changes) + 1, len(order)]
    fewest = 1 if len(bounds) <= MOST_LONE_KINDS else 2
    for number in np.flatnonzero(np.diff(bounds) >= fewest):
        yield order[bounds[number] : bounds[number + 1]]
