"""The V-cycle on a panel of four columns, and conjugate gradients around it. Every call here is collective."""

import math

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.communicator import Communicator
from passivemor.engines.solvers.gmres import reciprocal_or_zero
from passivemor.engines.solvers.multigrid import kernels
from passivemor.engines.solvers.multigrid.halo import Halo, row_bounds
from passivemor.engines.solvers.multigrid.hierarchy import COARSEST_ROWS, Coarsening
from passivemor.engines.solvers.multigrid.kernels import WIDTH, SparseRows
from passivemor.engines.solvers.superlu import lu
from passivemor.systems.descriptor import Matrix

COMPILED = 10**9
"""The steps that each kernel is told to expect. It is called thousands of times, so Python would never do."""
MOST_FACTORED_ROWS = 10 * COARSEST_ROWS
"""Coarsening stops above this size only if the nodes are barely coupled. Smoothing alone then serves."""


class Level:
    """This rank's rows of one level's matrix S = L + D + U, and the panels x and b of its equation Sx = b.

    The panels have the rank's own rows first, and then *ghosts*: copies of the other ranks' rows that S or the
    prolongator from this level refers to. Ghosts count as part of U, so a sweep treats them as Jacobi's method does.
    """

    def __init__(self, matrix: Matrix, prolongator: Matrix | None, communicator: Communicator) -> None:
        self.rows = matrix.shape[0]
        bounds = row_bounds(self.rows, communicator)
        self._first = int(bounds[communicator.rank])
        readers = [matrix] if prolongator is None else [matrix, prolongator]
        ghosts = np.concatenate([reader.indices[self._is_remote(reader.indices)] for reader in readers])
        self.halo = Halo(np.unique(ghosts), bounds, WIDTH, communicator)

        self.lower = SparseRows.empty(self.rows, matrix.nnz)
        self.upper = SparseRows.empty(self.rows, matrix.nnz)
        self.inverse_diagonal = np.empty(self.rows, np.float32)
        self.row_sums = np.empty(self.rows, np.float32)
        whole = self._renumbered(matrix, np.float64)
        kernels.split(COMPILED, whole, self.lower, self.upper, self.inverse_diagonal, self.row_sums)
        self.prolongator = None if prolongator is None else self._renumbered(prolongator, np.float32)
        """From this level to the next finer one."""

        self.x = self.new_panel()
        self.b = self.new_panel()

    def new_panel(self) -> np.ndarray:
        """Zeros, with room for the ghosts."""
        return np.zeros((self.rows + len(self.halo.wanted), WIDTH), np.float32)

    def update_ghosts(self, panel: np.ndarray) -> None:
        """Copy the owners' rows to the ghosts."""
        self.halo.fetch(panel[: self.rows], panel[self.rows :])

    def add_ghosts_to_owners(self, panel: np.ndarray) -> None:
        """Complete sums to which several ranks have contributed."""
        self.halo.add_to_owners(panel[self.rows :], panel[: self.rows])

    def _is_remote(self, columns: np.ndarray) -> np.ndarray:
        return (columns < self._first) | (columns >= self._first + self.rows)

    def _renumbered(self, matrix: Matrix, precision: type) -> SparseRows:
        """The matrix, with its columns numbered as the rows of this level's panels."""
        remote = self._is_remote(matrix.indices)
        columns = (matrix.indices - self._first).astype(np.uint32)
        columns[remote] = self.rows + np.searchsorted(self.halo.wanted, matrix.indices[remote])
        return SparseRows(matrix.indptr.astype(np.uint32), columns, matrix.data.astype(precision, copy=False))


class CoarsestSolver:
    """The factors of the coarsest matrix, which is so small that every rank has them."""

    def __init__(self, matrix: Matrix, communicator: Communicator) -> None:
        self._communicator = communicator
        bounds = row_bounds(matrix.shape[0], communicator)
        self._own = slice(bounds[communicator.rank], bounds[communicator.rank + 1])
        self._factors = lu(sparse.vstack(communicator.gather(matrix)))

    def solve(self, b: np.ndarray) -> np.ndarray:
        """This rank's rows of the solution, from its rows of the right-hand side."""
        whole = np.zeros((self._factors.shape[0], WIDTH))
        whole[self._own] = b
        return self._factors.solve(self._communicator.sum(whole))[self._own]


