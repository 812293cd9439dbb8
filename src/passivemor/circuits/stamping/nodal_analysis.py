"""Modified nodal analysis, in the form that shows passivity. All functions are collective.

The states are the node voltages v, then the branch currents i:

    [ C  0 ] d  [ v ]   [ −G  −N ] [ v ]
    [ 0  L ] dt [ i ] = [  Nᵀ −R ] [ i ] + B u,      y = Bᵀ x.

C, L, G and R are symmetric to the last bit. Only controlled sources add anything else.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.circuits.stamping.assembly import Admittances, Entries
from passivemor.circuits.stamping.inductance import inductance_matrix
from passivemor.circuits.stamping.series import find_jumpers, fold_series_resistors
from passivemor.circuits.stamping.topology import BranchEnds, NodeStates, choose_states, merge_shorts, sensors
from passivemor.errors import InputError
from passivemor.notices import PossiblyActive
from passivemor.ranks.components import Components
from passivemor.ranks.ownership import Ownership, number_consecutively


@dataclass(frozen=True)
class Stamped:
    """This rank's rows of E x' = A x + B u, y = Bᵀx, and where the circuit's nodes went."""

    ownership: Ownership
    E: sparse.csr_array
    A: sparse.csr_array
    B: sparse.csr_array
    nodes: NodeStates
    """A node that only joins a resistor to an inductor has no state either."""
    lossless: bool
    notices: tuple[str, ...]


def stamp(circuit: Circuit, pairs: np.ndarray, form: str = "z", watched: np.ndarray | None = None) -> Stamped:
    """The matrices for ports across `pairs` of nodes. Voltage sources are shorts, and current sources open.

    In form "z" a current enters each plus node; in form "y" a voltage source drives each pair. Parts
    of the circuit that hold neither a port nor a `watched` node are left out.
    """
    pairs = np.asarray(pairs, np.int32).reshape(-1, 2)
    watched = np.asarray([] if watched is None else watched, np.int32)
    circuit, coil_ohms = fold_series_resistors(circuit, np.r_[pairs.ravel(), watched])
    merged = merge_shorts(circuit)
    nodes = choose_states(circuit, merged, pairs, form, watched)

    equations = NodalEquations(circuit, nodes)
    equations.add_inductors(merged, coil_ohms)
    conductances = equations.add_resistors()
    if circuit.controlled:
        equations.add_controlled_sources()
    if form == "y" or circuit.controlled:
        refuse_voltage_loops(circuit, merged, pairs if form == "y" else pairs[:0])
    equations.add_ports(pairs, form)

    states = Ownership.even(circuit.communicator, equations.order)
    A = equations.A.with_admittances(states, conductances)
    del conductances
    capacitances = Admittances(*equations.across(circuit.capacitors), circuit.capacitors.value)
    return Stamped(
        ownership=states,
        E=equations.E.with_admittances(states, capacitances),
        A=A,
        B=equations.B.matrix(states, len(pairs)),
        nodes=nodes,
        lossless=not circuit.communicator.any(equations.has_loss),
        notices=tuple(negative_elements(circuit, nodes)),
    )


