"""An RC network as arrays, and what `shrink_network` makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from passivemor.circuits.circuit import Branches

NEW = -1
"""The origin of an element that the input does not have."""
DIGITS = 8


@dataclass(frozen=True)
class Timing:
    """How a static timer sees a network. It asks that no net gain a loop, and that Elmore delays be kept."""

    drivers: np.ndarray
    """For each node, whether it drives its net."""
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
    stand_in: np.ndarray
    """For each node, itself if it is left, or else the node of its net that is left and is nearest in resistance."""
    notices: tuple[str, ...] = ()
    listed: np.ndarray | None = None
    """As `Timing.listed`, for these capacitors."""

    def is_shorted(self, resistors: Branches) -> np.ndarray:
        """Which of the input's resistors `shorted` counts."""
        is_merged = self.merged[resistors.plus] == self.merged[resistors.minus]
        return is_merged & (resistors.plus != resistors.minus) & (self.shorted > 0)


def rounded(values: np.ndarray) -> np.ndarray:
    """Values that are not negative, to `DIGITS` significant digits."""
    scale = 10.0 ** (DIGITS - 1 - np.floor(np.log10(np.maximum(values, 1e-290))))
    return np.rint(values * scale) / scale
