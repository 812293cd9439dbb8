"""The star-mesh transformation: a node with conductances gᵢ goes, and each two neighbours get gᵢgⱼ / Σg.

It keeps the conductances among all other nodes, and every value stays positive. The graph is a list of edges that
only grows. Edge e has the ends 2e and 2e + 1, each linked to the next end at its node, and is gone when its
conductance is 0.
"""

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.parasitics.distances import resistance
from passivemor.parasitics.network import NEW

MOST_NEIGHBOURS = 12


def empty_graph(nodes: int, room: int) -> tuple[np.ndarray, ...]:
    """Each end's node and next end; each node's first end and degree; a hash table of edges; their number."""
    ends, table = np.empty(2 * room, np.int32), np.full(1 << (2 * room).bit_length(), -1, np.int32)
    return ends, ends.copy(), np.full(nodes, -1, np.int32), np.zeros(nodes, np.int32), table, np.zeros(1, np.int32)


def slot_of(graph: Buffer, a: int, b: int) -> int:
    """The place in the hash table of the edge between two nodes, or the empty one where it belongs."""
    ends, table, low, high = graph[0], graph[4], min(a, b), max(a, b)
    slot = ((low * 0x2C1B3C6D + high * 0x297A2D39) >> 7) & (len(table) - 1)
    while table[slot] >= 0 and (ends[2 * table[slot]] != low or ends[2 * table[slot] + 1] != high):
        slot = (slot + 1) & (len(table) - 1)
    return slot


def edge_between(graph: Buffer, conductance: Buffer, corners: int, a: int, b: int) -> int:
    """The edge that is about to gain conductance, a new one if need be."""
    ends, following, head, degree, table, size = graph
    slot = slot_of(graph, a, b)
    if table[slot] < 0:
        table[slot] = size[0]
        size[0] += 1
        for side in range(2):
            end, node = 2 * table[slot] + side, max(a, b) if side else min(a, b)
            ends[end], following[end], head[node] = node, head[node], end
    edge = table[slot]
    if conductance[edge * corners] == 0:
        degree[a] += 1
        degree[b] += 1
    return edge


def remove(graph: Buffer, conductance: Buffer, corners: int, edge: int) -> None:
    ends, degree = graph[0], graph[3]
    degree[ends[2 * edge]] -= 1
    degree[ends[2 * edge + 1]] -= 1
    for corner in range(corners):
        conductance[edge * corners + corner] = 0.0


def gather_star(graph: Buffer, conductance: Buffer, corners: int, node: int, star: Buffer) -> int:
    """List the far ends of a node's edges, and return their number."""
    count, end = 0, graph[2][node]
    while end >= 0:
        if conductance[(end >> 1) * corners] > 0:
            star[count], count = end ^ 1, count + 1
        end = graph[1][end]
    return count


def is_negligible(conductance: float, position: Buffer, a: int, b: int, limit: float) -> bool:
    """Whether a resistor carries under `limit` of a current that is sent from its one end to its other."""
    return limit > 0 and conductance * resistance(position, a, b) < limit


@Kernel
def eliminate(given: Buffer, rules: Buffer, most: int, graph: Buffer, out: Buffer, scratch: Buffer) -> None:
    """Eliminate nodes of up to `most` neighbours, fewest first, where that adds no resistor. Drop negligible ones."""
    first, second, given_conductance, given_index = given
    kept, limit, position = rules
    (conductance, index), (star, total) = out, scratch
    ends, _, _, degree, table, size = graph
    corners = len(total)
    middle = corners // 2
    for k in range(len(first)):
        if first[k] != second[k]:
            edge = edge_between(graph, conductance, corners, first[k], second[k])
            index[edge] = given_index[k] if conductance[edge * corners] == 0 else NEW
            for corner in range(corners):
                conductance[edge * corners + corner] += given_conductance[k * corners + corner]
    allowed = 2
    while True:
        before = 0
        for edge in range(size[0] if allowed == 3 else 0):
            a, b, g = ends[2 * edge], ends[2 * edge + 1], conductance[edge * corners + middle]
            if g > 0 and is_negligible(g, position, a, b, limit[a]):
                remove(graph, conductance, corners, edge)
        # Backwards, as a node's branches come after it.
        for node in range(len(kept) - 1, -1, -1):
            if kept[node] or not 0 < degree[node] <= allowed or size[0] + allowed > len(index):
                continue
            count, fill = gather_star(graph, conductance, corners, node, star), 0
            for corner in range(corners):
                total[corner] = 0.0
                for i in range(count):
                    total[corner] += conductance[(star[i] >> 1) * corners + corner]
            for is_trial in (True, False):
                for i in range(count if fill <= count else 0):
                    for j in range(i):
                        a, b, u, v = ends[star[i]], ends[star[j]], (star[i] >> 1) * corners, (star[j] >> 1) * corners
                        edge = table[slot_of(graph, a, b)]
                        if edge < 0 or conductance[edge * corners] == 0:
                            g = conductance[u + middle] * conductance[v + middle] / total[middle]
                            if count > 2 and is_negligible(g, position, a, b, limit[node]):
                                continue
                            fill += is_trial
                        if not is_trial:
                            edge = edge_between(graph, conductance, corners, a, b)
                            index[edge] = NEW
                            for corner in range(corners):
                                g = conductance[u + corner] * conductance[v + corner] / total[corner]
                                conductance[edge * corners + corner] += g
            if fill <= count:
                before += 1
                for i in range(count):
                    remove(graph, conductance, corners, star[i] >> 1)
        if before == 0 or allowed > 2:
            if allowed >= most:
                return
            allowed += 1
