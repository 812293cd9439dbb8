"""From a circuit's K = sE − A at a real s to its nodal equations, which suit multigrid. Every call is collective.

With n the nodes, b the branch currents, and W the inverse of the diagonal of K_bb, block elimination gives

    S = K_nn − K_nb W K_bn,    S x_n = b_n − K_nb W b_b,    x_b = W (b_b − K_bn x_n).

S keeps a row of the identity for each branch, so that the states keep their numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.layout import Layout
from passivemor.engines.products import FewEntries, chosen_entries
from passivemor.engines.solvers.costs import PANEL_WIDTH
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import DistributedMatrix, canonical
from passivemor.systems.descriptor import Matrix

LEAST_IMPEDANCE = 1e-4
"""An ideal source has no diagonal entry, and is given this one. The rows of K are scaled to about 1."""


@dataclass(frozen=True)
class BranchElimination:
    """Solves with K, given a way to solve with S."""

    branches: np.ndarray
    """This rank's rows that are branch currents."""
    weights: np.ndarray
    """The diagonal of W."""
    into_nodes: FewEntries
    """K_nb."""
    from_nodes: FewEntries
    """W K_bn."""
    is_exact: bool
    """Whether W is K_bb⁻¹. With mutual inductances or ideal sources it is not, and this is only a preconditioner."""

    def solve(self, block: np.ndarray, solve_nodes: Callable[[np.ndarray], None]) -> np.ndarray:
        """K⁻¹ block. `solve_nodes` overwrites up to four columns with S⁻¹ times them."""
        solution = np.array(block, order="F")
        currents = self.weights[:, None] * block[self.branches]
        solution[self.branches] = 0
        solution[self.into_nodes.rows] -= self.into_nodes.times(currents)
        for first in range(0, block.shape[1], PANEL_WIDTH):
            solve_nodes(solution[:, first : first + PANEL_WIDTH])
        solution[self.branches] = currents
        solution[self.from_nodes.rows] -= self.from_nodes.times(solution)
        return solution


@dataclass(frozen=True)
class NodalForm:
    """This rank's part of the nodal equations."""

    matrix: Matrix
    """diag(scales)·S·diag(scales), in which all voltages have one unit."""
    scales: np.ndarray
    elimination: BranchElimination


def nodal_form(layout: Layout, rate: float) -> NodalForm:
    """The nodal equations at the real point `rate`."""
    ownership = layout.ownership
    communicator = ownership.communicator
    K = DistributedMatrix(layout.shifted(complex(rate)), ownership)
    is_branch = np.zeros(len(layout.rows), dtype=bool) if layout.signs is None else layout.signs < 0
    branches = np.flatnonzero(is_branch)
    in_branch_row = K.at_rows(is_branch)
    in_branch_column = K.at_columns(is_branch)

    impedances = K.diagonal()[branches]
    weights = np.zeros(len(layout.rows))
    weights[branches] = 1 / np.maximum(impedances, LEAST_IMPEDANCE)
    has_mutuals = np.count_nonzero(in_branch_row & in_branch_column) > len(branches)
    has_ideal_sources = np.any(impedances < LEAST_IMPEDANCE)

    into_nodes = chosen_entries(K.rows, in_branch_column & ~in_branch_row)
    from_nodes = chosen_entries(K.rows, in_branch_row & ~in_branch_column)
    from_nodes.data *= np.repeat(weights, np.diff(from_nodes.indptr))
    elimination = BranchElimination(
        branches=branches,
        weights=weights[branches],
        into_nodes=FewEntries(into_nodes, ownership, branches),
        from_nodes=FewEntries(from_nodes, ownership),
        is_exact=not communicator.any(has_mutuals or has_ideal_sources),
    )

    places = (branches, layout.rows.start + branches)
    identity = sparse.csr_array((np.ones(len(branches)), places), shape=K.rows.shape)
    K.rows.data[in_branch_row | in_branch_column] = 0
    S = canonical(K.rows + canonical(identity - product(into_nodes, from_nodes, communicator)))
    del K
    scales = voltage_scales(layout.units, is_branch, communicator)
    return NodalForm(DistributedMatrix(S, ownership).scaled(scales, scales), scales, elimination)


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


def voltage_scales(units: np.ndarray, is_branch: np.ndarray, communicator: Communicator) -> np.ndarray:
    """The factors that undo the layout's scaling of the nodes, but for a common one that keeps them near 1."""
    exponents = np.log2(units[~is_branch])
    total, count = communicator.sum(np.array([exponents.sum(), len(exponents)]))
    typical = 2.0 ** round(total / max(count, 1))
    return np.where(is_branch, 1.0, typical / units)
