"""The operators of a system whose matrices are at hand."""

import numpy as np

from passivemor.engines.communicator import Communicator
from passivemor.engines.layout import Layout
from passivemor.engines.solvers.choice import SolverChoice
from passivemor.engines.solvers.condensation import times
from passivemor.pencil.operators import Factorization, by_real_parts
from passivemor.systems.descriptor import Matrix


class MatrixOperators:
    """`SystemOperators` on this rank's rows of a layout. The last three arguments are those of `SolverChoice`."""

    def __init__(self, layout: Layout, communicator: Communicator, solver: str, use_petsc: bool, exact: bool) -> None:
        self.layout = layout
        self.communicator = communicator
        self.order = layout.order
        self.rows = layout.rows
        self.B = layout.B
        self.Ct = layout.Ct
        self.D = layout.D
        self.signs = layout.signs
        self.reciprocal = layout.reciprocal
        self.solvers = SolverChoice(self, layout, communicator, solver, use_petsc, exact)
        self._matrices = []
        if communicator.size > 1:
            from passivemor.engines.petsc import distributed

            self._matrices = [distributed(part, communicator) for part in (layout.E, layout.A)]

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._times(0, block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._times(1, block, transpose)

    def columns(self, states: np.ndarray) -> tuple[Matrix, Matrix]:
        """This rank's rows of some columns of E and of A. Each rank names its own `states` among them."""
        everyone = np.concatenate(self.communicator.gather(self.rows.start + states))
        return self.layout.E[:, everyone].tocsc(), self.layout.A[:, everyone].tocsc()

    def factor(self, point: complex) -> Factorization:
        return self.solvers.at(complex(point))

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return self.communicator.sum(partial)

    def close(self) -> None:
        self.solvers.close()
        for matrix in self._matrices:
            matrix.destroy()

    def _times(self, which: int, block: np.ndarray, transpose: bool) -> np.ndarray:
        if not self._matrices:
            rows = (self.layout.E, self.layout.A)[which]
            return times(rows.T if transpose else rows, block)
        from passivemor.engines.petsc import vectors

        def multiply(block: np.ndarray) -> np.ndarray:
            matrix = self._matrices[which]
            product = np.empty(block.shape, order="F")
            for source, target in zip(block.T, product.T, strict=True):
                source = np.require(source, requirements=("C", "W"))
                with vectors(self.communicator, self.order, source, target) as (x, y):
                    (matrix.multTranspose if transpose else matrix.mult)(x, y)
            return product

        return by_real_parts(multiply, block)
