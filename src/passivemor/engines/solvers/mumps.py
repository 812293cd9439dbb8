"""Distributed direct solves through PETSc, which is built for real numbers only."""

import logging
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.layout import Layout
from passivemor.engines.petsc import PETSc, distributed, petsc_comm, vectors
from passivemor.engines.solvers.serial import singular_at
from passivemor.errors import InfeasibleError
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import row_indices
from passivemor.systems.descriptor import Matrix

logger = logging.getLogger(__name__)

ORDERING, EXTRA_WORKSPACE, ROOT_ON_ONE_RANK = 7, 14, 13
APPROXIMATE_MINIMUM_FILL, METIS = 2, 5
STATUS, DETAIL, FACTOR_ENTRIES = 1, 2, 29
SINGULAR, NOT_ALLOCATED, SHORT_OF_WORKSPACE = (-6, -10), (-5, -7, -13), (-8, -9, -11, -14, -15, -17, -20)
CAUSES = dict.fromkeys(SHORT_OF_WORKSPACE, "the factors outgrew its workspace") | {
    -19: "the workspace that -mat_mumps_icntl_23 allows is too small",
    -38: "it was built without the ordering that was asked for",
    -50: "the library that orders the matrix failed",
    -51: "the matrix is too large for an ordering without 64-bit integers",
    -90: "it could not write its factors to disk",
}
SOLID_FILL_PER_STATE = 120
"""Beyond this fill, nested dissection repays its slow analysis."""


def has_mumps() -> bool:
    """Whether PETSc was built with MUMPS."""
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def failure(status: int, detail: int, point: complex) -> Exception:
    """The error for MUMPS's negative INFOG(1), with its INFOG(2)."""
    if status in SINGULAR:
        return singular_at(point)
    codes = f"INFOG(1) = {status}, INFOG(2) = {detail}"
    if status in NOT_ALLOCATED:
        return MemoryError(f"the sparse solver MUMPS could not allocate its factors, {codes}")
    cause = CAUSES.get(status, "its manual explains the codes")
    return InfeasibleError(f"the sparse solver MUMPS failed with {codes}: {cause}. Try --engine scipy, or --solver amg")


def real_form(K: Matrix, symmetric: bool) -> Matrix:
    """Each entry a + ib as the block [[a, −b], [b, a]], or with that block's second row negated."""
    a, b = K.data.real, K.data.imag
    blocks = np.stack([a, -b, -b, -a] if symmetric else [a, -b, b, a], axis=1).reshape(-1, 2, 2)
    return sparse.bsr_array((blocks, K.indices, K.indptr), shape=(2 * K.shape[0], 2 * K.shape[1])).tocsr()


def upper_triangle(K: Matrix, first_row: int) -> Matrix:
    """The entries of some rows that lie on or above the diagonal: all that LDLᵀ reads."""
    kept = K.indices >= row_indices(K) + first_row
    pointers = np.r_[0, np.cumsum(kept, dtype=K.indptr.dtype)].astype(K.indptr.dtype)[K.indptr]
    return sparse.csr_array((K.data[kept], K.indices[kept], pointers), shape=K.shape)


