"""The resistance that is lost when the terminals of parallel fingers are joined.

Joining nodes shorts some wire. Let a current pattern b enter a net at one of its *ports* and leave through the rest.
With v the voltages of the original net and u those after all joins, the path has lost the resistance bᵀ(v − u) ≥ 0.
If b is shared evenly by a transistor's drains, bᵀv is the resistance to their mean voltage, which errs high as bᵀu
errs low. The loss times the conductance of what hangs on the port is the relative change that it can cause.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from passivemor.engines.solvers.superlu import symmetric_lu
from passivemor.parasitics.fingers.transistors import DRAIN, GATE, SOURCE
from passivemor.parasitics.graphs import row_numbers
from passivemor.parasitics.spice.nodes import Nodes

GATE_SHARE = 0.1
"""A gate's admittance over its channel's, at a tenth of the transit frequency. Few circuits run faster."""
OTHER_SIEMENS = 1 / 400
"""What a device of any other sort is taken to load its terminals with: ten squares of channel."""
PIN_SHARE = 1e3
"""A net's pins take this many times more of a returning current than all its other ports."""
LEAST_OHMS = 1e-4
MOST_OHMS = 1e9
"""Resistors are held within this range, so that rounding cannot hide a loss."""
COLUMNS_AT_ONCE = 32
MOST_SOLVED_ENTRIES = 30_000_000
"""Beyond this many nodes times ports, a second's work, several ports of a net are driven together. Their losses then
include what they cause each other, which mostly errs towards splitting."""
TERMINAL = -1
CAPACITANCE = -2
"""The sorts of ports, beside `DRAIN`, `GATE` and `SOURCE`."""


@dataclass(frozen=True)
class JoinedNets:
    """The nets that joins may change, with their own numbers for nodes."""

    conductance: sparse.csr_array
    net: np.ndarray
    admittance: np.ndarray
    """Of each node's capacitors, at the top of the band."""
    is_pin: np.ndarray
    is_other: np.ndarray
    """Whether anything else that is no finger is connected to it, or probes it."""
    number: np.ndarray
    """For each node of the design, its number here, or −1."""

    @classmethod
    def of(cls, nodes: Nodes, chosen: np.ndarray, is_pin: np.ndarray, is_other: np.ndarray, top: float) -> "JoinedNets":
        count = int(chosen.sum())
        number = np.where(chosen, np.cumsum(chosen) - 1, -1)
        resistors = nodes.branches("r")
        resistors = resistors.select(chosen[resistors.plus])
        siemens = 1 / np.clip(resistors.value, LEAST_OHMS, MOST_OHMS)
        ends = (number[resistors.plus], number[resistors.minus])
        links = sparse.csr_array((siemens, ends), (count, count))
        links = links + links.T
        farads = nodes.capacitances()
        farads[0] = 0.0
        return cls(
            conductance=sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links),
            net=np.unique(nodes.net[chosen], return_inverse=True)[1],
            admittance=top * farads[chosen],
            is_pin=is_pin[chosen],
            is_other=is_other[chosen],
            number=number,
        )

    def __len__(self) -> int:
        return len(self.net)


def indicator(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int] | None = None) -> sparse.csr_array:
    """The matrix that counts each pair of a row and a column."""
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


class JoinedSolver:
    """The voltages of the nets for currents that add up to zero in each, once the nodes with one label are joined."""

    def __init__(self, nets: JoinedNets, labels: np.ndarray) -> None:
        roots = np.unique(nets.net, return_index=True)[1]
        is_free = np.ones(labels.max() + 1, bool)
        is_free[labels[roots]] = False
        self._spread = indicator(np.arange(len(labels)), labels)[:, is_free]
        self._factors = symmetric_lu(self._spread.T @ nets.conductance @ self._spread) if is_free.any() else None

    def __call__(self, currents: np.ndarray) -> np.ndarray:
        if self._factors is None:
            return np.zeros_like(currents)
        return self._spread @ self._factors.solve(self._spread.T @ currents)


class NetPorts(NamedTuple):
    """The places at which currents enter the nets, in the order of their nets."""

    patterns: sparse.csc_array
    """A column for each port, with the share of its current that each node takes."""
    net: np.ndarray
    siemens: np.ndarray
    returned: np.ndarray
    """The share of a returning current that it takes, among the ports of its net."""
    group: np.ndarray
    """The group of fingers whose drains or sources it is, or −1."""


