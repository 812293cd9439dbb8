"""The lines of a netlist that is being written."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

Branch = tuple[str, str]
DC_PATH_OHM = 1e9
WEAKEST, STRONGEST = 1e-6, 1e3
"""The range of a node's largest conductance, in siemens: far above GMIN and the pivot tolerance."""
PIVOT_SHARE = 4e-3
"""SPICE pivots on a diagonal entry only if it is a thousandth of the largest in its column. This leaves a margin."""


class Element(NamedTuple):
    """A line of a netlist, still without a name."""

    kind: str
    nodes: tuple[str, ...]
    value: float


def power_of_two(value: np.ndarray | float) -> np.ndarray:
    return np.exp2(np.round(np.log2(value)))


def conductor(branch: Branch, conductance: float) -> Iterator[Element]:
    """A resistor or, for a negative value, a source that its own voltage controls."""
    if conductance > 1e-3 / DC_PATH_OHM:
        yield Element("R", branch, 1 / conductance)
    elif conductance:
        yield Element("G", branch + branch, conductance)


def with_dc_paths(elements: list[Element], paths: Sequence[Branch] = ()) -> list[Element]:
    """With the paths at DC that simulators demand, besides the given ones: each a resistor and a source to cancel it.

    They stand only beside other elements, so that a part that floats still does.
    """
    parent: dict[str, str] = {}

    def root(node: str) -> str:
        while (above := parent.setdefault(node, node)) != node:
            parent[node] = node = parent[above]
        return node

    def joins(branch: tuple[str, ...]) -> bool:
        first, second = map(root, branch)
        parent[first] = second
        return first != second

    for branch in (*paths, *(e.nodes for e in elements if e.kind in "RL")):
        joins(branch)
    beside = [e.nodes[:2] for kind in "CG" for e in elements if e.kind == kind]
    for branch in (*beside, *(e.nodes[2:] for e in elements if e.kind == "G")):
        if joins(branch):
            elements += [Element("R", branch, DC_PATH_OHM), Element("G", branch + branch, -1 / DC_PATH_OHM)]
    return elements
