"""The words of an R, C, L or K line, sorted by what they do. A line with any other word is not understood."""

import re
from dataclasses import dataclass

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

    def kept_conditions(self, is_zero: list[bool]) -> dict[str, str]:
        """The conditions that change something, on a line of which these numbers are zero."""
        kept = {}
        for name, text in self.conditions.items():
            vanishes = ONLY_NUMBERS.fullmatch(text) and all(is_zero[index] for index in marks_in(text))
            # A zero overrides the model's coefficient.
            may_go = meaning(name) in (*TEMPERATURE_COEFFICIENTS, "dtemp") and not self.has_model
            if meaning(name) in VOLTAGE_COEFFICIENTS and not vanishes:
                raise NotUnderstood("a voltage coefficient")
            if not (vanishes and (may_go or meaning(name) in VOLTAGE_COEFFICIENTS)):
                kept[name] = text
        if self.has_model or any(meaning(name) in TEMPERATURE_COEFFICIENTS for name in kept):
            return kept
        # Without coefficients, a temperature only sets a resistor's noise.
        return {name: text for name, text in kept.items() if self.letter == "r" and meaning(name) != "tnom"}

    def cause(self, kept: dict[str, str]) -> str:
        """What sets an element with these conditions apart from a constant one, if anything does."""
        if self.has_model:
            return "a model"
        if any(meaning(name) in TEMPERATURE_COEFFICIENTS for name in kept):
            return "a temperature coefficient"
        return "".join(f"the field {name}=" for name in list(kept)[:1])


def read_element_line(group: Group, parameters: Parameters) -> ElementLine:
    """The parts of a group's pattern. Raises `NotUnderstood` unless each is known to leave the element linear."""
    letter = group.pattern.letter
    definition = group.scope.definition
    words, fields = split_fields(group.pattern.words)
    words = join_brackets(words)
    named = [name for name in VALUE_NAMES.get(letter, ("k",)) if name in fields]
    named_values = [fields.pop(name) for name in named]
    # KLayout ends a parasitic's line in its letter.
    if len(words) + len(named) == 2 and words and words[-1].lower() == letter and not definition.model(letter):
        words.pop()

    model_name = ""
    if len(words) + len(named) == 2:
        model_name = next((word for word in words if is_linear_model(word, group, parameters)), "")
    values = [word for word in words if word != model_name]
    for word in values:
        require_value(word, group, stands_alone=len(words) == 1 and not named and not fields)
    values += named_values

    model = definition.model(model_name) if model_name else None
    has_model = model is not None and not is_inert(model, parameters)
    head = [word if word == model_name else VALUE for word in words if has_model or word != model_name]
    head += [f"{name}={VALUE}" for name in named]

    factors = {name: fields.pop(name) for name in FACTORS if name in fields}
    conditions = {name: text for name, text in fields.items() if name not in REMARKS}
    for name, text in conditions.items():
        if meaning(name) not in (*TEMPERATURE_COEFFICIENTS, *VOLTAGE_COEFFICIENTS, *TEMPERATURES, *NOISE_SWITCHES):
            raise NotUnderstood(f"the field {name}=")
        if not ONLY_NUMBERS.fullmatch(text) and parameters.differs_by_line(text, definition):
            raise NotUnderstood(f"a field {name}= that is random, or cannot be read")
    value = values[0] if len(values) == 1 else ""
    return ElementLine(letter, value, factors, " ".join(head) if has_model else VALUE, has_model, conditions)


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
    if model is None or model.kind not in VALUE_NAMES.get(letter, ())[:2] or parameters.mentions.is_commanded(name):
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
