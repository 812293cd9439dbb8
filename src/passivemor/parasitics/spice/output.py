"""The edits that turn a design's text into that of the shrunk design."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.formats.pieces import Pieces, decimals, integers, joined
from passivemor.formats.spice.dspf import INSTANCE_PIN, SUBNODE
from passivemor.formats.spice.editing import Edits, Replacement
from passivemor.formats.spice.netlist_text import number
from passivemor.parasitics.fingers.merging import MergedTransistors
from passivemor.parasitics.job import Job
from passivemor.parasitics.models.macromodels import Macromodel
from passivemor.parasitics.network import ShrunkNetwork
from passivemor.parasitics.spice.design import SIGNATURE, SpiceParasitics
from passivemor.parasitics.spice.kinds import VALUE
from passivemor.parasitics.spice.net_cells import openings
from passivemor.units import quantity

DIGITS = 12
"""Enough to move an element of the input to another line as it is."""
LINES_AT_ONCE = 1 << 19
"""New lines are made in blocks, as their columns take several times the memory of their text."""
UNSURE = 1
SURE = 2
"""How surely an old line stands in its net's section. In DSPF, a coupling capacitor stands under either net."""


class Anchors(NamedTuple):
    """For each node: where its net's new lines go, and how surely that is in the net's own section."""

    place: np.ndarray
    sureness: np.ndarray


