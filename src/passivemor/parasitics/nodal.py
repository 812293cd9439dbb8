"""Nodal analysis of many nets at once, with some nodes held. It takes the typical corner of the resistors."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from passivemor.compiled import Buffer, Kernel, indices
from passivemor.engines.solvers.superlu import symmetric_lu
from passivemor.parasitics.nets import Resistors
from passivemor.parasitics.network import typical

WIDTH = 16
"""The number of columns in a block of currents. As a constant, it lets the compiler use vector instructions."""
LARGE_FACTOR = 5_000
"""From this many entries on, blocks are solved a row at a time, which is several times faster than SuperLU's way."""
STEPS_PER_ENTRY = 1000
"""About how often a factor's entry is used in all, which decides whether the substitution is compiled."""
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
    """Overwrite a flat block with (L D Lᵀ)⁻¹ times it. Unsigned indices spare the compiled code a test of their sign."""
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


class NodalSolver:
    """Solves (G + diag(shunt)) v = i, with v = 0 at the held nodes and at those that nothing is connected to."""

    def __init__(self, resistors: Resistors, shunt: np.ndarray | float, held: np.ndarray) -> None:
        conductance = typical(resistors.conductance)
        diagonal = total_conductance(resistors, len(held)) + shunt
        self.free = np.flatnonzero(~held & (diagonal != 0))
        own = np.arange(len(self.free), dtype=np.int32)
        number = np.full(len(held), -1, np.int32)
        number[self.free] = own
        first = number[resistors.first]
        second = number[resistors.second]
        is_inner = (first >= 0) & (second >= 0)
        rows = np.concatenate([first[is_inner], second[is_inner], own])
        columns = np.concatenate([second[is_inner], first[is_inner], own])
        entries = np.concatenate(
            [-conductance[is_inner], -conductance[is_inner], diagonal[self.free] * (1 + LAST_BITS)]
        )
        matrix = sparse.csc_matrix((entries, (rows, columns)), (len(own), len(own)))
        self.factor = symmetric_lu(matrix, supernodes=False) if len(own) else None

    @cached_property
    def _ordered_factors(self) -> tuple[np.ndarray, LDLFactors]:
        assert self.factor
        L = sparse.tril(self.factor.L, -1, "csc")
        order = self.free[np.argsort(self.factor.perm_c)]
        return order, LDLFactors(indices(L.indptr), indices(L.indices), L.data, self.factor.U.diagonal())

    def __call__(self, currents: np.ndarray) -> np.ndarray:
        voltages = np.zeros(currents.shape, np.result_type(currents, float))
        if self.factor is None:
            return voltages
        if currents.shape[1:] == (WIDTH,) and self.factor.nnz > LARGE_FACTOR:
            order, factors = self._ordered_factors
            block = currents[order]
            substitute(STEPS_PER_ENTRY * self.factor.nnz, factors, block.reshape(-1), np.empty(WIDTH))
            voltages[order] = block
        else:
            voltages[self.free] = self.factor.solve(currents[self.free])
        return voltages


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


def laplacian(resistors: Resistors, nodes: int) -> sparse.csr_matrix:
    """The conductance matrix G."""
    conductance = typical(resistors.conductance)
    own = np.arange(nodes, dtype=np.int32)
    rows = np.concatenate([resistors.first, resistors.second, own])
    columns = np.concatenate([resistors.second, resistors.first, own])
    entries = np.concatenate([-conductance, -conductance, total_conductance(resistors, nodes)])
    return sparse.csr_matrix((entries, (rows, columns)), (nodes, nodes))
