"""The connected components of a graph whose edges are spread over the ranks."""

import numpy as np
import scipy.sparse as sparse

from passivemor.compiled import Buffer, Kernel, indices, is_interpreted
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.ownership import Halo, Ownership

MOST_INTERPRETED_EDGES = 20_000
"""Python unites so many in the time that SciPy's graph routines take to import."""


def root_of(parent: Buffer, vertex: int) -> int:
    """The root of a vertex's tree. The path to it is halved on the way."""
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


@Kernel
def unite(parent: Buffer, first: Buffer, second: Buffer, skipped: int) -> int:
    """Union-find on the edges that do not touch the vertex `skipped`.

    Leaves each vertex at the lowest of its set, and returns the first edge that closed a loop, or −1.
    """
    loop = -1
    for edge in range(len(first)):
        if first[edge] == skipped or second[edge] == skipped:
            continue
        one = root_of(parent, first[edge])
        other = root_of(parent, second[edge])
        parent[max(one, other)] = min(one, other)
        if one == other and loop < 0:
            loop = edge
    # No parent is higher than its child, so it already points at the root.
    for vertex in range(len(parent)):
        parent[vertex] = parent[parent[vertex]]
    return loop


def unite_quickly(parent: np.ndarray, first: np.ndarray, second: np.ndarray, skipped: int = -1) -> None:
    """What `unite` does to `parent`, by SciPy where the graph is too large for Python and too small for Numba."""
    steps = len(first) + len(parent)
    if len(first) <= MOST_INTERPRETED_EDGES or not is_interpreted(steps):
        unite(steps, parent, indices(first), indices(second), skipped)
        return
    from scipy.sparse.csgraph import connected_components

    counts = (first != skipped) & (second != skipped)
    ends = (parent[first[counts]], parent[second[counts]])
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(parent), len(parent)))
    _, component = connected_components(graph, directed=False)
    _, lowest = np.unique(component, return_index=True)
    parent[:] = lowest[component[parent]]


class Components:
    """Sets of vertices, each known by its lowest vertex. Any rank may give any edge."""

    def __init__(self, vertices: Ownership, label: np.ndarray | None = None) -> None:
        self.vertices = vertices
        self.label = vertices.own_indices() if label is None else label.copy()
        """The lowest vertex in the set of each of this rank's vertices."""

    @classmethod
    def alone(cls, count: int) -> "Components":
        """So many vertices, all on this process."""
        return cls(Ownership.even(Communicator(), count))

    def of(self, vertices: np.ndarray) -> np.ndarray:
        """The labels of any vertices. Collective."""
        return self.vertices.fetch(self.label, vertices)

    def join(self, first: np.ndarray, second: np.ndarray, skipped: int = -1) -> None:
        """Join the ends of the edges that do not touch the vertex `skipped`. Collective."""
        communicator = self.vertices.communicator
        if communicator.size == 1:
            if len(first):
                unite_quickly(self.label, first, second, skipped)
            return
        counts = (first != skipped) & (second != skipped)
        first = first[counts]
        second = second[counts]
        # Each round hooks every root to the lowest one that it is known to touch, so the rounds are few
        # (Shiloach and Vishkin, J. Algorithms 3(1), 1982).
        while communicator.any(len(first) > 0):
            first, second = self._as_stars(self.of(first), self.of(second))
            self.vertices.accumulate(np.minimum, self.label, first, second)
            self._point_at_roots()
            # A root that several ranks hooked has followed only one of them.
            apart = self.of(first) != self.of(second)
            first = first[apart]
            second = second[apart]

    def first_loop(self, first: np.ndarray, second: np.ndarray) -> int:
        """`join` on one rank, which returns the first edge whose ends were joined already, or −1."""
        if not len(first):
            return -1
        loop: int = unite(len(first) + len(self.label), self.label, indices(first), indices(second), -1)
        return loop

    def _as_stars(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Edges that connect the same: one from each vertex to the lowest that this rank's edges reach. Collective."""
        halo = Halo(self.vertices, np.concatenate([first, second]))
        vertex = halo.local_indices()
        root = np.arange(halo.local_size, dtype=np.int32)
        unite_quickly(root, halo.positions[: len(first)], halo.positions[len(first) :])
        is_leaf = vertex[root] != vertex
        return vertex[is_leaf], vertex[root[is_leaf]]

    def _point_at_roots(self) -> None:
        """Replace each label by its own label until none changes. Collective."""
        while True:
            jumped = self.of(self.label)
            if self.vertices.communicator.all(np.array_equal(jumped, self.label)):
                return
            self.label = jumped
