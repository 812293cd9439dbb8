"""The last step: the shrunk nets and the elements that passed through, as one network on the input's nodes."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from passivemor.circuits.circuit import Branches
from passivemor.parasitics.nets import WHOLE, Resistors
from passivemor.parasitics.network import NEW, Capacitors, NetTable, Passives, ShrunkNetwork, rounded, typical
from passivemor.parasitics.numbering import NetLayout
from passivemor.parasitics.partition import Rank, SplitNetwork
from passivemor.parasitics.pooling.search import PooledNets
from passivemor.parasitics.resistors.stars import SERIES, eliminated
from passivemor.parasitics.resistors.thinning import ThinnedNets
from passivemor.parasitics.runs import order_by, packed, run_starts
from passivemor.units import counted


def runs_backwards(layout: NetLayout, leader: np.ndarray) -> np.ndarray:
    """For each leader, whether its pool's far ends go down their net while the near ends go up theirs."""
    weight = typical(layout.capacitors.value)
    near = layout.capacitors.plus - layout.capacitors.plus[leader]
    far = layout.capacitors.minus - layout.capacitors.minus[leader]

    def moment(factor: np.ndarray | float) -> np.ndarray:
        return np.bincount(leader, weight * factor, len(leader))

    return moment(near * far.astype(float)) * moment(1.0) < moment(near) * moment(far)


def written_capacitors(layout: NetLayout, pooled: PooledNets) -> Capacitors:
    """A capacitor for each pool, or several for one that is split; on the network's nodes.

    Each side lays its parts out in a row, in their order along its net. Each stretch in which neither row changes its
    node is a capacitor. So m sites facing n take fewer than m + n capacitors, and neighbours face each other.
    """
    sites = pooled.sites
    leader, side = np.divmod(sites.end, 2)
    is_reversed = (side == 1) & runs_backwards(layout, pooled.pooling.leader)[leader]
    along = np.where(is_reversed, len(layout.net) - sites.node, sites.node)
    order = np.argsort(packed(leader, along))
    near = order[side[order] == 0]
    far = order[side[order] == 1]
    near_stops = np.cumsum(sites.parts[near])
    far_stops = np.cumsum(sites.parts[far])
    stops = np.sort(np.concatenate([near_stops, far_stops]))
    parts = np.diff(stops, prepend=0)
    near = near[np.searchsorted(near_stops, stops[parts > 0])]
    far = far[np.searchsorted(far_stops, stops[parts > 0])]
    parts = parts[parts > 0]

    old = layout.capacitors.select(leader[near])
    value = pooled.capacitance[leader[near]] * (parts / WHOLE)[:, None]
    is_unmoved = (sites.node[near] == old.plus) & (sites.node[far] == old.minus)
    is_old = is_unmoved & (value == old.value).all(axis=1)
    written = replace(
        old, plus=sites.node[near], minus=sites.node[far], value=value, origin=np.where(is_old, old.origin, NEW)
    )
    return written.on_nodes(layout.nodes.original).without_loops()


def in_parallel(capacitors: Capacitors, is_frozen: np.ndarray) -> Capacitors:
    """With those joined that have the same ends and kind, and the new values rounded. Frozen nets keep their own."""
    if not len(capacitors):
        return capacitors
    capacitors = capacitors.turned(capacitors.plus < capacitors.minus)
    is_apart = is_frozen[capacitors.plus] | is_frozen[capacitors.minus]
    keys = [
        packed(capacitors.plus, capacitors.minus),
        capacitors.kind,
        *capacitors.listed.T,
        np.where(is_apart, capacitors.origin, NEW),
    ]
    order = order_by(*keys)
    start = run_starts(*(key[order] for key in keys))
    joined = capacitors.select(order[start[:-1]])
    value = np.add.reduceat(capacitors.value[order], start[:-1])
    origin = np.where(np.diff(start) > 1, NEW, joined.origin)
    value[origin == NEW] = rounded(value[origin == NEW])
    return replace(joined, value=value, origin=origin)


def with_values(resistors: Resistors, given: np.ndarray) -> Passives:
    """In ohms. An old resistor has exactly its `given` value."""
    value = rounded(1 / resistors.conductance)
    is_old = resistors.origin != NEW
    value[is_old] = given[resistors.origin[is_old]]
    return Passives(resistors.first, resistors.second, value, resistors.origin, resistors.kind)


def without_seams(resistors: Passives, is_spare: np.ndarray, given: np.ndarray, work: int) -> Passives:
    """With the resistors joined that lie in series at some spare nodes. That is exact, in whatever order."""
    is_at_seam = is_spare[resistors.plus] | is_spare[resistors.minus]
    if not is_at_seam.any():
        return resistors
    seam = resistors.select(is_at_seam)
    conductances = Resistors(seam.plus, seam.minus, 1 / seam.value, seam.kind, seam.origin)
    joined = eliminated(conductances, ~is_spare, np.zeros(len(is_spare), np.int32), SERIES, work)
    return resistors.select(~is_at_seam).followed_by(with_values(joined, given))


