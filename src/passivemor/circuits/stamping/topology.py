"""Which nodes of a circuit become states. All functions are collective.

A pencil is regular only if shorts are merged and every floating part has a reference node. Parts
that no port can see are left out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.errors import InputError
from passivemor.ranks.components import Components
from passivemor.ranks.ownership import Ownership, number_consecutively


class BranchEnds(NamedTuple):
    """The two nodes, or the two states, of each of some branches."""

    plus: np.ndarray
    minus: np.ndarray

    @property
    def higher(self) -> np.ndarray:
        """An end that is not ground, if there is one."""
        return np.asarray(np.maximum(self.plus, self.minus))


def sensors(circuit: Circuit) -> np.ndarray:
    """The voltage sources whose current controls another source."""
    return np.unique(np.r_[circuit.ccvs.sensor, circuit.cccs.sensor])


def real_capacitors(circuit: Circuit) -> Branches:
    """Those that are not of 0 F, and so connect their nodes."""
    return circuit.capacitors.select(circuit.capacitors.value != 0)


def merge_shorts(circuit: Circuit) -> Components:
    """The sets of nodes that are one, once 0 Ω, 0 H and the voltage sources are shorts."""
    is_short = np.ones(len(circuit.voltage_sources), bool)
    is_short[sensors(circuit)] = False
    zeros = [kind.select(kind.value == 0) for kind in (circuit.resistors, circuit.inductors)]
    shorts = Branches.join([*zeros, circuit.voltage_sources.select(is_short)])
    merged = Components(circuit.node_owners)
    merged.join(shorts.plus, shorts.minus)
    return merged


def floating_parts(circuit: Circuit, pairs: np.ndarray) -> Components:
    """The sets of nodes that passive elements, shorts and `pairs` connect. All but that of node 0 float."""
    parts = Components(circuit.node_owners)
    for kind in (circuit.resistors, real_capacitors(circuit), circuit.inductors, circuit.voltage_sources):
        parts.join(kind.plus, kind.minus)
    parts.join(pairs[:, 0], pairs[:, 1])
    return parts


@dataclass(frozen=True)
class NodeStates:
    """What becomes of this rank's nodes."""

    nodes: Ownership
    state: np.ndarray
    """The row of each node's voltage, or −1 for ground, a reference node and a node that is left out."""
    voltages: int
    """The number of such rows on all ranks."""
    is_kept: np.ndarray
    """For each node, whether a port can see its part."""
    references: np.ndarray
    """The nodes that were grounded because their part floats."""
    is_core_kept: np.ndarray
    """For each inductor, whether a port can see it or one that it is coupled to."""

    def across(self, plus: np.ndarray, minus: np.ndarray) -> BranchEnds:
        """The states of any nodes."""
        return BranchEnds(self.nodes.fetch(self.state, plus), self.nodes.fetch(self.state, minus))

    def sees(self, elements: Branches) -> np.ndarray:
        """Whether each element is in a part that is kept."""
        at_plus = self.nodes.fetch(self.is_kept, elements.plus)
        return np.asarray(at_plus | self.nodes.fetch(self.is_kept, elements.minus))


