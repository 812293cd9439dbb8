"""Colour refinement: a number for each node that follows from its net's values and structure alone.

The later steps order the nodes by colour. So their choices do not depend on names or on the order of the lines, and
equal nets shrink to equal results. Two nodes of one net get the same colour only if the net looks the same from both.
"""

from typing import Any, NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel, indices
from passivemor.parasitics.network import Passives
from passivemor.parasitics.runs import offsets, opens_run

MASK = (1 << 62) - 1
"""Colours are cut to these bits, in which Python's integers and 64-bit integers that overflow agree."""
IGNORED_BITS = 20
"""The last bits of a value, which may depend on how it was spelled: 0.1f or 1e-16."""
MOST_SWEEPS = 10
"""Two or three sweeps settle a tree or a mesh. This limit keeps the time linear for any other graph."""


class ColouredGraph(NamedTuple):
    """The resistors at each node, as runs."""

    start: Buffer
    neighbour: Buffer
    resistor_colour: Buffer


def scrambled(number: Any) -> Any:
    """A hash of an integer, or of each in an array. Its multipliers are SplitMix64's, cut to the mask."""
    number = ((number & MASK) * 0x3F58476D1CE4E5B9 + 1) & MASK
    number = ((number ^ (number >> 29)) * 0x14D049BB133111EB) & MASK
    return number ^ (number >> 31)


def value_colours(values: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """A hash of each element's kind and of its value in each corner."""
    colour = kind.astype(np.int64)
    for corner in values.T:
        bits = np.ascontiguousarray(corner).view(np.int64)
        colour = scrambled(colour + ((bits + (1 << IGNORED_BITS - 1)) >> IGNORED_BITS))
    return colour


def combined(group: np.ndarray, colours: np.ndarray, groups: int) -> np.ndarray:
    """For each group, a hash of its members' colours that does not depend on their order."""
    total = np.zeros(groups, np.int64)
    np.add.at(total, group, scrambled(colours))
    return scrambled(total)


def local_colours(resistors: Passives, capacitors: Passives, role: np.ndarray) -> np.ndarray:
    """A hash of each node's role, and of the elements at it."""
    colour = role.astype(np.int64)
    for elements in (resistors, capacitors):
        is_grounded = (elements.plus == 0) | (elements.minus == 0)
        element_colour = scrambled(value_colours(elements.value, elements.kind) + is_grounded)
        colour = scrambled(colour)
        np.add.at(colour, elements.plus, element_colour)
        np.add.at(colour, elements.minus, element_colour)
    return scrambled(colour)


def recolour(graph: ColouredGraph, node: int, colour: Buffer, out: Buffer) -> None:
    """Hash a node's colour with those of its resistors and neighbours."""
    total = colour[node]
    for at in range(graph.start[node], graph.start[node + 1]):
        total = (total + scrambled(graph.resistor_colour[at] + colour[graph.neighbour[at]])) & MASK
    out[node] = scrambled(total)


def recolour_layer(graph: ColouredGraph, layer: Buffer, colour: Buffer, fresh: Buffer) -> None:
    """Recolour some nodes at once, so that their order does not matter."""
    for node in layer:
        recolour(graph, node, colour, fresh)
    for node in layer:
        colour[node] = fresh[node]


@Kernel
def sweep(graph: ColouredGraph, queue: Buffer, sources: int, depth: Buffer, colour: Buffer, fresh: Buffer) -> None:
    """Recolour the nodes layer by layer, away from the sources at the start of the queue and then back to them.

    One sweep carries a difference through a whole net, where recolouring all nodes at once would take it one step.
    """
    begin = 0
    end = sources
    while begin < end:
        recolour_layer(graph, queue[begin:end], colour, fresh)
        reached = end
        for node in queue[begin:end]:
            for neighbour in graph.neighbour[graph.start[node] : graph.start[node + 1]]:
                if depth[neighbour] < 0:
                    depth[neighbour] = depth[node] + 1
                    queue[reached] = neighbour
                    reached += 1
        begin = end
        end = reached
    while end > 0:
        while begin > 0 and depth[queue[begin - 1]] == depth[queue[end - 1]]:
            begin -= 1
        recolour_layer(graph, queue[begin:end], colour, fresh)
        end = begin


def class_sizes(net: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """For each node, how many nodes of its net have its colour."""
    _, group, counts = np.unique(scrambled(colour + net), return_inverse=True, return_counts=True)
    return counts[group]


def rarest(net: np.ndarray, colour: np.ndarray, size: np.ndarray) -> np.ndarray:
    """For each node, whether it has the colour that is rarest in its net. The lower colour wins a tie."""
    order = np.lexsort((colour, size, net))
    first = order[opens_run(net[order])]
    chosen = np.zeros(net.max() + 1, np.int64)
    chosen[net[first]] = colour[first]
    return colour == chosen[net]


def coloured_graph(resistors: Passives, nodes: int) -> ColouredGraph:
    near = np.concatenate([resistors.plus, resistors.minus])
    far = np.concatenate([resistors.minus, resistors.plus])
    resistor_colour = np.tile(value_colours(resistors.value, resistors.kind), 2)
    order = np.argsort(near)
    start = offsets(np.bincount(near, minlength=nodes))
    return ColouredGraph(indices(start), indices(far[order]), resistor_colour[order])


def node_colours(resistors: Passives, capacitors: Passives, role: np.ndarray, net: np.ndarray, work: int) -> np.ndarray:
    """Each node's colour. Nodes differ from the start if their `role` does. Ground is net 0."""
    nodes = len(net)
    colour = local_colours(resistors, capacitors, role)
    size = class_sizes(net, colour)
    # The values of an extracted net mostly tell all its nodes apart already.
    is_unsettled = np.bincount(net, size > 1, nodes) > 0
    is_inside = (resistors.plus > 0) & (resistors.minus > 0)
    graph = coloured_graph(resistors.select(is_inside & is_unsettled[net[resistors.plus]]), nodes)
    for _ in range(MOST_SWEEPS):
        swept = np.flatnonzero(is_unsettled[net])
        if not len(swept):
            break
        sources = swept[rarest(net[swept], colour[swept], size[swept])]
        queue = np.empty(len(swept), np.int32)
        queue[: len(sources)] = sources
        depth = np.full(nodes, -1, np.int32)
        depth[sources] = 0
        sweep(work, graph, queue, len(sources), depth, colour, np.empty_like(colour))

        new_size = class_sizes(net[swept], colour[swept])
        has_split = np.bincount(net[swept], new_size < size[swept], nodes) > 0
        has_ties = np.bincount(net[swept], new_size > 1, nodes) > 0
        is_unsettled = has_split & has_ties
        size[swept] = new_size
    return colour
