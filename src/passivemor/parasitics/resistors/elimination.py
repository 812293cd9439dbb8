"""Fewer resistors among the nodes that are kept: by elimination, by contraction, and by dropping."""

import math
from typing import NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel, indices, reals
from passivemor.parasitics.distances import resistance
from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.network import NEW, rounded
from passivemor.parasitics.nodal import total_conductance
from passivemor.parasitics.resistors.stars import MOST_NEIGHBOURS, SERIES, eliminated
from passivemor.ranks.components import root_of, unite

INVISIBLE = 1e-9
"""A smaller visible share of a resistance is rounding, and must not decide an order."""


class Coordinates(NamedTuple):
    """Of each node, as `distances` defines them."""

    position: Buffer
    visible: Buffer
    """The part that the kept nodes see."""


def in_series(nets: Nets) -> Resistors:
    """With parallel and series resistors joined, and dead ends removed. That is exact, and closes no loop."""
    return eliminated(nets.resistors, nets.kept, nets.net, SERIES, nets.work)


def as_written(resistors: Resistors) -> Resistors:
    """With the new resistances rounded."""
    is_new = (resistors.origin == NEW)[:, None]
    return resistors._replace(
        conductance=np.where(is_new, 1 / rounded(1 / resistors.conductance), resistors.conductance)
    )


def most_neighbours(nets: Nets) -> int:
    """A timer's nets may gain no loop, which a star of three would close."""
    return SERIES if nets.is_timed else MOST_NEIGHBOURS


def exactly_reduced(nets: Nets, resistors: Resistors) -> Resistors:
    """After all elimination that the kind of file allows."""
    return as_written(eliminated(resistors, nets.kept, nets.net, most_neighbours(nets), nets.work))


def sparsified(nets: Nets, resistors: Resistors, negligible: np.ndarray, position: np.ndarray) -> Resistors:
    """The same, but without the resistors whose leverage is below their net's limit."""
    return as_written(
        eliminated(resistors, nets.kept, nets.net, most_neighbours(nets), nets.work, negligible, position)
    )


@Kernel
def contract(parent: Buffer, first: Buffer, second: Buffer, stiffness: Buffer, limit: Buffer, at: Coordinates) -> None:
    """Merge each edge's ends into the stiffer one, if the nodes that stand for them by then are still close enough."""
    for edge in range(len(first)):
        stays = root_of(parent, first[edge])
        goes = root_of(parent, second[edge])
        if stiffness[goes] > stiffness[stays]:
            stays, goes = goes, stays
        if stiffness[goes] == math.inf:
            continue
        if resistance(at.visible, stays, goes) < limit[stays] * resistance(at.position, stays, goes):
            parent[goes] = stays
    for node in range(len(parent)):
        parent[node] = root_of(parent, node)


def contracted(nets: Nets, resistors: Resistors, limit: np.ndarray, at: Coordinates) -> Resistors:
    """With the resistors shorted that each change the kept nodes' impedances by less than their net's limit.

    That change is the visible share of the effective resistance between the ends. No two kept nodes are merged.
    """
    first = resistors.first
    second = resistors.second
    node_limit = reals(limit[nets.net])
    seen = np.square(at.visible[first] - at.visible[second], dtype=float).sum(axis=1)
    whole = np.square(at.position[first] - at.position[second], dtype=float).sum(axis=1)
    chosen = np.flatnonzero(seen < node_limit[first] * whole)
    chosen = chosen[np.argsort(np.maximum(seen[chosen] / whole[chosen], INVISIBLE), kind="stable")]

    stiffness = np.where(nets.kept, np.inf, total_conductance(resistors, nets.nodes))
    merged = np.arange(nets.nodes, dtype=np.int32)
    flat = Coordinates(at.position.ravel(), at.visible.ravel())
    contract(nets.work, merged, indices(first[chosen]), indices(second[chosen]), stiffness, node_limit, flat)
    is_unmoved = (merged[first] == first) & (merged[second] == second)
    return resistors.on_nodes(merged)._replace(origin=np.where(is_unmoved, resistors.origin, NEW))


def is_connected(nets: Nets, resistors: Resistors) -> np.ndarray:
    """For each net, whether its kept nodes and its resistors are all in one piece."""
    label = np.arange(nets.nodes, dtype=np.int32)
    unite(nets.work, label, indices(resistors.first), indices(resistors.second), -1)
    used = np.concatenate([np.flatnonzero(nets.kept), resistors.first])
    return nets.total(used[~nets.root[label[used]]]) == 0


def by_net(nets: Nets, chosen: np.ndarray, resistors: Resistors, others: Resistors) -> Resistors:
    """The first resistors in the chosen nets, and the others elsewhere."""
    is_chosen = chosen[nets.net]
    return Resistors.join([resistors.select(is_chosen[resistors.first]), others.select(~is_chosen[others.first])])
