"""Sums of stamps as sparse matrices."""

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Branches
from passivemor.compiled import Buffer, Kernel, indices, reals


@Kernel
def assemble(state: Buffer, admittances: Buffer, entries: Buffer, matrix: Buffer, cursor: Buffer) -> int:
    """Sum weight·(e₊ − e₋)(e₊ − e₋)ᵀ and single entries into a zeroed CSR matrix. Returns its size.

    Parallel elements are added in one order on both sides of the diagonal, which keeps the symmetry exact.
    """
    plus, minus, weight = admittances
    entry_rows, entry_columns, entry_values = entries
    pointers, columns, values = matrix
    for element in range(len(weight)):
        a, b = state[plus[element]], state[minus[element]]
        if a != b and a >= 0 and b >= 0:
            pointers[a + 1] += 1
            pointers[b + 1] += 1
    for row in entry_rows:
        pointers[row + 1] += 1
    # Each row starts with its diagonal.
    for row in range(len(cursor)):
        columns[pointers[row]], cursor[row] = row, pointers[row] + 1
        pointers[row + 1] += pointers[row] + 1
    for element in range(len(weight)):
        a, b = state[plus[element]], state[minus[element]]
        for _ in range(2):
            if a != b and a >= 0:
                values[pointers[a]] += weight[element]
                if b >= 0:
                    columns[cursor[a]], values[cursor[a]] = b, -weight[element]
                    cursor[a] += 1
            a, b = b, a
    for entry in range(len(entry_rows)):
        row = entry_rows[entry]
        columns[cursor[row]], values[cursor[row]] = entry_columns[entry], entry_values[entry]
        cursor[row] += 1
    for row in range(len(cursor)):
        cursor[row] = -1
    size = 0
    for row in range(len(cursor)):
        start, pointers[row] = pointers[row], size
        for entry in range(start, pointers[row + 1]):
            column = columns[entry]
            if cursor[column] >= pointers[row]:
                values[cursor[column]] += values[entry]
            elif values[entry] != 0:
                cursor[column], columns[size], values[size] = size, column, values[entry]
                size += 1
    pointers[len(cursor)] = size
    return size


class Entries:
    """Entries of a sparse matrix. Those in row or column −1 are dropped."""

    def __init__(self) -> None:
        self.rows, self.columns, self.values = [np.empty(0, np.int32)], [np.empty(0, np.int32)], [np.empty(0)]

    def add(self, rows: tuple, columns: tuple, values: np.ndarray | float) -> None:
        """Add values·(e₊ − e₋)(e₊ − e₋)ᵀ, where each side is (plus,) or (plus, minus)."""
        for row, row_sign in zip(rows, (1.0, -1.0), strict=False):
            for column, column_sign in zip(columns, (1.0, -1.0), strict=False):
                inside = (row >= 0) & (column >= 0)
                self.rows.append(indices(row[inside]))
                self.columns.append(indices(column[inside]))
                self.values.append(np.broadcast_to(values * row_sign * column_sign, inside.shape)[inside])

    def _joined(self) -> tuple[np.ndarray, ...]:
        for parts in (self.rows, self.columns, self.values):
            parts[:] = [np.concatenate(parts)]
        return self.rows[0], self.columns[0], self.values[0]

    def matrix(self, shape: tuple[int, int]) -> sparse.csr_array:
        rows, columns, values = self._joined()
        matrix = sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def with_admittances(
        self, order: int, state: np.ndarray, elements: Branches, weight: np.ndarray
    ) -> sparse.csr_array:
        """The square matrix of these entries and of some elements between the nodes' states."""
        entries = self._joined()
        room = order + 2 * len(elements) + len(entries[0])
        pointers, columns, values = np.zeros(order + 1, np.int32), np.empty(room, np.int32), np.zeros(room)
        admittances = indices(elements.plus), indices(elements.minus), reals(weight)
        size = assemble(
            room, indices(state), admittances, entries, (pointers, columns, values), np.empty(order, np.int32)
        )
        matrix = sparse.csr_array((values[:size], columns[:size], pointers), shape=(order, order))
        matrix.sort_indices()
        return matrix
