"""The third step: the search, in each net, for the fewest resistors that pass the check.

A trial shorts the resistors that the kept nodes hardly see, drops those that carry little current, and fits the rest.
Shorting lowers impedances and dropping raises them, so each has its own limit, which its own error steers.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from passivemor.parasitics.batches import NetBatch, in_batches
from passivemor.parasitics.check.net_error import Goal, NetErrors, net_errors
from passivemor.parasitics.distances import seen_from_kept
from passivemor.parasitics.job import Job
from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.nodal import outflow
from passivemor.parasitics.partition import SplitNetwork
from passivemor.parasitics.pooling.search import PooledNets
from passivemor.parasitics.resistors import kron
from passivemor.parasitics.resistors.elimination import (
    Coordinates,
    by_net,
    contracted,
    exactly_reduced,
    in_series,
    is_connected,
    sparsified,
)
from passivemor.parasitics.resistors.fitting import Probes, fitted

STEPS = (4.0, 3.0, 2.0, 1.6, 1.5, 1.4, 1.3, 1.2)
"""After each trial, a limit grows or falls by the next of these factors. They shrink as in a bisection, but more
slowly, since each trial that passes moves the target."""
FIRST_LIMIT = 1 / 4
LARGEST_LIMIT = 2.0
"""In units of the tolerance. Several changes add up, and no fit makes up for a single one that is larger."""
FIRST_LIMIT_AFTER_KRON = 1 / 32
"""A dense mesh has many weak resistors, whose changes all add up."""
WEAKEST_AFTER_KRON = 1e-3
"""In the same units, the share of a node's conductance below which a resistor is not even stored."""
SAVING_PER_RESISTOR = 1e-6
LARGEST_FIRST_SAVING = 0.05
"""A trial is checked only if it saves a share of the net's resistors. That share grows with their number, up to
this, as a large net is slow to check."""
SAVING_AFTER_MISS = 3
"""Each miss multiplies that share."""


class ThinnedNets(NamedTuple):
    resistors: Resistors
    """As they will be written."""
    error: np.ndarray
    """For each net."""


class Limits:
    """For each net, how bold the next trial is, and what it must save to be checked."""

    def __init__(self, first: np.ndarray, resistors: np.ndarray, tolerance: float) -> None:
        self.tolerance = tolerance
        self.shorting = first * tolerance
        self.dropping = first * tolerance
        self.saving = np.minimum(SAVING_PER_RESISTOR * resistors, LARGEST_FIRST_SAVING)
        self.refused = np.full(len(first), -1)
        """The number of resistors in the last trial that missed. A trial with as many is taken to be the same."""
        self.shorted_too_much = np.zeros(len(first), bool)
        self.dropped_too_much = np.zeros(len(first), bool)

    def are_promising(self, count: np.ndarray, best_count: np.ndarray) -> np.ndarray:
        return (count != self.refused) & (count < (1 - self.saving) * best_count)

    def are_boldest(self) -> bool:
        """Whether no limit can grow any more, in the nets that have a trial left."""
        is_at_most = np.minimum(self.shorting, self.dropping) == LARGEST_LIMIT * self.tolerance
        return bool((is_at_most | (self.saving >= 1)).all())

    def adjust(self, errors: NetErrors, count: np.ndarray, best_count: np.ndarray, step: float) -> None:
        """Lower the limit that is to blame for a miss, or both if neither is; and raise the others."""
        is_repeated = count == self.refused
        has_missed = errors.worst > self.tolerance
        self.shorted_too_much = (self.shorted_too_much & is_repeated) | (errors.fallen > self.tolerance)
        self.dropped_too_much = (self.dropped_too_much & is_repeated) | (errors.risen > self.tolerance)
        has_no_culprit = has_missed & ~self.shorted_too_much & ~self.dropped_too_much
        self.shorted_too_much |= has_no_culprit
        self.dropped_too_much |= has_no_culprit
        self.shorting = self._stepped(self.shorting, self.shorted_too_much, step)
        self.dropping = self._stepped(self.dropping, self.dropped_too_much, step)

        self.refused[has_missed] = count[has_missed]
        self.saving[has_missed] *= SAVING_AFTER_MISS
        # If even one resistor less is too few, no trial is left.
        self.saving[has_missed & (count + 1 == best_count)] = 1

    def _stepped(self, limit: np.ndarray, was_too_bold: np.ndarray, step: float) -> np.ndarray:
        return np.minimum(np.where(was_too_bold, limit / step, limit * step), LARGEST_LIMIT * self.tolerance)


