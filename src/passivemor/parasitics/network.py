"""An RC network as arrays, and what shrinking makes of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from passivemor.circuits.circuit import Branches, no_indices

NEW = -1
"""The origin of an element that the input does not have."""
DIGITS = 8
"""The significant digits of a new value."""


@dataclass(frozen=True)
class Passives(Branches):
    """Resistors or capacitors, with a column of values for each corner."""

    kind: np.ndarray = field(default_factory=no_indices)

    def on_nodes(self, node: np.ndarray) -> Self:
        """With each node replaced by its entry in an array."""
        return replace(self, plus=node[self.plus], minus=node[self.minus])

    def without_loops(self) -> Self:
        return self.select(self.plus != self.minus)

    def followed_by(self, others: Self) -> Self:
        return self.join([self, others]) if len(others) else self

    def nets(self, net: np.ndarray) -> np.ndarray:
        """Each resistor's net, given each node's."""
        return net[np.maximum(self.plus, self.minus)]

    def touched(self, nodes: int) -> np.ndarray:
        """For each node, whether an element ends there."""
        is_touched = np.zeros(nodes, bool)
        is_touched[self.plus] = True
        is_touched[self.minus] = True
        return is_touched


@dataclass(frozen=True)
class Capacitors(Passives):
    listed: np.ndarray = field(default_factory=no_indices)
    """As `Timing.listed`."""

    def turned(self, chosen: np.ndarray) -> Self:
        """With the two ends of the chosen ones exchanged."""
        return replace(
            self,
            plus=np.where(chosen, self.minus, self.plus),
            minus=np.where(chosen, self.plus, self.minus),
            listed=np.where(chosen[:, None], self.listed[:, ::-1], self.listed),
        )


@dataclass(frozen=True)
class Timing:
    """How a static timer sees a network. It asks that no net gain a loop, and that Elmore delays be kept."""

    drivers: np.ndarray
    """For each node, whether it may drive its net."""
    listed: np.ndarray
    """For each capacitor, whether it loads the net at its plus end, and the net at its minus end."""


@dataclass(frozen=True)
class RCNetwork:
    """Resistors in ohms and capacitors in farads between numbered nodes. Node 0 is ground.

    The values may have one column for each process corner. The middle one guides the choices, and all are checked.
    """

    resistors: Branches
    capacitors: Branches
    stays: np.ndarray
    """For each node, whether anything else is connected to it, so that it cannot be eliminated."""
    pins: np.ndarray
    """For each node, whether its name must survive a short too. Pins stay, and ground is one."""
    frozen: np.ndarray | None = None
    """For each node, whether its net must be left alone. One node of a net is enough."""
    timing: Timing | None = None
    resistor_kinds: np.ndarray | None = None
    """For each resistor, its kind: those that a corner or a temperature scales by one factor have one number.
    Kind 0 is constant, and the default. Elements are joined only with others of their own kind."""
    capacitor_kinds: np.ndarray | None = None
    """Likewise for each capacitor."""
    may_short: np.ndarray | None = None
    """For each node, whether `Job.short` applies to its net. One node of a net is enough. By default it does to all."""

    def passives(self) -> tuple[Passives, Capacitors]:
        """The resistors, and the capacitors that are not 0 F. Each has its place in the network as its origin."""
        resistors = Passives(*passive_columns(self.resistors, self.resistor_kinds))
        listed = self.timing.listed if self.timing else np.ones((len(self.capacitors), 2), bool)
        capacitors = Capacitors(*passive_columns(self.capacitors, self.capacitor_kinds), listed)  # type: ignore[call-arg]
        return resistors, capacitors.select(capacitors.value.any(axis=1))


def passive_columns(elements: Branches, kinds: np.ndarray | None) -> tuple[np.ndarray, ...]:
    value = np.asarray(elements.value, float)
    if value.ndim == 1:
        value = value[:, None]
    kind = np.zeros(len(value), np.int32) if kinds is None else kinds.astype(np.int32)
    return elements.plus, elements.minus, value, np.arange(len(value), dtype=np.int32), kind


@dataclass(frozen=True)
class NetTable:
    """One row for each net: the nodes that resistors join, ground apart. Counts have the columns before and after.

    A capacitor between two nets counts under the first, so that the columns add up to the design's counts.
    """

    node: np.ndarray
    """The node that names the net: its first pin, or else its first node that stays, or else its first node."""
    nodes: np.ndarray
    resistors: np.ndarray
    capacitors: np.ndarray
    error: np.ndarray
    """Of the net as it is written, in the measure that holds under any load; 0 if it was left alone."""

    def __len__(self) -> int:
        return len(self.node)

    @classmethod
    def join(cls, tables: Sequence["NetTable"]) -> "NetTable":
        """The rows of one or more tables, in order."""
        return cls(*(np.concatenate([getattr(table, column.name) for table in tables]) for column in fields(cls)))


@dataclass(frozen=True)
class ShrunkNetwork:
    """The elements that replace all those of an `RCNetwork`, on the same node numbers.

    An element that is one of the input's, but for merged nodes, keeps its origin. The others have the origin `NEW`,
    and values that `DIGITS` significant digits write exactly.
    """

    resistors: Branches
    capacitors: Branches
    merged: np.ndarray
    """For each node, the node that a short has merged it into, or itself."""
    net: np.ndarray
    """For each node, its row in `nets`; −1 for ground."""
    nets: NetTable
    shorted: int
    """The number of resistors that `Job.short` removed."""
    resistor_kinds: np.ndarray
    capacitor_kinds: np.ndarray
    find_stand_ins: Callable[[], np.ndarray]
    notices: tuple[str, ...] = ()
    listed: np.ndarray | None = None
    """As `Timing.listed`, for these capacitors."""

    @cached_property
    def stand_in(self) -> np.ndarray:
        """For each node, itself if it is left, or else the node of its net that is left and nearest in resistance."""
        return self.find_stand_ins()

    def is_shorted(self, resistors: Branches) -> np.ndarray:
        """Which of the input's resistors `shorted` counts."""
        is_merged = self.merged[resistors.plus] == self.merged[resistors.minus]
        return is_merged & (resistors.plus != resistors.minus) & (self.shorted > 0)


def typical(values: np.ndarray) -> np.ndarray:
    """The middle corner."""
    return values[:, values.shape[1] // 2]


def rounded(values: np.ndarray) -> np.ndarray:
    """Values that are not negative, to `DIGITS` significant digits."""
    scale = 10.0 ** (DIGITS - 1 - np.floor(np.log10(np.maximum(values, 1e-290))))
    return np.rint(values * scale) / scale
