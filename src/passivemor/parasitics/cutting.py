"""Cutting nets into pieces that are shrunk and checked as nets of their own.

A net is cut where it is its own mirror image, so that the halves are equal nets and shrink to equal results.
It is also cut at a hub and where it is very large, which keeps the time linear. The nodes along a cut are its *seam*.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from passivemor.parasitics.colours import class_sizes, combined
from passivemor.parasitics.network import Passives
from passivemor.parasitics.runs import packed, places_in_runs, run_starts
from passivemor.parasitics.traversal import adjacency_matrix, components, degrees

MOST_NODES = 200_000
MOST_LOOPS = 40_000
"""A net with more nodes or loops is halved, which keeps its factors small."""
FEWEST_TO_HALVE = 4_000
"""A net with fewer nodes has small factors, however many loops it has."""
MOST_BRANCHES = 10_000
"""A node with more resistors is a hub. Ordering a matrix takes a time that is quadratic in this number."""
SEAM_IF_SYMMETRIC = 2.0
SEAM_OTHERWISE = 0.25
"""A seam cannot be eliminated, so a mirror cut may have only so many nodes for each mirrored terminal. A fine uniform
mesh with four pins would else keep thousands of resistors in the place of six. The second limit is for nets that are
symmetric only in places: cutting off every two equal stubs left a third more elements in extracted designs."""
TERMINALS_ON_AXIS = 2
"""A net counts as symmetric if all but this many of its terminals have a mirror image."""


@dataclass(frozen=True)
class CutNetwork:
    """Resistors on the network's nodes and on copies of them, which are numbered after those."""

    resistors: Passives
    is_cut: np.ndarray
    """For each resistor, whether it lies between two pieces and so passes through."""
    original: np.ndarray
    """For each node or copy, the node."""

    def pieces(self, is_joining: np.ndarray, work: int) -> np.ndarray:
        """For each node, the lowest one that some of the uncut resistors join it to."""
        joining = self.resistors.select(is_joining & ~self.is_cut)
        return components(len(self.original), joining.plus, joining.minus, work)

    def with_copies(self, level: np.ndarray, work: int) -> "CutNetwork":
        """Cut between nodes of unequal level. Each piece gets a copy of each node of lower level that it touches."""
        plus = self.resistors.plus.copy()
        minus = self.resistors.minus.copy()
        is_level = level[plus] == level[minus]
        steps = np.flatnonzero(~is_level & ~self.is_cut)
        if not len(steps):
            return self
        is_plus_low = level[plus[steps]] < level[minus[steps]]
        low = np.where(is_plus_low, plus[steps], minus[steps])
        high = np.where(is_plus_low, minus[steps], plus[steps])
        _, first, copy = np.unique(packed(low, self.pieces(is_level, work)[high]), True, True)
        plus[steps] = high
        minus[steps] = len(self.original) + copy
        original = np.concatenate([self.original, self.original[low[first]]])
        return CutNetwork(replace(self.resistors, plus=plus, minus=minus), self.is_cut, original)


