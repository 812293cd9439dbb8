"""SPICE expressions, compiled to postfix programs that work on whole arrays of instances."""

import re
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice import limits
from passivemor.formats.spice.numbers import parse_number

Value = Any
"""A number, or an array of them that broadcasts to (instances, elements)."""
Step = tuple[str, Any, int]
"""What to do (constant, number, name, probe, operator or call), with what, and on how many operands."""


class ExpressionError(InputError):
    """A fault in a statement whose place is not yet in the message."""


def truth(test: Callable[..., Any]) -> Callable[..., Value]:
    return lambda *operands: test(*operands) * 1.0


def table(x: Value, *points: Value) -> Value:
    """Linear interpolation between the points x₁, y₁, x₂, y₂, ..., held constant beyond the ends."""
    y = points[1]
    for x0, y0, x1, y1 in zip(points[::2], points[1::2], points[2::2], points[3::2], strict=False):
        y = np.where(np.greater(x1, x0), y + (y1 - y0) * np.clip(np.divide(x - x0, x1 - x0), 0, 1), np.nan)
    return y


BINARY: dict[str, tuple[int, Callable[..., Value]]] = {
    "||": (1, truth(np.logical_or)),
    "|": (1, truth(np.logical_or)),
    "&&": (2, truth(np.logical_and)),
    "&": (2, truth(np.logical_and)),
    "==": (3, truth(np.equal)),
    "!=": (3, truth(np.not_equal)),
    "<>": (3, truth(np.not_equal)),
    "<": (4, truth(np.less)),
    "<=": (4, truth(np.less_equal)),
    ">": (4, truth(np.greater)),
    ">=": (4, truth(np.greater_equal)),
    "+": (5, np.add),
    "-": (5, np.subtract),
    "*": (6, np.multiply),
    "/": (6, np.divide),
    "%": (6, np.fmod),
    "**": (8, np.power),
    "^": (8, np.power),
}
UNARY: dict[str, Callable[..., Value]] = {"-": np.negative, "+": np.positive, "!": truth(np.logical_not)}
UNARY_BINDING = 7
CLOSERS = {"(": ")", "{": "}", "'": "'", '"': '"'}

