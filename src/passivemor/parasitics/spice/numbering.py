"""Numbers for the nodes of many subcircuits, each known by its definition and its symbol."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from passivemor.formats.spice.symbols import Symbols
from passivemor.parasitics.runs import packed

EVERYWHERE = -2
"""In the place of a definition's number: a name that counts in all definitions."""


class LocalNames(NamedTuple):
    """Some symbols, each with the number of the definition in which it stands."""

    owners: np.ndarray
    symbols: np.ndarray

    @classmethod
    def of_pairs(cls, keys: np.ndarray) -> "LocalNames":
        return cls(keys >> 32, keys & 0xFFFFFFFF)


class Numbering:
    """Gives each name in each definition a node number. Ground, the symbol 0 of every definition, is node 0.

    Most symbols occur in one definition, their *main* one, and are found by a table. The others are in a sorted list.
    """

    def __init__(self, table: Symbols, nodes: Sequence[LocalNames]) -> None:
        self._zero = table.add("0")
        self._main_owner = np.full(len(table) + 1, -1, np.int32)
        for owners, symbols in nodes:
            self._main_owner[symbols] = owners
        self._main_owner[self._zero] = -1
        self._main_number = np.cumsum(self._main_owner >= 0, dtype=np.int32)
        main = np.flatnonzero(self._main_owner >= 0)

        keys = []
        for owners, symbols in nodes:
            is_other = (self._main_owner[symbols] != owners) & (symbols != self._zero)
            keys.append(packed(owners[is_other], symbols[is_other]))
        self._other_keys = np.unique(np.concatenate(keys))
        others = LocalNames.of_pairs(self._other_keys)

        self.owners = np.r_[0, self._main_owner[main], others.owners].astype(np.int32)
        self.symbols = np.r_[self._zero, main, others.symbols].astype(np.int32)

    def __len__(self) -> int:
        return len(self.symbols)

    def find(self, owners: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """The number of each node, or −1."""
        is_main = (self._main_owner[symbols] == owners) & (owners >= 0)
        numbers = np.where(is_main, self._main_number[symbols], np.int32(-1))
        numbers[symbols == self._zero] = 0
        if len(self._other_keys):
            rest = np.flatnonzero(numbers < 0)
            keys = packed(owners[rest], symbols[rest])
            at = np.minimum(np.searchsorted(self._other_keys, keys), len(self._other_keys) - 1)
            first_other = len(self) - len(self._other_keys)
            numbers[rest] = np.where(self._other_keys[at] == keys, first_other + at, -1)
        return numbers

    def mask(self, numbers: np.ndarray) -> np.ndarray:
        """Whether each node is among some numbers. Entries of −1 are ignored."""
        mask = np.zeros(len(self) + 1, bool)
        mask[numbers] = True
        return mask[:-1]

    def named(self, keys: np.ndarray) -> np.ndarray:
        """Whether each node is among some `packed` pairs of a definition, or `EVERYWHERE`, and a symbol."""
        owners, symbols = LocalNames.of_pairs(keys)
        return self.mask(self.find(owners, symbols)) | np.isin(self.symbols, symbols[owners == EVERYWHERE])
