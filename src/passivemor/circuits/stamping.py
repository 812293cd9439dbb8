"""Modified nodal analysis, in the form that shows passivity.

The states are the node voltages v, then the branch currents i:

    [ C  0 ] d  [ v ]   [ −G  −N ] [ v ]
    [ 0  L ] dt [ i ] = [  Nᵀ −R ] [ i ] + B u,      y = Bᵀ x.

C, L, G and R are symmetric to the last bit. Only controlled sources add anything else.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.circuits.compiled import Buffer, Kernel
from passivemor.circuits.inductance import inductance_matrix
from passivemor.circuits.topology import Layout, Partition, indices, lay_out, merge_shorts, sensors
from passivemor.errors import InputError

JUMPER_OHMS, JUMPER_RATIO = 1e-6, 1e-7


@dataclass(frozen=True)
class Stamped:
    """E x' = A x + B u, y = Bᵀx, and where the circuit's parts went."""

    E: sparse.csr_array
    A: sparse.csr_array
    B: sparse.csr_array
    state: np.ndarray
    """The row of each node's voltage. It is −1 for a node that is at ground potential or left out."""
    inductor_state: np.ndarray
    """The row of each inductor's current, or −1."""
    references: np.ndarray
    """The nodes that were grounded because their part floats."""
    lossless: bool
    notices: tuple[str, ...]


@Kernel
def stamp_admittances(state: Buffer, plus: Buffer, minus: Buffer, weight: Buffer, matrix: Buffer, work: Buffer) -> int:
    """Sum weight·(e₊ − e₋)(e₊ − e₋)ᵀ into a CSR matrix whose row pointers are zero. Returns its size.

    Parallel elements are added in one order on both sides of the diagonal.
    """
    pointers, columns, values = matrix
    cursor, diagonal = work
    for element in range(len(weight)):
        a, b = state[plus[element]], state[minus[element]]
        if a != b and a >= 0 and b >= 0:
            pointers[a + 1] += 1
            pointers[b + 1] += 1
    for row in range(len(cursor)):
        cursor[row] = pointers[row] + 1
        pointers[row + 1] += pointers[row] + 1
    for element in range(len(weight)):
        a, b = state[plus[element]], state[minus[element]]
        for _ in range(2):
            if a != b and a >= 0:
                diagonal[a] += weight[element]
                if b >= 0:
                    columns[cursor[a]], values[cursor[a]] = b, -weight[element]
                    cursor[a] += 1
            a, b = b, a
    for row in range(len(cursor)):
        columns[pointers[row]], values[pointers[row]], cursor[row] = row, diagonal[row], -1
    size = 0
    for row in range(len(cursor)):
        start, pointers[row] = pointers[row], size
        for entry in range(start, pointers[row + 1]):
            column = columns[entry]
            if cursor[column] >= pointers[row]:
                values[cursor[column]] += values[entry]
            elif values[entry] != 0:
                cursor[column], columns[size], values[size] = size, column, values[entry]
                size += 1
    pointers[len(cursor)] = size
    return size


