"""SPICE expressions, compiled to postfix programs that work on whole arrays of instances."""

import re
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from passivemor.errors import InputError
from passivemor.formats.spice import limits
from passivemor.formats.spice.functions import BINARY, UNARY, UNARY_BINDING, Value, choose
from passivemor.formats.spice.numbers import parse_number
from passivemor.formats.spice.statements import NUMBER_MARK

__all__ = ["PROBE", "ExpressionError", "PostfixStep", "Value", "compile_expression", "names_in", "shown"]

CLOSERS = {"(": ")", "{": "}", "'": "'", '"': '"'}
PROBE = re.compile(r"(?<![\w.])([vi]) ?\(([^()]*)\)")
"""A voltage or a current of the circuit, such as v(a,b)."""
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
TOKEN = re.compile(rf"{NUMBER_MARK}\d+|{NUMBER}\w*|{PROBE.pattern}|[^\W\d][\w.]*|\*\*|[<>=!]=|<>|&&|\|\||\S")
AMPERES = re.compile(rf"(?<![\w.])({NUMBER})A\b")
"""In an expression, 2A is taken as amperes and 2a as atto."""
END = ""
"""The token after the last."""
LONGEST_SHOWN = 60


class ExpressionError(InputError):
    """A fault in a statement whose place is not yet in the message."""


class PostfixStep(NamedTuple):
    """Takes `operands` values off a stack, and puts one on."""

    kind: Literal["constant", "number", "name", "probe", "operator", "call"]
    item: Any
    """The constant; the position among the element's numbers; the operator; or the text of any of the others."""
    operands: int = 0


def shown(text: str) -> str:
    """A piece of a statement, fit for a message."""
    if len(text) > LONGEST_SHOWN:
        # A number's mark that is cut short would stand for another number.
        text = text[: LONGEST_SHOWN - 3].rstrip(f"0123456789{NUMBER_MARK}") + "..."
    return f'"{text}"' if "'" in text else f"'{text}'"


class ExpressionCompiler:
    """Precedence climbing, from tokens to steps."""

    def __init__(self, text: str) -> None:
        self.text = text
        tokens = [token[0] for token in TOKEN.finditer(AMPERES.sub(r"\1", text).lower())]
        self._tokens = [END, *reversed(tokens)]
        self.steps: list[PostfixStep] = []

    @property
    def next(self) -> str:
        return self._tokens[-1]

    def take(self) -> str:
        return self._tokens.pop()

    def expect(self, token: str) -> None:
        found = self.take()
        if found != token:
            raise self.unexpected(found)

    def unexpected(self, token: str) -> ExpressionError:
        cause = "it ends too early" if token == END else f"{shown(token)} is out of place"
        return ExpressionError(f"cannot read {shown(self.text)}: {cause}")

    def expression(self, binding: int, depth: int) -> None:
        """Compile an operand, and the operators after it that bind at least so tightly."""
        if depth > limits.EXPRESSION_DEPTH:
            raise ExpressionError(f"an expression is nested beyond the limit of {limits.EXPRESSION_DEPTH} levels")
        self.operand(depth)
        while self.next in BINARY and BINARY[self.next].binding >= binding:
            operator = BINARY[self.take()]
            self.expression(operator.binding + 1, depth + 1)
            self.steps.append(PostfixStep("operator", operator.apply, 2))
        if binding == 0 and self.next == "?":
            self.expect("?")
            self.expression(0, depth + 1)
            self.expect(":")
            self.expression(0, depth + 1)
            self.steps.append(PostfixStep("operator", choose, 3))

    def operand(self, depth: int) -> None:
        token = self.take()
        if token in CLOSERS:
            self.expression(0, depth + 1)
            self.expect(CLOSERS[token])
        elif token in UNARY:
            self.expression(UNARY_BINDING, depth + 1)
            self.steps.append(PostfixStep("operator", UNARY[token], 1))
        elif token.startswith(NUMBER_MARK):
            self.steps.append(PostfixStep("number", int(token[1:])))
        elif token.lstrip(".")[:1].isdigit():
            self.steps.append(PostfixStep("constant", constant(token)))
        elif PROBE.fullmatch(token):
            self.steps.append(PostfixStep("probe", token))
        elif not (token[:1].isalpha() or token.startswith("_")):
            raise self.unexpected(token)
        elif self.next == "(":
            self.call(token, depth)
        else:
            self.steps.append(PostfixStep("name", token))

    def call(self, name: str, depth: int) -> None:
        self.expect("(")
        arguments = 0
        while self.next != ")":
            if arguments:
                self.expect(",")
            self.expression(0, depth + 1)
            arguments += 1
        self.expect(")")
        self.steps.append(PostfixStep("call", name, arguments))


def constant(token: str) -> float:
    try:
        return parse_number(token)
    except InputError as error:
        raise ExpressionError(str(error)) from None


@lru_cache(maxsize=4096)
def compile_expression(text: str) -> tuple[PostfixStep, ...]:
    """The steps that leave the expression's value on a stack."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ExpressionError(f"an expression is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters")
    compiler = ExpressionCompiler(text)
    compiler.expression(0, 0)
    compiler.expect(END)
    return tuple(compiler.steps)


def names_in(text: str) -> list[str]:
    """The parameters that an expression uses. If it cannot be read, evaluating it will say so."""
    try:
        return [step.item for step in compile_expression(text) if step.kind == "name"]
    except ExpressionError:
        return []
