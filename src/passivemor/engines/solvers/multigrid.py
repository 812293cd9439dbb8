"""Iterative solves on one process, for meshes whose factors would fill in."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

from passivemor.engines.layout import Layout
from passivemor.errors import InfeasibleError
from passivemor.systems.descriptor import Matrix

RESIDUAL = 1e-9
"""The relative residual that every inner solve must reach."""
MOST_ITERATIONS = 300
WORK_PER_ENTRY = 100
"""What a solve costs, in passes over the matrix."""


class NotConvergedError(InfeasibleError):
    """An inner solve did not converge."""


def not_converged(point: complex, residual: float) -> NotConvergedError:
    """The error for an inner solve that stopped short."""
    return NotConvergedError(
        f"multigrid did not converge at {abs(point) / (2 * np.pi):.3g} Hz (relative residual {residual:.1e}); "
        "it suits meshes of mostly resistors and capacitors, so try --solver direct"
    )


def branch_weights(diagonal: np.ndarray, signs: np.ndarray | None) -> np.ndarray:
    """1/K_ii on the rows of branch currents and 0 on the rows of nodes.

    The rows are scaled to about 1. An ideal source has no diagonal, and is given a small one.
    """
    return np.zeros(len(diagonal)) if signs is None else (signs < 0) / np.maximum(diagonal, 1e-4)


def smooth_mode(layout: Layout) -> np.ndarray:
    """The same voltage on every node, in the scaled states: what the coarse levels must be able to represent."""
    return 1 / layout.units


def eliminating_branches(
    K: Callable[[np.ndarray], np.ndarray], weights: np.ndarray, cycle: Callable[[np.ndarray], np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """The block LU of K as a preconditioner, with a multigrid cycle for the nodes' Schur complement."""
    nodes = weights == 0

    def precondition(residual: np.ndarray) -> np.ndarray:
        voltages = cycle((residual - K(weights * residual)) * nodes) * nodes
        return voltages + weights * (residual - K(voltages))

    return precondition


class Multigrid:
    """A Krylov solver for K(s), preconditioned by PyAMG on the real matrix K(|s|)."""

    def __init__(self, layout: Layout, point: complex) -> None:
        import pyamg

        K = layout.shifted(point)
        real_K = K if point == abs(point) else layout.shifted(abs(point))
        weights = branch_weights(real_K.diagonal(), layout.signs)
        nodes = sparse.diags_array((weights == 0) * 1.0)
        through = sparse.csr_array(nodes @ real_K @ sparse.diags_array(weights))
        back = sparse.csr_array(sparse.diags_array((weights != 0) * 1.0) @ real_K @ nodes)
        schur = sparse.csr_array(nodes @ real_K @ nodes - through @ back + sparse.diags_array((weights != 0) * 1.0))
        schur.indices, schur.indptr = schur.indices.astype(np.int32), schur.indptr.astype(np.int32)
        hierarchy = pyamg.smoothed_aggregation_solver(
            sparse.csr_matrix(schur),  # PyAMG 5.2 warns of an array
            B=smooth_mode(layout)[:, None],
            improve_candidates=None,
            smooth=("jacobi", {"weighting": "local"}),
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_coarse=500,
            coarse_solver="splu",
        )
        for level in hierarchy.levels[:-1]:
            level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()
        coupling = sparse.csr_array(nodes @ real_K @ (sparse.eye_array(len(weights)) - nodes) + back)
        self._precondition = eliminating_branches(coupling.dot, weights, hierarchy.aspreconditioner().matvec)
        self._K, self._point = K, point
        self.entries = WORK_PER_ENTRY * int(K.nnz)

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        K = self._K.T if transpose else self._K
        solution = np.empty(block.shape, dtype=block.dtype, order="F")
        for column in range(block.shape[1]):
            solution[:, column] = self._solve_one(K, block[:, column])
        return solution

    def release(self) -> None:
        self.__dict__.pop("_precondition", None)
        self._K = None

    def _solve_one(self, K: Matrix, b: np.ndarray) -> np.ndarray:
        def precondition(r: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(r):
                return self._precondition(r.real) + 1j * self._precondition(r.imag)
            return self._precondition(r)

        size = np.linalg.norm(b)
        if size == 0:
            return b
        b, M = b / size, LinearOperator(K.shape, precondition, dtype=K.dtype)
        x = bicgstab(K, b, rtol=RESIDUAL / 2, maxiter=MOST_ITERATIONS // 6, M=M)[0]
        if not np.linalg.norm(b - K @ x) <= RESIDUAL:
            x = gmres(K, b, rtol=RESIDUAL / 2, restart=50, maxiter=MOST_ITERATIONS // 50, M=M)[0]
            residual = float(np.linalg.norm(b - K @ x))
            if not residual <= RESIDUAL:
                raise not_converged(self._point, residual)
        return x * size
