"""The star-mesh transformation: a node with conductances gᵢ goes, and each two neighbours get gᵢgⱼ / Σg.

It keeps the conductances among all other nodes, and every value stays positive. A node where two kinds meet is always
kept, so each star has one kind, which its mesh inherits.
"""

from typing import NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel, indices, reals
from passivemor.parasitics.distances import resistance
from passivemor.parasitics.nets import Resistors
from passivemor.parasitics.network import NEW

SERIES = 2
MOST_NEIGHBOURS = 12
"""A node with more hardly ever goes without adding resistors, and trying takes a time that is quadratic in this."""
NEW_EDGES_PER_EDGE = 2
"""The room that a net gets for new edges. A tree needs one, and a mesh seldom more than two."""
NONE = -1
ADDED, JOINED, DROPPED = range(3)


class EdgeList(NamedTuple):
    """A graph that only grows. Edge e has the ends 2e and 2e + 1, and is gone when its conductance is 0."""

    node: Buffer
    """For each end."""
    following: Buffer
    """For each end, the next one at its node."""
    first_end: Buffer
    degree: Buffer
    conductance: Buffer
    """A flat row of corners for each edge."""
    kind: Buffer
    origin: Buffer
    table: Buffer
    """A hash table of the edges, by their nodes and kind."""
    changed_in: Buffer
    """For each node, the last pass that changed its edges, known by its limit on the neighbours."""
    size: Buffer
    """The number of edges, as its only entry."""
    corners: int


class StarRules(NamedTuple):
    """Which nodes and resistors may go."""

    most_neighbours: int
    kept: Buffer
    net: Buffer
    negligible: Buffer
    """For each net, the leverage below which a resistor is dropped: the share that it carries of a current which is
    sent from its one end to its other."""
    position: Buffer
    room: Buffer
    """For each net, how many edges it may still add. A common limit would make equal nets differ."""


class Star(NamedTuple):
    """Scratch space for the node that is tried."""

    far_end: Buffer
    total: Buffer
    """Σg in each corner."""


def slot_of(graph: EdgeList, a: int, b: int, kind: int) -> int:
    """The place in the hash table of an edge, or the empty one where it belongs."""
    low = min(a, b)
    high = max(a, b)
    mask = len(graph.table) - 1
    slot = ((low * 0x2C1B3C6D + high * 0x297A2D39 + kind * 0x1B873593) >> 7) & mask
    while True:
        edge = graph.table[slot]
        if edge == NONE or (
            graph.node[2 * edge] == low and graph.node[2 * edge + 1] == high and graph.kind[edge] == kind
        ):
            return slot
        slot = (slot + 1) & mask


def is_present(graph: EdgeList, edge: int) -> bool:
    return edge != NONE and graph.conductance[edge * graph.corners] > 0