def thinned(nets: Nets, position: np.ndarray, slowest: np.ndarray, error: np.ndarray, goal: Goal) -> ThinnedNets:
    """The best of some trials in each net, given the `error` with exact elimination alone."""
    start = in_series(nets)
    best = exactly_reduced(nets, start)
    visible = seen_from_kept(nets, position)
    currents = np.where(nets.kept[:, None], outflow(nets.resistors, visible), 0.0)
    coordinates = Coordinates(position, visible.astype(np.float32))

    is_dense = kron.is_worth_it(nets, nets.total(best.first))
    if is_dense.any():
        dense = kron.schur_complement(*nets.select(is_dense, start), WEAKEST_AFTER_KRON * goal.tolerance)
        start = by_net(nets, is_dense, dense.on_nodes(np.flatnonzero(is_dense[nets.net])), start)
    limits = Limits(np.where(is_dense, FIRST_LIMIT_AFTER_KRON, FIRST_LIMIT), nets.total(best.first), goal.tolerance)

    for step in STEPS:
        trial = contracted(nets, start, limits.shorting, coordinates)
        trial = sparsified(nets, trial, limits.dropping, position)
        count = nets.total(trial.first)
        errors = NetErrors.zeros(len(nets))
        is_whole = is_connected(nets, trial)
        errors.risen[~is_whole] = np.inf

        is_tried = is_whole & limits.are_promising(count, nets.total(best.first))
        if is_tried.any():
            tried, trial = nets.select(is_tried, trial)
            nodes = np.flatnonzero(is_tried[nets.net])
            trial = fitted(tried, trial, Probes(currents[nodes], visible[nodes]), goal.tolerance)
            errors.include(is_tried, net_errors(tried, trial, slowest[is_tried], goal, is_exact=False))
            trial = trial.on_nodes(nodes)

        has_passed = is_tried & (errors.worst <= goal.tolerance)
        best = by_net(nets, has_passed, trial, best)
        error = np.where(has_passed, errors.worst, error)
        # The next trial starts from one that has passed, as the fit has made more of its resistors negligible.
        start = by_net(nets, has_passed, trial, start)
        was_boldest = limits.are_boldest()
        limits.adjust(errors, count, nets.total(best.first), step)
        if was_boldest and limits.are_boldest() and not has_passed.any():
            break  # The next trial would be this one again.
    return ThinnedNets(best, error)


def thin_resistors(split: SplitNetwork, pooled: PooledNets, job: Job) -> ThinnedNets:
    """Eliminate the nodes that have no capacitor left, and spare what resistors the check allows. Call it on rank 0."""
    layout = split.layout
    survey = pooled.survey
    goal = Goal(job.band.top, job.tolerance)

    def task(batch: NetBatch) -> "partial[ThinnedNets]":
        position = survey.position[batch.nodes]
        slowest = survey.slowest[batch.chosen]
        return partial(thinned, pooled.nets_of(batch), position, slowest, pooled.error[batch.chosen], goal)

    error = pooled.error.copy()
    parts = [layout.resistors.select(~pooled.is_shrunk[layout.net[layout.resistors.first]])]
    for batch, found in in_batches(layout, pooled.pooling, pooled.is_shrunk, task, job, "thinning"):
        error[batch.chosen] = found.error
        parts.append(found.resistors.on_nodes(batch.nodes))
    return ThinnedNets(Resistors.join(parts), error)
