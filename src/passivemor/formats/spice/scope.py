"""Parameters, evaluated only when needed, and for all instances of a subcircuit at once."""

import math
from dataclasses import dataclass, field

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice import limits
from passivemor.formats.spice.expressions import FUNCTIONS, ExpressionError, Value, compile_expression, names_in, shown
from passivemor.formats.spice.netlist import Definition, Formula, Netlist

OPTIONS = {"temp": 27.0, "tnom": 27.0, "scale": 1.0}
CONSTANTS = {"pi": math.pi, "e": math.e}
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
    row: int | None = None

    def spread(self, value: Value) -> np.ndarray:
        """A value for each new instance."""
        return np.broadcast_to(value, (self.caller.instances, self.lines)).ravel()


class Scope:
    """The parameters in all instances of one definition. A value is a number, or a column with one for each.

    An instance's own argument comes first, then the definition's value, then the caller's.
    """

    def __init__(self, netlist: Netlist, definition: Definition, calls: list[Call]) -> None:
        self.netlist, self.definition, self.calls = netlist, definition, calls
        self.instances: int = sum(call.caller.instances * call.lines for call in calls) if calls else 1
        self._values: dict[str, Value] = {}
        self._open: set[str] = set()

    @classmethod
    def alone(cls, netlist: Netlist, definition: Definition) -> "Scope":
        """One instance with its default parameters."""
        return cls(netlist, definition, [Call(cls.alone(netlist, definition.parent))] if definition.parent else [])

    def defines(self, name: str) -> bool:
        """Whether any instance has such a parameter."""
        seen, waiting = {self}, [self]
        while waiting:
            scope = waiting.pop()
            if name in scope.definition.parameters or any(name in call.arguments for call in scope.calls):
                return True
            waiting += (callers := {call.caller for call in scope.calls} - seen)
            seen |= callers
        return False

    @property
    def top(self) -> "Scope":
        """The scope of the deck's top level."""
        scope = self
        while scope.calls:
            scope = scope.calls[0].caller
        return scope

    def option(self, name: str) -> Value:
        """One of `OPTIONS`: the temperature or the nominal one in °C, or the unit of lengths."""
        return self.top.formula(self.netlist.options[name]) if name in self.netlist.options else OPTIONS[name]

    def formula(self, formula: Formula, bound: dict[str, Value] | None = None) -> Value:
        try:
            return self.evaluate(formula.text, probes=bound)
        except ExpressionError as error:
            raise InputError(f"{formula.place}: {error}") from None

    def evaluate(self, text: str, numbers: np.ndarray = NO_NUMBERS, probes: dict[str, Value] | None = None) -> Value:
        """An expression's value, in which number k of each element is numbers[:, k]. `probes` stand for v() and i()."""
        try:
            with np.errstate(all="ignore"):
                return self._run(text, numbers, probes or {}, [limits.EXPRESSION_STEPS], 0)
        except RecursionError:
            raise ExpressionError("parameters and functions are nested beyond the limit") from None

    def _run(self, text: str, numbers: np.ndarray, bound: dict[str, Value], budget: list[int], depth: int) -> Value:
        steps = compile_expression(text)
        budget[0] -= len(steps)
        if budget[0] < 0:
            raise ExpressionError(f"an expression takes more than the limit of {limits.EXPRESSION_STEPS:,} operations")
        if depth > limits.EXPRESSION_DEPTH:
            raise ExpressionError(f"functions call each other beyond the limit of {limits.EXPRESSION_DEPTH} levels")
        stack: list[Value] = []
        for kind, item, count in steps:
            operands = [stack.pop() for _ in range(count)][::-1]
            if kind == "constant":
                stack.append(item)
            elif kind == "number":
                stack.append(numbers[:, item])
            elif kind == "name":
                stack.append(bound[item] if item in bound else self.lookup(item))
            elif kind == "probe":
                if item not in bound:
                    raise ExpressionError(f"a value that depends on {shown(item)} cannot be modelled")
                stack.append(bound[item])
            elif kind == "operator":
                stack.append(item(*operands))
            elif (function := self._function(item)) and len(function.arguments) == count:
                arguments = dict(zip(function.arguments, operands, strict=True))
                stack.append(self._run(function.text, numbers, arguments, budget, depth + 1))
            elif (item, count) in FUNCTIONS:
                stack.append(FUNCTIONS[item, count](*operands))
            else:
                raise ExpressionError(f"there is no function {item} of {count} argument{'s' * (count != 1)}")
        return stack[0]

    def _function(self, name: str) -> Formula | None:
        return next((outer.functions[name] for outer in self.definition.outwards() if name in outer.functions), None)

    def lookup(self, name: str) -> Value:
        """A parameter's value. Those that it rests on come first, so a long chain needs no deep recursion."""
        rule = self.netlist.options.get("parhier")
        if rule and rule.text.lower() == "global" and self.calls and name in self.netlist.top.parameters:
            return self.top.lookup(name)
        path = [] if name in self._values else [(name, iter(self._needs(name)))]
        entered = {name}
        while path:
            current, needs = path[-1]
            need = next((need for need in needs if need not in self._values and need not in entered), None)
            if need is None:
                self._values[current] = self._compute(current)
                path.pop()
            else:
                entered.add(need)
                path.append((need, iter(self._needs(need))))
        return self._values[name]

    def _default(self, name: str) -> Formula | None:
        """The definition's own formula, if any instance uses it. In r={r}, the caller's r is meant."""
        formula = self.definition.parameters.get(name)
        if formula is None or not self.calls:
            return formula
        unused = all(name in call.arguments for call in self.calls)
        return None if unused or formula.text.strip("{}' ").lower() == name else formula

    def _needs(self, name: str) -> list[str]:
        formula = self._default(name)
        return [item for item in names_in(formula.text) if item in self.definition.parameters] if formula else []

    def _inherited(self, name: str) -> dict[str, Value]:
        """In r={2*r}, the second r is the caller's. So is an r that no branch taken defines, which else is NaN."""
        if name not in self._needs(name):
            return {}
        known = [call.caller.defines(name) for call in self.calls]
        if not (known and all(known)) and name not in self.definition.conditional:
            return {}
        if not any(known):
            return {name: math.nan}
        values = [
            call.spread(call.caller.lookup(name) if has else math.nan)
            for call, has in zip(self.calls, known, strict=True)
        ]
        return {name: np.concatenate(values)[:, None]}

    def _compute(self, name: str) -> Value:
        formula = self._default(name)
        if name in self._open:
            raise ExpressionError(f"the parameter {name} is defined in terms of itself")
        self._open.add(name)
        try:
            default = self.formula(formula, self._inherited(name)) if formula else None
            if not self.calls:
                return self._predefined(name) if default is None else default
        finally:
            self._open.discard(name)
        if default is not None and not any(name in call.arguments for call in self.calls):
            return default
        parts, first = [], 0
        for call in self.calls:
            stop = first + call.caller.instances * call.lines
            if name in call.arguments or default is None:
                value = self._argument(call, name) if name in call.arguments else call.caller.lookup(name)
                if len(self.calls) == 1 and np.ndim(value) == 0:
                    return value
                parts.append(call.spread(value))
            else:
                parts.append(np.broadcast_to(default, (self.instances, 1))[first:stop, 0])
            first = stop
        return np.concatenate(parts)[:, None]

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
            return bound[name]
        except ExpressionError as error:
            raise self.netlist.statements.error(call.row or 0, str(error)) from None

    def _predefined(self, name: str) -> Value:
        if name in ("temp", "temper", "tnom"):
            return self.option(name[:4])
        if name in ("time", "freq", "frequency", "hertz"):
            raise ExpressionError(f"a value that depends on {name} cannot be modelled")
        if name not in CONSTANTS:
            raise UndefinedError(f"{shown(name)} is neither a number nor a defined parameter")
        return CONSTANTS[name]


class Selection(Scope):
    """The instances of a scope that take the same branches."""

    def __init__(self, whole: Scope, chosen: np.ndarray) -> None:
        super().__init__(whole.netlist, whole.definition, whole.calls)
        self.whole, self.chosen, self.instances = whole, chosen, len(chosen)

    def lookup(self, name: str) -> Value:
        value = self.whole.lookup(name)
        return value[self.chosen] if np.ndim(value) else value
