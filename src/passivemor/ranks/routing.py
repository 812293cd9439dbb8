"""Sending each item of an array to a rank of its own, and getting an answer for each."""

import numpy as np
import scipy.sparse as sparse

from passivemor.ranks.communicator import Communicator


class Routing:
    """A plan that serves any number of arrays with one row for each item. All methods are collective.

    The items arrive by the rank that sent them, and from each rank in `order`: by default the order that they had.
    """

    def __init__(self, communicator: Communicator, destinations: np.ndarray, order: np.ndarray | None = None) -> None:
        self.communicator = communicator
        if order is None and np.any(destinations[1:] < destinations[:-1]):
            # NumPy sorts short integers in linear time.
            short = destinations.astype(np.min_scalar_type(communicator.size), copy=False)
            order = np.argsort(short, kind="stable").astype(np.int32)
        self.order = order
        """The items by destination, or None if that is how they stand."""
        self.sent = np.bincount(destinations, minlength=communicator.size)
        self.received = communicator.exchange_counts(self.sent)

    @property
    def arrivals(self) -> int:
        """The number of items that come to this rank."""
        return int(self.received.sum())

    def forward(self, values: np.ndarray) -> np.ndarray:
        """The values of the items that come to this rank."""
        if self.order is not None:
            values = values.take(self.order, axis=0)
        return self.communicator.exchange(values, self.sent, self.received)

    def backward(self, answers: np.ndarray) -> np.ndarray:
        """The answer to each of this rank's own items, given the answers to those that came here."""
        returned = self.communicator.exchange(answers, self.received, self.sent)
        if self.order is None:
            return returned
        in_place = np.empty_like(returned)
        in_place[self.order] = returned
        return in_place

    def forward_rows(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """`forward` for the rows of a sparse matrix."""
        if self.order is not None:
            matrix = matrix[self.order]
        if self.communicator.size == 1:
            return matrix
        exchange = self.communicator.exchange
        # SciPy chooses the type of indices by each rank's own size, but a message needs the same on both ends.
        index_type = index_type_for(matrix.shape[1])
        lengths = exchange(np.diff(matrix.indptr).astype(index_type, copy=False), self.sent, self.received)
        entries_sent = np.diff(matrix.indptr[np.r_[0, np.cumsum(self.sent)]]).astype(np.int64)
        entries_received = self.communicator.exchange_counts(entries_sent)
        columns = exchange(matrix.indices.astype(index_type, copy=False), entries_sent, entries_received)
        values = exchange(matrix.data, entries_sent, entries_received)
        pointers = np.zeros(len(lengths) + 1, index_type_for(max(len(values), matrix.shape[1])))
        np.cumsum(lengths, out=pointers[1:])
        return sparse.csr_array((values, columns, pointers), shape=(len(lengths), matrix.shape[1]))


def index_type_for(count: int) -> type[np.signedinteger]:
    """The smaller of SciPy's two types of indices that can number so many things."""
    return np.int32 if count < 2**31 else np.int64
