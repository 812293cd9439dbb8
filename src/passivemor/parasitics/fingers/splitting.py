"""The resistance that is lost when the terminals of parallel fingers are joined, and splitting groups to limit it.

Joining nodes shorts some wire. Let a current pattern b enter a net at one of its *ports* and leave through the rest.
With v the voltages of the original net and u those after all joins, the path has lost the resistance bᵀ(v − u) ≥ 0.
If b is shared evenly by a group's drains, bᵀv is the resistance to their mean voltage, which errs high as bᵀu errs
low. The loss times the conductance of what hangs on the port is the relative change that it can cause.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from passivemor.engines.solvers.superlu import symmetric_lu
from passivemor.parasitics.fingers.parallel import DRAIN, GATE, SOURCE
from passivemor.parasitics.graphs import connected_parts, row_numbers
from passivemor.parasitics.job import Job
from passivemor.parasitics.spice.nodes import Nodes

LOSS_PER_TOLERANCE = 3.0
"""The most that a port's loss times its conductance may be, in tolerances. Transistors are seldom fully on, so
measured figures move by far less than that product; docs/shrink-spice.md has the measurements."""
GATE_SHARE = 0.1
"""A gate's admittance over its channel's, at a tenth of the transit frequency. Few circuits run faster."""
OTHER_SIEMENS = 1 / 400
"""What a device of any other sort is taken to load its terminals with."""
PIN_SHARE = 1e3
"""A net's pins take this many times more of a returning current than all its other ports."""
LEAST_OHMS, MOST_OHMS = 1e-4, 1e9
"""Resistors are held within this range, so that rounding cannot hide a loss."""
BLAMED_SHARE = 0.5
"""A group is cut if it causes at least this share of what the worst one causes of a port's loss."""
PATIENT_ROUNDS = 8
"""A loss that outlasts this many rounds has many small causes. The share then halves with each round."""
CUT = 0.4987
"""A group is cut at this share of its range of voltages: off the middle, where a finger of a regular row lies."""
COLUMNS_AT_ONCE = 32
MOST_SOLVED_ENTRIES = 30_000_000
"""Beyond this many nodes times ports, several ports of a net are driven together, and the loss is an estimate."""


class Ports(NamedTuple):
    """The places at which currents enter the nets."""

    patterns: sparse.csc_array
    """A column for each port, with the share of its current that each node takes."""
    net: np.ndarray
    siemens: np.ndarray
    returned: np.ndarray
    """The share of a returning current that it takes, among the ports of its net."""
    group: np.ndarray
    """The group whose drains or sources it is, or −1."""


class Loss(NamedTuple):
    """The largest loss at any drain or source."""

    ohms: float
    finger: int
    """The first of those that have it."""


@dataclass(frozen=True)
class Wiring:
    """The nets that joins may change, with their own numbers for nodes."""

    conductance: sparse.csr_array
    net: np.ndarray
    admittance: np.ndarray
    """Of each node's capacitors, at the top of the band."""
    is_pin: np.ndarray
    is_other: np.ndarray
    """Whether a device that is no finger has a terminal at it."""
    number: np.ndarray
    """For each node of the design, its number here, or −1."""

    @classmethod
    def of(cls, nodes: Nodes, chosen: np.ndarray, is_pin: np.ndarray, is_other: np.ndarray, job: Job) -> "Wiring":
        count = int(chosen.sum())
        number = np.where(chosen, np.cumsum(chosen) - 1, -1)
        resistors = nodes.branches("r")
        resistors = resistors.select(chosen[resistors.plus])
        siemens = 1 / np.clip(resistors.value, LEAST_OHMS, MOST_OHMS)
        links = sparse.csr_array((siemens, (number[resistors.plus], number[resistors.minus])), (count, count))
        links = links + links.T
        conductance = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)
        capacitors = nodes.branches("c")
        farads = np.bincount(np.r_[capacitors.plus, capacitors.minus], np.tile(capacitors.value, 2), len(nodes))
        farads[0] = 0.0
        net = np.unique(nodes.net[chosen], return_inverse=True)[1]
        return cls(conductance, net, job.band.top * farads[chosen], is_pin[chosen], is_other[chosen], number)

    def __len__(self) -> int:
        return len(self.net)


