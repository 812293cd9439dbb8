"""Which lines are known to be MOS transistors. No other device is merged: m= does not reach all that a foundry's
subcircuit may hold, and a bipolar transistor's or a resistor's then comes out wrong."""

import re
from contextlib import suppress

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.directives import assignments
from passivemor.formats.spice.expressions import ExpressionError, names_in
from passivemor.formats.spice.group import instance_arguments, split_fields
from passivemor.formats.spice.netlist import Definition
from passivemor.formats.spice.numbers import parse_number
from passivemor.formats.spice.statements import Pattern
from passivemor.parasitics.spice.survey import Survey, by_owner

GATE_WORD = 2
BULK_WORD = 4
"""A transistor's line has its name, then its drain, gate, source and bulk. Wells and the substrate may follow."""
MOST_TERMINALS = 6
MOS_NAME = re.compile(r"(?i)[np](?:fet|mos)|(?<![a-z])[np]ch(?![a-z]{2})")
"""As foundries name them: sky130_fd_pr__nfet_01v8, sg13_lv_pmos, nch_lvt_mac."""
P_CHANNEL_NAME = re.compile(r"(?i)p(?:fet|mos)|(?<![a-z])pch")
NO_TRANSISTOR = re.compile(r"(?i)cap|var|res|dio")
ONE_SIDED_NAME = re.compile(r"(?i)ld[np]?mos|ld_?[np]|de[np]?(?:mos|fet)|dmos|d16v0|_20v|esd|dss|sab|asy")
"""Transistors with a drift region or a ballast at the drain."""
SIDED_MODEL_FIELDS = (("rd", "rs"), ("rdw", "rsw"), ("cbd", "cbs"), ("cgdo", "cgso"), ("cgdl", "cgsl"))
MULTIPLIED_LETTERS = "mdrcl"
"""The elements in a subcircuit to which ngspice passes on an instance's m=."""
MOST_NESTED_WRAPPERS = 4
MOST_WRAPPED_LINES = 100
"""A foundry's transistor has a few lines in a few levels. Anything larger is a cell, and is not read."""
CLASSIC_LEVELS = (1, 2, 3, 6, 9)
"""In these models ngspice's flicker noise is kf·I^af / (m·W·L), which is that of m fingers only for af = 2."""


def transistor_rows(survey: Survey) -> np.ndarray:
    """For each row, whether it is an M line or an instance of a transistor's subcircuit, and may be edited."""
    is_transistor = survey.has_letter("m")
    for pattern, rows in survey.groups:
        if pattern.letter != "x" or not BULK_WORD <= pattern.symbols <= MOST_TERMINALS:
            continue
        for target, own in by_owner(rows, survey.targets):
            definition = survey.located.definitions[target] if target >= 0 else None
            is_transistor[own] = is_transistor_instance(survey, pattern, definition)
    return is_transistor & (survey.terminals > 0)


def has_transistor_name(name: str) -> bool:
    return bool(MOS_NAME.search(name)) and not NO_TRANSISTOR.search(name)


def is_transistor_instance(survey: Survey, pattern: Pattern, definition: Definition | None, depth: int = 0) -> bool:
    """Without the subcircuit's text, its name must say so, and the line must give a length as a transistor's does."""
    try:
        if definition is None:
            return has_transistor_name(pattern.words[0]) and "l" in instance_arguments(pattern)
        return depth < MOST_NESTED_WRAPPERS and wraps_transistor(survey, definition, depth)
    except ExpressionError:
        return False


def wraps_transistor(survey: Survey, definition: Definition, depth: int) -> bool:
    """Whether a subcircuit is one transistor, all of which an instance's m= multiplies."""
    if definition.size > MOST_WRAPPED_LINES:
        return False
    is_named = has_transistor_name(definition.name)
    transistors = []
    for pattern, rows in survey.statements.by_pattern(definition.spans):
        # ngspice writes a compiled model, such as PSP, as an N line.
        is_transistor = pattern.letter == "m" or (pattern.letter == "n" and is_named)
        if pattern.letter == "x" and pattern.words:
            inner = definition.subcircuit(pattern.words[0])
            is_transistor = is_transistor_instance(survey, pattern, inner, depth + 1)
        if not (is_transistor or pattern.letter in MULTIPLIED_LETTERS):
            return False
        if not all(follows_m(line_words(survey, row), definition) for row in rows):
            return False
        if is_transistor:
            transistors += rows.tolist()
    # The branches of an .if may each have a line for it.
    if not transistors or (~survey.guarded[transistors]).sum() > 1:
        return False
    pins = [pin.lower() for pin in definition.pins[:BULK_WORD]]
    return is_named or all(line_words(survey, row)[1 : BULK_WORD + 1] == pins for row in transistors)


def follows_m(words: list[str], definition: Definition) -> bool:
    """Whether the m= of a subcircuit's instance multiplies one of its lines."""
    letter = words[0][0]
    if letter == "m" and not scales_with_m(model_on(words), definition):
        return False
    fields = split_fields(tuple(words))[1]
    if "m" in definition.parameters:  # The simulator then leaves it to the subcircuit.
        return any("m" in names_in(text) for text in fields.values())
    return letter != "n" and fields.get("m", "1") == "1"


def model_on(words: list[str]) -> str:
    """The word after the four terminals of a line."""
    return words[BULK_WORD + 1] if len(words) > BULK_WORD + 1 else ""


def line_words(survey: Survey, row: int) -> list[str]:
    located = survey.located
    return [word.text.lower() for word in located.words_of(located.starts[row], survey.split.stops[row])]


def scales_with_m(name: str, definition: Definition) -> bool:
    """Whether an M line's model is a MOS transistor's, of which m=N acts like N, noise included."""
    model = definition.model(name)
    if model is None:
        return True
    try:
        fields = dict(assignments(model.text))
        is_classic = parse_number(fields.get("level", "1")) in CLASSIC_LEVELS
        has_flicker_noise = parse_number(fields.get("kf", "0")) != 0
        loses_noise = is_classic and has_flicker_noise and parse_number(fields.get("af", "1")) != 2
    except InputError:  # Only a foundry's cards have expressions there, and those are no classic models.
        loses_noise = False
    return model.kind in ("nmos", "pmos") and not loses_noise


def is_p_channel(name: str, definition: Definition) -> bool:
    model = definition.model(name)
    return model.kind == "pmos" if model else bool(P_CHANNEL_NAME.search(name))


def is_symmetric(survey: Survey, name: str, definition: Definition) -> bool:
    """Whether nothing shows that the drain of a model or a subcircuit differs from its source."""
    if ONE_SIDED_NAME.search(name):
        return False
    wrapper = definition.subcircuit(name)
    if wrapper is not None and not has_transistor_name(name):
        if wrapper.size > 1:
            return False
        name = model_on(line_words(survey, wrapper.spans[0][0]))
        definition = wrapper
    model = definition.model(name)
    if model is None:
        return True
    with suppress(ExpressionError):
        fields = dict(assignments(model.text))
        return all(fields.get(drain) == fields.get(source) for drain, source in SIDED_MODEL_FIELDS)
    return False
