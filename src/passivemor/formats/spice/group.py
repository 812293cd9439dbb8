"""Elements of one pattern in all instances of one definition, and the fields on their lines."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.directives import assignments
from passivemor.formats.spice.expressions import ExpressionError, Value, shown
from passivemor.formats.spice.scope import Scope
from passivemor.formats.spice.statements import NUMBER_MARK, Pattern

PARAMS = ("params:", "param:")


def trimmed(words: list[str]) -> list[str]:
    """A value without the commas and brackets after it that belong to the line."""
    while words:
        closes_nothing = words[-1] == ")" and words.count(")") > words.count("(")
        if not (closes_nothing or words[-1] in (",", "(")):
            break
        words.pop()
    return words


def split_fields(words: tuple[str, ...]) -> tuple[list[str], dict[str, str]]:
    """The words before the first name=value, and the text of each value."""
    names_at = [at - 1 for at, word in enumerate(words) if word == "="]
    bounds = [*names_at, len(words)]
    named = {}
    for start, stop in pairwise(bounds):
        lacks_value = stop - start < 3 and stop < len(words)
        if start < 0 or lacks_value:
            raise ExpressionError("cannot read the line: each = needs a name before it and a value after it")
        name = words[start].lower().removeprefix("params:")
        named[name] = " ".join(trimmed(list(words[start + 2 : stop])))
    positional = [word for word in words[: bounds[0]] if word.lower() not in PARAMS]
    return positional, named


def instance_arguments(pattern: Pattern) -> dict[str, str]:
    """The text of each parameter that an X line sets. IsSpice has them all in one pair of braces."""
    stray, arguments = split_fields(pattern.words[1:])
    if len(stray) == 1 and stray[0].startswith("{"):
        return {**dict(assignments(stray[0])), **arguments}
    if stray:
        raise ExpressionError(f"cannot read {shown(stray[0])}: expected name=value")
    return arguments


def join_brackets(words: list[str]) -> list[str]:
    """Make one word of an expression such as sqrt(2)*r, which its brackets have split."""
    joined: list[str] = []
    depth = 0
    for word in words:
        follows_bracket = bool(joined) and joined[-1].endswith(")")
        is_continued = depth > 0 or word == "(" or (follows_bracket and word[0] in "+-*/^")
        if joined and is_continued:
            joined[-1] += f" {word}"
        else:
            joined.append(word)
        if word == "(":
            depth += 1
        elif word == ")":
            depth -= 1
    return joined


@dataclass
class Group:
    """A value of its elements broadcasts to `shape`: a row for each instance, a column for each line."""

    scope: Scope
    pattern: Pattern
    rows: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.scope.instances, len(self.rows)

    @cached_property
    def symbols(self) -> np.ndarray:
        return self.scope.netlist.statements.symbols_of(self.rows, self.pattern)

    @cached_property
    def numbers(self) -> np.ndarray:
        return self.scope.netlist.statements.numbers_of(self.rows, self.pattern)

    def error(self, cause: str, where: Value = True) -> InputError:
        """An error for the first line on which `where` holds."""
        line = np.broadcast_to(where, self.shape).any(axis=0).argmax()
        return self.scope.netlist.statements.error(self.rows[line], cause)

    def refuse(self, where: Value, cause: str) -> None:
        """Raise that error, if `where` holds on any line."""
        if np.any(where):
            raise self.error(cause, where)

    def value(self, text: str) -> Value:
        """The finite value of a field."""
        if text[:1] == NUMBER_MARK and text[1:].isdigit():
            return self.numbers[:, int(text[1:])]
        if f" , {NUMBER_MARK}" in text and "(" not in text:
            raise ExpressionError("a value has a comma in it: write a decimal point, and no thousands separator")
        value = self.scope.evaluate(text, self.numbers)
        self.refuse(~np.isfinite(value), f"{shown(text)} is not a finite number")
        return value

    def flat(self, value: Value) -> np.ndarray:
        """One entry for each element of the flat circuit."""
        return np.broadcast_to(value, self.shape).ravel()