def typical_conductance(graph: EdgeList, edge: int) -> float:
    return graph.conductance[edge * graph.corners + graph.corners // 2]


def edge_between(graph: EdgeList, a: int, b: int, kind: int) -> int:
    """The edge that is about to gain conductance, a new one if need be."""
    slot = slot_of(graph, a, b, kind)
    edge = graph.table[slot]
    if edge == NONE:
        edge = graph.table[slot] = graph.size[0]
        graph.size[0] += 1
        graph.kind[edge] = kind
        graph.node[2 * edge] = min(a, b)
        graph.node[2 * edge + 1] = max(a, b)
        for end in range(2 * edge, 2 * edge + 2):
            graph.following[end] = graph.first_end[graph.node[end]]
            graph.first_end[graph.node[end]] = end
    if not is_present(graph, edge):
        graph.degree[a] += 1
        graph.degree[b] += 1
    return edge


def remove(graph: EdgeList, edge: int) -> None:
    graph.degree[graph.node[2 * edge]] -= 1
    graph.degree[graph.node[2 * edge + 1]] -= 1
    for corner in range(graph.corners):
        graph.conductance[edge * graph.corners + corner] = 0.0


def is_negligible(conductance: float, a: int, b: int, rules: StarRules) -> bool:
    limit = rules.negligible[rules.net[a]]
    return limit > 0 and conductance * resistance(rules.position, a, b) < limit


def gather_star(graph: EdgeList, node: int, star: Star) -> int:
    """List the far ends of a node's edges, and return their number."""
    for corner in range(graph.corners):
        star.total[corner] = 0.0
    count = 0
    end = graph.first_end[node]
    while end != NONE:
        if is_present(graph, end // 2):
            star.far_end[count] = end ^ 1
            count += 1
            for corner in range(graph.corners):
                star.total[corner] += graph.conductance[end // 2 * graph.corners + corner]
        end = graph.following[end]
    return count


def mesh_edge_effect(graph: EdgeList, rules: StarRules, star: Star, count: int, i: int, j: int) -> int:
    """Whether the mesh's edge between two of a star's ends is `ADDED`, `JOINED` to one that is there, or `DROPPED`."""
    a = graph.node[star.far_end[i]]
    b = graph.node[star.far_end[j]]
    edge = star.far_end[i] // 2
    if is_present(graph, graph.table[slot_of(graph, a, b, graph.kind[edge])]):
        return JOINED
    product = typical_conductance(graph, edge) * typical_conductance(graph, star.far_end[j] // 2)
    if count > SERIES and is_negligible(product / star.total[graph.corners // 2], a, b, rules):
        return DROPPED
    return ADDED


def added_edges(graph: EdgeList, rules: StarRules, star: Star, count: int) -> int:
    """How many edges a star's mesh would add. The count stops once they are more than the star's."""
    added = 0
    for i in range(count):
        for j in range(i):
            if mesh_edge_effect(graph, rules, star, count, i, j) == ADDED:
                added += 1
        if added > count:
            break
    return added


def replace_by_mesh(graph: EdgeList, rules: StarRules, star: Star, count: int) -> None:
    corners = graph.corners
    for i in range(count):
        for j in range(i):
            if mesh_edge_effect(graph, rules, star, count, i, j) == DROPPED:
                continue
            one = star.far_end[i] // 2
            other = star.far_end[j] // 2
            edge = edge_between(graph, graph.node[star.far_end[i]], graph.node[star.far_end[j]], graph.kind[one])
            graph.origin[edge] = NEW
            for corner in range(corners):
                product = graph.conductance[one * corners + corner] * graph.conductance[other * corners + corner]
                graph.conductance[edge * corners + corner] += product / star.total[corner]
    for i in range(count):
        remove(graph, star.far_end[i] // 2)


def has_changed(graph: EdgeList, star: Star, count: int, since: int) -> bool:
    """Whether the edges at a star's centre or at any of its ends have changed in a pass, or after it."""
    latest = graph.changed_in[graph.node[star.far_end[0] ^ 1]]
    for i in range(count):
        latest = max(latest, graph.changed_in[graph.node[star.far_end[i]]])
    return latest >= since


def eliminate_up_to(neighbours: int, graph: EdgeList, rules: StarRules, star: Star) -> bool:
    """One pass over the nodes. Returns whether any went."""
    any_went = False
    # Backwards, as a node's branches come after it.
    for node in range(len(rules.kept) - 1, -1, -1):
        if rules.kept[node] or not 0 < graph.degree[node] <= neighbours:
            continue
        count = gather_star(graph, node, star)
        if SERIES < count < neighbours and not has_changed(graph, star, count, since=neighbours - 1):
            continue  # It was refused in the last pass, and would be again.
        added = added_edges(graph, rules, star, count)
        if added <= min(count, rules.room[rules.net[node]]):
            rules.room[rules.net[node]] -= added
            replace_by_mesh(graph, rules, star, count)
            for i in range(count):
                graph.changed_in[graph.node[star.far_end[i]]] = neighbours
            any_went = True
    return any_went


@Kernel
def eliminate(given: Resistors, graph: EdgeList, rules: StarRules, star: Star) -> None:
    """Eliminate the nodes that can go without adding a resistor, those with the fewest neighbours first."""
    for k in range(len(given.first)):
        if given.first[k] != given.second[k]:
            edge = edge_between(graph, given.first[k], given.second[k], given.kind[k])
            graph.origin[edge] = NEW if is_present(graph, edge) else given.origin[k]
            for corner in range(graph.corners):
                graph.conductance[edge * graph.corners + corner] += given.conductance[k * graph.corners + corner]
    neighbours = SERIES
    while neighbours <= rules.most_neighbours:
        if neighbours == SERIES + 1:
            for edge in range(graph.size[0]):
                conductance = typical_conductance(graph, edge)
                if conductance > 0 and is_negligible(
                    conductance, graph.node[2 * edge], graph.node[2 * edge + 1], rules
                ):
                    remove(graph, edge)
        any_went = eliminate_up_to(neighbours, graph, rules, star)
        # Joining resistors in series always gains, so it goes on until none are left.
        if neighbours > SERIES or not any_went:
            neighbours += 1


def eliminated(
    resistors: Resistors,
    kept: np.ndarray,
    net: np.ndarray,
    most_neighbours: int,
    work: int,
    negligible: np.ndarray | None = None,
    position: np.ndarray | None = None,
) -> Resistors:
    """Without the nodes that can go. That is exact, unless `negligible` and `position` are given."""
    nets = int(net.max()) + 1
    room = NEW_EDGES_PER_EDGE * np.bincount(net[resistors.first], minlength=nets)
    edges = len(resistors.first) + int(room.sum())
    corners = resistors.conductance.shape[1]
    conductance = np.zeros((edges, corners))
    graph = EdgeList(
        node=np.empty(2 * edges, np.int32),
        following=np.empty(2 * edges, np.int32),
        first_end=np.full(len(net), NONE, np.int32),
        degree=np.zeros(len(net), np.int32),
        conductance=conductance.ravel(),
        kind=np.empty(edges, np.int32),
        origin=np.empty(edges, np.int32),
        table=np.full(1 << (2 * edges).bit_length(), NONE, np.int32),
        changed_in=np.full(len(net), SERIES, np.int8),
        size=np.zeros(1, np.int32),
        corners=corners,
    )
    rules = StarRules(
        most_neighbours=most_neighbours,
        kept=kept,
        net=indices(net),
        negligible=np.zeros(nets) if negligible is None else reals(negligible),
        position=np.empty(0, np.float32) if position is None else position.ravel(),
        room=indices(room),
    )
    given = Resistors(
        first=indices(resistors.first),
        second=indices(resistors.second),
        conductance=reals(resistors.conductance).ravel(),
        kind=indices(resistors.kind),
        origin=indices(resistors.origin),
    )
    eliminate(work, given, graph, rules, Star(np.empty(MOST_NEIGHBOURS, np.int32), np.empty(corners)))
    left = np.flatnonzero(conductance[: graph.size[0], 0])
    return Resistors(
        graph.node[2 * left], graph.node[2 * left + 1], conductance[left], graph.kind[left], graph.origin[left]
    )
