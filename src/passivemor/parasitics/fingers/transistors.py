"""The transistors of a design as a table: their terminals, their sizes, and which have the same parameters."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces, joined
from passivemor.formats.spice.expressions import ExpressionError
from passivemor.formats.spice.group import split_fields
from passivemor.formats.spice.netlist import Definition
from passivemor.formats.spice.scope import Scope
from passivemor.formats.spice.statements import Pattern, Statements
from passivemor.parasitics.fingers.recognition import (
    BULK_WORD,
    MOST_TERMINALS,
    is_p_channel,
    is_symmetric,
    scales_with_m,
)
from passivemor.parasitics.graphs import row_numbers
from passivemor.parasitics.spice.kinds import MARK, is_mark, marks_in
from passivemor.parasitics.spice.nodes import Nodes
from passivemor.parasitics.spice.parameters import Parameters
from passivemor.parasitics.spice.survey import Survey, by_owner

DRAIN, GATE, SOURCE = range(3)
"""The first columns of `Fingers.nodes`."""
JUNCTION_FIELDS = (("ad", "as"), ("pd", "ps"), ("nrd", "nrs"))
"""The area, the perimeter and the squares of the drain and of the source. A merged device has their means."""
SIDED_FIELDS = {*(name for pair in JUNCTION_FIELDS for name in pair), "rdc", "rsc", "geo", "geomod", "ic"}
N_CHANNEL_OHMS = 4e3
P_CHANNEL_OHMS = 10e3
"""The resistance of a square of channel that is fully on, in fast processes: 500 Ω·µm at a length of 0.13 µm, and
two and a half times that for holes. A finger's transconductance is no larger than its conductance then."""
USUAL_SQUARES = 20.0
"""W/L of a finger whose line does not give both: that of a fast transistor, which errs towards splitting."""


class TransistorLines(NamedTuple):
    """Lines of one pattern, read as X lines are: nodes, a model, and fields."""

    pattern: Pattern
    rows: np.ndarray
    numbers: np.ndarray


def read_transistors(survey: Survey, is_transistor: np.ndarray) -> list[TransistorLines]:
    """Parse the transistors' lines, and add their terminals to the netlist's symbols."""
    statements = survey.statements
    found = []
    for pattern, all_rows in survey.groups:
        if pattern.letter == "x" and is_transistor[all_rows].any():
            rows = all_rows[is_transistor[all_rows]]
            found.append(TransistorLines(pattern, rows, statements.numbers_of(rows, pattern)))

    # The scanner stores no words of M lines, so it reads them again with an X before each name.
    located = survey.located
    rows = np.flatnonzero(is_transistor & survey.has_letter("m"))
    starts = located.line_openings[np.searchsorted(located.line_starts, located.starts[rows])]
    text = joined(b"X", Pieces(located.text, starts, survey.split.stops[rows])).pool.tobytes()
    rescanned = Statements()
    list(rescanned.scan([text], located.files[0], lambda: False))
    statements.symbols.numbers(rescanned.symbols.names, add=True)
    for pattern, own in rescanned.by_pattern([(0, len(rescanned))]):
        if pattern.symbols == BULK_WORD:
            found.append(TransistorLines(pattern, rows[own], rescanned.numbers_of(own, pattern)))
    return found


@dataclass(frozen=True)
class Fingers:
    """One entry for each transistor that may be merged."""

    row: np.ndarray
    nodes: np.ndarray
    """A column each for drain, gate, source, bulk and wells; ground where it has no such terminal."""
    make: np.ndarray
    """One number for those in one subcircuit that have the same model and parameters, but for m and junctions."""
    is_symmetric: np.ndarray
    """Whether its drain and its source may change places."""
    copies: np.ndarray
    """Its m."""
    siemens: np.ndarray
    """An estimate of its channel's largest conductance."""
    junctions: np.ndarray
    """For each of `JUNCTION_FIELDS`, the drain's and the source's number; NaN where the line has none."""

    def __len__(self) -> int:
        return len(self.row)

    @classmethod
    def join(cls, parts: list["Fingers"]) -> "Fingers":
        """The entries of one or more tables."""
        return cls(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls)))

    def in_order(self) -> "Fingers":
        """In the order of their rows."""
        order = np.argsort(self.row)
        return Fingers(*(getattr(self, column.name)[order] for column in fields(self)))


class FingerForm(NamedTuple):
    """All that fingers must have in common, but for the numbers in it."""

    owner: int
    is_instance: bool
    model: str
    terminals: int
    fields: tuple[tuple[str, str], ...]
    averaged: tuple[str, ...]


class ReadFingers(NamedTuple):
    """The fingers of one pattern in one subcircuit, still without their makes."""

    form: FingerForm
    fingers: Fingers
    compared: np.ndarray
    """The numbers that belong in the form, with a row for each finger."""


