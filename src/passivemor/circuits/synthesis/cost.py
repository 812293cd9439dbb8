"""An estimate of what a linear circuit costs a simulator in each time step."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.synthesis.elements import Element
from passivemor.engines.solvers.superlu import cholesky_column_counts
from passivemor.systems.terminals import GROUND

OPERATIONS_PER_ELEMENT = 15
"""ngspice loads and integrates an element in about the time of so many multiplications in its factorization."""


def graph_cost(first: np.ndarray, second: np.ndarray) -> float:
    """The cost, in elements, of a circuit with one element between each two nodes. Ground is a negative number.

    It is their count, plus the work of a factorization in minimum-degree order.
    """
    joined = (first >= 0) & (second >= 0) & (first != second)
    if not joined.any():
        return float(len(first))
    nodes, ends = np.unique(np.concatenate([first[joined], second[joined]]), return_inverse=True)
    links = sparse.csc_array((np.ones(joined.sum()), tuple(ends.reshape(2, -1))), shape=(len(nodes),) * 2)
    counts = cholesky_column_counts(links + links.T)
    return len(first) + float(np.square(counts, dtype=float).sum()) / OPERATIONS_PER_ELEMENT


def simulation_cost(elements: Sequence[Element]) -> float:
    """The cost of these elements, in the unit of `graph_cost`.

    A source joins its output to the node that it senses. The two sources of a gyrator count as one element: together
    they load in less time than a capacitor does.
    """
    numbers = {GROUND: -1}
    links = []
    sources = set()
    for kind, nodes, _ in elements:
        if kind == "G":
            if nodes[2:] + nodes[:2] in sources:
                continue
            sources.add(nodes)
        first = numbers.setdefault(nodes[0], len(numbers))
        second = numbers.setdefault(nodes[2 if kind == "G" else 1], len(numbers))
        links.append((first, second))
    return graph_cost(*np.array(links, dtype=int).reshape(-1, 2).T)
