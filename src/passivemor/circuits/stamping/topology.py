"""Which nodes of a circuit become states.

A pencil is regular only if shorts are merged and every floating part has a reference node. Parts
that no port can see are left out.
"""

from dataclasses import dataclass

import numpy as np

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.compiled import Buffer, Kernel, indices
from passivemor.errors import InputError


def lowest(parent: Buffer, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@Kernel
def unite(parent: Buffer, first: Buffer, second: Buffer, skipped: int) -> int:
    """Union-find. Returns the first edge that closed a loop, or −1, and leaves each node at its root."""
    loop = -1
    for edge in range(len(first)):
        if first[edge] != skipped and second[edge] != skipped:
            a, b = lowest(parent, first[edge]), lowest(parent, second[edge])
            parent[max(a, b)] = min(a, b)
            if a == b and loop < 0:
                loop = edge
    for node in range(len(parent)):
        parent[node] = parent[parent[node]]
    return loop


class Partition:
    """Sets of nodes, each known by its lowest node."""

    def __init__(self, label: np.ndarray) -> None:
        self.label = np.array(label, np.int32)

    def join(self, first: np.ndarray, second: np.ndarray, *, through_ground: bool = True) -> int:
        """Join the ends of some edges. Returns the first edge whose ends were joined already, or −1."""
        if not len(first):
            return -1
        return unite(len(first) + len(self.label), self.label, indices(first), indices(second), -int(through_ground))


def sensors(circuit: Circuit) -> np.ndarray:
    """The voltage sources whose current controls another source."""
    return np.unique(np.r_[circuit.ccvs.sensor, circuit.cccs.sensor])


def merge_shorts(circuit: Circuit) -> np.ndarray:
    """The node that stands for each node, once 0 Ω, 0 H and the voltage sources are shorts."""
    merged = Partition(np.arange(circuit.nodes, dtype=np.int32))
    plain = np.ones(len(circuit.voltage_sources), bool)
    plain[sensors(circuit)] = False
    zeros = [kind.select(kind.value == 0) for kind in (circuit.resistors, circuit.inductors)]
    shorts = Branches.join([*zeros, circuit.voltage_sources.select(plain)])
    merged.join(shorts.plus, shorts.minus)
    return merged.label


def floating_parts(circuit: Circuit, pairs: np.ndarray) -> np.ndarray:
    """For each node, 0 if passive elements, shorts and `pairs` lead to ground, and otherwise the label of its part."""
    parts, capacitors = Partition(np.arange(circuit.nodes, dtype=np.int32)), circuit.capacitors
    for kind in (
        circuit.resistors,
        capacitors.select(capacitors.value != 0),
        circuit.inductors,
        circuit.voltage_sources,
    ):
        parts.join(kind.plus, kind.minus)
    parts.join(pairs[:, 0], pairs[:, 1])
    return parts.label


@dataclass(frozen=True)
class Layout:
    state: np.ndarray
    """The row of each node's voltage, or −1 for ground, a reference node and a node that is left out."""
    voltages: int
    """The number of such rows."""
    part: np.ndarray
    """For each node, a label that it shares with the nodes that can affect it."""
    visible: np.ndarray
    """For each label, whether a port can see that part."""
    references: np.ndarray
    """The nodes that were grounded because their part floats."""
    sees_coil: np.ndarray
    """For each inductor, whether its part is kept. Unlike `sees`, this follows couplings to shorted coils."""

    def sees(self, elements: Branches) -> np.ndarray:
        """Whether each element is in a part that is kept."""
        return self.visible[self.part[elements.plus]] | self.visible[self.part[elements.minus]]


def lay_out(circuit: Circuit, merged: np.ndarray, pairs: np.ndarray, form: str, watched: np.ndarray) -> Layout:
    """The states of a circuit with ports across `pairs` of nodes. Parts with a `watched` node are kept too."""
    has_shorts = bool(np.any(merged != np.arange(len(merged), dtype=np.int32)))

    def ends(plus: np.ndarray, minus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (merged[plus], merged[minus]) if has_shorts else (plus, minus)

    sensing, capacitors = circuit.voltage_sources.select(sensors(circuit)), circuit.capacitors
    conducting = [circuit.resistors, capacitors.select(capacitors.value != 0), circuit.inductors]
    edges = [(kind.plus, kind.minus) for kind in (*conducting, sensing, circuit.vcvs, circuit.ccvs)]
    edges += [(pairs[:, 0], pairs[:, 1])] if form == "y" else []
    parts, grounded = Partition(merged), np.zeros(circuit.nodes, bool)
    for plus, minus in (ends(*edge) for edge in edges):
        parts.join(plus, minus, through_ground=False)
        grounded[plus[minus == 0]] = grounded[minus[plus == 0]] = True
    at_ground = np.zeros(circuit.nodes, bool)
    at_ground[parts.label[grounded]] = True
    galvanic = np.where(at_ground[parts.label], np.int32(0), parts.label)

    # Couplings and controlled sources act from one part on another. An element's higher end is not ground.
    def anchor(elements: Branches) -> np.ndarray:
        return np.maximum(*ends(elements.plus, elements.minus))

    fed = [ends(kind.plus, kind.minus) for kind in (circuit.vccs, circuit.cccs)]
    sensed = [ends(kind.sense_plus, kind.sense_minus) for kind in (circuit.vcvs, circuit.vccs)]
    coils, meters = (
        anchor(circuit.inductors),
        anchor(circuit.voltage_sources.select(np.r_[circuit.ccvs.sensor, circuit.cccs.sensor])),
    )
    # A coil with both ends at ground is in no part, yet passes flux on. Each core is tied to one of its nodes.
    cores, core_node = Partition(np.arange(len(coils))), np.zeros(len(coils), np.int32)
    cores.join(circuit.couplings.plus, circuit.couplings.minus)
    np.maximum.at(core_node, cores.label, coils)
    core_node = core_node[cores.label]
    links = [*fed, *sensed, (coils, core_node)]
    links += [
        (anchor(kind), np.maximum(*pair)) for kind, pair in zip((circuit.vcvs, circuit.vccs), sensed, strict=True)
    ]
    links += [(np.r_[anchor(circuit.ccvs), anchor(circuit.cccs)], meters)]
    for first, second in links:
        parts.join(first, second, through_ground=False)
    visible = np.zeros(circuit.nodes, bool)
    visible[parts.label[pairs]] = visible[parts.label[watched]] = True
    visible[0] = False
    kept = visible[parts.label]

    island = islands(circuit, galvanic, fed, sensed, kept) if circuit.controlled else galvanic
    for plus, minus in pairs[island[pairs[:, 0]] != island[pairs[:, 1]]][:1]:
        target = f"node {circuit.names.node(minus)}" if minus else "ground"
        raise InputError(
            f"no path leads from node {circuit.names.node(plus)} to {target}, so the impedance there is infinite: "
            "use --form y, or put the port between two nodes that are connected (--port a b)"
        )
    nodes = np.arange(circuit.nodes, dtype=np.int32)
    floating = kept & (island == nodes)
    is_state = kept & (merged == nodes) & ~floating
    state = np.where(is_state, np.cumsum(is_state, dtype=np.int32) - 1, np.int32(-1))
    return Layout(state[merged], int(is_state.sum()), parts.label, visible, np.flatnonzero(floating), kept[core_node])


def islands(circuit: Circuit, galvanic: np.ndarray, fed: list, sensed: list, kept: np.ndarray) -> np.ndarray:
    """The floating parts, given the pairs of nodes that controlled sources feed and sense.

    A part that is fed from outside but not sensed, or sensed but not fed, has no defined voltage.
    """
    by_current, by_voltage = Partition(galvanic), Partition(galvanic)
    for partition, edges in ((by_current, fed), (by_voltage, sensed)):
        for plus, minus in edges:
            inside = kept[plus] | kept[minus]
            partition.join(plus[inside], minus[inside])
    for node in np.flatnonzero(kept & (by_current.label != by_voltage.label))[:1]:
        raise InputError(
            f"node {circuit.names.node(node)} has no defined voltage: only controlled sources tie it to the circuit"
        )
    return by_current.label
