"""Parts with few terminals and many states, replaced by a model from `reduce` where that is cheaper to simulate."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from passivemor.circuits.circuit import Branches
from passivemor.circuits.synthesis.cost import graph_cost
from passivemor.circuits.synthesis.elements import Element
from passivemor.parasitics.job import Job
from passivemor.parasitics.models.part_model import NoModel, Part, PartModel, model_part
from passivemor.parasitics.network import NetTable, RCNetwork, ShrunkNetwork
from passivemor.parasitics.shrinking import shrink_network
from passivemor.units import counted

LEAST_STATES = 40
STATES_PER_TERMINAL = 8
"""A model has a few states for each terminal, so a part is tried only if elimination leaves it more."""
MOST_TERMINALS = 64


@dataclass(frozen=True)
class LinearNetwork:
    """Constant elements between numbered nodes. Node 0 is ground. A coupling's ends are its inductors' origins."""

    resistors: Branches
    capacitors: Branches
    inductors: Branches
    couplings: Branches
    stays: np.ndarray
    """For each node, whether anything else is connected to it."""
    pins: np.ndarray
    """For each node, whether its name must survive a short too."""

    @property
    def kinds(self) -> tuple[Branches, ...]:
        return self.resistors, self.capacitors, self.inductors, self.couplings

    def without_inductors(self) -> RCNetwork:
        """Inductors stay as they are, like devices."""
        pins = self.pins.copy()
        pins[self.inductors.plus] = pins[self.inductors.minus] = True
        return RCNetwork(self.resistors, self.capacitors, self.stays | pins, pins)


@dataclass(frozen=True)
class Macromodel:
    """What takes the place of one part."""

    origins: np.ndarray
    """Of the elements that it replaces."""
    pins: dict[str, int]
    """The node of each name that the elements share with the design."""
    elements: list[Element]
    order: int
    row: NetTable

    @classmethod
    def of(cls, model: PartModel, kinds: list[Branches], pins: np.ndarray) -> "Macromodel":
        after = Counter(element.kind for element in model.elements)
        nodes, resistors, capacitors = np.array(
            [[model.inner_nodes], [(len(kinds[0]), after["R"])], [(len(kinds[1]), after["C"])]]
        )
        row = NetTable(pins[:1], nodes, resistors, capacitors, np.array([model.error]))
        origins = np.concatenate([kind.origin for kind in kinds])
        return cls(origins, dict(zip(model.pins, pins.tolist(), strict=True)), model.elements, model.order, row)


class Parts:
    """The sets of elements that inner nodes and couplings hold together. Terminals lie between parts."""

    def __init__(self, network: LinearNetwork) -> None:
        self.network, count, inductors = network, len(network.stays), network.inductors
        # Each inductor is a vertex too, after the nodes, since a coupling joins inductors and not nodes.
        own = count + np.arange(len(inductors))
        coupled = [
            count + np.searchsorted(inductors.origin, e) for e in (network.couplings.plus, network.couplings.minus)
        ]
        edges = [(kind.plus, kind.minus) for kind in network.kinds[:2]]
        edges += [(inductors.plus, own), (inductors.minus, own), (coupled[0], coupled[1])]
        first, second = (np.concatenate([edge[end] for edge in edges], dtype=np.int32) for end in (0, 1))
        self.is_inner = np.r_[~network.stays, np.ones(len(own), bool)]
        inside = self.is_inner[first] & self.is_inner[second]
        graph = sparse.coo_array(
            (np.ones(inside.sum(), bool), (first[inside], second[inside])), (len(self.is_inner),) * 2
        )
        self.count, labels = connected_components(graph, directed=False)
        self.labels = np.where(self.is_inner, labels, -1)
        self.of_inductors, self.of_couplings = labels[own], labels[coupled[0]]
        crossing = self.is_inner[first] != self.is_inner[second]
        first, second = first[crossing], second[crossing]
        part, node = np.maximum(self.labels[first], self.labels[second]), np.where(self.is_inner[first], second, first)
        self._touching = part[node > 0], node[node > 0]

    def of(self, kind: Branches) -> np.ndarray:
        """The part of each resistor or capacitor, or −1 between two terminals."""
        return np.maximum(self.labels[kind.plus], self.labels[kind.minus])

    def promising(self, shrunk: ShrunkNetwork) -> Iterator[tuple[int, np.ndarray]]:
        """The parts that elimination leaves many states for their terminals, each with those terminals."""
        is_left = np.zeros(len(self.labels), bool)
        is_left[len(self.network.stays) :] = True
        for kind in (shrunk.resistors, shrunk.capacitors):
            is_left[kind.plus] = is_left[kind.minus] = True
        states = np.bincount(self.labels[is_left & self.is_inner], minlength=self.count)
        is_large = states[self._touching[0]] >= LEAST_STATES
        keys = np.unique(self._touching[0][is_large].astype(np.int64) << 32 | self._touching[1][is_large])
        for group in np.split(keys, np.flatnonzero(np.diff(keys >> 32)) + 1) if len(keys) else ():
            if len(group) <= min(MOST_TERMINALS, states[group[0] >> 32] / STATES_PER_TERMINAL):
                yield int(group[0] >> 32), group & 0xFFFFFFFF


def members(labels: np.ndarray, parts: list[int]) -> list[np.ndarray]:
    """The indices that have each of some ascending labels."""
    chosen = np.flatnonzero(np.isin(labels, parts))
    chosen = chosen[np.argsort(labels[chosen], kind="stable")]
    return np.split(chosen, np.searchsorted(labels[chosen], parts[1:]))


def as_part(kinds: list[Branches], terminals: np.ndarray, rival: float, job: Job) -> Part:
    """Some elements on nodes of their own: ground, the terminals, and then the rest."""
    nodes = np.unique(np.concatenate([[0], *(ends for kind in kinds[:3] for ends in (kind.plus, kind.minus))]))
    number = np.argsort(np.argsort(~np.isin(nodes, np.r_[0, terminals]), kind="stable")).astype(np.int32)
    own = [
        replace(k, plus=number[nodes.searchsorted(k.plus)], minus=number[nodes.searchsorted(k.minus)])
        for k in kinds[:3]
    ]
    plus, minus = (kinds[2].origin.searchsorted(ends).astype(np.int32) for ends in (kinds[3].plus, kinds[3].minus))
    own.append(replace(kinds[3], plus=plus, minus=minus))
    return Part(own, len(nodes), len(terminals), rival, job.band, job.tolerance)


def shrink_linear(
    network: LinearNetwork, job: Job, may_be_pin: Callable[[int], bool]
) -> tuple[ShrunkNetwork, list[Macromodel]]:
    """Give each part the cheaper of two forms: a model, or its resistors and capacitors after elimination."""
    shrunk, parts = shrink_network(network.without_inductors(), job), Parts(network)
    tried = {part: pins for part, pins in parts.promising(shrunk) if all(map(may_be_pin, pins))}
    if not tried:
        return shrunk, []
    labels = [parts.of(network.resistors), parts.of(network.capacitors), parts.of_inductors, parts.of_couplings]
    labels += [parts.of(shrunk.resistors), parts.of(shrunk.capacitors)]
    all_kinds = (*network.kinds, shrunk.resistors, shrunk.capacitors)
    indices = zip(*(members(label, list(tried)) for label in labels), strict=True)
    selected = [[kind.select(chosen) for kind, chosen in zip(all_kinds, each, strict=True)] for each in indices]

    def tasks() -> Iterator[Part]:
        for count, (kinds, pins) in enumerate(zip(selected, tried.values(), strict=True), 1):
            job.progress(f"reducing part {count} of {len(tried)}, which has {counted(len(pins), 'terminal')}")
            left = Branches.join([kinds[2], *kinds[4:]])
            yield as_part(kinds[:4], pins, graph_cost(left.plus - 1, left.minus - 1) + len(kinds[3]), job)

    found = list(zip(selected, tried.values(), job.map(model_part, tasks()), strict=True))
    missed = [sum(map(len, kinds[:4])) for kinds, _, model in found if model is NoModel.NOT_ACCURATE]
    models = [Macromodel.of(model, kinds[:4], pins) for kinds, pins, model in found if isinstance(model, PartModel)]
    if models:
        replaced, pins = np.concatenate([model.origins for model in models]), network.pins.copy()
        pins[[node for model in models for node in model.pins.values()]] = True
        R, C, L, K = (kind.select(~np.isin(kind.origin, replaced)) for kind in network.kinds)
        shrunk = shrink_network(LinearNetwork(R, C, L, K, network.stays, pins).without_inductors(), job)
    notice = (
        f"no model met the tolerance for {counted(len(missed), 'part')} with few terminals, so those "
        f"{sum(missed):,} elements were shrunk by elimination alone; try a looser --tol or a lower top of the band"
    )
    return replace(shrunk, notices=shrunk.notices + (notice,) * bool(missed)), models
