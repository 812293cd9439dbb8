"""Columns of short texts, joined and formatted without a Python object for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from passivemor.compiled import Buffer, Kernel

FOLDED = np.frombuffer(bytes(range(256)).lower(), np.uint8)
TENS = 10 ** np.arange(19, dtype=np.int64)


@Kernel
def copy_pieces(pool: Buffer, starts: Buffer, stops: Buffer, out: Buffer, places: Buffer) -> None:
    for k in range(len(starts)):
        offset = places[k] - starts[k]
        for at in range(starts[k], stops[k]):
            out[at + offset] = pool[at]


def read_only(array: np.ndarray, kind: type) -> np.ndarray:
    """The array in one fixed type, so that a kernel is compiled once."""
    view: np.ndarray = np.ascontiguousarray(array, kind).view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class Pieces:
    """Text k is the bytes pool[starts[k]:stops[k]]."""

    pool: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Pieces":
        encoded = [text.encode(errors="replace") for text in texts]
        bounds = np.cumsum([0, *map(len, encoded)])
        return cls(np.frombuffer(b"".join(encoded), np.uint8), bounds[:-1], bounds[1:])

    @classmethod
    def repeated(cls, text: bytes, count: int) -> "Pieces":
        return cls(np.frombuffer(text, np.uint8), np.zeros(count, np.int64), np.full(count, len(text)))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Pieces":
        return Pieces(self.pool, self.starts[chosen], self.stops[chosen])

    def text(self, k: int) -> str:
        return self.pool[self.starts[k] : self.stops[k]].tobytes().decode(errors="replace")

    def where(self, shown: np.ndarray) -> "Pieces":
        """The same texts, but empty where `shown` is false."""
        return Pieces(self.pool, self.starts, np.where(shown, self.stops, self.starts))

    def starting_with(self, prefix: str) -> np.ndarray:
        """The numbers of the texts that have a lower-case prefix, in either case."""
        wanted = prefix.encode()
        found = np.flatnonzero(self.stops - self.starts >= len(wanted))
        for offset, character in enumerate(wanted):
            found = found[FOLDED[self.pool[self.starts[found] + offset]] == character]
        return found


def joined(*columns: Pieces | bytes) -> Pieces:
    """The texts of each row end to end; bytes stand in every row. The new pool holds just the rows, in order."""
    count = next(len(column) for column in columns if isinstance(column, Pieces))
    filled = [column if isinstance(column, Pieces) else Pieces.repeated(column, count) for column in columns]
    bounds = np.r_[0, np.cumsum(sum(column.stops - column.starts for column in filled), dtype=np.int64)]
    out, places = np.empty(bounds[-1], np.uint8), bounds[:-1].copy()
    for column in filled:
        starts, stops = read_only(column.starts, np.int64), read_only(column.stops, np.int64)
        copy_pieces(len(out) // 4, read_only(column.pool, np.uint8), starts, stops, out, places)
        places += stops - starts
    return Pieces(out, bounds[:-1], bounds[1:])


def stacked(parts: Sequence[Pieces]) -> Pieces:
    """The rows of one or more columns, one column after the other."""
    offsets = np.cumsum([0, *(len(part.pool) for part in parts)])
    return Pieces(
        np.concatenate([part.pool for part in parts]),
        np.concatenate([part.starts + offset for part, offset in zip(parts, offsets, strict=False)]),
        np.concatenate([part.stops + offset for part, offset in zip(parts, offsets, strict=False)]),
    )


def integers(values: np.ndarray, least_digits: np.ndarray | int = 1) -> Pieces:
    """Numbers that are not negative, in decimal, with leading zeros up to `least_digits`."""
    lengths = np.maximum(np.searchsorted(TENS, values, side="right"), least_digits)
    width = int(lengths.max(initial=1))
    table, rest = np.empty((len(values), width), np.uint8), values.astype(np.uint32 if width < 10 else np.uint64)
    for column in reversed(range(width)):
        rest, table[:, column] = np.divmod(rest, rest.dtype.type(10))
    stops = width * np.arange(1, len(values) + 1)
    return Pieces(table.ravel() + np.uint8(ord("0")), stops - lengths, stops)


def decimals(values: np.ndarray, digits: int) -> Pieces:
    """Finite numbers as the format ``.{digits}g`` writes them, but for ties. `digits` is at most 12."""
    sizes = abs(values)
    exponents = np.floor(np.log10(np.where(sizes > 0, sizes, 1))).astype(np.int64)
    half = exponents // 2  # Two steps, as the power alone may overflow.
    mantissas = np.rint(sizes / 10.0**half * 10.0 ** (digits - 1 - exponents + half)).astype(np.int64)
    carried = mantissas >= TENS[digits]
    mantissas[carried] //= 10
    exponents += carried
    shown = (exponents < -4) | (exponents >= digits)
    places = digits - 1 - np.where(shown, 0, exponents)
    for zeros in (8, 4, 2, 1):
        ends_in_zeros = (places >= zeros) & (mantissas % TENS[zeros] == 0)
        mantissas[ends_in_zeros] //= TENS[zeros]
        places[ends_in_zeros] -= zeros
    whole, fraction = np.divmod(mantissas, TENS[places])
    minus, point, small, large = (Pieces.repeated(mark, len(values)) for mark in (b"-", b".", b"e-", b"e+"))
    return joined(
        minus.where(values < 0),
        integers(whole),
        point.where(places > 0),
        integers(fraction, places),
        small.where(shown & (exponents < 0)),
        large.where(shown & (exponents > 0)),
        integers(abs(exponents), 2).where(shown),
    )