class MergedCircuit:
    """A circuit's connections, between the nodes that stand for those that are shorted together."""

    def __init__(self, circuit: Circuit, merged: Components) -> None:
        self.circuit = circuit
        self.nodes = circuit.node_owners
        self.merged = merged
        self.stands_for_itself = merged.label == self.nodes.own_indices()
        self._has_shorts = not circuit.communicator.all(self.stands_for_itself.all())

    def ends(self, plus: np.ndarray, minus: np.ndarray) -> BranchEnds:
        if self._has_shorts:
            return BranchEnds(self.merged.of(plus), self.merged.of(minus))
        return BranchEnds(plus, minus)

    def ends_of(self, elements: Branches) -> BranchEnds:
        return self.ends(elements.plus, elements.minus)

    def conducting_parts(self, driven_pairs: np.ndarray) -> tuple[Components, np.ndarray]:
        """The parts that carry current without a way through ground; and each node's part, or 0 if that is grounded."""
        circuit = self.circuit
        kinds = [circuit.resistors, real_capacitors(circuit), circuit.inductors]
        if circuit.controlled:
            kinds += [circuit.voltage_sources.select(sensors(circuit)), circuit.vcvs, circuit.ccvs]
        branches = [BranchEnds(kind.plus, kind.minus) for kind in kinds]
        branches.append(BranchEnds(driven_pairs[:, 0], driven_pairs[:, 1]))
        parts = Components(self.nodes, self.merged.label)
        grounded = []
        for branch in branches:
            plus, minus = self.ends(*branch)
            parts.join(plus, minus, skipped=0)
            grounded += [plus[minus == 0], minus[plus == 0]]
        touches_ground = self.nodes.mark(np.concatenate(grounded))
        is_grounded_part = self.nodes.mark(parts.label[touches_ground])
        is_grounded = self.nodes.fetch(is_grounded_part, parts.label)
        return parts, np.where(is_grounded, np.int32(0), parts.label)

    def core_nodes(self) -> np.ndarray:
        """For each inductor, one node of the set of coils that it is coupled to.

        A coil with both ends at ground is in no part, yet passes flux on.
        """
        circuit = self.circuit
        inductors = circuit.inductor_owners()
        cores = Components(inductors)
        cores.join(circuit.couplings.plus, circuit.couplings.minus)
        highest = np.zeros(len(circuit.inductors), np.int32)
        inductors.accumulate(np.maximum, highest, cores.label, self.ends_of(circuit.inductors).higher)
        return inductors.fetch(highest, cores.label)

    def fed_pairs(self) -> list[BranchEnds]:
        """The nodes between which controlled sources drive a current."""
        return [self.ends_of(kind) for kind in (self.circuit.vccs, self.circuit.cccs)]

    def sensed_pairs(self) -> list[BranchEnds]:
        """The nodes whose voltage controls a source."""
        return [self.ends(kind.sense_plus, kind.sense_minus) for kind in (self.circuit.vcvs, self.circuit.vccs)]

    def control_links(self) -> list[BranchEnds]:
        """Pairs of nodes that act on each other through controlled sources."""
        circuit = self.circuit
        links = [*self.fed_pairs(), *self.sensed_pairs()]
        for sources, sensed in zip((circuit.vcvs, circuit.vccs), self.sensed_pairs(), strict=True):
            links.append(BranchEnds(self.ends_of(sources).higher, sensed.higher))
        for metered in (circuit.ccvs, circuit.cccs):
            meters = circuit.voltage_sources.select(metered.sensor)
            links.append(BranchEnds(self.ends_of(metered).higher, self.ends_of(meters).higher))
        return links

    def controlled_islands(self, islands: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
        """The floating parts that are left once controlled sources count too, which are all on one rank.

        A part that is fed from outside but not sensed, or sensed but not fed, has no defined voltage.
        """

        def joined_by(pairs: list[BranchEnds]) -> np.ndarray:
            parts = Components(self.nodes, islands)
            for plus, minus in pairs:
                inside = is_kept[plus] | is_kept[minus]
                parts.join(plus[inside], minus[inside])
            return parts.label

        by_current = joined_by(self.fed_pairs())
        undefined = np.flatnonzero(is_kept & (by_current != joined_by(self.sensed_pairs())))
        if len(undefined):
            node = self.circuit.names.node(undefined[0])
            raise InputError(f"node {node} has no defined voltage: only controlled sources tie it to the circuit")
        return by_current


def choose_states(
    circuit: Circuit, merged: Components, pairs: np.ndarray, form: str, watched: np.ndarray
) -> NodeStates:
    """The voltages of a circuit with ports across `pairs` of nodes. Parts with a `watched` node are kept too."""
    nodes = circuit.node_owners
    connections = MergedCircuit(circuit, merged)
    parts, islands = connections.conducting_parts(pairs if form == "y" else pairs[:0])

    # Couplings and controlled sources act from one part on another.
    core_nodes = connections.core_nodes()
    links = []
    if circuit.communicator.any(len(circuit.couplings) > 0):
        links.append(BranchEnds(connections.ends_of(circuit.inductors).higher, core_nodes))
    if circuit.controlled:
        links += connections.control_links()
    for link in links:
        parts.join(link.plus, link.minus, skipped=0)

    seen_parts = parts.of(np.r_[pairs.ravel(), watched])
    is_kept = nodes.fetch(nodes.mark(seen_parts[seen_parts != 0]), parts.label)
    if circuit.controlled:
        islands = connections.controlled_islands(islands, is_kept)
    require_closed_ports(circuit, pairs, islands)

    is_reference = is_kept & (islands == nodes.own_indices())
    is_state = is_kept & connections.stands_for_itself & ~is_reference
    state, voltages = number_consecutively(circuit.communicator, is_state)
    return NodeStates(
        nodes=nodes,
        state=nodes.fetch(state, merged.label),
        voltages=voltages,
        is_kept=is_kept,
        references=nodes.own.start + np.flatnonzero(is_reference),
        is_core_kept=nodes.fetch(is_kept, core_nodes),
    )


def require_closed_ports(circuit: Circuit, pairs: np.ndarray, islands: np.ndarray) -> None:
    """Refuse a port whose current has no way back."""
    port_islands = circuit.node_owners.fetch(islands, pairs.ravel()).reshape(-1, 2)
    open_pairs = pairs[port_islands[:, 0] != port_islands[:, 1]]
    if len(open_pairs):
        plus, minus = open_pairs[0]
        target = f"node {circuit.names.node(minus)}" if minus else "ground"
        raise InputError(
            f"no path leads from node {circuit.names.node(plus)} to {target}, so the impedance there is infinite: "
            "use --form y, or put the port between two nodes that are connected (--port a b)"
        )
