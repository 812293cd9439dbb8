"""The first step: from a network to nets of positive elements, and the elements that pass through."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from passivemor.parasitics.check.crosstalk import DEVICE_RESISTANCE, PIN_RESISTANCE, RECEIVER_RESISTANCE
from passivemor.parasitics.colours import combined, node_colours
from passivemor.parasitics.cutting import CutNetwork, cut_into_pieces, mirror_images
from passivemor.parasitics.job import Job
from passivemor.parasitics.network import Capacitors, Passives, RCNetwork
from passivemor.parasitics.numbering import NetLayout, NodeTable
from passivemor.parasitics.resistors.shorts import merged_nodes
from passivemor.parasitics.runs import order_by, packed
from passivemor.parasitics.traversal import components

STEPS_PER_ELEMENT = 400
"""About how many loop steps all kernels take for one element. It decides whether they are compiled."""
SMALLEST = 1e-100
LARGEST = 1e100
"""Products of values beyond these could leave the range of a float."""
NEARLY_SHORT = 1e-7
NEARLY_OPEN = 1e8
WIDEST_RANGE = 1e6
"""Beyond these ohms, and this factor from the rest of its net, a resistor would spoil the check's pivots."""


class Rank(IntEnum):
    """Of two nodes that a short merges, the one of higher rank keeps its name."""

    INNER = 0
    STAYS = 1
    PIN = 2
    GROUND = 3


@dataclass(frozen=True)
class SplitNetwork:
    """A network after its shorts. An element's origin is its place in the network."""

    network: RCNetwork
    layout: NetLayout
    """The nets that are shrunk."""
    passing_resistors: Passives
    passing_capacitors: Capacitors
    net: np.ndarray
    """For each of the network's nodes, the lowest one of its net before any short or cut."""
    rank: np.ndarray
    merged: np.ndarray
    shorted: int
    is_seam: np.ndarray
    """For each node, whether it is a terminal only because its net was cut there."""


def in_nets_of(marked: np.ndarray, net: np.ndarray) -> np.ndarray:
    """For each node but ground, whether any node of its net is marked."""
    return (np.bincount(net, marked)[net] > 0) & (net > 0)


def is_regular(elements: Passives) -> np.ndarray:
    return ((elements.value > SMALLEST) & (elements.value < LARGEST)).all(axis=1)


