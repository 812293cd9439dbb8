"""A flat linear circuit, as arrays with one entry for each element.

On several ranks, each element is on one of them, and the numbers of nodes, inductors and origins hold on all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Protocol, Self

import numpy as np

from passivemor.ranks.communicator import Communicator
from passivemor.ranks.ownership import Ownership


def no_indices() -> np.ndarray:
    return np.empty(0, np.int32)


def no_values() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Branches:
    """Two-terminal elements of one kind. Current flows through each from `plus` to `minus`."""

    plus: np.ndarray = field(default_factory=no_indices)
    minus: np.ndarray = field(default_factory=no_indices)
    value: np.ndarray = field(default_factory=no_values)
    origin: np.ndarray = field(default_factory=no_indices)
    """Where each element was written, for `Names.element`."""

    def __len__(self) -> int:
        return len(self.value)

    def select(self, chosen: np.ndarray) -> Self:
        """The elements that a mask or an index array picks."""
        if chosen.dtype == bool and chosen.all():
            return self
        return replace(self, **{column.name: getattr(self, column.name)[chosen] for column in fields(self)})

    def earliest(self, communicator: Communicator) -> Self | None:
        """Of the elements on all ranks, the one that was written first. Collective."""
        own = self.select(np.argsort(self.origin, kind="stable")[:1])
        found = [element for element in communicator.gather(own) if len(element)]
        return min(found, key=lambda element: element.origin[0], default=None)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The elements of all parts, in order."""
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else cls()
        columns = {}
        for column in fields(cls):
            columns[column.name] = np.concatenate([getattr(part, column.name) for part in parts])
        return cls(**columns)


@dataclass(frozen=True)
class VoltageControlled(Branches):
    """Sources of `value` times the voltage from `sense_plus` to `sense_minus`."""

    sense_plus: np.ndarray = field(default_factory=no_indices)
    sense_minus: np.ndarray = field(default_factory=no_indices)


@dataclass(frozen=True)
class CurrentControlled(Branches):
    """Sources of `value` times the current in a voltage source."""

    sensor: np.ndarray = field(default_factory=no_indices)
    """Indices into `Circuit.voltage_sources`."""


@dataclass(frozen=True)
class Waveforms:
    """The time functions of independent sources that are written alike."""

    shape: str
    """The function's name in lower case: pulse, pwl, sin, exp, ..., or ac for a magnitude and a phase."""
    sources: np.ndarray
    """Indices into the circuit's voltage sources or current sources."""
    arguments: np.ndarray
    """One row of numbers for each source."""
    scale: np.ndarray
    """The multiplier of each source's waveform. The DC value already holds it."""
    options: tuple[tuple[str, np.ndarray], ...] = ()
    """Named arguments, such as r= and td= of pwl, with a value for each source."""
    problem: str = ""
    """Why the arguments could not be read. It matters only to a caller that needs the waveform."""


class Names(Protocol):
    """The way from a circuit's numbers back to its file. All methods are collective."""

    def element(self, origin: int) -> str:
        """An element's name and place, such as "R4 (grid.sp, line 10)"."""

    def node(self, node: int) -> str:
        """A node's name."""

    def find(self, name: str) -> int:
        """The node of that name, or an `InputError` that suggests near names."""


@dataclass(frozen=True)
class Circuit:
    """Elements between the nodes 0, 1, ..., `nodes` − 1, of which 0 is ground. Values are in SI units."""

    nodes: int
    names: Names
    resistors: Branches = field(default_factory=Branches)
    capacitors: Branches = field(default_factory=Branches)
    inductors: Branches = field(default_factory=Branches)
    couplings: Branches = field(default_factory=Branches)
    """`plus` and `minus` are indices into `inductors`, and `value` is the coefficient k."""
    voltage_sources: Branches = field(default_factory=Branches)
    """`value` is the DC value: NaN for a source that has a waveform and no DC value."""
    current_sources: Branches = field(default_factory=Branches)
    voltage_waveforms: tuple[Waveforms, ...] = ()
    current_waveforms: tuple[Waveforms, ...] = ()
    vcvs: VoltageControlled = field(default_factory=VoltageControlled)
    vccs: VoltageControlled = field(default_factory=VoltageControlled)
    ccvs: CurrentControlled = field(default_factory=CurrentControlled)
    cccs: CurrentControlled = field(default_factory=CurrentControlled)
    pins: tuple[tuple[str, int], ...] = ()
    """The name and the node of each pin, if the circuit is a subcircuit or a set of nets."""
    global_nodes: tuple[tuple[str, int], ...] = ()
    """The nodes that a subcircuit shares with its surroundings without a pin."""
    notices: tuple[str, ...] = ()
    communicator: Communicator = field(default_factory=Communicator)
    """The ranks that hold the elements. A circuit with controlled sources is on one."""

    @property
    def node_owners(self) -> Ownership:
        """Which rank keeps what is known about each node."""
        return Ownership.even(self.communicator, self.nodes)

    def inductor_owners(self) -> Ownership:
        """Which rank has each inductor. Collective."""
        return Ownership.of_counts(self.communicator, len(self.inductors))

    @property
    def controlled_sources(self) -> tuple[Branches, ...]:
        """The four kinds of them."""
        return self.vcvs, self.vccs, self.ccvs, self.cccs

    @property
    def controlled(self) -> int:
        """The number of controlled sources."""
        return sum(map(len, self.controlled_sources))

    @property
    def elements(self) -> int:
        """The number of elements. Collective."""
        passive = (self.resistors, self.capacitors, self.inductors, self.couplings)
        independent = (self.voltage_sources, self.current_sources)
        return self.communicator.total(sum(map(len, (*passive, *independent))) + self.controlled)
