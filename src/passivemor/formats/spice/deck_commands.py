"""What a deck asks its simulator to do and to print."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from passivemor.circuits.circuit import Circuit
from passivemor.circuits.stamping.driven import Tap
from passivemor.errors import InputError
from passivemor.formats.spice.netlist import Directive, Netlist
from passivemor.formats.spice.netlist_text import number
from passivemor.formats.spice.scope import Scope
from passivemor.formats.spice.settings import NOT_APPLIED
from passivemor.formats.spice.shared_nodes import GROUNDS
from passivemor.formats.text import read_chunks

ANALYSES = ("tran", "tr", "ac", "op")
LISTS = ("print", "plot", "probe", "save", "graph", "wrdata", "write")
"""Statements in which a bare name is a node."""
OUTPUTS = (*LISTS, "meas", "measure", "four", "fft")
OTHER_ANALYSES = ("dc", "noise", "tf", "pz", "sens", "disto", "sp", "hb", "pss", "lin", "net")
SETTING_STATES = ("ic", "dcvolt", "loadbias")
CHANGING_THE_CIRCUIT = ("step", "mc", "wcase", "alter", "altermod", "alterparam")
WITHOUT_OPERATING_POINT = ("uic", "noop", "skipbp")
SILENTLY_DROPPED = ("title", "temp", "mor", "nodeset", "endl", "backanno")
"""Directives that are in the model already, or that only help a nonlinear solver."""
SIGNAL = re.compile(r"(?<![\w.])([vi])(?:m|p|r|i|db|1)?\s*\(((?:[^()]|\([^()]*\))*)\)|([\w.]+)#branch", re.IGNORECASE)
"""A voltage or a current: v(a,b), vdb(a), i(V1), or ngspice's v1#branch."""
OTHER_SIGNAL = re.compile(r"(?<![\w.])(?:[pwn]|i[a-eg-z2-9]|isub|lx\d+|lv\d+)\s*\([^()]*\)|@\S+\[\w+\]", re.IGNORECASE)
"""A power, a device's terminal current, or one of its inner values."""
UNAPPLIED_OPTION = re.compile(rf"\b(?:{NOT_APPLIED}) ?= ?(\{{.*?\}}|\S+)", re.IGNORECASE)


@dataclass
class KeptCommands:
    """The statements to keep, and what they refer to."""

    lines: list[str] = field(default_factory=list)
    taps: list[Tap] = field(default_factory=list)
    analyses: list[list[str]] = field(default_factory=list)
    """The words of each analysis, in lower case and without the dot."""
    notices: list[str] = field(default_factory=list)

    def add_tap(self, tap: Tap) -> None:
        is_ground = tap.kind == "v" and tap.number == 0 and tap.name.lower() in GROUNDS
        is_known = any(other.kind == tap.kind and other.name.lower() == tap.name.lower() for other in self.taps)
        if not (is_ground or is_known):
            self.taps.append(tap)


def control_lines(netlist: Netlist) -> Iterator[Directive]:
    """The lines of the main file's .control blocks, with those that open and close them."""
    if not netlist.has_script:
        return
    is_inside = False
    lines_passed = 0
    for chunk in read_chunks(netlist.path):
        if is_inside or b".control" in chunk.lower():
            for line_number, line in enumerate(chunk.split(b"\n")[:-1], lines_passed + 1):
                text = line.decode(errors="replace").strip()
                if not text or text.startswith("*"):
                    continue
                keyword = text.split()[0].lower()
                if keyword == ".end":
                    return
                if is_inside or keyword == ".control":
                    yield Directive(keyword, text, f"{netlist.path}, line {line_number}")
                    is_inside = keyword != ".endc"
        lines_passed += chunk.count(b"\n")


