"""The second step: the search, net by net, for the fewest capacitors that pass the check."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from passivemor.compiled import indices, reals
from passivemor.parasitics.batches import NetBatch, Pooling, in_batches
from passivemor.parasitics.check.delays import SHORTEST_DELAY
from passivemor.parasitics.check.net_error import Goal, net_errors
from passivemor.parasitics.distances import DIMENSIONS
from passivemor.parasitics.job import Job
from passivemor.parasitics.nets import WHOLE, Nets, Sites
from passivemor.parasitics.network import typical
from passivemor.parasitics.numbering import NetLayout
from passivemor.parasitics.partition import SplitNetwork
from passivemor.parasitics.pooling import grouping
from passivemor.parasitics.pooling.balancing import balanced
from passivemor.parasitics.pooling.centroids import centred
from passivemor.parasitics.pooling.survey import NetSurvey, survey_nets, unpooled
from passivemor.parasitics.resistors.elimination import in_series
from passivemor.parasitics.runs import members, offsets, sums
from passivemor.parasitics.traversal import degrees

FIRST_LEVEL = 28.0
"""The cost that a pool may gather at first, in units of τ = tolerance / ω. It is well above 1, as the errors of
moves toward a centroid mostly cancel."""
FIRST_LEVEL_IF_TIMED = 16.0
"""Delays are checked too, which fewer cancellations help. A first miss would cut the level too deeply."""
LAST_LEVEL = 1e-4
"""Below this, nothing is moved any more."""
LEAST_CUT = 0.7
DEEPEST_CUT = 1 / 8
"""After a miss, a net's level is multiplied by tolerance / error, but by a factor between these two."""
LARGE_NET = 5000
LARGE_NET_CAUTION = 0.25
"""A net with more nodes is slow to check and gains little from its last pools. So its level starts lower by the
square of this factor, and each cut is deeper by it."""


class WrittenEnds(NamedTuple):
    """The sites of all pools, in the layout's numbers."""

    end: np.ndarray
    """The end of the pool's leader."""
    node: np.ndarray
    parts: np.ndarray

    def select(self, chosen: np.ndarray) -> "WrittenEnds":
        return WrittenEnds(*(column[chosen] for column in self))


