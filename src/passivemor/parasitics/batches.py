"""Cutting nets out of the layout in batches, which the ranks work on in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import NamedTuple, TypeVar

import numpy as np

from passivemor.parasitics.check.crosstalk import Gains
from passivemor.parasitics.colours import scrambled, value_colours
from passivemor.parasitics.job import Job
from passivemor.parasitics.nets import WHOLE, Ends, Nets, Pools, Sites
from passivemor.parasitics.numbering import NetLayout
from passivemor.parasitics.runs import lengths, members, offsets, run_starts, sums

T = TypeVar("T")
BATCH = 60_000
"""About this many nodes and capacitor ends are worked on at a time: enough to hide Python's overhead, and few enough
for the processor's cache. It does not depend on the number of ranks, so neither does the result."""


@dataclass(frozen=True)
class Pooling:
    """Which capacitors are written as one, and where."""

    leader: np.ndarray
    """For each capacitor, the first one of its pool."""
    site: np.ndarray
    """For each end, the node of its pool's end."""
    gains: Gains


class NetBatch(NamedTuple):
    """Some nets, and where their parts are in the layout."""

    nets: Nets
    chosen: np.ndarray
    nodes: np.ndarray
    pool_ends: np.ndarray
    """For each pool, the end of its leader."""


def cut_out(layout: NetLayout, pooling: Pooling, chosen: np.ndarray) -> NetBatch:
    """Some nets, with each pool whole at its site."""
    start = offsets(lengths(layout.start, chosen))
    shift = (start[:-1] - layout.start[chosen]).astype(np.int32)
    nodes = members(layout.start, chosen).astype(np.int32)

    resistors = layout.resistors.select(members(layout.first_resistor, chosen))
    resistor_shift = shift.repeat(lengths(layout.first_resistor, chosen))
    resistors = resistors._replace(first=resistors.first + resistor_shift, second=resistors.second + resistor_shift)

    ends = layout.ends[members(layout.first_end, chosen)]
    end_net = np.arange(len(chosen), dtype=np.int32).repeat(lengths(layout.first_end, chosen))
    capacitor, side = np.divmod(ends, 2)
    leader = pooling.leader[capacitor]
    leads = leader == capacitor
    pool_ends = ends[leads]
    pool_at_end = np.empty(len(layout.end_node), np.int32)
    pool_at_end[pool_ends] = np.arange(len(pool_ends))
    pool = pool_at_end[2 * leader + side]
    capacitance = layout.capacitors.value[capacitor]

    leaders = capacitor[leads]
    pool_net = end_net[leads]
    pair = np.searchsorted(layout.pair_start, leaders, side="right") - 1
    place_in_net = layout.end_node[pool_ends] - layout.start[chosen[pool_net]]
    pools = Pools(
        capacitance=sums(pool, capacitance, len(pool_ends)),
        net=pool_net,
        kind=layout.capacitors.kind[leaders],
        grounded=layout.end_node[pool_ends ^ 1] == 0,
        listed=layout.capacitors.listed.ravel()[pool_ends],
        pair=pair,
        colour=scrambled(value_colours(capacitance[leads], layout.capacitors.kind[leaders]) + place_in_net),
        whole_gain=pooling.gains.whole[2 * pair + side[leads]],
        local_gain=pooling.gains.local[2 * pair + side[leads]],
    )
    whole = np.full(len(pool_ends), WHOLE)
    nets = Nets(
        start=start,
        terminal=layout.nodes.terminal[nodes],
        source=layout.nodes.source[nodes],
        driver=layout.nodes.driver[nodes],
        is_ground=layout.nodes.original[nodes] == 0,
        is_piece=np.logical_or.reduceat(layout.nodes.is_seam[nodes], start[:-1]),
        resistors=resistors,
        ends=Ends(layout.end_node[ends] + shift[end_net], capacitance, pool),
        pools=pools,
        sites=Sites(pooling.site[pool_ends] + shift[pool_net], whole, np.arange(len(pool_ends))),
        is_timed=layout.is_timed,
        work=layout.work,
    )
    return NetBatch(nets, chosen, nodes, pool_ends)


def in_batches(
    layout: NetLayout,
    pooling: Pooling,
    is_chosen: np.ndarray,
    task: Callable[[NetBatch], "partial[T]"],
    job: Job,
    verb: str,
) -> Iterator[tuple[NetBatch, T]]:
    """Each batch of the chosen nets, with the result of its task, which any rank may have run. Call it on rank 0."""
    chosen = np.flatnonzero(is_chosen)
    load = np.cumsum(lengths(layout.start, chosen) + lengths(layout.first_end, chosen))
    bounds = run_starts(load // BATCH)
    waiting: list[NetBatch] = []

    def tasks() -> Iterator["partial[T]"]:
        for begin, end in zip(bounds[:-1], bounds[1:], strict=True):
            job.progress(f"{verb} nets: {begin:,} of {len(chosen):,}")
            waiting.append(cut_out(layout, pooling, chosen[begin:end]))
            yield task(waiting[-1])

    for result in job.map(call, tasks()):
        yield waiting.pop(0), result
