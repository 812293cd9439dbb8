"""Nodal analysis of many nets at once, with some nodes held."""

from functools import cached_property

import numpy as np
from scipy import sparse

from passivemor.compiled import Buffer, Kernel, indices
from passivemor.engines.solvers.superlu import symmetric_lu
from passivemor.parasitics.nets import Resistors

WIDTH = 16
"""The number of columns in a block of currents."""
LARGE_FACTOR = 5_000
"""From this many entries on, blocks are solved a row at a time, which is several times faster than SuperLU's way."""


@Kernel
def substitute(start: Buffer, row: Buffer, value: Buffer, pivot: Buffer, x: Buffer, own: Buffer) -> None:
    """Overwrite a flat block with (L D Lᵀ)⁻¹ times it. L is given by columns, without its unit diagonal."""
    for j in range(len(pivot)):
        for axis in range(WIDTH):
            own[axis] = x[np.uint64(j * WIDTH + axis)]
        for k in range(start[j], start[j + 1]):
            factor, other = value[k], x[row[k] * WIDTH :]
            for axis in range(len(own)):
                other[axis] -= factor * own[axis]
    for j in range(len(pivot) - 1, -1, -1):
        for axis in range(WIDTH):
            own[axis] = x[np.uint64(j * WIDTH + axis)] / pivot[j]
        for k in range(start[j], start[j + 1]):
            factor, other = value[k], x[row[k] * WIDTH :]
            for axis in range(len(own)):
                own[axis] -= factor * other[axis]
        for axis in range(WIDTH):
            x[np.uint64(j * WIDTH + axis)] = own[axis]


class NodalSolver:
    """Solves (G + diag(shunt)) v = i, with v = 0 at the held nodes and at those that nothing is connected to."""

    def __init__(self, resistors: Resistors, corner: int, shunt: np.ndarray | float, held: np.ndarray) -> None:
        a, b, g = resistors.first, resistors.second, resistors.conductance[:, corner]
        diagonal = np.bincount(a, g, len(held)) + np.bincount(b, g, len(held)) + shunt
        self.free = np.flatnonzero(~held & (diagonal != 0))
        number = np.full(len(held), -1, np.int32)
        own = number[self.free] = np.arange(len(self.free), dtype=np.int32)
        inner = (number[a] >= 0) & (number[b] >= 0)
        a, b, g = number[a[inner]], number[b[inner]], g[inner]
        # The last bits keep a pivot from vanishing in rounding.
        entries = np.concatenate([-g, -g, diagonal[self.free] * (1 + 1e-15)])
        places = np.concatenate([a, b, own]), np.concatenate([b, a, own])
        matrix = sparse.csc_matrix((entries, places), (len(own),) * 2)
        self.factor = symmetric_lu(matrix, supernodes=False) if len(own) else None

    @cached_property
    def _triangle(self) -> tuple[np.ndarray, ...]:
        assert self.factor
        L = sparse.tril(self.factor.L, -1, "csc")
        order = self.free[np.argsort(self.factor.perm_c)]
        return order, indices(L.indptr), indices(L.indices), L.data, self.factor.U.diagonal()

    def __call__(self, currents: np.ndarray) -> np.ndarray:
        voltages = np.zeros(currents.shape, np.result_type(currents, float))
        if self.factor and currents.ndim == 2 and self.factor.nnz > LARGE_FACTOR:
            order, *triangle = self._triangle
            block = currents[order]
            substitute(1000 * self.factor.nnz, *triangle, block.reshape(-1), np.empty(WIDTH))
            voltages[order] = block
        elif self.factor:
            voltages[self.free] = self.factor.solve(currents[self.free])
        return voltages


def incidence(resistors: Resistors, nodes: int, weight: np.ndarray) -> sparse.csr_matrix:
    """The matrix that gives the voltage across each resistor, times its weight."""
    count, columns = len(resistors.first), np.column_stack(resistors[:2]).ravel()
    entries = np.column_stack([weight, -weight]).ravel()
    return sparse.csr_matrix((entries, columns, 2 * np.arange(count + 1)), (count, nodes))


def laplacian(resistors: Resistors, corner: int, nodes: int) -> sparse.csr_matrix:
    """The conductance matrix G."""
    a, b, g = resistors.first, resistors.second, resistors.conductance[:, corner]
    rows, columns = np.concatenate([a, b, a, b]), np.concatenate([b, a, a, b])
    return sparse.coo_matrix((np.concatenate([-g, -g, g, g]), (rows, columns)), (nodes, nodes)).tocsr()