def has_twin(net: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """For each node, whether another net is equal to its own."""
    heads = np.flatnonzero(net == np.arange(len(net)))
    net_colour = combined(net, colour, len(net))[heads]
    equals = np.zeros(len(net), int)
    equals[heads] = class_sizes(np.zeros_like(heads), net_colour)
    return equals[net] > 1


def faces_twin(capacitors: Passives, net: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """For each node, whether its net has a twin, or is coupled to one that has."""
    is_twin = has_twin(net, colour) & (net > 0)
    near = capacitors.select(is_twin[capacitors.plus] | is_twin[capacitors.minus]).touched(len(net))
    return np.bincount(net, is_twin | near)[net] > 0


def mirror_images(
    resistors: Passives, capacitors: Passives, net: np.ndarray, colour: np.ndarray, terminal: np.ndarray
) -> np.ndarray:
    """For each node, the number of its mirror images in its net, itself included; 1 in a net that is left whole."""
    images = class_sizes(net, colour)
    mirrored_terminals = np.bincount(net, terminal & (images > 1))[net]
    if not mirrored_terminals.any():
        return np.ones_like(images)
    inside = resistors.select((resistors.plus > 0) & (resistors.minus > 0))
    is_seam = np.zeros(len(net), bool)
    for near, far in ((inside.plus, inside.minus), (inside.minus, inside.plus)):
        is_seam[near[(images[near] < images[far]) | (colour[near] == colour[far])]] = True
    terminals = np.bincount(net, terminal)[net]
    is_symmetric = terminals - mirrored_terminals <= TERMINALS_ON_AXIS
    allowed_seam = np.where(is_symmetric, SEAM_IF_SYMMETRIC, SEAM_OTHERWISE) * mirrored_terminals
    is_affordable = (mirrored_terminals > 0) & (np.bincount(net, is_seam)[net] <= allowed_seam)
    # A wire can unbalance only twins, and whole it needs fewer elements.
    is_needed = (terminals > 2) | faces_twin(capacitors, net, colour)
    return np.where(is_affordable & is_needed, images, 1)


def far_halves(nodes: int, first: np.ndarray, second: np.ndarray, net: np.ndarray) -> np.ndarray:
    """For each node, whether it is in the far half of its net, seen from one end. That makes short cuts."""
    ends = np.unique(net[first])
    # The first search finds an end of each net, and the second starts there. Node 0 joins all the starts.
    for _ in range(2):
        graph = adjacency_matrix(nodes, np.concatenate([first, np.zeros_like(ends)]), np.concatenate([second, ends]))
        order = breadth_first_order(graph, 0, return_predecessors=False)[1:]
        order = order[np.argsort(net[order], kind="stable")]
        start = run_starts(net[order])
        ends = order[start[1:] - 1]
    size = np.diff(start)
    is_far = np.zeros(nodes, bool)
    is_far[order] = places_in_runs(net[order]) >= np.repeat(size / 2, size)
    return is_far


def halved(network: CutNetwork, may_cut: np.ndarray, work: int) -> CutNetwork:
    """With the large nets that some resistors form halved, again and again until none is left."""
    nodes = len(network.original)
    plus = network.resistors.plus
    minus = network.resistors.minus
    is_cut = network.is_cut.copy()
    edges = np.flatnonzero(may_cut & ~is_cut)
    while True:
        net = components(nodes, plus[edges], minus[edges], work)
        size = np.bincount(net, minlength=nodes)
        loops = np.bincount(net[plus[edges]], minlength=nodes) - size
        is_large = (size > MOST_NODES) | ((loops > MOST_LOOPS) & (size > FEWEST_TO_HALVE))
        edges = edges[is_large[net[plus[edges]]]]
        if not len(edges):
            return replace(network, is_cut=is_cut)
        is_far = far_halves(nodes, plus[edges], minus[edges], net)
        is_cut[edges] = is_far[plus[edges]] != is_far[minus[edges]]
        edges = edges[~is_cut[edges]]


def cut_into_pieces(resistors: Passives, colour: np.ndarray, images: np.ndarray, work: int) -> CutNetwork:
    """Cut at the mirror axes, in the large nets, and at the hubs. No resistor of a piece ends at node 0."""
    crosses_axis = (images[resistors.plus] > 1) & (colour[resistors.plus] == colour[resistors.minus])
    network = CutNetwork(resistors, crosses_axis, np.arange(len(colour), dtype=np.int32))
    mirror_level = images.copy()
    mirror_level[0] = 0
    if images.max() > 1:
        network = network.with_copies(mirror_level, work)

    # Ground and the hubs are copied last, as they would tie the halves of a large net together.
    ground, hub, ordinary = range(3)
    plus = network.resistors.plus
    minus = network.resistors.minus
    level = np.where(degrees(len(network.original), plus, minus) > MOST_BRANCHES, hub, ordinary)
    level[network.original == 0] = ground
    network = halved(network, (level[plus] == ordinary) & (level[minus] == ordinary), work)
    return network.with_copies(level, work)
