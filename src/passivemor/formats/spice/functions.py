"""The operators and the built-in functions of SPICE expressions. All work on whole arrays of instances."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

Value = Any
"""A number, or an array of them that broadcasts to (instances, elements)."""
Operation = Callable[..., Value]

MOST_EXTREMUM_ARGUMENTS = 9
MOST_TABLE_POINTS = 99


class BinaryOperator(NamedTuple):
    binding: int
    """The higher, the tighter."""
    apply: Operation


def truth(test: Operation) -> Operation:
    """The test, giving 1 and 0 for true and false."""
    return lambda *operands: test(*operands) * 1.0


def choose(test: Value, yes: Value, no: Value) -> Value:
    return np.where(test != 0, yes, no)


def table(x: Value, *points: Value) -> Value:
    """Linear interpolation between the points x₁, y₁, x₂, y₂, ..., held constant beyond the ends."""
    y = points[1]
    for first in range(0, len(points) - 2, 2):
        x0, y0, x1, y1 = points[first : first + 4]
        share = np.clip(np.divide(x - x0, x1 - x0), 0, 1)
        y = np.where(np.greater(x1, x0), y + (y1 - y0) * share, np.nan)
    return y


def nominal(value: Value, *_spread: Value) -> Value:
    """What a statistical function gives outside a Monte Carlo run."""
    return value


BINARY = {
    "||": BinaryOperator(1, truth(np.logical_or)),
    "|": BinaryOperator(1, truth(np.logical_or)),
    "&&": BinaryOperator(2, truth(np.logical_and)),
    "&": BinaryOperator(2, truth(np.logical_and)),
    "==": BinaryOperator(3, truth(np.equal)),
    "!=": BinaryOperator(3, truth(np.not_equal)),
    "<>": BinaryOperator(3, truth(np.not_equal)),
    "<": BinaryOperator(4, truth(np.less)),
    "<=": BinaryOperator(4, truth(np.less_equal)),
    ">": BinaryOperator(4, truth(np.greater)),
    ">=": BinaryOperator(4, truth(np.greater_equal)),
    "+": BinaryOperator(5, np.add),
    "-": BinaryOperator(5, np.subtract),
    "*": BinaryOperator(6, np.multiply),
    "/": BinaryOperator(6, np.divide),
    "%": BinaryOperator(6, np.fmod),
    "**": BinaryOperator(8, np.power),
    "^": BinaryOperator(8, np.power),
}
UNARY: dict[str, Operation] = {"-": np.negative, "+": np.positive, "!": truth(np.logical_not)}
UNARY_BINDING = 7
"""Between products and powers, so that -2**2 is -4."""

OF_ONE: dict[str, Operation] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sqr": np.square,
    "exp": np.exp,
    "ln": np.log,
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "db": lambda x: 20 * np.log10(abs(x)),
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "arctan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "floor": np.floor,
    "ceil": np.ceil,
    "int": np.trunc,
    "nint": np.rint,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "sgn": np.sign,
    "sign": np.sign,
    "u": truth(lambda x: x > 0),
    "stp": truth(lambda x: x > 0),
    "uramp": lambda x: np.maximum(x, 0.0),
    # LTspice's random numbers around zero.
    "gauss": lambda spread: 0 * spread,
    "flat": lambda spread: 0 * spread,
}
OF_TWO: dict[str, Operation] = {
    "mod": np.fmod,
    "fmod": np.fmod,
    "sign": np.copysign,
    "pow": np.power,
    "pwr": lambda x, y: np.power(abs(x), y),
    "pwrs": lambda x, y: np.sign(x) * np.power(abs(x), y),
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "mc": nominal,
    "limit": nominal,
}
OF_THREE: dict[str, Operation] = {
    "if": choose,
    "ternary_fcn": choose,
    "limit": lambda x, low, high: np.clip(x, np.minimum(low, high), np.maximum(low, high)),
}


def built_in(name: str, count: int) -> Operation | None:
    """The function of that name that takes so many arguments, if there is one."""
    if name in ("min", "max") and 2 <= count <= MOST_EXTREMUM_ARGUMENTS:
        pairwise = np.minimum if name == "min" else np.maximum
        return lambda *values: reduce(pairwise, values)
    if name in ("agauss", "gauss", "aunif", "unif") and 2 <= count <= 4:
        return nominal
    if name in ("table", "tbl") and count % 2 == 1 and 1 <= count // 2 <= MOST_TABLE_POINTS:
        return table
    return {1: OF_ONE, 2: OF_TWO, 3: OF_THREE}.get(count, {}).get(name)
