"""Merging the ends of resistors: exactly at 0 Ω, and on request below `Job.short`."""

import numpy as np

from passivemor.compiled import Buffer, Kernel, indices
from passivemor.parasitics.network import Passives, typical
from passivemor.parasitics.runs import order_by
from passivemor.ranks.components import root_of


@Kernel
def merge_ranked(parent: Buffer, rank: Buffer, first: Buffer, second: Buffer, apart: int) -> None:
    """Join each edge's ends under the node of higher rank, unless both have at least the rank `apart`."""
    for edge in range(len(first)):
        stays = root_of(parent, first[edge])
        goes = root_of(parent, second[edge])
        if rank[goes] > rank[stays] or (rank[goes] == rank[stays] and goes < stays):
            stays, goes = goes, stays
        if rank[goes] < apart:
            parent[goes] = stays
    for node in range(len(parent)):
        parent[node] = root_of(parent, node)


def merged_nodes(shorts: Passives, rank: np.ndarray, colour: np.ndarray, apart: int, work: int) -> np.ndarray:
    """For each node, the one that stands for it once some resistors are shorts.

    The order decides which resistor is left between two nodes that must stay apart. It is the largest one, and the
    colours break a tie.
    """
    parent = np.arange(len(rank), dtype=np.int32)
    if len(shorts):
        order = order_by(typical(shorts.value), colour[shorts.plus] + colour[shorts.minus])
        merge_ranked(work, parent, indices(rank), indices(shorts.plus[order]), indices(shorts.minus[order]), apart)
    return parent
