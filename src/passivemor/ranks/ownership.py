"""Which rank holds which entries of a long array, and access to the entries that other ranks hold."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from passivemor.ranks.communicator import Communicator
from passivemor.ranks.routing import Routing, index_type_for


@dataclass(frozen=True, eq=False)
class Ownership:
    """Rank k owns the indices from `bounds[k]` up to `bounds[k + 1]`, which may be none."""

    communicator: Communicator
    bounds: np.ndarray

    @classmethod
    def even(cls, communicator: Communicator, total: int) -> "Ownership":
        """Equal shares."""
        return cls(communicator, np.arange(communicator.size + 1, dtype=np.int64) * total // communicator.size)

    @classmethod
    def on_root(cls, communicator: Communicator, total: int) -> "Ownership":
        """Rank 0 owns everything."""
        return cls(communicator, np.array([0] + [total] * communicator.size, np.int64))

    @classmethod
    def of_counts(cls, communicator: Communicator, count: int) -> "Ownership":
        """Each rank owns its `count` of indices. Collective."""
        return cls(communicator, np.cumsum([0, *communicator.gather(int(count))], dtype=np.int64))

    @property
    def total(self) -> int:
        """The number of indices on all ranks together."""
        return int(self.bounds[-1])

    @property
    def own(self) -> range:
        """This rank's indices."""
        rank = self.communicator.rank
        return range(int(self.bounds[rank]), int(self.bounds[rank + 1]))

    def own_indices(self) -> np.ndarray:
        """This rank's indices, as an array."""
        return np.arange(self.own.start, self.own.stop, dtype=index_type_for(self.total))

    def identity_rows(self) -> sparse.csr_array:
        """This rank's rows of the identity matrix."""
        count = len(self.own)
        pointers = np.arange(count + 1, dtype=index_type_for(self.total))
        return sparse.csr_array((np.ones(count), self.own_indices(), pointers), shape=(count, self.total))

    def is_own(self, indices: np.ndarray) -> np.ndarray:
        """Whether this rank owns each index."""
        return (indices >= self.own.start) & (indices < self.own.stop)

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """The rank that owns each index."""
        return np.searchsorted(self.bounds[1:-1].astype(indices.dtype), indices, side="right")

    def routing_to(self, other: "Ownership") -> Routing:
        """The way from these owners to others. Collective."""
        return Routing(self.communicator, other.owners(self.own_indices()))

    def fetch(self, values: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """values[indices], where each rank gives its own part of `values`. Collective."""
        if self.communicator.size == 1:
            return values.take(indices, axis=0)
        halo = Halo(self, indices)
        return halo.extended(values).take(halo.positions, axis=0)

    def accumulate(self, operation: np.ufunc, target: np.ndarray, indices: np.ndarray, values: np.ndarray) -> None:
        """operation.at(target, indices, values), where each rank gives its own part of `target`. Collective."""
        for positions, arrived in self._at_owners(indices, np.asarray(values, target.dtype)):
            operation.at(target, positions, arrived)

    def assign(self, target: np.ndarray, indices: np.ndarray, values: np.ndarray) -> None:
        """Likewise target[indices] = values, for indices that are all different. Collective."""
        for positions, arrived in self._at_owners(indices, np.asarray(values, target.dtype)):
            target[positions] = arrived

    def _at_owners(self, indices: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Positions in this rank's part with their values: first from this rank, then from the others."""
        if self.communicator.size == 1:
            return [(indices, values)]
        is_own = self.is_own(indices)
        foreign = indices[~is_own].astype(index_type_for(self.total))
        routing = Routing(self.communicator, self.owners(foreign))
        from_here = (indices[is_own] - self.own.start, values[is_own])
        from_others = (routing.forward(foreign) - self.own.start, routing.forward(values[~is_own]))
        return [from_here, from_others]

    def count(self, indices: np.ndarray) -> np.ndarray:
        """For each own index, how often the ranks list it. Collective."""
        counts = np.zeros(len(self.own), np.int32)
        self.accumulate(np.add, counts, indices, np.ones(len(indices), np.int32))
        return counts

    def mark(self, *index_arrays: np.ndarray) -> np.ndarray:
        """For each own index, whether any rank lists it. Collective."""
        marks = np.zeros(len(self.own), bool)
        for indices in index_arrays:
            if self.communicator.size == 1:
                marks[indices] = True
                continue
            halo = Halo(self, indices)
            listed = np.zeros(halo.local_size, bool)
            listed[halo.positions] = True
            marks |= listed[halo.own_part]
            marks[halo.requested] = True
        return marks


def number_consecutively(communicator: Communicator, chosen: np.ndarray, first: int = 0) -> tuple[np.ndarray, int]:
    """Numbers from `first` on for the chosen items of all ranks, −1 for the rest; and the next number. Collective."""
    numbered = Ownership.of_counts(communicator, int(np.count_nonzero(chosen)))
    numbers = np.full(len(chosen), -1, index_type_for(first + numbered.total))
    numbers[chosen] = first + numbered.own_indices()
    return numbers, first + numbered.total


class Halo:
    """The *ghosts* among some indices: those that other ranks own. Making one is collective.

    A *local array* has an entry for each own index and each ghost, in ascending order.
    """

    def __init__(self, ownership: Ownership, indices: np.ndarray) -> None:
        own = ownership.own
        self.ownership = ownership
        self.positions = indices
        """Where each of the indices is in a local array."""
        self.ghosts = np.empty(0, index_type_for(ownership.total))
        below = 0
        if ownership.communicator.size > 1:
            foreign = np.flatnonzero(~ownership.is_own(indices))
            ghosts, which = np.unique(indices[foreign], return_inverse=True)
            below = int(np.searchsorted(ghosts, own.start))
            self.ghosts = ghosts.astype(self.ghosts.dtype)
            self.positions = (indices - (own.start - below)).astype(np.int32, copy=False)
            self.positions[foreign] = np.where(which < below, which, which + len(own))
        self.own_part = slice(below, below + len(own))
        """Where the own entries are in a local array."""
        self.local_size = len(own) + len(self.ghosts)
        self.routing = Routing(ownership.communicator, ownership.owners(self.ghosts))
        """From each ghost to its owner."""
        self.requested = self.routing.forward(self.ghosts) - own.start
        """The own entries that are ghosts elsewhere, once for each such rank."""

    def local_indices(self) -> np.ndarray:
        """The index of each entry of a local array."""
        return self._joined(self.ownership.own_indices(), self.ghosts)

    def ghost_positions(self) -> np.ndarray:
        """Where the ghosts are in a local array."""
        return np.r_[: self.own_part.start, self.own_part.stop : self.local_size]

    def extended(self, values: np.ndarray) -> np.ndarray:
        """The local array that has these own rows, and the ghosts' from their owners. Collective."""
        return self._joined(values, self.routing.backward(values[self.requested]))

    def summed(self, local: np.ndarray) -> np.ndarray:
        """The own rows of a local array, with those added in place that other ranks have for them. Collective."""
        own = local[self.own_part]
        np.add.at(own, self.requested, self.routing.forward(local[self.ghost_positions()]))
        return own

    def _joined(self, own: np.ndarray, ghosts: np.ndarray) -> np.ndarray:
        if not len(ghosts):
            return own
        below = self.own_part.start
        return np.concatenate([ghosts[:below], own, ghosts[below:]])