@dataclass(frozen=True)
class PooledNets:
    """The capacitors as they will be written."""

    pooling: Pooling
    capacitance: np.ndarray
    """For each leader, its pool's value."""
    sites: WrittenEnds
    """In the order of their nets."""
    first_site: np.ndarray
    survey: NetSurvey
    is_shrunk: np.ndarray
    """For each net, whether it has passed the check. The others keep their nodes and resistors."""
    error: np.ndarray

    def nets_of(self, batch: NetBatch) -> Nets:
        """A batch's nets with these capacitors."""
        sites = self.sites.select(members(self.first_site, batch.chosen))
        by_end = np.argsort(batch.pool_ends)
        pool = by_end[np.searchsorted(batch.pool_ends, sites.end, sorter=by_end)]
        node = np.searchsorted(batch.nodes, sites.node).astype(np.int32)
        return batch.nets.with_pools(self.capacitance[batch.pool_ends // 2], Sites(node, sites.parts, pool))


class CheckedPools(NamedTuple):
    capacitance: np.ndarray
    sites: Sites
    error: np.ndarray


def checked_pools(nets: Nets, position: np.ndarray, slowest: np.ndarray, level: np.ndarray, goal: Goal) -> CheckedPools:
    """Finish the pools of some nets, and find their errors if the other nodes are eliminated exactly."""
    nets = balanced(centred(nets, position, level, goal))
    errors = net_errors(nets, in_series(nets), slowest, goal, is_exact=True)
    return CheckedPools(nets.pools.capacitance, nets.sites, errors.worst)


class Grouper:
    """Calls the kernels of `grouping` on a layout. They write into the pooling."""

    def __init__(self, layout: NetLayout, pooling: Pooling, position: np.ndarray, level: np.ndarray) -> None:
        self.layout = layout
        nodes = len(layout.net)
        capacitance = reals(typical(layout.capacitors.value))
        # Single precision hides the order of the sum, which may differ between two equal nets.
        at_nodes = np.bincount(layout.end_node, capacitance.repeat(2), nodes).astype(np.float32)
        self.graph = grouping.NodeGraph(
            start=indices(layout.start),
            first_resistor=indices(layout.first_resistor),
            first=layout.resistors.first,
            second=layout.resistors.second,
            rank=self._ranks(),
            capacitance=reals(at_nodes),
            itself=np.arange(nodes, dtype=np.int32),
        )
        self.pairs = grouping.Pairs(indices(layout.pair_start), layout.pair_nets.ravel(), layout.end_node, capacitance)
        size = max(nodes, len(capacitance))
        self.groups = grouping.Groups(
            following=np.empty(size, np.int32),
            gathered=np.empty(size),
            cost=np.empty(2 * size),
            heads=np.empty(size, np.int32),
            centre=np.empty(DIMENSIONS),
        )
        self.out = grouping.Grouping(
            position=position.ravel(),
            level=level,
            anchor=np.arange(nodes, dtype=np.int32),
            leader=pooling.leader,
            site=pooling.site,
            spent=np.zeros(len(layout)),
            changed=np.zeros(len(layout), bool),
        )

    def _ranks(self) -> np.ndarray:
        layout = self.layout
        rank = np.full(len(layout.net), grouping.PLAIN, np.int32)
        if layout.is_timed:  # A timer's nets keep their branch points.
            rank[degrees(len(rank), layout.resistors.first, layout.resistors.second) > 2] = grouping.BRANCH
        rank[layout.nodes.terminal] = grouping.TERMINAL
        rank[layout.nodes.is_copy] = grouping.SHARED
        rank[layout.nodes.original == 0] = grouping.GROUND
        return rank

    def regroup(self, is_chosen: np.ndarray) -> np.ndarray:
        """Pool anew in the chosen nets. Returns these and the neighbours in which that has changed something."""
        self.out.changed[:] = is_chosen
        pairs = np.flatnonzero(is_chosen[self.layout.pair_nets].any(axis=1))
        grouping.choose_anchors(self.layout.work, indices(np.flatnonzero(is_chosen)), self.graph, self.groups, self.out)
        grouping.choose_pools(self.layout.work, indices(pairs), self.pairs, self.groups, self.out)
        return self.out.changed


def pool_capacitors(split: SplitNetwork, job: Job) -> PooledNets:
    """Pool boldly, check, and pool again less boldly around the nets that fail, until none does. Call it on rank 0."""
    layout = split.layout
    goal = Goal(job.band.top, job.tolerance)
    pooling = unpooled(layout)
    survey = survey_nets(layout, pooling, job)
    is_shrunk = (np.diff(layout.first_resistor) > 0) & ~layout.nodes.frozen[layout.start[:-1]]

    tau = np.full(len(layout), goal.tolerance / goal.top)
    if layout.is_timed:
        tau = np.minimum(tau, goal.tolerance * (survey.slowest + SHORTEST_DELAY))
    caution = np.where(np.diff(layout.start) > LARGE_NET, LARGE_NET_CAUTION, 1.0)
    first_level = FIRST_LEVEL_IF_TIMED if layout.is_timed else FIRST_LEVEL
    level = np.where(is_shrunk, first_level * caution**2 * tau, 0.0)
    grouper = Grouper(layout, pooling, survey.position, level)

    def task(batch: NetBatch) -> "partial[CheckedPools]":
        position = survey.position[batch.nodes]
        return partial(checked_pools, batch.nets, position, survey.slowest[batch.chosen], level[batch.chosen], goal)

    error = np.zeros(len(layout))
    capacitance = np.zeros_like(layout.capacitors.value)
    sites: list[WrittenEnds] = []
    failed = is_shrunk.copy()
    while failed.any():
        is_checked = grouper.regroup(failed) & is_shrunk
        sites = [part.select(~is_checked[layout.net[part.node]]) for part in sites]
        for batch, found in in_batches(layout, pooling, is_checked, task, job, "checking"):
            error[batch.chosen] = found.error
            capacitance[batch.pool_ends // 2] = found.capacitance
            sites.append(
                WrittenEnds(batch.pool_ends[found.sites.pool], batch.nodes[found.sites.node], found.sites.parts)
            )
        failed = is_shrunk & (error > goal.tolerance)
        is_shrunk &= ~(failed & (level == 0))
        failed &= is_shrunk
        cut = caution[failed] * np.clip(goal.tolerance / error[failed], DEEPEST_CUT, LEAST_CUT)
        level[failed] = (cut * np.minimum(level, grouper.out.spent)[failed]).astype(np.float32)
        level[level < LAST_LEVEL * tau] = 0

    error[~is_shrunk] = 0
    capacitance = np.where(
        capacitance > 0, capacitance, sums(pooling.leader, layout.capacitors.value, len(capacitance))
    )
    written = all_sites(layout, pooling, is_shrunk, sites)
    first_site = offsets(np.bincount(layout.net[written.node], minlength=len(layout)))
    return PooledNets(pooling, capacitance, written, first_site, survey, is_shrunk, error)


def all_sites(layout: NetLayout, pooling: Pooling, is_shrunk: np.ndarray, checked: list[WrittenEnds]) -> WrittenEnds:
    """The sites that were checked in the shrunk nets, and whole pools in the others; in the order of the nets."""
    leads = (pooling.leader == np.arange(len(pooling.leader))).repeat(2)
    ends = np.flatnonzero(leads & ~is_shrunk[layout.net[layout.end_node]])
    parts = [part.select(is_shrunk[layout.net[part.node]]) for part in checked]
    parts.append(WrittenEnds(ends, pooling.site[ends], np.full(len(ends), WHOLE)))
    sites = WrittenEnds(*map(np.concatenate, zip(*parts, strict=True)))
    return sites.select(np.argsort(layout.net[sites.node], kind="stable"))