ELEMENTARY = "sqrt exp log log10 log2 sin cos tan sinh cosh tanh arctan floor ceil abs"
FUNCTIONS: dict[tuple[str, int], Callable[..., Value]] = {
    **{(name, 1): getattr(np, name) for name in ELEMENTARY.split()},
    **{(f"a{name}", 1): getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{(name, 3): lambda test, yes, no: np.where(test != 0, yes, no) for name in ("if", "ternary_fcn")},
    **{("min", n): lambda *values: reduce(np.minimum, values) for n in range(2, 10)},
    **{("max", n): lambda *values: reduce(np.maximum, values) for n in range(2, 10)},
    # Statistical functions give their nominal value.
    **{(name, n): lambda nominal, *_: nominal for name in ("agauss", "gauss", "aunif", "unif") for n in (2, 3, 4)},
    **{(name, 2): lambda nominal, _: nominal for name in ("mc", "limit")},
    **{(name, 1): lambda spread: 0 * spread for name in ("gauss", "flat")},
    **{(name, n): table for name in ("table", "tbl") for n in range(3, 200, 2)},
    **dict.fromkeys([("u", 1), ("stp", 1)], truth(lambda x: x > 0)),
    **dict.fromkeys([("mod", 2), ("fmod", 2)], np.fmod),
    ("uramp", 1): lambda x: np.maximum(x, 0.0),
    ("ln", 1): np.log,
    ("int", 1): np.trunc,
    ("nint", 1): np.rint,
    ("round", 1): lambda x: np.trunc(x + np.copysign(0.5, x)),
    ("sgn", 1): np.sign,
    ("sign", 1): np.sign,
    ("sqr", 1): np.square,
    ("db", 1): lambda x: 20 * np.log10(abs(x)),
    ("sign", 2): np.copysign,
    ("pow", 2): np.power,
    ("pwr", 2): lambda x, y: np.power(abs(x), y),
    ("pwrs", 2): lambda x, y: np.sign(x) * np.power(abs(x), y),
    ("atan2", 2): np.arctan2,
    ("hypot", 2): np.hypot,
    ("limit", 3): lambda x, low, high: np.clip(x, np.minimum(low, high), np.maximum(low, high)),
}
PROBE = re.compile(r"(?<![\w.])([vi]) ?\(([^()]*)\)")
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
TOKEN = re.compile(rf"\x01\d+|{NUMBER}\w*|{PROBE.pattern}|[^\W\d][\w.]*|\*\*|[<>=!]=|<>|&&|\|\||\S")
AMPERES = re.compile(rf"(?<![\w.])({NUMBER})A\b")
"""In an expression, 2A is taken as amperes and 2a as atto."""


def shown(text: str) -> str:
    """A piece of a statement, fit for a message."""
    text = text if len(text) <= 60 else text[:57].rstrip("0123456789\x01") + "..."
    return f'"{text}"' if "'" in text else f"'{text}'"


class Compiler:
    """Precedence climbing, from tokens to steps."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = ["", *reversed([token[0] for token in TOKEN.finditer(AMPERES.sub(r"\1", text).lower())])]
        self.steps: list[Step] = []

    def expect(self, token: str) -> None:
        if (found := self.tokens.pop()) != token:
            raise self.unexpected(found)

    def unexpected(self, token: str) -> ExpressionError:
        cause = f"{shown(token)} is out of place" if token else "it ends too early"
        return ExpressionError(f"cannot read {shown(self.text)}: {cause}")

    def expression(self, binding: int, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            raise ExpressionError(f"an expression is nested beyond the limit of {limits.EXPRESSION_DEPTH} levels")
        self.operand(depth)
        while self.tokens[-1] in BINARY and BINARY[self.tokens[-1]][0] >= binding:
            strength, operator = BINARY[self.tokens.pop()]
            self.expression(strength + 1, depth + 1)
            self.steps.append(("operator", operator, 2))
        if binding == 0 and self.tokens[-1] == "?":
            for mark in "?:":
                self.expect(mark)
                self.expression(0, depth + 1)
            self.steps.append(("operator", FUNCTIONS["if", 3], 3))

    def operand(self, depth: int) -> None:
        token = self.tokens.pop()
        if token in CLOSERS:
            self.expression(0, depth + 1)
            self.expect(CLOSERS[token])
        elif token in UNARY:
            self.expression(UNARY_BINDING, depth + 1)
            self.steps.append(("operator", UNARY[token], 1))
        elif token[:1] == "\x01":
            self.steps.append(("number", int(token[1:]), 0))
        elif token.lstrip(".")[:1].isdigit():
            try:
                self.steps.append(("constant", parse_number(token), 0))
            except InputError as error:
                raise ExpressionError(str(error)) from None
        elif PROBE.fullmatch(token):
            self.steps.append(("probe", token, 0))
        elif not (token[:1].isalpha() or token[:1] == "_"):
            raise self.unexpected(token)
        elif self.tokens[-1] != "(":
            self.steps.append(("name", token, 0))
        else:
            self.tokens.pop()
            arguments = 0
            while self.tokens[-1] != ")":
                if arguments:
                    self.expect(",")
                self.expression(0, depth + 1)
                arguments += 1
            self.tokens.pop()
            self.steps.append(("call", token, arguments))


@lru_cache(maxsize=4096)
def compile_expression(text: str) -> tuple[Step, ...]:
    """The steps that leave the expression's value on a stack."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ExpressionError(f"an expression is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters")
    compiler = Compiler(text)
    compiler.expression(0, 0)
    compiler.expect("")
    return tuple(compiler.steps)


def names_in(text: str) -> list[str]:
    """The parameters that an expression uses. If it cannot be read, evaluating it will say so."""
    try:
        return [item for kind, item, _ in compile_expression(text) if kind == "name"]
    except ExpressionError:
        return []
