"""Distributed direct solves by MUMPS, through a PETSc that is built for real numbers only."""

import logging
import zlib
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.layout import Layout
from passivemor.engines.petsc import PETSc, compressed_rows, distributed, petsc_comm, vectors
from passivemor.engines.solvers.serial import singular_at
from passivemor.errors import InfeasibleError
from passivemor.ranks.matrix import row_indices
from passivemor.ranks.ownership import Ownership
from passivemor.systems.descriptor import Matrix

logger = logging.getLogger(__name__)


class MumpsControl(IntEnum):
    """Places in MUMPS's array ICNTL."""

    ORDERING = 7
    ROOT_ON_ONE_RANK = 13
    SPARE_WORKSPACE = 14


class MumpsInfo(IntEnum):
    """Places in MUMPS's array INFOG."""

    STATUS = 1
    DETAIL = 2
    FACTOR_ENTRIES = 29


PIVOT_THRESHOLD_CONTROL = 1
"""A place in the array CNTL."""
APPROXIMATE_MINIMUM_FILL = 2
METIS = 5
SOLID_FILL_PER_STATE = 120
"""Beyond this fill, nested dissection repays its slow analysis."""
SPARE_PERCENTS = (30, 400, 2000)
"""The workspace beyond what the analysis foresees, in successive tries. Delayed pivots need it."""

SINGULAR = (-6, -10)
NOT_ALLOCATED = (-5, -7, -13)
SHORT_OF_WORKSPACE = (-8, -9, -11, -14, -15, -17, -20)
OTHER_CAUSES = {
    -19: "the workspace that -mat_mumps_icntl_23 allows is too small",
    -38: "it was built without the ordering that was asked for",
    -50: "the library that orders the matrix failed",
    -51: "the matrix is too large for an ordering without 64-bit integers",
    -90: "it could not write its factors to disk",
}


class MumpsOutcome(NamedTuple):
    """How a factorization ended."""

    status: int
    """INFOG(1), which is negative for a failure."""
    detail: int = 0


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
    if status in SHORT_OF_WORKSPACE:
        cause = "the factors outgrew its workspace"
    else:
        cause = OTHER_CAUSES.get(status, "its manual explains the codes")
    return InfeasibleError(f"the sparse solver MUMPS failed with {codes}: {cause}. Try --engine scipy, or --solver amg")


def real_form(K: Matrix, symmetric: bool) -> Matrix:
    """Each entry a + ib as the block [[a, −b], [b, a]], which acts on a vector's real and imaginary parts in turn.

    With `symmetric`, the block's second row is negated. That keeps the symmetry, and conjugates the right-hand side.
    """
    blocks = np.empty((K.nnz, 2, 2))
    blocks[:, 0, 0] = K.data.real
    blocks[:, 0, 1] = -K.data.imag
    blocks[:, 1, 0] = K.data.imag
    blocks[:, 1, 1] = K.data.real
    if symmetric:
        blocks[:, 1] *= -1
    rows, columns = K.shape
    return sparse.bsr_array((blocks, K.indices, K.indptr), shape=(2 * rows, 2 * columns)).tocsr()


def upper_triangle(K: Matrix, first_row: int) -> Matrix:
    """The entries of some rows that lie on or above the diagonal: all that LDLᵀ reads."""
    kept = K.indices >= row_indices(K) + first_row
    kept_before = np.zeros(K.nnz + 1, dtype=K.indptr.dtype)
    np.cumsum(kept, out=kept_before[1:])
    return sparse.csr_array((K.data[kept], K.indices[kept], kept_before[K.indptr]), shape=K.shape)


