"""Splitting coupling capacitors between nodes, so that their centroid stays and with it the crosstalk.

`check.crosstalk` says which charge each pool must pass to its neighbour. The pools of a pair are taken in turn, and
what they miss is carried along, as in error diffusion. Wherever that grows too large, the move of a part of a pool is
made that removes most of it for each element that it adds.
"""

from typing import NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel, indices, reals
from passivemor.parasitics.check.crosstalk import (
    CROSSTALK_SHARE,
    charges,
    has_victims,
    original_responses,
    pair_errors,
    pair_starts,
)
from passivemor.parasitics.check.net_error import Goal
from passivemor.parasitics.distances import resistance
from passivemor.parasitics.nets import WHOLE, Nets, Sites
from passivemor.parasitics.network import typical
from passivemor.parasitics.runs import lengths, members, offsets

AIM = 0.7
"""The share of the crosstalk's limit that is used here. The rest is left for what the resistors will change."""
MOST_SITES = 6
"""A pool that needs more is better made smaller, which the search does if the check fails."""
MOST_MOVES = 12
RECENT_POOLS = 32
CANDIDATES = 16
"""After each pool, at most so many moves are made, among so many pools up to it. Each is tried toward about so many
kept nodes near its site, and as many among its members. These limits keep the time linear."""
BASE_PRICE = 0.5
"""In elements. It makes a move that adds nothing three times as attractive as one that adds a capacitor."""
NONE = -1


class Landscape(NamedTuple):
    """What is known of the nodes."""

    response: Buffer
    """A flat row for each node: its responses at DC, and as many at the band's top."""
    position: Buffer
    net: Buffer
    is_kept: Buffer
    is_ground: Buffer
    kept: Buffer
    """The kept nodes, in order."""
    kept_before: Buffer


class MovablePools(NamedTuple):
    """The pools of the pairs that need moves."""

    start: Buffer
    capacitance: Buffer
    whole_gain: Buffer
    local_gain: Buffer
    missing: Buffer
    """A flat row for each pool: the charge that it passes on too little, for each response."""
    level: Buffer
    first_member: Buffer
    last_member: Buffer
    site: Buffer
    parts: Buffer
    """These two have `MOST_SITES` slots for each pool. A slot with no parts is free."""


def worst_charge(carried: Buffer) -> float:
    """`crosstalk.worst_case` of one row, at the worse of its two frequencies."""
    worst = 0.0
    half = len(carried) // 2
    for begin in (0, half):
        surplus = 0.0
        deficit = 0.0
        for column in range(begin, begin + half):
            surplus += max(carried[column], 0.0)
            deficit += max(-carried[column], 0.0)
        worst = max(worst, surplus, deficit)
    return worst


def slot_for(pools: MovablePools, pool: int, node: int) -> int:
    """The slot that the pool has at a node, or else a free one, or else `NONE`."""
    found = NONE
    for slot in range(pool * MOST_SITES, (pool + 1) * MOST_SITES):
        if pools.parts[slot] == 0:
            found = slot
        elif pools.site[slot] == node:
            return slot
    return found


def merit_of_move(slot: int, target: int, carried: Buffer, pools: MovablePools, nodes: Landscape) -> tuple[float, int]:
    """How far a move from a slot to a node lowers ‖carried‖² for its price, and how many parts it takes."""
    pool = slot // MOST_SITES
    site = pools.site[slot]
    width = len(carried)
    along = 0.0
    length = 0.0
    for column in range(width):
        step = nodes.response[target * width + column] - nodes.response[site * width + column]
        along += carried[column] * step
        length += step * step
    target_slot = slot_for(pools, pool, target)
    if along <= 0 or target_slot == NONE or nodes.is_ground[target]:
        return 0.0, 0
    # The move that lowers the norm most, unless it costs more time than the net's level allows.
    farads = min(along / length, pools.level[pool] / resistance(nodes.position, site, target))
    farads_per_part = pools.capacitance[pool] / WHOLE
    parts = int(min(farads / farads_per_part + 0.5, pools.parts[slot]))
    farads = parts * farads_per_part
    price = BASE_PRICE
    if pools.parts[target_slot] == 0 and parts < pools.parts[slot]:
        price += 1
    if pools.parts[target_slot] == 0 and not nodes.is_kept[target]:
        price += 1
    return farads * (2 * along - farads * length) / price, parts


