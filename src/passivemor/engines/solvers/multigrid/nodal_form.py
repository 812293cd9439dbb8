"""From a circuit's K = sE − A at a real s to its nodal equations, which suit multigrid. Every call is collective.

With n the nodes, b the branch currents, and W the inverse of the diagonal of K_bb, block elimination gives

    S = K_nn − K_nb W K_bn,    S x_n = b_n − K_nb W b_b,    x_b = W (b_b − K_bn x_n).

S keeps a row of the identity for each branch, so that the states keep their numbers.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.communicator import Communicator
from passivemor.engines.layout import Layout
from passivemor.engines.solvers.multigrid.halo import Halo, row_bounds
from passivemor.engines.solvers.multigrid.kernels import WIDTH
from passivemor.engines.structure import row_indices
from passivemor.systems.descriptor import Matrix

LEAST_IMPEDANCE = 1e-4
"""An ideal source has no diagonal entry, and is given this one. The rows of K are scaled to about 1."""


def at_columns(values: np.ndarray, matrix: Matrix, bounds: np.ndarray, communicator: Communicator) -> np.ndarray:
    """A distributed vector's value at the column of each stored entry."""
    columns = matrix.indices - bounds[communicator.rank].astype(matrix.indices.dtype)
    remote = np.flatnonzero((columns < 0) | (columns >= len(values)))
    halo = Halo(matrix.indices[remote], bounds, 1, communicator)
    fetched = np.empty(len(remote))
    halo.fetch(values.astype(float), fetched)
    halo.close()
    found = values.take(columns, mode="clip")
    found[remote] = fetched
    return found


def product(left: Matrix, right: Matrix, communicator: Communicator) -> Matrix:
    """This rank's rows of the product of two square matrices."""
    if communicator.size == 1:
        return left @ right
    from passivemor.engines.petsc import distributed, own_rows

    factors = [distributed(rows, communicator) for rows in (left, right)]
    whole = factors[0].matMult(factors[1])
    rows = own_rows(whole)
    for owned in (whole, *factors):
        owned.destroy()
    return rows


class Coupling:
    """A block of K between nodes and branches. It has few entries, so a product touches only their rows and columns."""

    def __init__(self, matrix: Matrix, bounds: np.ndarray, communicator: Communicator) -> None:
        self._rows = np.flatnonzero(np.diff(matrix.indptr))
        used = matrix[self._rows]
        wanted, columns = np.unique(used.indices, return_inverse=True)
        self._matrix = sparse.csr_array((used.data, columns, used.indptr), shape=(len(self._rows), len(wanted)))
        self.halo = Halo(wanted, bounds, 1, communicator)

    def subtract_product(self, block: np.ndarray) -> None:
        """block −= matrix·block, for a block with contiguous columns."""
        fetched = np.empty(len(self.halo.wanted))
        for column in block.T:
            self.halo.fetch(column, fetched)
            column[self._rows] -= self._matrix @ fetched


class BranchElimination:
    """Solves with K, given a way to solve with S."""

    def __init__(self, branches: np.ndarray, weights: np.ndarray, into_nodes: Coupling, from_nodes: Coupling) -> None:
        self._branches = branches
        self._weights = weights[:, None]
        self._into_nodes = into_nodes
        self._from_nodes = from_nodes

    def solve(self, block: np.ndarray, solve_nodes: Callable[[np.ndarray], None]) -> np.ndarray:
        """K⁻¹ block. `solve_nodes` overwrites four columns with S⁻¹ times them."""
        rows, width = block.shape
        padded = np.zeros((rows, -(-width // WIDTH) * WIDTH), order="F")
        solution = padded[:, :width]
        solution[:] = block
        currents = self._weights * block[self._branches]
        solution[self._branches] = currents
        self._into_nodes.subtract_product(solution)
        solution[self._branches] = 0
        for first in range(0, width, WIDTH):
            solve_nodes(padded[:, first : first + WIDTH])
        solution[self._branches] = currents
        self._from_nodes.subtract_product(solution)
        return solution

    def close(self) -> None:
        """Free the halos."""
        self._into_nodes.halo.close()
        self._from_nodes.halo.close()


class NodalForm:
    """This rank's part of the nodal equations at the real point `rate`."""

    def __init__(self, layout: Layout, rate: float, communicator: Communicator) -> None:
        K = layout.shifted(complex(rate))
        bounds = row_bounds(K.shape[0], communicator)
        first = layout.rows.start
        is_branch = np.zeros(K.shape[0], dtype=bool) if layout.signs is None else layout.signs < 0
        branches = np.flatnonzero(is_branch)
        impedances = K.diagonal(first)[branches]
        weights = np.zeros(K.shape[0])
        weights[branches] = 1 / np.maximum(impedances, LEAST_IMPEDANCE)

        rows = row_indices(K)
        in_branch_row = is_branch[rows]
        in_branch_column = at_columns(is_branch, K, bounds, communicator)

        def block_of(chosen: np.ndarray) -> Matrix:
            return sparse.csr_array((K.data[chosen], (rows[chosen], K.indices[chosen])), shape=K.shape)

        into_nodes = block_of(in_branch_column & ~in_branch_row)
        from_nodes = sparse.csr_array(sparse.diags_array(weights) @ block_of(in_branch_row & ~in_branch_column))
        couplings = [Coupling(block, bounds, communicator) for block in (into_nodes, from_nodes)]
        self.elimination = BranchElimination(branches, weights[branches], *couplings)

        has_mutuals = np.count_nonzero(in_branch_row & in_branch_column) > len(branches)
        has_ideal_sources = bool(np.any(impedances < LEAST_IMPEDANCE))
        self.is_exact = not any(communicator.gather(has_mutuals or has_ideal_sources))
        """Whether W is K_bb⁻¹. Otherwise the elimination is only a preconditioner."""

        identity = sparse.csr_array((np.ones(len(branches)), (branches, first + branches)), shape=K.shape)
        K.data[in_branch_row | in_branch_column] = 0
        S = K + (identity - product(into_nodes, from_nodes, communicator))
        S.sort_indices()

        self.scales = voltage_scales(layout.units, is_branch, communicator)
        S.data *= np.repeat(self.scales, np.diff(S.indptr))
        S.data *= at_columns(self.scales, S, bounds, communicator)
        self.matrix = S
        """diag(scales)·S·diag(scales), in which all voltages have one unit."""


def voltage_scales(units: np.ndarray, is_branch: np.ndarray, communicator: Communicator) -> np.ndarray:
    """The factors that undo the layout's scaling of the nodes, but for a common one that keeps them near 1."""
    exponents = np.log2(units[~is_branch])
    total, count = communicator.sum(np.array([exponents.sum(), len(exponents)]))
    typical = 2.0 ** round(total / max(count, 1))
    return np.where(is_branch, 1.0, typical / units)
