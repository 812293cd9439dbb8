"""Which rank should have each state: equal shares, with few entries between them."""

import logging
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.ranks.matrix import DistributedMatrix, with_values
from passivemor.ranks.ownership import Ownership

logger = logging.getLogger(__name__)

FEW_CROSSINGS = 0.05
"""A partitioner takes as long as a hundred products or more. It cannot win that back on a cut of this share of the
entries."""
IMBALANCE = 1.05
"""The largest share that passes as even, in units of the mean."""
FEWEST_STATES = 200
"""For each rank. With fewer, any cut serves, and PT-Scotch may leave a rank without states."""
BINS_PER_RANK = 256
"""Of the histogram from which the cuts are read. One bin is far less than `IMBALANCE` allows."""


def partition(graph: DistributedMatrix) -> np.ndarray:
    """The rank for each of this rank's rows, given a matrix with the system's pattern. Collective.

    The cheap ways come first: leaving the rows where they are, equal blocks, and blocks by the first neighbour.
    """
    ownership = graph.ownership
    communicator = ownership.communicator
    blocks = Ownership.even(communicator, ownership.total).owners(ownership.own_indices())
    if ownership.total < FEWEST_STATES * communicator.size:
        return blocks
    ways = {
        "as they were given": lambda: np.full(len(blocks), communicator.rank),
        "in equal blocks": lambda: blocks,
        "by their first neighbours": lambda: by_first_neighbour(graph),
        "by PT-Scotch": lambda: by_scotch(graph),
    }
    best = blocks
    fewest = np.inf
    chosen = ""
    for name, way in ways.items():
        ranks = way()
        if ranks is None or not is_even(ranks, ownership):
            continue
        crossings = crossing_share(ranks, graph)
        if crossings < fewest:
            best = ranks
            fewest = crossings
            chosen = name
        if crossings <= FEW_CROSSINGS:
            break
    logger.info("the states are divided %s, with %.2g%% of the entries between ranks", chosen, 100 * fewest)
    return best


def is_even(ranks: np.ndarray, ownership: Ownership) -> bool:
    """Whether all ranks would have about as many states. Collective."""
    communicator = ownership.communicator
    counts = communicator.sum(np.bincount(ranks, minlength=communicator.size))
    return bool(counts.min() > 0 and counts.max() <= IMBALANCE * counts.mean())


def crossing_share(ranks: np.ndarray, graph: DistributedMatrix) -> float:
    """The share of the entries whose row and column would be on different ranks. Collective."""
    communicator = graph.ownership.communicator
    short = ranks.astype(np.min_scalar_type(communicator.size))
    crossings = np.count_nonzero(graph.at_rows(short) != graph.at_columns(short))
    return communicator.total(crossings) / communicator.total(graph.rows.nnz)


def by_first_neighbour(graph: DistributedMatrix) -> np.ndarray:
    """Equal blocks of the rows sorted by their first column. Collective.

    A circuit's currents, which are listed last, so go with their nodes; and a velocity goes with its position.
    """
    ownership = graph.ownership
    size = ownership.communicator.size
    first = np.minimum(graph.rows.indices[graph.rows.indptr[:-1]], ownership.own_indices())
    bins = first.astype(np.int64) * (BINS_PER_RANK * size) // ownership.total
    histogram = ownership.communicator.sum(np.bincount(bins, minlength=BINS_PER_RANK * size))
    before = np.cumsum(histogram) - histogram
    return np.minimum(before * size // ownership.total, size - 1)[bins]


def by_scotch(graph: DistributedMatrix) -> np.ndarray | None:
    """PT-Scotch's partition, or None if PETSc was built without it. Collective."""
    from passivemor.engines.petsc import PETSc, petsc_comm

    if not PETSc.Sys.hasExternalPackage("ptscotch"):
        logger.info("this PETSc has no PT-Scotch, so the states are divided in a plain way")
        return None
    communicator = graph.ownership.communicator
    even = Ownership.even(communicator, graph.ownership.total)
    routing = graph.ownership.routing_to(even)
    edges = undirected_edges(DistributedMatrix(routing.forward_rows(graph.rows), even))
    csr = (edges.indptr.astype(PETSc.IntType), edges.indices.astype(PETSc.IntType), edges.data)
    adjacency = PETSc.Mat().createAIJ((edges.shape, edges.shape), csr=csr, comm=petsc_comm(communicator))
    partitioner = PETSc.MatPartitioning().create(comm=petsc_comm(communicator))
    parts: Any = PETSc.IS()
    try:
        partitioner.setAdjacency(adjacency)
        partitioner.setType("ptscotch")
        partitioner.apply(parts)
        ranks = np.array(parts.getIndices(), np.int32)
    finally:
        for created in (parts, partitioner, adjacency):
            created.destroy()
    return routing.backward(ranks)


def undirected_edges(graph: DistributedMatrix) -> sparse.csr_array:
    """This rank's rows of the symmetric pattern, without the diagonal, as ones. Collective."""
    is_edge = graph.at_rows(graph.ownership.own_indices()) != graph.rows.indices
    one_way = graph.with_values(is_edge.astype(float))
    both_ways = one_way.rows + one_way.transposed()
    return with_values(both_ways, np.ones(both_ways.nnz))
