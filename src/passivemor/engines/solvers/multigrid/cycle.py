"""The V-cycle on a panel of four columns. Every call here is collective."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.products import COMPILED
from passivemor.engines.solvers.costs import PANEL_WIDTH
from passivemor.engines.solvers.multigrid import kernels
from passivemor.engines.solvers.multigrid.ghosts import GhostExchange
from passivemor.engines.solvers.multigrid.hierarchy import COARSEST_ROWS, Coarsening
from passivemor.engines.solvers.multigrid.kernels import SparseRows
from passivemor.engines.solvers.superlu import lu
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import DistributedMatrix, canonical, row_indices
from passivemor.ranks.ownership import Ownership
from passivemor.systems.descriptor import Matrix

MOST_FACTORED_ROWS = 10 * COARSEST_ROWS
"""Coarsening stops above this size only if the nodes are barely coupled. Smoothing alone then serves."""


class Prolongator(NamedTuple):
    """The entries of P, which takes a coarse level's panel to the next finer one."""

    fine_rows: np.ndarray
    coarse_rows: np.ndarray
    values: np.ndarray


class Level:
    """This rank's rows of one level's matrix S = L + D + U, and the panels of its equation Sx = b.

    Entries in other ranks' columns count as part of U, so a sweep treats them as Jacobi's method does.
    `prolongator` leads from this level to the next finer one.
    """

    def __init__(self, matrix: Matrix, prolongator: Matrix | None, communicator: Communicator) -> None:
        self.rows = matrix.shape[0]
        self._ownership = Ownership.of_counts(communicator, self.rows)
        readers = [matrix] if prolongator is None else [matrix, prolongator]
        remote = [reader.indices[~self._ownership.is_own(reader.indices)] for reader in readers]
        self.exchange = GhostExchange(np.unique(np.concatenate(remote)), self._ownership)

        self.lower = SparseRows.empty(self.rows, matrix.nnz)
        self.upper = SparseRows.empty(self.rows, matrix.nnz)
        self.inverse_diagonal = np.empty(self.rows, np.float32)
        self.row_sums = np.empty(self.rows, np.float32)
        whole = SparseRows(matrix.indptr.astype(np.uint32), self._panel_rows(matrix.indices), matrix.data)
        kernels.split(COMPILED, whole, self.lower, self.upper, self.inverse_diagonal, self.row_sums)
        if prolongator is not None:
            self.prolongator = Prolongator(
                fine_rows=row_indices(prolongator).astype(np.uint32),
                coarse_rows=self._panel_rows(prolongator.indices),
                values=prolongator.data.astype(np.float32),
            )

        self.x = self.new_panel()
        self.b = self.new_panel()
        self.residual = self.new_panel()

    def new_panel(self) -> np.ndarray:
        """Zeros, with room for the ghosts."""
        return np.zeros((self.rows + len(self.exchange.ghosts), PANEL_WIDTH), np.float32)

    def _panel_rows(self, global_rows: np.ndarray) -> np.ndarray:
        """Where some rows of the level are in this rank's panels."""
        remote = np.flatnonzero(~self._ownership.is_own(global_rows))
        rows = (global_rows - self._ownership.own.start).astype(np.uint32)
        rows[remote] = self.rows + np.searchsorted(self.exchange.ghosts, global_rows[remote])
        return rows


class CoarsestSolver:
    """The factors of the coarsest matrix, which is so small that every rank has them."""

    def __init__(self, matrix: Matrix, communicator: Communicator) -> None:
        self._communicator = communicator
        own = Ownership.of_counts(communicator, matrix.shape[0]).own
        self._own = slice(own.start, own.stop)
        self._factors = lu(sparse.vstack(communicator.gather(matrix)))

    def solve(self, b: np.ndarray) -> np.ndarray:
        """This rank's rows of the solution, from its rows of the right-hand side."""
        whole = np.zeros((self._factors.shape[0], PANEL_WIDTH))
        whole[self._own] = b
        return self._factors.solve(self._communicator.sum(whole))[self._own]


class VCycle:
    """Multigrid for a matrix S. The caller puts the right-hand side in `finest.b`, and finds the result in `finest.x`.

    The cycle sweeps forward on the way down and backward on the way up, so it is symmetric if S is.
    """

    def __init__(self, matrix: Matrix, coarsenings: list[Coarsening], communicator: Communicator) -> None:
        coarsest = coarsenings[-1].matrix if coarsenings else matrix
        self._coarsest = None
        if 0 < coarsest.shape[1] <= MOST_FACTORED_ROWS:
            self._coarsest = CoarsestSolver(coarsest, communicator)
        self.finest = Level(matrix, None, communicator)
        self._levels = [self.finest, *(Level(step.matrix, step.prolongator, communicator) for step in coarsenings)]

    def apply(self, depth: int = 0) -> np.ndarray:
        """Put an approximation of S⁻¹b in a level's x, and return this rank's part of bᵀx for each column."""
        level = self._levels[depth]
        is_last = level is self._levels[-1]
        if is_last and self._coarsest:
            b = level.b[: level.rows]
            x = self._coarsest.solve(b)
            level.x[: level.rows] = x
            return (b * x).sum(axis=0, keepdims=True)
        kernels.sweep_forward(COMPILED, level.lower, level.inverse_diagonal, level.b, level.x)
        level.exchange.update(level.x)
        if not is_last:
            self._correct_from_below(depth)
        b_dot_x = np.empty((1, PANEL_WIDTH))
        kernels.sweep_backward(COMPILED, level.lower, level.upper, level.inverse_diagonal, level.b, level.x, b_dot_x)
        return b_dot_x

    def close(self) -> None:
        """Free the exchanges."""
        for level in self._levels:
            level.exchange.close()

    def _correct_from_below(self, depth: int) -> None:
        """x += P (PᵀSP)⁻¹ Pᵀ(b − Sx), with the next level's cycle for the inverse."""
        fine = self._levels[depth]
        coarse = self._levels[depth + 1]
        P = coarse.prolongator
        kernels.residual_after_sweep(COMPILED, fine.upper, fine.x, fine.residual)
        coarse.b.fill(0)
        kernels.add_product(COMPILED, P.coarse_rows, P.fine_rows, P.values, fine.residual, coarse.b)
        coarse.exchange.add_to_owners(coarse.b)
        self.apply(depth + 1)
        coarse.exchange.update(coarse.x)
        kernels.add_product(COMPILED, P.fine_rows, P.coarse_rows, P.values, coarse.x, fine.x)
        fine.exchange.update(fine.x)


def transposed_cycle(matrix: Matrix, coarsenings: list[Coarsening], communicator: Communicator) -> VCycle:
    """The cycle for Sᵀ. The same prolongators serve, as (PᵀSP)ᵀ = PᵀSᵀP."""

    def transposed(rows: Matrix) -> Matrix:
        return DistributedMatrix(canonical(rows), Ownership.of_counts(communicator, rows.shape[0])).transposed()

    steps = [Coarsening(step.prolongator, transposed(step.matrix)) for step in coarsenings]
    return VCycle(transposed(matrix), steps, communicator)
