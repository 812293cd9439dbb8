"""A network with inductors, and its parts: the sets of elements that inner nodes and couplings hold together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.parasitics.graphs import connected_parts
from passivemor.parasitics.network import RCNetwork, ShrunkNetwork

LEAST_STATES = 40
"""A part that elimination leaves fewer states costs a simulator too little to be worth a run of `reduce`."""
STATES_PER_TERMINAL = 8
"""A model has a few states for each terminal, so a part is tried only if elimination leaves it more."""
MOST_TERMINALS = 64
"""A model's elements grow with the square of its terminals."""


class LinearElements(NamedTuple):
    """A coupling's ends are its inductors' origins."""

    resistors: Branches
    capacitors: Branches
    inductors: Branches
    couplings: Branches

    @property
    def origins(self) -> np.ndarray:
        return np.concatenate([kind.origin for kind in self])


@dataclass(frozen=True)
class LinearNetwork:
    """Resistors and capacitors, with inductors between the same nodes."""

    rc: RCNetwork
    inductors: Branches
    couplings: Branches

    @property
    def elements(self) -> LinearElements:
        return LinearElements(self.rc.resistors, self.rc.capacitors, self.inductors, self.couplings)

    def around_inductors(self) -> RCNetwork:
        """The network for elimination, in which inductors stay as they are, like devices."""
        pins = self.rc.pins.copy()
        pins[np.r_[self.inductors.plus, self.inductors.minus]] = True
        return replace(self.rc, stays=self.rc.stays | pins, pins=pins)

    def without(self, origins: np.ndarray, new_pins: list[int]) -> "LinearNetwork":
        """Without some elements, whose terminals become pins."""
        rc = self.rc
        pins = rc.pins.copy()
        pins[new_pins] = True
        is_left = [~np.isin(kind.origin, origins) for kind in self.elements]
        left = LinearElements(*(kind.select(chosen) for kind, chosen in zip(self.elements, is_left, strict=True)))
        rc = replace(
            rc,
            resistors=left.resistors,
            capacitors=left.capacitors,
            pins=pins,
            resistor_kinds=None if rc.resistor_kinds is None else rc.resistor_kinds[is_left[0]],
            capacitor_kinds=None if rc.capacitor_kinds is None else rc.capacitor_kinds[is_left[1]],
        )
        return LinearNetwork(rc, left.inductors, left.couplings)


class PromisingPart(NamedTuple):
    """A part that a model might replace."""

    terminals: np.ndarray
    original: LinearElements
    eliminated: Branches
    """The resistors, capacitors and inductors that it has after elimination."""


class Parts:
    """Terminals lie between parts. Each inductor is a vertex too, since a coupling joins inductors and not nodes."""

    def __init__(self, network: LinearNetwork) -> None:
        self.network = network
        resistors, capacitors, inductors, couplings = network.elements
        self.nodes = len(network.rc.stays)
        own = self.nodes + np.arange(len(inductors))
        coupled_plus = own[np.searchsorted(inductors.origin, couplings.plus)]
        coupled_minus = own[np.searchsorted(inductors.origin, couplings.minus)]
        first = np.r_[resistors.plus, capacitors.plus, inductors.plus, inductors.minus, coupled_plus].astype(np.int32)
        second = np.r_[resistors.minus, capacitors.minus, own, own, coupled_minus].astype(np.int32)

        self.is_inner = np.r_[~network.rc.stays, np.ones(len(own), bool)]
        is_inside = self.is_inner[first] & self.is_inner[second]
        self.labels = connected_parts(len(self.is_inner), first[is_inside], second[is_inside])
        self.labels[~self.is_inner] = -1
        self.of_inductors = self.labels[own]
        self.of_couplings = self.labels[coupled_plus]

        is_crossing = self.is_inner[first] != self.is_inner[second]
        first = first[is_crossing]
        second = second[is_crossing]
        terminals = np.where(self.is_inner[first], second, first)
        self._touched = np.maximum(self.labels[first], self.labels[second])[terminals > 0]
        self._terminals = terminals[terminals > 0]

    def of(self, elements: Branches) -> np.ndarray:
        """The part of each resistor or capacitor, or −1 between two terminals."""
        return np.maximum(self.labels[elements.plus], self.labels[elements.minus])

    def candidates(self, shrunk: ShrunkNetwork) -> list[PromisingPart]:
        """The parts that elimination leaves many states for their terminals."""
        terminals_of = dict(self._promising(shrunk))
        if not terminals_of:
            return []

        def by_part(elements: Branches, labels: np.ndarray) -> list[Branches]:
            parts = list(terminals_of)
            chosen = np.flatnonzero(np.isin(labels, parts))
            chosen = chosen[np.argsort(labels[chosen], kind="stable")]
            return [elements.select(own) for own in np.split(chosen, np.searchsorted(labels[chosen], parts[1:]))]

        elements = self.network.elements
        labels = (self.of(elements.resistors), self.of(elements.capacitors), self.of_inductors, self.of_couplings)
        originals = map(LinearElements, *map(by_part, elements, labels))
        resistors = by_part(shrunk.resistors, self.of(shrunk.resistors))
        capacitors = by_part(shrunk.capacitors, self.of(shrunk.capacitors))
        return [
            PromisingPart(terminals, original, Branches.join([original.inductors, *left]))
            for terminals, original, *left in zip(terminals_of.values(), originals, resistors, capacitors, strict=True)
        ]

    def _barred(self, shrunk: ShrunkNetwork) -> np.ndarray:
        """The parts that a model would change: it follows no corner or temperature, and keeps no net as it is."""
        rc = self.network.rc
        is_frozen = np.zeros(self.nodes, bool)
        if rc.frozen is not None and rc.frozen.any():
            is_frozen = np.isin(shrunk.net, shrunk.net[rc.frozen])
        barred = []
        for elements, kinds in ((rc.resistors, rc.resistor_kinds), (rc.capacitors, rc.capacitor_kinds)):
            is_barring = is_frozen[elements.plus] | is_frozen[elements.minus]
            if kinds is not None:
                is_barring |= kinds > 0
            barred.append(self.of(elements.select(is_barring)))
        parts = np.concatenate(barred)
        return parts[parts >= 0]

    def _promising(self, shrunk: ShrunkNetwork) -> Iterator[tuple[int, np.ndarray]]:
        """The number and the terminals of each part that is worth a try, in ascending order."""
        is_state = np.arange(len(self.labels)) >= self.nodes
        for elements in (shrunk.resistors, shrunk.capacitors):
            is_state[elements.plus] = True
            is_state[elements.minus] = True
        states = np.bincount(self.labels[is_state & self.is_inner], minlength=len(self.labels))
        states[self._barred(shrunk)] = 0
        is_large = states[self._touched] >= LEAST_STATES
        keys = np.unique(self._touched[is_large].astype(np.int64) * self.nodes + self._terminals[is_large])
        parts, terminals = np.divmod(keys, self.nodes)
        counts = np.bincount(parts, minlength=len(states))
        is_promising = (counts > 0) & (counts <= np.minimum(MOST_TERMINALS, states / STATES_PER_TERMINAL))
        for part in np.flatnonzero(is_promising).tolist():
            first = np.searchsorted(parts, part)
            yield part, terminals[first : first + counts[part]]