class Mumps:
    """One real, or one complex, matrix after another. It is symmetric, and factored as LDLᵀ, if the layout has signs.

    PETSc's options for a preconditioner (-pc_factor_mat_solver_type, -mat_mumps_icntl_7, ...) override the
    choices here. Every method is collective.
    """

    def __init__(self, layout: Layout, is_complex: bool, partial_pivoting: bool = False) -> None:
        self.is_complex = is_complex
        self.in_use = False
        self.entries = int(layout.fill)
        self._communicator = layout.ownership.communicator
        self._symmetric = layout.signs is not None
        is_solid = layout.fill > SOLID_FILL_PER_STATE * layout.order
        # Minimum degree turns a ladder into a chain, which MUMPS cannot share out between ranks.
        is_shared_ladder = layout.banded and self._communicator.size > 1
        self._dissect = is_solid or is_shared_ladder
        self._partial_pivoting = partial_pivoting
        self._matrix: Any = None
        self._pc: Any = None
        self._pattern: tuple[int, ...] = ()

    def factor(self, K: Matrix, point: complex) -> "Mumps":
        """Factor this rank's rows K, which belong to `point`, in the place of the last factors."""
        self._load(real_form(K, self._symmetric) if self.is_complex else K)
        for spare_percent in SPARE_PERCENTS:
            outcome = self._try_factoring(spare_percent)
            if outcome.status >= 0:
                self.in_use = True
                return self
            logger.info("MUMPS stopped with status %d, given %d%% of spare workspace", outcome.status, spare_percent)
            self._pc.destroy()
            self._pc = None
            if outcome.status not in SHORT_OF_WORKSPACE:
                break
        raise failure(outcome.status, outcome.detail, point)

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        if self._symmetric:
            return self._substitute(block.conj(), transpose=False)
        if transpose:
            # The transpose of the real form belongs to the conjugate transpose.
            return self._substitute(block.conj(), transpose=True).conj()
        return self._substitute(block, transpose=False)

    def release(self) -> None:
        """Keep the analysis and the memory for the next point."""
        self.in_use = False

    def destroy(self) -> None:
        """Free the factors."""
        for owned in (self._pc, self._matrix):
            if owned is not None:
                owned.destroy()
        self._pc = None
        self._matrix = None

    def _load(self, K: Matrix) -> None:
        """Give PETSc the matrix. The analysis is kept unless condensation chose other pivots than last time."""
        if self._symmetric:
            K = upper_triangle(K, Ownership.of_counts(self._communicator, K.shape[0]).own.start)
        starts, columns, values = compressed_rows(K)
        pattern = (*K.shape, K.nnz, zlib.crc32(starts), zlib.crc32(columns))
        if self._matrix is not None and self._communicator.all(pattern == self._pattern):
            self._matrix.setValuesCSR(starts, columns, values)
            self._matrix.assemble()
            return
        self.destroy()
        self._pattern = pattern
        self._matrix = distributed(K, self._communicator)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def _try_factoring(self, spare_percent: int) -> MumpsOutcome:
        if self._pc is None:
            self._pc = self._new_preconditioner(spare_percent)
        self._pc.setOperators(self._matrix)
        self._pc.setUp()
        if self._pc.getFactorSolverType() != "mumps":
            return self._outcome_of_another_solver()
        factors = self._pc.getFactorMatrix()
        entries = factors.getMumpsInfog(MumpsInfo.FACTOR_ENTRIES)
        if entries < 0:  # MUMPS's way to count in millions
            entries *= -(10**6)
        triangles = 1 if self._symmetric else 2
        reals_per_entry = 4 if self.is_complex else 1
        self.entries = entries // (triangles * reals_per_entry)
        return MumpsOutcome(factors.getMumpsInfog(MumpsInfo.STATUS), factors.getMumpsInfog(MumpsInfo.DETAIL))

    def _outcome_of_another_solver(self) -> MumpsOutcome:
        """PETSc answers with infinities after a failed factorization. Older bindings have no other way to ask."""
        ones = np.ones((self._matrix.getLocalSize()[0], 1))
        solved = np.isfinite(self._by_columns(self._pc.apply, ones)).all()
        return MumpsOutcome(0 if self._communicator.all(solved) else SINGULAR[0])

    def _new_preconditioner(self, spare_percent: int) -> Any:
        pc = PETSc.PC().create(petsc_comm(self._communicator))
        pc.setOperators(self._matrix)
        pc.setType("cholesky" if self._symmetric else "lu")
        pc.setFactorSolverType("mumps")
        pc.setFromOptions()
        pc.setFactorSetUpSolverType()
        if pc.getFactorSolverType() == "mumps":
            factors = pc.getFactorMatrix()
            factors.setMumpsIcntl(MumpsControl.ORDERING, METIS if self._dissect else APPROXIMATE_MINIMUM_FILL)
            factors.setMumpsIcntl(MumpsControl.SPARE_WORKSPACE, spare_percent)
            factors.setMumpsIcntl(MumpsControl.ROOT_ON_ONE_RANK, int(not self._dissect))
            if self._partial_pivoting:
                factors.setMumpsCntl(PIVOT_THRESHOLD_CONTROL, 1.0)
        return pc

    def _by_columns(self, apply: Callable[[Any, Any], None], block: np.ndarray) -> np.ndarray:
        block = np.array(block, order="F")
        solution = np.empty_like(block)
        order = self._matrix.getSize()[0]
        for source, target in zip(block.T, solution.T, strict=True):
            with vectors(self._communicator, order, source.view(float), target.view(float)) as (b, x):
                apply(b, x)
        return solution

    def _substitute(self, block: np.ndarray, transpose: bool) -> np.ndarray:
        if transpose and not hasattr(self._pc, "matApplyTranspose"):  # before PETSc 3.24
            return self._by_columns(self._pc.applyTranspose, block)
        # For a block across ranks, PETSc plans anew how to pass the solution round. For a vector it keeps its plan.
        if block.shape[1] == 1 and not transpose:
            return self._by_columns(self._pc.apply, block)
        solution = np.empty(block.shape, dtype=block.dtype, order="F")
        b = self._dense_view(block)
        x = self._dense_view(solution)
        try:
            if transpose:
                self._pc.matApplyTranspose(b, x)
            else:
                self._pc.matApply(b, x)
        finally:
            b.destroy()
            x.destroy()
        return solution

    def _dense_view(self, block: np.ndarray) -> Any:
        """A block as a real matrix of PETSc's, on the same memory if its columns are contiguous."""
        size = (self._matrix.getSizes()[0], (PETSc.DECIDE, block.shape[1]))
        return PETSc.Mat().createDense(size, array=block.ravel("F").view(float), comm=petsc_comm(self._communicator))