class Mumps:
    """One real, or one complex, matrix after another. It is symmetric, and factored as LDLᵀ, if the layout has signs.

    PETSc's options for a preconditioner (-pc_factor_mat_solver_type, -mat_mumps_icntl_7, ...) override the
    choices here. Every method is collective.
    """

    def __init__(self, layout: Layout, communicator: Communicator, is_complex: bool) -> None:
        self.layout, self.communicator, self.is_complex = layout, communicator, is_complex
        self.in_use = False
        self.entries = 0
        self._symmetric = layout.signs is not None
        # Minimum degree turns a ladder into a chain, which MUMPS cannot share out between ranks.
        self._dissect = layout.fill > SOLID_FILL_PER_STATE * layout.order or (layout.banded and communicator.size > 1)
        self._matrix: Any = None
        self._pc: Any = None
        self._pattern: tuple[int, ...] = ()

    def factor(self, K: Matrix, point: complex) -> "Mumps":
        """Factor this rank's rows K, which belong to `point`, in the place of the last factors."""
        self._load(real_form(K, self._symmetric) if self.is_complex else K)
        # Pivots that are delayed for stability need more room than the analysis foresees.
        for extra_percent in (30, 400, 2000):
            status, detail = self._try_factoring(extra_percent)
            if status >= 0:
                self.in_use = True
                return self
            logger.info("MUMPS stopped with status %d, given %d%% of spare workspace", status, extra_percent)
            self._pc.destroy()
            self._pc = None
            if status not in SHORT_OF_WORKSPACE:
                break
        raise failure(status, detail, point)

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        if self._symmetric:
            return self._substitute(block.conj(), False)
        # The transpose of the real form belongs to the conjugate transpose.
        return self._substitute(block.conj(), True).conj() if transpose else self._substitute(block, False)

    def release(self) -> None:
        """Keep the analysis and the memory for the next point."""
        self.in_use = False

    def destroy(self) -> None:
        """Free the factors."""
        for owned in (self._pc, self._matrix):
            if owned is not None:
                owned.destroy()
        self._pc = self._matrix = None

    def _load(self, K: Matrix) -> None:
        """Give PETSc the matrix. The analysis is kept unless condensation chose other pivots than last time."""
        if self._symmetric:
            K = upper_triangle(K, sum(self.communicator.gather(K.shape[0])[: self.communicator.rank]))
        indices = K.indptr.astype(PETSc.IntType, copy=False), K.indices.astype(PETSc.IntType, copy=False)
        pattern = (*K.shape, K.nnz, *map(zlib.crc32, indices))
        if self._matrix is not None and all(self.communicator.gather(pattern == self._pattern)):
            self._matrix.setValuesCSR(*indices, K.data)
            self._matrix.assemble()
            return
        self.destroy()
        self._matrix, self._pattern = distributed(K, self.communicator), pattern
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def _try_factoring(self, extra_percent: int) -> tuple[int, int]:
        """MUMPS's INFOG(1), which is negative for a failure, and its INFOG(2)."""
        if self._pc is None:
            self._pc = self._new_preconditioner(extra_percent)
        self._pc.setOperators(self._matrix)
        self._pc.setUp()
        if self._pc.getFactorSolverType() != "mumps":
            self.entries = int(self.layout.fill)
            # PETSc answers with infinities after a failed factorization. Older bindings have no other way to ask.
            solved = np.isfinite(self._by_columns(self._pc.apply, np.ones((self._matrix.getLocalSize()[0], 1)))).all()
            return 0 if all(self.communicator.gather(solved)) else SINGULAR[0], 0
        factors = self._pc.getFactorMatrix()
        entries = factors.getMumpsInfog(FACTOR_ENTRIES)
        entries = entries if entries >= 0 else -entries * 10**6
        self.entries = entries // (1 if self._symmetric else 2) // (4 if self.is_complex else 1)
        return factors.getMumpsInfog(STATUS), factors.getMumpsInfog(DETAIL)

    def _new_preconditioner(self, extra_percent: int) -> Any:
        pc = PETSc.PC().create(petsc_comm(self.communicator))
        pc.setOperators(self._matrix)
        pc.setType("cholesky" if self._symmetric else "lu")
        pc.setFactorSolverType("mumps")
        pc.setFromOptions()
        pc.setFactorSetUpSolverType()
        if pc.getFactorSolverType() == "mumps":
            factors = pc.getFactorMatrix()
            factors.setMumpsIcntl(ORDERING, METIS if self._dissect else APPROXIMATE_MINIMUM_FILL)
            factors.setMumpsIcntl(EXTRA_WORKSPACE, extra_percent)
            factors.setMumpsIcntl(ROOT_ON_ONE_RANK, 0 if self._dissect else 1)
        return pc

    def _by_columns(self, apply: Callable[[Any, Any], None], block: np.ndarray) -> np.ndarray:
        block, solution = np.array(block, order="F"), np.empty(block.shape, dtype=block.dtype, order="F")
        for pair in zip(block.T, solution.T, strict=True):
            with vectors(self.communicator, self._matrix.getSize()[0], *(part.view(float) for part in pair)) as (b, x):
                apply(b, x)
        return solution

    def _substitute(self, block: np.ndarray, transpose: bool) -> np.ndarray:
        if transpose and not hasattr(self._pc, "matApplyTranspose"):  # before PETSc 3.24
            return self._by_columns(self._pc.applyTranspose, block)
        solution = np.empty(block.shape, dtype=block.dtype, order="F")
        size = (self._matrix.getSizes()[0], (PETSc.DECIDE, block.shape[1]))
        b, x = (
            PETSc.Mat().createDense(size, array=array.ravel("F").view(float), comm=petsc_comm(self.communicator))
            for array in (block, solution)
        )
        try:
            if transpose:
                self._pc.matApplyTranspose(b, x)
            else:
                self._pc.matApply(b, x)
        finally:
            b.destroy()
            x.destroy()
        return solution
