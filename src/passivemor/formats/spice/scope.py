"""Parameters, evaluated only when needed, and for all instances of a subcircuit at once."""

import math
from dataclasses import dataclass, field

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice import limits
from passivemor.formats.spice.expressions import (
    ExpressionError,
    PostfixStep,
    Value,
    compile_expression,
    names_in,
    shown,
)
from passivemor.formats.spice.functions import built_in
from passivemor.formats.spice.netlist import Definition, Formula, Netlist, Simulator

OPTIONS = {"temp": 27.0, "tnom": 27.0, "scale": 1.0}
"""Their defaults."""
OPTION_OF_NAME = {"temp": "temp", "temper": "temp", "tnom": "tnom"}
CONSTANTS = {"pi": math.pi, "e": math.e}
RUNNING = ("time", "freq", "frequency", "hertz")
"""What changes within one analysis."""
NO_NUMBERS = np.empty((1, 0))


class UndefinedError(ExpressionError):
    """A name that no parameter has."""


@dataclass
class Call:
    """Lines of one pattern, each of which instantiates a subcircuit in each instance of the caller."""

    caller: "Scope"
    lines: int = 1
    arguments: dict[str, str] = field(default_factory=dict)
    numbers: np.ndarray = field(default_factory=lambda: NO_NUMBERS)
    row: int = 0
    """That of the first line."""

    @property
    def instances(self) -> int:
        return self.caller.instances * self.lines

    def spread(self, value: Value) -> np.ndarray:
        """A value for each new instance."""
        return np.broadcast_to(value, (self.caller.instances, self.lines)).ravel()


class ExpressionRun:
    """One run of an expression, and of the file's own functions that it calls."""

    def __init__(self, scope: "Scope", numbers: np.ndarray) -> None:
        self.scope = scope
        self.numbers = numbers
        self.steps_taken = 0

    def run(self, text: str, bound: dict[str, Value], depth: int = 0) -> Value:
        """`bound` has the values of a function's arguments, or of probes."""
        steps = compile_expression(text)
        self.steps_taken += len(steps)
        if self.steps_taken > limits.EXPRESSION_STEPS:
            raise ExpressionError(f"an expression takes more than the limit of {limits.EXPRESSION_STEPS:,} operations")
        if depth > limits.EXPRESSION_DEPTH:
            raise ExpressionError(f"functions call each other beyond the limit of {limits.EXPRESSION_DEPTH} levels")
        stack: list[Value] = []
        for step in steps:
            first = len(stack) - step.operands
            stack[first:] = [self._apply(step, stack[first:], bound, depth)]
        return stack[0]

    def _apply(self, step: PostfixStep, operands: list[Value], bound: dict[str, Value], depth: int) -> Value:
        if step.kind == "constant":
            return step.item
        if step.kind == "number":
            return self.numbers[:, step.item]
        if step.kind == "operator":
            return step.item(*operands)
        if step.kind == "call":
            return self._call(step.item, operands, depth)
        if step.item in bound:
            return bound[step.item]
        if step.kind == "probe":
            raise ExpressionError(f"a value that depends on {shown(step.item)} cannot be modelled")
        return self.scope.lookup(step.item)

    def _call(self, name: str, operands: list[Value], depth: int) -> Value:
        own = self.scope.definition.function(name)
        if own and len(own.arguments) == len(operands):
            return self.run(own.text, dict(zip(own.arguments, operands, strict=True)), depth + 1)
        if name == "log" and self.scope.netlist.simulator is Simulator.XYCE:
            name = "log10"
        function = built_in(name, len(operands))
        if function is None:
            arguments = "1 argument" if len(operands) == 1 else f"{len(operands)} arguments"
            raise ExpressionError(f"there is no function {name} of {arguments}")
        return function(*operands)


