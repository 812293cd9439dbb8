"""Approximate solves with K = sE − A at a real point: eliminate the branches, and run multigrid on the nodes."""

import logging
import math
from functools import partial

import numpy as np

from passivemor.engines.layout import Layout
from passivemor.engines.products import COMPILED
from passivemor.engines.solvers.gmres import column_norms, reciprocal_or_zero
from passivemor.engines.solvers.multigrid import kernels
from passivemor.engines.solvers.multigrid.conjugate_gradients import ConjugateGradients
from passivemor.engines.solvers.multigrid.cycle import VCycle, transposed_cycle
from passivemor.engines.solvers.multigrid.hierarchy import coarsen_with_gamg, coarsen_with_pyamg
from passivemor.engines.solvers.multigrid.nodal_form import nodal_form
from passivemor.engines.solvers.serial import singular_at
from passivemor.engines.solvers.superlu import SingularMatrixError
from passivemor.pencil.operators import NotConvergedError, by_real_parts

logger = logging.getLogger(__name__)


class NodalMultigrid:
    """Approximate solves with K at the real point `rate`. Collective."""

    def __init__(self, layout: Layout, rate: float, use_petsc: bool) -> None:
        communicator = layout.ownership.communicator
        nodal = nodal_form(layout, rate)
        self.rate = rate
        self.is_symmetric = layout.signs is not None
        self.is_exact = self.is_symmetric and nodal.elimination.is_exact
        """Whether conjugate gradients converges to K⁻¹b."""
        self.cycles = 0
        """In all solves so far."""
        self._communicator = communicator
        self._elimination = nodal.elimination
        self._signs = layout.signs
        self._scales = nodal.scales
        if use_petsc:
            coarsenings = coarsen_with_gamg(nodal.matrix, self.is_symmetric, communicator)
        else:
            coarsenings = coarsen_with_pyamg(nodal.matrix)
        try:
            self._cycle = VCycle(nodal.matrix, coarsenings, communicator)
            self._transposed_cycle = None
            if not self.is_symmetric:
                self._transposed_cycle = transposed_cycle(nodal.matrix, coarsenings, communicator)
        except SingularMatrixError:
            raise singular_at(complex(rate)) from None
        self._iteration = ConjugateGradients(self._cycle, communicator)
        sizes = [layout.order, *(step.matrix.shape[1] for step in coarsenings)]
        logger.info("multigrid at %.4g rad/s, with levels of %s rows", rate, ", ".join(map(str, sizes)))

    def solve(self, block: np.ndarray, transpose: bool, accuracy: float | None) -> np.ndarray:
        """Conjugate gradients to `accuracy` in the energy norm, or one cycle for None."""
        if transpose and self._signs is not None:
            signs = self._signs[:, None]
            return signs * self.solve(signs * block, False, accuracy)  # Kᵀ = JKJ
        cycle = self._transposed_cycle if transpose and self._transposed_cycle else self._cycle
        solve_nodes = partial(self._solve_nodes, cycle=cycle, accuracy=accuracy)
        return by_real_parts(partial(self._elimination.solve, solve_nodes=solve_nodes), block)

    def close(self) -> None:
        """Free what PETSc holds."""
        self._cycle.close()
        if self._transposed_cycle:
            self._transposed_cycle.close()

    def _solve_nodes(self, columns: np.ndarray, cycle: VCycle, accuracy: float | None) -> None:
        # Columns of unit length stay far from the ends of single precision's range.
        lengths = column_norms(columns, self._communicator.sum)
        b = cycle.finest.b
        b[:, len(lengths) :] = 0
        kernels.copy_scaled(COMPILED, columns, self._scales, reciprocal_or_zero(lengths), b)
        if accuracy is None:
            cycle.apply()
            self.cycles += 1
            solution = cycle.finest.x
        else:
            error = self._iteration.solve(accuracy)
            self.cycles += self._iteration.steps
            if error > accuracy:
                raise not_converged(self.rate, error)
            solution = self._iteration.solution
        kernels.copy_scaled(COMPILED, solution, self._scales, lengths, columns)


def not_converged(point: complex, error: float) -> NotConvergedError:
    """The error for a solve that stopped short."""
    reached = f"relative error {error:.1e}" if math.isfinite(error) else "it broke down"
    return NotConvergedError(
        f"multigrid did not converge at {abs(point) / (2 * np.pi):.3g} Hz ({reached}), and a direct solver's factors "
        "would not fit in memory. It suits meshes of mostly resistors and capacitors; try more machines"
    )