def shorts_and_gaps(resistors: Passives, net: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which resistors stand for a short and which for a gap: so far from their net's others that rounding hides one."""
    ohms = resistors.value.max(axis=1)
    owner = resistors.nets(net)
    is_ordinary = (ohms >= NEARLY_SHORT) & (ohms <= NEARLY_OPEN)
    largest = np.zeros(len(net))
    least = np.full(len(net), np.inf)
    np.maximum.at(largest, owner[is_ordinary], ohms[is_ordinary])
    np.minimum.at(least, owner[is_ordinary], ohms[is_ordinary])
    is_short = ohms < np.clip(largest[owner] / WIDEST_RANGE, SMALLEST, NEARLY_SHORT)
    is_gap = ohms > np.maximum(least[owner] * WIDEST_RANGE, NEARLY_OPEN)
    return is_short & (resistors.value >= 0).all(axis=1), is_gap


def are_junctions(resistors: Passives, nodes: int) -> np.ndarray:
    """For each node, whether resistors of two kinds meet there."""
    ends = np.concatenate([resistors.plus, resistors.minus])
    kinds = np.tile(resistors.kind, 2)
    one_kind = np.zeros(nodes, kinds.dtype)
    one_kind[ends] = kinds
    return np.bincount(ends, kinds != one_kind[ends], nodes) > 0


def source_conductances(network: RCNetwork, is_loaded: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """For each node, the largest conductance through which it may be driven."""
    if network.timing:
        ohms = np.where(network.timing.drivers, PIN_RESISTANCE, RECEIVER_RESISTANCE)
    else:
        # A pin's image in an equal net counts as a pin, so that the two shrink alike.
        ohms = np.where(np.isin(colour, colour[network.pins]), PIN_RESISTANCE, DEVICE_RESISTANCE)
    ohms[0] = PIN_RESISTANCE
    return np.where(is_loaded, 1 / ohms, 0.0)


def split_into_nets(network: RCNetwork, job: Job) -> SplitNetwork:
    """Merge the shorts, set aside the elements that are not positive, and number the nets' nodes by their colours."""
    job.progress("splitting the design into nets")
    resistors, capacitors = network.passives()
    nodes = len(network.stays)
    work = STEPS_PER_ELEMENT * (len(resistors) + len(capacitors))
    net = components(nodes, resistors.plus, resistors.minus, work)

    frozen = np.zeros(nodes, bool) if network.frozen is None else in_nets_of(network.frozen, net)
    drivers = np.zeros(nodes, bool) if network.timing is None else network.timing.drivers
    rank = np.where(network.stays, Rank.STAYS, Rank.INNER).astype(np.int8)
    rank[network.pins | frozen] = Rank.PIN
    rank[0] = Rank.GROUND
    # A probe makes a pin of a device's terminal. That must not tell its net from an equal one.
    role = (rank > Rank.INNER).astype(np.int8) + drivers
    colour = node_colours(resistors, capacitors, role, net, work)

    is_short, is_gap = shorts_and_gaps(resistors, net)
    is_small = ((resistors.value >= 0) & (resistors.value < job.short)).all(axis=1)
    if network.may_short is not None:
        is_small &= in_nets_of(network.may_short, net)[resistors.nets(net)]
    # Without --short, and in nets that it does not apply to, no two terminals are merged.
    is_shortened = in_nets_of(resistors.select(is_small).touched(nodes), net)
    merging_rank = np.where((rank == Rank.STAYS) & ~is_shortened, Rank.PIN, rank)
    merged = merged_nodes(resistors.select(is_short | is_small), merging_rank, colour, Rank.PIN, work)
    is_shorted = (resistors.plus != resistors.minus) & (merged[resistors.plus] == merged[resistors.minus])
    shorted = int(is_shorted.sum()) if job.short else 0
    resistors = resistors.on_nodes(merged).without_loops()
    capacitors = capacitors.on_nodes(merged).without_loops()

    resistor_passes = ~is_regular(resistors) | (is_short | is_gap)[resistors.origin]
    passing_resistors = resistors.select(resistor_passes)
    passing_capacitors = capacitors.select(~is_regular(capacitors))
    resistors = resistors.select(~resistor_passes)
    capacitors = capacitors.select(is_regular(capacitors))

    is_loaded = (rank > Rank.INNER) | passing_resistors.touched(nodes) | passing_capacitors.touched(nodes)
    table = NodeTable(
        original=np.arange(nodes, dtype=np.int32),
        colour=combined(merged, colour, nodes),
        terminal=is_loaded | are_junctions(resistors, nodes),
        driver=drivers,
        frozen=frozen,
        source=source_conductances(network, is_loaded, colour),
        is_seam=np.zeros(nodes, bool),
        is_copy=np.zeros(nodes, bool),
    )
    layout, cut_resistors = lay_out(resistors, capacitors, table, network.timing is not None, work)
    is_seam = np.bincount(layout.nodes.original, layout.nodes.is_seam, nodes) > 0
    passing_resistors = passing_resistors.followed_by(cut_resistors)
    return SplitNetwork(
        network, layout, passing_resistors, passing_capacitors, net, rank, merged, shorted, is_seam & ~table.terminal
    )


def lay_out(
    resistors: Passives, capacitors: Capacitors, table: NodeTable, is_timed: bool, work: int
) -> tuple[NetLayout, Passives]:
    """The nets, cut into pieces where that is needed; and the resistors between the pieces."""
    nodes = len(table.colour)
    net = components(nodes, resistors.plus, resistors.minus, work)
    # From here on, the order of a net's nodes is that of their colours, and nothing depends on the input's.
    order = order_by(packed(net, table.colour >> 31), table.colour)
    number = np.empty(nodes, np.int32)
    number[order] = np.arange(nodes)
    table = table.select(order)
    resistors = resistors.on_nodes(number)
    capacitors = capacitors.on_nodes(number)
    net = components(nodes, resistors.plus, resistors.minus, work)

    # A timer's delays run through the whole net, so they could not be checked in its halves.
    images = np.ones(nodes, int)
    if not is_timed:
        images = mirror_images(resistors, capacitors, net, table.colour, table.terminal)
        images[table.frozen] = 1
    cut = cut_into_pieces(resistors, table.colour, images, work)
    table = with_seams(table, cut, net)
    layout = NetLayout(cut.resistors.select(~cut.is_cut), capacitors, table, is_timed, work)
    return layout, cut.resistors.select(cut.is_cut).on_nodes(table.original)


def with_seams(table: NodeTable, cut: CutNetwork, net: np.ndarray) -> NodeTable:
    """With a row for each copy, and with the seams as terminals."""
    nodes = len(net)
    is_seam = cut.resistors.select(cut.is_cut).touched(len(cut.original))
    is_seam[nodes:] = True
    is_seam[cut.original[nodes:]] = True
    is_seam[cut.original == 0] = False
    # Only a bench can force a large current through a seam, and for that it needs two pins on the net.
    has_two_pins = np.bincount(net, table.source == 1 / PIN_RESISTANCE)[net] >= 2
    seam_source = np.where(has_two_pins, 1 / PIN_RESISTANCE, 1 / DEVICE_RESISTANCE)[cut.original]
    table = table.select(cut.original)
    return replace(
        table,
        terminal=table.terminal | is_seam,
        source=np.where(is_seam, np.maximum(table.source, seam_source), table.source),
        is_seam=is_seam,
        is_copy=np.arange(len(is_seam)) >= nodes,
    )
