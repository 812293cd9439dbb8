"""A hash table that numbers names in the order they are met, by default whatever their case."""

from collections.abc import Sequence

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.pieces import FOLDED, Pieces, read_only

END = ord("\n")
LOW_BITS = 0x7FFFFFFF


def fold(name: str) -> str:
    """The name as the table compares it."""
    return name.encode(errors="replace").lower().decode()


def intern(table: Buffer, text: Buffer, start: int, stop: int, add: bool) -> int:
    """The number of the name text[start:stop]. A new name is added, or without `add` gives −1."""
    slots, starts, pool, size, folded = table
    code = 5381
    for at in range(start, stop - 1):
        code = ((code ^ int(folded[text[at]])) * 16777619) & LOW_BITS
    # Names that differ only in their last digit are mostly met together, so they share a cache line or two.
    code = ((((code ^ (code >> 15)) * 0x2C1B3C6D) >> 16) + int(folded[text[stop - 1]])) & LOW_BITS
    slot = code & (len(slots) - 1)
    while slots[slot] != 0:
        if slots[slot] >> 32 == code:
            symbol = (slots[slot] & LOW_BITS) - 1
            at, known = start, starts[symbol]
            while at < stop and folded[pool[known]] == folded[text[at]]:
                at, known = at + 1, known + 1
            if at == stop and pool[known] == END:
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
    slots, starts, pool, size, _ = table
    return 2 * (size[0] + names) < len(slots) and starts[size[0]] + characters + names < len(pool)


@Kernel
def rehash(old: Buffer, new: Buffer) -> None:
    for entry in old:
        if entry != 0:
            slot = (entry >> 32) & (len(new) - 1)
            while new[slot] != 0:
                slot = (slot + 1) & (len(new) - 1)
            new[slot] = entry


@Kernel
def intern_all(table: Buffer, text: Buffer, starts: Buffer, stops: Buffer, add: bool, out: Buffer) -> None:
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
    """Names and their numbers. The pool keeps each name's first spelling, one to a line."""

    def __init__(self, by_case: bool = False) -> None:
        self.folded = np.arange(256, dtype=np.uint8) if by_case else FOLDED.copy()
        self.slots, self.starts = np.zeros(256, np.int64), np.zeros(256, np.int64)
        self.pool, self.size = np.empty(1024, np.uint8), np.zeros(1, np.int64)

    def __len__(self) -> int:
        return int(self.size[0])

    @property
    def table(self) -> tuple[np.ndarray, ...]:
        """The arrays that `intern` works on."""
        return self.slots, self.starts, self.pool, self.size, self.folded

    def reserve(self, names: int, characters: int) -> None:
        """Make room for more names."""
        while 2 * (len(self) + names) >= len(self.slots):
            old, self.slots = self.slots, np.zeros(len(self.slots) * (4 if len(self.slots) < 1 << 22 else 2), np.int64)
            rehash(len(old), old, self.slots)
        self.starts = grown(self.starts, len(self) + 1, len(self.slots) // 2 + 1)
        used = int(self.starts[len(self)])
        self.pool = grown(self.pool, used, used + characters + names)

    def _intern(self, name: str, add: bool) -> int:
        text = name.encode(errors="replace")
        self.reserve(1, len(text))
        return intern(tuple(array.data for array in self.table), text, 0, len(text), add) if text else -1

    def add(self, name: str) -> int:
        """The name's number, a new one if need be."""
        return self._intern(name, True)

    def find(self, name: str) -> int:
        """The name's number, or −1."""
        return -1 if "\n" in name else self._intern(name, False)

    def __getitem__(self, symbol: int) -> str:
        return self.pool[self.starts[symbol] : self.starts[symbol + 1] - 1].tobytes().decode(errors="replace")

    def numbers(self, names: Pieces | Sequence[str], add: bool = False) -> np.ndarray:
        """`find` or `add` for many names."""
        names = names if isinstance(names, Pieces) else Pieces.of(names)
        size, out = int((names.stops - names.starts).sum()), np.empty(len(names), np.int32)
        if add:
            self.reserve(len(names), size)
        bounds = (read_only(bound, np.int64) for bound in (names.starts, names.stops))
        intern_all(size, self.table, read_only(names.pool, np.uint8), *bounds, add, out)
        return out

    @property
    def names(self) -> Pieces:
        """All names, in the order of their numbers."""
        return Pieces(self.pool[: self.starts[len(self)]], self.starts[: len(self)], self.starts[1 : len(self) + 1] - 1)
