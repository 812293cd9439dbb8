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
from passivemor.circuits.stamping.assembly import Entries
from passivemor.circuits.stamping.inductance import inductance_matrix
from passivemor.circuits.stamping.series import find_jumpers, fold_series_resistors
from passivemor.circuits.stamping.topology import Layout, Partition, lay_out, merge_shorts, sensors
from passivemor.errors import InputError
from passivemor.notices import PossiblyActive


@dataclass(frozen=True)
class Stamped:
    """E x' = A x + B u, y = Bᵀx, and where the circuit's parts went."""

    E: sparse.csr_array
    A: sparse.csr_array
    B: sparse.csr_array
    state: np.ndarray
    """The row of each node's voltage. It is −1 for a node at ground potential, or left out as no port sees it or as it
    only joins a resistor to an inductor."""
    inductor_state: np.ndarray
    """The row of each inductor's current, or −1."""
    references: np.ndarray
    """The nodes that were grounded because their part floats."""
    lossless: bool
    notices: tuple[str, ...]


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


def conductances(circuit: Circuit, resistors: Branches) -> np.ndarray:
    with np.errstate(over="ignore"):
        siemens = 1 / resistors.value
    for origin in resistors.origin[np.isinf(siemens)][:1]:
        raise InputError(f"{circuit.names.element(origin)} is too small to compute with: write 0 for a short")
    return siemens


def negative_elements(circuit: Circuit, layout: Layout) -> list[str]:
    notices: list[str] = []
    kinds = {"resistance": circuit.resistors, "capacitance": circuit.capacitors, "inductance": circuit.inductors}
    for quantity, kind in kinds.items():
        negative = kind.select(np.flatnonzero(kind.value < 0))
        if len(negative := negative.select(layout.sees(negative))):
            others = f", and so have {len(negative) - 1:,} more elements" if len(negative) > 1 else ""
            element = circuit.names.element(negative.origin[0])
            notices.append(PossiblyActive(f"{element} has the negative {quantity} {negative.value[0]:g}{others}"))
    return notices


def stamp(circuit: Circuit, pairs: np.ndarray, form: str = "z", watched: np.ndarray | None = None) -> Stamped:
    """The matrices for ports across `pairs` of nodes. Voltage sources are shorts, and current sources open.

    In form "z" a current enters each plus node; in form "y" a voltage source drives each pair. Parts
    of the circuit that hold neither a port nor a `watched` node are left out.
    """
    pairs = np.asarray(pairs, np.int32).reshape(-1, 2)
    watched = np.asarray([] if watched is None else watched, np.int32)
    circuit, coil_ohms = fold_series_resistors(circuit, np.r_[pairs.ravel(), watched])
    merged = merge_shorts(circuit)
    layout = lay_out(circuit, merged, pairs, form, watched)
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
    L = inductance_matrix(circuit).tocoo()
    E.add((inductor_state[L.row],), (inductor_state[L.col],), L.data)
    A.add((inductor_state,), (inductor_state,), -coil_ohms)

    is_jumper = find_jumpers(resistors.value)
    jumpers = resistors.select(np.flatnonzero(is_jumper))
    rows_of_jumpers = add_currents(across(jumpers), np.not_equal(*across(jumpers)))
    A.add((rows_of_jumpers,), (rows_of_jumpers,), -jumpers.value)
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
    conductive = np.any(np.not_equal(*across(resistors))) or np.any(rows_of_jumpers >= 0)
    lossless = not (conductive or coil_ohms[kept].any() or circuit.controlled)
    return Stamped(
        E.with_admittances(order, state, circuit.capacitors, circuit.capacitors.value),
        A.with_admittances(order, state, resistors, -conductances(circuit, resistors)),
        B.matrix((order, len(pairs))),
        state,
        inductor_state,
        layout.references,
        lossless,
        tuple(negative_elements(circuit, layout)),
    )
