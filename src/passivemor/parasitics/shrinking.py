"""Shrinking an RC network: what is set aside first, and how the result is put together."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from passivemor.circuits.circuit import Branches
from passivemor.parasitics.job import Job
from passivemor.parasitics.nets import Resistors, sums, typical
from passivemor.parasitics.network import NEW, NetTable, RCNetwork, ShrunkNetwork, rounded
from passivemor.parasitics.partition import Layout, components, cuts
from passivemor.parasitics.resistors.shorts import merged_nodes
from passivemor.parasitics.search import Search
from passivemor.units import counted

STEPS_PER_ELEMENT = 400
STAYS, PIN, GROUND = 1, 2, 3
SMALLEST, LARGEST = 1e-100, 1e100
"""Products of values beyond these could leave the range of a float."""
NEARLY_SHORT, NEARLY_OPEN, RANGE = 1e-7, 1e8, 1e6
"""Beyond these ohms, and this factor from the rest of its net, a resistor would spoil the check's pivots."""


def by_corner(elements: Branches) -> Branches:
    """With a column of values for each corner, and each element's place as its origin."""
    value = np.asarray(elements.value, float)
    value = value if value.ndim == 2 else value[:, None]
    return Branches(elements.plus, elements.minus, value, np.arange(len(value), dtype=np.int32))


def renamed(elements: Branches, node: np.ndarray) -> Branches:
    """On other nodes, and without those whose ends then coincide."""
    plus, minus = node[elements.plus], node[elements.minus]
    return replace(elements, plus=plus, minus=minus).select(plus != minus)


def is_regular(elements: Branches) -> np.ndarray:
    return ((elements.value > SMALLEST) & (elements.value < LARGEST)).all(axis=1)


