"""Direct solves with K = sE − A: which library factors it, and the `Factorization` around the factors."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from passivemor.engines.layout import Layout
from passivemor.engines.solvers.condensation import SymmetricFactors
from passivemor.engines.solvers.serial import BandedLU, GatheredLU, MatrixFactors, SparseLU
from passivemor.pencil.operators import by_real_parts
from passivemor.systems.descriptor import Matrix

if TYPE_CHECKING:
    from passivemor.engines.solvers.mumps import Mumps

SUPERLU_COMPLEX_FILL = 2e6
"""Below this fill, SuperLU's complex arithmetic beats MUMPS on the real form of twice the size."""


class DirectSolver:
    """The `Factorization` at one point, from the factors of K. Collective."""

    exact = True

    def __init__(self, point: complex, factors: MatrixFactors) -> None:
        self.point = point
        self.factors = factors
        self.entries = factors.entries

    def solve(self, block: np.ndarray, transpose: bool = False, accuracy: float | None = None) -> np.ndarray:
        if self.point.imag:
            return self.factors.solve(block.astype(complex, copy=False), transpose)
        return by_real_parts(partial(self.factors.solve, transpose=transpose), block)

    def precondition(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.solve(block, transpose)

    def release(self) -> None:
        self.factors.release()


class DirectSolvers:
    """Factors K at each point, and keeps MUMPS's analysis from one point to the next. Collective."""

    def __init__(self, layout: Layout, use_mumps: bool, exact: bool) -> None:
        self._layout = layout
        self._communicator = layout.ownership.communicator
        self._use_mumps = use_mumps
        self._partial_pivoting = exact and layout.signs is None
        """Threshold pivoting fills in less, but its entries can grow exponentially along a convective chain."""
        self._mumps: list[Mumps] = []
        self.name = "ldlt" if use_mumps and layout.signs is not None else "lu"
        """As the report gives it."""
        if layout.banded and self._communicator.size == 1:
            self.name = "banded"

    def at(self, point: complex) -> DirectSolver:
        """The solver for point·E − A."""
        factor = partial(self._factor, point=point)
        if self.name == "banded":
            return DirectSolver(point, BandedLU(self._layout.shifted(point), point))
        if self._layout.signs is None:
            return DirectSolver(point, factor(self._layout.shifted(point)))
        return DirectSolver(point, SymmetricFactors(self._layout, point, factor))

    def close(self) -> None:
        """Free all factors."""
        for solver in self._mumps:
            solver.destroy()

    def _factor(self, K: Matrix, point: complex) -> MatrixFactors:
        alone = self._communicator.size == 1
        if not (self._use_mumps or alone):
            return GatheredLU(K, point, self._partial_pivoting, self._communicator)
        is_complex = bool(point.imag)
        superlu_is_faster = alone and is_complex and self._layout.fill < SUPERLU_COMPLEX_FILL
        if superlu_is_faster or not self._use_mumps:
            return SparseLU(K, point, self._partial_pivoting)
        return self._idle_mumps(is_complex).factor(K, point)

    def _idle_mumps(self, is_complex: bool) -> "Mumps":
        """An instance that has factored a matrix of this kind, or else a new one, for which the idle ones make room."""
        from passivemor.engines.solvers.mumps import Mumps

        for idle in [solver for solver in self._mumps if not solver.in_use]:
            if idle.is_complex == is_complex:
                return idle
            idle.destroy()
            self._mumps.remove(idle)
        self._mumps.append(Mumps(self._layout, is_complex, self._partial_pivoting))
        return self._mumps[-1]
