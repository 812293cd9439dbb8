"""What the value of an element depends on, and in what way."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from passivemor.formats.spice.expressions import ExpressionError, compile_expression
from passivemor.formats.spice.netlist import Definition, Formula
from passivemor.formats.spice.scope import CONSTANTS
from passivemor.formats.spice.simulators import disputed_operation, is_whole_deck
from passivemor.parasitics.spice.caution import NotUnderstood
from passivemor.parasitics.spice.mentions import Mentions
from passivemor.parasitics.spice.survey import Survey

RANDOM_FUNCTIONS = ("agauss", "gauss", "aunif", "unif", "mc", "flat", "rand", "random")
TEMPERATURES = ("temp", "temper")
DISPUTED_NUMBER = re.compile(r"(?i)(?<![\w.\x01])(?:\d+(?:meg|[tgkmunpfr])\d|[\d.]+[xa]\b)")
"""Such as 4k7, 1x and 5a in a parameter. On an element's own line, the scanner finds them."""
RUNNING = ("time", "freq", "frequency", "hertz")


@dataclass(frozen=True)
class Dependence:
    """How a value that is fixed within one run may differ in the next."""

    on_parameters: bool = False
    """Whether a user may edit a parameter of it."""
    corner: str = ""
    """The name of a temperature, or of a parameter from another file, that it follows."""


def is_random(kind: str, name: str, operands: int) -> bool:
    """Whether a step of an expression draws a number. HSPICE's limit does so with two operands."""
    return kind == "call" and (name in RANDOM_FUNCTIONS or (name == "limit" and operands == 2))


class Parameters:
    """Follows expressions through the parameters and functions of a design."""

    def __init__(self, survey: Survey, mentions: Mentions) -> None:
        self.survey = survey
        self.mentions = mentions
        self.netlist = survey.netlist
        subcircuits = survey.located.definitions[1:]
        self._local = {name for cell in subcircuits for name in cell.parameters} | survey.arguments
        """The names that some subcircuit or instance sets, and so may pass on to those below it."""
        self._libraries = tuple(f"{file.path}, " for file in survey.located.files if file.is_library)
        self._is_whole_deck = is_whole_deck(self.netlist) and not self.netlist.unresolved

    def in_library(self, place: str) -> bool:
        return place.startswith(self._libraries)

    def _formula(self, name: str, definition: Definition) -> Formula | None:
        return definition.parameters.get(name) or self.netlist.top.parameters.get(name)

    def _expressions(self, text: str, definition: Definition, given: Collection[str]) -> Iterator[Formula]:
        """An expression, and the formula of each parameter and function that it rests on, but for the `given`."""
        waiting = [Formula(text, "")]
        seen = set()
        while waiting:
            formula = waiting.pop()
            yield formula
            for kind, name, _ in compile_expression(formula.text):
                if kind not in ("name", "call") or name in formula.arguments or name in given or (kind, name) in seen:
                    continue
                seen.add((kind, name))
                functions = (outer.functions[name] for outer in definition.outwards() if name in outer.functions)
                found = next(functions, None) if kind == "call" else self._formula(name, definition)
                if found:
                    waiting.append(found)

    def differs_by_line(self, text: str, definition: Definition) -> bool:
        """Whether two lines with this text may get two values: it is random, a probe, or cannot be read."""
        try:
            for formula in self._expressions(text, definition, ()):
                for kind, name, operands in compile_expression(formula.text):
                    if kind == "probe" or is_random(kind, name, operands):
                        return True
        except ExpressionError:
            return True
        return False

    def dependence(self, text: str, definition: Definition, arguments: Collection[str] | None = None) -> Dependence:
        """What an expression follows. Raises `NotUnderstood` unless its value is known, and one for all instances.

        With `arguments`, it is asked for one instance, which sets these parameters and leaves the others.
        """
        on_parameters = False
        corner = ""
        for formula in self._expressions(text, definition, arguments or ()):
            disputed = disputed_operation(formula.text)
            if disputed:
                raise NotUnderstood(disputed)
            if DISPUTED_NUMBER.search(formula.text):
                raise NotUnderstood(
                    "a parameter with a number such as 4k7, 1x or 5a, which simulators read differently"
                )
            for kind, name, operands in compile_expression(formula.text):
                if kind == "probe":
                    raise NotUnderstood("a value that depends on a voltage or a current")
                if is_random(kind, name, operands):
                    raise NotUnderstood("a random value")
                if kind != "name" or name in formula.arguments or name in (arguments or ()):
                    continue
                if arguments is None or name not in definition.parameters:
                    self._require_same_in_all_instances(name, definition)
                on_parameters |= self._formula(name, definition) is not None
                if self._is_corner(name, definition):
                    corner = name
        return Dependence(on_parameters, corner)

    def _require_same_in_all_instances(self, name: str, definition: Definition) -> None:
        if name not in self._local:
            return
        is_own = name in definition.parameters and name not in self.netlist.top.parameters
        may_be_set = name in definition.declared or name in self.survey.arguments or name in definition.conditional
        if may_be_set or not is_own:
            raise NotUnderstood("a value that each instance of its subcircuit may set")

    def _is_corner(self, name: str, definition: Definition) -> bool:
        """Whether another corner may give a name another value. Raises `NotUnderstood` if even this one is unsure."""
        formula = self._formula(name, definition)
        if formula is None:
            if name in TEMPERATURES:
                return True
            if name in RUNNING or self.mentions.is_commanded(name):
                raise NotUnderstood(f"a value that depends on {name}")
            if name not in CONSTANTS and not self._is_whole_deck:
                raise NotUnderstood(f"a value that depends on {name}, which is not defined here")
            return False  # In a whole deck, evaluating it says what is missing.
        if self.mentions.is_commanded(name) or name in self.netlist.switched:
            raise NotUnderstood(f"a value that depends on {name}, which may be swept or altered")
        return self.in_library(formula.place) or not formula.place.startswith(f"{self.netlist.path}, ")


Powers = dict[str | int, int | None]
"""For each name in an expression, and for the index of each of its numbers: the power to which the value is
proportional to it, or None if it enters in another way."""


def powers_in(text: str, formulas: dict[str, Formula] | None = None) -> Powers:
    """The `Powers` of an expression, in which the names of `formulas` stand for those."""
    formulas = formulas or {}
    stack: list[Powers] = []
    for kind, item, count in compile_expression(text):
        operands = [stack.pop() for _ in range(count)][::-1]
        if kind == "name" and item in formulas:
            others = {name: formula for name, formula in formulas.items() if name != item}
            stack.append(powers_in(formulas[item].text, others))
        elif kind in ("name", "number"):
            stack.append({item: 1})
        elif kind == "operator" and item in (np.multiply, np.divide):
            left, right = operands
            stack.append(product_powers(left, right, sign=1 if item is np.multiply else -1))
        else:
            stack.append({leaf: None for operand in operands for leaf in operand})
    return stack[0]


def product_powers(left: Powers, right: Powers, sign: int) -> Powers:
    """The powers of a product, or with the sign −1 of a quotient."""
    powers = dict(left)
    for leaf, power in right.items():
        known = powers.get(leaf, 0)
        powers[leaf] = None if known is None or power is None else known + sign * power
    return powers
