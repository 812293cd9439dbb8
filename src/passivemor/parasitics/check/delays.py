"""Elmore delays, which have their own limit where a static timer reads the nets."""

import numpy as np

from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.nodal import NodalSolver

SHORTEST_DELAY = 1e-12
"""A delay may change by the tolerance times the sum of this and its net's longest delay."""
PIN_LOADS = (0.0, 0.5e-15, 2e-15, 8e-15, 1e-12)
"""The file does not say what the pins add, so the limit must hold with each of these on every pin."""
TYPICAL_LOAD = 2e-15


def as_timed(nets: Nets, written: Resistors, corner: int) -> list[tuple[Resistors, np.ndarray]]:
    """The original nets and the written ones: their resistors, and each node's capacitance with coupling grounded."""
    ends, pools, nodes = nets.ends, nets.pools, len(nets.net)
    return [
        (nets.resistors, np.bincount(ends.node, ends.capacitance[:, corner] * pools.listed[ends.pool], nodes)),
        (written, np.bincount(pools.node, pools.capacitance[:, corner] * pools.listed, nodes)),
    ]


def response_errors(nets: Nets, written: Resistors, corner: int, top: float) -> np.ndarray:
    """For each net, the largest change of a pin's voltage when the driver has 1 V at `top` rad/s."""
    lags = []
    for resistors, capacitance in as_timed(nets, written, corner):
        shunt = 1j * top * (capacitance + TYPICAL_LOAD * nets.terminal)
        lags.append(NodalSolver(resistors, corner, shunt, nets.root)(shunt))
    return nets.largest(abs(lags[1] - lags[0]) * nets.terminal)


def delay_errors(nets: Nets, written: Resistors, corner: int, top: float) -> np.ndarray:
    """For each net, the largest change of a delay from its driver, relative to the longest one.

    That limits the response's change too, unless the net is slow for a band up to `top` rad/s.
    """
    delays = []
    for resistors, capacitance in as_timed(nets, written, corner):
        solve = NodalSolver(resistors, corner, 0.0, nets.root)
        delays.append(np.array([solve(capacitance), solve(nets.terminal * 1.0)]) * nets.terminal)
    old, change, errors = delays[0], delays[1] - delays[0], np.zeros(len(nets))
    for load in PIN_LOADS:
        longest = nets.largest(old[0] + load * old[1])
        errors = np.maximum(errors, nets.largest(abs(change[0] + load * change[1])) / (longest + SHORTEST_DELAY))
    if (slow := top * (nets.largest(old[0] + TYPICAL_LOAD * old[1]) + SHORTEST_DELAY) > 0.5).any():
        errors[slow] = np.maximum(errors[slow], response_errors(*nets.select(slow, written), corner, top))
    # From another driver, a delay changes by the difference of two of these changes.
    spread = (nets.largest(change[0]) + nets.largest(-change[0])) / SHORTEST_DELAY
    return np.where(nets.one_driver, errors, np.maximum(errors, spread))  # type: ignore[arg-type]
