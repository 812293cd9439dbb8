"""Subcircuits that hold one net's parasitics, as Calibre writes them, merged into their parents.

Such a subcircuit has a pin for every node that a coupling capacitor touches, so alone it could hardly shrink.
"""

import numpy as np

from passivemor.formats.spice.directives import CLOSING, OPENING
from passivemor.formats.spice.located import SymbolWords
from passivemor.parasitics.runs import packed
from passivemor.parasitics.spice.elements import ParasiticElements
from passivemor.parasitics.spice.mentions import Mentions
from passivemor.parasitics.spice.numbering import LocalNames, Numbering
from passivemor.parasitics.spice.survey import Survey

CALIBRE_MARK = "%"
"""Calibre names a net's subcircuit PM_CELL%NET."""


def openings(survey: Survey) -> np.ndarray:
    """For each definition, the entry of the outline that opens it; −1 if any directive stands in it."""
    found = np.full(len(survey.is_shrunk), -1)
    outline = survey.netlist.outline
    for at, (mark, following) in enumerate(zip(outline, outline[1:], strict=False)):
        if mark.keyword in OPENING and following.keyword in CLOSING and mark.file is following.file:
            found[survey.located.number.get(mark.definition, -1)] = at
    return found


def subcircuit_pins(survey: Survey) -> LocalNames:
    """Every pin of every definition, in order. A pin that no element has gets the symbol −1."""
    definitions = survey.located.definitions
    owners = np.repeat(np.arange(len(definitions)), [len(definition.pins) for definition in definitions])
    names = [pin for definition in definitions for pin in definition.pins]
    return LocalNames(owners, survey.statements.symbols.numbers(names))


class NetCells:
    """The subcircuits that hold only parasitic R and C, are used once, and that nothing else refers to."""

    def __init__(self, survey: Survey, elements: ParasiticElements, mentions: Mentions) -> None:
        self.survey = survey
        self.elements = elements
        uses = np.bincount(survey.targets[survey.cell_rows], minlength=len(survey.is_shrunk))
        fits = (uses == 1) & (openings(survey) >= 0)
        fits[survey.owners[~(elements.is_parasitic & survey.has_letter("rc"))]] = False
        fits[[owner for owner, names in mentions.names.items() if owner >= 0 and names]] = False
        for number in np.flatnonzero(fits).tolist():
            definition = survey.located.definitions[number]
            fits[number] = definition.size and not (definition.declared or mentions.is_commanded(definition.name))
        is_free = survey.editable & ~(survey.guarded | survey.has_arguments | mentions.named_rows)
        self.calls = survey.cell_rows[fits[survey.targets[survey.cell_rows]] & is_free[survey.cell_rows]]
        """Their X lines."""
        self.parent = np.full(len(survey.is_shrunk), -1)
        """For each definition that is one of them, the one that uses it."""
        self.parent[survey.targets[self.calls]] = survey.owners[self.calls]

    def shared_in_parents(self, shared: np.ndarray) -> LocalNames:
        """The global nodes that the cells use, as nodes of their parents."""
        parents = self.parent[self.survey.owners]
        ends = self.elements.ends[:, parents >= 0]
        keys = packed(parents[parents >= 0], ends)
        return LocalNames.of_pairs(np.unique(keys[np.isin(ends, shared)]))

    def merge(
        self, words: SymbolWords, numbering: Numbering, is_shared: np.ndarray, is_named: np.ndarray, stays: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The X lines whose cells are worth merging, and the node that each node then becomes.

        `words` are the nodes on the X lines. Merging is worth it if it frees a node of the parent, or if the file
        is Calibre's.
        """
        survey = self.survey
        cells = survey.targets[words.row]
        pins = subcircuit_pins(survey)
        inner = numbering.find(*pins)[np.searchsorted(pins.owners, cells) + words.position - 1]
        outer = numbering.find(survey.owners[words.row], words.symbol)
        is_wired = inner > 0

        is_merged = np.array([CALIBRE_MARK in definition.name for definition in survey.located.definitions] + [False])
        is_merged[cells[is_wired & ~stays[outer]]] = True
        is_merged &= self.parent >= 0
        is_merged[numbering.owners[is_named & ~is_shared]] = False

        shared = np.flatnonzero(is_shared & (self.parent[numbering.owners] >= 0))
        shared_outside = numbering.find(self.parent[numbering.owners[shared]], numbering.symbols[shared])
        inner = np.r_[inner[is_wired], shared]
        outer = np.r_[outer[is_wired], shared_outside]
        unchanged = np.arange(len(numbering), dtype=np.int32)
        into = unchanged.copy()
        into[inner] = outer
        # A node that is two pins, or a pin and a global node, is read in different ways by different simulators.
        is_merged[numbering.owners[inner[into[inner] != outer]]] = False
        merged_calls = self.calls[is_merged[survey.targets[self.calls]]]
        return merged_calls, np.where(is_merged[numbering.owners], into, unchanged)
