"""The transistors of a design as a table: their terminals, their sizes, and which have the same parameters."""

from collections import defaultdict
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces, joined
from passivemor.formats.spice.expressions import ExpressionError
from passivemor.formats.spice.group import split_fields
from passivemor.formats.spice.netlist import Definition
from passivemor.formats.spice.scope import Scope
from passivemor.formats.spice.statements import Pattern, Statements
from passivemor.parasitics.fingers.recognition import BULK, MOST_TERMINALS, is_p_channel, is_symmetric, scales_with_m
from passivemor.parasitics.graphs import row_numbers
from passivemor.parasitics.spice.kinds import MARK, is_mark, marks_in
from passivemor.parasitics.spice.nodes import Nodes
from passivemor.parasitics.spice.parameters import Parameters
from passivemor.parasitics.spice.survey import Survey, by_owner

JUNCTION_FIELDS = (("ad", "as"), ("pd", "ps"), ("nrd", "nrs"))
"""The area, the perimeter and the squares of the drain and of the source. A merged device has their means."""
SIDED_FIELDS = {*(name for pair in JUNCTION_FIELDS for name in pair), "rdc", "rsc", "geo", "geomod", "ic"}
N_CHANNEL_OHMS, P_CHANNEL_OHMS = 4e3, 10e3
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
        if pattern.symbols == BULK:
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
        """The entries of one or more tables, in the order of their rows."""
        order = np.argsort(np.concatenate([part.row for part in parts]))
        columns = (np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls))
        return cls(*(column[order] for column in columns))


class Form(NamedTuple):
    """All that fingers must have in common, but for the numbers in it."""

    owner: int
    is_instance: bool
    model: str
    terminals: int
    fields: tuple[tuple[str, str], ...]
    averaged: tuple[str, ...]


def tabulate_fingers(
    all_lines: list[TransistorLines], is_free: np.ndarray, nodes: Nodes, parameters: Parameters
) -> Fingers | None:
    """The table of those transistors that `is_free` allows and that are fully understood, if there are any."""
    survey = nodes.survey
    terminals = nodes.terminals
    rows_with_terminals = np.unique(terminals.row[is_free[terminals.row]])
    is_listed = is_free[terminals.row] & (terminals.position <= MOST_TERMINALS)
    node_table = np.full((len(rows_with_terminals) + 1, MOST_TERMINALS), -1, np.int32)
    place = np.full(len(is_free), -1)
    place[rows_with_terminals] = np.arange(len(rows_with_terminals))
    node_table[place[terminals.row[is_listed]], terminals.position[is_listed] - 1] = terminals.node[is_listed]

    parts: list[Fingers] = []
    by_form: dict[Form, list[tuple[Fingers, np.ndarray]]] = defaultdict(list)
    for lines in all_lines:
        is_complete = (node_table[place[lines.rows], : lines.pattern.symbols] >= 0).all(axis=1)
        for owner, rows in by_owner(lines.rows[is_complete], survey.owners):
            own = TransistorLines(lines.pattern, rows, lines.numbers[np.searchsorted(lines.rows, rows)])
            read = read_fields(own, owner, np.maximum(node_table[place[rows]], 0), parameters)
            if read is not None:
                form, fingers, compared = read
                by_form[form].append((fingers, compared))
                parts.append(fingers)

    makes = 0
    for members in by_form.values():
        numbers = makes + row_numbers(np.concatenate([compared for _, compared in members]))
        makes = int(numbers.max()) + 1
        bounds = np.cumsum([len(fingers) for fingers, _ in members])[:-1]
        for (fingers, _), own_numbers in zip(members, np.split(numbers, bounds), strict=True):
            fingers.make[:] = own_numbers
    return Fingers.join(parts) if parts else None


def read_fields(
    lines: TransistorLines, owner: int, nodes: np.ndarray, parameters: Parameters
) -> tuple[Form, Fingers, np.ndarray] | None:
    """The form of some lines, their table without the makes, and the numbers that fingers must share.

    None if they cannot be merged: a flag or a bracket stands among the fields, or one of these is random.
    """
    survey = parameters.survey
    definition = survey.located.definitions[owner]
    model, *words = lines.pattern.words
    try:
        flags, texts = split_fields(tuple(words))
    except ExpressionError:
        return None
    is_plain = all(is_mark(text) or not parameters.differs_by_line(text, definition) for text in texts.values())
    is_instance = survey.letters[lines.rows[0]] == ord("x")
    is_mos = is_instance or scales_with_m(model, definition)
    if flags or words[-1:] == [")"] or not (is_plain and is_mos) or ("m" in texts and not is_mark(texts["m"])):
        return None

    def take_number(name: str, default: float) -> np.ndarray:
        if name in texts and is_mark(texts[name]):
            return lines.numbers[:, marks_in(texts.pop(name))[0]]
        return np.full(len(lines.rows), default)

    copies = take_number("m", 1.0)
    if (copies <= 0).any():
        return None
    junctions = np.array([[take_number(name, np.nan) for name in pair] for pair in JUNCTION_FIELDS]).transpose(2, 0, 1)
    is_averaged = ~np.isnan(junctions[0])
    has_even_sides = (is_averaged[:, 0] == is_averaged[:, 1]).all() and not SIDED_FIELDS & texts.keys()
    symmetric = has_even_sides and is_symmetric(survey, model, definition)
    ohms_per_square = P_CHANNEL_OHMS if is_p_channel(model, definition) else N_CHANNEL_OHMS
    fingers = Fingers(
        row=lines.rows,
        nodes=nodes,
        make=np.zeros(len(lines.rows), np.int64),
        is_symmetric=np.full(len(lines.rows), symmetric),
        copies=copies,
        siemens=copies * aspect_ratios(survey, lines, texts, definition) / ohms_per_square,
        junctions=junctions,
    )
    compared = sorted(texts.items())
    form = Form(
        owner,
        is_instance,
        model.lower(),
        lines.pattern.symbols,
        tuple((name, MARK.sub("#", text.lower())) for name, text in compared),
        tuple(np.array(JUNCTION_FIELDS)[is_averaged]),
    )
    return form, fingers, lines.numbers[:, [index for _, text in compared for index in marks_in(text)]]


def aspect_ratios(survey: Survey, lines: TransistorLines, texts: dict[str, str], definition: Definition) -> np.ndarray:
    """W/L, which needs no unit: foundries give lengths in metres or in microns."""
    scope = Scope.alone(survey.netlist, definition)
    try:
        ratio = scope.evaluate(f"({texts['w']})/({texts['l']})", lines.numbers)
    except (KeyError, InputError):
        ratio = USUAL_SQUARES
    ratio = np.broadcast_to(ratio, len(lines.rows))
    return np.where(np.isfinite(ratio) & (ratio > 0), ratio, USUAL_SQUARES)