def read_commands(netlist: Netlist, circuit: Circuit) -> KeptCommands:
    """Sort the deck's statements into kept, left out with a notice, and refused."""
    commands = KeptCommands()
    statements = [(line, False) for line in netlist.directives]
    statements += [(line, True) for line in control_lines(netlist)]
    for line, is_scripted in statements:
        name = line.keyword.lstrip(".")
        words = line.text.lower().lstrip(".").split()
        refuse_if_not_kept(line, words, is_scripted)
        is_for_other_analysis = len(words) > 1 and words[1] in OTHER_ANALYSES
        is_output = name in OUTPUTS and not is_for_other_analysis
        if name.startswith("opt"):
            commands.lines.append(UNAPPLIED_OPTION.sub("", line.text))
        elif is_scripted or is_output or name in (*ANALYSES, "width"):
            commands.lines.append(line.text)
        elif name not in SILENTLY_DROPPED:
            commands.notices.append(f"{line.place}: {line.keyword} is left out: the deck keeps .tran, .ac and .op")

        if name in ANALYSES:
            commands.analyses.append(words)
        elif is_output or (is_scripted and name != "echo"):
            try:
                for tap in taps_in(line.text, name, netlist, circuit):
                    commands.add_tap(tap)
            except InputError as error:
                raise InputError(f"{line.place}: {error}") from None
    commands.lines = parameter_lines(netlist, commands.lines) + commands.lines
    return commands


def refuse_if_not_kept(line: Directive, words: list[str], is_scripted: bool) -> None:
    """Refuse a statement that would give other results on the model than on the deck."""
    name = line.keyword.lstrip(".")
    cannot_keep = f"{line.place}: --keep-sources cannot keep {line.keyword}"
    if name in SETTING_STATES:
        raise InputError(f"{cannot_keep}: it sets states that the model does not have")
    if name in CHANGING_THE_CIRCUIT:
        raise InputError(f"{cannot_keep}: it changes the circuit between runs")
    for word in WITHOUT_OPERATING_POINT:
        if name in ANALYSES and word in words:
            raise InputError(f"{cannot_keep}: with {word} it does not start from the operating point")
    if is_scripted and name in OTHER_ANALYSES:
        raise InputError(f"{line.place}: --keep-sources keeps the analyses tran, ac and op, but the script runs {name}")


def taps_in(text: str, statement: str, netlist: Netlist, circuit: Circuit) -> Iterator[Tap]:
    """The voltages and currents that a statement names."""
    for kind, inside, branch in SIGNAL.findall(text):
        if "*" in inside:
            raise InputError(f"{kind}({inside}) would keep every state: name what is to be printed")
        for name in (branch or inside).replace(",", " ").split():
            yield Tap("v", name, circuit.names.find(name)) if kind.lower() == "v" else meter(name, netlist, circuit)
    rest = SIGNAL.sub(" ", text)
    other = OTHER_SIGNAL.search(rest)
    if other:
        raise InputError(f"{other[0]} cannot be kept: only node voltages and voltage sources' currents can")
    if statement in LISTS:
        yield from bare_nodes(rest, statement, circuit)


def bare_nodes(text: str, statement: str, circuit: Circuit) -> Iterator[Tap]:
    """The words of an output statement that are nodes' names."""
    words = re.sub(r"\S+ ?= ?\S+|\([^()]*\)", " ", text).split()
    first = 2 if statement in ("wrdata", "write") else 1  # These name a file first.
    for word in words[first:]:
        if word.lower() not in ANALYSES:
            with suppress(InputError):
                yield Tap("v", word, circuit.names.find(word))


def meter(name: str, netlist: Netlist, circuit: Circuit) -> Tap:
    """The current of a voltage source at the deck's top level."""
    origins = circuit.voltage_sources.origin
    for source in netlist.statements.named(origins, name):
        if any(first <= origins[source] < stop for first, stop in netlist.top.spans):
            return Tap("i", name, int(source))
    raise InputError(
        f"the current of {name} cannot be kept, as that is no voltage source at the top level: "
        "put a 0 V source in series and print its current"
    )


def parameter_lines(netlist: Netlist, lines: list[str]) -> list[str]:
    """The values of the parameters that the kept statements use."""
    scope = Scope.alone(netlist, netlist.top)
    arguments = " ".join(SIGNAL.sub(" ", line.partition(" ")[2]) for line in lines)
    definitions = []
    for name in dict.fromkeys(re.findall(r"(?<![\w.])[a-z_]\w*", arguments.lower())):
        if name in netlist.top.parameters:
            value = scope.formula(netlist.top.parameters[name])
            definitions.append(f".param {name}={number(np.ravel(value)[0])}")
    return definitions
