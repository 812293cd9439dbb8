"""Pooling capacitors: first onto few nodes of each net, and then, between each two nets, into few capacitors.

Moving a capacitance c across an effective resistance R costs the time c·R.
A net's `level` limits the cost that one node or one capacitor may gather. No capacitor is split, so none is added.
"""

import math

from passivemor.circuits.stamping.topology import lowest
from passivemor.compiled import Buffer, Kernel
from passivemor.parasitics.distances import DIMENSIONS, resistance

PLAIN, BRANCH, TERMINAL, GROUND = range(4)
"""The ranks of nodes: capacitors move toward those that stay anyway. Ground takes none, as they would vanish there."""
PASSES = 4
"""The limit grows fourfold with each pass, so that the cheap moves come first."""
WINDOW = 6
"""How many of the capacitors that follow one along its net may refuse to be pooled with it."""


def central(head: int, side: int, sides: int, members: Buffer, anchor: Buffer, space: Buffer) -> int:
    """Among the anchors of the members of a ring, the one nearest to their weighted centre."""
    (node, weight, following, gathered), (position, centre) = members, space
    if following[head] == head or gathered[head] == 0:
        return anchor[node[sides * head + side]]
    for axis in range(DIMENSIONS):
        centre[axis] = 0.0
    member, best, nearest = head, -1, math.inf
    while True:
        at, share = node[sides * member + side] * DIMENSIONS, weight[member] / gathered[head]
        for axis in range(DIMENSIONS):
            centre[axis] += share * position[at + axis]
        member = following[member]
        if member == head:
            break
    while True:
        candidate, distance = anchor[node[sides * member + side]], 0.0
        for axis in range(DIMENSIONS):
            step = centre[axis] - position[candidate * DIMENSIONS + axis]
            distance += step * step
        if distance < nearest or best < 0:
            best, nearest = candidate, distance
        member = following[member]
        if member == head:
            return best


@Kernel
def choose_anchors(chosen: Buffer, level: Buffer, graph: Buffer, scratch: Buffer, anchor: Buffer, used: Buffer) -> None:
    """Give each node of the chosen nets the node that takes its capacitors. `used` is each net's largest cost."""
    start, first_resistor, first, second, rank, weight, itself, position = graph
    gathered, cost_of, following, centre = scratch
    for net in chosen:
        used[net] = 0.0
        for node in range(start[net], start[net + 1]):
            anchor[node], gathered[node], cost_of[node], following[node] = node, weight[node], 0.0, node
        for step in range(PASSES if level[net] > 0 else 0):
            limit = level[net] / (1 << 2 * (PASSES - 1 - step))
            for resistor in range(first_resistor[net], first_resistor[net + 1]):
                a, b = lowest(anchor, first[resistor]), lowest(anchor, second[resistor])
                if rank[b] > rank[a] or (rank[b] == rank[a] and gathered[b] > gathered[a]):
                    a, b = b, a
                if a != b and rank[b] < TERMINAL and rank[a] != GROUND:
                    cost = cost_of[a] + cost_of[b] + gathered[b] * resistance(position, a, b)
                    if cost <= limit:
                        anchor[b], gathered[a], cost_of[a] = a, gathered[a] + gathered[b], cost
                        following[a], following[b] = following[b], following[a]
                        used[net] = max(used[net], cost)
        for head in range(start[net], start[net + 1]):
            if anchor[head] != head or gathered[head] < 0:
                continue
            best, node = head, head
            if rank[head] == PLAIN:
                best = central(head, 0, 1, (itself, weight, following, gathered), itself, (position, centre))
            while gathered[node] >= 0:
                anchor[node], gathered[node] = best, -1.0
                node = following[node]


@Kernel
def choose_pools(chosen: Buffer, level: Buffer, pairs: Buffer, anchor: Buffer, scratch: Buffer, out: Buffer) -> None:
    """Pool the capacitors of the chosen pairs of nets. Arrays over ends hold the two sides of each entry in turn.

    Each capacitor gets the first of its pool as `leader`, and each of its ends a `site`. Nets that differ from
    what these arrays held are marked as `changed`.
    """
    start, net_of, node, value, position = pairs
    gathered, cost_of, following, heads, centre = scratch
    leader, site, used, changed = out
    for pair in chosen:
        near, far, count = net_of[2 * pair], net_of[2 * pair + 1], start[pair + 1] - start[pair]
        for at in range(count):
            k = heads[at] = start[pair] + at
            gathered[k], cost_of[2 * k], cost_of[2 * k + 1], following[k] = value[k], 0.0, 0.0, k
        for step in range(PASSES if count > 1 else 0):
            share, left = 1.0 / (1 << 2 * (PASSES - 1 - step)), 0
            for at in range(count):
                i, refused, other = heads[at], 0, at
                while i >= 0 and refused < WINDOW and other + 1 < count:
                    other += 1
                    j = heads[other]
                    if j < 0:
                        continue
                    refused, lighter = refused + 1, min(gathered[i], gathered[j])
                    here = resistance(position, anchor[node[2 * i]], anchor[node[2 * j]])
                    here = cost_of[2 * i] + cost_of[2 * j] + lighter * here
                    if here > share * level[near]:
                        continue
                    there = resistance(position, anchor[node[2 * i + 1]], anchor[node[2 * j + 1]])
                    there = cost_of[2 * i + 1] + cost_of[2 * j + 1] + lighter * there
                    if there <= share * level[far]:
                        if gathered[j] > gathered[i]:
                            i, j = j, i
                        gathered[i], cost_of[2 * i], cost_of[2 * i + 1] = gathered[i] + gathered[j], here, there
                        following[i], following[j] = following[j], following[i]
                        used[near], used[far] = max(used[near], here), max(used[far], there)
                        heads[other], refused = -1, 0
                if i >= 0:
                    heads[left], left = i, left + 1
            count = left
        for at in range(count):
            head = heads[at]
            a = central(head, 0, 2, (node, value, following, gathered), anchor, (position, centre))
            b = central(head, 1, 2, (node, value, following, gathered), anchor, (position, centre))
            least, member = head, following[head]
            while member != head:
                least, member = min(least, member), following[member]
            while gathered[member] >= 0:
                changed[near] |= leader[member] != least or site[2 * member] != a
                changed[far] |= leader[member] != least or site[2 * member + 1] != b
                leader[member], site[2 * member], site[2 * member + 1], gathered[member] = least, a, b, -1.0
                member = following[member]
