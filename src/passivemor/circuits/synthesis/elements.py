"""The lines of a netlist that is being written."""

from collections.abc import Sequence
from typing import NamedTuple

from passivemor.systems.terminals import GROUND

NodePair = tuple[str, str]
"""A plus and a minus node."""
DC_PATH_OHM = 1e24
"""A resistor that is there only for a simulator's check of the topology. It is far below rounding in any matrix, and
has the admittance of an attofarad at a microhertz."""
FEWEST_FOR_RETURN_NODE = 60
"""With fewer elements, a return node's own equation costs a simulator more than it saves."""


class Element(NamedTuple):
    """A line of a netlist, still without a name."""

    kind: str
    nodes: tuple[str, ...]
    value: float


class InnerNodes(NamedTuple):
    """How a netlist's inner nodes are named, and the node that they are measured against.

    ngspice adds every stamp for ground to one dummy entry, so that each element's load waits for the one before. With a
    return node of their own, the inner elements load faster. No current leaves that node.
    """

    prefix: str
    reference: str

    @classmethod
    def for_size(cls, prefix: str, elements: int) -> "InnerNodes":
        return cls(prefix, f"{prefix}0" if elements >= FEWEST_FOR_RETURN_NODE else GROUND)

    def pair(self, label: str) -> NodePair:
        return f"{self.prefix}{label}", self.reference

    def return_path(self) -> list[Element]:
        """What holds the return node at 0 V."""
        return [] if self.reference == GROUND else [Element("R", (self.reference, GROUND), 1.0)]


def resistor(pair: NodePair, conductance: float) -> list[Element]:
    """The resistor with a conductance that is not negative. Nothing if that is no more than a path for DC has."""
    assert conductance >= 0
    return [Element("R", pair, 1 / conductance)] if conductance > 1 / DC_PATH_OHM else []


def gyrator(first: NodePair, second: NodePair, gain: float) -> list[Element]:
    """Two controlled sources, of which one delivers exactly the power that the other takes."""
    return [Element("G", first + second, gain), Element("G", second + first, -gain)]


def with_dc_paths(elements: list[Element], paths: Sequence[NodePair] = ()) -> list[Element]:
    """The elements, and a huge resistor wherever a node has no path for DC, besides the given ones.

    These stand only beside other elements, so that a part that floats still does.
    """
    parent: dict[str, str] = {}

    def root(node: str) -> str:
        while parent.setdefault(node, node) != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    def join(pair: Sequence[str]) -> bool:
        """Whether the two nodes were apart until now."""
        first, second = map(root, pair)
        parent[first] = second
        return first != second

    for pair in paths:
        join(pair)
    for element in elements:
        if element.kind in "RL":
            join(element.nodes)

    capacitors = [element.nodes for element in elements if element.kind == "C"]
    outputs = [element.nodes[:2] for element in elements if element.kind == "G"]
    controls = [element.nodes[2:] for element in elements if element.kind == "G"]
    added = [Element("R", nodes, DC_PATH_OHM) for nodes in (*capacitors, *outputs, *controls) if join(nodes)]
    return elements + added