def find_ports(
    nets: JoinedNets, terminals: np.ndarray, group: np.ndarray, channels: np.ndarray, is_off: np.ndarray
) -> NetPorts:
    """Each group's drains, gates and sources; each other device's terminal and each pin; each net's capacitance.

    `channels` has the fingers' conductances. The ends of one that `is_off` are no more of a load than its gate.
    """
    finger, sort = np.nonzero(terminals[:, [DRAIN, GATE, SOURCE]] >= 0)
    is_capacitive = (sort == GATE) | is_off[finger]
    finger_loads = channels[finger] * np.where(is_capacitive, GATE_SHARE, 1.0)
    singles = np.flatnonzero(nets.is_pin | nets.is_other)
    charged = np.flatnonzero(nets.admittance > 0)

    # Each entry is a node and its load. Those with the same net, sort and member are one port.
    node = np.r_[terminals[finger, sort], singles, charged]
    load = np.r_[finger_loads, np.full(len(singles), OTHER_SIEMENS), nets.admittance[charged]]
    sort = np.r_[sort, np.full(len(singles), TERMINAL), np.full(len(charged), CAPACITANCE)]
    member = np.r_[group[finger], singles, np.zeros(len(charged), int)]
    port = row_numbers(np.column_stack([nets.net[node], sort, member]))
    first = np.unique(port, return_index=True)[1]
    net = nets.net[node[first]]
    siemens = np.bincount(port, load)
    shares = load / siemens[port]

    # What lies behind a pin is not known: it is taken to be as strong as anything on the net.
    is_pin = (sort[first] == TERMINAL) & nets.is_pin[node[first]]
    strongest = np.zeros(len(nets))
    np.maximum.at(strongest, net, siemens)
    weight = np.where(is_pin, PIN_SHARE * np.bincount(net, siemens)[net], siemens)
    return NetPorts(
        patterns=sparse.csc_array((shares, (node, port)), (len(nets), len(first))),
        net=net,
        siemens=np.where(is_pin, strongest[net], siemens),
        returned=weight / np.bincount(net, weight)[net],
        group=np.where(np.isin(sort[first], [DRAIN, SOURCE]), member[first], -1),
    )


class DrivenPorts(NamedTuple):
    """Some ports with their losses, and the solutions that showed them."""

    ports: np.ndarray
    ohms: np.ndarray
    column: np.ndarray
    """For each port, the column of the solutions in which it is driven."""
    voltages: np.ndarray
    """Those of the original nets."""
    join_currents: np.ndarray
    """What leaves each node through the joins."""


def measure_losses(
    nets: JoinedNets, ports: NetPorts, original: JoinedSolver, joined: JoinedSolver
) -> Iterator[DrivenPorts]:
    """The losses of all ports, a block at a time."""
    net_count = nets.net.max() + 1
    returning = ports.patterns @ ports.returned
    mean_of_net = indicator(nets.net, np.arange(len(nets))) * returning
    # A port takes a share of its own current back, so the current in the net is smaller by that share.
    flowing = 1 - ports.returned
    scale = np.divide(1, flowing**2, out=np.zeros(len(flowing)), where=flowing > 0)

    # The nets do not touch, so one solve serves a port of each.
    turn = np.arange(len(ports.net)) - np.searchsorted(ports.net, ports.net)
    turn %= max(COLUMNS_AT_ONCE, MOST_SOLVED_ENTRIES // len(nets))
    for start in range(0, turn.max() + 1, COLUMNS_AT_ONCE):
        chosen = np.flatnonzero((start <= turn) & (turn < start + COLUMNS_AT_ONCE))
        column = turn[chosen] - start
        net = ports.net[chosen]
        patterns = ports.patterns[:, chosen]
        entering = (patterns @ indicator(np.arange(len(chosen)), column)).toarray()
        amperes = indicator(net, column, (net_count, entering.shape[1])).toarray()
        currents = entering - returning[:, None] * amperes[nets.net]

        voltages = original(currents)
        joined_voltages = joined(currents)
        change = voltages - joined_voltages
        at_port = (patterns.T @ change)[np.arange(len(chosen)), column]
        at_return = (mean_of_net @ change)[net, column]
        ohms = scale[chosen] * (at_port - at_return)
        yield DrivenPorts(chosen, ohms, column, voltages, currents - nets.conductance @ joined_voltages)
