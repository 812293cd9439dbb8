"""Solves with sE − A at single points, for a system in any form. Where that is singular, they are not finite."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint
from passivemor.engines.shared_system import SharedSystem, communicator_of
from passivemor.engines.solvers.superlu import SingularMatrixError, pivoted_lu
from passivemor.errors import InfeasibleError
from passivemor.pencil.operators import SystemOperators
from passivemor.systems.balancing import scale_matrix, sinkhorn
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem

Solvable = System | MatrixFreeSystem | SystemOperators
Solve = Callable[[np.ndarray, bool], np.ndarray]

SCALING_SWEEPS = 4
"""Pivoting needs the rows' sizes only to an order of magnitude."""


def no_solution(block: np.ndarray, transpose: bool) -> np.ndarray:
    """The solve with a singular matrix."""
    return block * np.nan


@dataclass(frozen=True)
class PointSolver:
    """Solves with sE − A at one point s."""

    pencil: "SolvablePencil"
    point: complex
    substitute: Solve

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """(sE − A)⁻¹ or (sE − A)⁻ᵀ times a complex block."""
        return self.substitute(block, transpose)

    def term_sizes(self, X: np.ndarray) -> np.ndarray:
        """The sizes of the terms that add up to (sE − A)X, which its rounding is relative to."""
        return self.pencil.term_sizes(self.point, X)


class SolvablePencil:
    """Products and solves on this rank's rows, by an engine's operators. All methods are collective."""

    def __init__(self, operators: Any) -> None:
        self.operators = operators
        self.rows: range = operators.rows
        self.B = operators.B
        self.Ct = operators.Ct

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return np.asarray(self.operators.times_E(block, transpose))

    def times_A(self, block: np.ndarray) -> np.ndarray:
        return np.asarray(self.operators.times_A(block))

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return np.asarray(self.operators.sum(partial))

    def term_sizes(self, point: complex, X: np.ndarray) -> np.ndarray:
        """An estimate, as the entries are not at hand: with random phases on X, the terms no longer cancel."""
        phases = np.random.default_rng(self.rows.start).random((len(X), 1))
        scattered = np.asfortranarray(X * np.exp(2j * np.pi * phases))
        return np.asarray(abs(point * self.times_E(scattered)) + abs(self.times_A(scattered)))

    @contextmanager
    def solver_at(self, point: complex) -> Iterator[PointSolver]:
        """A solver, which is freed on leaving."""
        checkpoint()
        with self._factored(complex(point)) as solve:
            yield PointSolver(self, complex(point), solve)

    @contextmanager
    def _factored(self, point: complex) -> Iterator[Solve]:
        try:
            factors = self.operators.factor(point)
        except InfeasibleError:
            yield no_solution
            return

        def solve(block: np.ndarray, transpose: bool) -> np.ndarray:
            is_finite = np.isfinite(self.sum(block.sum(axis=0))).all()
            try:
                return factors.solve(np.asfortranarray(block), transpose) if is_finite else block
            except InfeasibleError:  # Multigrid may not converge on the axis, which proves nothing either way.
                return no_solution(block, transpose)

        try:
            yield solve
        finally:
            factors.release()


class MatrixFreePencil(SolvablePencil):
    """By the caller's own functions."""

    def __init__(self, system: MatrixFreeSystem) -> None:
        super().__init__(SharedSystem.of(system, communicator_of(system, None)))
        self.system = system

    @contextmanager
    def _factored(self, point: complex) -> Iterator[Solve]:
        yield self.system.solver(point)


class WholePencil(SolvablePencil):
    """By an LU factorization with pivoting, on this process alone."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.rows = range(system.order)
        self.B = system.B
        self.Ct = system.C.T

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return np.asarray((self.system.E.T if transpose else self.system.E) @ block)

    def times_A(self, block: np.ndarray) -> np.ndarray:
        return np.asarray(self.system.A @ block)

    def sum(self, partial: np.ndarray) -> np.ndarray:
        return partial

    def term_sizes(self, point: complex, X: np.ndarray) -> np.ndarray:
        return np.asarray(self._entry_sizes(point) @ abs(X))

    def _entry_sizes(self, point: complex) -> Any:
        return abs(point) * abs(self.system.E) + abs(self.system.A)

    @contextmanager
    def _factored(self, point: complex) -> Iterator[Solve]:
        rows, columns = sinkhorn(self._entry_sizes(point), SCALING_SWEEPS)
        scaled = scale_matrix(rows, point * self.system.E - self.system.A, columns)
        substitute = sparse_solve(scaled) if self.system.is_sparse else dense_solve(scaled)

        def solve(block: np.ndarray, transpose: bool) -> np.ndarray:
            if transpose:
                return rows[:, None] * substitute(columns[:, None] * block, True)
            return columns[:, None] * substitute(rows[:, None] * block, False)

        yield solve


def sparse_solve(matrix: Any) -> Solve:
    """Solves with a sparse matrix."""
    try:
        factors = pivoted_lu(matrix)
    except SingularMatrixError:
        return no_solution
    return lambda block, transpose: factors.solve(block, "T" if transpose else "N")


def dense_solve(matrix: np.ndarray) -> Solve:
    """Solves with a dense matrix."""
    with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
        factors = linalg.lu_factor(matrix, check_finite=False)
    return lambda block, transpose: linalg.lu_solve(factors, block, trans=int(transpose), check_finite=False)


def pencil_of(system: Solvable) -> SolvablePencil:
    """The way to solve a system of this kind."""
    if isinstance(system, System):
        return WholePencil(system)
    if isinstance(system, MatrixFreeSystem):
        return MatrixFreePencil(system)
    return SolvablePencil(system)