class EditedNetlist:
    """Lines that do not change stay where they are. A net's new elements stand where its old ones began."""

    def __init__(
        self,
        design: SpiceParasitics,
        fingers: MergedTransistors,
        shrunk: ShrunkNetwork,
        models: Sequence[Macromodel],
        job: Job,
    ) -> None:
        survey = design.survey
        self.survey = survey
        self.located = survey.located
        self.nodes = design.nodes
        self.elements = design.elements
        self.shrunk = shrunk
        self.edits = Edits(survey.located)
        self.merged = shrunk.merged[fingers.joined]
        """For each node, the one that joining fingers and shorting resistors have made of it."""
        self.is_left = self.nodes.stays & (self.merged == np.arange(len(self.nodes)))
        """For each node, whether the output has it."""

        # A line of a merged subcircuit moves to the X line that used it.
        callers = self.nodes.caller[survey.owners]
        self._is_moved = callers >= 0
        self._places = self.located.starts[np.where(self._is_moved, callers, np.arange(len(callers)))]

        is_removed = self._lines_that_may_go(fingers, models)
        self._note_nodes_left(is_removed)
        unchanged_rows = self._write_elements()
        is_removed[unchanged_rows] = False
        for count, model in enumerate(models, 1):
            self._write_model(count, model)

        self.edits.remove(self.located.starts[is_removed], survey.split.stops[is_removed])
        self._remove_merged_subcircuits()
        self.edits.replace_each(fingers.replacements)
        self._rename_terminals(is_removed)
        self._update_records(fingers.removed)
        if len(self.edits):
            self._sign(job, self._places[is_removed])

    def text(self, folder: Path) -> Iterator[bytes]:
        """The new file in pieces, in the language that came in, for the folder that it will stand in."""
        translation = self.survey.netlist.translation
        pieces = self.edits.text(folder)
        return translation.restored(pieces) if translation else pieces

    def _lines_that_may_go(self, fingers: MergedTransistors, models: Sequence[Macromodel]) -> np.ndarray:
        """For each line, whether it is a parasitic, a call of a merged subcircuit, a merged finger or in a model."""
        may_go = self.elements.is_parasitic & self.survey.has_letter("rc")
        may_go[self.nodes.inlined] = True
        may_go[fingers.removed] = True
        for model in models:
            may_go[model.origins] = True
        return may_go

    def _note_nodes_left(self, is_removed: np.ndarray) -> None:
        """Add the ends of the output's elements to `is_left`."""
        inductors = self.nodes.branches("l")
        inductors_left = inductors.select(~is_removed[inductors.origin])
        for elements in (self.shrunk.resistors, self.shrunk.capacitors, inductors_left):
            self.is_left[elements.plus] = True
            self.is_left[elements.minus] = True

    def _write_elements(self) -> np.ndarray:
        """Insert lines for the new resistors and capacitors. Return the rows of those that are there already."""
        shrunk = self.shrunk
        capacitor_anchors, resistor_anchors = self._anchors()
        unchanged_rows = []
        for letter, elements, kinds, anchors in (
            ("C", shrunk.capacitors, shrunk.capacitor_kinds, capacitor_anchors),
            ("R", shrunk.resistors, shrunk.resistor_kinds, resistor_anchors),
        ):
            is_kept = self._is_kept(elements)
            unchanged_rows.append(elements.origin[is_kept])
            self._write(letter, elements.select(~is_kept), kinds[~is_kept], anchors)
        return np.concatenate(unchanged_rows)

    def _rename_terminals(self, is_removed: np.ndarray) -> None:
        """Give the devices' terminals on the lines that stay the names of the nodes that they were merged into."""
        terminals = self.nodes.terminals
        is_on_line = ~is_removed[terminals.row]
        self._rename(terminals.node[is_on_line], terminals.end[is_on_line])

    def _is_kept(self, elements: Branches) -> np.ndarray:
        """Whether each element is written just so on its line of the input."""
        plus, minus = self.nodes.ends[:, elements.origin]
        is_same = (plus == elements.plus) & (minus == elements.minus)
        is_turned = (plus == elements.minus) & (minus == elements.plus)
        return (elements.origin >= 0) & (is_same | is_turned) & ~self._is_moved[elements.origin]

    def _anchors(self) -> tuple[Anchors, Anchors]:
        """Those of capacitors and of resistors: the first old line of the same sort, or else of another."""
        nodes = self.nodes
        capacitors = nodes.branches("c")
        is_grounded = nodes.is_shared[capacitors.plus] | nodes.is_shared[capacitors.minus]
        coupling = self._first_places(capacitors, nodes.is_wired)
        grounded = self._first_places(capacitors.select(is_grounded), ~nodes.is_shared)
        resistor = self._first_places(nodes.branches("r"), nodes.is_wired)

        def anchors(best: np.ndarray, second: np.ndarray) -> Anchors:
            place = np.select([best >= 0, second >= 0], [best, second], coupling)
            sureness = np.zeros(len(place), np.int8)
            sureness[coupling >= 0] = UNSURE
            sureness[(best >= 0) | (second >= 0)] = SURE
            sureness[-1] = 0  # The last entry is that of ground, which all definitions share.
            return Anchors(place[self.shrunk.net], sureness[self.shrunk.net])

        return anchors(grounded, resistor), anchors(resistor, grounded)

    def _first_places(self, elements: Branches, is_eligible: np.ndarray) -> np.ndarray:
        """For each net, the offset in the text of its first element that touches an eligible node, or −1."""
        ends = np.column_stack([elements.plus, elements.minus]).ravel()
        places = self._places[elements.origin].repeat(2)[is_eligible[ends]]
        nets = self.shrunk.net[self.merged[ends[is_eligible[ends]]]]
        first = np.full(len(self.shrunk.nets) + 1, -1, np.int64)
        first[nets[::-1]] = places[::-1]  # Of repeated indices, the last one holds.
        return first

    def _write(self, letter: str, elements: Branches, kinds: np.ndarray, anchors: Anchors) -> None:
        """Insert new lines, each under the net of its first node."""
        is_turned = anchors.sureness[elements.minus] > anchors.sureness[elements.plus]
        plus = np.where(is_turned, elements.minus, elements.plus)
        minus = np.where(is_turned, elements.plus, elements.minus)
        order = np.argsort(anchors.place[plus], kind="stable")

        table = self.elements.kinds.all
        stems = Pieces.of([f"{kind.letter or letter}{self.nodes.prefix}" for kind in table])
        before_value = Pieces.of([f" {kind.text.partition(VALUE)[0]}" for kind in table])
        after_value = Pieces.of([f"{kind.text.partition(VALUE)[2]}\n" for kind in table])
        units = np.array([kind.unit for kind in table])
        names = self.nodes.names
        for first in range(0, len(order), LINES_AT_ONCE):
            block = order[first : first + LINES_AT_ONCE]
            kind = kinds[block]
            name = (stems[kind], integers(first + 1 + np.arange(len(block))))
            value = decimals(elements.value[block] / units[kind], DIGITS)
            ends = (names[plus[block]], b" ", names[minus[block]])
            lines = joined(*name, b" ", *ends, before_value[kind], value, after_value[kind])
            self._insert_lines(anchors.place[plus[block]], lines)

    def _insert_lines(self, places: np.ndarray, lines: Pieces) -> None:
        """Insert lines that lie end to end in their pool. Those that go to one place make one edit."""
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        starts = lines.starts[firsts]
        stops = np.r_[starts[1:], len(lines.pool)]
        self.edits.insert(places[firsts], Pieces(lines.pool, starts, stops))

    def _write_model(self, count: int, model: Macromodel) -> None:
        prefix = f"{self.nodes.prefix}{count}_"
        names = {pin: self.nodes.names.text(node) for pin, node in model.pins.items()}
        names["0"] = "0"
        lines = [f"* a passive model of order {model.order} in the place of {len(model.origins):,} elements\n"]
        for serial, element in enumerate(model.elements, 1):
            ends = " ".join(names.get(end, prefix + end) for end in element.nodes)
            lines.append(f"{element.kind}{prefix}{serial} {ends} {number(element.value)}\n")
        self.edits.insert(self._places[model.origins].min(keepdims=True), Pieces.of(["".join(lines)]))

    def _remove_merged_subcircuits(self) -> None:
        marks = openings(self.survey)[self.survey.targets[self.nodes.inlined]]
        self.edits.remove(self.located.mark_starts[marks], self.located.mark_stops[marks + 1])

    def _rename(self, nodes: np.ndarray, ends: np.ndarray) -> None:
        """Replace the words that end at some places, where their nodes were merged into others."""
        is_merged = self.merged[nodes] != nodes
        old = self.nodes.names[nodes[is_merged]]
        new = self.nodes.names[self.merged[nodes[is_merged]]]
        self.edits.replace(ends[is_merged] - (old.stops - old.starts), ends[is_merged], joined(new))

    def _update_records(self, removed_rows: np.ndarray) -> None:
        """Keep DSPF's records true to the lines."""
        records = self.survey.records
        nodes = self.nodes.record_nodes
        is_removed = (records.kind == SUBNODE) & (nodes > 0) & ~self.is_left[nodes]
        if len(removed_rows):
            is_removed |= records.pins_of(self.survey.statements.names[removed_rows])
        is_pin = (records.kind == INSTANCE_PIN) & (nodes > 0) & ~is_removed
        self._rename(nodes[is_pin], records.names.stops[is_pin])
        self.edits.remove(*records.removal(is_removed))

    def _sign(self, job: Job, changed_places: np.ndarray) -> None:
        """Say in a comment what the file is good for."""
        band = " to ".join(quantity(edge, "Hz") for edge in (job.band.low, job.band.high)).replace("µ", "u")
        text = f"{SIGNATURE}{band} at a tolerance of {job.tolerance:g}"
        if job.short:
            text += f"; resistors below {job.short:g} ohm are shorted"
        if job.merge_fingers:
            text += "; parallel fingers are merged"
        located = self.located
        second_line = int(located.line_starts[1])
        is_continued = b"+" in located.bytes[second_line : second_line + 2]
        opens_with_element = len(located.starts) > 0 and located.starts[0] == 0 and located.owners[0] >= 0
        opens_with_title = not (opens_with_element or is_continued or located.bytes.startswith(b"."))
        if opens_with_title and second_line < located.ranges[located.files[0]][1]:
            # The line feed is replaced, so that the comment comes before all that is inserted at the second line.
            self.edits.replace_each([Replacement(second_line - 1, second_line, f"\n{text}\n")])
        elif len(changed_places):
            self.edits.insert(changed_places.min(keepdims=True), Pieces.of([f"{text}\n"]))
