"""The values of resistors, capacitors, inductors and couplings."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from passivemor.formats.spice.expressions import ExpressionError, Value, shown
from passivemor.formats.spice.group import Group, join_brackets, split_fields
from passivemor.formats.spice.models import (
    NONLINEAR,
    SYNONYMS,
    TEMPERATURE,
    VALUE_NAMES,
    model_fields,
    model_value,
    temperature_factor,
)
from passivemor.formats.spice.netlist import Model
from passivemor.formats.spice.statements import NUMBER_MARK

PARASITICS = {"r": (), "c": ("rser", "lser", "rlshunt", "rpar", "cpar"), "l": ("rser", "rpar", "cpar", "r")}
"""LTspice's fields for the parts around an element. Spectre calls an inductor's series resistance r."""
ANNOTATIONS = (
    "ic noisy noise noiseless isnoisy kf af w l x y layer lvl tol pwr v irms ipk mfg pn type ctype bv_max dev lot"
)
"""Fields that do not change an element whose value is given."""
UNIT = re.compile(r"(?i)(meg|mil|[tgxkmuµμnpfa])?(ohms?|\u03a9|\u2126|f|farads?|h|henr(y|ies))?|e\d*")
"""A scale factor or a unit that has come apart from its number."""
MODEL_NAME = re.compile(r"(?!(?i:poly)$)[A-Za-z_][\w$.]*")


@dataclass
class Passive:
    """What a line of R, C or L says."""

    value: Value
    copies: Value
    """How many are in parallel."""
    parasitics: dict[str, Value]


class ValueAndModel(NamedTuple):
    """What stands between an element's nodes and its fields."""

    value: str | None
    model: Model | None
    is_model_first: bool
    """As PSpice has it."""


def read_passive(group: Group) -> Passive:
    """R, C or L: [model] value [model] [name=value ...]."""
    letter = group.pattern.letter
    words, named = split_fields(group.pattern.words)
    named_values = [named.pop(name) for name in VALUE_NAMES[letter] if name in named]
    written = split_value_and_model(group, join_brackets(words), has_value=bool(named_values))
    value_text = named_values[0] if named_values else written.value

    fields = model_fields(group.scope, letter, written.model) if written.model else {}
    factor = model_factor(group, written, fields)
    fields |= own_fields(group, named, has_value=value_text is not None)
    for name in fields.keys() & NONLINEAR:
        group.refuse(fields[name] != 0, f"{name}= makes it nonlinear, which cannot be modelled")
    copies = fields.get("m", 1.0)
    group.refuse(copies <= 0, "the multiplier m must be positive")

    value = model_value(letter, fields) if value_text is None else group.value(value_text)
    value = fields.get("ac", value)
    factor = temperature_factor(group.scope, fields) * fields.get("scale", 1.0) * factor
    if np.ndim(factor) or factor != 1:  # Otherwise millions of values need no copy.
        value = value * factor
    parasitics = {name: fields[name] for name in PARASITICS[letter] if name in fields}
    if "r" in parasitics:
        parasitics["rser"] = parasitics.pop("r")
    return Passive(value, copies, parasitics)


def split_value_and_model(group: Group, words: list[str], has_value: bool) -> ValueAndModel:
    """`has_value` says that a field such as r= gives the value."""
    if "," in words[:-1] and not has_value and words[0].startswith(NUMBER_MARK):
        raise ExpressionError("the value has a comma in it: write a decimal point, and no thousands separator")
    words = [word for word in words if word.lower() not in ("noiseless", ",")]
    if len(words) == 1 and not has_value and group.scope.defines(words[0].lower()):
        return ValueAndModel(words[0], None, False)  # A parameter comes before a model of its name.

    model_of = group.scope.definition.model
    models = [model for model in map(model_of, words) if model]
    values = [word for word in words if not model_of(word)]
    values_wanted = 0 if has_value else 1
    if not models and len(values) == values_wanted + 1 and is_undefined_model(group, values[-1]):
        group.scope.netlist.notices.append(
            f"no .model defines {values.pop()}, so the elements that name it have just the value on their line"
        )
    if values and re.match(r"(?i)poly\b", values[0]):
        raise ExpressionError("a polynomial element is nonlinear, and cannot be modelled")
    if len(values) > values_wanted or len(models) > 1:
        names = [word for word in values if word[0].isalpha()]
        if names:
            raise ExpressionError(f"{shown(names[0])} is neither a field nor a .model")
        raise ExpressionError("it has more than one value")
    value = values[0] if values else None
    if not models:
        return ValueAndModel(value, None, False)
    return ValueAndModel(value, models[0], model_of(words[0]) is not None)


def is_undefined_model(group: Group, word: str) -> bool:
    """Whether a word after the value can only be the name of a model. Extractors write such names."""
    if not MODEL_NAME.fullmatch(word) or UNIT.fullmatch(word):
        return False
    return not group.scope.defines(word.lower())


def model_factor(group: Group, written: ValueAndModel, fields: dict[str, Value]) -> Value:
    """In PSpice's order, with the model before the value, the model's r=, c= or l= multiplies that value."""
    letter = group.pattern.letter
    factor = fields.get(letter, 1.0)
    if written.model is None or written.value is None or not written.is_model_first or np.all(factor == 1):
        return 1.0
    group.scope.netlist.notices.append(
        f"{written.model.place}: the model's {letter}= multiplies its elements' values, as in PSpice and Xyce;"
        " ngspice would leave it out"
    )
    return factor


def own_fields(group: Group, named: dict[str, str], has_value: bool) -> dict[str, Value]:
    """The values of the fields on the line that shape the element. One that is not known is refused."""
    letter = group.pattern.letter
    if "tc" in named:  # tc=tc1,tc2
        terms = join_brackets(named.pop("tc").strip("() ").split(" "))
        named.update(zip(("tc1", "tc2"), [term for term in terms if term != ","], strict=False))
    known = {"m", "scale", *TEMPERATURE, *NONLINEAR, *PARASITICS[letter]}
    if letter == "r":
        known.add("ac")
    fields = {}
    for written, text in named.items():
        name = SYNONYMS.get(written, written)
        if written in ("q", "flux"):
            raise ExpressionError(f"an element given by {written}= is behavioural, and cannot be modelled")
        if name in known:
            fields[name] = group.value(text)
        elif written in ("w", "l") and not has_value:
            fields[name] = group.value(text) * group.scope.option("scale")
        elif written not in ANNOTATIONS.split():
            raise ExpressionError(f"the field {written}= is not known, and may change the element")
    return fields


def read_coupling(group: Group) -> Value:
    """K: two or more inductors and one coefficient."""
    words, named = split_fields(group.pattern.words)
    values = join_brackets(words) + [named.pop(name) for name in ("k", "coefficient") if name in named]
    if group.pattern.symbols and values and group.scope.definition.model(values[-1]):
        raise ExpressionError("a magnetic core is nonlinear, and cannot be modelled")
    if group.pattern.symbols < 2 or len(values) != 1 or named:
        raise ExpressionError("expected the names of two or more inductors and one coupling coefficient")
    k = group.value(values[0])
    is_too_large = abs(k) > 1
    if np.any(is_too_large):
        first = group.flat(k)[group.flat(is_too_large)][0]
        raise group.error(f"the coupling coefficient {first:g} is not between -1 and 1", is_too_large)
    return k
