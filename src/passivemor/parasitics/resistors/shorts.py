"""Merging the ends of resistors: exactly at 0 Ω, and on request below `Job.short`."""

import numpy as np

from passivemor.circuits.stamping.topology import lowest
from passivemor.compiled import Buffer, Kernel, indices


@Kernel
def merge_ranked(parent: Buffer, rank: Buffer, first: Buffer, second: Buffer, apart: int) -> None:
    """Join each edge's ends under the node of higher rank, unless both have at least the rank `apart`."""
    for edge in range(len(first)):
        a, b = lowest(parent, first[edge]), lowest(parent, second[edge])
        if rank[b] > rank[a] or (rank[b] == rank[a] and b < a):
            a, b = b, a
        if rank[b] < apart:
            parent[b] = a
    for node in range(len(parent)):
        parent[node] = lowest(parent, node)


def merged_nodes(rank: np.ndarray, first: np.ndarray, second: np.ndarray, apart: int, work: int) -> np.ndarray:
    """For each node, the one that stands for it once the edges are contracted, in their order."""
    parent = np.arange(len(rank), dtype=np.int32)
    if len(first):
        merge_ranked(work, parent, indices(rank), indices(first), indices(second), apart)
    return parent
