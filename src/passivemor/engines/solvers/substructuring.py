"""A few ranks each factor their own part of a mesh, and share only the small Schur complement on the cuts.

MUMPS across ranks orders the whole matrix on rank 0, and PETSc sorts the whole solution anew for each block solve, so
that two ranks are no faster than one. With Γ the states on the cuts and I one rank's other states,

    S = K_ΓΓ − Σ K_ΓI K_II⁻¹ K_IΓ,    x_Γ = S⁻¹(b_Γ − Σ K_ΓI K_II⁻¹ b_I),    x_I = K_II⁻¹(b_I − K_IΓ x_Γ).
"""

import ctypes
import logging
import warnings
from typing import Any

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.engines.communicator import Communicator
from passivemor.engines.layout import Layout
from passivemor.engines.petsc import MPI, PETSc
from passivemor.engines.solvers.mumps import Mumps
from passivemor.engines.structure import row_indices
from passivemor.errors import InfeasibleError
from passivemor.systems.descriptor import Matrix

logger = logging.getLogger(__name__)

FEWEST_STATES, SCHUR_ENTRIES_PER_STATE = 5000, 10
"""S is dense, and every rank has it. So this suits two or three ranks on a plane mesh, and no solid one."""
BACKWARD_ERROR = 1e-11
SOLUTION_PHASE, INTERIOR_ONLY = 26, 0


def call_petsc(name: str, *arguments: Any) -> None:
    """Call a function of PETSc's C interface that petsc4py does not wrap."""
    function = getattr(ctypes.CDLL(PETSc.__file__), name, None)
    if function is None or function(*arguments):
        raise InfeasibleError(f"PETSc's {name} is missing or failed")


class Interior(Mumps):
    """One rank's symmetric matrix, factored up to its last `border` states."""

    def __init__(self, layout: Layout, is_complex: bool, border: int) -> None:
        super().__init__(layout, Communicator(), is_complex)
        self._border = border * (2 if is_complex else 1)

    def schur_complement(self) -> np.ndarray:
        """What the factorization has left on the border. From now on, `solve` solves with the interior alone."""
        factors = self._pc.getFactorMatrix()
        handle, S, array = ctypes.c_void_p(factors.handle), ctypes.c_void_p(), ctypes.POINTER(ctypes.c_double)()
        call_petsc("MatFactorCreateSchurComplement", handle, ctypes.byref(S), None)
        call_petsc("MatDenseGetArrayRead", S, ctypes.byref(array))
        lower = np.tril(np.ctypeslib.as_array(array, (self._border, self._border)).T)
        call_petsc("MatDenseRestoreArrayRead", S, ctypes.byref(array))
        call_petsc("MatDestroy", ctypes.byref(S))
        factors.setMumpsIcntl(SOLUTION_PHASE, INTERIOR_ONLY)
        whole = lower + np.tril(lower, -1).T
        return whole[::2, ::2] - 1j * whole[::2, 1::2] if self.is_complex else whole

    def _new_preconditioner(self, extra_percent: int) -> Any:
        pc = super()._new_preconditioner(extra_percent)
        if pc.getFactorSolverType() != "mumps":
            pc.destroy()
            raise InfeasibleError("PETSc's options chose another solver than MUMPS")
        last = PETSc.IS().createStride(self._border, self._matrix.getSize()[0] - self._border, 1, comm=MPI.COMM_SELF)
        factors = pc.getFactorMatrix()
        call_petsc("MatFactorSetSchurIS", ctypes.c_void_p(factors.handle), ctypes.c_void_p(last.handle))
        last.destroy()
        return pc


