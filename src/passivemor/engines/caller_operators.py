"""The operators of a matrix-free system, from the caller's own functions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.engines.solvers.gmres import column_norms, gmres, reciprocal_or_zero
from passivemor.errors import InputError
from passivemor.pencil.operators import Factorization, NotConvergedError, by_real_parts, times_pencil
from passivemor.systems.matrix_free import Solve

ASSUMED_FILL_PER_STATE = 30
"""The caller's solver is taken to cost as much as the factors of a plane mesh."""
EXACT_RESIDUAL = 1e-8
"""A solver whose first answer has no larger relative residual is taken as exact, and is not checked again."""
MOST_REFINEMENTS = 20
"""Enough for a solver that gains half a digit with each call."""
ROUGH_RESIDUAL = 1e-6
"""A solver that leaves more gets a notice, unless rounding is the likelier cause."""
BEYOND_ROUNDING = 1e-4
"""Rounding leaves more only at a resonance that double precision cannot resolve."""
USELESS_RESIDUAL = 0.5
"""A solver that leaves this much of the right-hand side, after all refinement, does not solve the system."""
CLEAR_GAIN = 100
"""Refinement that gains this factor shows that the solver was at fault, and not rounding."""


class CallerSolver:
    """The caller's solver at one point. Its answers are checked, and refined by GMRES if they are too rough."""

    def __init__(self, solvers: "CallerSolvers", point: complex) -> None:
        self.point = point
        self.entries = ASSUMED_FILL_PER_STATE * solvers.operators.order
        self._solvers = solvers
        self._operators = solvers.operators
        self._solve = solvers.function(point if point.imag else point.real)
        self._first_residual: float | None = None

    @property
    def exact(self) -> bool:
        return self._first_residual is not None and self._first_residual <= EXACT_RESIDUAL

    def solve(self, block: np.ndarray, transpose: bool = False, accuracy: float | None = None) -> np.ndarray:
        solution = self.precondition(block, transpose)
        return solution if self.exact else self._refined(solution, block, transpose, accuracy or EXACT_RESIDUAL)

    def precondition(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        if self.point.imag:
            return self._call(block.astype(complex, copy=False), transpose)
        return by_real_parts(partial(self._call, transpose=transpose), block)

    def release(self) -> None:
        self.__dict__.pop("_solve", None)

    def _call(self, block: np.ndarray, transpose: bool) -> np.ndarray:
        solution = np.asarray(self._solve(block.copy(order="F"), transpose))
        fault = None
        if solution.shape != block.shape:
            fault = f"shape {solution.shape} for a right-hand side of shape {block.shape}"
        elif not np.isfinite(solution).all():
            fault = f"entries that are not finite for a right-hand side of shape {block.shape}"
        fault = self._operators.communicator.first([fault])
        if fault:
            raise InputError(f"the system's solver returned {fault}")
        return np.array(solution if np.iscomplexobj(block) else solution.real, dtype=block.dtype, order="F")

    def _refined(self, solution: np.ndarray, block: np.ndarray, transpose: bool, accuracy: float) -> np.ndarray:
        """The solver's answer, with a correction if its relative residual exceeds `accuracy`."""
        total = self._operators.sum
        apply = partial(times_pencil, self._operators, self.point, transpose=transpose)
        residual = block - apply(solution)
        relative = column_norms(residual, total) * reciprocal_or_zero(column_norms(block, total))
        before = float(relative.max(initial=0))
        if self._first_residual is None:
            self._first_residual = before
        if before > EXACT_RESIDUAL:
            self._solvers.is_inexact = True
        if before <= accuracy:
            return solution
        precondition = partial(self.precondition, transpose=transpose)
        correction = gmres(apply, precondition, residual, total, accuracy / before, MOST_REFINEMENTS)
        self._judge(before, float((relative * correction.residuals).max()), accuracy)
        return solution + correction.solution

    def _judge(self, before: float, after: float, accuracy: float) -> None:
        """Say what the residuals before and after refinement show about the solver."""
        if not after < USELESS_RESIDUAL:
            raise NotConvergedError(
                f"the system's solver does not converge: at {abs(self.point) / (2 * np.pi):.3g} Hz it leaves a "
                f"relative residual of {before:.1e}, and refinement does not mend that"
            )
        refinement_helped = after <= max(accuracy, before / CLEAR_GAIN)
        solver_is_at_fault = before > ROUGH_RESIDUAL and (refinement_helped or after > BEYOND_ROUNDING)
        if solver_is_at_fault and not self._solvers.notices:
            self._solvers.notices.append(
                f"the system's solver leaves a relative residual of {before:.0e}, so its answers had to be refined "
                "with more calls; a more accurate solver would spare those"
            )


class CallerSolvers:
    """What is known of the caller's solver over all points. It stands where matrices have a `SolverChoice`."""

    name = "the caller's"

    def __init__(self, operators: "CallerOperators", function: Callable[[complex], Solve]) -> None:
        self.operators = operators
        self.function = function
        self.notices: list[str] = []
        self.is_inexact = False
        """Whether a solve has shown that the accuracy asked for makes a difference."""

    def fits(self, point: complex) -> bool:
        """The solver's memory is the caller's affair."""
        return True

    def change_to_direct(self, cause: str) -> bool:
        """There are no matrices to factor."""
        return False


class CallerOperators:
    """`SystemOperators` on a matrix-free system."""

    signs: np.ndarray | None = None
    reciprocal = False

    def __init__(self, system: SharedSystem) -> None:
        self.communicator = system.communicator
        self.solvers = CallerSolvers(self, system.given.solver)
        self.order = system.order
        self.rows = system.rows
        self.B = system.B
        self.Ct = system.Ct
        self.D = system.D
        self._system = system

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._system.times_E(block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._system.times_A(block, transpose)

    def factor(self, point: complex) -> Factorization:
        return CallerSolver(self.solvers, complex(point))

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return self.communicator.sum(partial)

    def close(self) -> None:
        """The operators belong to the caller."""