class JoinedSolver:
    """The voltages of the nets for currents that add up to zero in each, once the nodes with one label are joined."""

    def __init__(self, wiring: Wiring, labels: np.ndarray) -> None:
        roots = np.unique(wiring.net, return_index=True)[1]
        is_free = np.ones(labels.max() + 1, bool)
        is_free[labels[roots]] = False
        joining = sparse.csc_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
        self._spread = sparse.csr_array(joining[:, is_free])
        self._factors = symmetric_lu(self._spread.T @ wiring.conductance @ self._spread) if is_free.any() else None

    def __call__(self, currents: np.ndarray) -> np.ndarray:
        if self._factors is None:
            return np.zeros_like(currents)
        return self._spread @ self._factors.solve(self._spread.T @ currents)


def joined_sets(count: int, terminals: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each of `count` nodes, the set that joining each group's like terminals puts it in. Node −1 is none."""
    leaders = np.unique(group, return_index=True)[1][group]
    is_link = (terminals >= 0) & (terminals[leaders] >= 0)
    return connected_parts(count, terminals[is_link], terminals[leaders][is_link])


def ports_of(
    wiring: Wiring, terminals: np.ndarray, group: np.ndarray, channels: np.ndarray, is_off: np.ndarray
) -> Ports:
    """Each group's drains, gates and sources; each other device's terminal and each pin; each net's capacitance."""
    loads = channels[:, None] * np.array([1.0, GATE_SHARE, 1.0])
    loads[is_off] = loads[is_off][:, [GATE]]
    finger, column = np.nonzero(terminals[:, [DRAIN, GATE, SOURCE]] >= 0)
    singles = np.flatnonzero(wiring.is_pin | wiring.is_other)
    charged = np.flatnonzero(wiring.admittance > 0)

    # Each entry is a node, its load, and a key that the entries of one port share.
    node = np.r_[terminals[finger, column], singles, charged]
    load = np.r_[loads[finger, column], np.full(len(singles), OTHER_SIEMENS), wiring.admittance[charged]]
    sort = np.r_[column, np.full(len(singles), -1), np.full(len(charged), -2)]
    member = np.r_[group[finger], singles, np.zeros(len(charged), int)]
    port = row_numbers(np.column_stack([wiring.net[node], sort, member]))
    first = np.unique(port, return_index=True)[1]
    net = wiring.net[node[first]]
    siemens = np.bincount(port, load)
    patterns = sparse.csc_array((load / siemens[port], (node, port)), (len(wiring), len(first)))

    # What lies behind a pin is not known: it is taken to be as strong as anything on the net.
    is_pin = (sort[first] == -1) & wiring.is_pin[node[first]]
    weight = np.where(is_pin, PIN_SHARE * np.bincount(net, siemens)[net], siemens)
    strongest = np.zeros(len(wiring))
    np.maximum.at(strongest, net, siemens)
    is_channel = np.isin(sort[first], [DRAIN, SOURCE])
    return Ports(
        patterns,
        net,
        siemens=np.where(is_pin, strongest[net], siemens),
        returned=weight / np.bincount(net, weight)[net],
        group=np.where(is_channel, member[first], -1),
    )


class Cuts:
    """For each group, the cut that promises most: how much, and on which side of it each finger lies."""

    def __init__(self, wiring: Wiring, terminals: np.ndarray, group: np.ndarray, blamed_share: float) -> None:
        self.blamed_share = blamed_share
        self.wiring = wiring
        self.terminals = terminals
        self.group = group
        self.gain = np.zeros(group.max() + 1)
        self.side = np.zeros(len(group), bool)
        self.sizes = np.bincount(group)

    def consider(self, voltages: np.ndarray, short_currents: np.ndarray, excess: np.ndarray) -> None:
        """Blame the groups for the losses of one current pattern. `excess` has each net's loss over its limit.

        The loss is the sum, over all joined terminals, of the current that the join carries times the voltage
        that it removes.
        """
        wiring = self.wiring
        blames = []
        for nodes in self.terminals.T:
            is_counted = (nodes >= 0) & (excess[wiring.net[nodes]] > 1)
            own = np.where(is_counted, voltages[nodes], 0.0)
            removed = own - (np.bincount(self.group, own) / self.sizes)[self.group]
            blames.append(np.bincount(self.group, abs(short_currents[nodes] * removed))[self.group] * is_counted)
        blame = np.column_stack(blames)
        nets = wiring.net[self.terminals]
        worst = np.zeros(len(excess))
        np.maximum.at(worst, nets, blame)
        is_blamed = (blame > 0) & (blame >= self.blamed_share * worst[nets])
        gains = np.zeros(blame.shape)
        gains[is_blamed] = blame[is_blamed] / worst[nets[is_blamed]] * excess[nets[is_blamed]]

        better = np.flatnonzero(gains.max(axis=1) > self.gain[self.group])
        groups = self.group[better]
        own = voltages[self.terminals[better, gains[better].argmax(axis=1)]]
        low = np.full(len(self.gain), np.inf)
        high = np.full(len(self.gain), -np.inf)
        np.minimum.at(low, groups, own)
        np.maximum.at(high, groups, own)
        self.gain[groups] = gains[better].max(axis=1)
        self.side[better] = own > low[groups] + CUT * (high[groups] - low[groups])


def measure(wiring: Wiring, original: JoinedSolver, ports: Ports, cuts: Cuts, limits: np.ndarray) -> np.ndarray:
    """Each port's loss. Those over the limit are passed to `cuts`."""
    joined = JoinedSolver(wiring, joined_sets(len(wiring), cuts.terminals, cuts.group))
    returning = ports.patterns @ ports.returned
    # The nets do not touch, so one solve serves a port of each. Ports are in the order of their nets.
    turn = np.arange(len(ports.net)) - np.searchsorted(ports.net, ports.net)
    turn %= max(COLUMNS_AT_ONCE, MOST_SOLVED_ENTRIES // len(wiring))
    # A port takes no share of its own current back.
    scale = 1 / np.maximum(1 - ports.returned, np.finfo(float).eps) * (ports.returned < 1)
    nets = wiring.net.max() + 1
    net_sums = sparse.csr_array((returning, (wiring.net, np.arange(len(wiring)))))
    losses = np.zeros(len(turn))
    for start in range(0, turn.max() + 1, COLUMNS_AT_ONCE):
        chosen = np.flatnonzero((start <= turn) & (turn < start + COLUMNS_AT_ONCE))
        column = turn[chosen] - start
        net = ports.net[chosen]
        patterns = ports.patterns[:, chosen]
        driven = sparse.csr_array((np.ones(len(chosen)), (np.arange(len(chosen)), column)))
        ports_driven = sparse.csr_array((np.ones(len(chosen)), (net, column)), (nets, driven.shape[1])).toarray()
        currents = (patterns @ driven).toarray() - returning[:, None] * ports_driven[wiring.net]

        voltages = original(currents)
        joined_voltages = joined(currents)
        change = voltages - joined_voltages
        at_port = (patterns.T @ change)[np.arange(len(chosen)), column]
        losses[chosen] = scale[chosen] ** 2 * (at_port - (net_sums @ change)[net, column])

        excess = np.zeros((nets, driven.shape[1]))
        np.maximum.at(excess, (net, column), losses[chosen] * ports.siemens[chosen] / limits[chosen])
        for over in np.flatnonzero(excess.max(axis=0) > 1):
            short_currents = currents[:, over] - wiring.conductance @ joined_voltages[:, over]
            cuts.consider(voltages[:, over], short_currents, excess[:, over])
    return losses


def split_groups(
    wiring: Wiring, terminals: np.ndarray, group: np.ndarray, channels: np.ndarray, is_off: np.ndarray, job: Job
) -> tuple[np.ndarray, Loss]:
    """Cut groups in two until no port loses too much. `terminals` has the fingers' nodes as `wiring` numbers them.

    Each cut follows from voltages alone, so equal layouts are cut alike.
    """
    original = JoinedSolver(wiring, np.arange(len(wiring)))
    # The pieces of a group still switch together, and their currents add up in the wires. So the ports stay whole.
    ports = ports_of(wiring, terminals, group, channels, is_off)
    first_fingers = np.unique(group, return_index=True)[1]
    limits = np.full(len(ports.net), LOSS_PER_TOLERANCE * job.tolerance)
    for rounds in itertools.count():
        job.progress(f"merging {len(group):,} fingers into {group.max() + 1:,} transistors")
        cuts = Cuts(wiring, terminals, group, BLAMED_SHARE / 2 ** max(0, rounds - PATIENT_ROUNDS))
        losses = measure(wiring, original, ports, cuts, limits)
        # Where the wires matter that much, as in a power switch, its two ends share the tolerance itself.
        limits[(losses * ports.siemens > limits) & (ports.group >= 0)] = job.tolerance / 2
        refined = row_numbers(np.column_stack([group, cuts.side]))
        if refined.max() == group.max():
            break
        group = refined
    at_channels = np.where(ports.group >= 0, losses, 0.0)
    worst = int(at_channels.argmax())
    return group, Loss(float(at_channels[worst]), int(first_fingers[ports.group[worst]]))
