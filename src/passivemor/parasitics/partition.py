"""From a network to its nets: renumbered so that each net's nodes, resistors and capacitor ends are runs."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, depth_first_order

from passivemor.circuits.circuit import Branches
from passivemor.circuits.stamping.topology import unite
from passivemor.compiled import indices
from passivemor.parasitics.nets import Ends, Nets, Pools, Resistors, offsets, runs, sums

MOST_NODES, MOST_LOOPS = 200_000, 40_000
"""A net with more is cut into pieces, which keeps the time linear and the factors small."""
BATCH = 60_000
"""About this many nodes and capacitor ends are worked on at a time, whatever the number of ranks."""


def components(nodes: int, first: np.ndarray, second: np.ndarray, work: int) -> np.ndarray:
    """For each node, the lowest one that edges join it to, other than through ground."""
    label = np.arange(nodes, dtype=np.int32)
    unite(work, label, indices(first), indices(second), 0)
    return label


def adjacency(nodes: int, first: np.ndarray, second: np.ndarray) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(2 * len(first)), (np.r_[first, second], np.r_[second, first])), (nodes, nodes))


def halves(nodes: int, first: np.ndarray, second: np.ndarray, label: np.ndarray) -> np.ndarray:
    """For each node, whether it is in the far half of its component, seen from one end. That makes short cuts."""
    ends = np.unique(label[first])
    for _ in range(2):
        graph = adjacency(nodes, np.r_[first, np.zeros_like(ends)], np.r_[second, ends])
        order = breadth_first_order(graph, 0, return_predecessors=False)[1:]
        order = order[np.argsort(label[order], kind="stable")]
        counts = np.unique(label[order], return_counts=True)[1]
        ends = order[np.cumsum(counts) - 1]
    far = np.zeros(nodes, bool)
    far[order] = np.arange(len(order)) >= np.repeat(np.cumsum(counts) - counts // 2, counts)
    return far


def cuts(resistors: Branches, nodes: int, work: int) -> np.ndarray:
    """The resistors between the pieces of nets that are too large, and those at a node that has too many."""
    a, b = resistors.plus, resistors.minus
    degree, inside = np.bincount(np.r_[a, b], minlength=nodes), (a > 0) & (b > 0)
    is_cut = inside & (np.maximum(degree[a], degree[b]) > MOST_NODES / 4)
    edges = np.flatnonzero(inside & ~is_cut)
    while True:
        label = components(nodes, a[edges], b[edges], work)
        size = np.bincount(label, minlength=nodes)
        is_large = (size > MOST_NODES) | (np.bincount(label[a[edges]], minlength=nodes) - size > MOST_LOOPS)
        edges = edges[(is_large & (size > MOST_LOOPS / 10))[label[a[edges]]]]
        if not len(edges):
            return is_cut
        far = halves(nodes, a[edges], b[edges], label)
        is_cut[edges] = far[a[edges]] != far[b[edges]]
        edges = edges[~is_cut[edges]]


def walk(nodes: int, first: np.ndarray, second: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The nodes, depth first from each root. Nodes that are near in this order are near in their net."""
    graph = adjacency(nodes, np.r_[first, roots[:-1]], np.r_[second, roots[1:]])
    return depth_first_order(graph, roots[0], return_predecessors=False)


