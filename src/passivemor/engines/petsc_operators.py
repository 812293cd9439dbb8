"""A system's operators with PETSc's solvers, and across ranks on its distributed matrices."""

from typing import Any

import numpy as np

from passivemor.engines.communicator import Communicator
from passivemor.engines.layout import Layout
from passivemor.engines.petsc import distributed, vectors
from passivemor.engines.scipy_operators import ScipyOperators
from passivemor.engines.solvers.mumps import Mumps
from passivemor.engines.solvers.petsc_multigrid import DistributedMultigrid
from passivemor.engines.solvers.serial import GatheredLU
from passivemor.engines.solvers.substructuring import substructured
from passivemor.pencil.operators import Factorization
from passivemor.systems.descriptor import Matrix

SUPERLU_COMPLEX_FILL = 2e6
"""Below this fill, SuperLU's complex arithmetic beats MUMPS on the real form of twice the size."""


class PetscOperators(ScipyOperators):
    """`SystemOperators` on the rows that each rank of a communicator holds."""

    def __init__(self, layout: Layout, solver: str, communicator: Communicator, has_mumps: bool = True) -> None:
        super().__init__(layout, solver, communicator)
        # One rank multiplies by the layout's own matrices, which spares a copy of them.
        self._matrices = [distributed(part, communicator) for part in (layout.E, layout.A) if communicator.size > 1]
        self._has_mumps = has_mumps
        self._mumps: list[Mumps] = []
        self._releasable: list[Factorization] = []

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._times(self._matrices[0], block, transpose) if self._matrices else super().times_E(block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._times(self._matrices[1], block, transpose) if self._matrices else super().times_A(block, transpose)

    def close(self) -> None:
        for owned in (*self._mumps, *self._matrices):
            owned.destroy()
        for solver in self._releasable:
            solver.release()

    def _multigrid(self, point: complex) -> Factorization:
        if self.communicator.size == 1:
            return super()._multigrid(point)
        self._releasable.append(DistributedMultigrid(self.layout, self.communicator, point))
        return self._releasable[-1]

    def _direct(self, K: Matrix, point: complex) -> Factorization:
        is_complex = bool(point.imag)
        if not self._has_mumps:
            return GatheredLU(K, point, self.communicator)
        if is_complex and self.communicator.size == 1 and self.layout.fill < SUPERLU_COMPLEX_FILL:
            return super()._direct(K, point)
        shared = self.communicator.size > 1 and self.signs is not None
        if shared and (parts := substructured(K, point, self.layout, self.communicator)):
            self._releasable.append(parts)
            return parts
        for idle in [solver for solver in self._mumps if not solver.in_use]:
            if idle.is_complex == is_complex:
                return idle.factor(K, point)
            idle.destroy()
            self._mumps.remove(idle)
        self._mumps.append(Mumps(self.layout, self.communicator, is_complex))
        return self._mumps[-1].factor(K, point)

    def _times(self, matrix: Any, block: np.ndarray, transpose: bool) -> np.ndarray:
        if np.iscomplexobj(block):
            return self._times(matrix, block.real, transpose) + 1j * self._times(matrix, block.imag, transpose)
        product = np.empty(block.shape, order="F")
        for source, target in zip(block.T, product.T, strict=True):
            with vectors(self.communicator, self.order, np.require(source, requirements=("C", "W")), target) as (x, y):
                (matrix.multTranspose if transpose else matrix.mult)(x, y)
        return product
