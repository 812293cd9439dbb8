"""The search, net by net, for the boldest changes that pass the check: first of capacitors, then of resistors."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from passivemor.compiled import indices, reals
from passivemor.parasitics.check.delays import SHORTEST_DELAY
from passivemor.parasitics.check.net_error import net_errors
from passivemor.parasitics.distances import DIMENSIONS, coordinates
from passivemor.parasitics.job import Job
from passivemor.parasitics.nets import Nets, Resistors, runs, typical
from passivemor.parasitics.nodal import NodalSolver
from passivemor.parasitics.partition import Layout
from passivemor.parasitics.pooling.balancing import balanced
from passivemor.parasitics.pooling.capacitors import BRANCH, GROUND, TERMINAL, choose_anchors, choose_pools
from passivemor.parasitics.resistors.elimination import as_written, in_series
from passivemor.parasitics.resistors.thinning import thinned

FIRST_LEVEL, LAST_LEVEL = 16.0, 1e-4
"""The cost that a pool may gather at first, and at least, in units of τ = tolerance / ω."""
LARGE_NET = 5000
"""A net with more nodes is slow to check and gains little from its last pools, so it takes few, cautious steps."""


def call(task: tuple[Any, ...]) -> Any:
    return task[0](*task[1:])


def surveyed(nets: Nets) -> tuple[np.ndarray, np.ndarray]:
    """Each node's coordinates, and each net's longest Elmore delay."""
    solve = NodalSolver(nets.resistors, nets.resistors.conductance.shape[1] // 2, 0.0, nets.root)
    capacitance = np.bincount(nets.ends.node, typical(nets.ends.capacitance), len(nets.net))
    return coordinates(nets, solve), nets.largest(solve(capacitance))


def pooled_errors(nets: Nets, top: float, slowest: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Each net's error with its pools and with exact elimination, and the pools' values."""
    nets = balanced(nets)
    written = as_written(nets, in_series(nets), np.zeros(len(nets)), np.empty(0, np.float32))
    return net_errors(nets, written, top, slowest, limit, False).max(axis=1), nets.pools.capacitance


class Search:
    """The state of all nets. Each capacitor has the `leader` of its pool, and a `site` for each of its ends."""

    def __init__(self, layout: Layout, frozen: np.ndarray, job: Job) -> None:
        self.layout, self.job = layout, job
        self.active = (np.diff(layout.first_resistor) > 0) & ~frozen
        self.leader, self.site = np.arange(len(layout.node), dtype=np.int32), layout.node.copy()
        self.pooled = np.zeros_like(layout.capacitance)
        """For each leader that was checked, the value to write."""
        self.error, self.slowest = np.zeros(len(layout)), np.zeros(len(layout))
        self.position = np.zeros((len(layout.net), DIMENSIONS), np.float32)
        for chosen, _, found in self._each(self.active, "measuring", lambda nets, *_: (surveyed, nets)):
            self.position[runs(layout.start, chosen)], self.slowest[chosen] = found

    def _each(self, mask: np.ndarray, verb: str, task: Callable[..., Any]) -> Iterator[tuple[Any, Any, Any]]:
        """For each batch of the chosen nets: its nets, its leaders, and the result of its call on some rank."""
        batches, leaders, done = list(self.layout.batches(mask)), [], 0

        def tasks() -> Iterator[Any]:
            for chosen in batches:
                nets, lead = self.layout.cut_out(chosen, self.leader, self.site)
                leaders.append(lead)
                yield task(nets, chosen, lead)

        results = self.job.map(call, tasks())
        for chosen in batches:
            self.job.progress(f"{verb} nets: {done:,} of {mask.sum():,}")
            result, done = next(results), done + len(chosen)
            yield chosen, leaders.pop(0), result

    def pool_capacitors(self) -> None:
        """Pool boldly, check, and pool again less boldly around the nets that fail, until none does."""
        layout, top, tolerance = self.layout, self.job.band.top, self.job.tolerance
        timed, nodes, (a, b) = layout.one_driver is not None, len(layout.net), layout.resistors[:2]
        tau = tolerance / np.maximum(top, timed / (self.slowest + SHORTEST_DELAY))
        value, position = reals(typical(layout.capacitance)), self.position.ravel()
        weight = np.bincount(layout.node.ravel(), value.repeat(2), nodes).astype(float)
        rank = np.where(layout.terminal, TERMINAL, BRANCH * timed * (np.bincount(np.r_[a, b], minlength=nodes) > 2))
        rank[layout.original == 0] = GROUND
        anchor, size = np.arange(nodes, dtype=np.int32), max(nodes, len(value))
        graph = (
            indices(layout.start),
            indices(layout.first_resistor),
            a,
            b,
            indices(rank),
            weight,
            anchor.copy(),
            position,
        )
        pairs = indices(layout.pair_start), layout.pair_nets.ravel(), layout.node.ravel(), value, position
        scratch = np.empty(size), np.empty(2 * size), np.empty(size, np.int32), np.empty(DIMENSIONS)
        caution = np.where(np.diff(layout.start) > LARGE_NET, 0.25, 1.0)
        level = FIRST_LEVEL * caution**2 * tau * self.active
        used, heads = np.zeros(len(layout)), np.empty(size, np.int32)
        failed, changed = self.active.copy(), self.active.copy()
        while failed.any():
            choose_anchors(layout.work, indices(np.flatnonzero(failed)), level, graph, scratch, anchor, used)
            touched = indices(np.flatnonzero(failed[layout.pair_nets].any(axis=1)))
            out = self.leader, self.site.ravel(), used, changed
            choose_pools(layout.work, touched, level, pairs, anchor, (*scratch[:3], heads, scratch[3]), out)
            for chosen, lead, found in self._each(
                changed & self.active,
                "checking",
                lambda nets, chosen, _: (pooled_errors, nets, top, self.slowest[chosen], tolerance),
            ):
                self.error[chosen], self.pooled[lead] = found
            failed = (self.error > tolerance) & self.active
            self.active &= ~(failed & (level == 0))
            failed &= self.active
            level[failed] = (caution * np.minimum(level, used))[failed] * np.clip(
                tolerance / self.error[failed], 1 / 8, 0.7
            )
            level[level < LAST_LEVEL * tau] = 0
            changed[:] = False
        self.error[~self.active] = 0

    def thin_resistors(self) -> Resistors:
        """The resistors of all nets, as they will be written."""
        layout, job = self.layout, self.job

        def task(nets: Nets, chosen: np.ndarray, lead: np.ndarray) -> tuple[Any, ...]:
            nets = replace(nets, pools=nets.pools._replace(capacitance=self.pooled[lead]))
            known = self.slowest[chosen], self.position[runs(layout.start, chosen)], self.error[chosen]
            return thinned, nets, job.band.top, job.tolerance, *known

        parts = [layout.resistors.select(~self.active[layout.net[layout.resistors.first]])]
        for chosen, _, (written, errors) in self._each(self.active, "thinning", task):
            node, self.error[chosen] = indices(runs(layout.start, chosen)), errors
            parts.append(Resistors(node[written.first], node[written.second], *written[2:]))
        return Resistors(*map(np.concatenate, zip(*parts, strict=True)))
