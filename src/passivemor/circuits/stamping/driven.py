"""A circuit driven by its own sources and seen at some probes: its operating point, and the system around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.circuits.stamping.nodal_analysis import Stamped, first_loop, stamp
from passivemor.circuits.stamping.topology import merge_shorts, real_capacitors
from passivemor.engines.solvers.superlu import SingularMatrixError, lu
from passivemor.errors import InputError
from passivemor.ranks.components import Components

CANCELLED = 1e-12
"""Currents whose sum is a smaller part of their sizes than this add up to none."""


class Tap(NamedTuple):
    """The voltage (`v`) of a node, or the current (`i`) of a voltage source, by its number in the circuit."""

    kind: str
    name: str
    number: int


@dataclass(frozen=True)
class Driven:
    """E x' = A x + inputs · u, and the taps read outputsᵀ x."""

    stamped: Stamped
    inputs: sparse.csc_array
    outputs: sparse.csc_array
    floating: tuple[str, ...]
    """The tapped nodes in parts with no path to ground."""


def drive(circuit: Circuit, values: sparse.csr_array, taps: Sequence[Tap], when: str = "") -> Driven:
    """Stamp the circuit with one input for each column of `values`, which has a row for each source.

    Only the voltage sources that are driven or tapped get a current of their own. The others are shorts.
    """
    voltage_values = values[: len(circuit.voltage_sources)]
    current_values = values[len(circuit.voltage_sources) :]
    nodes = np.array([tap.number for tap in taps if tap.kind == "v"], np.int32)
    metered = np.array([tap.number for tap in taps if tap.kind == "i"], np.int32)
    live = np.union1d(np.flatnonzero(abs(voltage_values).sum(axis=1)), metered)
    stamped = stamp_sources_as_ports(circuit, live, nodes, when)

    floating = []
    if len(stamped.nodes.references) or current_values.nnz:
        parts = connected_parts(circuit)
        require_return_paths(circuit, parts, current_values, when)
        floating = [tap.name for tap in taps if tap.kind == "v" and parts[tap.number] != 0]

    currents = circuit.current_sources
    injection = selection(stamped, currents.minus) - selection(stamped, currents.plus)
    inputs = stamped.B @ values[live] + injection @ current_values
    outputs = []
    for tap in taps:
        if tap.kind == "v":
            outputs.append(selection(stamped, np.array([tap.number])))
        else:
            # A port's output leaves its plus node, and SPICE counts a source's current into it.
            port = int(np.searchsorted(live, tap.number))
            outputs.append(-stamped.B[:, [port]])
    return Driven(stamped, sparse.csc_array(inputs), sparse.csc_array(sparse.hstack(outputs)), tuple(floating))


def stamp_sources_as_ports(circuit: Circuit, live: np.ndarray, watched: np.ndarray, when: str) -> Stamped:
    """Each live voltage source becomes a port in series with a short, so that it can still control other sources."""
    sources = circuit.voltage_sources
    middle = circuit.nodes + np.arange(len(live), dtype=np.int32)
    shorts = replace(sources, plus=sources.plus.copy())
    shorts.plus[live] = middle
    opened = replace(circuit, nodes=circuit.nodes + len(live), voltage_sources=shorts)
    loop = first_loop(merge_shorts(opened), sources.plus[live], middle)
    if loop >= 0:
        source = circuit.names.element(sources.origin[live[loop]])
        raise InputError(f"{source} closes a loop of voltage sources and shorts{when}, so its current is not defined")
    return stamp(opened, np.column_stack([sources.plus[live], middle]), "y", watched)


def selection(stamped: Stamped, nodes: np.ndarray) -> sparse.csc_array:
    """A column for each node, with a 1 in the row of its voltage if it has one."""
    rows = stamped.nodes.state[nodes]
    columns = np.flatnonzero(rows >= 0)
    return sparse.csc_array((np.ones(len(columns)), (rows[columns], columns)), shape=(stamped.A.shape[0], len(nodes)))


def connected_parts(circuit: Circuit) -> np.ndarray:
    """For each node, the lowest that any elements but current sources connect it to. That is 0 unless it floats."""
    parts = Components.alone(circuit.nodes)
    passive = (circuit.resistors, real_capacitors(circuit), circuit.inductors)
    for kind in (*passive, circuit.voltage_sources, *circuit.controlled_sources):
        parts.join(kind.plus, kind.minus)
    return parts.label


def require_return_paths(circuit: Circuit, parts: np.ndarray, currents: sparse.csr_array, when: str) -> None:
    """Refuse currents that enter a floating part and do not leave it."""
    sources = circuit.current_sources

    def incidence(end: np.ndarray) -> sparse.csr_array:
        """A row for each part, with a 1 for each source that has this end in it."""
        entries = (np.ones(len(sources)), (parts[end], np.arange(len(sources))))
        return sparse.csr_array(entries, shape=(circuit.nodes, len(sources)))

    entering = incidence(sources.minus)
    leaving = incidence(sources.plus)
    excess = abs((entering - leaving) @ currents) - CANCELLED * (entering + leaving) @ abs(currents)
    charged = np.setdiff1d((excess > 0).nonzero()[0], [0])
    if len(charged):
        feeding = abs((entering - leaving)[charged[:1]].toarray()[0]) * abs(currents).sum(axis=1)
        raise InputError(
            f"{circuit.names.element(sources.origin[feeding.argmax()])} drives a current into node "
            f"{circuit.names.node(charged[0])}, which has no path to ground{when}"
        )


def solve(driven: Driven, rate: float) -> np.ndarray:
    """The taps' response to each input at the real point s = `rate`, by one sparse factorization."""
    pencil = sparse.csc_array(rate * driven.stamped.E - driven.stamped.A)
    if not pencil.shape[0]:
        return np.zeros((driven.outputs.shape[1], driven.inputs.shape[1]))
    try:
        factors = lu(pencil)
    except SingularMatrixError:
        raise InputError(f"the circuit's equations are singular at s = {rate:g} rad/s") from None
    columns = []
    for k in range(driven.inputs.shape[1]):
        forcing = driven.inputs[:, [k]].toarray()
        states = factors.solve(forcing)
        states += factors.solve(forcing - pencil @ states)  # One step of refinement.
        columns.append(driven.outputs.T @ states)
    return np.hstack(columns)


def operating_points(circuit: Circuit, values: np.ndarray, taps: Sequence[Tap]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The taps' values at DC for each column of source values, and the tapped nodes that float there."""
    shorts = replace(circuit.inductors, value=np.zeros(len(circuit.inductors)))
    static = replace(circuit, capacitors=Branches(), couplings=Branches(), inductors=shorts)
    driven = drive(static, sparse.csr_array(values), taps, " at DC")
    return solve(driven, 0.0), driven.floating
