"""SLEPc's Krylov–Schur on an operator written in Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from passivemor.engines.krylov import Decomposition, KrylovOutcome, KrylovTask, has_room
from passivemor.engines.numpy_krylov import rotated
from passivemor.engines.petsc import PETSc, Shell, SLEPc, petsc_comm, vectors
from passivemor.ranks.communicator import Communicator

LAPACK_FAILED = 76
"""PETSc's error code PETSC_ERR_LIB, for a failure inside another library."""


def small_matrix(solver: Any, kind: Any) -> np.ndarray:
    """A copy of one of the projected problem's matrices."""
    matrix = solver.getDS().getMat(kind)
    values = np.array(matrix.getDenseArray(readonly=True))
    solver.getDS().restoreMat(kind, matrix)
    return values


def schur_vectors(solver: Any, Q: np.ndarray, count: int) -> np.ndarray:
    """This rank's rows of the leading Schur vectors. SLEPc itself rotates its basis only after the stopping test."""
    basis = solver.getBV()
    active = basis.getActiveColumns()
    basis.setActiveColumns(0, len(Q))
    matrix = basis.getMat()
    columns = rotated(matrix.getDenseArray(readonly=True), Q, count)
    basis.restoreMat(matrix)
    basis.setActiveColumns(*active)
    return columns


class SlepcCallbacks:
    """The callbacks of one solve.

    SLEPc can only stop at a restart, and must not be unwound by an exception. So after an error the
    operator idles until the next restart, and the error is raised afterwards.
    """

    def __init__(self, task: KrylovTask, communicator: Communicator, length: int) -> None:
        self.task = task
        self.communicator = communicator
        self.length = length
        self.steps = 0
        self.restarts = 0
        self.error: BaseException | None = None

    @contextmanager
    def _holding_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.communicator.fail_together(error)
            self.error = error

    def apply(self, vector: np.ndarray) -> np.ndarray:
        if self.error is None:
            with self._holding_errors():
                self.steps += 1
                return self.task.apply(vector)
        return np.roll(vector, 1)  # Anything that is cheap, and does not make Arnoldi break down.

    def compare(self, first: complex, second: complex, *_: Any) -> int:
        """Negative if the first Ritz value comes first, and positive if the second does."""
        first_priority = self.task.priority(complex(first))
        second_priority = self.task.priority(complex(second))
        if first_priority == second_priority:
            return 0
        return -1 if first_priority > second_priority else 1

    def stopping_test(self, solver: Any, cycles: int, *_: int) -> int:
        if self.error is None:
            with self._holding_errors():
                self.restarts = cycles - 1
                T = small_matrix(solver, SLEPc.DS.MatType.A)  # Its extra last row is the coupling.
                Q = small_matrix(solver, SLEPc.DS.MatType.Q)
                cycle = Decomposition(T[:-1], T[-1], self.restarts, partial(schur_vectors, solver, Q))
                if not self.task.finished(cycle) and has_room(cycle, self.task, self.length):
                    return SLEPc.EPS.ConvergedReason.CONVERGED_ITERATING
        return SLEPc.EPS.ConvergedReason.CONVERGED_USER


def krylov_schur(task: KrylovTask, communicator: Communicator) -> KrylovOutcome:
    """Run the task on vectors that are distributed over the communicator. Collective."""
    length = len(task.start)
    total = communicator.total(length)
    run = SlepcCallbacks(task, communicator, total)
    comm = petsc_comm(communicator)
    operator = PETSc.Mat().createPython(((length, total),) * 2, Shell(run.apply), comm=comm)
    solver = SLEPc.EPS().create(comm)
    try:
        operator.setUp()
        solver.setOperators(operator)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        solver.setDimensions(1, min(task.size, total))
        solver.setTolerances(task.tolerance)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.USER)
        solver.setEigenvalueComparison(run.compare)
        solver.setStoppingTest(run.stopping_test)
        solver.setFromOptions()
        with vectors(communicator, total, np.array(task.start)) as start:
            solver.setInitialSpace(start)
            try:
                solver.solve()
            except (PETSc.Error, SystemError) as error:
                # Ritz values too close to be sorted end the run. slepc4py wraps the error once callbacks have run.
                if getattr(error.__cause__ or error, "ierr", None) != LAPACK_FAILED:
                    raise
        if run.error is not None:
            raise run.error
        return KrylovOutcome(run.steps, run.restarts)
    finally:
        run.error = None  # Its traceback would keep the callbacks, and with them the basis, alive.
        solver.destroy()
        operator.destroy()
