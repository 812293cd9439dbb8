"""What a sparse system's pattern tells: its symmetry, its units, and how much a factorization fills in."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse import csgraph

from passivemor.engines.solvers.superlu import cholesky_column_counts
from passivemor.systems.descriptor import Matrix

SAMPLE_STATES = 16_000
SYMMETRY_TOLERANCE = 1e-14
FEW_CROSSINGS = 0.01


def row_indices(M: Matrix) -> np.ndarray:
    """The row of each stored entry of a CSR array."""
    return np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), np.diff(M.indptr))


def find_signature(pair: Matrix) -> np.ndarray | None:
    """Signs J for which JA and JE are symmetric, given A + iE. Most of them are +1. None if there are none."""
    mirror = pair.T.tocsr()
    if not (np.array_equal(mirror.indptr, pair.indptr) and np.array_equal(mirror.indices, pair.indices)):
        return None
    flipped = mirror.data != pair.data
    here, there = pair.data[flipped], mirror.data[flipped]
    del mirror

    def vanishes(gap: np.ndarray) -> np.ndarray:
        limit = SYMMETRY_TOLERANCE
        return (abs(gap.real) <= limit * abs(here.real)) & (abs(gap.imag) <= limit * abs(here.imag))

    opposite = vanishes(here + there)
    if not np.all(opposite | vanishes(here - there)):
        return None
    flipped[flipped] = opposite
    order, rows, columns = pair.shape[0], row_indices(pair), pair.indices
    # Circuit equations list their currents last, which spares the search below.
    negative = np.arange(order) >= np.maximum(rows[flipped], columns[flipped]).min(initial=order)
    if not np.array_equal(negative[rows] != negative[columns], flipped):
        # Two copies of the graph, one for each sign: a flipped edge crosses between them.
        crossing = flipped * np.int64(order)
        edges = (np.r_[rows, rows + np.int64(order)], np.r_[columns + crossing, columns + (order - crossing)])
        cover = sparse.csr_array((np.ones(2 * len(rows), dtype=bool), edges), shape=(2 * order, 2 * order))
        labels = csgraph.connected_components(cover, directed=False)[1]
        if np.any(labels[:order] == labels[order:]):
            return None
        negative = labels[:order] > labels[order:]
    if 2 * negative.sum() > order:
        negative = ~negative
    return np.where(negative, np.int8(-1), np.int8(1))


def ports_are_reciprocal(B: Matrix, Ct: Matrix, signs: np.ndarray) -> bool:
    """Whether each column of JCᵀ is ± the same column of B."""
    mirrored = sparse.csc_array(Ct.multiply(signs[:, None]))
    gaps = [abs(mirrored - sign * B).sum(axis=0) for sign in (1, -1)]
    return bool(np.all(np.minimum(*gaps) <= SYMMETRY_TOLERANCE * abs(B).sum(axis=0)))


def state_units(pair: Matrix, frequency: float) -> np.ndarray:
    """Powers of two d that bring the rows and columns of d(|A| + ω|E|)d to about 1, given A + iE."""
    order = pair.shape[0]
    size = abs(pair.data.real) + frequency * abs(pair.data.imag)
    magnitude = sparse.csr_array((size, pair.indices, pair.indptr), shape=pair.shape)
    # Starting from the diagonal makes the result independent of the units that the states came in.
    diagonal = magnitude.diagonal()
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(order), where=diagonal > 0)
    for _ in range(3):
        unset = np.flatnonzero(scale == 0)
        if len(unset):
            reach = np.maximum(magnitude @ scale, magnitude.T @ scale)[unset]
            scale[unset] = np.divide(1, reach, out=np.zeros(len(unset)), where=reach > 0)
    scale[scale == 0] = 1.0
    for _ in range(4):
        sums = np.maximum(magnitude @ scale, magnitude.T @ scale) * scale
        scale /= np.sqrt(np.where(sums > 0, sums, 1.0))
    return np.exp2(np.round(np.log2(scale)))


def graph_of(pair: Matrix, symmetric: bool) -> Matrix:
    """The undirected graph of a matrix."""
    graph = sparse.csr_array((np.ones(pair.nnz), pair.indices, pair.indptr), shape=pair.shape)
    return graph if symmetric else (graph + graph.T).tocsr()


def predicted_fill(graph: Matrix) -> float:
    """An estimate of the entries in one triangular factor.

    Two nested neighbourhoods are factored, and the growth between them is extrapolated: it is
    linear for a tree or a ladder, a little faster for a plane mesh, and near n^1.5 for a solid one.
    """
    order = graph.shape[0]
    if order <= SAMPLE_STATES // 8:
        return float(minimum_degree_fill(graph))
    degrees = np.diff(graph.indptr)
    typical = np.flatnonzero(degrees == np.bincount(degrees, weights=degrees).argmax())
    seed = typical[np.random.default_rng(0).integers(len(typical))]
    nearest = csgraph.breadth_first_order(graph, seed, return_predecessors=False)[: min(SAMPLE_STATES, order // 2)]
    ball = graph[nearest][:, nearest]
    inner = max(1, len(nearest) // 6)
    small, large = minimum_degree_fill(ball[:inner, :inner]), minimum_degree_fill(ball)
    growth = np.clip(np.log(large / small) / np.log(max(2, len(nearest)) / inner), 1, 2)
    # The exponent of a mesh falls as it grows; far out only part of the excess remains.
    excess = (growth - 1) * (0.7 if growth < 1.4 else 0.9)
    return float(max(graph.nnz / 2, large * (order / len(nearest)) ** (1 + excess)))


def minimum_degree_fill(graph: Matrix) -> int:
    """The entries of the Cholesky factor of a small graph."""
    return int(cholesky_column_counts(graph).sum())


def narrow_ordering(graph: Matrix, widest: int) -> np.ndarray | None:
    """An order of the states that keeps all entries within `widest` of the diagonal, if one is found."""
    ordering = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    position = np.empty_like(ordering)
    position[ordering] = np.arange(len(ordering), dtype=ordering.dtype)
    return ordering if abs(position[row_indices(graph)] - position[graph.indices]).max(initial=0) <= widest else None


def neighbourly_ordering(graph: Matrix, blocks: int, signs: np.ndarray | None) -> np.ndarray | None:
    """An order of the states with far fewer entries between equal blocks of rows, if the present one has many."""
    tails, block = row_indices(graph), (np.arange(graph.shape[0]) * blocks // graph.shape[0]).astype(np.int32)
    crossings = np.count_nonzero(block[tails] != block[graph.indices])
    if crossings <= FEW_CROSSINGS * graph.nnz:
        return None
    ordering = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    block[ordering] = block.copy()
    if 2 * np.count_nonzero(block[tails] != block[graph.indices]) > crossings:
        return None
    # Currents go last within each block, where they are one slice of the rank's rows.
    return ordering if signs is None else ordering[np.lexsort((-signs[ordering], block[ordering]))]
