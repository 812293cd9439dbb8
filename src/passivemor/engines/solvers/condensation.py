"""Static condensation: each rank eliminates states with few neighbours before the direct solver sees the matrix.

It matters most for the branch currents of a fine mesh, whose pivots a general solver refuses. A power plane condenses
to a sixth of its states, and then factors and solves ten times faster. A grid of resistors condenses to half, and what
that adds to the factorization comes back in a few solves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.layout import Layout
from passivemor.engines.solvers.serial import MatrixFactors
from passivemor.ranks.matrix import row_indices
from passivemor.ranks.ownership import Ownership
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
LEAST_SHARE = 0.15
"""A round that would remove a smaller share of the states costs more in each solve than it saves."""
FEWEST_STATES = 1000
"""No round starts with fewer."""


class Round(NamedTuple):
    """One elimination, after which K⁻¹ = D⁺ + T S⁻¹ Tᵀ with S = TᵀKT."""

    inverses: np.ndarray
    """The diagonal of D⁺: 1/Kᵢᵢ for each pivot, and 0 for the states that stay."""
    T: Matrix
    """It gives all states from those that stay."""


def independent_pivots(K: Matrix, allowed: np.ndarray, first_round: bool) -> np.ndarray:
    """Allowed states with few neighbours and a safe pivot, no two of which are neighbours."""
    from pyamg.graph import maximal_independent_set

    neighbours = np.diff(K.indptr) - 1
    diagonal = abs(K.diagonal())
    largest = np.maximum.reduceat(np.append(abs(K.data), 0.0), K.indptr[:-1])
    eligible = allowed & (neighbours <= 2) & (diagonal > BRANCH_PIVOT_THRESHOLD * largest)
    if not first_round or eligible.mean() < LEAST_SHARE:
        eligible = allowed & (neighbours <= MOST_NEIGHBOURS) & (diagonal > PIVOT_THRESHOLD * largest)
    candidates = np.flatnonzero(eligible)
    if len(candidates) < LEAST_SHARE * len(eligible):
        return candidates[:0]
    # PyAMG takes 32-bit indices only, and its version 5.2 warns of an array.
    pattern = (np.ones(K.nnz, np.float32), K.indices.astype(np.int32), K.indptr.astype(np.int32))
    among_candidates = sparse.csr_matrix(pattern, shape=K.shape)[candidates][:, candidates]
    return candidates[maximal_independent_set(among_candidates) == 1]


def elimination(K: Matrix, pivots: np.ndarray, staying: np.ndarray) -> Round:
    """The round that removes the pivots. T has the identity on the rows that stay, and −Kᵢⱼ/Kᵢᵢ on each pivot's."""
    inverses = np.zeros(K.shape[0], dtype=K.dtype)
    inverses[pivots] = 1 / K.diagonal()[pivots]
    couplings = K[pivots][:, staying]
    couplings.data *= -np.repeat(inverses[pivots], np.diff(couplings.indptr))
    stacked = sparse.vstack([couplings, sparse.eye_array(len(staying), format="csr")], format="csr")
    position = np.empty(K.shape[0], dtype=K.indices.dtype)
    position[np.concatenate([pivots, staying])] = np.arange(K.shape[0])
    return Round(inverses, stacked[position])


class Condensation:
    """The rounds that take a symmetric K to a smaller S."""

    def __init__(self) -> None:
        self._rounds: list[Round] = []

    @property
    def entries(self) -> int:
        """How many numbers this rank keeps."""
        return sum(step.T.nnz for step in self._rounds)

    def condense(self, K: Matrix, ownership: Ownership) -> Matrix:
        """This rank's rows of S, from its rows of K. Collective.

        States with a neighbour on another rank stay, so that a solve needs no more communication.
        """
        own = ownership.own
        is_inner = np.ones(len(own), dtype=bool)
        if ownership.communicator.size == 1:
            return self._eliminate(K, is_inner)[0]
        remote = ~ownership.is_own(K.indices)
        border_rows = row_indices(K)[remote]
        is_inner[border_rows] = False
        S, kept = self._eliminate(K[:, own.start : own.stop], is_inner)

        # The entries between ranks go back in, with the new numbers of their rows and columns.
        condensed = Ownership.of_counts(ownership.communicator, len(kept))
        new_number = np.zeros(len(own), dtype=np.int64)
        new_number[kept] = condensed.own_indices()
        first = condensed.own.start
        inner = S.tocoo()
        rows = np.concatenate([inner.row, new_number[border_rows] - first])
        columns = np.concatenate([inner.col + np.int64(first), ownership.fetch(new_number, K.indices[remote])])
        values = np.concatenate([inner.data, K.data[remote]])
        return sparse.csr_array((values, (rows, columns)), shape=(len(kept), condensed.total))

    def solve(
        self, block: np.ndarray, solve_condensed: Callable[[np.ndarray], np.ndarray], signs: np.ndarray | int = 1
    ) -> np.ndarray:
        """K⁻¹ diag(signs) block, given S⁻¹. A column at a time stays in the cache, and needs no fresh memory."""
        sizes = [len(block), *(step.T.shape[1] for step in self._rounds)]
        levels = [np.empty((size, block.shape[1]), dtype=block.dtype, order="F") for size in sizes]
        restrictions = [step.T.T for step in self._rounds]
        for column in range(block.shape[1]):
            np.multiply(block[:, column], signs, out=levels[0][:, column])
            for depth, restriction in enumerate(restrictions):
                levels[depth + 1][:, column] = restriction @ levels[depth][:, column]
        levels[-1] = solve_condensed(levels[-1])
        for column in range(block.shape[1]):
            for depth in reversed(range(len(self._rounds))):
                fine = levels[depth][:, column]
                fine *= self._rounds[depth].inverses
                fine += self._rounds[depth].T @ levels[depth + 1][:, column]
        return levels[0]

    def _eliminate(self, K: Matrix, allowed: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """S, and which of K's states it has."""
        self._rounds = []
        kept = np.arange(K.shape[0])
        while len(kept) >= FEWEST_STATES:
            pivots = independent_pivots(K, allowed[kept], first_round=not self._rounds)
            takes_all = len(pivots) == len(kept)  # MUMPS needs a row on every rank.
            if takes_all or len(pivots) < LEAST_SHARE * len(kept):
                break
            staying = np.delete(np.arange(len(kept)), pivots)
            self._rounds.append(elimination(K, pivots, staying))
            K = K[staying] @ self._rounds[-1].T
            kept = kept[staying]
        K.sort_indices()
        return K, kept


class SymmetricFactors:
    """K(s) of a system with a signature J, through the symmetric JK. Collective.

    `factor` gets what condensation leaves of JK.
    """

    def __init__(self, layout: Layout, point: complex, factor: Callable[[Matrix], MatrixFactors]) -> None:
        assert layout.signs is not None
        self._signs = layout.signs
        self._condensation = Condensation()
        K = layout.shifted(point)
        K.data *= np.repeat(layout.signs, np.diff(K.indptr))
        K = self._condensation.condense(K, layout.ownership)
        self._factors = factor(K)
        self.entries = self._factors.entries + layout.ownership.communicator.total(self._condensation.entries)

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        if transpose:
            return self._condensation.solve(block, self._factors.solve) * self._signs[:, None]
        return self._condensation.solve(block, self._factors.solve, self._signs)

    def release(self) -> None:
        self._factors.release()
        self._condensation = Condensation()
