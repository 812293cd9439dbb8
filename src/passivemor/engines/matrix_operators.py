"""The operators of a system whose matrices are at hand."""

import numpy as np

from passivemor.engines.layout import Layout
from passivemor.engines.memory import return_freed_memory
from passivemor.engines.products import BlockMatrix, FewEntries, chosen_entries
from passivemor.engines.solvers.choice import SolverChoice
from passivemor.pencil.operators import Factorization

MANY_ROWS = 200_000
"""With fewer on a rank, what it has freed is too little to be worth touching anew."""


class MatrixOperators:
    """`SystemOperators` on this rank's rows of a layout. The last three arguments are those of `SolverChoice`."""

    def __init__(self, layout: Layout, solver: str, use_petsc: bool, exact: bool) -> None:
        self.layout = layout
        self.communicator = layout.ownership.communicator
        self.order = layout.order
        self.rows = layout.rows
        self.B = layout.B
        self.Ct = layout.Ct
        self.D = layout.D
        self.signs = layout.signs
        self.reciprocal = layout.reciprocal
        self.solvers = SolverChoice(self, layout, solver, use_petsc, exact)
        self._E = BlockMatrix(layout.E, layout.ownership)
        self._A = BlockMatrix(layout.A, layout.ownership)

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._E.times(block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._A.times(block, transpose)

    def few_columns(self, states: np.ndarray) -> list[FewEntries]:
        """E and A, for blocks that have rows for only these of this rank's states, and are zero in the others."""
        ownership = self.layout.ownership
        is_listed = np.zeros(len(self.rows), dtype=bool)
        is_listed[states] = True
        columns = []
        for matrix in (self.layout.E, self.layout.A):
            in_listed_column = ownership.fetch(is_listed, matrix.indices)
            columns.append(FewEntries(chosen_entries(matrix, in_listed_column), ownership, states))
        return columns

    def factor(self, point: complex) -> Factorization:
        factors = self.solvers.at(complex(point))
        if len(self.rows) >= MANY_ROWS:
            return_freed_memory()  # Reading and setting up a solver leave the most behind.
        return factors

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return self.communicator.sum(partial)

    def close(self) -> None:
        self.solvers.close()
