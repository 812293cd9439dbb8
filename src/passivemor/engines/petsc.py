"""PETSc and SLEPc, started in the order that they need, and views of NumPy arrays as their objects."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.ranks.communicator import Communicator
from passivemor.systems.descriptor import Matrix

MPI: Any = import_module("mpi4py.MPI")  # before PETSc, so that both use the same MPI library
if "petsc4py.PETSc" not in sys.modules:
    # PETSc's handler would turn a closed pipe, or any other signal, into an abort of the caller's program.
    import_module("petsc4py").init(["passivemor", "-no_signal_handler"])
PETSc: Any = import_module("petsc4py.PETSc")
SLEPc: Any = import_module("slepc4py.SLEPc")

if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError(f"this PETSc is built for {np.dtype(PETSc.ScalarType)}, and not for real double precision")


def petsc_comm(communicator: Communicator) -> Any:
    """The communicator's MPI communicator."""
    return communicator.comm or MPI.COMM_SELF


def compressed_rows(rows: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A CSR array's row starts, columns and values, with the integers that this PETSc was built for."""
    starts = rows.indptr.astype(PETSc.IntType, copy=False)
    columns = rows.indices.astype(PETSc.IntType, copy=False)
    return starts, columns, rows.data


def distributed(rows: Matrix, communicator: Communicator) -> Any:
    """A square PETSc matrix from each rank's CSR rows. Collective."""
    own_and_all = rows.shape
    return PETSc.Mat().createAIJ((own_and_all, own_and_all), csr=compressed_rows(rows), comm=petsc_comm(communicator))


def own_rows(matrix: Any) -> Matrix:
    """A copy of this rank's rows of a PETSc matrix, with global column numbers."""
    starts, columns, values = matrix.getValuesCSR()
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


@contextmanager
def default_options(prefix: str, defaults: dict[str, Any]) -> Iterator[None]:
    """For a while, set those of PETSc's options that the user has not set."""
    options = PETSc.Options(prefix)
    unset = [name for name in defaults if not options.hasName(name)]
    for name in unset:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in unset:
            del options[name]


@contextmanager
def vectors(communicator: Communicator, total: int, *arrays: np.ndarray) -> Iterator[list[Any]]:
    """PETSc vectors of length `total` that share memory with contiguous arrays. Collective."""
    comm = petsc_comm(communicator)
    views = [PETSc.Vec().createWithArray(array, (len(array), total), comm=comm) for array in arrays]
    try:
        yield views
    finally:
        for view in views:
            view.destroy()


class Shell:
    """A Python function on arrays, as the context of a PETSc matrix."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        """PETSc calls this for y = matrix·x."""
        y.array[:] = self._function(x.array_r)