class Layout:
    """The nets of positive resistors and capacitors. Net 0 is ground alone, and the others follow by size.

    A net with resistors to ground gets a terminal of its own in the place of ground.
    """

    def __init__(
        self,
        resistors: Branches,
        capacitors: Branches,
        terminal: np.ndarray,
        drivers: np.ndarray | None,
        listed: np.ndarray,
        work: int,
    ) -> None:
        self.work = work
        self._number_nodes(resistors, terminal, drivers)
        self._pair_capacitors(capacitors, listed)
        self.one_driver = None if drivers is None else np.bincount(self.net, drivers[self.original]) == 1

    def _number_nodes(self, resistors: Branches, terminal: np.ndarray, drivers: np.ndarray | None) -> None:
        nodes = len(terminal)
        a, b = np.maximum(resistors.plus, resistors.minus), np.minimum(resistors.plus, resistors.minus)
        label = components(nodes, a, b, self.work)
        grounded, copy = np.unique(label[a[b == 0]], return_inverse=True)
        b[b == 0] = nodes + copy
        label = np.concatenate([label, grounded])
        claim = np.concatenate([terminal * 1 + (0 if drivers is None else drivers), np.full(len(grounded), -1)])
        best = np.full(len(label), -1, np.int64)
        np.maximum.at(best, label, (claim.astype(np.int64) + 1) * len(label) + np.arange(len(label))[::-1])
        heads = np.flatnonzero(best >= 0)
        # Nets of like size share a batch, as the largest sets the number of Lanczos steps.
        size = np.log2(np.bincount(label, claim > 0)[heads] + 1).astype(np.int8)
        heads = heads[np.argsort(np.where(heads == 0, -1, size), kind="stable")]
        net = np.empty(len(label), np.int32)
        net[heads] = np.arange(len(heads))
        order = walk(len(label), a, b, len(label) - 1 - best[heads] % len(label))
        order = order[np.argsort(net[label[order]], kind="stable")]
        self.number = np.empty(len(label), np.int32)
        self.number[order] = np.arange(len(order))
        self.original = np.where(order < nodes, order, 0).astype(np.int32)
        self.net = net[label[order]]
        self.start = offsets(np.bincount(self.net))
        self.terminal = claim[order] != 0
        self.terminal[self.start[:-1]] = True
        a, b = self.number[a], self.number[b]
        index = np.argsort(np.maximum(a, b), kind="stable").astype(np.int32)
        self.resistors = Resistors(a[index], b[index], 1 / resistors.value[index], index)
        self.first_resistor = offsets(np.bincount(self.net[a], minlength=len(heads)))

    def _pair_capacitors(self, capacitors: Branches, listed: np.ndarray) -> None:
        """Sort the capacitors by their pair of nets, and along the later net, which is the larger."""
        node = self.number[np.column_stack([capacitors.plus, capacitors.minus])]
        turned = node[:, :1] < node[:, 1:]
        node, listed = np.where(turned, node[:, ::-1], node), np.where(turned, listed[:, ::-1], listed)
        key = (self.net[node[:, 1]].astype(np.int64) * 4 + listed[:, 0] * 2 + listed[:, 1]) * len(self.net)
        self.capacitor_index = index = np.argsort(key + node[:, 0], kind="stable").astype(np.int32)
        self.node, self.listed, self.capacitance = node[index], listed[index], capacitors.value[index]
        net = self.net[self.node]
        is_first = np.diff(key[index] + net[:, 0], prepend=-1) != 0
        self.pair_start, self.pair_nets = np.append(np.flatnonzero(is_first), len(index)), net[is_first]
        self.ends = np.argsort(net.ravel(), kind="stable").astype(np.int32)
        self.first_end = offsets(np.bincount(net.ravel(), minlength=len(self)))

    def __len__(self) -> int:
        return len(self.start) - 1

    def batches(self, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """The nets that a mask picks, in runs of about equal work."""
        nets = np.flatnonzero(chosen)
        load = np.cumsum(np.diff(self.start)[nets] + np.diff(self.first_end)[nets]) // BATCH
        return iter(np.split(nets, np.flatnonzero(np.diff(load)) + 1) if len(nets) else ())

    def cut_out(self, chosen: np.ndarray, leader: np.ndarray, site: np.ndarray) -> tuple[Nets, np.ndarray]:
        """Some nets with their capacitors pooled, and the capacitor that leads each pool."""
        start = offsets(self.start[chosen + 1] - self.start[chosen])
        moved = (start[:-1] - self.start[chosen]).astype(np.int32)
        a, b, *rest = self.resistors.select(runs(self.first_resistor, chosen))
        shift = moved.repeat(self.first_resistor[chosen + 1] - self.first_resistor[chosen])
        resistors = Resistors(a + shift, b + shift, *rest)
        ends = self.ends[runs(self.first_end, chosen)]
        shift = moved.repeat(self.first_end[chosen + 1] - self.first_end[chosen])
        capacitor = ends >> 1
        leads = leader[capacitor] == capacitor
        heads, place = ends[leads], np.empty(self.node.size, np.int32)
        place[heads] = np.arange(len(heads))
        pool, capacitance = place[2 * leader[capacitor] + (ends & 1)], self.capacitance[capacitor]
        pools = Pools(
            site.ravel()[heads] + shift[leads],
            sums(pool, capacitance, len(heads)),
            self.node.ravel()[heads ^ 1] == 0,
            self.listed.ravel()[heads],
        )
        return Nets(
            start,
            self.terminal[runs(self.start, chosen)],
            resistors,
            Ends(self.node.ravel()[ends] + shift, capacitance, pool),
            pools,
            None if self.one_driver is None else self.one_driver[chosen],
            self.work,
        ), heads >> 1
