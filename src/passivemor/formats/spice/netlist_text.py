"""Names, comments and elements as lines that every SPICE reads the same way."""

import os
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator

from passivemor.circuits.synthesis.elements import Element
from passivemor.formats.atomic import replacing

GROUND_NAMES = ("0", "gnd", "gnd!", "ground")
UNSAFE = re.compile(r"(?ai)[^\w.:<>\[\]+\-!#/$@%&~^|]|(?<=/)/|^[.$]|(?<=params):|\$\Z")
KEYWORDS = re.compile(
    r"(?ai)\b(?:ac|cur|delay|freq|hertz|laplace|n?and|n?or|[np]?pwl|null|opamp|params|pole|poly|table|temper|time"
    r"|transformer|value|[vc]c[vc]s|vccap|vcr|vol)\b"
)
"""What ngspice, HSPICE, Xyce or gnucap look for among an element's nodes. ngspice finds some inside a name too."""
ODD_START = re.compile(r"(?ai)(?![a-z_#!%]|[1-9]\d*\Z)")
"""HSPICE reads the nodes 1a and 01 as 1, and lets a name start with few other characters than a letter."""


def safe_name(name: str) -> str:
    """The name as one token, with `_` for each character that would end it or start a comment or an expression."""
    return UNSAFE.sub("_", name.replace("\\", "")) or "_"


def node_name(name: str) -> str:
    """The name as a node that simulators take for nothing else.

    A period leads into a subcircuit in HSPICE, and a colon does in Xyce.
    """
    name = KEYWORDS.sub(r"\g<0>_", re.sub("[.:]", "_", safe_name(name)))
    return f"n{name}" if ODD_START.match(name) else name


def subcircuit_name(name: str) -> str:
    """The name, changed only where ngspice cannot read it, as the user's own netlist refers to it."""
    return re.sub(r"(?ai)(?<![\w\[])temper(?![\w\[])|^gnd\Z", r"\g<0>_", safe_name(name))


def distinct_names(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Node names that differ from each other and from `taken`, even where case is ignored."""
    names = list(names)
    used = {name.lower() for name in taken}
    # A name that needs no change is never pushed aside by one that does.
    reserved = {name.lower() for name in names if node_name(name) == name}
    result = []
    for name in names:
        candidate = node_name(name)
        count = 1
        while candidate.lower() in used or (candidate != name and candidate.lower() in reserved):
            count += 1
            candidate = f"{node_name(name)}_{count}"
        used.add(candidate.lower())
        result.append(candidate)
    return result


def free_prefix(names: Iterable[str]) -> str:
    """A prefix for inner nodes with which none of the names starts."""
    lowered = [name.lower() for name in names]
    prefix = "s_"
    while any(name.startswith(prefix) for name in lowered):
        prefix = "s" + prefix
    return prefix


def one_line(text: str) -> str:
    """The text with a space for every line break and control character."""
    return "".join(character if character.isprintable() else " " for character in text)


def comment(text: str) -> list[str]:
    """Comment lines, in ASCII."""
    return [f"* {line}" for line in textwrap.wrap(one_line(text).encode("ascii", "backslashreplace").decode(), 100)]


def card(text: str) -> list[str]:
    """One statement, continued so that no simulator's line limit cuts it."""
    return textwrap.wrap(one_line(text), 100, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False)


def number(value: float) -> str:
    """The shortest digits, 17 at most, that give the same double back."""
    return repr(float(value) + 0.0).removesuffix(".0")


def element_lines(elements: Iterable[Element]) -> Iterator[str]:
    """A line for each element, numbered by kind."""
    counts: Counter[str] = Counter()
    for kind, nodes, value in elements:
        counts[kind] += 1
        yield f"{kind}{counts[kind]} {' '.join(nodes)} {number(value)}"


def write_lines(path: str | os.PathLike[str], lines: Iterable[str]) -> None:
    """Write the file whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
