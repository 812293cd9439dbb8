"""The circuit of some nets, with the coupling between them."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.circuits.stamping.topology import Partition
from passivemor.errors import InputError
from passivemor.formats.spef.file import unescaped
from passivemor.formats.spef.net import Net

Row = tuple[int, int, float, int]
TOTALS_AGREE = 0.01


def branches(rows: list[Row]) -> Branches:
    plus, minus, value, line = np.array(rows, float).reshape(-1, 4).T
    return Branches(plus.astype(np.int32), minus.astype(np.int32), value.copy(), line.astype(np.int32))


def femtofarads(value: float) -> str:
    return f"{value * 1e15:.4g} fF"


class Network:
    """Numbers the nodes of the chosen nets. All other nets are ground. An element's origin is its line."""

    def __init__(self, path: str, nets: Sequence[Net], delimiter: str) -> None:
        self.path, self.nets = path, nets
        self.numbers: dict[str, int] = {"": 0}
        self.owner: list[Net | None] = [None]
        self.notices: list[str] = []
        self.rows: dict[str, list[Row]] = {quantity: [] for quantity in "CRL"}
        by_name = {net.name: net for net in nets}
        for net in nets:
            wired = (node for entry in net.entries["R"] + net.entries["L"] for node in entry[:2])
            for node in (*net.pins, *wired, *(entry.first for entry in net.entries["C"] if not entry.second)):
                self.claim(node, net)
        for node in (node for net in nets for entry in net.entries["C"] for node in entry[:2]):
            # Only a number after the delimiter makes a node of a net: n:A is a pin of the instance n.
            stem, _, suffix = node.rpartition(delimiter)
            if node not in self.numbers and (owner := by_name.get(stem if stem and suffix.isdigit() else node)):
                self.claim(node, owner)
        plain = {pin: unescaped(pin) for net in nets for pin in net.pins}
        self.pin_names = plain if len(set(plain.values())) == len(plain) else {pin: pin for pin in plain}

    def claim(self, node: str, net: Net) -> None:
        if node not in self.numbers:
            self.numbers[node] = len(self.owner)
            self.owner.append(net)
        elif (other := self.owner[self.numbers[node]]) is not net and other:
            raise InputError(f"{self.path}, line {net.line}: {unescaped(node)} is in {other.title} and in {net.title}")

    def element(self, origin: int) -> str:
        return f"an element ({self.path}, line {origin})"

    def node(self, node: int) -> str:
        return unescaped(list(self.numbers)[node]) or "ground"

    def find(self, name: str) -> int:
        for node, number in self.numbers.items():
            if name in (node, unescaped(node)):
                return number
        raise InputError(f"the chosen nets of {self.path} have no node {name!r}")

    def add_capacitors(self) -> None:
        """A capacitor between two chosen nets may be listed under both: the first net's entries count."""
        listed_by: dict[frozenset[int], Net] = {}
        for net in self.nets:
            for entry in net.entries["C"]:
                ends = [self.numbers.get(node, 0) for node in entry[:2]]
                if not any(self.owner[end] is net for end in ends):
                    raise InputError(f"{self.path}, line {entry.line}: neither node of the capacitor is in {net.title}")
                if 0 in ends or listed_by.setdefault(frozenset(ends), net) is net:
                    self.rows["C"].append((ends[0], ends[1], entry.value, entry.line))
            if not net.entries["C"] and net.stated_capacitance:
                self.rows["C"].append((self.driver(net), 0, net.stated_capacitance, net.line))
                self.notices.append(
                    f"net {net.title} lists no capacitors: its stated total is put at its driver, so the wire's "
                    "delay comes out too short; for that delay, extract the net with its capacitors"
                )
            totals = net.capacitance, net.capacitance + net.pin_loads
            if not any(math.isclose(total, net.stated_capacitance, rel_tol=TOTALS_AGREE) for total in totals):
                self.notices.append(
                    f"net {net.title} states a total of {femtofarads(net.stated_capacitance)}, but its capacitors "
                    f"add up to {femtofarads(net.capacitance)}, which is what the model has; "
                    "if the total is right, the file lacks or repeats some of them"
                )

    def driver(self, net: Net) -> int:
        return self.numbers[(net.drivers or net.pins)[0]]

    def join_loose_pieces(self) -> None:
        """A net is one conductor, so what no wire joins to a pin still loads the driver."""
        pieces, wires = Partition(np.arange(len(self.owner))), branches(self.rows["R"] + self.rows["L"])
        pieces.join(wires.plus, wires.minus)
        label = pieces.label.tolist()
        roots: dict[Net | None, set[int]] = defaultdict(set)
        for node, owner in enumerate(self.owner):
            roots[owner].add(label[node])
        for net in self.nets:
            driver, pinned = self.driver(net), {label[self.numbers[pin]] for pin in net.pins}
            is_lumped = not (net.entries["R"] or net.entries["L"])
            loose = roots[net] - ({driver} if is_lumped else pinned)
            self.rows["R"] += [(root, driver, 0.0, net.line) for root in sorted(loose)]
            if loose and is_lumped:
                self.notices.append(
                    f"net {net.title} has no resistors, so it is one node and has no delay; "
                    "for its delay, extract it with resistance"
                )
            elif loose:
                ends = ((entry.value, [self.numbers.get(node, 0) for node in entry[:2]]) for entry in net.entries["C"])
                adrift = math.fsum(value for value, nodes in ends if any(label[node] in loose for node in nodes))
                some = ", ".join(map(self.node, sorted(loose)[:3])) + ", ..." * (len(loose) > 3)
                self.notices.append(
                    f"net {net.title} has {femtofarads(adrift)} on nodes that no resistor joins to a pin ({some}): "
                    f"they are joined to {self.node(driver)}, so that the net keeps its total capacitance; "
                    "if they lie far from that pin, look for a missing resistor"
                )
            if len(pinned) > 1 and not is_lumped:
                self.notices.append(
                    f"net {net.title} is open: its pins lie on {len(pinned)} separate pieces, with no wire between "
                    "them in the model either; check the layout or the extraction"
                )

    def circuit(self) -> Circuit:
        for net in self.nets:
            if not net.pins:
                raise InputError(f"{self.path}, line {net.line}: net {net.title} has no pins")
            for quantity in "RL":
                self.rows[quantity] += [
                    (self.numbers[first], self.numbers[second], value, line)
                    for first, second, value, line in net.entries[quantity]
                ]
        self.add_capacitors()
        self.join_loose_pieces()
        return Circuit(
            len(self.owner),
            self,
            resistors=branches(self.rows["R"]),
            capacitors=branches(self.rows["C"]),
            inductors=branches(self.rows["L"]),
            pins=tuple((name, self.numbers[pin]) for pin, name in self.pin_names.items()),
            notices=tuple(self.notices),
        )
