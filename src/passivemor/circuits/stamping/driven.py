"""A circuit driven by its own sources and seen at some probes: its operating point, and the system around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.circuits.stamping.nodal_analysis import Stamped, stamp
from passivemor.circuits.stamping.topology import Partition, merge_shorts
from passivemor.engines.solvers.superlu import lu
from passivemor.errors import InputError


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
    voltages, currents = circuit.voltage_sources, circuit.current_sources
    nodes = np.array([tap.number for tap in taps if tap.kind == "v"], np.int32)
    metered = np.array([tap.number for tap in taps if tap.kind == "i"], np.int32)
    live = np.union1d(np.flatnonzero(abs(values[: len(voltages)]).sum(axis=1)), metered)
    # Each becomes a port in series with a short, so that it can still control other sources.
    plus, middle = voltages.plus.copy(), circuit.nodes + np.arange(len(live), dtype=np.int32)
    pairs = np.column_stack([plus[live], middle])
    plus[live] = middle
    opened = replace(circuit, nodes=circuit.nodes + len(live), voltage_sources=replace(voltages, plus=plus))
    if (loop := Partition(merge_shorts(opened)).join(*pairs.T)) >= 0:
        source = circuit.names.element(voltages.origin[live[loop]])
        raise InputError(f"{source} closes a loop of voltage sources and shorts{when}, so its current is not defined")
    stamped = stamp(opened, pairs, "y", nodes)
    fed = values[len(voltages) :]
    floating = floating_nodes(circuit, fed, nodes, when) if len(stamped.references) or fed.nnz else []
    injection = selection(stamped, currents.minus) - selection(stamped, currents.plus)
    inputs = stamped.B @ values[live] + injection @ fed
    # A port's output leaves its plus node, and SPICE counts a source's current into it.
    columns = [
        selection(stamped, np.array([tap.number]))
        if tap.kind == "v"
        else -stamped.B[:, [int(np.searchsorted(live, tap.number))]]
        for tap in taps
    ]
    names = tuple(tap.name for tap in taps if tap.kind == "v" and tap.number in floating)
    return Driven(stamped, sparse.csc_array(inputs), sparse.csc_array(sparse.hstack(columns)), names)


def selection(stamped: Stamped, nodes: np.ndarray) -> sparse.csc_array:
    """A column for each node, with a 1 in the row of its voltage if it has one."""
    rows = stamped.state[nodes]
    columns = np.flatnonzero(rows >= 0)
    return sparse.csc_array((np.ones(len(columns)), (rows[columns], columns)), shape=(stamped.A.shape[0], len(nodes)))


def floating_nodes(circuit: Circuit, currents: sparse.csr_array, nodes: np.ndarray, when: str) -> list[int]:
    """Those of the nodes that have no path to ground. A current that has no way back is refused."""
    parts, sources = Partition(np.arange(circuit.nodes)), circuit.current_sources
    controlled = (circuit.vcvs, circuit.vccs, circuit.ccvs, circuit.cccs)
    capacitors = circuit.capacitors.select(circuit.capacitors.value != 0)
    for kind in (circuit.resistors, capacitors, circuit.inductors, circuit.voltage_sources, *controlled):
        parts.join(kind.plus, kind.minus)
    shape, each = (circuit.nodes, len(sources)), np.arange(len(sources))
    leaving, entering = (
        sparse.csr_array((np.ones(len(each)), (parts.label[end], each)), shape=shape)
        for end in (sources.plus, sources.minus)
    )
    excess = abs((entering - leaving) @ currents) - 1e-12 * (entering + leaving) @ abs(currents)
    for part in np.setdiff1d((excess > 0).nonzero()[0], [0])[:1]:
        feeding = abs((entering - leaving)[[part]].toarray()[0]) * abs(currents).sum(axis=1)
        raise InputError(
            f"{circuit.names.element(sources.origin[feeding.argmax()])} drives a current into node "
            f"{circuit.names.node(part)}, which has no path to ground{when}"
        )
    return nodes[parts.label[nodes] != 0].tolist()


def solve(driven: Driven, rate: float) -> np.ndarray:
    """The taps' response to each input at the real point s = `rate`, by one sparse factorization."""
    pencil = sparse.csc_array(rate * driven.stamped.E - driven.stamped.A)
    if not pencil.shape[0]:
        return np.zeros((driven.outputs.shape[1], driven.inputs.shape[1]))
    try:
        factors = lu(pencil)
    except RuntimeError:
        raise InputError(f"the circuit's equations are singular at s = {rate:g} rad/s") from None
    columns = []
    for k in range(driven.inputs.shape[1]):
        forcing = driven.inputs[:, [k]].toarray()
        states = factors.solve(forcing)
        columns.append(driven.outputs.T @ (states + factors.solve(forcing - pencil @ states)))
    return np.hstack(columns)


def operating_points(circuit: Circuit, values: np.ndarray, taps: Sequence[Tap]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The taps' values at DC for each column of source values, and the tapped nodes that float there."""
    shorts = replace(circuit.inductors, value=np.zeros(len(circuit.inductors)))
    static = replace(circuit, capacitors=Branches(), couplings=Branches(), inductors=shorts)
    driven = drive(static, sparse.csr_array(values), taps, " at DC")
    return solve(driven, 0.0), driven.floating
