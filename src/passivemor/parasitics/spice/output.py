"""The edits that turn a design's text into that of the shrunk design."""

from collections.abc import Sequence

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.formats.pieces import Pieces, decimals, integers, joined
from passivemor.formats.spice.dspf import INSTANCE_PIN, SUBNODE
from passivemor.formats.spice.editing import Edits
from passivemor.formats.spice.netlist_text import number
from passivemor.parasitics.models.macromodels import Macromodel
from passivemor.parasitics.network import ShrunkNetwork
from passivemor.parasitics.spice.net_cells import openings
from passivemor.parasitics.spice.nodes import Nodes

DIGITS = 12
"""Enough to move an element of the input to another line as it is."""
LINES_AT_ONCE = 1 << 19


class Output:
    """Lines that do not change stay where they are. A net's new elements stand where its old ones began."""

    def __init__(self, nodes: Nodes, shrunk: ShrunkNetwork, stops: np.ndarray, models: Sequence[Macromodel]) -> None:
        self.nodes, self.shrunk, self.survey, self.stops = nodes, shrunk, nodes.survey, stops
        self.located, self.names, self.edits = self.survey.located, nodes.names(), Edits(self.survey.located)
        caller = nodes.caller[self.survey.owners]
        self.is_moved = caller >= 0
        self.places = self.located.starts[np.where(self.is_moved, caller, np.arange(len(caller)))]
        self.is_left = nodes.stays & (shrunk.merged == np.arange(len(nodes)))
        """For each node, whether the output has it."""
        is_removed = nodes.constants.is_constant & self.survey.has_letter("rc")
        is_removed[nodes.inlined] = True
        for model in models:
            is_removed[model.origins] = True
        inductors = nodes.branches("l")
        for kind in (shrunk.resistors, shrunk.capacitors, inductors.select(~is_removed[inductors.origin])):
            self.is_left[kind.plus] = self.is_left[kind.minus] = True
        anchors = self._anchors()
        for letter, kind, (anchor, rank) in zip("CR", (shrunk.capacitors, shrunk.resistors), anchors, strict=True):
            is_kept = self._is_kept(kind)
            is_removed[kind.origin[is_kept]] = False
            self._write(letter, kind.select(~is_kept), anchor, rank)
        for count, model in enumerate(models, 1):
            self._write_model(count, model)
        self.edits.remove(self.located.starts[is_removed], stops[is_removed])
        marks = openings(self.survey)[self.survey.targets[nodes.inlined]]
        self.edits.remove(self.located.mark_starts[marks], self.located.mark_stops[marks + 1])
        self._rename(nodes.word_nodes, nodes.word_ends)
        self._update_records()

    def _is_kept(self, kind: Branches) -> np.ndarray:
        """Whether each element is written just so on its line of the input."""
        plus, minus = self.nodes.constants.ends[:, kind.origin]
        same_ends = ((plus == kind.plus) & (minus == kind.minus)) | ((plus == kind.minus) & (minus == kind.plus))
        return (kind.origin >= 0) & same_ends & ~self.is_moved[kind.origin]

    def _anchors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For capacitors and for resistors: the place of each net's lines, and how surely that is in its section.

        In DSPF, resistors and capacitors to ground stand under their own net, and coupling under either.
        """
        nodes, net = self.nodes, self.shrunk.net
        capacitors, resistors = nodes.branches("c"), nodes.branches("r")
        grounded = capacitors.select(nodes.is_shared[capacitors.plus] | nodes.is_shared[capacitors.minus])
        found = []
        for kinds in ((capacitors, resistors, grounded), (capacitors, grounded, resistors)):
            anchor, rank = np.zeros(len(self.shrunk.nets) + 1, np.int64), np.zeros(len(self.shrunk.nets) + 1, np.int8)
            for level, kind in enumerate(kinds, 1):
                ends = np.column_stack([kind.plus, kind.minus]).ravel()
                is_own = ~nodes.is_shared[ends] | (kind is not grounded)
                nets, places = net[ends[is_own]], self.places[kind.origin].repeat(2)[is_own]
                anchor[nets[::-1]], rank[nets] = places[::-1], min(level, 2)
            rank[-1] = 0
            found.append((anchor[net], rank[net]))
        return found

    def _write(self, letter: str, kind: Branches, anchor: np.ndarray, rank: np.ndarray) -> None:
        is_turned = rank[kind.minus] > rank[kind.plus]
        plus, minus = np.where(is_turned, kind.minus, kind.plus), np.where(is_turned, kind.plus, kind.minus)
        order, name = np.argsort(anchor[plus], kind="stable"), f"{letter}{self.nodes.prefix}".encode()
        for first in range(0, len(order), LINES_AT_ONCE):
            block = order[first : first + LINES_AT_ONCE]
            ends = self.names[plus[block]], b" ", self.names[minus[block]]
            numbers, values = integers(first + 1 + np.arange(len(block))), decimals(kind.value[block], DIGITS)
            lines, places = joined(name, numbers, b" ", *ends, b" ", values, b"\n"), anchor[plus[block]]
            firsts = np.flatnonzero(np.diff(places, prepend=-1))
            starts = lines.starts[firsts]
            self.edits.insert(places[firsts], Pieces(lines.pool, starts, np.r_[starts[1:], len(lines.pool)]))

    def _write_model(self, count: int, model: Macromodel) -> None:
        prefix = f"{self.nodes.prefix}{count}_"
        names = {"0": "0", **{pin: self.names.text(node) for pin, node in model.pins.items()}}
        lines = [f"* a passive model of order {model.order} in the place of {len(model.origins):,} elements\n"]
        for serial, (kind, ends, value) in enumerate(model.elements, 1):
            lines.append(
                f"{kind}{prefix}{serial} {' '.join(names.get(end, prefix + end) for end in ends)} {number(value)}\n"
            )
        self.edits.insert(self.places[model.origins].min(keepdims=True), Pieces.of(["".join(lines)]))

    def _rename(self, nodes: np.ndarray, ends: np.ndarray) -> None:
        """Replace the words that end at some places, where a short has merged their nodes into others."""
        is_merged = self.shrunk.merged[nodes] != nodes
        old, new = self.names[nodes[is_merged]], self.names[self.shrunk.merged[nodes[is_merged]]]
        self.edits.replace(ends[is_merged] - (old.stops - old.starts), ends[is_merged], joined(new))

    def _update_records(self) -> None:
        records, nodes = self.survey.records, self.nodes.record_nodes
        is_pin = (records.kind == INSTANCE_PIN) & (nodes > 0)
        self._rename(nodes[is_pin], records.names.stops[is_pin])
        self.edits.remove(*records.removal((records.kind == SUBNODE) & (nodes > 0) & ~self.is_left[nodes]))
