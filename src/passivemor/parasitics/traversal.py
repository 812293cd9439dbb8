"""The graph of a design's resistors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from passivemor.compiled import Buffer, Kernel, indices
from passivemor.ranks.components import unite


class Adjacency(NamedTuple):
    """The neighbours of each node, as runs in ascending order."""

    start: Buffer
    neighbour: Buffer


def components(nodes: int, first: np.ndarray, second: np.ndarray, work: int) -> np.ndarray:
    """For each node, the lowest one that edges join it to, other than through ground."""
    label = np.arange(nodes, dtype=np.int32)
    unite(work, label, indices(first), indices(second), 0)
    return label


def adjacency_matrix(nodes: int, first: np.ndarray, second: np.ndarray) -> sparse.csr_matrix:
    rows = np.concatenate([first, second])
    columns = np.concatenate([second, first])
    return sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), (nodes, nodes))


def degrees(nodes: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.bincount(first, minlength=nodes) + np.bincount(second, minlength=nodes)


@Kernel
def visit_depth_first(graph: Adjacency, roots: Buffer, cursor: Buffer, parent: Buffer, order: Buffer) -> None:
    """`cursor` is each node's next neighbour to try, and `parent` is −1 until the node is reached."""
    count = 0
    for root in roots:
        node = root
        parent[root] = root
        order[count] = root
        count += 1
        while node != root or cursor[root] < graph.start[root + 1]:
            if cursor[node] == graph.start[node + 1]:
                node = parent[node]
                continue
            neighbour = graph.neighbour[cursor[node]]
            cursor[node] += 1
            if parent[neighbour] < 0:
                parent[neighbour] = node
                order[count] = neighbour
                count += 1
                node = neighbour


def depth_first(nodes: int, first: np.ndarray, second: np.ndarray, roots: np.ndarray, work: int) -> np.ndarray:
    """All nodes, depth first from one root in each component. Nodes that are near in this order are near in their net.

    SciPy's search takes a time that is quadratic in the degree of a hub.
    """
    matrix = adjacency_matrix(nodes, first, second)
    graph = Adjacency(indices(matrix.indptr), indices(matrix.indices))
    order = np.empty(nodes, np.int32)
    visit_depth_first(work, graph, indices(roots), graph.start.copy(), np.full(nodes, -1, np.int32), order)
    return order
