"""Grouping capacitors: first onto few nodes of each net, the *anchors*, and then, within each pair, into *pools*.

Moving a capacitance c across an effective resistance R costs the time c·R.
A net's *level* limits the cost that one anchor or one pool may gather.
"""

import math
from typing import NamedTuple

from passivemor.compiled import Buffer, Kernel
from passivemor.parasitics.distances import DIMENSIONS, resistance
from passivemor.ranks.components import root_of

PLAIN, BRANCH, TERMINAL, SHARED, GROUND = range(5)
"""The ranks of nodes: capacitors move toward those that stay anyway. At a node that several pieces share they join
those of the other pieces. Ground takes none, as they would vanish there."""
PASSES = 4
"""The limit grows fourfold with each pass up to the level, so that the cheap moves come first."""
WINDOW = 6
"""How many of the capacitors that follow one may refuse to be pooled with it. This limit keeps the time linear."""
GONE = -1


class NodeGraph(NamedTuple):
    """All nets' nodes and resistors."""

    start: Buffer
    first_resistor: Buffer
    first: Buffer
    second: Buffer
    rank: Buffer
    capacitance: Buffer
    itself: Buffer


class Pairs(NamedTuple):
    """All capacitors. Arrays over ends hold the near and the far side of each entry in turn."""

    start: Buffer
    end_net: Buffer
    end_node: Buffer
    capacitance: Buffer


class Groups(NamedTuple):
    """Scratch space. The members of each group form a ring, and its head has the sums."""

    following: Buffer
    gathered: Buffer
    cost: Buffer
    heads: Buffer
    centre: Buffer


class Grouping(NamedTuple):
    """What the kernels choose, and what they choose by."""

    position: Buffer
    level: Buffer
    anchor: Buffer
    """For each node, the node that takes its capacitors."""
    leader: Buffer
    site: Buffer
    spent: Buffer
    """For each net, the largest cost that a group has gathered."""
    changed: Buffer
    """For each net, whether a leader or a site differs from what these arrays held."""


def share_of_level(step: int) -> float:
    return 0.25 ** (PASSES - 1 - step)


def join_rings(groups: Groups, head: int, other: int) -> None:
    groups.following[head], groups.following[other] = groups.following[other], groups.following[head]
    groups.gathered[head] += groups.gathered[other]


def central(
    head: int, node: Buffer, sides: int, capacitance: Buffer, anchor: Buffer, position: Buffer, groups: Groups
) -> int:
    """Among the anchors of a ring's members, the one nearest to their centroid. Member k is at `node[sides * k]`."""
    if groups.following[head] == head or groups.gathered[head] == 0:
        return anchor[node[sides * head]]
    centre = groups.centre
    for axis in range(DIMENSIONS):
        centre[axis] = 0.0
    member = head
    while True:
        at = node[sides * member] * DIMENSIONS
        weight = capacitance[member] / groups.gathered[head]
        for axis in range(DIMENSIONS):
            centre[axis] += weight * position[at + axis]
        member = groups.following[member]
        if member == head:
            break
    best = GONE
    nearest = math.inf
    while True:
        candidate = anchor[node[sides * member]]
        distance = 0.0
        for axis in range(DIMENSIONS):
            step = centre[axis] - position[candidate * DIMENSIONS + axis]
            distance += step * step
        if distance < nearest or best == GONE:
            best = candidate
            nearest = distance
        member = groups.following[member]
        if member == head:
            return best


def may_take(rank: int, other_rank: int) -> bool:
    """Whether a node may take the capacitors of another, whose rank is not higher."""
    if rank == SHARED:
        return other_rank < SHARED
    return rank != GROUND and other_rank < TERMINAL


def gather_across(resistor: int, net: int, limit: float, graph: NodeGraph, groups: Groups, out: Grouping) -> None:
    """Join the groups at the two ends of a resistor, if that costs no more than the limit."""
    stays = root_of(out.anchor, graph.first[resistor])
    moves = root_of(out.anchor, graph.second[resistor])
    is_heavier = groups.gathered[moves] > groups.gathered[stays]
    if graph.rank[moves] > graph.rank[stays] or (graph.rank[moves] == graph.rank[stays] and is_heavier):
        stays, moves = moves, stays
    if stays == moves or not may_take(graph.rank[stays], graph.rank[moves]):
        return
    cost = groups.cost[stays] + groups.cost[moves] + groups.gathered[moves] * resistance(out.position, stays, moves)
    if cost <= limit:
        out.anchor[moves] = stays
        groups.cost[stays] = cost
        join_rings(groups, stays, moves)
        out.spent[net] = max(out.spent[net], cost)