def tabulate_fingers(
    all_lines: list[TransistorLines], is_free: np.ndarray, nodes: Nodes, parameters: Parameters
) -> Fingers | None:
    """The table of those transistors that `is_free` allows and that are fully understood, if there are any."""
    free_rows = np.flatnonzero(is_free)
    node_table = terminal_table(nodes, free_rows)
    by_form: dict[FingerForm, list[ReadFingers]] = defaultdict(list)
    for lines in all_lines:
        rows = lines.rows[is_free[lines.rows]]
        is_complete = (node_table[free_rows.searchsorted(rows), : lines.pattern.symbols] >= 0).all(axis=1)
        for owner, own in by_owner(rows[is_complete], nodes.survey.owners):
            own_lines = TransistorLines(lines.pattern, own, lines.numbers[lines.rows.searchsorted(own)])
            own_nodes = np.maximum(node_table[free_rows.searchsorted(own)], 0)
            read = read_fingers(own_lines, owner, own_nodes, parameters)
            if read is not None:
                by_form[read.form].append(read)

    tables = []
    makes = 0
    for members in by_form.values():
        make = makes + row_numbers(np.concatenate([read.compared for read in members]))
        tables.append(replace(Fingers.join([read.fingers for read in members]), make=make))
        makes = int(make.max()) + 1
    return Fingers.join(tables).in_order() if tables else None


def terminal_table(nodes: Nodes, rows: np.ndarray) -> np.ndarray:
    """The nodes of some ascending rows, with a column for each terminal, and −1 where there is none."""
    terminals = nodes.terminals
    is_listed = np.isin(terminals.row, rows)
    table = np.full((len(rows), MOST_TERMINALS), -1, np.int32)
    table[rows.searchsorted(terminals.row[is_listed]), terminals.position[is_listed] - 1] = terminals.node[is_listed]
    return table


def plain_fields(lines: TransistorLines, definition: Definition, parameters: Parameters) -> dict[str, str] | None:
    """The text of each field; None if a flag or a bracket stands among them, one is random, or m is no number."""
    words = lines.pattern.words[1:]
    try:
        flags, texts = split_fields(words)
    except ExpressionError:
        return None
    if flags or words[-1:] == (")",) or ("m" in texts and not is_mark(texts["m"])):
        return None
    if any(parameters.differs_by_line(text, definition) for text in texts.values() if not is_mark(text)):
        return None
    return texts


def read_fingers(lines: TransistorLines, owner: int, nodes: np.ndarray, parameters: Parameters) -> ReadFingers | None:
    """Some lines of one subcircuit, if they can be merged."""
    survey = parameters.survey
    definition = survey.located.definitions[owner]
    model = lines.pattern.words[0]
    count = len(lines.rows)
    is_instance = survey.letters[lines.rows[0]] == ord("x")
    texts = plain_fields(lines, definition, parameters)
    if texts is None or not (is_instance or scales_with_m(model, definition)):
        return None

    # The numbers of m and of the junctions are summed up. All other fields must be equal.
    summed = [name for name in ("m", *np.ravel(JUNCTION_FIELDS)) if is_mark(texts.get(name, ""))]
    columns = {name: lines.numbers[:, marks_in(texts.pop(name))[0]] for name in summed}
    copies = columns.pop("m", np.ones(count))
    if (copies <= 0).any():
        return None
    junctions = np.full((count, len(JUNCTION_FIELDS), 2), np.nan)
    for number, pair in enumerate(JUNCTION_FIELDS):
        for side, name in enumerate(pair):
            junctions[:, number, side] = columns.get(name, np.nan)

    has_pairs = all((drain in columns) == (source in columns) for drain, source in JUNCTION_FIELDS)
    may_turn = has_pairs and SIDED_FIELDS.isdisjoint(texts) and is_symmetric(survey, model, definition)
    ohms_per_square = P_CHANNEL_OHMS if is_p_channel(model, definition) else N_CHANNEL_OHMS
    fingers = Fingers(
        row=lines.rows,
        nodes=nodes,
        make=np.zeros(count, np.int64),
        is_symmetric=np.full(count, may_turn),
        copies=copies,
        siemens=copies * aspect_ratios(survey, lines, texts, definition) / ohms_per_square,
        junctions=junctions,
    )
    equal = sorted(texts.items())
    without_numbers = tuple((name, MARK.sub("#", text.lower())) for name, text in equal)
    form = FingerForm(owner, is_instance, model.lower(), lines.pattern.symbols, without_numbers, tuple(columns))
    compared = [index for _, text in equal for index in marks_in(text)]
    return ReadFingers(form, fingers, lines.numbers[:, compared])


def aspect_ratios(survey: Survey, lines: TransistorLines, texts: dict[str, str], definition: Definition) -> np.ndarray:
    """W/L, which needs no unit: foundries give lengths in metres or in microns."""
    scope = Scope.alone(survey.netlist, definition)
    try:
        ratio = scope.evaluate(f"({texts['w']})/({texts['l']})", lines.numbers)
    except (KeyError, InputError):
        ratio = USUAL_SQUARES
    ratio = np.broadcast_to(ratio, len(lines.rows))
    return np.where(np.isfinite(ratio) & (ratio > 0), ratio, USUAL_SQUARES)
