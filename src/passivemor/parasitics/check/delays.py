"""Elmore delays, which have their own limit where a static timer reads the nets."""

from typing import NamedTuple

import numpy as np

from passivemor.parasitics.nets import Ends, Nets, Resistors
from passivemor.parasitics.network import typical
from passivemor.parasitics.nodal import NodalSolver
from passivemor.parasitics.runs import places_in_runs

SHORTEST_DELAY = 1e-12
"""A delay may change by the tolerance times the sum of this and its net's longest delay."""
PIN_LOADS = (0.0, 0.5e-15, 2e-15, 8e-15, 1e-12)
"""The file does not say what the pins add, so the limit must hold with each of these on every pin."""
TYPICAL_LOAD = 2e-15
SLOW = 0.5
"""Beyond this product of the band's top and a delay, the delay alone no longer describes the response."""
MOST_DRIVERS = 16
"""Up to this many drivers of a net are tried one by one. For more, a stricter bound covers them all at once."""


class Delays(NamedTuple):
    """From a driver to each terminal; 0 at the other nodes."""

    unloaded: np.ndarray
    per_farad: np.ndarray
    """What one farad on every terminal adds."""

    def under(self, load: float) -> np.ndarray:
        return self.unloaded + load * self.per_farad


def timed_capacitance(nets: Nets, ends: Ends) -> np.ndarray:
    """Each node's capacitance as a timer counts it, with the coupling grounded."""
    counted = np.where(nets.pools.listed[ends.pool], typical(ends.capacitance), 0.0)
    return np.bincount(ends.node, counted, nets.nodes)


def elmore_delays(nets: Nets, resistors: Resistors, ends: Ends, driver: np.ndarray) -> Delays:
    solve = NodalSolver(resistors, 0.0, driver)
    unloaded = solve(timed_capacitance(nets, ends))
    per_farad = solve(nets.terminal.astype(float))
    return Delays(np.where(nets.terminal, unloaded, 0.0), np.where(nets.terminal, per_farad, 0.0))


def response_errors(nets: Nets, written: Resistors, driver: np.ndarray, top: float) -> np.ndarray:
    """For each net, the largest change of a pin's voltage when the driver has 1 V at `top` rad/s."""

    def lag(resistors: Resistors, ends: Ends) -> np.ndarray:
        shunt = 1j * top * (timed_capacitance(nets, ends) + np.where(nets.terminal, TYPICAL_LOAD, 0.0))
        return NodalSolver(resistors, shunt, driver)(shunt)

    change = lag(written, nets.written_ends) - lag(nets.resistors, nets.ends)
    return nets.largest(np.where(nets.terminal, abs(change), 0.0))


def errors_from(driver: np.ndarray, nets: Nets, written: Resistors, top: float, has_many: np.ndarray) -> np.ndarray:
    """For each net, the largest change of a delay from one driver, relative to the longest one."""
    old = elmore_delays(nets, nets.resistors, nets.ends, driver)
    new = elmore_delays(nets, written, nets.written_ends, driver)
    errors = np.zeros(len(nets))
    for load in PIN_LOADS:
        change = nets.largest(abs(new.under(load) - old.under(load)))
        errors = np.maximum(errors, change / (nets.largest(old.under(load)) + SHORTEST_DELAY))

    is_slow = top * (nets.largest(old.under(TYPICAL_LOAD)) + SHORTEST_DELAY) > SLOW
    if is_slow.any():
        response = response_errors(*nets.select(is_slow, written), driver[is_slow[nets.net]], top)
        errors[is_slow] = np.maximum(errors[is_slow], response)

    # From any other driver, a delay changes by the difference of two of these changes.
    from_any = nets.spread(new.unloaded - old.unloaded) / SHORTEST_DELAY
    return np.where(has_many, np.maximum(errors, from_any), errors)


def delay_errors(nets: Nets, written: Resistors, top: float) -> np.ndarray:
    """For each net, the largest relative change of a delay from any of its drivers, for a band up to `top` rad/s."""
    names_no_driver = nets.total(np.flatnonzero(nets.driver)) == 0
    drivers = np.flatnonzero(nets.driver | (nets.terminal & names_no_driver[nets.net]))
    has_many = nets.total(drivers) > MOST_DRIVERS
    turn = np.full(nets.nodes, -1)
    turn[drivers] = places_in_runs(nets.net[drivers])
    last_turn = np.where(has_many, 0, nets.largest(turn))
    errors = np.zeros(len(nets))
    for current in range(last_turn.max() + 1):
        chosen = last_turn >= current
        driver = turn[chosen[nets.net]] == current
        found = errors_from(driver, *nets.select(chosen, written), top, has_many[chosen])
        errors[chosen] = np.maximum(errors[chosen], found)
    return errors
