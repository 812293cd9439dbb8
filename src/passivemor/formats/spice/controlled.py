"""Controlled sources that are linear, however they are written: a gain, POLY(n), or an expression."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from passivemor.formats.spice.expressions import PROBE, ExpressionError, Value, compile_expression, shown
from passivemor.formats.spice.group import Group, join_brackets, split_fields
from passivemor.formats.spice.sources import OF_TIME, Function, is_waveform
from passivemor.formats.spice.statements import Pattern
from passivemor.formats.spice.symbols import fold

ONLY_LINEAR = "only a linear controlled source with constant gains can be modelled"
CONSTANT = ""
"""The kind of a term, and the probe, that nothing controls."""
KEYWORD = re.compile(r"poly|poly\(\d\)|[vc]c[vc]s")
OTHER_KINDS = ("opamp", "transformer", "vcr", "vccap", "delay")
"""HSPICE's keywords for other kinds of E and G. The scanner has taken such a word for a node."""


class ControlTerm(NamedTuple):
    """gain times a voltage ("v", two nodes), a current ("i", a voltage source), or 1 (`CONSTANT`, nothing)."""

    kind: str
    symbols: list[np.ndarray]
    gain: Value


class Controlled(NamedTuple):
    """A source whose voltage, or else current, is the sum of some terms."""

    is_voltage: bool
    terms: list[ControlTerm]
    waveform: Function | None = None
    """That of a source which only time controls."""


@dataclass
class Affine:
    """Σ gain·probe, where `CONSTANT` is 1. NumPy's operators work on it for as long as it stays linear."""

    gains: dict[str, Value]

    @staticmethod
    def gains_of(value: Value) -> dict[str, Value]:
        return value.gains if isinstance(value, Affine) else {CONSTANT: value}

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> "Affine":
        left = self.gains_of(operands[0])
        right = self.gains_of(operands[-1])
        if ufunc in (np.negative, np.positive):
            return Affine({probe: ufunc(gain) for probe, gain in left.items()})
        if ufunc in (np.add, np.subtract):
            return Affine({probe: ufunc(left.get(probe, 0.0), right.get(probe, 0.0)) for probe in left | right})
        if ufunc is np.multiply and list(left) == [CONSTANT]:
            return Affine({probe: left[CONSTANT] * gain for probe, gain in right.items()})
        if ufunc in (np.multiply, np.divide) and list(right) == [CONSTANT]:
            return Affine({probe: ufunc(gain, right[CONSTANT]) for probe, gain in left.items()})
        raise TypeError

    # Any other use, as in a test or a table, is not linear either.
    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError

    def __eq__(self, other: object) -> bool:
        raise TypeError


def probe_names(inside: str) -> list[str]:
    return inside.replace(",", " ").split()


def probed_names(pattern: Pattern, kind: str) -> list[str]:
    """The names, in lower case, in each v() or in each i() of a line."""
    probes = PROBE.findall(" ".join(pattern.words).lower())
    return [name for probe_kind, inside in probes if probe_kind == kind for name in probe_names(inside)]


def probed_nodes(pattern: Pattern) -> list[str]:
    """The nodes that a line names only inside an expression."""
    return probed_names(pattern, "v")


def sensed_names(group: Group) -> list[str]:
    """The elements whose currents control a group, in lower case."""
    if group.pattern.letter in "fh":
        symbols = group.scope.netlist.statements.symbols
        return [fold(symbols[symbol]) for symbol in np.unique(group.symbols[:, 2:])]
    return probed_names(group.pattern, "i") if group.pattern.letter in "egb" else []


def read_controlled(group: Group) -> Controlled:
    """E, F, G, H or B."""
    letter = group.pattern.letter
    words, named = split_fields(group.pattern.words)
    words = join_brackets(words)
    if "gain" in named:
        words.append(named.pop("gain"))
    if len(words) == 2 and words[0].lower() == "value":  # PSpice needs no = there.
        named["value"] = words[1]
        words = []
    output_names = ("v", "i") if letter == "b" else ("value", "vol", "cur")
    output = next((name for name in output_names if name in named), None)
    is_voltage = output == "v" or letter in "eh"
    factor = output_factor(group, named, is_voltage)
    unknown = sorted(named.keys() - {output, "ic", "scale", "m"})
    if unknown:
        raise ExpressionError(f"it has {shown(unknown[0] + '=')}, but {ONLY_LINEAR}")

    if output is None and letter != "b":
        terms = polynomial_terms(group, words)
    elif output is None or words or group.pattern.symbols != 2 or letter in "fh":
        raise ExpressionError(f"expected two nodes and one expression: {ONLY_LINEAR}")
    elif is_waveform(group, named[output]):
        return Controlled(is_voltage, [ControlTerm(CONSTANT, [], np.nan)], Function(OF_TIME))
    else:
        terms = expression_terms(group, named[output])
    return Controlled(is_voltage, [term._replace(gain=term.gain * factor) for term in terms])


