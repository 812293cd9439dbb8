"""Gaussian elimination of a graph's leaves, one after another, which is all that a tree needs.

It makes no fill and needs no ordering, and is several times faster than a sparse factorization. A leaf with the
admittance y to ground, behind the conductance g, adds g·y / (g + y) to that of its neighbour. Nothing is subtracted,
so no digits are lost either.
"""

from typing import NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel, indices, reals

ALWAYS_COMPILED = 1 << 40
"""A number of steps. Python would be slower at this than SuperLU."""


class FreeGraph(NamedTuple):
    """Conductances between nodes, some of which are held at 0 V."""

    first: Buffer
    second: Buffer
    conductance: Buffer
    held: Buffer
    """It takes in the nodes that nothing is connected to."""
    shunt: Buffer
    """Each node's admittance to ground. It takes in what the held neighbours and the leaves add."""
    degree: Buffer
    """The number of each node's edges to nodes that are left; −1 once the node has gone or is held."""


class Leaves(NamedTuple):
    """The nodes that went, in order. Each has v = i / pivot + share · v(neighbour)."""

    node: Buffer
    neighbour: Buffer
    share: Buffer
    inverse_pivot: Buffer


@Kernel
def peel(graph: FreeGraph, edges: Buffer, leaves: Leaves) -> int:
    """Returns how many nodes went. `edges` gets the exclusive or of each node's edges, which at a leaf is its edge."""
    for edge in range(len(graph.first)):
        a = graph.first[edge]
        b = graph.second[edge]
        if graph.held[a] or graph.held[b]:
            graph.shunt[a] += graph.conductance[edge]
            graph.shunt[b] += graph.conductance[edge]
        else:
            graph.degree[a] += 1
            graph.degree[b] += 1
            edges[a] ^= edge
            edges[b] ^= edge
    count = 0
    for start in range(len(graph.held) - 1, -1, -1):
        if graph.degree[start] == 0 and graph.shunt[start] == 0:
            graph.held[start] = True
            continue
        node = start
        # A neighbour that becomes a leaf goes at once if its turn has passed.
        while node >= start and 0 <= graph.degree[node] <= 1:
            neighbour = node
            conductance = 0.0
            if graph.degree[node] == 1:
                edge = edges[node]
                neighbour = graph.first[edge] + graph.second[edge] - node
                conductance = graph.conductance[edge]
                edges[neighbour] ^= edge
                graph.degree[neighbour] -= 1
            graph.degree[node] = -1
            pivot = conductance + graph.shunt[node]
            inverse_pivot = 1 / pivot if pivot > 0 else 0.0
            graph.shunt[neighbour] += conductance * graph.shunt[node] * inverse_pivot
            leaves.node[count] = node
            leaves.neighbour[count] = neighbour
            leaves.share[count] = conductance * inverse_pivot
            leaves.inverse_pivot[count] = inverse_pivot
            count += 1
            node = neighbour
    return count


@Kernel
def pass_currents_inward(leaves: Leaves, block: Buffer, width: int) -> None:
    for k in range(len(leaves.node)):
        own = np.uint64(leaves.node[k] * width)
        other = np.uint64(leaves.neighbour[k] * width)
        share = leaves.share[k]
        for column in range(np.uint64(width)):
            block[other + column] += share * block[own + column]


@Kernel
def pass_voltages_outward(leaves: Leaves, block: Buffer, width: int) -> None:
    for k in range(len(leaves.node) - 1, -1, -1):
        own = np.uint64(leaves.node[k] * width)
        other = np.uint64(leaves.neighbour[k] * width)
        share = leaves.share[k]
        inverse_pivot = leaves.inverse_pivot[k]
        for column in range(np.uint64(width)):
            block[own + column] = inverse_pivot * block[own + column] + share * block[other + column]


class PeeledGraph:
    """A graph without its leaves. What is left, its *core*, has the nodes that lie on loops or between them."""

    def __init__(
        self, first: np.ndarray, second: np.ndarray, conductance: np.ndarray, shunt: np.ndarray, held: np.ndarray
    ) -> None:
        nodes = len(held)
        degree = -held.astype(np.int32)
        self.is_zero = held.copy()
        graph = FreeGraph(
            indices(first), indices(second), reals(conductance), self.is_zero, shunt.astype(float), degree
        )
        leaves = Leaves(np.empty(nodes, np.int32), np.empty(nodes, np.int32), np.empty(nodes), np.empty(nodes))
        count = peel(ALWAYS_COMPILED, graph, np.zeros(nodes, np.int32), leaves)
        self.leaves = Leaves(*(column[:count] for column in leaves))
        self.is_core = degree > 0
        self.shunt = graph.shunt

    def inward(self, block: np.ndarray) -> None:
        """Add the currents into the leaves to those into the core, in place."""
        pass_currents_inward(ALWAYS_COMPILED, self.leaves, block.reshape(-1), block.size // len(block))

    def outward(self, block: np.ndarray) -> None:
        """With the core's voltages in the place of its currents, put those of the leaves in the place of theirs."""
        pass_voltages_outward(ALWAYS_COMPILED, self.leaves, block.reshape(-1), block.size // len(block))
