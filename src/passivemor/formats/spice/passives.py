"""The values of resistors, capacitors, inductors and couplings."""

from dataclasses import dataclass

import numpy as np

from passivemor.formats.spice.directives import assignments
from passivemor.formats.spice.expressions import ExpressionError, Value, shown
from passivemor.formats.spice.group import Group, join_brackets, split_fields
from passivemor.formats.spice.netlist import Formula, Model
from passivemor.formats.spice.statements import NUMBER_MARK

VALUE_NAMES = {
    "r": ("r", "res", "resistance", "value"),
    "c": ("c", "cap", "capacitance", "value"),
    "l": ("l", "ind", "inductance", "value"),
}
PARASITICS = {"r": (), "c": ("rser", "lser", "rpar", "cpar"), "l": ("rser", "rpar", "cpar", "r")}
TEMPERATURE = ("tc", "tc1", "tc2", "tce", "temp", "dtemp", "tnom", "tref", "t_measured", "t_abs")
ANNOTATIONS = "ic noisy noise noiseless kf af w l x y layer lvl tol pwr v irms ipk mfg pn type bv_max dev lot"
"""Fields that do not change an element whose value is given."""
NONLINEAR = ("vc1", "vc2", "il1", "il2", "q", "flux")


@dataclass
class Passive:
    """What a line of R, C or L says."""

    value: Value
    copies: Value
    """How many are in parallel."""
    parasitics: dict[str, Value]


def split_value_and_model(group: Group, words: list[str], has_value: bool) -> tuple[str | None, Model | None, bool]:
    """The value, the model, and whether the model comes first, as PSpice has it."""
    if "," in words and not has_value and words[0][0] == NUMBER_MARK:
        raise ExpressionError("the value has a comma in it: write a decimal point, and no thousands separator")
    words = [word for word in words if word.lower() not in ("noiseless", ",")]
    models = [group.scope.definition.model(word) for word in words]
    if len(words) == 1 and not has_value and group.scope.defines(words[0].lower()):
        models = [None]
    values = [word for word, model in zip(words, models, strict=True) if model is None]
    if words and words[0].lower().startswith("poly"):
        raise ExpressionError("a polynomial element is nonlinear, and cannot be modelled")
    if len(values) + has_value > 1 or len(words) - len(values) > 1:
        stray = next((word for word in values if word[0].isalpha()), None)
        raise ExpressionError(
            f"{shown(stray)} is neither a field nor a .model" if stray else "it has more than one value"
        )
    return (values[0] if values else None), next(filter(None, models), None), bool(models and models[0])


def model_fields(group: Group, model: Model | None) -> dict[str, Value]:
    if model is None:
        return {}
    if model.kind not in VALUE_NAMES[group.pattern.letter][:2]:
        raise ExpressionError(f"its model is of type {model.kind}, which cannot be modelled")
    fields = ((name, text.split(" ")[0] if "%" in text else text) for name, text in assignments(model.text))
    return {
        name: group.scope.formula(Formula(text, model.place)) for name, text in fields if name not in ("dev", "lot")
    }


def temperature_factor(group: Group, fields: dict[str, Value]) -> Value:
    """1 + tc1·ΔT + tc2·ΔT², or 1.01^(tce·ΔT)."""
    if not fields.keys() & {"tc1", "tc2", "tce"}:
        return 1.0
    actual, nominal = group.scope.temperatures()
    actual = fields.get("temp", fields.get("t_abs", actual + fields.get("dtemp", 0.0)))
    rise = actual - next((fields[name] for name in ("tnom", "tref", "t_measured") if name in fields), nominal)
    if "tce" in fields:
        return 1.01 ** (fields["tce"] * rise)
    return 1 + fields.get("tc1", 0.0) * rise + fields.get("tc2", 0.0) * rise**2


def model_value(letter: str, fields: dict[str, Value]) -> Value:
    """The value of an element that leaves it to its model."""
    if letter == "r" and "rsh" in fields and "l" in fields and fields.keys() & {"w", "defw"}:
        narrow = fields.get("narrow", 0.0), fields.get("short", 0.0)
        if not any(map(np.any, narrow)):  # Simulators disagree on these corrections.
            return np.divide(fields["rsh"] * fields["l"], fields["w" if "w" in fields else "defw"])
    elif not fields.keys() & {"rsh", "cj"} and (given := [n for n in VALUE_NAMES[letter] if n in fields]):
        return fields[given[0]]
    raise ExpressionError("it has no value: expected two nodes and a value")


def read_passive(group: Group) -> Passive:
    """R, C or L: [model] value [model] [name=value ...]."""
    letter = group.pattern.letter
    words, named = split_fields(group.pattern.words)
    given = [named.pop(name) for name in VALUE_NAMES[letter] if name in named]
    text, model, model_first = split_value_and_model(group, join_brackets(words), bool(given))
    text = given[0] if given else text
    if "tc" in named:
        terms = [term for term in join_brackets(named.pop("tc").strip("() ").split(" ")) if term != ","]
        named.update(zip(("tc1", "tc2"), terms, strict=False))
    fields = model_fields(group, model)
    factor = next((fields[name] for name in VALUE_NAMES[letter][:1] if name in fields and model_first), 1.0)
    known = {"m", "scale", *TEMPERATURE, *PARASITICS[letter], *(("ac",) if letter == "r" else ())}
    for name, field in named.items():
        if name in ("q", "flux"):
            raise ExpressionError(f"an element given by {name}= is behavioural, and cannot be modelled")
        if name in known or name in NONLINEAR or (text is None and name in ("w", "l")):
            fields[name] = group.value(field)
        elif name not in ANNOTATIONS.split():
            raise ExpressionError(f"the field {name}= is not known, and may change the element")
    for name in fields.keys() & NONLINEAR:
        group.refuse(fields[name] != 0, f"{name}= makes it nonlinear, which cannot be modelled")
    value = model_value(letter, fields) if text is None else group.value(text)
    factor = temperature_factor(group, fields) * fields.get("scale", 1.0) * (1.0 if text is None else factor)
    copies = fields.get("m", 1.0)
    group.refuse(copies <= 0, "the multiplier m must be positive")
    value = fields.get("ac", value)
    parasitics = {"rser" if name == "r" else name: fields[name] for name in PARASITICS[letter] if name in fields}
    return Passive(value if np.ndim(factor) == 0 and factor == 1 else value * factor, copies, parasitics)


def read_coupling(group: Group) -> Value:
    """K: two or more inductors and one coefficient."""
    words, named = split_fields(group.pattern.words)
    values = join_brackets(words) + [named.pop(name) for name in ("k", "coefficient") if name in named]
    if group.pattern.symbols and values and group.scope.definition.model(values[-1]):
        raise ExpressionError("a magnetic core is nonlinear, and cannot be modelled")
    if group.pattern.symbols < 2 or len(values) != 1 or named:
        raise ExpressionError("expected the names of two or more inductors and one coupling coefficient")
    k = group.value(values[0])
    if np.any(abs(k) > 1):
        worst = group.flat(k)[np.argmax(group.flat(abs(k) > 1))]
        raise group.error(f"the coupling coefficient {worst:g} is not between -1 and 1", abs(k) > 1)
    return k
