"""Products of distributed sparse matrices with blocks whose columns are contiguous."""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from passivemor.compiled import Buffer, Kernel, is_interpreted
from passivemor.ranks.matrix import DistributedMatrix
from passivemor.ranks.ownership import Ownership
from passivemor.ranks.routing import Routing
from passivemor.systems.descriptor import Matrix

COMPILED = 10**9
"""The steps that a kernel is told to expect, if it is called so often that Python would never do."""
COMPILED_FROM_ENTRIES = 500_000
"""For a smaller matrix, which stays in the cache, SciPy's product is as fast and needs no compiler."""


def times(matrix: Matrix, block: np.ndarray) -> np.ndarray:
    """matrix·block on one rank. SciPy's own product of blocks would transpose both the block and the result."""
    product = np.empty((matrix.shape[0], block.shape[1]), dtype=block.dtype, order="F")
    for source, target in zip(block.T, product.T, strict=True):
        if np.iscomplexobj(block):
            # SciPy would make a complex copy of the matrix for each column.
            target.real = matrix @ source.real
            target.imag = matrix @ source.imag
        else:
            target[:] = matrix @ source
    return product


@Kernel
def multiply_own(starts: Buffer, columns: Buffer, values: Buffer, first: int, block: Buffer, product: Buffer) -> None:
    """product = M·block for M's columns from `first` on, as many as the block has rows. The blocks are transposed."""
    rows = block.shape[1]
    for row in range(rows):
        for vector in range(len(block)):
            total = 0 * block[vector, row]
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                column = np.uint64(columns[entry] - first)  # A negative number becomes a huge one.
                if column < np.uint64(rows):
                    total += values[entry] * block[vector, column]
            product[vector, row] = total


class FewEntries:
    """A distributed matrix with few entries, whose product touches only their rows and columns. Collective.

    `own_columns` says which of this rank's states the rows of a block stand for, if not for all.
    """

    def __init__(self, matrix: Matrix, ownership: Ownership, own_columns: np.ndarray | None = None) -> None:
        self.rows = np.flatnonzero(np.diff(matrix.indptr))
        """This rank's rows that have entries."""
        used = matrix[self.rows]
        wanted, columns = np.unique(used.indices, return_inverse=True)
        self._matrix = sparse.csr_array((used.data, columns, used.indptr), shape=(len(self.rows), len(wanted)))
        self._routing = Routing(ownership.communicator, ownership.owners(wanted))
        self._requested = self._routing.forward(wanted.astype(np.int64)) - ownership.own.start
        if own_columns is not None:
            self._requested = np.searchsorted(own_columns, self._requested)

    def times(self, block: np.ndarray) -> np.ndarray:
        """The product, in `rows` alone."""
        return self._matrix @ self._routing.backward(block[self._requested])


def chosen_entries(matrix: Matrix, chosen: np.ndarray) -> Matrix:
    """The CSR array with a few of another's stored entries, which a mask chooses."""
    entries = np.flatnonzero(chosen)
    rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
    return sparse.csr_array((matrix.data[entries], (rows, matrix.indices[entries])), shape=matrix.shape)


class BlockMatrix:
    """This rank's rows of a square matrix, for products with this rank's rows of a block. Collective."""

    def __init__(self, rows: Matrix, ownership: Ownership) -> None:
        self._rows = rows
        self._ownership = ownership
        self._remote: FewEntries | None = None
        if ownership.communicator.size > 1:
            self._remote = FewEntries(chosen_entries(rows, ~ownership.is_own(rows.indices)), ownership)

    @cached_property
    def _distributed(self) -> DistributedMatrix:
        return DistributedMatrix(self._rows, self._ownership)

    @cached_property
    def _diagonal_block(self) -> Matrix:
        own = self._ownership.own
        return self._rows if self._remote is None else self._rows[:, own.start : own.stop]

    def times(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """M·block or Mᵀ·block."""
        if transpose:
            return self._distributed.halo.summed(times(self._distributed.local.T, block))
        rows = self._rows
        if rows.nnz < COMPILED_FROM_ENTRIES or is_interpreted(COMPILED):
            product = times(self._diagonal_block, block)
        else:
            block = np.asfortranarray(block)
            product = np.empty_like(block)
            multiply_own(COMPILED, rows.indptr, rows.indices, rows.data, self._ownership.own.start, block.T, product.T)
        if self._remote is not None:
            product[self._remote.rows] += self._remote.times(block)
        return product
