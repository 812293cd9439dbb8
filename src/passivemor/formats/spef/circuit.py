"""The circuit of some nets, with the coupling between them."""

import math
from dataclasses import replace

import numpy as np

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.errors import InputError
from passivemor.formats.spef.design import SpefDesign
from passivemor.formats.spef.name_map import unescaped
from passivemor.ranks.components import Components

TOTALS_AGREE = 0.01
"""Extractors round a net's stated total to three digits or so."""
NODES_NAMED = 3


def femtofarads(value: float) -> str:
    return f"{value * 1e15:.4g} fF"


def why_unusable(design: SpefDesign, net: int) -> str | None:
    """What keeps a net from being modelled, if anything does."""
    if not design.nets.is_reduced[net]:
        return design.fault(net)
    return (
        f"{design.file.path}, line {design.line(design.nets.start[net])}: net {design.net_name(net)}: "
        "a reduced net (*R_NET) has no network to model: extract it as a *D_NET"
    )


class SpefCircuit:
    """Numbers the nodes of a design's nets. All other nets are ground. An element's origin is its place in the text."""

    def __init__(self, design: SpefDesign) -> None:
        self.design = design
        self.path = design.file.path
        self.notices: list[str] = []
        self._refuse_unusable_nets()
        owner = self._owners()
        self.design_node = np.append(0, np.flatnonzero(owner >= 0))
        """For each node of the circuit, the design's."""
        self.owner = owner[self.design_node]
        self.number = np.zeros(len(owner), np.int32)
        self.number[self.design_node] = np.arange(len(self.design_node))

        pins = design.pins
        self.pin_nodes = self.number[pins.node]
        # A net's driver is its first pin that drives, or else one that may, or else its first pin.
        by_role = np.lexsort((-pins.role.astype(int), pins.net))
        self.drivers = self.pin_nodes[by_role[np.searchsorted(pins.net, np.arange(len(design)))]]
        self.pin_names = {node: self.node(node) for node in self.pin_nodes.tolist()}
        if len(set(self.pin_names.values())) < len(self.pin_names):
            self.pin_names = {node: design.names[self.design_node[node]] for node in self.pin_names}

        capacitors = self._capacitors()
        resistors = self._elements("R")
        inductors = self._elements("L")
        shorts = self._shorts_to_loose_pieces(Branches.join([resistors, inductors]))
        self.circuit = Circuit(
            len(self.design_node),
            self,
            resistors=Branches.join([resistors, shorts]),
            capacitors=capacitors,
            inductors=inductors,
            pins=tuple((name, node) for node, name in self.pin_names.items()),
            notices=(*design.file.notices, *self.notices),
        )

    def element(self, origin: int) -> str:
        return f"an element ({self.path}, line {self.design.line(origin)})"

    def node(self, node: int) -> str:
        return unescaped(self.design.names[self.design_node[node]]) if node else "ground"

    def find(self, name: str) -> int:
        for node in range(1, len(self.design_node)):
            if name in (self.design.names[self.design_node[node]], self.node(node)):
                return node
        raise InputError(f"the chosen nets of {self.path} have no node {name!r}")

    def pins_of_loaded_nets(self) -> list[list[str]]:
        """The pins of each net that has capacitance. A capacitor with both ends in one net adds nothing to it."""
        capacitors = self.circuit.capacitors
        ends = self.owner[np.array([capacitors.plus, capacitors.minus], int)]
        loaded = np.unique(ends[:, (ends[0] != ends[1]) & (capacitors.value != 0)])
        pins: dict[int, list[str]] = {net: [] for net in loaded[loaded >= 0].tolist()}
        for node, name in self.pin_names.items():
            if self.owner[node] in pins:
                pins[self.owner[node]].append(name)
        return list(pins.values())

    def _refusal(self, place: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.design.line(place)}: {cause}")

    def _refuse_unusable_nets(self) -> None:
        design = self.design
        pin_counts = np.bincount(design.pins.net, minlength=len(design))
        for net in range(len(design)):
            problem = why_unusable(design, net)
            if problem:
                raise InputError(problem)
            if not pin_counts[net]:
                raise self._refusal(design.nets.start[net], f"net {design.net_name(net)} has no pins")
        owner, disputed = design.ownership
        if len(disputed):
            node, net = disputed[0]
            first, second = sorted([net, owner[node]])
            cause = f"{unescaped(design.names[node])} is in {design.net_name(first)} and in {design.net_name(second)}"
            raise self._refusal(design.nets.start[second], cause)

    def _owners(self) -> np.ndarray:
        """Each node's net. One that only coupling touches belongs to the net that it is named after."""
        design = self.design
        owner = design.ownership.owner.copy()
        net_named = {design.names[name]: net for net, name in enumerate(design.nets.name)}
        delimiter = design.file.setting("DELIMITER")[:1] or ":"
        ends = np.union1d(design.capacitors.plus, design.capacitors.minus)
        for node in ends[(ends > 0) & (owner[ends] < 0)].tolist():
            # Only a number after the delimiter makes a node of a net: n:A is a pin of the instance n.
            stem, _, suffix = design.names[node].rpartition(delimiter)
            owner[node] = net_named.get(stem if stem and suffix.isdigit() else design.names[node], -1)
        return owner

    def _elements(self, quantity: str) -> Branches:
        elements = self.design.in_si_units(quantity)
        return replace(elements, plus=self.number[elements.plus], minus=self.number[elements.minus])

    def _capacitors(self) -> Branches:
        """A capacitor between two chosen nets may be listed under both: the first net's lines count."""
        design = self.design
        listed = self._elements("C")
        net = design.capacitors.origin
        strays = np.flatnonzero((self.owner[listed.plus] != net) & (self.owner[listed.minus] != net))
        if len(strays):
            cause = f"neither node of the capacitor is in {design.net_name(net[strays[0]])}"
            raise self._refusal(listed.origin[strays[0]], cause)
        low = np.minimum(listed.plus, listed.minus)
        high = np.maximum(listed.plus, listed.minus)
        both_ends = high.astype(np.int64) << 32 | low
        _, first, pair = np.unique(both_ends, return_index=True, return_inverse=True)
        counted = listed.select((low == 0) | (net == net[first[pair]]))

        farad = design.file.unit("C")
        stated = design.nets.stated_capacitance * farad
        is_bare = (np.bincount(net, minlength=len(design)) == 0) & (stated != 0)
        for each, total in enumerate(design.capacitances()):
            name = design.net_name(each)
            if is_bare[each]:
                self.notices.append(
                    f"net {name} lists no capacitors: its stated total is put at its driver, so the wire's "
                    "delay comes out too short; for that delay, extract the net with its capacitors"
                )
            totals = (total, total + design.nets.pin_loads[each] * farad)
            if not any(math.isclose(either, stated[each], rel_tol=TOTALS_AGREE) for either in totals):
                self.notices.append(
                    f"net {name} states a total of {femtofarads(stated[each])}, but its capacitors "
                    f"add up to {femtofarads(total)}, which is what the model has; "
                    "if the total is right, the file lacks or repeats some of them"
                )
        lumped = Branches(self.drivers, np.zeros_like(self.drivers), stated, design.nets.start)
        return Branches.join([counted, lumped.select(is_bare)])

    def _shorts_to_loose_pieces(self, wires: Branches) -> Branches:
        """A net is one conductor, so what no wire joins to a pin still loads the driver."""
        design = self.design
        pieces = Components.alone(len(self.owner))
        pieces.join(wires.plus, wires.minus)
        piece = pieces.label
        is_lumped = np.bincount(self.owner[wires.plus], minlength=len(design)) == 0
        is_pinned = np.zeros(len(piece), bool)
        is_pinned[piece[self.pin_nodes[~is_lumped[design.pins.net]]]] = True
        is_pinned[piece[self.drivers]] = True
        loose = np.flatnonzero((piece == np.arange(len(piece))) & ~is_pinned)[1:]
        net = self.owner[loose]
        for each in np.unique(net):
            self._note_loose_pieces(each, loose[net == each], piece, is_lumped[each])
        pinned_pieces = np.bincount(self.owner[is_pinned], minlength=len(design))
        for each in np.flatnonzero(pinned_pieces > 1).tolist():
            self.notices.append(
                f"net {design.net_name(each)} is open: its pins lie on {pinned_pieces[each]} separate pieces, with no "
                "wire between them in the model either; check the layout or the extraction"
            )
        return Branches(loose.astype(np.int32), self.drivers[net], np.zeros(len(loose)), design.nets.start[net])

    def _note_loose_pieces(self, net: int, loose: np.ndarray, piece: np.ndarray, is_lumped: bool) -> None:
        name = self.design.net_name(net)
        if is_lumped:
            self.notices.append(
                f"net {name} has no resistors, so it is one node and has no delay; "
                "for its delay, extract it with resistance"
            )
            return
        listed = self._elements("C").select(self.design.capacitors.origin == net)
        adrift = listed.value[np.isin(piece[listed.plus], loose) | np.isin(piece[listed.minus], loose)].sum()
        some = ", ".join(map(self.node, loose[:NODES_NAMED]))
        if len(loose) > NODES_NAMED:
            some += ", ..."
        self.notices.append(
            f"net {name} has {femtofarads(adrift)} on nodes that no resistor joins to a pin ({some}): "
            f"they are joined to {self.node(self.drivers[net])}, so that the net keeps its total capacitance; "
            "if they lie far from that pin, look for a missing resistor"
        )
