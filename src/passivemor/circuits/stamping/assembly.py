"""Sums of stamps as sparse matrices. Any rank may give any stamp, and gets its own rows."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.compiled import Buffer, Kernel, indices, reals
from passivemor.ranks.matrix import row_block
from passivemor.ranks.ownership import Halo, Ownership
from passivemor.ranks.routing import Routing

Side = tuple[np.ndarray, ...]
"""The rows or the columns of some stamps: (plus,) or (plus, minus). −1 is ground."""


class Triplets(NamedTuple):
    """Single entries."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Admittances(NamedTuple):
    """Stamps weight·(e₊ − e₋)(e₊ − e₋)ᵀ between pairs of states. −1 is ground."""

    plus: np.ndarray
    minus: np.ndarray
    weight: np.ndarray


class CsrParts(NamedTuple):
    """The arrays of a CSR matrix."""

    pointers: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def make_room(admittances: Buffer, triplets: Buffer, matrix: Buffer, cursor: Buffer) -> None:
    """Give each row room for its diagonal, which comes first, and for one entry from each stamp."""
    pointers = matrix.pointers
    for element in range(len(admittances.weight)):
        plus = admittances.plus[element]
        minus = admittances.minus[element]
        if plus != minus and plus >= 0 and minus >= 0:
            pointers[plus + 1] += 1
            pointers[minus + 1] += 1
    for row in triplets.rows:
        pointers[row + 1] += 1
    for row in range(len(cursor)):
        matrix.columns[pointers[row]] = row
        cursor[row] = pointers[row] + 1
        pointers[row + 1] += pointers[row] + 1


def append_entry(matrix: Buffer, cursor: Buffer, row: int, column: int, value: float) -> None:
    matrix.columns[cursor[row]] = column
    matrix.values[cursor[row]] = value
    cursor[row] += 1


def stamp_row(matrix: Buffer, cursor: Buffer, row: int, other: int, weight: float) -> None:
    """One row of an admittance's stamp."""
    if row >= 0 and row != other:
        matrix.values[matrix.pointers[row]] += weight
        if other >= 0:
            append_entry(matrix, cursor, row, other, -weight)


def sum_duplicates(matrix: Buffer, place: Buffer) -> int:
    """Add up each row's entries by column, in place and in their order. Returns how many are left."""
    pointers, columns, values = matrix
    for column in range(len(place)):
        place[column] = -1
    size = 0
    for row in range(len(place)):
        start = pointers[row]
        pointers[row] = size
        for entry in range(start, pointers[row + 1]):
            column = columns[entry]
            if place[column] >= pointers[row]:
                values[place[column]] += values[entry]
            elif values[entry] != 0:
                place[column] = size
                columns[size] = column
                values[size] = values[entry]
                size += 1
    pointers[len(place)] = size
    return size


@Kernel
def assemble(admittances: Buffer, triplets: Buffer, matrix: Buffer, cursor: Buffer) -> int:
    """Sum the stamps into a zeroed square matrix, and return its number of entries.

    Parallel elements are added in one order on both sides of the diagonal, which keeps the symmetry exact.
    """
    make_room(admittances, triplets, matrix, cursor)
    for element in range(len(admittances.weight)):
        plus = admittances.plus[element]
        minus = admittances.minus[element]
        stamp_row(matrix, cursor, plus, minus, admittances.weight[element])
        stamp_row(matrix, cursor, minus, plus, admittances.weight[element])
    for entry in range(len(triplets.rows)):
        append_entry(matrix, cursor, triplets.rows[entry], triplets.columns[entry], triplets.values[entry])
    return sum_duplicates(matrix, cursor)


