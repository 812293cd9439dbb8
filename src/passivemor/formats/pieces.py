"""Columns of short texts, joined and formatted without a Python object for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from passivemor.compiled import Buffer, Kernel

FOLDED = np.frombuffer(bytes(range(256)).lower(), np.uint8)
"""Each byte in lower case."""
TENS = 10 ** np.arange(19, dtype=np.int64)
BYTES_PER_STEP = 4
"""Python copies this many bytes in the time of one step of a usual kernel."""


@Kernel
def copy_pieces(pool: Buffer, starts: Buffer, stops: Buffer, out: Buffer, places: Buffer) -> None:
    """Copy each piece of the pool to its place in `out`."""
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
    row_lengths = sum(column.stops - column.starts for column in filled)
    bounds = np.r_[0, np.cumsum(row_lengths, dtype=np.int64)]
    pool = np.empty(bounds[-1], np.uint8)
    places = bounds[:-1].copy()
    for column in filled:
        starts = read_only(column.starts, np.int64)
        stops = read_only(column.stops, np.int64)
        copy_pieces(len(pool) // BYTES_PER_STEP, read_only(column.pool, np.uint8), starts, stops, pool, places)
        places += stops - starts
    return Pieces(pool, bounds[:-1], bounds[1:])


def stacked(parts: Sequence[Pieces]) -> Pieces:
    """The rows of one or more columns, one column after the other."""
    starts = []
    stops = []
    offset = np.int64(0)
    for part in parts:
        starts.append(part.starts + offset)
        stops.append(part.stops + offset)
        offset += len(part.pool)
    pool = np.concatenate([part.pool for part in parts])
    return Pieces(pool, np.concatenate(starts), np.concatenate(stops))


def integers(values: np.ndarray, least_digits: np.ndarray | int = 1) -> Pieces:
    """Numbers that are not negative, in decimal, with leading zeros up to `least_digits`."""
    lengths = np.maximum(np.searchsorted(TENS, values, side="right"), least_digits)
    width = int(lengths.max(initial=1))
    digits = np.empty((len(values), width), np.uint8)
    rest = values.astype(np.uint32 if width < 10 else np.uint64)  # Narrow numbers divide faster.
    for column in reversed(range(width)):
        rest, digits[:, column] = np.divmod(rest, rest.dtype.type(10))
    stops = width * np.arange(1, len(values) + 1)
    return Pieces(digits.ravel() + np.uint8(ord("0")), stops - lengths, stops)


def significant_digits(sizes: np.ndarray, digits: int) -> tuple[np.ndarray, np.ndarray]:
    """For each size, a whole number of so many digits, and the power of ten of its first digit."""
    exponents = np.floor(np.log10(np.where(sizes > 0, sizes, 1))).astype(np.int64)
    half = exponents // 2  # Two steps, as the power alone may overflow.
    mantissas = np.rint(sizes / 10.0**half * 10.0 ** (digits - 1 - exponents + half)).astype(np.int64)
    has_carried = mantissas >= TENS[digits]  # 9.99 may round to 10.0.
    mantissas[has_carried] //= 10
    exponents[has_carried] += 1
    return mantissas, exponents


def decimals(values: np.ndarray, digits: int) -> Pieces:
    """Finite numbers as the format ``.{digits}g`` writes them, but for ties. `digits` is at most 12."""
    mantissas, exponents = significant_digits(abs(values), digits)
    has_exponent = (exponents < -4) | (exponents >= digits)
    places = digits - 1 - np.where(has_exponent, 0, exponents)
    for zeros in (8, 4, 2, 1):  # These add up to any number of zeros at the end of the fraction.
        ends_in_zeros = (places >= zeros) & (mantissas % TENS[zeros] == 0)
        mantissas[ends_in_zeros] //= TENS[zeros]
        places[ends_in_zeros] -= zeros
    whole, fraction = np.divmod(mantissas, TENS[places])

    def mark(text: bytes, where: np.ndarray) -> Pieces:
        return Pieces.repeated(text, len(values)).where(where)

    return joined(
        mark(b"-", values < 0),
        integers(whole),
        mark(b".", places > 0),
        integers(fraction, places),
        mark(b"e-", has_exponent & (exponents < 0)),
        mark(b"e+", has_exponent & (exponents > 0)),
        integers(abs(exponents), 2).where(has_exponent),
    )
