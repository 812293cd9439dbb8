"""The crosstalk that a net sends into its neighbours, while currents flow through it.

A current makes a net's voltage v vary from place to place. A neighbour that nothing holds then gets the charge
Σ c·v(x) from the capacitors between them, however low the frequency is. So moving a capacitor changes the neighbour's
voltage by the *gain* 1/C times the change of that sum, where C is the neighbour's capacitance. The sum is kept for
all currents if the capacitors' centroid is, in coordinates that are the net's responses to each of its terminals.

A neighbour with resistance does not share out the charge at once. Near the capacitors its gain is larger by at most
ω·R, where R is the resistance from them to the centre of its capacitance. That *local* gain applies to each partial
sum along the two nets, and the *whole* gain 1/C to the total.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from passivemor.parasitics.nets import Ends, Nets, Pools, Resistors
from passivemor.parasitics.network import typical
from passivemor.parasitics.nodal import NodalSolver
from passivemor.parasitics.runs import places_in_runs, run_starts, sums

PIN_RESISTANCE = 1e-6
"""A bench may drive a pin with an ideal source."""
RECEIVER_RESISTANCE = 200.0
"""The least impedance of a cell's input, where a timer reads the nets: that of 80 fF at 10 GHz."""
DEVICE_RESISTANCE = 20e3
"""A terminal that only devices touch, which no bench can reach, is taken to be driven through this many ohms: those
of a small finger or of its gate. Treating it as a pin would leave twice the elements in a standard cell."""
CROSSTALK_SHARE = 0.5
"""The share of the tolerance that this error may take, as the neighbour's own error adds to it."""
PIN_GROUPS = 64
DEVICE_GROUPS = 8
"""If a net has more pins or other terminals than these, those that lie close together are driven together."""


class Gains(NamedTuple):
    """For each pair of nets and each of its two sides, the gains of the net on the other side, in V/C."""

    whole: np.ndarray
    local: np.ndarray


def whole_gains(pair_nets: np.ndarray, coupling: np.ndarray, nets: int) -> np.ndarray:
    """1/C for each pair, side and corner, given the pairs' capacitances. Ground and the net itself have a gain of 0.

    The victim's other neighbours may float too. Each then follows it, which takes c²/C′ from its capacitance.
    """
    aggressor = pair_nets.ravel()
    victim = pair_nets[:, ::-1].ravel()
    coupling = np.where((aggressor != victim)[:, None], coupling.repeat(2, axis=0), 0.0)
    total = sums(victim, coupling, nets)
    followed = np.divide(coupling**2, total[aggressor], out=np.zeros_like(coupling), where=coupling > 0)
    followed[aggressor == 0] = 0
    held_by = total[victim] - sums(victim, followed, nets)[victim] + followed
    is_exposed = (victim > 0) & (victim != aggressor)
    gain = np.zeros_like(coupling)
    gain[is_exposed] = 1 / np.maximum(held_by, coupling)[is_exposed]
    return gain


def terminal_groups(nets: Nets) -> np.ndarray:
    """For each node, the number of the source that drives it, counted from 0 in each net; or −1."""
    group = np.full(nets.nodes, -1)
    taken = np.zeros(len(nets), int)
    is_pin = nets.source == 1 / PIN_RESISTANCE
    for chosen, most in ((is_pin, PIN_GROUPS), (~is_pin & (nets.source > 0), DEVICE_GROUPS)):
        terminals = np.flatnonzero(chosen)
        owner = nets.net[terminals]
        count = nets.total(terminals)
        groups = np.minimum(count, most)
        group[terminals] = taken[owner] + places_in_runs(owner) * groups[owner] // count[owner]
        taken += groups
    return group


def responses(nets: Nets, resistors: Resistors, ends: Ends, s: float, least_columns: int = 1) -> np.ndarray:
    """Each node's voltage, with a column for each source of its net at 1 V in turn."""
    group = terminal_groups(nets)
    driven = np.flatnonzero(group >= 0)
    currents = np.zeros((nets.nodes, max(group.max() + 1, least_columns)))
    currents[driven, group[driven]] = nets.source[driven]
    shunt = nets.source + s * np.bincount(ends.node, typical(ends.capacitance), nets.nodes)
    is_undriven = nets.total(driven) == 0
    return NodalSolver(resistors, shunt, is_undriven[nets.net])(currents)


def original_responses(nets: Nets, s: float) -> np.ndarray:
    """Single precision hides the rounding that differs between two equal nets."""
    if s not in nets.responses:
        nets.responses[s] = responses(nets, nets.resistors, nets.ends, s).astype(np.float32)
    return nets.responses[s]


def charges(nets: Nets, ends: Ends, voltages: np.ndarray) -> np.ndarray:
    """Σ c·v in each pool, for each column of voltages."""
    shape = len(nets.pools.net), nets.nodes
    return sparse.coo_matrix((typical(ends.capacitance), (ends.pool, ends.node)), shape) @ voltages


def worst_case(charge: np.ndarray) -> np.ndarray:
    """The largest sum of each row's entries, if each source is at 0 or 1 V."""
    return (np.einsum("ij->i", abs(charge)) + abs(np.einsum("ij->i", charge))) / 2


def pair_starts(pools: Pools) -> np.ndarray:
    """Where the pools from each net to each of its neighbours start, and where the last ones end."""
    return run_starts(pools.net, pools.pair)


def pair_errors(pools: Pools, missing: np.ndarray) -> np.ndarray:
    """For each run of `pair_starts`, the neighbour's error per volt, given the charge that each pool misses."""
    start = pair_starts(pools)
    first = start[:-1]
    # In volts, all pairs' terms are of a size, so that the running sum over them loses no digits.
    whole_gain = typical(pools.whole_gain)
    running = np.cumsum(missing * whole_gain[:, None], axis=0)
    before = running[first] - missing[first] * whole_gain[first, None]
    partial = worst_case(running - np.repeat(before, np.diff(start), axis=0))
    local_share = np.divide(pools.local_gain, whole_gain, out=np.zeros(len(partial)), where=whole_gain > 0)
    return partial[start[1:] - 1] + np.maximum.reduceat(partial * local_share, first)


def has_victims(nets: Nets) -> np.ndarray:
    """For each net, whether it is coupled to another."""
    return np.bincount(nets.pools.net, typical(nets.pools.whole_gain) > 0, len(nets)) > 0


def crosstalk_errors(nets: Nets, written: Resistors, top: float, is_exact: bool) -> np.ndarray:
    """For each net, the largest error that it causes in a neighbour, over its share, at DC and at `top` rad/s.

    If the written resistors come from exact elimination, their responses at DC are the original's.
    """
    errors = np.zeros(len(nets))
    if not has_victims(nets).any():
        return errors
    owner = nets.pools.net[pair_starts(nets.pools)[:-1]]
    for s in (0.0, top):
        old = original_responses(nets, s)
        new = old if is_exact and s == 0 else responses(nets, written, nets.written_ends, s, old.shape[1])
        missing = charges(nets, nets.ends, old) - charges(nets, nets.written_ends, new)
        np.maximum.at(errors, owner, pair_errors(nets.pools, missing))
    return errors / CROSSTALK_SHARE
