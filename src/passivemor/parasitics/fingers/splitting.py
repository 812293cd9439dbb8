"""Splitting groups of parallel fingers, until joining their terminals loses little enough resistance."""

import itertools
from typing import NamedTuple

import numpy as np

from passivemor.parasitics.fingers.losses import DrivenPorts, JoinedNets, JoinedSolver, NetPorts, measure_losses
from passivemor.parasitics.graphs import connected_parts, row_numbers
from passivemor.parasitics.job import Job

LOSS_PER_TOLERANCE = 3.0
"""The most that a port's loss times its conductance may be, in tolerances. Transistors are seldom fully on, so a
circuit's figures move by far less than that product; docs/shrink-spice.md has the measurements."""
BLAMED_SHARE = 0.5
"""A group is cut if it causes at least this share of what the worst one causes of a port's loss."""
PATIENT_ROUNDS = 8
"""A loss that outlasts this many rounds has many small causes. The share then halves with each round."""
CUT = 0.4987
"""A group is cut at this share of its range of voltages: off the middle, where a finger of a regular row lies and
rounding would choose its side."""


class LargestLoss(NamedTuple):
    """That at any transistor's drains or sources."""

    ohms: float
    finger: int
    """The transistor's first."""


def first_members(group: np.ndarray) -> np.ndarray:
    """The first finger of each group."""
    return np.unique(group, return_index=True)[1]


def joined_sets(count: int, terminals: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each of `count` nodes, the set that joining each group's like terminals puts it in. Node −1 is none."""
    of_leaders = terminals[first_members(group)[group]]
    is_link = (terminals >= 0) & (of_leaders >= 0)
    return connected_parts(count, terminals[is_link], of_leaders[is_link])


def split_groups(
    nets: JoinedNets, ports: NetPorts, terminals: np.ndarray, group: np.ndarray, is_between_pins: np.ndarray, job: Job
) -> tuple[np.ndarray, LargestLoss]:
    """Cut groups in two until no port loses too much. `terminals` has the fingers' nodes as `nets` numbers them.

    The ports stay those of the whole groups, whose pieces still switch together. Each cut follows from voltages
    alone, so equal layouts are cut alike.
    """
    original = JoinedSolver(nets, np.arange(len(nets)))
    first_fingers = first_members(group)
    is_channel = ports.group >= 0
    is_switch = is_channel & is_between_pins[first_fingers[ports.group]]
    allowed_ohms = LOSS_PER_TOLERANCE * job.tolerance / ports.siemens
    losses = np.zeros(len(allowed_ohms))
    for rounds in itertools.count():
        job.progress(f"merging {len(group):,} fingers into {group.max() + 1:,} transistors")
        joined = JoinedSolver(nets, joined_sets(len(nets), terminals, group))
        cuts = GroupCuts(nets, terminals, group, BLAMED_SHARE / 2 ** max(0, rounds - PATIENT_ROUNDS))
        for driven in measure_losses(nets, ports, original, joined):
            losses[driven.ports] = driven.ohms
            cuts.consider(driven, ports.net[driven.ports], driven.ohms / allowed_ohms[driven.ports])
        # The resistance of a switch or a driver between two pins is a figure in itself. If its wires matter that
        # much, its two ends share the tolerance.
        matters = is_switch & (losses > allowed_ohms)
        allowed_ohms[matters] = job.tolerance / 2 / ports.siemens[matters]
        pieces = row_numbers(np.column_stack([group, cuts.side]))
        if pieces.max() == group.max():
            break
        group = pieces
    at_channels = np.where(is_channel, losses, 0.0)
    worst = at_channels.argmax()
    return group, LargestLoss(float(at_channels[worst]), int(first_fingers[ports.group[worst]]))


class GroupCuts:
    """For each group, the cut that promises most: how much, and on which side of it each finger lies."""

    def __init__(self, nets: JoinedNets, terminals: np.ndarray, group: np.ndarray, blamed_share: float) -> None:
        self.terminals = terminals
        self.terminal_nets = nets.net[terminals]
        self.net_count = nets.net.max() + 1
        self.group = group
        self.sizes = np.bincount(group)
        self.blamed_share = blamed_share
        self.gain = np.zeros(len(self.sizes))
        self.side = np.zeros(len(group), bool)

    def consider(self, driven: DrivenPorts, port_nets: np.ndarray, excess: np.ndarray) -> None:
        """Look for cuts that help the ports whose `excess`, the loss over its limit, is above 1."""
        for column in np.unique(driven.column[excess > 1]):
            chosen = (driven.column == column) & (excess > 1)
            net_excess = np.zeros(self.net_count)
            np.maximum.at(net_excess, port_nets[chosen], excess[chosen])
            voltages = driven.voltages[:, column]
            gains = self._gains(voltages, driven.join_currents[:, column], net_excess)
            self._keep_better_cuts(gains, voltages)

    def _gains(self, voltages: np.ndarray, join_currents: np.ndarray, net_excess: np.ndarray) -> np.ndarray:
        """For each finger and terminal, the worth of a cut along the voltages there. It is the same within a group.

        A loss is the sum, over all joined terminals, of the current that the join carries times the voltage that
        it removes. Each group is blamed for its own terms.
        """
        excess = np.where(self.terminals >= 0, net_excess[self.terminal_nets], 0.0)
        blame = np.zeros(self.terminals.shape)
        for position, nodes in enumerate(self.terminals.T):
            means = np.bincount(self.group, voltages[nodes]) / self.sizes
            removed = voltages[nodes] - means[self.group]
            blame[:, position] = np.bincount(self.group, abs(join_currents[nodes] * removed))[self.group]
        blame[excess == 0] = 0.0

        worst = np.full(self.net_count, np.finfo(float).tiny)
        np.maximum.at(worst, self.terminal_nets, blame)
        share = blame / worst[self.terminal_nets]
        return np.where(share >= self.blamed_share, share * excess, 0.0)

    def _keep_better_cuts(self, gains: np.ndarray, voltages: np.ndarray) -> None:
        best = gains.max(axis=1)
        fingers = np.flatnonzero(best > self.gain[self.group])
        groups = self.group[fingers]
        own = voltages[self.terminals[fingers, gains[fingers].argmax(axis=1)]]
        low = np.full(len(self.gain), np.inf)
        high = np.full(len(self.gain), -np.inf)
        np.minimum.at(low, groups, own)
        np.maximum.at(high, groups, own)
        self.gain[groups] = best[fingers]
        self.side[fingers] = own > low[groups] + CUT * (high[groups] - low[groups])