@Kernel
def choose_anchors(chosen: Buffer, graph: NodeGraph, groups: Groups, out: Grouping) -> None:
    """Give each node of the chosen nets its anchor."""
    for net in chosen:
        out.spent[net] = 0.0
        for node in range(graph.start[net], graph.start[net + 1]):
            out.anchor[node] = node
            groups.following[node] = node
            groups.gathered[node] = graph.capacitance[node]
            groups.cost[node] = 0.0
        for step in range(PASSES if out.level[net] > 0 else 0):
            limit = share_of_level(step) * out.level[net]
            for resistor in range(graph.first_resistor[net], graph.first_resistor[net + 1]):
                gather_across(resistor, net, limit, graph, groups, out)
        for head in range(graph.start[net], graph.start[net + 1]):
            if out.anchor[head] != head or groups.gathered[head] == GONE:
                continue
            best = head
            if graph.rank[head] == PLAIN:
                best = central(head, graph.itself, 1, graph.capacitance, graph.itself, out.position, groups)
            node = head
            while groups.gathered[node] != GONE:
                out.anchor[node] = best
                groups.gathered[node] = GONE
                node = groups.following[node]


def joining_cost(end: int, other_end: int, moved: float, pairs: Pairs, groups: Groups, out: Grouping) -> float:
    """What two pools have gathered on one side once they are joined."""
    ohms = resistance(out.position, out.anchor[pairs.end_node[end]], out.anchor[pairs.end_node[other_end]])
    return groups.cost[end] + groups.cost[other_end] + moved * ohms


def join_pools(pair: int, count: int, share: float, pairs: Pairs, groups: Groups, out: Grouping) -> int:
    """One pass along a pair's `count` heads, in which each takes in those that follow. Returns how many are left."""
    near = pairs.end_net[2 * pair]
    far = pairs.end_net[2 * pair + 1]
    left = 0
    for at in range(count):
        head = groups.heads[at]
        if head == GONE:
            continue
        refused = 0
        for later in range(at + 1, count):
            other = groups.heads[later]
            if other == GONE:
                continue
            if refused == WINDOW:
                break
            refused += 1
            lighter = min(groups.gathered[head], groups.gathered[other])
            near_cost = joining_cost(2 * head, 2 * other, lighter, pairs, groups, out)
            if near_cost > share * out.level[near]:
                continue
            far_cost = joining_cost(2 * head + 1, 2 * other + 1, lighter, pairs, groups, out)
            if far_cost > share * out.level[far]:
                continue
            if groups.gathered[other] > groups.gathered[head]:
                head, other = other, head
            join_rings(groups, head, other)
            groups.cost[2 * head] = near_cost
            groups.cost[2 * head + 1] = far_cost
            out.spent[near] = max(out.spent[near], near_cost)
            out.spent[far] = max(out.spent[far], far_cost)
            groups.heads[later] = GONE
            refused = 0
        groups.heads[left] = head
        left += 1
    return left


def place_pool(pair: int, head: int, pairs: Pairs, groups: Groups, out: Grouping) -> None:
    """Give the members of a ring their leader and their sites."""
    leader = head
    member = groups.following[head]
    while member != head:
        leader = min(leader, member)
        member = groups.following[member]
    for side in range(2):
        site = central(head, pairs.end_node[side:], 2, pairs.capacitance, out.anchor, out.position, groups)
        while True:
            if out.leader[member] != leader or out.site[2 * member + side] != site:
                out.changed[pairs.end_net[2 * pair + side]] = True
            out.site[2 * member + side] = site
            if side == 1:
                out.leader[member] = leader
            member = groups.following[member]
            if member == head:
                break


@Kernel
def choose_pools(chosen: Buffer, pairs: Pairs, groups: Groups, out: Grouping) -> None:
    """Pool the capacitors of the chosen pairs."""
    for pair in chosen:
        count = pairs.start[pair + 1] - pairs.start[pair]
        for at in range(count):
            capacitor = pairs.start[pair] + at
            groups.heads[at] = capacitor
            groups.following[capacitor] = capacitor
            groups.gathered[capacitor] = pairs.capacitance[capacitor]
            groups.cost[2 * capacitor] = 0.0
            groups.cost[2 * capacitor + 1] = 0.0
        for step in range(PASSES):
            count = join_pools(pair, count, share_of_level(step), pairs, groups, out)
        for at in range(count):
            place_pool(pair, groups.heads[at], pairs, groups, out)
