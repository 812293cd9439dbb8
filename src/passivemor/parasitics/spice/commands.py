"""The lines that run a simulation: analyses, outputs, options and scripts, with the files that they read."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path

import numpy as np

from passivemor.formats.spice.files import locate
from passivemor.formats.spice.located import Located
from passivemor.formats.spice.symbols import fold
from passivemor.formats.text import read_text
from passivemor.parasitics.spice.survey import Survey

COMMENT = re.compile(r"(?m)^\s*\*.*|;.*|\s\$\s.*")
READS_FILE = re.compile(
    r"""(?ix) (?: source | \.include | \.incl? | \.loadbias | \.load (?: \s+ file \s* = )? ) \s*
    (?: "([^"]+)" | '([^']+)' | (?<=[\s=]) (\S+) ) \s*"""
)
VARIABLE = re.compile(r"\{\$[^{}]*\}|\$\{\w+\}|\$\(\w+\)|\$[&<#?]?\w+(?:\[\w+\])?|\$<")
"""What ngspice replaces in a script: the value of a variable or a vector, or a user's input."""
PROGRAM_OUTPUT = re.compile(r"`[^`]*`")
PLAIN_VARIABLE = re.compile(r"\{?\$[{(]?(\w+)(?:\[\w+\])?[})]?")
ASSIGNMENT = re.compile(r"""(\w+)\s*=\s*(\([^()]*\)|"[^"]*"|\S+)""")
UNKNOWN = "\x02"
"""In a script's word, it stands for a part that only the run will show."""
MOST_SPELLINGS = 10_000
"""A word that loops spell in more ways than this is taken for one with unknown parts."""
MOST_NESTED_VARIABLES = 3
"""Likewise a variable that is set from others through more steps. That also ends a circle."""


@dataclass(frozen=True)
class Command:
    """One statement that is no element and no part of the netlist's structure."""

    text: str
    """On one line, without comments."""
    start: int
    """Its place in the design's text, or that of the line that reads its file."""
    owner: int
    """The number of the definition in which it stands."""
    in_script: bool = False
    after_end: bool = False
    spellings: str = ""
    """The words that a script may build from those of its words that have variables."""

    @property
    def keyword(self) -> str:
        return fold(re.split(r"[\s(=]", self.text, maxsplit=1)[0])


@dataclass(frozen=True)
class Commands:
    lines: list[Command]
    unread: list[Command]
    """Those that read a file which cannot be found."""


def read_commands(survey: Survey) -> Commands:
    """All commands of a design, and of the files that they read, with the names that its scripts build."""
    located = survey.located
    lines = list(joined_lines(located.other_lines(survey.split.stops)))
    owners = located.owners_at(np.array([start for start, _ in lines], np.int64)).tolist()
    main_stop = located.ranges[located.files[0]][1]
    commands = []
    in_block = False
    deck_end = main_stop
    for (start, text), owner in zip(lines, owners, strict=True):
        is_starred = text.startswith("*#")
        text = COMMENT.sub("", text.removeprefix("*#")).strip()
        command = Command(text, start, owner, in_block or is_starred, deck_end < start < main_stop)
        is_title = command.keyword == ".title" or (start == 0 and not text.startswith("."))
        if command.keyword in (".control", ".endc"):
            in_block = command.keyword == ".control"
        if command.keyword == ".end":
            deck_end = min(deck_end, start)
        if text and not is_title:
            commands.append(command)
    commands, unread = with_read_files(located, commands)
    return Commands(with_spellings(commands), unread)


def joined_lines(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Each statement on one line, with the place of its first."""
    start = 0
    parts: list[str] = []
    for place, text in lines:
        if parts and (text.startswith("+") or parts[-1].endswith("\\")):
            parts[-1] = COMMENT.sub("", parts[-1]).rstrip("\\")
            parts.append(text.removeprefix("+"))
            continue
        if parts:
            yield start, " ".join(parts)
        start = place
        parts = [text]
    if parts:
        yield start, " ".join(parts)


def with_read_files(located: Located, commands: list[Command]) -> tuple[list[Command], list[Command]]:
    """The commands with those of the files that they read and the parser did not, and those whose file is missing."""
    commands = list(commands)
    unread = []
    seen: set[Path] = set()
    for command in commands:  # The list grows, so files that these files read are followed too.
        match = READS_FILE.fullmatch(command.text)
        # ngspice also runs a file whose name stands in the place of a command.
        is_lone_word = command.in_script and len(command.text.split()) == 1
        if command.after_end or not (match or is_lone_word):
            continue
        name = match[match.lastindex or 0] if match else command.text
        path = locate(name, located.file_at(command.start).path, located.files[0].path)
        if path is None and match:
            unread.append(command)
        if path is None or path.resolve() in seen:
            continue
        seen.add(path.resolve())
        lines = enumerate(line.strip() for line in COMMENT.sub("", read_text(path)).splitlines())
        commands += [replace(command, text=text) for _, text in joined_lines(lines) if text]
    return commands, unread


def with_spellings(commands: list[Command]) -> list[Command]:
    """The commands, each with the words that it may have once a script's variables are replaced."""
    values: dict[str, list[str]] = defaultdict(list)
    for command in commands:
        words = PROGRAM_OUTPUT.sub(UNKNOWN, fold(command.text)).split()
        if command.in_script and command.keyword == "foreach" and len(words) > 2:
            values[words[1]] += words[2:]
        if command.in_script and command.keyword in ("set", "setcs"):
            for name, value in ASSIGNMENT.findall(PROGRAM_OUTPUT.sub(UNKNOWN, fold(command.text))):
                values[name] += value.strip('()"').split()
    for _ in range(MOST_NESTED_VARIABLES):
        values = {name: spell_all(words, values, keep_unknown=True) for name, words in values.items()}

    def spelt(command: Command) -> Command:
        text = PROGRAM_OUTPUT.sub("$<", fold(command.text))
        words = [word for word in text.split() if VARIABLE.search(word)]
        return replace(command, spellings=" ".join(spell_all(words, values)))

    return [spelt(command) if command.in_script else command for command in commands]


def spell_all(words: list[str], values: dict[str, list[str]], keep_unknown: bool = False) -> list[str]:
    """Some words with each value in the place of each variable. What is left of variables becomes `UNKNOWN`."""
    spellings: dict[str, None] = {}
    for word in words:
        literals = VARIABLE.split(word)
        choices = [values_of(variable, values) for variable in VARIABLE.findall(word)]
        if prod(map(len, choices)) + len(spellings) > MOST_SPELLINGS:
            choices = [[UNKNOWN] for _ in choices]
        for chosen in product(*choices):
            spelling = "".join(literal + value for literal, value in zip(literals, [*chosen, ""], strict=True))
            spellings[spelling if keep_unknown else VARIABLE.sub(UNKNOWN, spelling)] = None
    return list(spellings)


def values_of(variable: str, values: dict[str, list[str]]) -> list[str]:
    plain = PLAIN_VARIABLE.fullmatch(variable)
    known = values.get(plain[1]) if plain else None
    return known or [UNKNOWN]