def candidate(number: int, slot: int, pools: MovablePools, nodes: Landscape) -> int:
    """One of the 2·`CANDIDATES` nodes to which parts may move from a slot, or `NONE`."""
    site = pools.site[slot]
    if number < CANDIDATES:
        place = nodes.kept_before[site] + number - CANDIDATES // 2
        if 0 <= place < len(nodes.kept) and nodes.net[nodes.kept[place]] == nodes.net[site]:
            return nodes.kept[place]
        return NONE
    first = pools.first_member[slot // MOST_SITES]
    span = pools.last_member[slot // MOST_SITES] - first
    step = number - CANDIDATES
    if span < CANDIDATES:
        return first + step if step <= span else NONE
    return first + span * step // (CANDIDATES - 1)


def make_best_move(first_pool: int, last_pool: int, carried: Buffer, pools: MovablePools, nodes: Landscape) -> bool:
    """Returns whether any move helps."""
    best_merit = 0.0
    best_slot = best_target = best_parts = 0
    for slot in range(first_pool * MOST_SITES, (last_pool + 1) * MOST_SITES):
        for number in range(2 * CANDIDATES if pools.parts[slot] > 0 else 0):
            target = candidate(number, slot, pools, nodes)
            if target == NONE:
                continue
            merit, parts = merit_of_move(slot, target, carried, pools, nodes)
            if merit > best_merit:
                best_merit = merit
                best_slot = slot
                best_target = target
                best_parts = parts
    if best_merit == 0:
        return False
    pool = best_slot // MOST_SITES
    site = pools.site[best_slot]
    width = len(carried)
    farads = best_parts * pools.capacitance[pool] / WHOLE
    for column in range(width):
        carried[column] -= farads * (
            nodes.response[best_target * width + column] - nodes.response[site * width + column]
        )
    target_slot = slot_for(pools, pool, best_target)
    pools.site[target_slot] = best_target
    pools.parts[target_slot] += best_parts
    pools.parts[best_slot] -= best_parts
    return True


@Kernel
def move_parts(pools: MovablePools, nodes: Landscape, limit: float, carried: Buffer) -> None:
    """Bring each pair's error under the limit, of which the partial sums may take half."""
    width = len(carried)
    for pair in range(len(pools.start) - 1):
        first = pools.start[pair]
        last = pools.start[pair + 1] - 1
        for column in range(width):
            carried[column] = 0.0
        local_error = 0.0
        for pool in range(first, last + 1):
            for column in range(width):
                carried[column] += pools.missing[pool * width + column]
            gain = pools.local_gain[pool]
            allowed = limit / 2
            if pool == last:
                gain += pools.whole_gain[pool]
                allowed = limit - min(local_error, limit / 2)
            for _ in range(MOST_MOVES):
                if gain * worst_charge(carried) <= allowed:
                    break
                if not make_best_move(max(first, pool + 1 - RECENT_POOLS), pool, carried, pools, nodes):
                    break
            local_error = max(local_error, gain * worst_charge(carried))


def centred(nets: Nets, position: np.ndarray, level: np.ndarray, goal: Goal) -> Nets:
    """With those pools split or moved whose crosstalk would else be wrong. Each pool must be whole at first."""
    if not has_victims(nets).any():
        return nets
    response = np.hstack([original_responses(nets, s) for s in (0.0, goal.top)]).astype(float)
    missing = charges(nets, nets.ends, response) - charges(nets, nets.written_ends, response)
    limit = AIM * CROSSTALK_SHARE * goal.tolerance
    errors = np.maximum(*(pair_errors(nets.pools, half) for half in np.hsplit(missing, 2)))
    failing = np.flatnonzero(errors > limit)
    if not len(failing):
        return nets

    start = pair_starts(nets.pools)
    movable = members(start, failing)
    first_member = np.full(len(missing), nets.nodes, np.int32)
    last_member = np.zeros(len(missing), np.int32)
    np.minimum.at(first_member, nets.ends.pool, nets.ends.node)
    np.maximum.at(last_member, nets.ends.pool, nets.ends.node)
    site = np.zeros((len(movable), MOST_SITES), np.int32)
    parts = np.zeros_like(site)
    site[:, 0] = nets.sites.node[movable]
    parts[:, 0] = WHOLE
    pools = MovablePools(
        start=indices(offsets(lengths(start, failing))),
        capacitance=reals(typical(nets.pools.capacitance)[movable]),
        whole_gain=reals(typical(nets.pools.whole_gain)[movable]),
        local_gain=reals(nets.pools.local_gain[movable]),
        missing=reals(missing[movable]).ravel(),
        level=reals(level[nets.pools.net[movable]]),
        first_member=first_member[movable],
        last_member=last_member[movable],
        site=site.ravel(),
        parts=parts.ravel(),
    )
    # The nodes that one pair adds are not offered to the next, whose choice would else depend on their order.
    nodes = Landscape(
        response=response.ravel(),
        position=position.ravel(),
        net=nets.net,
        is_kept=nets.kept,
        is_ground=nets.is_ground,
        kept=indices(np.flatnonzero(nets.kept)),
        kept_before=indices(offsets(nets.kept)),
    )
    move_parts(nets.work, pools, nodes, limit, np.empty(response.shape[1]))

    is_whole = np.ones(len(missing), bool)
    is_whole[movable] = False
    row, slot = np.nonzero(parts)
    moved = Sites(site[row, slot], parts[row, slot], movable[row])
    sites = Sites(*(np.concatenate([old[is_whole], new]) for old, new in zip(nets.sites, moved, strict=True)))
    return nets.with_pools(nets.pools.capacitance, sites)
