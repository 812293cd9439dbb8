"""Made-up RLC networks of any size, held as arrays of branches."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.systems.descriptor import Matrix, System

GROUND = -1
BUMP_PITCH = 40
"""Nodes between two package bumps."""
MOST_NODES = 30_000_000


@dataclass(frozen=True)
class ElementValues:
    """Element values digits·10^exponent, which a netlist can state exactly."""

    digits: np.ndarray
    exponent: int

    @classmethod
    def around(cls, nominal: float, spread: float, count: int, random: np.random.Generator) -> "ElementValues":
        """Values of about four digits, uniform within a relative `spread` of `nominal`."""
        exponent = math.floor(math.log10(nominal)) - 3
        low = round(nominal * (1 - spread) / 10.0**exponent)
        high = round(nominal * (1 + spread) / 10.0**exponent)
        return cls(random.integers(low, high, count, endpoint=True, dtype=np.int32), exponent)

    @property
    def si(self) -> np.ndarray:
        """The values in ohms, farads or henries."""
        return self.digits * 10.0**self.exponent


@dataclass(frozen=True)
class BranchNetwork:
    """Resistors, lossy inductors, and a capacitor from every node to ground."""

    title: str
    farads: ElementValues
    """One for each node."""
    wires: np.ndarray
    """The two nodes of each resistor, with shape (2, resistors). The second may be `GROUND`."""
    ohms: ElementValues
    coils: np.ndarray
    """The two nodes of each inductor with its series resistor."""
    henries: ElementValues
    coil_ohms: ElementValues
    ports: np.ndarray

    @property
    def nodes(self) -> int:
        """The number of nodes, without ground."""
        return len(self.farads.digits)

    @property
    def states(self) -> int:
        """A voltage for each node and a current for each inductor."""
        return self.nodes + self.coils.shape[1]

    def system(self) -> System:
        """The impedance at the ports, by nodal analysis."""
        state_of = self._numbering()
        currents = state_of[self.nodes : self.states]
        storage = np.empty(self.states)
        storage[state_of[: self.states]] = np.r_[self.farads.si, self.henries.si]
        A = -self._conductances(state_of)
        coupling = self._selection(currents).T @ self._incidence(state_of[self.coils])
        coil_loss = sparse.coo_array((self.coil_ohms.si, (currents, currents)), shape=A.shape)
        A = A + coupling - coupling.T - coil_loss
        B = self._selection(state_of[self.ports]).T
        return System(A, B, E=sparse.diags_array(storage), ports=[f"n{node}" for node in self.ports])

    def _numbering(self) -> np.ndarray:
        """The state of each node, then of each coil, and last `GROUND`, which so maps to itself.

        Each current follows its coil's first node, which keeps a ladder tridiagonal.
        """
        beside = np.r_[np.arange(self.nodes), self.coils[0]]
        state_of = np.full(self.states + 1, GROUND, dtype=np.int32)
        state_of[np.argsort(beside, kind="stable")] = np.arange(self.states)
        return state_of

    def _conductances(self, state_of: np.ndarray) -> Matrix:
        incidence = self._incidence(state_of[self.wires])
        return incidence.T @ (sparse.diags_array(1 / self.ohms.si) @ incidence)

    def _selection(self, states: np.ndarray) -> Matrix:
        """A row for each of the states, with a 1 in its column. That of ground is empty."""
        rows = np.flatnonzero(states != GROUND).astype(np.int32)
        return sparse.csr_array((np.ones(len(rows)), (rows, states[rows])), shape=(len(states), self.states))

    def _incidence(self, ends: np.ndarray) -> Matrix:
        return self._selection(ends[0]) - self._selection(ends[1])


def require_size(size: int, dimensions: int, meaning: str) -> None:
    """Refuse a size that is not a count, or that was most likely meant as the number of states."""
    if not isinstance(size, int | np.integer) or size < 2:
        raise InputError(f"the size is {meaning}, so it must be a whole number from 2 up, not {size!r}")
    if int(size) ** dimensions > MOST_NODES:
        largest = int(MOST_NODES ** (1 / dimensions))
        raise InputError(
            f"the size is {meaning}, so {size:,} gives {size**dimensions:,} nodes; the most is {largest:,}"
        )


def grid_network(side: int, dimensions: int = 2, ports: int = 4, seed: int = 0) -> BranchNetwork:
    """A square or cubic mesh of wires and decoupling capacitors, fed through package bumps on one face."""
    require_size(side, dimensions, "the number of nodes along a side")
    if not 1 <= ports <= side**2:
        raise InputError(f"a grid of side {side} has room for 1 to {side**2} ports, not {ports}")
    random = np.random.default_rng(seed)
    count = side**dimensions
    nodes = np.arange(count, dtype=np.int32)
    wires = []
    for axis in range(dimensions):
        stride = side**axis
        coordinate = nodes // stride % side
        first = nodes[coordinate < side - 1]
        wires.append(np.stack([first, first + stride]))
    bumps_a_side = max(1, round(side / BUMP_PITCH))
    bump_lines = ((np.arange(bumps_a_side) + 0.5) * side / bumps_a_side).astype(np.int32)
    bumps = (bump_lines[:, None] * side + bump_lines).ravel()
    ends = np.concatenate(wires, axis=1)
    return BranchNetwork(
        title=f"Power grid of {' x '.join([str(side)] * dimensions)} nodes",
        farads=ElementValues.around(30e-15, 0.5, count, random),
        wires=ends,
        ohms=ElementValues.around(0.1, 0.5, ends.shape[1], random),
        coils=np.stack([bumps, np.full_like(bumps, GROUND)]),
        henries=ElementValues.around(0.5e-9, 0.4, len(bumps), random),
        coil_ohms=ElementValues.around(0.08, 0.2, len(bumps), random),
        # The last side² nodes are the face opposite the bumps.
        ports=count - 1 - np.sort(random.choice(side**2, ports, replace=False))[::-1],
    )


def ladder_network(sections: int, seed: int = 0) -> BranchNetwork:
    """A 50 Ω line with 0.2 ns of delay and 25 Ω in series, cut into sections, with 200 Ω to ground at each end."""
    require_size(sections, 1, "the number of sections")
    random = np.random.default_rng(seed)
    nodes = np.arange(sections + 1, dtype=np.int32)
    return BranchNetwork(
        title=f"RLC line of {sections} sections",
        farads=ElementValues.around(4e-12 / len(nodes), 0.1, len(nodes), random),
        wires=np.array([[0, sections], [GROUND, GROUND]]),
        ohms=ElementValues(np.array([200, 200]), 0),
        coils=np.stack([nodes[:-1], nodes[1:]]),
        henries=ElementValues.around(10e-9 / sections, 0.1, sections, random),
        coil_ohms=ElementValues.around(25 / sections, 0.1, sections, random),
        ports=nodes[[0, -1]],
    )
