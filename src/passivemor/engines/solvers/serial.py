"""Factors on one process: SuperLU's, and LAPACK's for a narrow band."""

from typing import Protocol

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import get_lapack_funcs

from passivemor.engines.solvers.superlu import SingularMatrixError, lu, pivoted_lu
from passivemor.pencil.operators import SingularShiftError
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import row_indices
from passivemor.systems.descriptor import Matrix


class MatrixFactors(Protocol):
    """The factors of a square matrix K."""

    entries: int
    """In one triangular factor."""

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """K⁻¹ block or K⁻ᵀ block. The block is complex exactly if K is."""

    def release(self) -> None:
        """Give up the factors."""


def singular_at(point: complex) -> SingularShiftError:
    """The error for a point that is a pole."""
    return SingularShiftError(f"sE − A is singular at s = {point if point.imag else point.real:g} rad/s")


class SparseLU:
    """SuperLU's factors of K, which is sE − A at `point`."""

    def __init__(self, K: Matrix, point: complex, partial_pivoting: bool) -> None:
        try:
            self._lu = pivoted_lu(K) if partial_pivoting else lu(K)
        except SingularMatrixError:
            raise singular_at(point) from None
        self.entries = int(self._lu.nnz) // 2

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._lu.solve(block, "T" if transpose else "N")

    def release(self) -> None:
        self._lu = None


class GatheredLU:
    """SuperLU on rank 0, for a matrix whose rows are spread over the ranks. Collective.

    It serves only where PETSc has no MUMPS.
    """

    def __init__(self, K: Matrix, point: complex, partial_pivoting: bool, communicator: Communicator) -> None:
        self._communicator = communicator
        self._bounds = np.cumsum(communicator.gather(K.shape[0]))[:-1]
        pieces = communicator.comm.gather(K)

        def factor() -> int:
            self._lu = SparseLU(sparse.vstack(pieces), point, partial_pivoting)
            return self._lu.entries

        self.entries = communicator.on_root(factor)

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        comm = self._communicator.comm
        pieces = comm.gather(block)
        if comm.rank == 0:
            pieces = np.split(self._lu.solve(np.vstack(pieces), transpose), self._bounds)
        return np.asfortranarray(comm.scatter(pieces))

    def release(self) -> None:
        self.__dict__.pop("_lu", None)


class BandedLU:
    """LAPACK's LU of a band matrix, with partial pivoting."""

    def __init__(self, K: Matrix, point: complex) -> None:
        offsets = row_indices(K) - K.indices
        width = int(abs(offsets).max(initial=0))
        # LAPACK's band storage has `width` more rows on top, for what pivoting fills in.
        band = np.zeros((3 * width + 1, K.shape[0]), dtype=K.dtype, order="F")
        band[2 * width + offsets, K.indices] = K.data
        factor, self._substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        self._band, self._pivots, status = factor(band, width, width, overwrite_ab=True)
        if status:
            raise singular_at(point)
        self._width = width
        self.entries = band.size // 2

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        solution, _ = self._substitute(self._band, self._width, self._width, block, self._pivots, trans=int(transpose))
        return solution

    def release(self) -> None:
        self._band = None
        self._pivots = None
