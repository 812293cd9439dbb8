"""Sorting things into classes: the connected parts of a graph, and the equal rows of a table."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def connected_parts(vertices: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each vertex, the number of the part that some edges join it to. Vertex 0 is one like any other."""
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), (vertices, vertices))
    return connected_components(graph, directed=False)[1]


def row_numbers(table: np.ndarray) -> np.ndarray:
    """For each row of a table, its rank among the distinct rows."""
    if not table.size:
        return np.zeros(len(table), np.int64)
    order = np.lexsort(table.T[::-1])
    ordered = table[order]
    is_new = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(table), np.int64)
    numbers[order] = np.r_[0, np.cumsum(is_new)]
    return numbers