def extremes(resistors: Branches, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which resistors stand for a short and which for a gap: so far from their net's others that rounding hides one."""
    ohms, net = resistors.value.max(axis=1), label[np.maximum(resistors.plus, resistors.minus)]
    largest, least = np.zeros(len(label)), np.full(len(label), np.inf)
    ordinary = (ohms >= NEARLY_SHORT) & (ohms <= NEARLY_OPEN)
    np.maximum.at(largest, net[ordinary], ohms[ordinary])
    np.minimum.at(least, net[ordinary], ohms[ordinary])
    is_short = (ohms < np.clip(largest[net] / RANGE, SMALLEST, NEARLY_SHORT)) & (resistors.value >= 0).all(axis=1)
    return is_short, ohms > np.maximum(least[net] * RANGE, NEARLY_OPEN)


def short(small: Branches, rank: np.ndarray, apart: int, work: int) -> np.ndarray:
    """The node for each node once some resistors are shorts, the smallest first."""
    small = small.select(np.argsort(typical(small.value), kind="stable"))
    return merged_nodes(rank, small.plus, small.minus, apart, work)


def in_parallel(capacitors: Branches, listed: np.ndarray, nodes: int) -> tuple[Branches, np.ndarray]:
    """With those joined that have the same ends. The first node must tell which way round they are."""
    key = (capacitors.plus.astype(np.int64) * nodes + capacitors.minus) * 4 + listed[:, 0] * 2 + listed[:, 1]
    _, first, place, counts = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
    joined, value = capacitors.select(first), sums(place, capacitors.value, len(first))
    origin = np.where(counts > 1, NEW, joined.origin)
    value[origin == NEW] = rounded(value[origin == NEW])
    return replace(joined, value=value, origin=origin), listed[first]


def restored(elements: Branches, given: Branches, merged: np.ndarray) -> Branches:
    """With the caller's origins and shape of values, and old elements the way round that they were."""
    old = np.flatnonzero(elements.origin != NEW)
    plus, minus, origin = (np.array(column, np.int32) for column in (elements.plus, elements.minus, elements.origin))
    place = origin[old]
    plus[old], minus[old], origin[old] = merged[given.plus[place]], merged[given.minus[place]], given.origin[place]
    return Branches(plus, minus, elements.value.reshape(len(plus), *np.shape(given.value)[1:]), origin)


def tabulate(
    network: RCNetwork, after: tuple[Branches, Branches], rank: np.ndarray, errors: np.ndarray, label: np.ndarray
) -> tuple[np.ndarray, NetTable]:
    """Each node's row, and the table of nets."""
    heads = np.flatnonzero(label == np.arange(len(label)))
    net = np.searchsorted(heads, label)
    best, error = np.zeros(len(heads), np.int64), np.zeros(len(heads))
    np.maximum.at(best, net, rank.astype(np.int64) * len(net) + np.arange(len(net))[::-1])
    np.maximum.at(error, net, errors)
    columns = []
    for kinds in ((network.resistors, network.capacitors), after):
        used = np.zeros(len(net), bool)
        for kind in kinds:
            used[kind.plus] = used[kind.minus] = True
        members = (np.flatnonzero(used), *(np.where(kind.plus > 0, kind.plus, kind.minus) for kind in kinds))
        columns.append([np.bincount(net[member], minlength=len(heads))[1:] for member in members])
    nodes, resistors, capacitors = (np.column_stack(pair) for pair in zip(*columns, strict=True))
    return net - 1, NetTable((len(net) - 1 - best % len(net))[1:], nodes, resistors, capacitors, error[1:])


@dataclass(frozen=True)
class SplitNetwork:
    """A network after its shorts, as nets of positive elements and the elements that pass through."""

    network: RCNetwork
    layout: Layout
    resistors: Branches
    capacitors: Branches
    passing: tuple[Branches, Branches]
    frozen: np.ndarray
    label: np.ndarray
    rank: np.ndarray
    merged: np.ndarray
    shorted: int


def kinds_of(given: np.ndarray | None, count: int) -> np.ndarray:
    return np.zeros(count, np.int32) if given is None else given


def split_into_nets(network: RCNetwork, job: Job) -> SplitNetwork:
    """Merge the shorts, set aside what is not positive, and find the nets."""
    resistors, capacitors = by_corner(network.resistors), by_corner(network.capacitors)
    work, nodes = STEPS_PER_ELEMENT * (len(resistors) + len(capacitors)), len(network.stays)
    job.progress("splitting the design into nets")
    label = components(nodes, resistors.plus, resistors.minus, work)
    frozen = np.zeros(nodes, bool) if network.frozen is None else np.isin(label, label[network.frozen]) & (label > 0)
    rank = np.where(network.pins | frozen, PIN, STAYS * network.stays).astype(np.int32)
    rank[0] = GROUND
    is_short, is_gap = extremes(resistors, label)
    is_small = ((resistors.value >= 0) & (resistors.value < job.short)).all(axis=1)
    if network.may_short is not None:
        is_small &= np.isin(label, label[network.may_short])[np.maximum(resistors.plus, resistors.minus)]
    merged = short(resistors.select(is_small | is_short), rank, PIN if job.short else STAYS, work)
    was_loop = resistors.plus == resistors.minus
    shorted = int((~was_loop & (merged[resistors.plus] == merged[resistors.minus])).sum()) if job.short else 0
    resistors, capacitors = renamed(resistors, merged), renamed(capacitors.select(capacitors.value.any(axis=1)), merged)

    aside = ~is_regular(resistors) | (is_short | is_gap)[resistors.origin]
    kind, net = (
        kinds_of(network.resistor_kinds, len(is_gap))[resistors.origin],
        label[np.maximum(resistors.plus, resistors.minus)],
    )
    net_kind = np.zeros(nodes, np.int32)
    np.maximum.at(net_kind, net, kind)
    aside |= kind != net_kind[net]
    aside[~aside] = cuts(resistors.select(~aside), nodes, work)
    is_pooled = is_regular(capacitors) & (
        kinds_of(network.capacitor_kinds, len(network.capacitors))[capacitors.origin] == 0
    )
    passing = resistors.select(aside), capacitors.select(~is_pooled)
    terminal = rank > 0
    for elements in passing:
        terminal[elements.plus] = terminal[elements.minus] = True
    resistors, capacitors, timing = resistors.select(~aside), capacitors.select(is_pooled), network.timing
    listed = timing.listed[capacitors.origin] if timing else np.ones((len(capacitors), 2), bool)
    layout = Layout(resistors, capacitors, terminal, timing.drivers if timing else None, listed, work)
    return SplitNetwork(network, layout, resistors, capacitors, passing, frozen, label, rank, merged, shorted)


def pool_capacitors(split: SplitNetwork, job: Job) -> Search:
    """Gather the capacitors on few nodes, as far as each net's check allows."""
    search = Search(split.layout, np.bincount(split.layout.net, split.frozen[split.layout.original]) > 0, job)
    search.pool_capacitors()
    return search


def thin_resistors(split: SplitNetwork, pooled: Search, job: Job) -> Resistors:
    """Eliminate the nodes that have no capacitor left, and drop the resistors that the check can spare."""
    return pooled.thin_resistors()


def reassemble(split: SplitNetwork, search: Search, written: Resistors) -> ShrunkNetwork:
    """Put the nets and the elements that passed through together again, on the network's own nodes."""
    network, layout, merged, passing, nodes = split.network, split.layout, split.merged, split.passing, len(split.rank)
    resistors, capacitors, leader, site, pooled = (
        split.resistors,
        split.capacitors,
        search.leader,
        search.site,
        search.pooled,
    )
    old = written.place != NEW
    value = np.where(old[:, None], resistors.value[written.place], rounded(1 / written.conductance))
    origin = np.where(old, resistors.origin[written.place], NEW)
    resistors = Branches(layout.original[written.first], layout.original[written.second], value, origin)
    heads = np.flatnonzero((leader == np.arange(len(leader))) & (site[:, 0] != site[:, 1]))
    value = np.where(pooled[heads] > 0, pooled[heads], sums(leader, layout.capacitance, len(leader))[heads])
    old = (site[heads] == layout.node[heads]).all(axis=1) & (value == layout.capacitance[heads]).all(axis=1)
    origin = np.where(old, capacitors.origin[layout.capacitor_index[heads]], NEW)
    capacitors = Branches(layout.original[site[heads, 0]], layout.original[site[heads, 1]], value, origin)
    errors = search.error[layout.net[layout.number[:nodes]]]
    capacitors, listed = in_parallel(capacitors, layout.listed[heads], nodes)
    resistors, capacitors = (Branches.join(parts) for parts in zip((resistors, capacitors), passing, strict=True))
    if timing := network.timing:
        listed = np.concatenate([listed, timing.listed[passing[1].origin]])
        listed[capacitors.origin != NEW] = timing.listed[capacitors.origin[capacitors.origin != NEW]]
    kinds, net_kind = kinds_of(network.resistor_kinds, len(network.resistors)), np.zeros(nodes, np.int32)
    np.maximum.at(
        net_kind, split.label[np.maximum(split.resistors.plus, split.resistors.minus)], kinds[split.resistors.origin]
    )
    resistor_kinds = np.where(
        resistors.origin == NEW,
        net_kind[split.label[np.maximum(resistors.plus, resistors.minus)]],
        kinds[resistors.origin],
    )
    capacitor_kinds = np.r_[kinds_of(network.capacitor_kinds, len(network.capacitors)), 0][capacitors.origin]
    after = restored(resistors, network.resistors, merged), restored(capacitors, network.capacitors, merged)
    negative = sum(int((kind.value < 0).any(axis=1).sum()) for kind in passing)
    notice = (
        f"the design has {counted(negative, 'negative value')} among its resistors and capacitors; such elements "
        "are kept as they are, so the result is passive only if the original is"
    )
    net, table = tabulate(network, after, split.rank, errors, split.label)
    return ShrunkNetwork(
        *after,
        merged,
        net,
        table,
        split.shorted,
        resistor_kinds,
        capacitor_kinds,
        stand_ins(network, after, merged),
        (notice,) * bool(negative),
        listed if timing else None,
    )


def stand_ins(network: RCNetwork, after: tuple[Branches, Branches], merged: np.ndarray) -> np.ndarray:
    """For each node, the nearest one that is left, along the original resistors."""
    is_left = (network.stays | network.pins) & (merged == np.arange(len(merged)))
    for elements in after:
        is_left[elements.plus] = is_left[elements.minus] = True
    resistors = renamed(by_corner(network.resistors), merged)
    graph = sparse.csr_matrix((abs(typical(resistors.value)), (resistors.plus, resistors.minus)), (len(merged),) * 2)
    nearest = dijkstra(graph, False, np.flatnonzero(is_left), return_predecessors=True, min_only=True)[2]
    return np.where(nearest >= 0, nearest, np.arange(len(merged)))[merged]


def shrink_network(network: RCNetwork, job: Job) -> ShrunkNetwork:
    """Replace the network's elements by fewer, so that each net stays within the tolerance. Call it on rank 0."""
    split = split_into_nets(network, job)
    pooled = pool_capacitors(split, job)
    thinned = thin_resistors(split, pooled, job)
    return reassemble(split, pooled, thinned)
