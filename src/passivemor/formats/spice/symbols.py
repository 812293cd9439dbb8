"""A hash table that numbers names in the order they are met, by default whatever their case."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel, as_buffers
from passivemor.formats.pieces import FOLDED, Pieces, read_only

END = ord("\n")
LOW_BITS = 0x7FFFFFFF
"""Hashes and numbers have 31 bits, so that no product overflows in compiled code, and Python computes the same."""
FNV_PRIME = 16777619
MIXER = 0x2C1B3C6D
"""An odd number with well-spread bits, which carries the hash's low bits into its high ones."""
FIRST_SLOTS = 256
QUADRUPLED_UP_TO = 1 << 22
"""A smaller table grows fourfold, to be rehashed less often, and a larger one twofold, to waste less memory."""


class SymbolTable(NamedTuple):
    """The arrays that `intern` works on."""

    slots: np.ndarray
    """A power of two of them, probed in turn. Each is 0, or has a hash in its high half and a number + 1 below."""
    starts: np.ndarray
    """Where each name starts in the pool."""
    pool: np.ndarray
    """Each name's first spelling, one to a line."""
    size: np.ndarray
    """Its one entry is the number of names."""
    folded: np.ndarray
    """What each byte is compared as."""


def fold(name: str) -> str:
    """The name as the table compares it."""
    return name.encode(errors="replace").lower().decode()


def hash_of(text: Buffer, start: int, stop: int, folded: Buffer) -> int:
    """FNV-1a of all but the last character, which is added afterwards.

    Names that differ only in their last digit are mostly met together, and so they share a cache line or two.
    """
    code = 5381
    for at in range(start, stop - 1):
        code = ((code ^ int(folded[text[at]])) * FNV_PRIME) & LOW_BITS
    mixed = ((code ^ (code >> 15)) * MIXER) >> 16
    return (mixed + int(folded[text[stop - 1]])) & LOW_BITS


def is_spelled(table: Buffer, symbol: int, text: Buffer, start: int, stop: int) -> bool:
    """Whether text[start:stop] is that name."""
    _, starts, pool, _, folded = table
    known = starts[symbol]
    for at in range(start, stop):
        if folded[pool[known]] != folded[text[at]]:
            return False
        known += 1
    return bool(pool[known] == END)


def intern(table: Buffer, text: Buffer, start: int, stop: int, add: bool) -> int:
    """The number of the name text[start:stop]. A new name is added, or without `add` gives −1."""
    slots, starts, pool, size, folded = table
    code = hash_of(text, start, stop, folded)
    slot = code & (len(slots) - 1)
    while slots[slot] != 0:
        symbol = (slots[slot] & LOW_BITS) - 1
        if slots[slot] >> 32 == code and is_spelled(table, symbol, text, start, stop):
            return symbol
        slot = (slot + 1) & (len(slots) - 1)
    if not add:
        return -1
    symbol = size[0]
    starts[symbol + 1] = append(pool, starts[symbol], text, start, stop, END)
    slots[slot] = (code << 32) | (symbol + 1)
    size[0] = symbol + 1
    return symbol


def append(target: Buffer, used: int, text: Buffer, start: int, stop: int, separator: int) -> int:
    """Copy text[start:stop] and a separator to target[used:], and return the new length."""
    for at in range(start, stop):
        target[used + at - start] = text[at]
    target[used + stop - start] = separator
    return used + stop - start + 1


def has_room(table: Buffer, names: int, characters: int) -> bool:
    """Whether so much more fits. At most half the slots are used, which keeps the probes short."""
    slots, starts, pool, size, _ = table
    return 2 * (size[0] + names) < len(slots) and starts[size[0]] + characters + names < len(pool)


@Kernel
def rehash(old: Buffer, new: Buffer) -> None:
    """Put the entries of some slots into more of them."""
    for entry in old:
        if entry != 0:
            slot = (entry >> 32) & (len(new) - 1)
            while new[slot] != 0:
                slot = (slot + 1) & (len(new) - 1)
            new[slot] = entry


@Kernel
def intern_all(table: Buffer, text: Buffer, starts: Buffer, stops: Buffer, add: bool, out: Buffer) -> None:
    """`intern` for many names. An empty one gives −1."""
    for k in range(len(starts)):
        out[k] = intern(table, text, starts[k], stops[k], add) if stops[k] > starts[k] else -1


def grown(array: np.ndarray, used: int, needed: int, growth: float = 2) -> np.ndarray:
    """The array, or a longer one with the same first `used` entries. Untouched pages cost no memory."""
    if needed < len(array):
        return array
    longer = np.empty(max(needed + 1, int(growth * len(array))), array.dtype)
    longer[:used] = array[:used]
    return longer


class Symbols:
    """Names and their numbers."""

    def __init__(self, by_case: bool = False) -> None:
        self.table = SymbolTable(
            slots=np.zeros(FIRST_SLOTS, np.int64),
            starts=np.zeros(FIRST_SLOTS, np.int64),
            pool=np.empty(4 * FIRST_SLOTS, np.uint8),
            size=np.zeros(1, np.int64),
            folded=np.arange(256, dtype=np.uint8) if by_case else FOLDED.copy(),
        )

    def __len__(self) -> int:
        return int(self.table.size[0])

    def __getitem__(self, symbol: int) -> str:
        start, stop = self.table.starts[symbol : symbol + 2]
        return self.table.pool[start : stop - 1].tobytes().decode(errors="replace")

    @property
    def names(self) -> Pieces:
        """All names, in the order of their numbers."""
        bounds = self.table.starts[: len(self) + 1]
        return Pieces(self.table.pool[: bounds[-1]], bounds[:-1], bounds[1:] - 1)

    def add(self, name: str) -> int:
        """The name's number, a new one if need be."""
        return self._intern(name, add=True)

    def find(self, name: str) -> int:
        """The name's number, or −1."""
        return -1 if "\n" in name else self._intern(name, add=False)

    def numbers(self, names: Pieces | Sequence[str], add: bool = False) -> np.ndarray:
        """`find` or `add` for many names."""
        if not isinstance(names, Pieces):
            names = Pieces.of(names)
        characters = int((names.stops - names.starts).sum())
        if add:
            self.reserve(len(names), characters)
        numbers = np.empty(len(names), np.int32)
        text = (read_only(names.pool, np.uint8), read_only(names.starts, np.int64), read_only(names.stops, np.int64))
        intern_all(characters, self.table, *text, add, numbers)
        return numbers

    def reserve(self, names: int, characters: int) -> None:
        """Make room for more names."""
        table = self.table
        slot_count = len(table.slots)
        while 2 * (len(self) + names) >= slot_count:
            slot_count *= 4 if slot_count < QUADRUPLED_UP_TO else 2
        slots = table.slots
        if slot_count > len(slots):
            slots = np.zeros(slot_count, np.int64)
            rehash(len(table.slots), table.slots, slots)
        used = int(table.starts[len(self)])
        starts = grown(table.starts, len(self) + 1, slot_count // 2 + 1)
        pool = grown(table.pool, used, used + characters + names)
        self.table = SymbolTable(slots, starts, pool, table.size, table.folded)

    def _intern(self, name: str, add: bool) -> int:
        text = name.encode(errors="replace")
        if not text:
            return -1
        self.reserve(1, len(text))
        return intern(as_buffers(self.table), text, 0, len(text), add)
