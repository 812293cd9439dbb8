"""Resistors that are written as instances of a subcircuit with one R line, such as XR1 a b strip w=1u l=50u."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.expressions import names_in
from passivemor.formats.spice.group import Group, instance_arguments
from passivemor.formats.spice.netlist import Definition
from passivemor.formats.spice.scope import Call, Scope
from passivemor.formats.spice.statements import Pattern
from passivemor.parasitics.spice.caution import NotUnderstood
from passivemor.parasitics.spice.element_lines import read_element_line
from passivemor.parasitics.spice.kinds import VALUE, Kind, alike, filled, is_mark, marks_in
from passivemor.parasitics.spice.parameters import Parameters, powers_in
from passivemor.parasitics.spice.survey import Survey, by_owner


class WrappedResistors(NamedTuple):
    """Instances of one kind."""

    rows: np.ndarray
    ohms: np.ndarray
    kind: Kind


def wrapped_resistors(
    survey: Survey, parameters: Parameters, pattern: Pattern, rows: np.ndarray
) -> Iterator[WrappedResistors]:
    """Those of some X lines with two nodes that are resistors, in sets of two or more. The others stay devices."""
    for target, own in by_owner(rows[survey.targets[rows] >= 0], survey.targets):
        try:
            found = list(instances_by_kind(survey, parameters, survey.located.definitions[target], pattern, own))
        except (NotUnderstood, InputError):
            continue
        yield from (resistors for resistors in found if len(resistors.rows) > 1)


def only_resistor(survey: Survey, wrapper: Definition) -> Group:
    """The one line of a subcircuit, which must be a resistor between its two pins."""
    statements = survey.statements
    if wrapper.size != 1 or wrapper.faults or wrapper.models or wrapper.functions:
        raise NotUnderstood
    ((pattern, rows),) = statements.by_pattern(wrapper.spans)
    if pattern.letter != "r" or pattern.symbols != 2 or survey.guarded[rows[0]]:
        raise NotUnderstood
    ends = set(statements.symbols_of(rows, pattern)[0].tolist())
    if len(ends) != 2 or ends != {statements.symbols.find(pin) for pin in wrapper.pins}:
        raise NotUnderstood
    return Group(Scope.alone(survey.netlist, wrapper), pattern, rows)


def plain_arguments(survey: Survey, pattern: Pattern) -> dict[str, str]:
    """The arguments of an X line, which must all be numbers, and no multiplier."""
    arguments = instance_arguments(pattern)
    # By HSPICE's default, a parameter of the top level overrides an argument.
    is_overridden = arguments.keys() & survey.netlist.top.parameters.keys()
    if "m" in arguments or is_overridden or not all(map(is_mark, arguments.values())):
        raise NotUnderstood
    return arguments


def instances_by_kind(
    survey: Survey, parameters: Parameters, wrapper: Definition, pattern: Pattern, rows: np.ndarray
) -> Iterator[WrappedResistors]:
    """A new instance gets its resistance through an argument to which that is proportional, such as a length."""
    resistor = only_resistor(survey, wrapper)
    line = read_element_line(resistor, parameters)
    conditions = line.kept_conditions(resistor.numbers[0])
    arguments = plain_arguments(survey, pattern)
    is_named = parameters.mentions.named_rows[resistor.rows[0]] or parameters.mentions.is_commanded(wrapper.name)
    if is_named or line.factors or not line.value:
        raise NotUnderstood
    parameters.dependence(line.value, wrapper, arguments)

    # An argument only scales the resistor if the value has a power of it, and no condition depends on it.
    defaults = {name: formula for name, formula in wrapper.parameters.items() if name not in arguments}
    for text in filter(names_in, conditions.values()):
        if powers_in(text, defaults).keys() & arguments.keys():
            raise NotUnderstood
    powers = powers_in(line.value, defaults)
    length = next((name for name in arguments if powers.get(name) == 1), None)
    if length is None:
        raise NotUnderstood
    index_of = {name: marks_in(text)[0] for name, text in arguments.items()}

    numbers = survey.statements.numbers_of(rows, pattern)
    caller = Scope.alone(survey.netlist, survey.netlist.top)
    scope = Scope(survey.netlist, wrapper, [Call(caller, len(rows), arguments, numbers)])
    ohms = np.broadcast_to(scope.evaluate(line.value, resistor.numbers), (len(rows), 1))[:, 0]
    if not (np.isfinite(ohms) & (ohms > 0)).all():
        raise NotUnderstood

    words = " ".join([pattern.words[0], *(f"{name}={text}" for name, text in arguments.items())])
    shared = [index for name, index in index_of.items() if name in powers and powers[name] is None]
    for members in alike(numbers[:, shared]):
        first = members[0]
        text = filled(words, numbers[first], {index_of[length]: VALUE})
        unit = ohms[first] / numbers[first, index_of[length]]
        yield WrappedResistors(rows[members], ohms[members], Kind("X", text, unit))
