"""The nodes as the file has them, before any subcircuit is merged into its parent, and what refers to each."""

import numpy as np

from passivemor.formats.pieces import Pieces, joined
from passivemor.formats.spice.dspf import INSTANCE_PIN, SUBNODE
from passivemor.formats.spice.shared_nodes import shared_symbols
from passivemor.parasitics.spice.elements import ParasiticElements
from passivemor.parasitics.spice.mentions import Mentions
from passivemor.parasitics.spice.net_cells import CALIBRE_MARK, NetCells, subcircuit_pins
from passivemor.parasitics.spice.numbering import LocalNames, Numbering
from passivemor.parasitics.spice.survey import Survey

DIVIDERS = b".:#"
"""Extractors put one of these between a net's name and the number of a node in it."""


class WrittenNodes:
    """The ends of the parasitics, the nodes of the net cells' X lines, and the terminals of the rows `transistors`."""

    def __init__(
        self, survey: Survey, elements: ParasiticElements, mentions: Mentions, transistors: np.ndarray
    ) -> None:
        self.survey = survey
        symbols = survey.statements.symbols
        owners = np.maximum(survey.owners, 0)
        shared = shared_symbols(survey.netlist)
        self.cells = NetCells(survey, elements, mentions)

        # The first line is searched too, since simulators differ on whether it is a title.
        is_copied = ~elements.is_parasitic & (survey.is_shrunk[survey.owners] | (survey.located.starts == 0))
        words, is_terminal = survey.device_words(np.flatnonzero(is_copied))
        self.words = words
        """Those of the copied lines that may be nodes."""
        self.is_terminal = is_terminal
        self.is_on_cell = np.isin(words.row, self.cells.calls)
        self.is_on_transistor = is_terminal & np.isin(words.row, transistors)

        self.rows = np.flatnonzero(elements.is_parasitic & ~survey.has_letter("k"))
        """The parasitics that have nodes."""
        ends = [LocalNames(owners[self.rows], column) for column in elements.ends[:, self.rows]]
        numbered = words.select(self.is_on_cell | self.is_on_transistor)
        more = [LocalNames(owners[numbered.row], numbered.symbol), self.cells.shared_in_parents(shared)]
        numbering = Numbering(symbols, ends + more)
        self.numbering = numbering
        self.end_nodes = np.array([numbering.find(*column) for column in ends])
        self.word_nodes = numbering.find(owners[words.row], words.symbol)
        record_owners = survey.located.owners_at(survey.records.starts)
        self.record_nodes = numbering.find(record_owners, symbols.numbers(survey.records.names))

        self.is_touched = numbering.mask(self.word_nodes[is_terminal & ~self.is_on_cell])
        """For each node, whether a device's terminal is at it, so that it must stay."""
        self.is_named = numbering.named(mentions.node_keys())
        self.is_shared = np.isin(numbering.symbols, shared)
        """Whether it is ground or global."""
        on_sources = self.word_nodes[survey.has_letter("vi")[words.row]]
        on_subckt_lines = numbering.find(*subcircuit_pins(survey))
        self.is_outer = self.is_shared | numbering.mask(np.r_[0, on_subckt_lines, on_sources])
        """Whether a source, or the circuit around its subcircuit, is connected to it."""
        is_pin = self._pins()
        # The top level has no pins, so its nets' names stand for them.
        top = 1 + np.flatnonzero(numbering.owners[1:] == 0)
        self.is_label = numbering.mask(top[net_labels(survey, numbering.symbols[top])]) & ~is_pin
        self.is_pin = is_pin | self.is_label
        """Whether it must keep its name too."""

    def _pins(self) -> np.ndarray:
        """The nodes whose names stand in some text that cannot be edited."""
        kinds = self.survey.records.kind
        is_renamed_with_device = (kinds == INSTANCE_PIN) & self.is_touched[self.record_nodes]
        in_records = self.record_nodes[(kinds != SUBNODE) & ~is_renamed_with_device]
        on_other_lines = self.word_nodes[~self.is_terminal]
        return self.is_outer | self.is_named | self.numbering.mask(np.r_[in_records, on_other_lines])


def net_labels(survey: Survey, symbols: np.ndarray) -> np.ndarray:
    """Whether an extractor has named a net after each of some symbols.

    Magic calls the other nodes of the net A such as A.n3 and A.t0, and Calibre calls its subcircuit PM_CELL%A.
    """
    if not len(symbols):
        return np.zeros(0, bool)
    table = survey.statements.symbols
    names = joined(table.names[symbols])
    dividers = np.r_[-1, np.flatnonzero(np.isin(names.pool, list(DIVIDERS)))]
    last_dividers = dividers[np.searchsorted(dividers, names.stops) - 1]
    stems = Pieces(names.pool, names.starts, last_dividers)[last_dividers > names.starts]
    calibre_nets = [cell.name.partition(CALIBRE_MARK)[2] for cell in survey.located.definitions]
    return np.isin(symbols, np.r_[table.numbers(stems), table.numbers(calibre_nets)])
