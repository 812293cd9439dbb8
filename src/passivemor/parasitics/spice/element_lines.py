"""The words of an R, C, L or K line, sorted by what they do. A line with any other word is not understood."""

import re
from dataclasses import dataclass

import numpy as np

from passivemor.formats.spice.directives import assignments
from passivemor.formats.spice.expressions import ExpressionError
from passivemor.formats.spice.group import Group, join_brackets, split_fields
from passivemor.formats.spice.models import SYNONYMS, VALUE_NAMES
from passivemor.formats.spice.netlist import Model
from passivemor.formats.spice.passives import UNIT
from passivemor.formats.spice.statements import NUMBER_MARK
from passivemor.parasitics.spice.caution import NotUnderstood
from passivemor.parasitics.spice.kinds import VALUE, marks_in
from passivemor.parasitics.spice.parameters import Parameters

FACTORS = ("m", "scale")
REMARKS = ("w", "l", "x", "y", "layer", "lvl")
"""Fields that change nothing in an element that has a value."""
TEMPERATURE_COEFFICIENTS = ("tc", "tc1", "tc2", "tce")
VOLTAGE_COEFFICIENTS = ("vc1", "vc2")
TEMPERATURES = ("temp", "dtemp", "tnom")
NOISE_SWITCHES = ("noisy", "noise", "isnoisy")
LINEAR_MODEL_FIELDS = {"tc1", "tc2", "tce", *TEMPERATURES, "rsh", "narrow", "short", "w", "l"}
"""Those that scale all elements of a model alike, or that an element with a value of its own does not use."""
MODEL_KINDS = {"r": ("r", "res"), "c": ("c", "cap"), "l": ("l", "ind")}
NAME = re.compile(r"[^\W\d][\w$.#-]*")
ONLY_NUMBERS = re.compile(rf"[{NUMBER_MARK}\d ,()]+")
MODEL = "a model, which makes it a device"


def meaning(field: str) -> str:
    return SYNONYMS.get(field, field)


@dataclass(frozen=True)
class ElementLine:
    """The parts of a pattern. Its numbers are marks."""

    letter: str
    value: str
    """Empty if the line does not have just one value, which the reader of values then reports."""
    factors: dict[str, str]
    head: str
    """The value's place as `VALUE`, with the model before or after it as on the line."""
    has_model: bool
    conditions: dict[str, str]
    """The coefficients, temperatures and switches of noise, which elements must share to be joined."""

    def kept_conditions(self, numbers: np.ndarray) -> dict[str, str]:
        """The conditions that change something on a line with these numbers."""
        kept = {}
        for name, text in self.conditions.items():
            is_zero = ONLY_NUMBERS.fullmatch(text) and not numbers[marks_in(text)].any()
            if meaning(name) in VOLTAGE_COEFFICIENTS:
                if not is_zero:
                    raise NotUnderstood("a voltage coefficient")
            # A zero counts where it overrides a model's field, or is a temperature or a switch.
            elif not is_zero or self.has_model or meaning(name) not in (*TEMPERATURE_COEFFICIENTS, "dtemp"):
                kept[name] = text
        if self.has_model or has_coefficient(kept):
            return kept
        # Without coefficients, a temperature only sets a resistor's noise.
        return {name: text for name, text in kept.items() if self.letter == "r" and meaning(name) != "tnom"}

    def cause(self, kept: dict[str, str]) -> str:
        """What sets an element with these conditions apart from a constant one, if anything does."""
        if self.has_model:
            return "a model"
        if has_coefficient(kept):
            return "a temperature coefficient"
        return f"the field {next(iter(kept))}=" if kept else ""


def has_coefficient(fields: dict[str, str]) -> bool:
    return any(meaning(name) in TEMPERATURE_COEFFICIENTS for name in fields)


def read_element_line(group: Group, parameters: Parameters) -> ElementLine:
    """The parts of a group's pattern. Raises `NotUnderstood` unless each is known to leave the element linear."""
    letter = group.pattern.letter
    definition = group.scope.definition
    words, fields = split_fields(group.pattern.words)
    words = join_brackets(words)
    named = [name for name in VALUE_NAMES.get(letter, ("k",)) if name in fields]
    named_values = [fields.pop(name) for name in named]
    model_name = ""
    if words and len(words) + len(named) == 2:
        if words[-1].lower() == letter and not definition.model(letter):
            words.pop()  # KLayout ends a parasitic's line in its letter.
        else:
            model_name = next((word for word in words if is_linear_model(word, group, parameters)), "")
    values = [word for word in words if word != model_name]
    for word in values:
        require_value(word, group, stands_alone=len(words) == 1 and not named and not fields)
    values += named_values

    model = definition.model(model_name) if model_name else None
    has_model = model is not None and not is_inert(model, parameters)
    head = [VALUE]
    if has_model:
        head = [word if word == model_name else VALUE for word in words]
        head += [f"{name}={VALUE}" for name in named]

    factors = {name: fields.pop(name) for name in FACTORS if name in fields}
    conditions = {name: text for name, text in fields.items() if name not in REMARKS}
    for name, text in conditions.items():
        if meaning(name) not in (*TEMPERATURE_COEFFICIENTS, *VOLTAGE_COEFFICIENTS, *TEMPERATURES, *NOISE_SWITCHES):
            raise NotUnderstood(f"the field {name}=")
        if not ONLY_NUMBERS.fullmatch(text) and parameters.differs_by_line(text, definition):
            raise NotUnderstood(f"a field {name}= that is random, or cannot be read")
    value = values[0] if len(values) == 1 else ""
    return ElementLine(letter, value, factors, " ".join(head), has_model, conditions)


def require_value(word: str, group: Group, stands_alone: bool) -> None:
    """Make sure that a word is a number or an expression, and no model."""
    is_name = NAME.fullmatch(word) and not (UNIT.fullmatch(word) or group.scope.defines(word.lower()))
    # An undefined name with nothing beside it is a slip of the pen, unless a library is missing.
    may_be_model = is_name and (not stands_alone or group.scope.netlist.unresolved)
    if may_be_model or group.scope.definition.model(word) or word.lower().startswith("poly"):
        raise NotUnderstood(MODEL)
    if is_name:
        raise ExpressionError(f"{word!r} is neither a number, a parameter nor a .model")


def is_linear_model(name: str, group: Group, parameters: Parameters) -> bool:
    """Whether a word names a model that scales all its elements alike, and that no command alters."""
    letter = group.pattern.letter
    model = group.scope.definition.model(name)
    if model is None or model.kind not in MODEL_KINDS.get(letter, ()) or parameters.mentions.is_commanded(name):
        return False
    for field, text in assignments(model.text):
        # PSpice's models multiply the value by a field with the element's letter.
        is_neutral_factor = field == letter and re.fullmatch(r"1(\.0*)?", text)
        if not (meaning(field) in LINEAR_MODEL_FIELDS or is_neutral_factor):
            return False
    return True


def is_inert(model: Model, parameters: Parameters) -> bool:
    """Whether a model sets at most a reference temperature, as StarRC's does, and no corner can replace it."""
    fields = {meaning(field) for field, _ in assignments(model.text)}
    return fields <= {"tnom"} and not parameters.in_library(model.place)
