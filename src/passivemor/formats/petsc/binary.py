"""PETSc's binary files, as MatView and VecView write them. Each rank reads only its own rows, and needs no PETSc.

A file is a sequence of objects, in big-endian numbers:

    a sparse matrix   1211216, rows, columns, entries; the length of each row; each entry's column; each entry's value
    a dense matrix    1211216, rows, columns, −1; the values by rows
    a vector          1211214, length; the values
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.ranks.ownership import Ownership
from passivemor.ranks.routing import index_type_for

MATRIX_CLASS = 1211216
VECTOR_CLASS = 1211214
DENSE = -1
INTEGER_TYPES = (">i4", ">i8")
SCALAR_TYPES = (">f8", ">c16", ">f4")
"""A file does not say which its PETSc was built with. Only with the right one do its objects end where it does."""


class NumberTypes(NamedTuple):
    """Those of one build of PETSc."""

    integer: np.dtype
    scalar: np.dtype


def integer_type_of(head: bytes) -> np.dtype | None:
    """The type of the integers in a file that starts so, or None if it is not PETSc's."""
    for integer in map(np.dtype, INTEGER_TYPES):
        if int.from_bytes(head[: integer.itemsize], "big") in (MATRIX_CLASS, VECTOR_CLASS):
            return integer
    return None


def is_petsc_binary(path: Path) -> bool:
    """Whether a path is a file that starts with a matrix or a vector."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return integer_type_of(file.read(8)) is not None


@dataclass(frozen=True)
class StoredMatrix:
    """Where a matrix lies in a file. A vector is a dense matrix of one column."""

    path: Path
    types: NumberTypes
    offset: int
    """The first byte after its header."""
    shape: tuple[int, int]
    entries: int
    """How many are stored, or `DENSE`."""
    is_vector: bool = False

    @property
    def end(self) -> int:
        """The first byte after it."""
        rows, columns = self.shape
        if self.entries == DENSE:
            return self.offset + rows * columns * self.types.scalar.itemsize
        return self._values_offset + self.entries * self.types.scalar.itemsize

    @property
    def _columns_offset(self) -> int:
        return self.offset + self.shape[0] * self.types.integer.itemsize

    @property
    def _values_offset(self) -> int:
        return self._columns_offset + self.entries * self.types.integer.itemsize

    def own_rows(self, ownership: Ownership) -> sparse.csr_array:
        """This rank's rows. Collective."""
        communicator = ownership.communicator
        own = ownership.own
        width = self.shape[1]
        if self.entries == DENSE:
            numbers = range(own.start * width, own.stop * width)
            values = communicator.alone(lambda: self._read(self.offset, self.types.scalar, numbers))
            return sparse.csr_array(values.reshape(len(own), width))
        lengths = communicator.alone(lambda: self._read(self.offset, self.types.integer, own))
        entries = Ownership.of_counts(communicator, int(lengths.sum(dtype=np.int64)))
        if communicator.any(np.any(lengths < 0)) or entries.total != self.entries:
            raise InputError(f"{self.path} is damaged: the lengths of a matrix's rows do not add up to its entries")
        return communicator.alone(lambda: self._sparse_rows(lengths, entries.own))

    def _sparse_rows(self, lengths: np.ndarray, entries: range) -> sparse.csr_array:
        width = self.shape[1]
        columns = self._read(self._columns_offset, self.types.integer, entries)
        if len(columns) and not 0 <= columns.min() <= columns.max() < width:
            raise InputError(f"{self.path} is damaged: a matrix of {width:,} columns has an entry outside them")
        values = self._read(self._values_offset, self.types.scalar, entries)
        index_type = index_type_for(max(len(entries), width))
        pointers = np.r_[0, np.cumsum(lengths)].astype(index_type)
        return sparse.csr_array((values, columns.astype(index_type, copy=False), pointers), (len(lengths), width))

    def _read(self, offset: int, kind: np.dtype, items: range) -> np.ndarray:
        """Some items of the array at `offset`, in this machine's order of bytes."""
        try:
            numbers = np.fromfile(self.path, kind, len(items), offset=offset + items.start * kind.itemsize)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}; every rank must see the file") from None
        if len(numbers) < len(items):
            raise InputError(f"{self.path} is cut short, or is not the same file on every rank")
        return numbers.byteswap(inplace=True).view(kind.newbyteorder())


def stored_matrices(path: Path) -> list[StoredMatrix]:
    """The objects of a file, in their order."""
    with path.open("rb") as file:
        integer = integer_type_of(file.read(8))
    if integer is None:
        raise InputError(f"{path} is compressed or is no PETSc binary file: such a file is read only as PETSc wrote it")
    for scalar in map(np.dtype, SCALAR_TYPES):
        found = objects_of(path, NumberTypes(integer, scalar))
        if found is not None:
            return found
    raise InputError(f"{path} is cut short or damaged, or holds other PETSc objects than matrices and vectors")


def objects_of(path: Path, types: NumberTypes) -> list[StoredMatrix] | None:
    """The objects that fill the file exactly if its numbers have these types, or else None."""
    size = path.stat().st_size
    word = types.integer.itemsize
    found: list[StoredMatrix] = []
    offset = 0
    while offset < size:
        match np.fromfile(path, types.integer, 4, offset=offset).tolist():
            case [kind, rows, columns, entries] if kind == MATRIX_CLASS and min(rows, columns, entries + 1) >= 0:
                found.append(StoredMatrix(path, types, offset + 4 * word, (rows, columns), entries))
            case [kind, length, *_] if kind == VECTOR_CLASS and length >= 0:
                found.append(StoredMatrix(path, types, offset + 2 * word, (length, 1), DENSE, is_vector=True))
            case _:
                return None
        offset = found[-1].end
    return found if offset == size else None
