"""What the form of a large distributed system shows, from each rank's own rows. All functions are collective."""

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.shared_system import SharedSystem
from passivemor.ranks.matrix import DistributedMatrix, row_indices
from passivemor.ranks.ownership import Ownership
from passivemor.ranks.routing import Routing
from passivemor.systems.definiteness import ROUNDING, is_dominant
from passivemor.systems.equation_weights import are_plausible, diagonal_signs, symmetrizing_weights

CONSTRAINT_SWEEPS = 3
"""A constraint gets its sign from its neighbours. In a circuit, one with a sign is at most so many steps away."""


def row_sums(matrix: sparse.csr_array) -> np.ndarray:
    """Of the entries' sizes."""
    return np.asarray(abs(matrix).sum(axis=1))


def is_same(first: sparse.csr_array, second: sparse.csr_array, shared: SharedSystem) -> bool:
    """Whether the ranks' rows of two matrices agree, each up to the rounding of its own sum."""
    return shared.communicator.all(np.all(row_sums(first - second) <= ROUNDING * row_sums(first)))


def is_dominantly_passive(shared: SharedSystem) -> bool:
    """Whether E and the dissipation W(I, M) are diagonally dominant, which proves passivity with no factorization."""
    E = shared.E
    A = shared.A
    if not is_same(E.rows, E.transposed(), shared):
        return False
    coupling = shared.Ct - shared.B
    state_sums = row_sums(A.rows + A.transposed()) + row_sums(coupling)
    coupling_sums = shared.sum(row_sums(coupling.T).astype(float))
    port_sums = coupling_sums + abs(shared.D + shared.D.T).sum(axis=1)
    dominant = [
        is_dominant(E.diagonal(), row_sums(E.rows)),
        is_dominant(-2 * A.diagonal(), state_sums),
        is_dominant(2 * shared.D.diagonal(), port_sums),
    ]
    return shared.communicator.all(all(rows.all() for rows in dominant))


def looks_second_order(shared: SharedSystem) -> bool:
    """Whether half the equations have the pattern of N q′ = N v, and are not skew as they are in the energy form."""
    E = shared.E
    A = shared.A
    has_input = np.diff(shared.B.indptr) > 0
    has_equal_lengths = np.diff(E.rows.indptr) == np.diff(A.rows.indptr)
    is_kinematic = has_equal_lengths & (A.diagonal() == 0) & ~has_input
    if 2 * shared.communicator.total(is_kinematic.sum()) < shared.order:
        return False
    rows = np.flatnonzero(is_kinematic)
    return not is_same(A.rows[rows], -A.transposed()[rows], shared)


def signs_of_rows(shared: SharedSystem) -> np.ndarray:
    """`equation_signs` for this rank's rows."""
    A = shared.A
    signs = diagonal_signs(shared.E.diagonal(), A.diagonal())
    if shared.communicator.any(np.any(signs == 0)):
        # sᵢAᵢⱼ = −sⱼAⱼᵢ asks for the sign of −AᵢⱼAⱼᵢsⱼ.
        votes = DistributedMatrix(-A.rows.sign().multiply(A.transposed().sign()).tocsr(), shared.ownership)
        for _ in range(CONSTRAINT_SWEEPS):
            signs = np.where(signs == 0, np.sign(votes.times(signs)), signs)
    return np.where(signs == 0, 1.0, signs)


def sizes_of_rows(shared: SharedSystem) -> np.ndarray | None:
    """This rank's weights that make |A| and E symmetric and |B| equal to |Cᵀ|, if those are not so but can be."""
    B = abs(shared.B)
    Ct = abs(shared.Ct)
    if is_same(B, Ct, shared):
        return None
    A = shared.A.with_values(abs(shared.A.rows.data))
    with np.errstate(all="ignore"):
        sizes = weights_by_parts(A, B, Ct)
    if not shared.communicator.all(are_plausible(sizes)):
        return None
    for matrix in (A, shared.E.with_values(abs(shared.E.rows.data))):
        weighted = matrix.with_values(matrix.at_rows(sizes) * matrix.rows.data)
        if not is_same(weighted.rows, weighted.transposed(), shared):
            return None
    return sizes if is_same(sparse.csr_array(B.multiply(sizes[:, None])), Ct, shared) else None


def weights_by_parts(A: DistributedMatrix, B: sparse.csr_array, Ct: sparse.csr_array) -> np.ndarray:
    """`symmetrizing_weights` of [[A, B], [C, 0]] in two levels.

    Each rank finds the weights within each connected part of its own rows. Rank 0 then finds a factor for each part,
    from the sums of the entries between parts and to the ports.
    """
    from scipy.sparse.csgraph import connected_components

    communicator = A.ownership.communicator
    block = A.diagonal_block()
    count = block.shape[0]
    within = symmetrizing_weights(block, np.zeros(count)) if count else np.empty(0)
    own_parts, labels = (
        connected_components(block.multiply(block.T), directed=False) if count else (0, np.empty(0, int))
    )
    parts = Ownership.of_counts(communicator, own_parts)
    part = parts.own.start + labels.astype(np.int64)

    inputs = row_indices(B)
    outputs = row_indices(Ct)
    rows = np.r_[A.at_rows(part), part[inputs], parts.total + Ct.indices]
    columns = np.r_[A.at_columns(part), parts.total + B.indices, part[outputs]]
    values = np.r_[A.at_rows(within) * A.rows.data, within[inputs] * B.data, Ct.data]
    size = parts.total + B.shape[1]
    sums = sparse.coo_array((values, (rows, columns)), shape=(size, size))
    sums.sum_duplicates()
    to_root = Routing(communicator, np.zeros(sums.nnz, np.int8))
    entries = (to_root.forward(sums.data), tuple(to_root.forward(end.astype(np.int64)) for end in sums.coords))
    is_port = np.arange(size) >= parts.total
    factors = communicator.on_root(lambda: symmetrizing_weights(sparse.csr_array(entries, (size, size)), is_port))
    return np.asarray(within * factors[part])
