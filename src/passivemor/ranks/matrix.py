"""A square sparse matrix whose rows are spread over the ranks, with SciPy for each rank's own work."""

import copy
from functools import partial

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator

from passivemor.ranks.ownership import Halo, Ownership
from passivemor.ranks.routing import Routing, index_type_for


def row_indices(matrix: sparse.csr_array) -> np.ndarray:
    """The row of each stored entry of a CSR array."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def with_values(pattern: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    """The matrix that has other values in the same places. It shares the indices."""
    return sparse.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def row_block(matrix: sparse.csr_array, rows: slice) -> sparse.csr_array:
    """matrix[rows], as a view of its entries."""
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    parts = (matrix.data[entries], matrix.indices[entries], pointers - pointers[0])
    return sparse.csr_array(parts, shape=(rows.stop - rows.start, matrix.shape[1]))


def canonical(matrix: np.ndarray | sparse.sparray) -> sparse.csr_array:
    """The matrix as CSR with sorted indices, and neither duplicates nor stored zeros. It is copied only if need be."""
    matrix = sparse.csr_array(matrix)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    index_type = index_type_for(max(matrix.nnz, *matrix.shape))
    matrix.indices = matrix.indices.astype(index_type, copy=False)
    matrix.indptr = matrix.indptr.astype(index_type, copy=False)
    return matrix


def spread_columns(rows: sparse.csr_array, row_owners: Ownership, column_owners: Ownership) -> sparse.csr_array:
    """This rank's columns of a matrix with few rows, given this rank's rows. Collective."""
    entries = rows.tocoo()
    routing = Routing(row_owners.communicator, column_owners.owners(entries.col))
    row = routing.forward(entries.row.astype(np.int64) + row_owners.own.start)
    column = routing.forward(entries.col.astype(np.int64)) - column_owners.own.start
    shape = (row_owners.total, len(column_owners.own))
    return sparse.csr_array((routing.forward(entries.data), (row, column)), shape=shape)


class DistributedMatrix:
    """`rows` are this rank's, `canonical`, with the columns of the whole matrix. Making one is collective."""

    def __init__(self, rows: sparse.csr_array, ownership: Ownership) -> None:
        self.rows = rows
        self.ownership = ownership
        self.halo = Halo(ownership, rows.indices)
        shape = (rows.shape[0], self.halo.local_size)
        self.local = sparse.csr_array((rows.data, self.halo.positions, rows.indptr), shape=shape)
        """The same rows, with a column for each entry of a local array."""

    def with_values(self, values: np.ndarray) -> "DistributedMatrix":
        """The matrix that has other values in the same places."""
        other = copy.copy(self)
        other.rows = with_values(self.rows, values)
        other.local = with_values(self.local, values)
        return other

    def times(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """This rank's rows of the product with a vector or a block, given this rank's rows of that. Collective."""
        if transpose:
            return self.halo.summed(self.local.T @ block)
        return self.local @ self.halo.extended(block)

    def as_operator(self) -> LinearOperator:
        """The matrix as an operator from this rank's rows to this rank's rows. Its products are collective."""
        count = self.rows.shape[0]
        transposed = partial(self.times, transpose=True)
        return LinearOperator((count, count), self.times, transposed, self.times, float, transposed)

    def at_rows(self, vector: np.ndarray) -> np.ndarray:
        """For each stored entry, the vector's value at its row."""
        return np.repeat(vector, np.diff(self.rows.indptr))

    def at_columns(self, vector: np.ndarray) -> np.ndarray:
        """For each stored entry, the vector's value at its column. Collective."""
        return self.halo.extended(vector).take(self.halo.positions)

    def scaled(self, left: np.ndarray, right: np.ndarray) -> sparse.csr_array:
        """This rank's rows of diag(left) M diag(right). Collective."""
        values = self.at_columns(right)
        values *= self.at_rows(left)
        values *= self.rows.data
        return with_values(self.rows, values)

    def diagonal(self) -> np.ndarray:
        """This rank's part of the diagonal."""
        return self.local.diagonal(self.halo.own_part.start)

    def diagonal_block(self) -> sparse.csr_array:
        """The entries whose row and column are both this rank's."""
        return self.local[:, self.halo.own_part] if len(self.halo.ghosts) else self.local

    def transposed(self) -> sparse.csr_array:
        """This rank's rows of the transpose, with sorted indices. Collective."""
        mirror = self.local.T.tocsr()
        if self.ownership.communicator.size == 1:
            return mirror
        columns = self.ownership.own_indices().take(mirror.indices)
        mirror = sparse.csr_array((mirror.data, columns, mirror.indptr), shape=(mirror.shape[0], self.ownership.total))
        arrived = self.halo.routing.forward_rows(mirror[self.halo.ghost_positions()]).tocoo()
        rows = self.halo.requested[arrived.row]
        from_others = sparse.csr_array((arrived.data, (rows, arrived.col)), shape=self.rows.shape)
        return row_block(mirror, self.halo.own_part) + from_others
