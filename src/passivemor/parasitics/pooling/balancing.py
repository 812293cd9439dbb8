"""Sharing a net's capacitance to ground among the nodes that carry it, so that its Elmore delays are kept."""

import numpy as np

from passivemor.parasitics.nets import Ends, Nets
from passivemor.parasitics.network import rounded
from passivemor.parasitics.nodal import NodalSolver, outflow

LEAST_SHARE = 1e-3
"""A capacitor keeps at least this share of its value, and so stays positive."""


def balanced(nets: Nets) -> Nets:
    """The nets with their capacitance to ground shared out anew among the pools, and rounded for writing.

    Pooling moves whole capacitors. What that leaves in excess at each node is shared out as elimination would share
    it, in proportion to the conductances (Sheehan, TICER, ICCAD 1999). The net's total stays, and so does each
    coupling capacitor. Only the net's heaviest kind is shared out, as no capacitance may change its kind.
    """
    pools = nets.pools
    written = nets.written_ends
    # Pools to ground are never split, so they have one site.
    site = np.empty(len(pools.net), np.int32)
    site[written.pool] = written.node
    has_moved = nets.total(nets.ends.node, nets.ends.node != site[nets.ends.pool]) > 0
    is_of_kind = pools.kind == heaviest_kind(nets)[pools.net]
    is_adjusted = pools.grounded & is_of_kind
    has_choice = np.bincount(pools.net, is_adjusted, len(nets)) > 1
    is_adjusted &= (has_moved & has_choice)[pools.net]
    # A timer grounds the coupling capacitors.
    is_counted = is_of_kind & (pools.grounded | (pools.listed & nets.is_timed))

    def at_nodes(ends: Ends, corner: int) -> np.ndarray:
        return np.bincount(ends.node, np.where(is_counted[ends.pool], ends.capacitance[:, corner], 0.0), nets.nodes)

    takers = site[is_adjusted]
    # Hold the takers at 0 V and inject each node's excess as a current: what reaches a taker is its share. A net
    # without takers is held whole, which keeps the solve regular.
    held = nets.total(takers)[nets.net] == 0
    held[takers] = True
    capacitance = pools.capacitance.copy()
    for corner in range(capacitance.shape[1] if len(takers) else 0):
        resistors = nets.resistors.in_corner(corner)
        excess = at_nodes(nets.ends, corner) - at_nodes(written, corner)
        excess -= outflow(resistors, NodalSolver(resistors, 0.0, held)(excess))
        old = capacitance[is_adjusted, corner]
        new = np.maximum(old + excess[takers] / np.bincount(takers)[takers], LEAST_SHARE * old)
        owner = nets.net[takers]
        capacitance[is_adjusted, corner] = new * nets.total(takers, old)[owner] / nets.total(takers, new)[owner]

    is_new = (np.bincount(nets.ends.pool, minlength=len(site)) > 1) | is_adjusted
    capacitance[is_new] = rounded(capacitance[is_new])
    return nets.with_pools(capacitance, nets.sites)


def heaviest_kind(nets: Nets) -> np.ndarray:
    """For each net, the kind of its largest pool to ground."""
    pools = nets.pools
    kind = np.zeros(len(nets), pools.kind.dtype)
    if pools.kind.any():
        grounded = np.flatnonzero(pools.grounded)
        lightest_first = grounded[np.argsort(pools.capacitance[grounded, 0], kind="stable")]
        kind[pools.net[lightest_first]] = pools.kind[lightest_first]
    return kind
