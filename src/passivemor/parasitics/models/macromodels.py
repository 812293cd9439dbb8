"""Parts with few terminals and many states, replaced by a model from `reduce` where that is cheaper to simulate."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.circuits.synthesis.cost import graph_cost
from passivemor.circuits.synthesis.elements import Element
from passivemor.parasitics.job import Job
from passivemor.parasitics.models.part_model import NoModel, Part, PartModel, model_part
from passivemor.parasitics.models.parts import LinearElements, LinearNetwork, Parts, PromisingPart
from passivemor.parasitics.network import NetTable, ShrunkNetwork
from passivemor.units import counted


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
    def of(cls, model: PartModel, candidate: PromisingPart) -> "Macromodel":
        original = candidate.original
        after = Counter(element.kind for element in model.elements)
        row = NetTable(
            node=candidate.terminals[:1],
            nodes=np.array([model.inner_nodes]),
            resistors=np.array([[len(original.resistors), after["R"]]]),
            capacitors=np.array([[len(original.capacitors), after["C"]]]),
            error=np.array([model.error]),
        )
        pins = dict(zip(model.pins, candidate.terminals.tolist(), strict=True))
        return cls(original.origins, pins, model.elements, model.order, row)


class Macromodels(NamedTuple):
    """The models of a design."""

    models: list[Macromodel]
    notices: tuple[str, ...] = ()

    def rest_of(self, network: LinearNetwork) -> LinearNetwork:
        """The network without the parts that these replace."""
        origins = np.concatenate([model.origins for model in self.models])
        return network.without(origins, [node for model in self.models for node in model.pins.values()])


def find_models(
    network: LinearNetwork, shrunk: ShrunkNetwork, job: Job, takes_model: Callable[[int], bool]
) -> Macromodels:
    """A model for each part for which one is cheaper than what elimination has made of it."""
    candidates = [found for found in Parts(network).candidates(shrunk) if all(map(takes_model, found.terminals))]

    def tasks() -> Iterator[Part]:
        for count, candidate in enumerate(candidates, 1):
            terminals = counted(len(candidate.terminals), "terminal")
            job.progress(f"reducing part {count} of {len(candidates)}, which has {terminals}")
            yield as_part(candidate, job)

    models = []
    missed = []
    for candidate, model in zip(candidates, job.map(model_part, tasks()), strict=True):
        if isinstance(model, PartModel):
            models.append(Macromodel.of(model, candidate))
        elif model is NoModel.NOT_ACCURATE:
            missed.append(len(candidate.original.origins))
    if not missed:
        return Macromodels(models)
    notice = (
        f"no model met the tolerance for {counted(len(missed), 'part')} with few terminals, so those "
        f"{sum(missed):,} elements were shrunk by elimination alone; try a looser --tol or a lower top of the band"
    )
    return Macromodels(models, (notice,))


def as_part(candidate: PromisingPart, job: Job) -> Part:
    """A candidate's elements on nodes of their own: ground, the terminals, and then the rest."""
    resistors, capacitors, inductors, couplings = candidate.original
    outer = np.r_[0, candidate.terminals]
    ends = [end for kind in (resistors, capacitors, inductors) for end in (kind.plus, kind.minus)]
    nodes = np.r_[outer, np.setdiff1d(np.concatenate(ends), outer)]

    def renumbered(elements: Branches, known: np.ndarray) -> Branches:
        order = np.argsort(known).astype(np.int32)
        plus = order[np.searchsorted(known, elements.plus, sorter=order)]
        minus = order[np.searchsorted(known, elements.minus, sorter=order)]
        return replace(elements, plus=plus, minus=minus)

    elements = LinearElements(
        renumbered(resistors, nodes),
        renumbered(capacitors, nodes),
        renumbered(inductors, nodes),
        renumbered(couplings, inductors.origin),
    )
    # To `graph_cost`, ground is −1.
    rival = graph_cost(candidate.eliminated.plus - 1, candidate.eliminated.minus - 1) + len(couplings)
    return Part(elements, len(nodes), len(candidate.terminals), rival, job.band, job.tolerance)
