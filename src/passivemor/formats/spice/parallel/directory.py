"""Matching names across ranks. Each name has a home rank, by its hash, where all its mentions meet."""

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.pieces import FOLDED, Pieces, joined, read_only
from passivemor.formats.spice.symbols import LOW_BITS, Symbols
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.routing import Routing

MULTIPLIER = 1_000_003
"""Of the hash. It is another than that of `Symbols`, or the names of one home would crowd in its table."""


@Kernel
def find_homes(pool: Buffer, starts: Buffer, stops: Buffer, ranks: int, homes: Buffer) -> None:
    """The last character does not count, so that names that `Symbols` keeps together stay together."""
    for name in range(len(starts)):
        code = 0
        for at in range(starts[name], stops[name] - 1):
            code = ((code + int(FOLDED[pool[at]])) * MULTIPLIER) & LOW_BITS
        homes[name] = (code >> 12) % ranks


class NameDirectory:
    """The names that all ranks mention, whatever their case. Making one is collective."""

    def __init__(self, communicator: Communicator, names: Pieces) -> None:
        homes = np.empty(len(names), np.int32)
        text = (read_only(names.pool, np.uint8), read_only(names.starts, np.int64), read_only(names.stops, np.int64))
        find_homes(len(names.pool), *text, communicator.size, homes)
        self.routing = Routing(communicator, homes)
        """From each mention to its home."""
        table = Symbols()
        self.entries = table.numbers(self._arrived(names), add=True)
        """For each mention that came here, the number of its name. Names are numbered as they first arrive."""
        self.size = len(table)

    def _arrived(self, names: Pieces) -> Pieces:
        routing = self.routing
        communicator = routing.communicator
        packed = joined(names if routing.order is None else names[routing.order])
        lengths = (packed.stops - packed.starts).astype(np.int32)
        name_bounds = np.r_[packed.starts, len(packed.pool)]
        first_names = np.r_[0, np.cumsum(routing.sent)]
        bytes_sent = np.diff(name_bounds[first_names])
        pool = communicator.exchange(packed.pool, bytes_sent, communicator.exchange_counts(bytes_sent))
        lengths = communicator.exchange(lengths, routing.sent, routing.received)
        stops = np.cumsum(lengths, dtype=np.int64)
        return Pieces(pool, stops - lengths, stops)

    def first_mentions(self) -> np.ndarray:
        """For each of this rank's mentions, whether none comes before it on this rank or a lower one. Collective."""
        highest_before = np.r_[-1, np.maximum.accumulate(self.entries)[:-1]]
        return self.routing.backward(self.entries > highest_before[: len(self.entries)])

    def combined(self, operation: np.ufunc, values: np.ndarray, initial: int) -> np.ndarray:
        """For each of this rank's mentions, the values of all mentions of that name, reduced to one. Collective."""
        totals = np.full(self.size, initial, values.dtype)
        operation.at(totals, self.entries, self.routing.forward(values))
        return self.routing.backward(totals.take(self.entries))
