"""The nodes of a design's parasitics, in all its subcircuits, and which of them must stay."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.formats.pieces import Pieces, integers, joined, stacked
from passivemor.formats.spice.dspf import INSTANCE_PIN, SUBNODE, without_letter
from passivemor.formats.spice.shared_nodes import shared_symbols
from passivemor.parasitics.graphs import connected_parts
from passivemor.parasitics.spice.elements import ParasiticElements
from passivemor.parasitics.spice.mentions import Mentions
from passivemor.parasitics.spice.net_cells import CALIBRE_MARK, NetCells, subcircuit_pins
from passivemor.parasitics.spice.numbering import LocalNames, Numbering
from passivemor.parasitics.spice.survey import Survey

DIVIDERS = b".:#"
"""Extractors put one of these between a net's name and the number of a node in it."""


class DeviceTerminals(NamedTuple):
    """The words on devices' lines that are nodes of the network, and that may be renamed."""

    row: np.ndarray
    position: np.ndarray
    """The first after the device's name is 1."""
    node: np.ndarray
    end: np.ndarray
    """Where the word ends in the text."""


def free_prefix(survey: Survey) -> str:
    """Letters with which no node's name starts, and which follow no element's letter."""
    elements = without_letter(survey.statements.names)
    nodes = survey.statements.symbols.names
    prefix = "pm"
    while len(elements.starting_with(prefix)) or len(nodes.starting_with(prefix)):
        prefix += "m"
    return prefix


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