class VCycle:
    """Multigrid for a matrix S. The cycle sweeps forward on the way down and backward on the way up, so it is
    symmetric if S is.

    The caller puts the right-hand side in `finest.b`.
    """

    def __init__(self, matrix: Matrix, coarsenings: list[Coarsening], communicator: Communicator) -> None:
        self._communicator = communicator
        coarsest = coarsenings[-1].matrix if coarsenings else matrix
        self._coarsest = CoarsestSolver(coarsest, communicator) if 0 < coarsest.shape[1] <= MOST_FACTORED_ROWS else None
        self.finest = Level(matrix, None, communicator)
        self._levels = [self.finest, *(Level(step.matrix, step.prolongator, communicator) for step in coarsenings)]
        self._direction = self.finest.new_panel()
        self._solution = np.empty((self.finest.rows, WIDTH))

    def apply(self, depth: int = 0) -> np.ndarray:
        """Put an approximation of S⁻¹b in a level's x, and return this rank's part of bᵀx for each column."""
        level = self._levels[depth]
        is_last = level is self._levels[-1]
        if is_last and self._coarsest:
            b = level.b[: level.rows].astype(float)
            level.x[: level.rows] = self._coarsest.solve(b)
            return (b * level.x[: level.rows]).sum(axis=0)
        kernels.sweep_forward(COMPILED, level.lower, level.inverse_diagonal, level.b, level.x)
        level.update_ghosts(level.x)
        if not is_last:
            coarse = self._levels[depth + 1]
            coarse.b.fill(0)
            kernels.restrict_residual(COMPILED, level.upper, level.x, coarse.prolongator, coarse.b)
            coarse.add_ghosts_to_owners(coarse.b)
            self.apply(depth + 1)
            coarse.update_ghosts(coarse.x)
            kernels.add_prolonged(COMPILED, coarse.prolongator, coarse.x, level.x)
            level.update_ghosts(level.x)
        return np.array(
            kernels.sweep_backward(COMPILED, level.lower, level.upper, level.inverse_diagonal, level.b, level.x)
        )

    def conjugate_gradients(self, accuracy: float, most_steps: int) -> tuple[np.ndarray, float]:
        """S⁻¹b for a positive definite S, and an estimate of its largest relative error in the energy norm.

        The solution is a work array, which the next call overwrites.
        """
        level = self.finest
        total = self._communicator.sum
        residual = level.b
        direction = self._direction
        direction.fill(0)
        self._solution.fill(0)
        previous_rz = np.zeros(WIDTH)
        gains = []
        error = math.inf
        while error > accuracy and len(gains) < most_steps:
            rz = total(self.apply())
            beta = rz * reciprocal_or_zero(previous_rz)
            kernels.turn(COMPILED, direction, tuple(beta.astype(np.float32)), level.x)
            level.update_ghosts(direction)
            image = level.x  # The preconditioned residual is no longer needed.
            curvature = total(
                np.array(kernels.multiply(COMPILED, level.lower, level.upper, level.row_sums, direction, image))
            )
            if not (np.isfinite(curvature).all() and curvature.min() >= 0 and rz.min() >= 0):
                return self._solution, math.inf
            alpha = rz * reciprocal_or_zero(curvature)
            kernels.step(COMPILED, self._solution, residual, tuple(alpha.astype(np.float32)), direction, image)
            gains.append(alpha * rz)
            error = remaining_error(np.array(gains))
            previous_rz = rz
        self.steps = len(gains)
        return self._solution, error

    def close(self) -> None:
        """Free the halos."""
        for level in self._levels:
            level.halo.close()


def remaining_error(gains: np.ndarray) -> float:
    """The relative error that conjugate gradients has left in its worst column, given each step's α·rᵀz.

    That is what the step took off the squared error in the energy norm (Hestenes and Stiefel, 1952). The steps to come
    are taken to go on as a geometric series. Measuring the last residual instead would cost one more cycle.
    """
    if len(gains) < 2:
        return math.inf
    ratio = gains[-1] * reciprocal_or_zero(gains[-2])
    if ratio.max() >= 1:
        return math.inf
    to_come = gains[-1] * ratio / (1 - ratio)
    return math.sqrt((to_come * reciprocal_or_zero(gains.sum(axis=0))).max())
