"""The search, in each net, for the fewest resistors that pass the check."""

import numpy as np

from passivemor.parasitics.check.net_error import DELAY, HIGHER, net_errors
from passivemor.parasitics.distances import seen_from
from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.nodal import laplacian
from passivemor.parasitics.resistors.elimination import as_written, contracted, in_series, is_connected, mixed
from passivemor.parasitics.resistors.fitting import fitted
from passivemor.parasitics.resistors.kron import is_worth_it, schur_complement

STEPS = (4.0, 3.0, 2.0, 1.6, 1.5, 1.4, 1.3, 1.2)
"""After each trial, a net's limits grow or fall by these factors."""
LARGEST_LIMIT = 2.0
"""In units of the tolerance: no fit makes up for one change that is larger."""
RESISTORS_PER_PERCENT, FIRST_GAIN = 10_000, 0.05
"""A trial is checked only if it gains enough. A large net is slow to check, and must gain more after a failure."""


def renumbered(resistors: Resistors, node: np.ndarray) -> Resistors:
    return Resistors(node[resistors.first], node[resistors.second], *resistors[2:])


def thinned(
    nets: Nets, top: float, tolerance: float, slowest: np.ndarray, position: np.ndarray, error: np.ndarray
) -> tuple[Resistors, np.ndarray]:
    """The resistors to write and each net's error, given the `error` with exact elimination alone.

    Contraction lowers impedances and dropping raises them, so each has its own limit, which its own error steers.
    A trial that passes is the start of the next, as the fit has made more of its resistors negligible.
    """
    start = in_series(nets)
    best = as_written(nets, start, np.zeros(len(nets)), position)
    visible = seen_from(nets.kept, nets, position)
    currents = laplacian(nets.resistors, start.conductance.shape[1] // 2, len(visible)) @ visible * nets.kept[:, None]
    limits, count = np.full((len(nets), 2), tolerance / 4), nets.total(best.first)
    gain = np.minimum(count / RESISTORS_PER_PERCENT / 100, FIRST_GAIN)
    if (meshes := is_worth_it(nets, count)).any():
        dense = schur_complement(*nets.select(meshes, start), tolerance / 1000)
        start = mixed(nets, meshes, renumbered(dense, np.flatnonzero(meshes[nets.net])), start)
        limits[meshes] /= 8
    refused, over = np.full(len(nets), -1), np.zeros((len(nets), 2), bool)
    for step in STEPS:
        written = as_written(nets, contracted(nets, start, limits[:, 0], position, visible), limits[:, 1], position)
        whole, count = is_connected(nets, written), nets.total(written.first)
        again = count == refused
        smaller = whole & ~again & (count < (1 - gain) * nets.total(best.first))
        errors = np.zeros((len(nets), DELAY + 1))
        errors[~whole, HIGHER] = np.inf
        if smaller.any():
            some, theirs = nets.select(smaller, written)
            node = np.flatnonzero(smaller[nets.net])
            theirs = fitted(some, theirs, visible[node], currents[node], tolerance)
            errors[smaller] = net_errors(some, theirs, top, slowest[smaller], tolerance, True)
            written = renumbered(theirs, node)
        worst = errors.max(axis=1)
        passed = smaller & (worst <= tolerance)
        best, error = mixed(nets, passed, written, best), np.where(passed, worst, error)
        start = mixed(nets, passed, written, start)
        failed = worst > tolerance
        over = (over & again[:, None]) | (errors[:, :2] > tolerance)
        over |= (failed & ~over.any(axis=1))[:, None]
        refused, gain = np.where(failed, count, refused), np.where(failed, 3 * gain, gain)
        gain[failed & (count + 1 == nets.total(best.first))] = 1  # No smaller step is left.
        limits = np.minimum(limits * np.where(over, 1 / step, step), LARGEST_LIMIT * tolerance)
    return best, error
