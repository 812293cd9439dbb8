"""Direct solvers on one process: SuperLU, and LAPACK for a narrow band."""

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import get_lapack_funcs

from passivemor.engines.communicator import Communicator
from passivemor.engines.solvers.superlu import SingularMatrixError, lu
from passivemor.engines.structure import row_indices
from passivemor.pencil.operators import SingularShiftError
from passivemor.systems.descriptor import Matrix


def singular_at(point: complex) -> SingularShiftError:
    """The error for a point that is a pole."""
    return SingularShiftError(f"sE − A is singular at s = {point if point.imag else point.real:g} rad/s")


class SparseLU:
    """SuperLU."""

    def __init__(self, K: Matrix, point: complex) -> None:
        try:
            self._lu = lu(K)
        except SingularMatrixError:
            raise singular_at(point) from None
        self.entries = int(self._lu.nnz) // 2

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._lu.solve(block, "T" if transpose else "N")

    def release(self) -> None:
        self._lu = None


class GatheredLU:
    """SuperLU on rank 0, for a matrix whose rows are spread over the ranks. Collective."""

    def __init__(self, K: Matrix, point: complex, communicator: Communicator) -> None:
        self._communicator, rows = communicator, communicator.gather(K)
        self._cuts = np.cumsum([0, *(part.shape[0] for part in rows)])

        def factor() -> int:
            self._lu = SparseLU(sparse.vstack(rows), point)
            return self._lu.entries

        self.entries = communicator.on_root(factor)

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        blocks, rank = self._communicator.gather(block), self._communicator.rank
        solution = self._communicator.on_root(lambda: self._lu.solve(np.vstack(blocks), transpose))
        return np.array(solution[self._cuts[rank] : self._cuts[rank + 1]], order="F")

    def release(self) -> None:
        self.__dict__.pop("_lu", None)


class BandedLU:
    """LAPACK's LU of a band matrix, with partial pivoting."""

    def __init__(self, K: Matrix, point: complex) -> None:
        offsets = row_indices(K) - K.indices
        self._width = width = int(abs(offsets).max(initial=0))
        band = np.zeros((3 * width + 1, K.shape[0]), dtype=K.dtype, order="F")
        band[2 * width + offsets, K.indices] = K.data
        factor, self._substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        self._band, self._pivots, status = factor(band, width, width, overwrite_ab=True)
        if status:
            raise singular_at(point)
        self.entries = band.size // 2

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._substitute(self._band, self._width, self._width, block, self._pivots, trans=int(transpose))[0]

    def release(self) -> None:
        self._band = self._pivots = None
