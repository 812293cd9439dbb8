"""The hybrid parameters of a net, and their errors.

Hold the net's root. Let currents i enter its other terminals, and let the far end of each pool have its own
voltage u. Then the terminals' voltages v and the currents j in the pools are

    v = Z i + T u,      j = Tᵀ i − Y u.

These parameters describe the net whatever is connected to it, and each block is compared on its own scale.
All are evaluated at real s, where an RC network's matrices are symmetric and definite.
"""

import numpy as np

from passivemor.parasitics.check.crosstalk import pair_starts
from passivemor.parasitics.check.lanczos import extreme_eigenvalues, noise
from passivemor.parasitics.colours import MASK
from passivemor.parasitics.nets import Ends, Nets, Resistors
from passivemor.parasitics.network import typical
from passivemor.parasitics.nodal import NodalSolver, total_conductance, weighted_incidence
from passivemor.parasitics.runs import places_in_runs

TINY = 1e-300
"""It keeps a net without capacitors from dividing by zero."""
LEAST_REMAINDER = 1e-3
"""An impedance that has risen more than a thousandfold counts as a thousandfold."""
HAGER_STEPS = 2
"""Hager's iteration nearly always ends after two steps (Higham, ACM Trans. Math. Softw. 14, 1988)."""


class Hybrid:
    """One version of the nets at one s."""

    def __init__(self, nets: Nets, resistors: Resistors, ends: Ends, s: float) -> None:
        self.resistors = resistors
        self.end_node = ends.node
        self.end_admittance = s * typical(ends.capacitance)
        self.far_end = far_ends(nets)[ends.pool]
        self.pools = len(nets.pools.net)
        self.terminals = np.flatnonzero(nets.terminal & ~nets.root)
        self.owner = nets.net[self.terminals]
        self.shunt = np.bincount(ends.node, self.end_admittance, nets.nodes).astype(float)
        self.solve = NodalSolver(resistors, self.shunt, nets.root)
        self.lag = self.solve(self.shunt)
        """How far each node stays behind a root at 1 V. At the terminals this is T·(1, …, 1)."""
        self.drawn = np.add.reduceat(self.shunt * (1 - self.lag), nets.start[:-1])
        """The current that each net then draws: the sum of the entries of Y."""
        self.floating = self.lag[self.terminals] / np.sqrt(np.maximum(self.drawn, TINY))[self.owner]
        """Letting the root go adds the outer product of this vector to Z, if voltages count from the root."""

    def driven(self, currents: np.ndarray) -> np.ndarray:
        """All nodes' voltages for currents into the terminals."""
        sources = np.zeros(len(self.shunt))
        sources[self.terminals] = currents
        return self.solve(sources)

    def Z(self, currents: np.ndarray) -> np.ndarray:
        common = np.bincount(self.owner, self.floating * currents)
        return self.driven(currents)[self.terminals] + self.floating * common[self.owner]

    def T(self, far_voltages: np.ndarray) -> np.ndarray:
        sources = np.bincount(self.end_node, self.end_admittance * far_voltages[self.far_end], len(self.shunt))
        return self.solve(sources)[self.terminals]

    def T_transposed(self, currents: np.ndarray) -> np.ndarray:
        return np.bincount(self.far_end, self.end_admittance * self.driven(currents)[self.end_node], self.pools)


def far_ends(nets: Nets) -> np.ndarray:
    """For each pool, the pool that stands for its far end. A net's capacitors to ground all have the same."""
    far_end = np.arange(len(nets.pools.net))
    grounded = np.flatnonzero(nets.pools.grounded)
    far_end[grounded] = grounded[np.arange(len(grounded)) - places_in_runs(nets.pools.net[grounded])]
    return far_end


def impedance_errors(nets: Nets, old: Hybrid, new: Hybrid) -> tuple[np.ndarray, np.ndarray]:
    """For each net, by what share iᵀZi has fallen at most, and by what share it has risen."""
    terminals = new.terminals
    is_at_terminal = nets.terminal[new.resistors.first] | nets.terminal[new.resistors.second]
    B = weighted_incidence(new.resistors.select(is_at_terminal), nets.nodes)
    B_transposed = B.T
    solve_inner = NodalSolver(new.resistors, new.shunt, nets.terminal)

    def admittance(voltages: np.ndarray) -> np.ndarray:
        everywhere = np.zeros(nets.nodes)
        everywhere[terminals] = voltages
        everywhere -= solve_inner(B_transposed @ (B @ everywhere))
        return (B_transposed @ (B @ everywhere))[terminals] + new.shunt[terminals] * voltages

    def change(currents: np.ndarray) -> np.ndarray:
        return new.Z(currents) - old.Z(currents)

    place = places_in_runs(new.owner)
    diagonal = total_conductance(new.resistors, nets.nodes) + new.shunt
    start = noise(place.max(initial=0) + 1)[place] * np.sqrt(diagonal[terminals])
    least, largest = extreme_eigenvalues(change, admittance, start, new.owner, len(nets))
    # These are relative to the new Z, which is the cheaper one to invert. A rise is larger relative to the old one.
    return -least, largest / np.maximum(1 - largest, LEAST_REMAINDER)


def farthest_apart(nets: Nets, shift: np.ndarray) -> np.ndarray:
    """Currents of 1 A into the node of each net that has the largest shift, and out of the one with the least."""
    currents = np.zeros(nets.nodes)
    for sign in (1, -1):
        is_extreme = sign * shift >= nets.largest(sign * shift)[nets.net]
        currents[nets.largest(np.where(is_extreme, np.arange(nets.nodes), 0))] += sign
    return currents


def transfer_errors(nets: Nets, old: Hybrid, new: Hybrid) -> np.ndarray:
    """For each net, the largest of these changes, per volt.

    When the net switches alone: of the current that it draws, relatively, and of the voltage between any two terminals.
    When its neighbours switch: of that voltage again, for any u with ‖u‖₂ = 1, and for any neighbours at 1 V together.
    Hager's iteration finds the two terminals.
    """
    shift = np.where(nets.terminal, new.lag - old.lag, 0.0)
    errors = abs(new.drawn - old.drawn) / np.maximum(old.drawn, TINY)
    errors = np.maximum(errors, nets.spread(shift))

    owner = nets.pools.net
    first_of_pair = pair_starts(nets.pools)[:-1]
    far_voltages = nets.pools.colour / MASK - 0.5
    for _ in range(HAGER_STEPS if len(owner) else 0):
        shift[new.terminals] = new.T(far_voltages) - old.T(far_voltages)
        probe = farthest_apart(nets, shift)[new.terminals]
        far_voltages = new.T_transposed(probe) - old.T_transposed(probe)
        errors = np.maximum(errors, np.sqrt(np.bincount(owner, far_voltages**2, len(nets))))
        by_neighbour = np.add.reduceat(far_voltages, first_of_pair)
        for sign in (1, -1):
            together = np.bincount(owner[first_of_pair], np.maximum(sign * by_neighbour, 0), len(nets))
            errors = np.maximum(errors, together)
    return errors