class NodalEquations:
    """The growing matrices. Each kind of branch that needs a current appends its rows."""

    def __init__(self, circuit: Circuit, nodes: NodeStates) -> None:
        self.circuit = circuit
        self.nodes = nodes
        self.order = nodes.voltages
        self.E = Entries()
        self.A = Entries()
        self.B = Entries()
        self.has_loss = False
        """Whether any of this rank's elements can absorb or give energy."""

    def across(self, elements: Branches) -> BranchEnds:
        """The states at the ends of some elements."""
        return self.nodes.across(elements.plus, elements.minus)

    def add_currents(self, ends: BranchEnds, is_kept: np.ndarray) -> np.ndarray:
        """Give the kept branches a current each, with their columns of N. Returns their rows, and −1 for the rest."""
        rows, self.order = number_consecutively(self.circuit.communicator, is_kept, self.order)
        self.A.add(ends, (rows,), -1.0)
        self.A.add((rows,), ends, 1.0)
        return rows

    def add_inductors(self, merged: Components, coil_ohms: np.ndarray) -> None:
        """L, and the resistances that were folded into the coils."""
        circuit = self.circuit
        inductors = circuit.inductors
        owners = circuit.inductor_owners()
        is_spanning = self.nodes.sees(inductors) & (merged.of(inductors.plus) != merged.of(inductors.minus))
        # A shorted inductor still carries a current if it is coupled to another.
        is_driven = owners.mark(circuit.couplings.plus, circuit.couplings.minus) & self.nodes.is_core_kept
        is_kept = (inductors.value != 0) & (is_spanning | is_driven)
        rows = self.add_currents(self.across(inductors), is_kept)
        L = inductance_matrix(circuit)
        self.E.add((owners.fetch(rows, L.rows),), (owners.fetch(rows, L.columns),), L.values)
        self.A.add((rows,), (rows,), -coil_ohms)
        self.has_loss |= bool(coil_ohms[is_kept].any())

    def add_resistors(self) -> Admittances:
        """Add the jumpers, each with a current. Returns −G's stamps of all the other resistors."""
        circuit = self.circuit
        is_jumper = find_jumpers(circuit.resistors.value, circuit.communicator)
        jumpers = circuit.resistors.select(np.flatnonzero(is_jumper))
        ends = self.across(jumpers)
        rows = self.add_currents(ends, ends.plus != ends.minus)
        self.A.add((rows,), (rows,), -jumpers.value)
        self.has_loss |= bool(np.any(rows >= 0))

        resistors = circuit.resistors.select(~is_jumper & (circuit.resistors.value != 0))
        with np.errstate(over="ignore"):
            weights = -1 / resistors.value
        too_small = resistors.select(np.flatnonzero(np.isinf(weights))).earliest(circuit.communicator)
        if too_small:
            element = circuit.names.element(too_small.origin[0])
            raise InputError(f"{element} is too small to compute with: write 0 for a short")
        ends = self.across(resistors)
        self.has_loss |= bool(np.any(ends.plus != ends.minus))
        return Admittances(ends.plus, ends.minus, weights)

    def add_controlled_sources(self) -> None:
        """The four kinds, and the voltage sources whose currents they sense."""
        circuit = self.circuit

        def add_branches(elements: Branches) -> np.ndarray:
            return self.add_currents(self.across(elements), self.nodes.sees(elements))

        sensor_rows = np.full(len(circuit.voltage_sources), -1, np.int32)
        sensor_rows[sensors(circuit)] = add_branches(circuit.voltage_sources.select(sensors(circuit)))
        vcvs = circuit.vcvs
        self.A.add((add_branches(vcvs),), self.nodes.across(vcvs.sense_plus, vcvs.sense_minus), -vcvs.value)
        ccvs = circuit.ccvs
        self.A.add((add_branches(ccvs),), (sensor_rows[ccvs.sensor],), -ccvs.value)
        vccs = circuit.vccs
        self.A.add(self.across(vccs), self.nodes.across(vccs.sense_plus, vccs.sense_minus), -vccs.value)
        cccs = circuit.cccs
        self.A.add(self.across(cccs), (sensor_rows[cccs.sensor],), -cccs.value)
        self.has_loss = True

    def add_ports(self, pairs: np.ndarray, form: str) -> None:
        """B, and in form "y" the currents of the sources that drive the ports. All ranks know the pairs."""
        if self.circuit.communicator.rank:
            pairs = pairs[:0]
        ends = self.nodes.across(pairs[:, 0], pairs[:, 1])
        ports = np.arange(len(pairs))
        if form == "y":
            # A port's current flows into the circuit at its plus node, and so from minus to plus through its source.
            rows = self.add_currents(BranchEnds(ends.minus, ends.plus), np.ones(len(pairs), bool))
            self.B.add((rows,), (ports,), 1.0)
        else:
            self.B.add(ends, (ports,), 1.0)


def first_loop(merged: Components, plus: np.ndarray, minus: np.ndarray) -> int:
    """The first of a few branches, which all ranks know, that closes a loop of them and shorts; or −1."""
    vertices, ends = np.unique(merged.of(np.r_[plus, minus]), return_inverse=True)
    return Components.alone(len(vertices)).first_loop(*np.split(ends, 2))


def refuse_voltage_loops(circuit: Circuit, merged: Components, driven: np.ndarray) -> None:
    """A loop of branches that each fix their voltage has no solution. `driven` are the pairs that ports drive."""
    port = first_loop(merged, driven[:, 0], driven[:, 1])
    if port >= 0:
        plus, minus = (circuit.names.node(node) for node in driven[port])
        is_shorted = len(set(merged.of(driven[port]))) == 1
        cause = "is shorted" if is_shorted else "closes a loop with other ports"
        raise InputError(f"the port from {plus} to {minus} {cause}, so it has no admittance: drop it, or use --form z")
    for sources in (circuit.voltage_sources.select(sensors(circuit)), circuit.vcvs):
        branch = first_loop(merged, np.r_[driven[:, 0], sources.plus], np.r_[driven[:, 1], sources.minus])
        if branch >= 0:
            raise InputError(
                f"{circuit.names.element(sources.origin[branch - len(driven)])} closes a loop of voltage sources, "
                "shorts and voltage-driven ports, so its current is not defined"
            )


def negative_elements(circuit: Circuit, nodes: NodeStates) -> list[str]:
    """A notice for each kind of element of which the ports see a negative one."""
    notices: list[str] = []
    kinds = {"resistance": circuit.resistors, "capacitance": circuit.capacitors, "inductance": circuit.inductors}
    for quantity, kind in kinds.items():
        negative = kind.select(np.flatnonzero(kind.value < 0))
        negative = negative.select(nodes.sees(negative))
        count = circuit.communicator.total(len(negative))
        first = negative.earliest(circuit.communicator)
        if first:
            others = f", and so have {count - 1:,} more elements" if count > 1 else ""
            element = circuit.names.element(first.origin[0])
            notices.append(PossiblyActive(f"{element} has the negative {quantity} {first.value[0]:g}{others}"))
    return notices
