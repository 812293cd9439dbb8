"""A system's operators on one process, from SciPy's matrices or from the caller's own functions."""

import numpy as np

from passivemor.engines.communicator import Communicator
from passivemor.engines.layout import Layout
from passivemor.engines.solvers.condensation import SymmetricFactors, times
from passivemor.engines.solvers.multigrid import Multigrid
from passivemor.engines.solvers.serial import BandedLU, SparseLU
from passivemor.errors import InputError
from passivemor.pencil.operators import Factorization
from passivemor.systems.descriptor import Matrix
from passivemor.systems.matrix_free import MatrixFreeSystem

ASSUMED_FILL_PER_STATE = 30


class ScipyOperators:
    """`SystemOperators` on SciPy's sparse arrays. `solver` is "lu", "banded" or "amg"."""

    def __init__(self, layout: Layout, solver: str, communicator: Communicator) -> None:
        self.layout, self.solver, self.communicator = layout, solver, communicator
        self.order, self.rows = layout.order, layout.rows
        self.B, self.Ct, self.D = layout.B, layout.Ct, layout.D
        self.signs, self.reciprocal = layout.signs, layout.reciprocal

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return times(self.layout.E.T if transpose else self.layout.E, block)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return times(self.layout.A.T if transpose else self.layout.A, block)

    def columns(self, states: np.ndarray) -> tuple[Matrix, Matrix]:
        everyone = np.concatenate(self.communicator.gather(self.rows.start + states))
        return self.layout.E[:, everyone].tocsc(), self.layout.A[:, everyone].tocsc()

    def factor(self, point: complex) -> Factorization:
        point = complex(point)
        if self.solver == "amg":
            return self._multigrid(point)
        if self.solver == "banded":
            return BandedLU(self.layout.shifted(point), point)
        if self.signs is None:
            return self._direct(self.layout.shifted(point), point)
        return SymmetricFactors(self.layout, point, self.communicator, lambda K: self._direct(K, point))

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return self.communicator.sum(partial)

    def close(self) -> None:
        """SciPy's matrices need no freeing."""

    def _multigrid(self, point: complex) -> Factorization:
        return Multigrid(self.layout, point)

    def _direct(self, K: Matrix, point: complex) -> Factorization:
        return SparseLU(K, point)


class CallerSolver:
    """The caller's solver at one point, with its answers checked for shape."""

    def __init__(self, system: MatrixFreeSystem, point: complex) -> None:
        self._solve = system.solver(point if point.imag else point.real)
        self.entries = ASSUMED_FILL_PER_STATE * system.order

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        solution = np.asarray(self._solve(block.copy(order="F"), transpose))
        if solution.shape != block.shape or not np.isfinite(solution).all():
            fault = f"shape {solution.shape}" if solution.shape != block.shape else "entries that are not finite"
            raise InputError(f"the system's solver returned {fault} for a right-hand side of shape {block.shape}")
        return np.array(solution if np.iscomplexobj(block) else solution.real, dtype=block.dtype, order="F")

    def release(self) -> None:
        self.__dict__.pop("_solve", None)


class CallerOperators:
    """`SystemOperators` on a matrix-free system."""

    signs: np.ndarray | None = None
    reciprocal = False

    def __init__(self, system: MatrixFreeSystem) -> None:
        self._system = system
        self.order, self.rows = system.order, range(system.order)
        self.B, self.Ct, self.D = system.B, system.C.T, system.D

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._times("E", block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._times("A", block, transpose)

    def factor(self, point: complex) -> Factorization:
        return CallerSolver(self._system, complex(point))

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return partial

    def close(self) -> None:
        """The operators belong to the caller."""

    def _times(self, name: str, block: np.ndarray, transpose: bool) -> np.ndarray:
        if np.iscomplexobj(block):
            return self._times(name, block.real, transpose) + 1j * self._times(name, block.imag, transpose)
        operator = getattr(self._system, name)
        return np.array(operator.rmatmat(block) if transpose else operator.matmat(block), dtype=float, order="F")