def square_matrix_of(order: int, admittances: Admittances, triplets: Triplets) -> sparse.csr_array:
    """The sum of the stamps on this process."""
    room = order + 2 * len(admittances.weight) + len(triplets.rows)
    matrix = CsrParts(np.zeros(order + 1, np.int32), np.empty(room, np.int32), np.zeros(room))
    size = assemble(
        room,
        Admittances(indices(admittances.plus), indices(admittances.minus), reals(admittances.weight)),
        Triplets(indices(triplets.rows), indices(triplets.columns), reals(triplets.values)),
        matrix,
        np.empty(order, np.int32),
    )
    result = sparse.csr_array((matrix.values[:size], matrix.columns[:size], matrix.pointers), shape=(order, order))
    result.sort_indices()
    return result


def at_owners_of_both_ends(admittances: Admittances, states: Ownership) -> Admittances:
    """The admittances that touch this rank's rows, with the higher end as `plus`. Collective.

    Parallel ones arrive in one order at both ends.
    """
    higher = np.maximum(admittances.plus, admittances.minus)
    lower = np.minimum(admittances.plus, admittances.minus)
    higher_owner = states.owners(higher)
    lower_owner = states.owners(lower)
    acting = np.flatnonzero(higher != lower)
    crossing = np.flatnonzero((lower >= 0) & (lower_owner != higher_owner))
    sent = np.concatenate([acting, crossing])
    routing = Routing(states.communicator, np.concatenate([higher_owner[acting], lower_owner[crossing]]))
    return Admittances(*(routing.forward(column.take(sent)) for column in (higher, lower, admittances.weight)))


class Entries:
    """Entries of a sparse matrix. Those in row or column −1 are dropped."""

    def __init__(self) -> None:
        self._parts = [Triplets(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]

    def add(self, rows: Side, columns: Side, values: np.ndarray | float) -> None:
        """Add values·(e₊ − e₋)(e₊ − e₋)ᵀ."""
        for row, row_sign in zip(rows, (1.0, -1.0), strict=False):
            for column, column_sign in zip(columns, (1.0, -1.0), strict=False):
                inside = (row >= 0) & (column >= 0)
                signed = np.broadcast_to(values * row_sign * column_sign, inside.shape)
                self._parts.append(Triplets(indices(row[inside]), indices(column[inside]), signed[inside]))

    def matrix(self, rows: Ownership, columns: int) -> sparse.csr_array:
        """This rank's rows of the sum. Collective."""
        own = self._at_owners(rows)
        matrix = sparse.csr_array((own.values, (own.rows - rows.own.start, own.columns)), (len(rows.own), columns))
        matrix.eliminate_zeros()
        return matrix

    def with_admittances(self, states: Ownership, admittances: Admittances) -> sparse.csr_array:
        """This rank's rows of the square matrix of these entries and some admittances. Collective."""
        own = self._at_owners(states)
        if states.communicator.size == 1:
            return square_matrix_of(states.total, admittances, own)

        # Assemble among the own states and their neighbours, and keep the own rows.
        higher, lower, weight = at_owners_of_both_ends(admittances, states)
        is_grounded = lower < 0
        ends = [higher, np.where(is_grounded, higher, lower), own.rows, own.columns]
        halo = Halo(states, np.concatenate(ends))
        higher, lower, rows, columns = np.split(halo.positions, np.cumsum([len(end) for end in ends[:-1]]))
        lower[is_grounded] = -1
        local = square_matrix_of(
            halo.local_size, Admittances(higher, lower, weight), Triplets(rows, columns, own.values)
        )
        block = row_block(local, halo.own_part)
        parts = (block.data, halo.local_indices().take(block.indices), block.indptr)
        return sparse.csr_array(parts, shape=(len(states.own), states.total))

    def _at_owners(self, rows: Ownership) -> Triplets:
        """The entries in this rank's rows. They are taken out of the collection, to free their memory."""
        entries = Triplets(*map(np.concatenate, zip(*self._parts, strict=True)))
        del self._parts[1:]
        if rows.communicator.size == 1:
            return entries
        routing = Routing(rows.communicator, rows.owners(entries.rows))
        return Triplets(*map(routing.forward, entries))
