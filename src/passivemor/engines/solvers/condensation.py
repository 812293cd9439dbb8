"""Static condensation: each rank eliminates states with few neighbours before the direct solver sees the matrix.

A solver spends most of a solve on its many tiny fronts, and PETSc sorts the whole solution anew for each block solve
across ranks. Both costs go with the number of states, which this cuts to half on a grid and a sixth on a plane.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.layout import Layout
from passivemor.engines.solvers.serial import MatrixFactors
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import row_indices
from passivemor.systems.descriptor import Matrix

MOST_NEIGHBOURS = 6
"""Eliminating states with more spoils the solver's own ordering: on a plane grid, 8 adds half to its work."""
PIVOT_THRESHOLD = 0.1
"""A pivot is at least this share of the largest entry in its row."""
BRANCH_PIVOT_THRESHOLD = 1e-7
"""The same for a branch between two nodes, in the first round.

In a fine mesh a branch's impedance is always a small pivot. Taking it gives the nodal equations; a solver that
refuses it delays it, and then takes ten times the time and the memory.
"""
LEAST_SHARE, FEWEST_STATES = 0.15, 1000
"""A round must remove this share of the states, and none starts with fewer than these."""


def independent_pivots(K: Matrix, allowed: np.ndarray, first_round: bool) -> np.ndarray:
    """Allowed states with few neighbours and a safe pivot, no two of which are neighbours."""
    from pyamg.amg_core import maximal_independent_set_serial

    neighbours, diagonal = np.diff(K.indptr) - 1, abs(K.diagonal())
    largest = np.maximum.reduceat(np.r_[abs(K.data), 0.0], K.indptr[:-1])
    candidates = allowed & (neighbours <= 2) & (diagonal > BRANCH_PIVOT_THRESHOLD * largest)
    if not first_round or candidates.mean() < LEAST_SHARE:
        candidates = allowed & (neighbours <= MOST_NEIGHBOURS) & (diagonal > PIVOT_THRESHOLD * largest)
    # The search takes each state marked −1 in turn, marks it 1, and marks its neighbours 0.
    marks = -candidates.astype(np.int32)
    pattern = (part.astype(np.int32, copy=False) for part in (K.indptr, K.indices))
    maximal_independent_set_serial(len(marks), *pattern, -1, 1, 0, marks)
    return np.flatnonzero(marks == 1)


def interpolation(K: Matrix, inverses: np.ndarray, pivots: np.ndarray, staying: np.ndarray) -> Matrix:
    """T, which gives all states from those that stay: the identity on their rows, and −Kᵢⱼ/Kᵢᵢ on each pivot's."""
    couplings = K[pivots][:, staying]
    couplings.data *= -np.repeat(inverses[pivots], np.diff(couplings.indptr))
    position = np.empty(K.shape[0], dtype=K.indices.dtype)
    position[np.r_[pivots, staying]] = np.arange(K.shape[0])
    return sparse.vstack([couplings, sparse.eye_array(len(staying), format="csr")], format="csr")[position]


class Condensation:
    """K⁻¹ = D⁺ + T S⁻¹Tᵀ for a symmetric K, round after round. D⁺ holds the pivots' inverses, and S = TᵀKT."""

    def __init__(self) -> None:
        self._rounds: list[tuple[np.ndarray, Matrix]] = []

    @property
    def entries(self) -> int:
        """How many numbers this rank keeps."""
        return sum(T.nnz for _, T in self._rounds)

    def condense(self, K: Matrix, rows: range, communicator: Communicator) -> Matrix:
        """This rank's rows of S, from its rows of K. Collective.

        States with a neighbour on another rank stay, so that a solve needs no more communication.
        """
        if communicator.size == 1:
            return self._eliminate(K, np.ones(len(rows), dtype=bool))[0]
        remote = (K.indices < rows.start) | (K.indices >= rows.stop)
        tails, heads, couplings = row_indices(K)[remote], K.indices[remote], K.data[remote]
        inner = np.ones(len(rows), dtype=bool)
        inner[tails] = False
        S, kept = self._eliminate(K[:, rows.start : rows.stop], inner)
        sizes = communicator.gather(len(kept))
        first, border = sum(sizes[: communicator.rank]), np.flatnonzero(~inner[kept])
        old, new = np.hstack(communicator.gather((rows.start + kept[border], first + border)))
        own = S.tocoo()
        places = np.r_[own.row, np.searchsorted(kept, tails)], np.r_[first + own.col, new[np.searchsorted(old, heads)]]
        return sparse.csr_array((np.r_[own.data, couplings], places), shape=(len(kept), sum(sizes)))

    def solve(
        self, block: np.ndarray, solve_condensed: Callable[[np.ndarray], np.ndarray], signs: np.ndarray | int = 1
    ) -> np.ndarray:
        """K⁻¹ diag(signs) block, given S⁻¹. A column at a time stays in the cache, and needs no fresh memory."""
        sizes = [len(block), *(T.shape[1] for _, T in self._rounds)]
        levels = [np.empty((size, block.shape[1]), dtype=block.dtype, order="F") for size in sizes]
        transposes = [T.T for _, T in self._rounds]
        for column in range(block.shape[1]):
            np.multiply(block[:, column], signs, out=levels[0][:, column])
            for fine, coarse, transpose in zip(levels, levels[1:], transposes, strict=False):
                coarse[:, column] = transpose @ fine[:, column]
        levels[-1] = solve_condensed(levels[-1])
        for column in range(block.shape[1]):
            for (inverses, T), fine, coarse in reversed(list(zip(self._rounds, levels, levels[1:], strict=False))):
                fine[:, column] *= inverses
                fine[:, column] += T @ coarse[:, column]
        return levels[0]

    def _eliminate(self, K: Matrix, allowed: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """S, and which of K's states it has."""
        self._rounds, kept = [], np.arange(K.shape[0])
        while len(kept) >= FEWEST_STATES:
            pivots = independent_pivots(K, allowed[kept], not self._rounds)
            # MUMPS needs a row on every rank.
            if not LEAST_SHARE * len(kept) <= len(pivots) < len(kept):
                break
            inverses = np.zeros(len(kept), dtype=K.dtype)
            inverses[pivots] = 1 / K.diagonal()[pivots]
            staying = np.delete(np.arange(len(kept)), pivots)
            T = interpolation(K, inverses, pivots, staying)
            K, kept = K[staying] @ T, kept[staying]
            self._rounds.append((inverses, T))
        K.sort_indices()
        return K, kept


class SymmetricFactors:
    """K(s) of a system with a signature J, through the symmetric JK. `factor` gets what condensation leaves of it."""

    def __init__(
        self, layout: Layout, point: complex, communicator: Communicator, factor: Callable[[Matrix], MatrixFactors]
    ) -> None:
        assert layout.signs is not None
        self._signs, self._condensation = layout.signs, Condensation()
        K = layout.shifted(point)
        K.data *= np.repeat(layout.signs, np.diff(K.indptr))
        K = self._condensation.condense(K, layout.rows, communicator)
        self._factors = factor(K)
        self.entries = self._factors.entries + sum(communicator.gather(self._condensation.entries))

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        if transpose:
            return self._condensation.solve(block, self._factors.solve) * self._signs[:, None]
        return self._condensation.solve(block, self._factors.solve, self._signs)

    def release(self) -> None:
        self._factors.release()
        self._condensation = Condensation()