class Substructures:
    """The factors of a symmetric K, given each rank's rows, which start at `first`, and its states on the cuts."""

    def __init__(self, K: Matrix, first: int, on_cut: np.ndarray, layout: Layout, communicator: Communicator) -> None:
        self._communicator, self._on_cut = communicator, on_cut
        self._inner: Any = np.ones(K.shape[0], dtype=bool)
        self._inner[on_cut] = False
        self._cuts = np.concatenate(communicator.gather(first + on_cut))
        self._own = np.searchsorted(self._cuts, first + on_cut)
        self._coupling = K[:, self._cuts][self._inner].tocoo()
        self._touched = np.unique(self._coupling.col)
        self._interior = Interior(layout, np.iscomplexobj(K.data), len(self._touched))
        self._first, self.entries = first, 0

    def factor(self, K: Matrix, point: complex) -> bool:
        """Whether the factors are accurate. They need not be, as no pivot can cross a cut. Collective."""
        communicator, S = self._communicator, np.zeros((len(self._cuts), len(self._cuts)), dtype=K.dtype)
        S[self._own] = K[self._on_cut][:, self._cuts].toarray()

        def eliminate() -> None:
            border = self._coupling.tocsr()[:, self._touched]
            inner = K[self._inner][:, self._first + np.flatnonzero(self._inner)]
            corner = 0 * sparse.eye_array(len(self._touched), format="csr")
            self._interior.factor(sparse.block_array([[inner, border], [border.T, corner]], format="csr"), point)
            S[np.ix_(self._touched, self._touched)] += self._interior.schur_complement()

        try:
            if not all(communicator.gather(len(self._touched))):
                return False
            communicator.each(eliminate)
        except InfeasibleError as error:
            logger.info("no substructuring: %s", error)
            return False
        with warnings.catch_warnings(action="ignore"):
            self._schur: Any = linalg.lu_factor(communicator.sum(S), overwrite_a=True, check_finite=False)
            self.entries = sum(communicator.gather(self._interior.entries))
            x = self.solve(np.ones((K.shape[0], 1), dtype=K.dtype))[:, 0]
            x = np.concatenate(communicator.gather(x))
            accurate = abs(K @ x - 1).max() <= BACKWARD_ERROR * abs(K.data).max() * abs(x).max() < np.inf
        return all(communicator.gather(bool(accurate)))

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        inner, coupling = self._coupling.shape[0], self._coupling
        right = np.zeros((inner + len(self._touched), block.shape[1]), dtype=block.dtype, order="F")
        for source, target in zip(block.T, right.T, strict=True):
            target[:inner] = source[self._inner]
        on_cuts = np.zeros((len(self._cuts), block.shape[1]), dtype=block.dtype)
        on_cuts[self._own] = block[self._on_cut]
        np.subtract.at(on_cuts, coupling.col, coupling.data[:, None] * self._interior.solve(right)[coupling.row])
        on_cuts = linalg.lu_solve(self._schur, self._communicator.sum(on_cuts), check_finite=False)
        np.subtract.at(right, coupling.row, coupling.data[:, None] * on_cuts[coupling.col])
        solution = np.empty(block.shape, dtype=block.dtype, order="F")
        for source, target in zip(self._interior.solve(right).T, solution.T, strict=True):
            target[self._inner] = source[:inner]
        solution[self._on_cut] = on_cuts[self._own]
        return solution

    def release(self) -> None:
        self._interior.destroy()
        self._schur = self._inner = self._coupling = None


def substructured(K: Matrix, point: complex, layout: Layout, communicator: Communicator) -> Substructures | None:
    """The factors of a symmetric K, from each rank's rows, if the cuts between the ranks are short. Collective."""
    first = sum(communicator.gather(K.shape[0])[: communicator.rank])
    on_cut = np.unique(row_indices(K)[K.indices < first])
    cut = sum(communicator.gather(len(on_cut)))
    if K.shape[1] < FEWEST_STATES or cut**2 > SCHUR_ENTRIES_PER_STATE * K.shape[1]:
        return None
    factors = Substructures(K, first, on_cut, layout, communicator)
    if factors.factor(K, point):
        logger.info("each rank factors its own part, with %d states on the cuts", cut)
        return factors
    logger.info("the ranks' own parts give no accurate factors, so MUMPS factors the whole")
    factors.release()
    return None
