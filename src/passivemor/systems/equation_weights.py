"""A factor for each equation of a circuit, after which E is the matrix of its energy and its form shows passivity."""

import numpy as np
import scipy.sparse as sparse

from passivemor.ranks.matrix import row_indices, with_values
from passivemor.systems.descriptor import Matrix, System
from passivemor.systems.energy_form import agree

WIDEST_WEIGHTS = 1e100
"""No change of units is so large. Such weights come from a system that no weights make reciprocal."""


def link_weakness(M: sparse.csr_array) -> sparse.csr_array:
    """For each pair with Mᵢⱼ and Mⱼᵢ: 1, plus the logarithm of how small they are beside Mᵢᵢ and Mⱼⱼ.

    Weighting the equations does not change that. A row without a diagonal entry is measured by its strongest link.
    """
    sizes = with_values(M, np.sqrt(abs(M.data)))
    links = sparse.csr_array(sizes.multiply(sizes.T))
    links.eliminate_zeros()
    rows = row_indices(links)
    logarithms = np.log(links.data)
    diagonal = links.diagonal()
    levels = np.log(np.where(diagonal > 0, diagonal, 1.0)) / 2
    strongest = np.full(len(levels), -np.inf)
    np.maximum.at(strongest, rows, logarithms - levels[links.indices])
    levels = np.where(diagonal > 0, levels, strongest)
    return with_values(links, 1 + np.maximum(0, levels[rows] + levels[links.indices] - logarithms))


def symmetrizing_weights(M: Matrix, known: np.ndarray) -> np.ndarray:
    """The w with wᵢMᵢⱼ = wⱼMⱼᵢ along a spanning forest, which starts from the entries of `known` that are not 0.

    The forest takes the strongest links. An assembly leaves noise where terms cancel, and its ratios mean nothing.
    """
    from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

    M = sparse.csr_array(M)
    size = len(known)
    weakness = link_weakness(M)
    # A part with no known weight starts from 1 at its first equation.
    _, part = connected_components(weakness, directed=False)
    _, firsts = np.unique(part, return_index=True)
    weights = np.append(known, 1.0)
    weights[firsts[np.bincount(part, known != 0) == 0]] = 1.0

    # One more vertex is the root of all, with links to the starts that are stronger than any other.
    graph = sparse.vstack([weakness, sparse.csr_array(0.5 * (weights[None, :size] != 0))], format="csr")
    graph.resize(size + 1, size + 1)
    _, parent = breadth_first_order(minimum_spanning_tree(graph), size, directed=False)
    parent[size] = size
    child = np.flatnonzero(parent < size)
    if len(child):
        weights[child] = M[parent[child], child] / M[child, parent[child]]
    # Each pass doubles the length of the path whose ratios a weight holds.
    while (parent < size).any():
        weights = weights * weights[parent]
        parent = parent[parent]
    return weights[:size]


def diagonal_signs(E_diagonal: np.ndarray, A_diagonal: np.ndarray) -> np.ndarray:
    """The signs that make E's diagonal positive, or else A's negative. A constraint, with neither, has 0."""
    return np.where(E_diagonal != 0, np.sign(E_diagonal), -np.sign(A_diagonal))


def equation_signs(system: System) -> np.ndarray:
    """±1 for each equation, so that E has no negative diagonal entry, A no positive one, and constraints are skew.

    A simulator's nodal analysis keeps its matrices symmetric instead, with −L in E.
    """
    signs = diagonal_signs(system.E.diagonal(), system.A.diagonal())
    constraints = np.flatnonzero(signs == 0)
    if not len(constraints):
        return signs
    are_skew = not abs(system.A[constraints] + system.A[:, constraints].T).sum()
    if signs.min() >= 0 and are_skew:
        return np.ones(system.order)
    # Signs that make A skew make this symmetric.
    A = sparse.csr_array(system.A)
    return np.sign(symmetrizing_weights((sparse.triu(A, 1) - sparse.tril(A, -1)).sign(), signs))


def are_plausible(sizes: np.ndarray) -> bool:
    """Whether some weights can be a change of units."""
    return bool(np.all((sizes > 1 / WIDEST_WEIGHTS) & (sizes < WIDEST_WEIGHTS)))


def equation_weights(system: System) -> np.ndarray:
    """The signs and, for a sparse system, the sizes that make it reciprocal. They undo a division by capacitances."""
    with np.errstate(all="ignore"):
        signs = equation_signs(system)
        if not system.is_sparse or agree(abs(system.B), abs(system.C.T)):
            return signs
        bordered = abs(sparse.block_array([[system.A, system.B], [system.C, None]]))
        is_port = np.arange(bordered.shape[0]) >= system.order
        sizes = symmetrizing_weights(bordered, is_port)[: system.order]
    return signs * sizes if are_plausible(sizes) else signs
