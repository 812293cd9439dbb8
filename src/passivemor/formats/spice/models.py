"""The .model lines of resistors, capacitors and inductors."""

import numpy as np

from passivemor.formats.spice.directives import assignments
from passivemor.formats.spice.expressions import ExpressionError, Value
from passivemor.formats.spice.netlist import Formula, Model
from passivemor.formats.spice.scope import Scope

VALUE_NAMES = {
    "r": ("r", "res", "resistance", "value"),
    "c": ("c", "cap", "capacitance", "value"),
    "l": ("l", "ind", "inductance", "value"),
}
TEMPERATURE = ("tc1", "tc2", "tce", "temp", "dtemp", "tnom")
NONLINEAR = ("vc1", "vc2", "il1", "il2")
GEOMETRY = {"r": ("w", "l", "rsh", "narrow", "short"), "c": ("w", "l", "cj", "cjsw", "narrow", "short"), "l": ()}
SYNONYMS = {
    "tref": "tnom",
    "t_measured": "tnom",
    "t_abs": "temp",
    "t_rel_global": "dtemp",
    "trise": "dtemp",
    "tc1r": "tc1",
    "tc2r": "tc2",
    "vc1r": "vc1",
    "vc2r": "vc2",
    "defl": "l",
    "model_l": "l",
    "defw": "w",
    "dw": "narrow",
    "dlr": "short",
    "cox": "cj",
    "capsw": "cjsw",
}
"""Other simulators' names for the same field."""
DEFAULT_SIZE = 1e-5
"""The length and the width in metres that ngspice takes where neither the line nor the model has one."""
REMARKS = "dev lot level noise noisy kf af ef lf wf bv_max mfg tol pwr"
"""Fields of a model that do not change an element's value."""


def model_fields(scope: Scope, letter: str, model: Model) -> dict[str, Value]:
    """The fields that shape an element. One that is not known is refused, unless it is zero."""
    if model.kind not in VALUE_NAMES[letter][:2]:
        raise ExpressionError(f"its model is of type {model.kind}, which cannot be modelled")
    redefinition = scope.netlist.redefined_models.pop(model, None)
    if redefinition:
        scope.netlist.notices.append(f"{redefinition}: the model is defined again; the one at {model.place} is used")
    known = {*VALUE_NAMES[letter], *TEMPERATURE, *NONLINEAR, *GEOMETRY[letter], "m", "scale"}
    fields = {}
    for written, text in assignments(model.text):
        if written in REMARKS.split():
            continue
        if "%" in text:  # PSpice puts a tolerance after the value, as in r=1 dev 5%.
            text = text.split(" ")[0]
        name = SYNONYMS.get(written, written)
        value = scope.formula(Formula(text, model.place))
        if name in known:
            fields[name] = value
        elif np.any(value):
            raise ExpressionError(f"its model ({model.place}) has the field {written}=, which may change it")
    return fields


def temperature_factor(scope: Scope, fields: dict[str, Value]) -> Value:
    """1 + tc1·ΔT + tc2·ΔT², or 1.01^(tce·ΔT)."""
    if not fields.keys() & {"tc1", "tc2", "tce"}:
        return 1.0
    temperature = fields.get("temp", scope.option("temp") + fields.get("dtemp", 0.0))
    rise = temperature - fields.get("tnom", scope.option("tnom"))
    if "tce" in fields:
        return 1.01 ** (fields["tce"] * rise)
    return 1 + fields.get("tc1", 0.0) * rise + fields.get("tc2", 0.0) * rise**2


def model_value(letter: str, fields: dict[str, Value]) -> Value:
    """The value of an element that leaves it to its model."""
    stated = [fields[name] for name in VALUE_NAMES[letter] if name in fields]
    # As in ngspice, a resistor's size comes before its model's value, and a capacitor's after it.
    has_sheet_resistance = letter == "r" and np.any(fields.get("rsh", 0.0))
    if stated and not has_sheet_resistance:
        return stated[0]
    if not fields.keys() & {"rsh", "cj", "cjsw"}:
        raise ExpressionError("it has no value: expected two nodes and a value")
    return value_by_size(letter, fields)


def value_by_size(letter: str, fields: dict[str, Value]) -> Value:
    """rsh·l/w for a resistor, and cj·l·w + 2·cjsw·(l + w) for a capacitor."""
    if letter == "c" and "l" not in fields:
        raise ExpressionError("its model gives a value for each length and width, so it needs l=")
    narrow = fields.get("narrow", 0.0)
    short = fields.get("short", 0.0)
    length = fields.get("l", DEFAULT_SIZE) - 2 * short
    width = fields.get("w", DEFAULT_SIZE) - 2 * narrow
    if np.any(length <= 0) or np.any(width <= 0):
        raise ExpressionError("its length and its width must be positive")
    if letter == "r":
        return fields["rsh"] * length / width
    if np.any(narrow) or np.any(short):
        raise ExpressionError("simulators disagree on a capacitor's narrow= and short=: give its value")
    return fields.get("cj", 0.0) * length * width + 2 * fields.get("cjsw", 0.0) * (length + width)
