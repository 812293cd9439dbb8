"""Solves with K = sE − A by multigrid. Every call here is collective.

The hierarchy belongs to the nodal equations at a real point. At that point, in a reciprocal circuit, those are positive
definite, and conjugate gradients in single precision gives the few digits that a projection needs. For any other point,
matrix or accuracy, the same solve is the preconditioner of GMRES in double precision.
"""

import math
from functools import partial

import numpy as np

from passivemor.engines.layout import Layout
from passivemor.engines.solvers.gmres import column_norms, gmres, reciprocal_or_zero
from passivemor.engines.solvers.multigrid.nodal_solver import NodalMultigrid, not_converged
from passivemor.pencil.operators import SystemOperators, times_pencil

FULL_ACCURACY = 1e-9
"""The relative residual of a solve that is asked for all it can give."""
BACKWARD_ERROR = 1e-14
"""A residual of this size, relative to the solution, is rounding. The rows of K are scaled to about 1."""
SINGLE_PRECISION_ACCURACY = 1e-6
"""The least error that conjugate gradients is trusted to reach, with a residual that has seven digits."""
MOST_GMRES_STEPS = 300
"""A mesh that suits multigrid needs a tenth of these."""
REUSE_WITHIN = 2.0
"""A hierarchy preconditions complex points whose modulus is within this factor of its own, for a few more steps."""
PASSES_PER_SOLVE = 20
"""What a solve costs, in passes over the matrix: six steps, and three or four passes in each."""


class MultigridSolver:
    """The `Factorization` at one point, on a hierarchy from that point or from one nearby."""

    exact = False

    def __init__(self, operators: SystemOperators, point: complex, nodal: NodalMultigrid, nonzeros: int) -> None:
        self.point = point
        self.entries = PASSES_PER_SOLVE * nonzeros
        self.nodal = nodal
        self.in_use = True
        self._operators = operators

    def solve(self, block: np.ndarray, transpose: bool = False, accuracy: float | None = None) -> np.ndarray:
        accuracy = accuracy or FULL_ACCURACY
        at_own_point = self.point == self.nodal.rate
        if at_own_point and self.nodal.is_exact and accuracy >= SINGLE_PRECISION_ACCURACY:
            return self.nodal.solve(block, transpose, accuracy)

        # Where the nodal equations are nearly the whole problem, GMRES only refines their solution, in few steps.
        inner_accuracy = None
        if at_own_point and self.nodal.is_symmetric:
            inner_accuracy = max(accuracy, SINGLE_PRECISION_ACCURACY)
        precondition = partial(self.nodal.solve, transpose=transpose, accuracy=inner_accuracy)
        apply = partial(times_pencil, self._operators, self.point, transpose=transpose)
        total = self._operators.sum
        block = block.astype(complex, copy=False) if self.point.imag else block
        solution, residuals = gmres(apply, precondition, block, total, accuracy, MOST_GMRES_STEPS)
        # A smooth solution is so much larger than its right-hand side that rounding may hide the last digits.
        growth = column_norms(solution, total) * reciprocal_or_zero(column_norms(block, total))
        rounding = np.minimum(BACKWARD_ERROR * growth, math.sqrt(accuracy))
        if not np.all(residuals <= accuracy + rounding):
            raise not_converged(self.point, residuals.max())
        return solution

    def precondition(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.nodal.solve(block, transpose, None)

    def release(self) -> None:
        """The hierarchy stays with its owner, for the next point."""
        self.in_use = False
        self.__dict__.pop("nodal", None)


class MultigridSolvers:
    """Makes the solver for each point, and keeps the hierarchies for as long as they may serve."""

    def __init__(self, operators: SystemOperators, layout: Layout, use_petsc: bool) -> None:
        self._operators = operators
        self._build = partial(NodalMultigrid, layout, use_petsc=use_petsc)
        self._nonzeros = layout.entries
        self._hierarchies: list[NodalMultigrid] = []
        self._solvers: list[MultigridSolver] = []

    def at(self, point: complex) -> MultigridSolver:
        """The solver for point·E − A."""
        nodal = next((known for known in self._hierarchies if serves(known.rate, point)), None)
        if nodal is None:
            self.free_idle()
            nodal = self._build(abs(point))
            self._hierarchies.append(nodal)
        self._solvers.append(MultigridSolver(self._operators, point, nodal, self._nonzeros))
        return self._solvers[-1]

    def free_idle(self) -> None:
        """Free the hierarchies that no solver uses."""
        self._solvers = [solver for solver in self._solvers if solver.in_use]
        needed = [solver.nodal for solver in self._solvers]
        for idle in [known for known in self._hierarchies if known not in needed]:
            idle.close()
            self._hierarchies.remove(idle)

    def close(self) -> None:
        """Free all hierarchies."""
        for solver in self._solvers:
            solver.release()
        self.free_idle()


def serves(rate: float, point: complex) -> bool:
    """Whether the hierarchy from `rate` should serve at a point.

    A positive point gets its own, as conjugate gradients then saves more than the hierarchy costs.
    """
    if point == abs(point):
        return rate == point
    return rate / REUSE_WITHIN <= abs(point) <= rate * REUSE_WITHIN
