"""Numbers and expressions, from Spectre's language to SPICE's. Spectre's 1M is 1e6, and SPICE's is 1e-3."""

import math
import re

from passivemor.formats.spectre.names import NameTable
from passivemor.formats.spectre.syntax import STRING
from passivemor.formats.spice.numbers import parse_number

SCALES = {"P": 15, "T": 12, "G": 9, "M": 6, "K": 3, "k": 3, "_": 0}
SCALES |= {"%": -2, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15, "a": -18}
"""The power of ten of the first character after a number. What follows that is a unit."""
NUMBER = r"(?P<digits>\d+\.?\d*|\.\d+)(?P<exponent>[eE][+-]?\d+)?(?P<suffix>%(?![\w(])|[A-Za-z_]*)"
SIGNED_NUMBER = re.compile(rf"(?P<sign>[+-]?){NUMBER}")
TOKEN = re.compile(rf"{STRING.pattern}|{NUMBER}(?![\w.])|(?P<name>[A-Za-z_]\w*)(?P<call>\s*\()?|&&|\|\||\S")
OPERATORS = {*"+-*/%()<>=!?:,", "&&", "||"}
"""Those that mean the same in both languages. Spectre's &, | and ^ work on bits."""
CONSTANTS = {
    "M_E": math.e,
    "M_LN2": math.log(2),
    "M_LN10": math.log(10),
    "M_PI": math.pi,
    "M_TWO_PI": math.tau,
    "M_PI_2": math.pi / 2,
    "M_PI_4": math.pi / 4,
    "M_1_PI": 1 / math.pi,
    "M_2_PI": 2 / math.pi,
    "M_SQRT2": math.sqrt(2),
    "M_SQRT1_2": math.sqrt(0.5),
    "P_C": 299_792_458.0,
    "P_U0": 4e-7 * math.pi,
    "P_EPS0": 1 / (4e-7 * math.pi * 299_792_458.0**2),
    "P_CELSIUS0": 273.15,
}
OPAQUE = "spectre_value_"
"""Starts the name, which nothing defines, that stands for a value that SPICE has no words for."""


def plain_number(match: re.Match[str]) -> str | None:
    """A number without its scale factor and unit, or None if its meaning is in doubt."""
    power = SCALES.get(match["suffix"][:1], 0)
    if match["exponent"]:
        # Spectre's manual says that it ignores the scale factor of 1e-3p, which is seldom what was meant.
        return None if power else match["digits"] + match["exponent"]
    return f"{match['digits']}e{power}" if power else match["digits"]


class Values:
    """Translates values, and remembers how each was written."""

    def __init__(self, parameters: NameTable) -> None:
        self._parameters = parameters
        self._spice_of: dict[str, str] = {}
        self._written_of: dict[str, str] = {}

    def number(self, written: str) -> str | None:
        """A value in SPICE, if it is just a number."""
        match = SIGNED_NUMBER.fullmatch(written)
        plain = plain_number(match) if match else None
        return match["sign"] + plain if match and plain else None

    def is_zero(self, written: str) -> bool:
        number = self.number(written)
        return number is not None and float(number) == 0

    def spice(self, written: str) -> str:
        """A value as one SPICE word: a number, or an expression in braces."""
        if written not in self._spice_of:
            value = self.number(written) or self._expression(written) or f"{{{OPAQUE}{len(self._spice_of)}}}"
            self._spice_of[written] = value
            self._written_of.setdefault(value, written)
        return self._spice_of[written]

    def _expression(self, written: str) -> str | None:
        words: list[str] = []
        for token in TOKEN.finditer(written):
            word = self._word(token)
            if word is None:
                return None
            # Two names or numbers in a row are a fault, which joining them would hide.
            follows_operand = bool(words) and words[-1][-1].isalnum() and word[0].isalnum()
            words.append(f" {word}" if follows_operand else word)
        return f"{{{''.join(words)}}}"

    def _word(self, token: re.Match[str]) -> str | None:
        name = token["name"]
        if token["digits"]:
            return plain_number(token)
        if name is None:
            return token[0] if token[0] in OPERATORS else None
        if token["call"]:
            return "ln(" if name == "log" else f"{name}("
        return repr(CONSTANTS[name]) if name in CONSTANTS else self._parameters.spice(name)

    def written(self, value: str) -> str:
        """A SPICE word in Spectre's language: as it was written, if it came from there."""
        if value in self._written_of:
            return self._written_of[value]
        if value[0] == '"':
            return value
        if value[0] not in "{'":
            return spectre_number(value) if value[0] in "+-.0123456789" else self._parameters.written(value)
        return re.sub(r"[A-Za-z_]\w*\(?|[\d.]+(?:[eE][+-]?\d+)?[A-Za-z]*|[{}']", self._written_word, value[1:-1])

    def _written_word(self, token: re.Match[str]) -> str:
        word = token[0]
        if word[0] in ".0123456789":
            return spectre_number(word)
        if word.endswith("("):
            return "log(" if word == "ln(" else word
        return {"{": "(", "}": ")", "'": ""}.get(word, self._parameters.written(word))


def spectre_number(spice: str) -> str:
    """A SPICE number without a scale factor, which both languages read alike."""
    return spice if spice[-1].isdigit() else repr(parse_number(spice))