def as_given(elements: Passives, given: Branches, merged: np.ndarray) -> Branches:
    """With the caller's origins and shape of values, and old elements the way round that they were."""
    is_old = elements.origin != NEW
    place = elements.origin[is_old]
    plus = elements.plus.astype(np.int32)
    minus = elements.minus.astype(np.int32)
    origin = elements.origin.astype(np.int32)
    plus[is_old] = merged[given.plus[place]]
    minus[is_old] = merged[given.minus[place]]
    origin[is_old] = given.origin[place]
    return Branches(plus, minus, elements.value.reshape(len(plus), *np.shape(given.value)[1:]), origin)


def counts_by_net(resistors: Branches, capacitors: Branches, row: np.ndarray) -> np.ndarray:
    """For each row, its net's nodes, resistors and capacitors."""
    is_used = np.zeros(len(row), bool)
    owners = []
    for elements in (resistors, capacitors):
        is_used[elements.plus] = True
        is_used[elements.minus] = True
        owners.append(np.where(elements.plus > 0, elements.plus, elements.minus))
    return np.array([np.bincount(row[nodes], minlength=row.max() + 1) for nodes in (is_used, *owners)])


def tabulate(
    split: SplitNetwork, resistors: Branches, capacitors: Branches, error: np.ndarray
) -> tuple[np.ndarray, NetTable]:
    """Each node's row, and the table of nets, given the error of each net of the layout."""
    nodes = len(split.net)
    is_head = split.net == np.arange(nodes)
    row = np.cumsum(is_head)[split.net] - 1
    rows = int(is_head.sum())

    worst = np.zeros(rows)
    layout = split.layout
    np.maximum.at(worst, row[layout.nodes.original[layout.start[:-1]]], error)

    highest = np.zeros(rows, split.rank.dtype)
    np.maximum.at(highest, row, split.rank)
    candidates = np.flatnonzero(split.rank == highest[row])
    namesake = np.full(rows, nodes)
    np.minimum.at(namesake, row[candidates], candidates)

    before = counts_by_net(split.network.resistors, split.network.capacitors, row)
    after = counts_by_net(resistors, capacitors, row)
    node_counts, resistor_counts, capacitor_counts = np.stack([before, after], axis=-1)[:, 1:]
    return row - 1, NetTable(namesake[1:], node_counts, resistor_counts, capacitor_counts, worst[1:])


def stand_ins(given: Branches, merged: np.ndarray, is_left: np.ndarray) -> np.ndarray:
    """For each node, the nearest one that is left, along the original resistors."""
    is_inside = (merged[given.plus] > 0) & (merged[given.minus] > 0)
    plus = merged[given.plus[is_inside]]
    minus = merged[given.minus[is_inside]]
    ohms = abs(np.asarray(given.value, float))[is_inside]
    if ohms.ndim == 2:
        ohms = typical(ohms)
    # The sparse matrix adds up parallel entries, which is right for conductances.
    graph = sparse.csr_matrix((1 / np.maximum(ohms, 1e-100), (plus, minus)), (len(merged), len(merged)))
    graph.data = 1 / graph.data
    _, _, nearest = dijkstra(graph, False, np.flatnonzero(is_left), return_predecessors=True, min_only=True)
    return np.where(nearest >= 0, nearest, np.arange(len(merged)))[merged]


def notices(split: SplitNetwork) -> tuple[str, ...]:
    passing = (split.passing_resistors, split.passing_capacitors)
    negative = sum(int((elements.value < 0).any(axis=1).sum()) for elements in passing)
    if not negative:
        return ()
    return (
        f"the design has {counted(negative, 'negative value')} among its resistors and capacitors; such elements "
        "are kept as they are, so the result is passive only if the original is",
    )


def reassemble(split: SplitNetwork, pooled: PooledNets, thinned: ThinnedNets) -> ShrunkNetwork:
    """Put the nets and the elements that passed through together again."""
    network = split.network
    layout = split.layout
    nodes = len(split.net)
    is_frozen = np.bincount(layout.nodes.original, layout.nodes.frozen, nodes) > 0
    capacitors = in_parallel(written_capacitors(layout, pooled), is_frozen).followed_by(split.passing_capacitors)

    given_ohms = network.passives()[0].value
    resistors = with_values(thinned.resistors, given_ohms).on_nodes(layout.nodes.original)
    resistors = resistors.followed_by(split.passing_resistors)
    resistors = without_seams(resistors, split.is_seam & ~capacitors.touched(nodes), given_ohms, layout.work)

    is_left = (split.rank > Rank.INNER) & (split.merged == np.arange(nodes))
    is_left |= resistors.touched(nodes) | capacitors.touched(nodes)
    new_resistors = as_given(resistors, network.resistors, split.merged)
    new_capacitors = as_given(capacitors, network.capacitors, split.merged)
    row, table = tabulate(split, new_resistors, new_capacitors, thinned.error)
    return ShrunkNetwork(
        resistors=new_resistors,
        capacitors=new_capacitors,
        merged=split.merged,
        net=row,
        nets=table,
        shorted=split.shorted,
        resistor_kinds=resistors.kind,
        capacitor_kinds=capacitors.kind,
        find_stand_ins=partial(stand_ins, network.resistors, split.merged, is_left),
        notices=notices(split),
        listed=capacitors.turned(capacitors.plus != new_capacitors.plus).listed if network.timing else None,
    )
