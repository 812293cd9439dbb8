"""The pins and the elements of one detailed net."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from passivemor.errors import InputError
from passivemor.formats.spef.file import NetText, SpefFile, unescaped
from passivemor.formats.spef.layout import Statement, by_grammar, by_line

INDEX = re.compile(r"\*(?<![\w\\]\*)\d+")
SECTIONS = {"*CAP": "C", "*RES": "R", "*INDUC": "L"}


class Entry(NamedTuple):
    """An element. The second node of a capacitor to ground is empty."""

    first: str
    second: str
    value: float
    line: int


@dataclass(eq=False)
class Net:
    """Node names have the name map applied and keep their escapes. Values are in SI units."""

    name: str
    line: int
    stated_capacitance: float = 0.0
    pin_loads: float = 0.0
    pins: list[str] = field(default_factory=list)
    drivers: list[str] = field(default_factory=list)
    entries: dict[str, list[Entry]] = field(default_factory=lambda: {quantity: [] for quantity in "CRL"})

    @property
    def title(self) -> str:
        return unescaped(self.name)

    @property
    def capacitance(self) -> float:
        """The sum of its capacitors, or the stated total if it lists none."""
        return math.fsum(entry.value for entry in self.entries["C"]) if self.entries["C"] else self.stated_capacitance


def typical(word: str) -> float:
    """A number, or the middle one of min:typ:max."""
    parts = word.split(":")
    try:
        values = [float(part) for part in parts]
    except ValueError:
        values = []
    if len(values) not in (1, 3) or "_" in word or not all(map(math.isfinite, values)):
        hint = ": write a decimal point" if "," in word else ""
        raise ValueError(f"{word[:60]!r} is neither a number nor a min:typ:max triplet{hint}")
    return values[len(values) // 2]


class NetParser:
    """Reads nets, with the units and the part of the name map that they need."""

    def __init__(self, file: SpefFile, texts: Sequence[NetText]) -> None:
        self.file = file
        self.names = file.names({index for net in texts for index in INDEX.findall(net.text)})
        self.units: dict[str, float] = {}

    def value(self, word: str, quantity: str) -> float:
        if quantity not in self.units:
            self.units[quantity] = self.file.unit(quantity)
        return typical(word) * self.units[quantity]

    def expand(self, word: str) -> str:
        try:
            return INDEX.sub(lambda index: self.names[index[0]], word) if "*" in word else word
        except KeyError as error:
            raise ValueError(f"{error.args[0]} is not in the name map") from None

    def connection(self, net: Net, words: list[str]) -> None:
        for at, word in enumerate(words):
            following = words[at + 1 : at + 3]
            if word in ("*P", "*I"):
                if not following:
                    raise ValueError(f"{word} needs a name and a direction")
                net.pins.append(pin := self.expand(following[0]))
                # A cell's output and the design's input both drive the net.
                net.drivers += [pin] if following[1:] == ["O" if word == "*I" else "I"] else []
            elif word == "*L" and following:
                net.pin_loads += self.value(following[0], "C")

    def element(self, net: Net, quantity: str, words: list[str], line: int) -> None:
        words = words[: words.index("*SC")] if "*SC" in words else words
        if not (words and words[0].isdigit() and (len(words) == 4 or (len(words) == 3 and quantity == "C"))):
            nodes = "one or two nodes" if quantity == "C" else "two nodes"
            raise ValueError(f"cannot read {' '.join(words)[:80]!r}: expected a number, {nodes} and a value")
        second = self.expand(words[2]) if len(words) == 4 else ""
        net.entries[quantity].append(Entry(self.expand(words[1]), second, self.value(words[-1], quantity), line))

    def parse(self, source: NetText) -> Net:
        """Read by lines, which is faster and places a fault better, or else by the grammar alone."""
        try:
            return self.read(source, by_line(source))
        except InputError:
            with suppress(InputError):
                return self.read(source, by_grammar(source))
            raise

    def read(self, source: NetText, statements: Iterable[Statement]) -> Net:
        net, section, line = Net(source.reference, source.line), "", source.line
        try:
            for at, statement in enumerate(statements):
                line, words = statement
                if at == 0:
                    net.name = self.expand(source.reference)
                    if words[0].startswith("*R_"):
                        raise ValueError("a reduced net (*R_NET) has no network to model: extract it as a *D_NET")
                    if len(words) < 3 or {*SECTIONS, "*CONN", "*END"} & set(words):
                        raise ValueError("expected *D_NET, a name and the total capacitance")
                    net.stated_capacitance, words = self.value(words[2], "C"), []
                if words and (words[0] in SECTIONS or words[0] in ("*CONN", "*END")):
                    section, *words = words
                if section == "*END":
                    net.pins = list(dict.fromkeys(net.pins))
                    return net
                if not words or words[0] in ("*V", "*SC"):
                    continue
                if section in SECTIONS:
                    self.element(net, SECTIONS[section], words, line)
                elif section and words[0] in ("*P", "*I", "*N", "*C", "*L", "*S", "*D"):
                    self.connection(net, words)
                else:
                    text = " ".join(words)[:80]
                    raise ValueError(f"cannot read {text!r}: expected *CONN and its pins, *CAP or *RES")
            line = source.line
            raise ValueError("it has no *END: is the file cut short?")
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self.file.path}, line {line}: net {net.title}: {error}") from None
