"""Fewer resistors among the nodes that are kept: by elimination, by contraction, and by dropping."""

import math

import numpy as np

from passivemor.circuits.stamping.topology import lowest, unite
from passivemor.compiled import Buffer, Kernel, indices, reals
from passivemor.parasitics.distances import resistance
from passivemor.parasitics.nets import Nets, Resistors, typical
from passivemor.parasitics.network import NEW, rounded
from passivemor.parasitics.resistors.stars import MOST_NEIGHBOURS, eliminate, empty_graph

SERIES = 2


def eliminated(nets: Nets, resistors: Resistors, most: int, limit: np.ndarray, position: np.ndarray) -> Resistors:
    """Without the nodes of up to `most` neighbours that can go, and the resistors under each net's `limit`."""
    room, corners = 3 * len(resistors.first) + MOST_NEIGHBOURS, resistors.conductance.shape[1]
    graph, conductance, index = empty_graph(len(nets.net), room), np.zeros((room, corners)), np.empty(room, np.int32)
    given = indices(resistors.first), indices(resistors.second), reals(resistors.conductance).ravel()
    eliminate(
        nets.work,
        (*given, indices(resistors.place)),
        (nets.kept, reals(limit[nets.net]), position.ravel()),
        most,
        graph,
        (conductance.ravel(), index),
        (np.empty(MOST_NEIGHBOURS, np.int32), np.empty(corners)),
    )
    left = np.flatnonzero(conductance[: graph[-1][0], 0])
    return Resistors(graph[0][2 * left], graph[0][2 * left + 1], conductance[left], index[left])


def in_series(nets: Nets) -> Resistors:
    """With parallel and series resistors joined, and dead ends removed. That is exact, and closes no loop."""
    return eliminated(nets, nets.resistors, SERIES, np.zeros(len(nets)), np.empty(0, np.float32))


@Kernel
def contract(parent: Buffer, first: Buffer, second: Buffer, stiffness: Buffer, limit: Buffer, space: Buffer) -> None:
    """Merge each edge's ends into the stiffer one, if the nodes that stand for them by then are still close enough."""
    position, visible = space
    for edge in range(len(first)):
        a, b = lowest(parent, first[edge]), lowest(parent, second[edge])
        if stiffness[b] > stiffness[a]:
            a, b = b, a
        if stiffness[b] < math.inf and resistance(visible, a, b) < limit[a] * resistance(position, a, b):
            parent[b] = a
    for node in range(len(parent)):
        parent[node] = lowest(parent, node)


def contracted(
    nets: Nets, resistors: Resistors, limit: np.ndarray, position: np.ndarray, visible: np.ndarray
) -> Resistors:
    """With the resistors shorted that each change the kept nodes' impedances by less than their net's limit.

    That change is the visible share of the effective resistance between the ends. No two kept nodes are merged.
    """
    (a, b, conductance, index), limit, nodes = resistors, reals(limit[nets.net]), len(nets.net)
    seen, whole = (np.square(z[a] - z[b]).sum(axis=1, dtype=float) for z in (visible, position))
    chosen = np.flatnonzero(seen < limit[a] * whole)
    chosen = chosen[np.argsort(seen[chosen] / whole[chosen], kind="stable")]
    stiffness = np.bincount(a, typical(conductance), nodes) + np.bincount(b, typical(conductance), nodes)
    merged, space = np.arange(nodes, dtype=np.int32), (position.ravel(), visible.astype(np.float32).ravel())
    contract(
        nets.work, merged, indices(a[chosen]), indices(b[chosen]), np.where(nets.kept, np.inf, stiffness), limit, space
    )
    return Resistors(merged[a], merged[b], conductance, np.where((merged[a] == a) & (merged[b] == b), index, NEW))


def as_written(nets: Nets, resistors: Resistors, limit: np.ndarray, position: np.ndarray) -> Resistors:
    """After all elimination that the kind of file allows, with the new resistances rounded."""
    most = MOST_NEIGHBOURS if nets.one_driver is None else SERIES
    written = eliminated(nets, resistors, most, limit, position)
    new = written.place == NEW
    written.conductance[new] = 1 / rounded(1 / written.conductance[new])
    return written


def is_connected(nets: Nets, resistors: Resistors) -> np.ndarray:
    """For each net, whether its kept nodes and its resistors are all in one piece."""
    label = np.arange(len(nets.net), dtype=np.int32)
    unite(nets.work, label, indices(resistors.first), indices(resistors.second), -1)
    used = np.concatenate([np.flatnonzero(nets.kept), resistors.first])
    return nets.total(used[~nets.root[label[used]]]) == 0


def mixed(nets: Nets, chosen: np.ndarray, resistors: Resistors, others: Resistors) -> Resistors:
    """The first resistors in the chosen nets, and the others elsewhere."""
    parts = resistors.select(chosen[nets.net[resistors.first]]), others.select(~chosen[nets.net[others.first]])
    return Resistors(*map(np.concatenate, zip(*parts, strict=True)))
