"""Runs of plain resistors and capacitors, which are nearly all of an extraction, translated column by column.

The result is what the general grammar gives line by line. The loops here are those of `map` and `zip`, which run in C.
"""

import re
from itertools import chain, takewhile
from operator import methodcaller

from passivemor.formats.spectre.names import SpectreNames
from passivemor.formats.spectre.syntax import next_code
from passivemor.formats.spectre.values import SCALES

NODE = r"""(?:[^\s()=,"\\{}/]++|\\\S|/(?!/))++"""
"""A name in which no comment starts."""
PLAIN_PASSIVE = re.compile(
    rf"""(?ax)\s*
    (?=[rR][^)]*\)\s*resistor | [cC][^)]*\)\s*capacitor\s+\S+\s*$)  # SPICE knows the element by its first letter.
    (\w+) \s*\(\s* ({NODE}) \s+ ({NODE}) \s*\)\s* (?:resistor\s+r|capacitor\s+c)=
    (\d+\.?\d*|\.\d+) (?:([eE][+-]?\d+)|([TGMKkmunpfa]))?
    (?:\s+c=0)? \s*  # Extractors write out that a resistor has no capacitance.
    """
)
"""The groups are the name, the nodes, and the value's digits, exponent and scale factor."""
EXPONENTS = {"": ""} | {factor: f"e{power}" for factor, power in SCALES.items()}


def translate_plain_lines(lines: list[str], first: int, most: int, names: SpectreNames) -> list[str]:
    """The SPICE for the plain lines that follow each other from `first` on, up to `most` of them."""
    candidates = map(lines.__getitem__, range(first, min(first + most, len(lines))))
    matches = list(takewhile(bool, map(PLAIN_PASSIVE.fullmatch, candidates)))
    if matches and next_code(lines, first + len(matches))[1].startswith(("+", "{")):
        matches.pop()  # That statement goes on.
    if not matches:
        return []
    rows = map(methodcaller("groups", ""), matches)
    elements, plus, minus, digits, exponents, factors = zip(*rows, strict=True)
    nodes = names.all_nodes(list(chain.from_iterable(zip(plus, minus, strict=True))))
    scales = map(EXPONENTS.__getitem__, factors)
    return list(map("{} {} {} {}{}{}".format, elements, nodes[::2], nodes[1::2], digits, exponents, scales))