class Nodes:
    """A subcircuit has its own nodes once, however often it is used. Node 0 is ground in all of them.

    The nodes are those of the parasitics, and all terminals of the rows `transistors`.
    """

    def __init__(
        self, survey: Survey, elements: ParasiticElements, mentions: Mentions, transistors: np.ndarray
    ) -> None:
        self.survey = survey
        self.elements = elements
        self.prefix = free_prefix(survey)
        """The letters of new names."""
        symbols = survey.statements.symbols
        owners = np.maximum(survey.owners, 0)
        shared = shared_symbols(survey.netlist)

        # The first line is searched too, since simulators differ on whether it is a title.
        is_copied = ~elements.is_parasitic & (survey.is_shrunk[survey.owners] | (survey.located.starts == 0))
        words, is_terminal = survey.device_words(np.flatnonzero(is_copied))
        rows = np.flatnonzero(elements.is_parasitic & ~survey.has_letter("k"))
        cells = NetCells(survey, elements, mentions)
        is_on_cell = np.isin(words.row, cells.calls)
        is_on_transistor = is_terminal & np.isin(words.row, transistors)

        # Number the nodes as the file has them, with those of the net cells apart from their parents'.
        ends = [LocalNames(owners[rows], column) for column in elements.ends[:, rows]]
        numbered = words.select(is_on_cell | is_on_transistor)
        more = [LocalNames(owners[numbered.row], numbered.symbol), cells.shared_in_parents(shared)]
        numbering = Numbering(symbols, ends + more)
        word_nodes = numbering.find(owners[words.row], words.symbol)
        records = survey.records
        record_nodes = numbering.find(survey.located.owners_at(records.starts), symbols.numbers(records.names))

        # A node that a device's terminal touches must stay. A pin must keep its name too.
        is_touched = numbering.mask(word_nodes[is_terminal & ~is_on_cell])
        is_named = numbering.named(mentions.node_keys())
        is_shared = np.isin(numbering.symbols, shared)
        is_pin = is_named | is_shared | numbering.mask(np.r_[0, numbering.find(*subcircuit_pins(survey))])
        is_pin |= numbering.mask(word_nodes[~is_terminal])
        is_renamed_with_device = (records.kind == INSTANCE_PIN) & is_touched[record_nodes]
        is_pin |= numbering.mask(record_nodes[(records.kind != SUBNODE) & ~is_renamed_with_device])
        # The top level has no pins, so its nets' names stand for them.
        top = 1 + np.flatnonzero(numbering.owners[1:] == 0)
        is_label = numbering.mask(top[net_labels(survey, numbering.symbols[top])]) & ~is_pin
        is_pin |= is_label

        self.inlined, into = cells.merge(words.select(is_on_cell), numbering, is_shared, is_named, is_pin | is_touched)
        """The X lines whose subcircuits are merged into their parents."""
        self.caller = np.full(len(survey.is_shrunk), -1)
        """For each definition that is merged, its X line."""
        self.caller[survey.targets[self.inlined]] = self.inlined
        is_inlined = np.isin(words.row, self.inlined)
        is_touched |= numbering.mask(word_nodes[is_on_cell & ~is_inlined])

        # Number again, without the nodes that merging the cells has left unused.
        end_nodes = into[np.array([numbering.find(*column) for column in ends])]
        is_wired = numbering.mask(end_nodes.ravel())
        is_used = is_wired | numbering.mask(np.r_[0, word_nodes[is_on_transistor]])
        number = np.full(len(numbering) + 1, -1, np.int32)
        number[:-1][is_used] = np.arange(is_used.sum())
        self._numbering = numbering
        self._is_used = is_used

        self.ends = elements.ends
        """As those of the elements, but with nodes in the place of symbols."""
        self.ends[:, rows] = number[end_nodes]
        self.owners = numbering.owners[is_used]
        self.symbols = numbering.symbols[is_used]
        self.is_wired = is_wired[is_used]
        """Whether a parasitic ends at it."""
        self.is_shared = is_shared[is_used]
        self.is_label = is_label[is_used]
        """Whether it is a pin only by its name."""
        self.pins = is_pin[is_used]
        self.stays = (is_pin | is_touched)[is_used]
        self.record_nodes = number[record_nodes]
        terminals = DeviceTerminals(words.row, words.position, number[word_nodes], words.end)
        is_renamable = is_terminal & (terminals.node >= 0) & ~is_inlined
        self.terminals = DeviceTerminals(*(column[is_renamable] for column in terminals))

        # The lines of inductors are copied, so their nodes cannot be renamed.
        inductors = self.branches("l")
        self.is_fixed = np.zeros(len(self), bool)
        self.is_fixed[np.r_[inductors.plus, inductors.minus]] = True

    def __len__(self) -> int:
        return len(self.symbols)

    def named(self, keys: np.ndarray) -> np.ndarray:
        """Whether each node is among some that `Mentions.node_keys` gives."""
        return self._numbering.named(keys)[self._is_used]

    def add_pins(self, chosen: np.ndarray) -> None:
        self.pins |= chosen
        self.stays |= chosen

    def branches(self, letter: str) -> Branches:
        """The parasitics of one letter, with their rows as origins."""
        rows = np.flatnonzero(self.elements.is_parasitic & self.survey.has_letter(letter)).astype(np.int32)
        plus, minus = self.ends[:, rows]
        return Branches(plus, minus, self.elements.values[rows], rows)

    def capacitances(self) -> np.ndarray:
        """For each node, the farads of all capacitors that end at it."""
        capacitors = self.branches("c")
        ends = np.r_[capacitors.plus, capacitors.minus]
        return np.bincount(ends, np.tile(capacitors.value, 2), len(self)).astype(float)

    @cached_property
    def net(self) -> np.ndarray:
        """For each node, the number of the set that resistors join it to, through ground too."""
        resistors = self.branches("r")
        return connected_parts(len(self), resistors.plus, resistors.minus)

    def in_net_with(self, nodes: np.ndarray) -> np.ndarray:
        """Whether each node's net has one of some nodes, which a mask or their numbers give."""
        has_one = np.zeros(len(self), bool)
        has_one[self.net[nodes]] = True
        return has_one[self.net]

    @property
    def homes(self) -> np.ndarray:
        """For each node, the definition in which the output has it."""
        callers = self.caller[self.owners]
        return np.where(callers >= 0, self.survey.owners[callers], self.owners)

    @cached_property
    def names(self) -> Pieces:
        """The name of each node in the output. One inside a merged subcircuit gets a new one."""
        is_new = self.caller[self.owners] >= 0
        known = self.survey.statements.symbols.names
        new = joined(self.prefix.encode(), integers(np.arange(1, is_new.sum() + 1)))
        new_numbers = len(known) + np.cumsum(is_new) - 1
        return stacked([known, new])[np.where(is_new, new_numbers, self.symbols)]
