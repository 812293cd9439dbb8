"""The nodes of a design's parasitics, in all its subcircuits, and which of them must stay."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.formats.pieces import Pieces, integers, joined, stacked
from passivemor.formats.spice.dspf import without_letter
from passivemor.parasitics.graphs import connected_parts
from passivemor.parasitics.spice.elements import ParasiticElements
from passivemor.parasitics.spice.survey import Survey
from passivemor.parasitics.spice.written_nodes import WrittenNodes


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


class Nodes:
    """A subcircuit has its own nodes once, however often it is used. Node 0 is ground in all of them.

    The nodes are the written ones, less those that merging the net cells into their parents leaves unused.
    """

    def __init__(self, elements: ParasiticElements, written: WrittenNodes) -> None:
        survey = written.survey
        numbering = written.numbering
        words = written.words
        self.survey = survey
        self.elements = elements
        self.prefix = free_prefix(survey)
        """The letters of new names."""

        stays = written.is_pin | written.is_touched
        on_cells = words.select(written.is_on_cell)
        self.inlined, into = written.cells.merge(on_cells, numbering, written.is_shared, written.is_named, stays)
        """The X lines whose subcircuits are merged into their parents."""
        self.caller = np.full(len(survey.is_shrunk), -1)
        """For each definition that is merged, its X line."""
        self.caller[survey.targets[self.inlined]] = self.inlined
        is_inlined = np.isin(words.row, self.inlined)
        stays |= numbering.mask(written.word_nodes[written.is_on_cell & ~is_inlined])

        end_nodes = into[written.end_nodes]
        is_wired = numbering.mask(end_nodes.ravel())
        is_used = is_wired | numbering.mask(np.r_[0, written.word_nodes[written.is_on_transistor]])
        # A last entry maps −1, which is no node, to itself.
        number = np.full(len(numbering) + 1, -1, np.int32)
        number[:-1][is_used] = np.arange(is_used.sum())
        self._numbering = numbering
        self._is_used = is_used

        self.ends = elements.ends
        """The elements' own array, to spare memory, which from now on has nodes in the place of symbols."""
        self.ends[:, written.rows] = number[end_nodes]
        self.owners = numbering.owners[is_used]
        self.symbols = numbering.symbols[is_used]
        self.is_wired = is_wired[is_used]
        """Whether a parasitic ends at it."""
        self.is_shared = written.is_shared[is_used]
        self.is_label = written.is_label[is_used]
        """Whether it is a pin only by its name."""
        self.is_outer = (written.is_outer | written.is_label)[is_used]
        """Whether currents of any size may enter it from outside."""
        self.pins = written.is_pin[is_used]
        self.stays = stays[is_used]
        self.record_nodes = number[written.record_nodes]
        terminals = DeviceTerminals(words.row, words.position, number[written.word_nodes], words.end)
        is_renamable = written.is_terminal & (terminals.node >= 0) & ~is_inlined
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
        self.is_outer |= chosen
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