class Scope:
    """The parameters in all instances of one definition. A value is a number, or a column with one for each.

    An instance's own argument comes first, then the definition's value, then the caller's.
    """

    def __init__(self, netlist: Netlist, definition: Definition, calls: list[Call]) -> None:
        self.netlist = netlist
        self.definition = definition
        self.calls = calls
        self.instances: int = sum(call.instances for call in calls) if calls else 1
        self._values: dict[str, Value] = {}
        self._being_computed: set[str] = set()

    @classmethod
    def alone(cls, netlist: Netlist, definition: Definition) -> "Scope":
        """One instance with its default parameters."""
        if definition.parent is None:
            return cls(netlist, definition, [])
        return cls(netlist, definition, [Call(cls.alone(netlist, definition.parent))])

    @property
    def top(self) -> "Scope":
        """The scope of the deck's top level."""
        scope = self
        while scope.calls:
            scope = scope.calls[0].caller
        return scope

    def defines(self, name: str) -> bool:
        """Whether any instance has such a parameter."""
        seen = {self}
        waiting = [self]
        while waiting:
            scope = waiting.pop()
            if name in scope.definition.parameters or scope._is_argument(name):
                return True
            callers = {call.caller for call in scope.calls} - seen
            waiting += callers
            seen |= callers
        return False

    def option(self, name: str) -> Value:
        """One of `OPTIONS`: the temperature or the nominal one in °C, or the unit of lengths."""
        if name in self.netlist.options:
            return self.top.formula(self.netlist.options[name])
        return OPTIONS[name]

    def formula(self, formula: Formula, bound: dict[str, Value] | None = None) -> Value:
        """Like `evaluate`, but an error names the formula's place."""
        try:
            return self.evaluate(formula.text, probes=bound)
        except ExpressionError as error:
            raise InputError(f"{formula.place}: {error}") from None

    def evaluate(self, text: str, numbers: np.ndarray = NO_NUMBERS, probes: dict[str, Value] | None = None) -> Value:
        """An expression's value, in which number k of each element is numbers[:, k]. `probes` stand for v() and i()."""
        try:
            with np.errstate(all="ignore"):  # A value that is not finite is refused where it is used.
                return ExpressionRun(self, numbers).run(text, probes or {})
        except RecursionError:
            raise ExpressionError("parameters and functions are nested beyond the limit") from None

    def lookup(self, name: str) -> Value:
        """A parameter's value."""
        rule = self.netlist.options.get("parhier")
        top_comes_first = rule is not None and rule.text.lower() == "global"
        if top_comes_first and self.calls and name in self.netlist.top.parameters:
            return self.top.lookup(name)
        if name not in self._values:
            self._compute_in_order(name)
        return self._values[name]

    def _compute_in_order(self, name: str) -> None:
        """Compute a parameter after those that it rests on, depth first, so that a long chain needs no recursion."""
        path = [(name, iter(self._needs(name)))]
        entered = {name}
        while path:
            current, needs = path[-1]
            for need in needs:
                if need not in self._values and need not in entered:
                    entered.add(need)
                    path.append((need, iter(self._needs(need))))
                    break
            else:
                self._values[current] = self._compute(current)
                path.pop()

    def _is_argument(self, name: str) -> bool:
        return any(name in call.arguments for call in self.calls)

    def _default(self, name: str) -> Formula | None:
        """The definition's own formula, if any instance uses it."""
        formula = self.definition.parameters.get(name)
        if formula is None or not self.calls:
            return formula
        is_always_given = all(name in call.arguments for call in self.calls)
        means_the_callers = formula.text.strip("{}' ").lower() == name  # r={r}
        return None if is_always_given or means_the_callers else formula

    def _needs(self, name: str) -> list[str]:
        """The definition's own parameters that a parameter's formula uses."""
        formula = self._default(name)
        if formula is None:
            return []
        return [used for used in names_in(formula.text) if used in self.definition.parameters]

    def _compute(self, name: str) -> Value:
        if name in self._being_computed:
            raise ExpressionError(f"the parameter {name} is defined in terms of itself")
        formula = self._default(name)
        self._being_computed.add(name)
        try:
            default = self.formula(formula, self._inherited(name)) if formula else None
            if default is None and not self.calls:
                return self._predefined(name)
        finally:
            self._being_computed.discard(name)
        if default is not None and not self._is_argument(name):
            return default
        return self._of_each_instance(name, default)

    def _of_each_instance(self, name: str, default: Value | None) -> Value:
        parts = []
        first = 0
        for call in self.calls:
            if name not in call.arguments and default is not None:
                defaults = np.broadcast_to(default, (self.instances, 1))
                parts.append(defaults[first : first + call.instances, 0])
            else:
                value = self._argument(call, name) if name in call.arguments else call.caller.lookup(name)
                if len(self.calls) == 1 and np.ndim(value) == 0:
                    return value
                parts.append(call.spread(value))
            first += call.instances
        return np.concatenate(parts)[:, None]

    def _inherited(self, name: str) -> dict[str, Value]:
        """In r={2*r}, the second r is the caller's. So is an r that no branch taken defines, which else is NaN."""
        if name not in self._needs(name):
            return {}
        with_name = [call.caller.defines(name) for call in self.calls]
        all_callers_have_it = bool(with_name) and all(with_name)
        if not all_callers_have_it and name not in self.definition.conditional:
            return {}
        if not any(with_name):
            return {name: math.nan}
        values = []
        for call, has_name in zip(self.calls, with_name, strict=True):
            values.append(call.spread(call.caller.lookup(name) if has_name else math.nan))
        return {name: np.concatenate(values)[:, None]}

    def _argument(self, call: Call, name: str) -> Value:
        """An instance's argument. A name that the caller lacks may be another argument on the same line."""
        bound: dict[str, Value] = {}
        entered = set()

        def bind(argument: str) -> None:
            entered.add(argument)
            for used in names_in(call.arguments[argument]):
                if used in call.arguments and used not in entered and not call.caller.defines(used):
                    bind(used)
            bound[argument] = call.caller.evaluate(call.arguments[argument], call.numbers, bound)

        try:
            bind(name)
        except ExpressionError as error:
            raise self.netlist.statements.error(call.row, str(error)) from None
        return bound[name]

    def _predefined(self, name: str) -> Value:
        if name in OPTION_OF_NAME:
            return self.option(OPTION_OF_NAME[name])
        if name in RUNNING:
            raise ExpressionError(f"a value that depends on {name} cannot be modelled")
        if name not in CONSTANTS:
            raise UndefinedError(f"{shown(name)} is neither a number nor a defined parameter")
        return CONSTANTS[name]


class Selection(Scope):
    """The instances of a scope that take the same branches."""

    def __init__(self, whole: Scope, chosen: np.ndarray) -> None:
        super().__init__(whole.netlist, whole.definition, whole.calls)
        self.whole = whole
        self.chosen = chosen
        self.instances = len(chosen)

    def lookup(self, name: str) -> Value:
        value = self.whole.lookup(name)
        return value[self.chosen] if np.ndim(value) else value
