"""Some nets side by side, each cut off from its neighbours: what one rank works on at a time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from passivemor.parasitics.runs import offsets

WHOLE = 4096
"""A pool is split in multiples of one part in this many. Whole numbers leave no slivers from rounding."""


class Resistors(NamedTuple):
    """Conductances, with a column for each corner."""

    first: np.ndarray
    second: np.ndarray
    conductance: np.ndarray
    kind: np.ndarray
    origin: np.ndarray
    """The place among the network's resistors, or `NEW`."""

    def select(self, chosen: np.ndarray) -> "Resistors":
        return Resistors(*(column[chosen] for column in self))

    def on_nodes(self, node: np.ndarray) -> "Resistors":
        """With each node replaced by its entry in an array."""
        return self._replace(first=node[self.first], second=node[self.second])

    def in_corner(self, corner: int) -> "Resistors":
        return self._replace(conductance=self.conductance[:, [corner]])

    @staticmethod
    def join(parts: list["Resistors"]) -> "Resistors":
        return Resistors(*map(np.concatenate, zip(*parts, strict=True)))


class Ends(NamedTuple):
    """The ends that capacitors have in the nets."""

    node: np.ndarray
    capacitance: np.ndarray
    pool: np.ndarray
    """An index into `Pools`."""


class Pools(NamedTuple):
    """Groups of capacitors between the same two nets that are written as one, each seen from one of its sides.

    A net's pools toward one neighbour lie side by side, in their order along the larger of the two.
    """

    capacitance: np.ndarray
    net: np.ndarray
    kind: np.ndarray
    grounded: np.ndarray
    """Whether the far end is ground."""
    listed: np.ndarray
    """Whether a timer counts it."""
    pair: np.ndarray
    """A number that the net's pools toward one neighbour share."""
    colour: np.ndarray
    """A hash, which is the same for the corresponding pools of equal nets."""
    whole_gain: np.ndarray
    local_gain: np.ndarray
    """The neighbour's voltage for each coulomb that it gets, as `check.crosstalk` defines them."""


class Sites(NamedTuple):
    """The nodes at which the pools are written. A pool that is split has several."""

    node: np.ndarray
    parts: np.ndarray
    """Out of `WHOLE`."""
    pool: np.ndarray


@dataclass(frozen=True)
class Nets:
    """Each net's nodes are a run of numbers. The first is its root: a terminal, and its driver if it has one."""

    start: np.ndarray
    terminal: np.ndarray
    source: np.ndarray
    """For each node, the largest conductance through which it may be driven."""
    driver: np.ndarray
    is_ground: np.ndarray
    """For each node, whether it is the terminal that a net with resistors to ground has in the place of ground."""
    is_piece: np.ndarray
    """For each net, whether it was cut from a larger one."""
    resistors: Resistors
    ends: Ends
    """Those of the original capacitors."""
    pools: Pools
    sites: Sites
    is_timed: bool
    """Whether a static timer reads the network."""
    work: int
    """The loop steps that the whole network takes, which decide whether kernels are compiled."""

    def __len__(self) -> int:
        return len(self.start) - 1

    @property
    def nodes(self) -> int:
        return len(self.terminal)

    @cached_property
    def net(self) -> np.ndarray:
        """Each node's net."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.start))

    @cached_property
    def root(self) -> np.ndarray:
        root = np.zeros(self.nodes, bool)
        root[self.start[:-1]] = True
        return root

    @cached_property
    def kept(self) -> np.ndarray:
        """For each node, whether it is a terminal or carries a written capacitor."""
        kept = self.terminal.copy()
        kept[self.sites.node] = True
        return kept

    @cached_property
    def written_ends(self) -> Ends:
        share = self.sites.parts / WHOLE
        return Ends(self.sites.node, self.pools.capacitance[self.sites.pool] * share[:, None], self.sites.pool)

    @cached_property
    def hybrids(self) -> dict[float, Any]:
        """The original nets' hybrid parameters at each s at which the check has needed them."""
        return {}

    @cached_property
    def responses(self) -> dict[float, np.ndarray]:
        """Likewise their responses to the sources, with a row for each node."""
        return {}

    def with_pools(self, capacitance: np.ndarray, sites: Sites) -> "Nets":
        """With the same pools written in another way."""
        nets = replace(self, pools=self.pools._replace(capacitance=capacitance), sites=sites)
        nets.responses.update(self.responses)
        return nets

    def total(self, nodes: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """For each net, the sum of values that belong to nodes, or the number of those nodes."""
        return np.bincount(self.net[nodes], values, len(self))

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each net, the largest of its nodes' values."""
        return np.maximum.reduceat(values, self.start[:-1])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """For each net, the largest difference between its nodes' values."""
        return self.largest(values) + self.largest(-values)

    def select(self, chosen: np.ndarray, written: Resistors) -> tuple["Nets", Resistors]:
        """The nets that a mask picks, renumbered, and their share of some other resistors."""
        if chosen.all():
            return self, written
        has_node = chosen[self.net]
        has_pool = chosen[self.pools.net]
        node_number = np.cumsum(has_node, dtype=np.int32) - 1
        pool_number = np.cumsum(has_pool, dtype=np.int32) - 1

        def own_resistors(resistors: Resistors) -> Resistors:
            return resistors.select(has_node[resistors.first]).on_nodes(node_number)

        def own_rows(table: Any) -> Any:
            node, amount, pool = (column[has_node[table.node]] for column in table)
            return type(table)(node_number[node], amount, pool_number[pool])

        pools = Pools(*(column[has_pool] for column in self.pools))
        nets = replace(
            self,
            start=offsets(np.diff(self.start)[chosen]),
            terminal=self.terminal[has_node],
            source=self.source[has_node],
            driver=self.driver[has_node],
            is_ground=self.is_ground[has_node],
            is_piece=self.is_piece[chosen],
            resistors=own_resistors(self.resistors),
            ends=own_rows(self.ends),
            pools=pools._replace(net=(np.cumsum(chosen) - 1)[pools.net]),
            sites=own_rows(self.sites),
        )
        nets.responses.update({s: rows[has_node] for s, rows in self.responses.items()})
        return nets, own_resistors(written)
