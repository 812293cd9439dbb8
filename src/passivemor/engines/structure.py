"""What a sparse system's pattern tells: how much a factorization fills in, and whether it has a narrow band."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse import csgraph

from passivemor.engines.solvers.superlu import cholesky_column_counts
from passivemor.ranks.matrix import row_indices, with_values

SAMPLE_STATES = 16_000
"""The larger of the two neighbourhoods that are factored. That takes a few hundredths of a second on a plane mesh."""
SAMPLE_RATIO = 6
"""The larger neighbourhood over the smaller one."""
FACTORED_WHOLE = 2000
"""A graph with no more vertices is too small to extrapolate from."""
SOLID_GROWTH = 1.4
"""The fill of a plane mesh's sample grows with a lower power of its size than this, and a solid one's with a higher."""
LASTING_EXCESS = {"plane": 0.7, "solid": 0.9}
"""The power falls as a mesh grows. This part of its excess over 1 remains far out, in fits to grids of each kind."""


def graph_of(matrix: sparse.csr_array, symmetric: bool) -> sparse.csr_array:
    """The undirected graph of a square matrix."""
    graph = with_values(matrix, np.ones(matrix.nnz))
    return graph if symmetric else (graph + graph.T).tocsr()


def predicted_fill(graph: sparse.csr_array, order: int | None = None) -> float:
    """An estimate of the entries in one triangular factor, of this graph or of one like it with `order` vertices.

    Two nested neighbourhoods are factored, and the growth between them is extrapolated: it is
    linear for a tree or a ladder, a little faster for a plane mesh, and near n^1.5 for a solid one.
    """
    vertices = graph.shape[0]
    order = order or vertices
    if vertices <= FACTORED_WHOLE:
        return minimum_degree_fill(graph) * order / vertices
    nearest = csgraph.breadth_first_order(graph, typical_vertex(graph), return_predecessors=False)
    nearest = nearest[: min(SAMPLE_STATES, vertices // 2)]
    ball = graph[nearest][:, nearest]
    inner = max(1, len(nearest) // SAMPLE_RATIO)
    inner_fill = minimum_degree_fill(ball[:inner, :inner])
    ball_fill = minimum_degree_fill(ball)
    growth = np.clip(np.log(ball_fill / inner_fill) / np.log(max(2, len(nearest)) / inner), 1, 2)
    excess = (growth - 1) * LASTING_EXCESS["plane" if growth < SOLID_GROWTH else "solid"]
    extrapolated = ball_fill * (order / len(nearest)) ** (1 + excess)
    own_entries = graph.nnz / 2 * order / vertices
    return float(max(own_entries, extrapolated))


def typical_vertex(graph: sparse.csr_array) -> int:
    """A vertex of the degree that most edges meet, and so one inside the mesh."""
    degrees = np.diff(graph.indptr)
    typical = np.flatnonzero(degrees == np.bincount(degrees, weights=degrees).argmax())
    return int(typical[np.random.default_rng(0).integers(len(typical))])


def minimum_degree_fill(graph: sparse.csr_array) -> int:
    """The entries of the Cholesky factor of a small graph."""
    return int(cholesky_column_counts(graph).sum())


def narrow_ordering(graph: sparse.csr_array, widest: int) -> np.ndarray | None:
    """An order of the states that keeps all entries within `widest` of the diagonal, if one is found."""
    ordering = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    position = np.empty_like(ordering)
    position[ordering] = np.arange(len(ordering), dtype=ordering.dtype)
    bandwidth = abs(position[row_indices(graph)] - position[graph.indices]).max(initial=0)
    return ordering if bandwidth <= widest else None
