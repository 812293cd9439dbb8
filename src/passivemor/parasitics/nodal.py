"""Nodal analysis of many nets at once, with some nodes held. It takes the typical corner of the resistors."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from passivemor.compiled import Buffer, Kernel, indices
from passivemor.engines.solvers.superlu import symmetric_lu
from passivemor.parasitics.leaves import PeeledGraph
from passivemor.parasitics.nets import Resistors
from passivemor.parasitics.network import typical

WIDTH = 16
"""The number of columns in a block of currents. As a constant, it lets the compiler use vector instructions."""
LARGE_FACTOR = 5_000
"""From this many entries on, blocks are solved a row at a time, which is several times faster than SuperLU's way."""
STEPS_PER_ENTRY = 1000
"""About how often a factor's entry is used in all, which decides whether the substitution is compiled."""
FEWEST_TO_PEEL = 3_000
"""With this many nodes the kernels are compiled anyway, and the leaves are eliminated before SuperLU sees the rest."""
LAST_BITS = 1e-15
"""The diagonal is raised by this share, so that no pivot vanishes in rounding."""


class LDLFactors(NamedTuple):
    """L by columns, without its unit diagonal, and D."""

    start: Buffer
    row: Buffer
    value: Buffer
    pivot: Buffer


@Kernel
def substitute(factors: LDLFactors, block: Buffer, own: Buffer) -> None:
    """Overwrite a flat block with (L D Lᵀ)⁻¹ times it. An unsigned index needs no test of its sign."""
    for j in range(len(factors.pivot)):
        for axis in range(WIDTH):
            own[axis] = block[np.uint64(j * WIDTH + axis)]
        for k in range(factors.start[j], factors.start[j + 1]):
            factor = factors.value[k]
            other = block[factors.row[k] * WIDTH :]
            for axis in range(len(own)):
                other[axis] -= factor * own[axis]
    for j in range(len(factors.pivot) - 1, -1, -1):
        for axis in range(WIDTH):
            own[axis] = block[np.uint64(j * WIDTH + axis)] / factors.pivot[j]
        for k in range(factors.start[j], factors.start[j + 1]):
            factor = factors.value[k]
            other = block[factors.row[k] * WIDTH :]
            for axis in range(len(own)):
                own[axis] -= factor * other[axis]
        for axis in range(WIDTH):
            block[np.uint64(j * WIDTH + axis)] = own[axis]


class SparseFactors:
    """The factors of G + diag(shunt) on some nodes, given the resistors among them."""

    def __init__(self, resistors: Resistors, shunt: np.ndarray, is_free: np.ndarray) -> None:
        self.free = np.flatnonzero(is_free)
        size = len(self.free)
        own = np.arange(size, dtype=np.int32)
        resistors = resistors.on_nodes(np.cumsum(is_free, dtype=np.int32) - 1)
        conductance = typical(resistors.conductance)
        diagonal = (total_conductance(resistors, size) + shunt[self.free]) * (1 + LAST_BITS)
        rows = np.concatenate([resistors.first, resistors.second, own])
        columns = np.concatenate([resistors.second, resistors.first, own])
        entries = np.concatenate([-conductance, -conductance, diagonal])
        self.lu = symmetric_lu(sparse.csc_matrix((entries, (rows, columns)), (size, size)), supernodes=False)

    @cached_property
    def _ordered(self) -> tuple[np.ndarray, LDLFactors]:
        L = self.lu.L
        column = np.repeat(np.arange(len(self.free), dtype=np.int32), np.diff(L.indptr))
        is_below = L.indices != column
        start = L.indptr - np.arange(len(L.indptr))
        factors = LDLFactors(indices(start), indices(L.indices[is_below]), L.data[is_below], self.lu.U.diagonal())
        return self.free[np.argsort(self.lu.perm_c)], factors

    def solve_in_place(self, block: np.ndarray) -> None:
        """Put the free nodes' voltages in the place of their currents."""
        if block.shape[1:] == (WIDTH,) and self.lu.nnz > LARGE_FACTOR:
            order, factors = self._ordered
            rows = block[order]
            substitute(STEPS_PER_ENTRY * self.lu.nnz, factors, rows.reshape(-1), np.empty(WIDTH))
            block[order] = rows
        else:
            block[self.free] = self.lu.solve(block[self.free])


class NodalSolver:
    """Solves (G + diag(shunt)) v = i, with v = 0 at the held nodes and at those that nothing is connected to."""

    def __init__(self, resistors: Resistors, shunt: np.ndarray | float, held: np.ndarray) -> None:
        nodes = len(held)
        shunt = np.broadcast_to(shunt, nodes)
        conductance = typical(resistors.conductance)
        self.peeled = None
        if nodes >= FEWEST_TO_PEEL and np.isrealobj(shunt):
            self.peeled = PeeledGraph(resistors.first, resistors.second, conductance, shunt, held)
            is_zero = self.peeled.is_zero
            is_free = self.peeled.is_core
            shunt = self.peeled.shunt
        else:
            is_zero = held | (total_conductance(resistors, nodes) + shunt == 0)
            is_free = ~is_zero
            shunt = shunt + total_conductance(resistors.select(held[resistors.first] | held[resistors.second]), nodes)
        self.passes = np.where(is_zero, 0.0, 1.0)
        self.factors = None
        if is_free.any():
            inner = resistors.select(is_free[resistors.first] & is_free[resistors.second])
            self.factors = SparseFactors(inner, shunt, is_free)

    def __call__(self, currents: np.ndarray) -> np.ndarray:
        # A product is several times faster than setting the rows of the held nodes to 0.
        block = np.multiply(currents, self.passes if currents.ndim == 1 else self.passes[:, None], order="C")
        if self.peeled:
            self.peeled.inward(block)
        if self.factors:
            self.factors.solve_in_place(block)
        if self.peeled:
            self.peeled.outward(block)
        return block


def total_conductance(resistors: Resistors, nodes: int) -> np.ndarray:
    """The diagonal of G."""
    conductance = typical(resistors.conductance)
    return np.bincount(resistors.first, conductance, nodes) + np.bincount(resistors.second, conductance, nodes)


def weighted_incidence(resistors: Resistors, nodes: int) -> sparse.csr_matrix:
    """The matrix B with G = BᵀB. It gives the voltage across each resistor, times the root of its conductance."""
    weight = np.sqrt(typical(resistors.conductance))
    columns = np.column_stack([resistors.first, resistors.second]).ravel()
    entries = np.column_stack([weight, -weight]).ravel()
    return sparse.csr_matrix((entries, columns, 2 * np.arange(len(weight) + 1)), (len(weight), nodes))


def outflow(resistors: Resistors, voltages: np.ndarray) -> np.ndarray:
    """G·v: the current that leaves each node through the resistors."""
    B = weighted_incidence(resistors, len(voltages))
    return B.T @ (B @ voltages)
