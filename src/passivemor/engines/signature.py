"""The hidden symmetry of a reciprocal system: signs J for which JE and JA are symmetric.

In a circuit's equations J is +1 for the voltages and −1 for the currents.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from passivemor.ranks.communicator import Communicator
from passivemor.ranks.components import Components
from passivemor.ranks.matrix import DistributedMatrix, canonical, with_values
from passivemor.ranks.ownership import Ownership
from passivemor.ranks.routing import index_type_for

SYMMETRY_TOLERANCE = 1e-14
"""Mirrored entries may differ by this part of their rows' sums: a few roundings, as a sum in another order has."""


def without_noise(matrix: DistributedMatrix, noise: float) -> DistributedMatrix:
    """Less the entries that are mere rounding. Finite elements leave such where their terms cancel. Collective."""
    is_significant = abs(matrix.rows.data) > noise
    if matrix.ownership.communicator.all(is_significant.all()):
        return matrix
    rows = canonical(with_values(matrix.rows, np.where(is_significant, matrix.rows.data, 0.0)))
    return DistributedMatrix(rows, matrix.ownership)


def flipped_entries(matrix: DistributedMatrix, noise: float) -> np.ndarray | None:
    """For each stored entry, whether its mirror image is its negative. None unless each is ± its image. Collective."""
    rows = matrix.rows
    mirror = matrix.transposed()
    if not (np.array_equal(mirror.indptr, rows.indptr) and np.array_equal(mirror.indices, rows.indices)):
        return None
    flipped = mirror.data != rows.data
    here = rows.data[flipped]
    there = mirror.data[flipped]
    is_opposite = abs(here + there) <= noise
    is_equal = abs(here - there) <= noise
    if not np.all(is_opposite | is_equal):
        return None
    flipped[flipped] = is_opposite
    return flipped


def find_signature(
    E: DistributedMatrix, A: DistributedMatrix, frequency: float, places: np.ndarray
) -> np.ndarray | None:
    """This rank's signs, of which most are +1, or None on all ranks if there are none. Collective.

    The rows of |A| + frequency·|E| must sum to about 1. `places` has the index that the caller gave each row.
    """
    ownership = A.ownership
    communicator = ownership.communicator
    matrices = []
    flips = []
    for matrix, noise in ((E, SYMMETRY_TOLERANCE / frequency), (A, SYMMETRY_TOLERANCE)):
        matrices.append(without_noise(matrix, noise))
        flipped = flipped_entries(matrices[-1], noise)
        if communicator.any(flipped is None):
            return None
        assert flipped is not None
        flips.append(flipped)

    def explains_flips(negative: np.ndarray) -> bool:
        differences = [matrix.at_rows(negative) != matrix.at_columns(negative) for matrix in matrices]
        return communicator.all(all(map(np.array_equal, differences, flips)))

    # Circuit equations list their currents last, which spares the search.
    negative = places >= first_current(matrices, flips, places)
    if not explains_flips(negative):
        negative = two_colouring(matrices, flips)
        if not explains_flips(negative):
            return None
    if 2 * communicator.total(negative.sum()) > ownership.total:
        negative = ~negative
    return np.where(negative, np.int8(-1), np.int8(1))


def first_current(matrices: Sequence[DistributedMatrix], flips: list[np.ndarray], places: np.ndarray) -> int:
    """The lowest place that is the higher end of a flipped entry. Collective."""
    ownership = matrices[0].ownership
    first = ownership.total
    for matrix, flipped in zip(matrices, flips, strict=True):
        entries = np.flatnonzero(flipped)
        rows = np.searchsorted(matrix.rows.indptr, entries, side="right") - 1
        column_places = matrix.halo.extended(places)[matrix.halo.positions[entries]]
        first = int(np.maximum(places[rows], column_places).min(initial=first))
    return int(ownership.communicator.min(first))


def two_colouring(matrices: Sequence[DistributedMatrix], flips: list[np.ndarray]) -> np.ndarray:
    """Marks that differ across just the flipped entries, if there are such. Collective.

    State i has the vertex 2i for one sign and 2i + 1 for the other. A flipped entry joins opposite signs.
    """
    ownership = matrices[0].ownership
    index_type = index_type_for(2 * ownership.total)
    cover = Components(Ownership(ownership.communicator, 2 * ownership.bounds))
    for matrix, flipped in zip(matrices, flips, strict=True):
        rows = 2 * matrix.at_rows(ownership.own_indices()).astype(index_type)
        columns = 2 * matrix.rows.indices.astype(index_type)
        cover.join(rows, columns + flipped)
        cover.join(rows + 1, columns + ~flipped)
    return cover.label[0::2] > cover.label[1::2]


def ports_are_reciprocal(
    B: sparse.csc_array, Ct: sparse.csc_array, signs: np.ndarray, communicator: Communicator
) -> bool:
    """Whether each column of JCᵀ is ± the same column of B. Collective."""
    mirrored = sparse.csc_array((Ct.data * signs[Ct.indices], Ct.indices, Ct.indptr), shape=Ct.shape)
    sums = np.array([abs(matrix).sum(axis=0) for matrix in (mirrored - B, mirrored + B, B)], float)
    from_equal, from_opposite, size = communicator.sum(sums)
    return bool(np.all(np.minimum(from_equal, from_opposite) <= SYMMETRY_TOLERANCE * size))
