"""The rows of a distributed array that a rank reads: PETSc's star forest on several ranks, and indexing on one."""

from typing import Any

import numpy as np

from passivemor.engines.communicator import Communicator


def row_bounds(own_rows: int, communicator: Communicator) -> np.ndarray:
    """The first row of each rank, and after them the number of all rows. Collective."""
    return np.cumsum([0, *communicator.gather(own_rows)])


class Halo:
    """The exchange of the `wanted` rows of arrays that have `width` contiguous numbers in a row. Collective."""

    def __init__(self, wanted: np.ndarray, bounds: np.ndarray, width: int, communicator: Communicator) -> None:
        self.wanted = wanted
        self._forest: Any = None
        if communicator.size == 1:
            return
        from passivemor.engines.petsc import MPI, PETSc

        self._mpi = MPI
        owners = np.searchsorted(bounds, wanted, side="right") - 1
        places = (wanted - bounds[owners])[:, None] * width + np.arange(width)
        sources = np.column_stack([np.repeat(owners, width), places.ravel()]).astype(PETSc.IntType)
        own_numbers = width * int(np.diff(bounds)[communicator.rank])
        self._forest = PETSc.SF().create(communicator.comm)
        self._forest.setGraph(own_numbers, None, sources.ravel())
        self._forest.setUp()

    def fetch(self, own: np.ndarray, copies: np.ndarray) -> None:
        """Fill `copies` with the wanted rows, given each rank's own."""
        if self._forest is None:
            copies[:] = own[self.wanted]
            return
        arguments = (self._number_type(own), own, copies, self._mpi.REPLACE)
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)

    def add_to_owners(self, copies: np.ndarray, own: np.ndarray) -> None:
        """The transpose of `fetch`: add each rank's `copies` to the rows that they stand for."""
        if self._forest is None:
            own[self.wanted] += copies
            return
        arguments = (self._number_type(own), copies, own, self._mpi.SUM)
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)

    def close(self) -> None:
        """Free PETSc's part."""
        if self._forest is not None:
            self._forest.destroy()

    def _number_type(self, array: np.ndarray) -> Any:
        return self._mpi.FLOAT if array.dtype == np.float32 else self._mpi.DOUBLE