def output_factor(group: Group, named: dict[str, str], is_voltage: bool) -> Value:
    """What scale= and m= make of the output. Equal voltages in parallel do not add up."""
    scale = group.value(named["scale"]) if "scale" in named else 1.0
    copies = group.value(named["m"]) if "m" in named else 1.0
    group.refuse(copies <= 0, "the multiplier m must be positive")
    return scale if is_voltage else scale * copies


def expression_terms(group: Group, text: str) -> list[ControlTerm]:
    """Evaluate an expression with an unknown for each probe."""
    probes = {step.item: Affine({step.item: 1.0}) for step in compile_expression(text) if step.kind == "probe"}
    try:
        total = group.scope.evaluate(text, group.numbers, probes)
    except TypeError:
        raise ExpressionError(f"{shown(text)} is nonlinear: {ONLY_LINEAR}") from None
    terms = []
    for probe, gain in Affine.gains_of(total).items():
        group.refuse(~np.isfinite(gain), f"{shown(text)} is not finite")
        terms.append(ControlTerm(CONSTANT, [], gain) if probe == CONSTANT else probe_term(group, probe, gain))
    return terms


def probe_term(group: Group, probe: str, gain: Value) -> ControlTerm:
    symbols = group.scope.netlist.statements.symbols
    kind = probe[0]
    names = probe_names(probe[probe.index("(") + 1 : -1])
    if kind == "v" and len(names) == 1:
        names.append("0")
    if len(names) != (2 if kind == "v" else 1):
        raise ExpressionError(f"cannot read {shown(probe)}")
    if kind == "i" and symbols.find(names[0]) < 0:
        raise ExpressionError(f"there is no voltage source {names[0]}")
    return ControlTerm(kind, [np.full(len(group.rows), symbols.find(name)) for name in names], gain)


def polynomial_terms(group: Group, words: list[str]) -> list[ControlTerm]:
    """[keyword] controls gain, or poly(n) controls p₀ p₁ ... The scanner has taken the controls out as symbols."""
    kind = "v" if group.pattern.letter in "eg" else "i"
    width = 2 if kind == "v" else 1  # The symbols of one control.
    keyword = words.pop(0).lower() if words and KEYWORD.fullmatch(words[0].lower()) else ""
    if keyword == "poly" and words:
        keyword = f"poly({words.pop(0)})"
    polynomial = re.fullmatch(r"poly\(([1-9])\)", keyword)
    inputs = int(polynomial[1]) if polynomial else 1
    has_gains = bool(words) if polynomial else len(words) == 1
    if group.pattern.symbols != 2 + width * inputs or not has_gains:
        controls = "two controlling nodes" if kind == "v" else "a voltage source"
        raise ExpressionError(f"expected two nodes, {controls} and a gain: {ONLY_LINEAR}")
    columns = list(group.symbols[:, 2:].T)
    refuse_other_kinds(group, columns[0])

    coefficients = [group.value(word) for word in words]
    if len(coefficients) == inputs == 1:  # As in SPICE 2, the lone coefficient of one input is its gain.
        coefficients.insert(0, 0.0)
    coefficients += [0.0] * inputs
    for higher in coefficients[1 + inputs :]:
        group.refuse(higher != 0, f"its polynomial is nonlinear: {ONLY_LINEAR}")
    terms = [ControlTerm(kind, columns[width * k : width * (k + 1)], coefficients[1 + k]) for k in range(inputs)]
    if np.any(coefficients[0]):
        terms.append(ControlTerm(CONSTANT, [], coefficients[0]))
    return terms


def refuse_other_kinds(group: Group, first_controls: np.ndarray) -> None:
    """Refuse the lines whose first control is one of `OTHER_KINDS`, unless a node has that name."""
    symbols = group.scope.netlist.statements.symbols
    for symbol in np.intersect1d(first_controls, [symbols.find(name) for name in OTHER_KINDS]):
        if not is_node(group, symbol):
            group.refuse(first_controls == symbol, ONLY_LINEAR)


def is_node(group: Group, symbol: int) -> bool:
    """Whether a name is a pin of the group's subcircuit, or an end of one of its elements."""
    statements = group.scope.netlist.statements
    definition = group.scope.definition
    if any(statements.symbols.find(pin) == symbol for pin in definition.pins):
        return True
    for pattern, rows in statements.by_pattern(definition.spans):
        symbols = statements.symbols_of(rows, pattern)
        ends = symbols[:, :2] if pattern.letter in "eg" else symbols
        if symbol in ends:
            return True
    return False
