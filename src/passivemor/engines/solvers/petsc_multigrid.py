"""Iterative solves across ranks, with PETSc's own multigrid."""

from typing import Any

import numpy as np

from passivemor.engines.communicator import Communicator
from passivemor.engines.layout import Layout
from passivemor.engines.petsc import PETSc, Shell, distributed, petsc_comm, vectors
from passivemor.engines.solvers import multigrid
from passivemor.engines.solvers.mumps import real_form


class DistributedMultigrid:
    """GMRES for K(s), preconditioned by GAMG on the real matrix K(|s|). Every method is collective.

    PETSc's options reach GMRES as -ksp_... and the multigrid as -pc_... and -mg_....
    """

    def __init__(self, layout: Layout, communicator: Communicator, point: complex) -> None:
        self._layout, self._communicator, self._point = layout, communicator, point
        self._real_K = distributed(layout.shifted(abs(point)), communicator)
        shifted = layout.shifted(point)
        self._K = distributed(real_form(shifted, False) if point.imag else shifted, communicator)
        diagonal = self._real_K.getDiagonal()
        weights = multigrid.branch_weights(diagonal.array_r, layout.signs)
        diagonal.destroy()
        self._schur = self._schur_complement(weights)
        with vectors(communicator, layout.order, multigrid.smooth_mode(layout)) as (view,):
            mode = view.copy()
        mode.normalize()
        space = PETSc.NullSpace().create(vectors=[mode], comm=petsc_comm(communicator))
        self._schur.setNearNullSpace(space)
        space.destroy()
        mode.destroy()
        self._cycle = PETSc.PC().create(petsc_comm(communicator))
        self._cycle.setOperators(self._schur)
        self._cycle.setType("gamg")
        self._cycle.setFromOptions()
        self._cycle.setUp()
        self._precondition = multigrid.eliminating_branches(
            lambda x: self._on_arrays(self._real_K.mult, x), weights, lambda x: self._on_arrays(self._cycle.apply, x)
        )
        self.entries = multigrid.WORK_PER_ENTRY * sum(communicator.gather(int(layout.A.nnz)))

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        matrix = PETSc.Mat().createTranspose(self._K) if transpose else self._K
        ksp = self._new_gmres(matrix)
        block = np.array(block.conj() if transpose else block, order="F")
        solution = np.zeros_like(block)
        try:
            for b, x in zip(block.T, solution.T, strict=True):
                with vectors(self._communicator, self._K.getSize()[0], b.view(float), x.view(float)) as (right, left):
                    ksp.solve(right, left)
                    if ksp.getConvergedReason() <= 0:
                        raise multigrid.not_converged(self._point, ksp.getResidualNorm() / right.norm())
        finally:
            ksp.destroy()
            if transpose:
                matrix.destroy()
        return solution.conj() if transpose else solution

    def release(self) -> None:
        for owned in (self._cycle, self._schur, self._K, self._real_K):
            owned.destroy()

    def _new_gmres(self, matrix: Any) -> Any:
        def precondition(residual: np.ndarray) -> np.ndarray:
            parts = residual.reshape(len(self._layout.rows), -1).T
            return np.column_stack([self._precondition(part) for part in parts]).ravel()

        ksp = PETSc.KSP().create(petsc_comm(self._communicator))
        ksp.setOperators(matrix)
        ksp.setType("gmres")
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(rtol=multigrid.RESIDUAL, atol=0.0, max_it=multigrid.MOST_ITERATIONS)
        ksp.getPC().setType("none")
        ksp.setFromOptions()
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(Shell(precondition))
        return ksp

    def _schur_complement(self, weights: np.ndarray) -> Any:
        """ΠKΠ − ΠKWKΠ on the nodes Π, and the identity on the branches."""
        is_node = (weights == 0) * 1.0
        arrays = (is_node, 1 - is_node, weights)
        with vectors(self._communicator, self._layout.order, *arrays) as (nodes, branches, W):
            schur, through, back = self._real_K.copy(), self._real_K.copy(), self._real_K.copy()
            for matrix, left, right in ((schur, nodes, nodes), (through, nodes, W), (back, branches, nodes)):
                matrix.diagonalScale(left, right)
            through, back = self._without_zeros(through), self._without_zeros(back)
            product = through.matMult(back)
            schur.axpy(-1.0, product, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            schur.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            schur.setDiagonal(branches, PETSc.InsertMode.ADD_VALUES)
        for owned in (through, back, product):
            owned.destroy()
        return self._without_zeros(schur)

    def _without_zeros(self, matrix: Any) -> Any:
        """Stored zeros would widen the products and mislead the aggregation."""
        pointers, indices, values = matrix.getValuesCSR()
        matrix.destroy()
        rows = type(self._layout.A)((values, indices, pointers), shape=self._layout.A.shape)
        rows.eliminate_zeros()
        return distributed(rows, self._communicator)

    def _on_arrays(self, operation: Any, x: np.ndarray) -> np.ndarray:
        y = np.empty(len(x))
        with vectors(self._communicator, self._layout.order, np.array(x), y) as (source, target):
            operation(source, target)
        return y
