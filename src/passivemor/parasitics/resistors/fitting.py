"""Adjusting the resistors that are left, so that they stand in for those that were shorted or dropped.

Many small changes add up in the few directions in which whole groups of terminals move together. A least-squares
fit takes those out: it minimizes ‖Ẑ^(-1/2) (Ẑ − Z) Z^(-1/2)‖_F at DC over the logarithms of the conductances,
which so stay positive. The coordinates of `distances` are the random probes that estimate that norm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.network import NEW
from passivemor.parasitics.nodal import NodalSolver, weighted_incidence
from passivemor.parasitics.resistors.elimination import as_written

NEWTON_STEPS = 2
GRADIENT_STEPS = 6
"""Few steps are enough, as only those few directions matter. More would fit the probes' noise."""
LARGEST_CHANGE = 1.0
"""Of a logarithm in one step: beyond it, the linearization does not hold."""
TINY = 1e-300
"""It keeps a net that has converged from dividing by zero."""


class Probes(NamedTuple):
    """Currents into the kept nodes, and the original's voltages for them. One row for each node."""

    currents: np.ndarray
    voltages: np.ndarray


def row_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)


def conjugate_gradients(
    times: Callable[[np.ndarray], np.ndarray], residual: np.ndarray, diagonal: np.ndarray, net: np.ndarray
) -> np.ndarray:
    """A few steps with Jacobi's preconditioner, in all nets side by side."""
    solution = np.zeros(len(net))
    direction = np.zeros(len(net))
    size_before = np.ones(len(net))
    for _ in range(GRADIENT_STEPS):
        size = np.bincount(net, residual**2 / diagonal)[net] + TINY
        direction = residual / diagonal + size / size_before * direction
        image = times(direction)
        step = size / (np.bincount(net, direction * image)[net] + TINY)
        solution += step * direction
        residual = residual - step * image
        size_before = size
    return solution


def newton_step(nets: Nets, written: Resistors, probes: Probes, damping: float) -> np.ndarray:
    """The Gauss–Newton change of each conductance's logarithm."""
    net = nets.net[written.first]
    used, ends = np.unique(np.concatenate([written.first, written.second]), return_inverse=True)
    written = written._replace(first=ends[: len(net)], second=ends[len(net) :])
    solve = NodalSolver(written, 0.0, nets.root[used])
    solve_inner = NodalSolver(written, 0.0, nets.kept[used])
    B = weighted_incidence(written, len(used))

    reached = solve(probes.currents[used])
    drops = B @ reached
    miss = np.where(nets.kept[used, None], reached - probes.voltages[used], 0.0)
    miss_everywhere = miss - solve_inner(B.T @ (B @ miss))

    def times_normal_matrix(change: np.ndarray) -> np.ndarray:
        sources = B.T @ (change[:, None] * drops)
        seen_at_kept = solve(sources) - solve_inner(sources)
        return row_products(drops, B @ seen_at_kept) + damping * change

    gradient = row_products(drops, B @ miss_everywhere)
    diagonal = row_products(drops, drops) ** 2 + damping
    change = conjugate_gradients(times_normal_matrix, gradient, diagonal, net)
    return np.clip(np.nan_to_num(change), -LARGEST_CHANGE, LARGEST_CHANGE)


def fitted(nets: Nets, written: Resistors, probes: Probes, tolerance: float) -> Resistors:
    """With conductances such that the probes' currents give about their voltages at the kept nodes."""
    for _ in range(NEWTON_STEPS):
        # With this damping, a resistor whose whole effect is under the tolerance is hardly changed.
        factor = np.exp(newton_step(nets, written, probes, damping=tolerance**2))
        written = written._replace(conductance=written.conductance * factor[:, None])
    return as_written(written._replace(origin=np.full_like(written.origin, NEW)))