def admittance_matrix(state: np.ndarray, order: int, elements: Branches, weight: np.ndarray) -> sparse.csr_array:
    room = order + 2 * len(elements)
    pointers, columns, values = np.zeros(order + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    arrays = indices(state), indices(elements.plus), indices(elements.minus), np.require(weight, float, ["C", "W"])
    size = stamp_admittances(room, *arrays, (pointers, columns, values), (np.empty(order, np.int32), np.zeros(order)))
    matrix = sparse.csr_array((values[:size], columns[:size], pointers), shape=(order, order))
    matrix.sort_indices()
    return matrix


class Entries:
    """Entries of a sparse matrix. Those in row or column −1 are dropped."""

    def __init__(self) -> None:
        self.parts: list[list[np.ndarray]] = [[np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)]]

    def add(self, rows: tuple, columns: tuple, values: np.ndarray | float) -> None:
        """Add values·(e₊ − e₋)(e₊ − e₋)ᵀ, where each side is (plus,) or (plus, minus)."""
        for row, row_sign in zip(rows, (1.0, -1.0), strict=False):
            for column, column_sign in zip(columns, (1.0, -1.0), strict=False):
                inside = (row >= 0) & (column >= 0)
                signed = np.broadcast_to(values * row_sign * column_sign, inside.shape)
                self.parts.append([indices(row[inside]), indices(column[inside]), signed[inside]])

    def matrix(self, shape: tuple[int, int]) -> sparse.csr_array:
        rows, columns, values = map(np.concatenate, zip(*self.parts, strict=True))
        matrix = sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def plus(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix + self.matrix(matrix.shape) if any(len(part[2]) for part in self.parts) else matrix


def find_jumpers(ohms: np.ndarray) -> np.ndarray:
    """Resistors so small beside the others that their conductance would swamp those in the sums.

    They get a current of their own, which keeps every digit.
    """
    small = (ohms > 0) & (ohms <= JUMPER_OHMS)
    others = ohms[ohms > JUMPER_OHMS] if small.any() else ohms[:0]
    return small & (ohms < JUMPER_RATIO * np.median(others)) if len(others) else np.zeros(len(ohms), bool)


def refuse_voltage_loops(circuit: Circuit, merged: np.ndarray, driven: np.ndarray, sources: list[Branches]) -> None:
    """A loop of branches that each fix their voltage has no solution."""
    for kind in sources:
        partition = Partition(merged)
        if (port := partition.join(driven[:, 0], driven[:, 1])) >= 0:
            plus, minus = (circuit.names.node(node) for node in driven[port])
            shorted = merged[driven[port, 0]] == merged[driven[port, 1]]
            cause = "is shorted" if shorted else "closes a loop with other ports"
            raise InputError(
                f"the port from {plus} to {minus} {cause}, so it has no admittance: drop it, or use --form z"
            )
        if (source := partition.join(kind.plus, kind.minus)) >= 0:
            raise InputError(
                f"{circuit.names.element(kind.origin[source])} closes a loop of voltage sources, shorts and "
                "voltage-driven ports, so its current is not defined"
            )


def negative_elements(circuit: Circuit, layout: Layout) -> list[str]:
    notices = []
    kinds = {"resistance": circuit.resistors, "capacitance": circuit.capacitors, "inductance": circuit.inductors}
    for quantity, kind in kinds.items():
        negative = kind.select(np.flatnonzero(kind.value < 0))
        if len(negative := negative.select(layout.sees(negative))):
            others = f", and so have {len(negative) - 1:,} more elements" if len(negative) > 1 else ""
            element = circuit.names.element(negative.origin[0])
            notices.append(f"{element} has the negative {quantity} {negative.value[0]:g}{others}")
    return notices


def stamp(circuit: Circuit, pairs: np.ndarray, form: str = "z", watched: np.ndarray | None = None) -> Stamped:
    """The matrices for ports across `pairs` of nodes. Voltage sources are shorts, and current sources open.

    In form "z" a current enters each plus node; in form "y" a voltage source drives each pair. Parts
    of the circuit that hold neither a port nor a `watched` node are left out.
    """
    pairs = np.asarray(pairs, np.int32).reshape(-1, 2)
    merged = merge_shorts(circuit)
    layout = lay_out(circuit, merged, pairs, form, np.asarray([] if watched is None else watched, np.int32))
    state, order = layout.state, layout.voltages
    A, B, E = Entries(), Entries(), Entries()

    def across(elements: Branches) -> tuple[np.ndarray, np.ndarray]:
        return state[elements.plus], state[elements.minus]

    def add_currents(ends: tuple[np.ndarray, np.ndarray], kept: np.ndarray) -> np.ndarray:
        nonlocal order
        rows = np.where(kept, order + np.cumsum(kept) - 1, -1).astype(np.int32)
        order += int(kept.sum())
        A.add(ends, (rows,), -1.0)
        A.add((rows,), ends, 1.0)
        return rows

    inductors, resistors = circuit.inductors, circuit.resistors
    # A shorted inductor still carries a current if it is coupled to another.
    coupled = np.zeros(len(inductors), bool)
    coupled[circuit.couplings.plus] = coupled[circuit.couplings.minus] = True
    spanning = layout.sees(inductors) & (merged[inductors.plus] != merged[inductors.minus])
    kept = (inductors.value != 0) & (spanning | (coupled & layout.sees_coil))
    inductor_state = add_currents(across(inductors), kept)
    L = inductance_matrix(circuit, kept).tocoo()
    E.add((L.row + layout.voltages,), (L.col + layout.voltages,), L.data)

    is_jumper = find_jumpers(resistors.value)
    jumpers = resistors.select(np.flatnonzero(is_jumper))
    rows = add_currents(across(jumpers), np.not_equal(*across(jumpers)))
    A.add((rows,), (rows,), -jumpers.value)
    resistors = resistors.select(~is_jumper & (resistors.value != 0))

    sensing = circuit.voltage_sources.select(sensors(circuit))
    sensor_state = np.full(len(circuit.voltage_sources), -1, np.int32)
    sensor_state[sensors(circuit)] = add_currents(across(sensing), layout.sees(sensing))
    vcvs, vccs, ccvs, cccs = circuit.vcvs, circuit.vccs, circuit.ccvs, circuit.cccs
    rows = add_currents(across(vcvs), layout.sees(vcvs))
    A.add((rows,), (state[vcvs.sense_plus], state[vcvs.sense_minus]), -vcvs.value)
    A.add((add_currents(across(ccvs), layout.sees(ccvs)),), (sensor_state[ccvs.sensor],), -ccvs.value)
    A.add(across(vccs), (state[vccs.sense_plus], state[vccs.sense_minus]), -vccs.value)
    A.add(across(cccs), (sensor_state[cccs.sensor],), -cccs.value)
    if form == "y" or circuit.controlled:
        refuse_voltage_loops(circuit, merged, pairs if form == "y" else pairs[:0], [sensing, vcvs])

    plus, minus, ports = state[pairs[:, 0]], state[pairs[:, 1]], np.arange(len(pairs))
    B.add((add_currents((minus, plus), np.ones(len(pairs), bool)),) if form == "y" else (plus, minus), (ports,), 1.0)
    with np.errstate(over="ignore"):
        G = admittance_matrix(state, order, resistors, -1 / resistors.value)
    C = admittance_matrix(state, order, circuit.capacitors, circuit.capacitors.value)
    lossless = not (G.nnz or len(jumpers) or circuit.controlled)
    notices = tuple(negative_elements(circuit, layout))
    matrices = E.plus(C), A.plus(G), B.matrix((order, len(pairs)))
    return Stamped(*matrices, state, inductor_state, layout.references, lossless, notices)
