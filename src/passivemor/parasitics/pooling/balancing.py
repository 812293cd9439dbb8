"""Sharing a net's capacitance to ground among the nodes that carry it, so that its Elmore delays are kept."""

from dataclasses import replace

import numpy as np

from passivemor.parasitics.nets import Nets
from passivemor.parasitics.network import rounded
from passivemor.parasitics.nodal import NodalSolver, laplacian

LEAST_SHARE = 1e-3


def balanced(nets: Nets) -> Nets:
    """With the pools' values as they will be written.

    Pooling moves whole capacitors. What that leaves in excess at each node is shared out as elimination would share
    it, in proportion to the conductances. The net's total stays, and so does each coupling capacitor.
    """
    ends, pools, size = nets.ends, nets.pools, len(nets.net)
    capacitance = pools.capacitance.copy()
    moved = nets.total(ends.node, ends.node != pools.node[ends.pool]) > 0
    chosen = pools.grounded & (moved & (nets.total(pools.node, pools.grounded) > 1))[nets.net[pools.node]]
    sites = pools.node[chosen]
    held = nets.total(sites)[nets.net] == 0
    held[sites] = True
    # A timer grounds the coupling capacitors.
    counted = pools.grounded | (pools.listed & (nets.one_driver is not None))
    for corner, values in enumerate(pools.capacitance.T if len(sites) else ()):
        excess = np.bincount(ends.node, ends.capacitance[:, corner] * counted[ends.pool], size)
        excess -= np.bincount(pools.node, values * counted, size)
        solve = NodalSolver(nets.resistors, corner, 0.0, held)
        excess -= laplacian(nets.resistors, corner, size) @ solve(excess)
        old, net = values[chosen], nets.net[sites]
        new = np.maximum(old + excess[sites] / np.bincount(sites)[sites], LEAST_SHARE * old)
        capacitance[chosen, corner] = new * nets.total(sites, old)[net] / nets.total(sites, new)[net]
    is_new = (np.bincount(ends.pool, minlength=len(chosen)) > 1) | chosen
    capacitance[is_new] = rounded(capacitance[is_new])
    return replace(nets, pools=pools._replace(capacitance=capacitance))
