"""Which fingers are in parallel: alone, or as stacks whose inner nets nothing else touches.

This is colour refinement. Each net has a colour of its own, but the inner nets of stacks start with one for all. A
finger's colour follows from its make and its nets' colours, and an inner net's from its fingers'. Once no colour
splits any more, fingers of one colour have the same voltages whatever drives the circuit.
"""

from typing import NamedTuple

import numpy as np

from passivemor.parasitics.colours import scrambled
from passivemor.parasitics.fingers.transistors import DRAIN, SOURCE, Fingers
from passivemor.parasitics.graphs import row_numbers
from passivemor.parasitics.spice.nodes import Nodes

MOST_INNER_FARADS = 10e-15
MOST_INNER_RESISTANCE = 0.2
"""An inner net with more capacitance, or with more than this share of its fingers' resistance, is a part of the
design: two such nets may differ by enough to matter."""


class ParallelFingers(NamedTuple):
    """For each finger: its set, and whether its drain and source must change places to match the others of the set."""

    group: np.ndarray
    is_turned: np.ndarray
    is_stacked: np.ndarray
    """For each node, whether it is in an inner net that is joined with others."""


def inner_nets(fingers: Fingers, nodes: Nodes, is_pin: np.ndarray) -> np.ndarray:
    """For each node, whether only drains and sources of fingers touch its net, and that is small."""
    count = len(nodes)
    channel_ends = fingers.nodes[:, [DRAIN, SOURCE]]
    has_others = np.bincount(nodes.terminals.node, minlength=count) > np.bincount(channel_ends.flat, minlength=count)
    resistors = nodes.branches("r")
    ohms = np.bincount(nodes.net[resistors.plus], resistors.value, count)
    farads = np.bincount(nodes.net, nodes.capacitances(), count)
    siemens = np.zeros(count)
    np.maximum.at(siemens, nodes.net[channel_ends], fingers.siemens[:, None])
    is_small = (siemens > 0) & (ohms * siemens <= MOST_INNER_RESISTANCE) & (farads <= MOST_INNER_FARADS)
    return is_small[nodes.net] & ~nodes.in_net_with(has_others | is_pin)


def outer_colours(fingers: Fingers, nodes: Nodes, is_pin: np.ndarray, is_frozen: np.ndarray) -> np.ndarray:
    """One number for the nodes that may be joined. Two pins never may, nor two nodes of a net that is left alone."""
    count = len(nodes)
    is_pinned_terminal = np.zeros(count, bool)
    is_pinned_terminal[fingers.nodes] = is_pin[fingers.nodes]
    has_two_pins = np.bincount(nodes.net[is_pinned_terminal], minlength=count)[nodes.net] > 1
    stays_apart = is_frozen | (is_pinned_terminal & has_two_pins)
    return np.where(stays_apart, count + np.arange(count), nodes.net)


def find_parallel(fingers: Fingers, nodes: Nodes, is_pin: np.ndarray, is_frozen: np.ndarray) -> ParallelFingers:
    """The sets of fingers that are in parallel, if all wires are taken for ideal."""
    is_inner = inner_nets(fingers, nodes, is_pin | is_frozen)
    nets, inner_number = np.unique(nodes.net[is_inner], return_inverse=True)
    inner_of_node = np.full(len(nodes), -1)
    inner_of_node[is_inner] = inner_number
    inner_of_end = inner_of_node[fingers.nodes[:, [DRAIN, SOURCE]]]
    finger, side = np.nonzero(inner_of_end >= 0)
    # What an inner net sees of a finger besides its colour: its m, and on which side it lies if they differ.
    known_side = np.where(fingers.is_symmetric[finger], 0, side)
    role = row_numbers(np.column_stack([fingers.copies[finger], known_side]))

    node_colours = outer_colours(fingers, nodes, is_pin, is_frozen)
    inner_colours = np.zeros(len(nets), np.int64)
    while True:
        node_colours[is_inner] = -1 - inner_colours[inner_number]
        colours = node_colours[fingers.nodes]
        is_turned = fingers.is_symmetric & (colours[:, DRAIN] > colours[:, SOURCE])
        group = row_numbers(np.column_stack([fingers.make, turned(colours, is_turned)]))

        seen = 1 + group[finger] * len(role) + role
        # Sums of hashes tell the nets' multisets of fingers apart, but for a chance near 1e-18.
        neighbours = np.zeros(len(nets), np.uint64)
        np.add.at(neighbours, inner_of_end[finger, side], scrambled(seen.astype(np.uint64)))
        refined = row_numbers(np.column_stack([inner_colours, neighbours.view(np.int64)]))
        if refined.max(initial=0) == inner_colours.max(initial=0):
            break
        inner_colours = refined

    is_stacked = is_inner.copy()
    is_stacked[is_inner] = (np.bincount(inner_colours)[inner_colours] > 1)[inner_number]
    return ParallelFingers(group, is_turned, is_stacked)


def turned(terminals: np.ndarray, is_turned: np.ndarray) -> np.ndarray:
    """A table with a column for each terminal, in some rows of which the drain and the source have changed places."""
    result = terminals.copy()
    result[is_turned, DRAIN] = terminals[is_turned, SOURCE]
    result[is_turned, SOURCE] = terminals[is_turned, DRAIN]
    return result
