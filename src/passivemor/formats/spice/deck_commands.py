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
from passivemor.formats.text import read_chunks

ANALYSES = ("tran", "tr", "ac", "op")
LISTS = ("print", "plot", "probe", "save", "graph", "wrdata", "write")
"""Statements in which a bare name is a node."""
OUTPUTS = (*LISTS, "meas", "measure", "four", "fft")
OTHER_ANALYSES = ("dc", "noise", "tf", "pz", "sens", "disto", "sp", "hb", "pss", "lin", "net")
NOT_KEPT = {
    **dict.fromkeys(("ic", "dcvolt", "loadbias"), "it sets states that the model does not have"),
    **dict.fromkeys(("step", "mc", "wcase", "alter", "altermod", "alterparam"), "it changes the circuit between runs"),
}
SILENTLY_DROPPED = ("title", "temp", "mor", "nodeset", "endl", "backanno")
"""Directives that are in the model already, or that only help a nonlinear solver."""
SIGNAL = re.compile(r"(?<![\w.])([vi])(?:m|p|r|i|db|1)?\s*\(((?:[^()]|\([^()]*\))*)\)|([\w.]+)#branch", re.IGNORECASE)
OTHER_SIGNAL = re.compile(r"(?<![\w.])(?:[pwn]|i[a-eg-z2-9]|isub|lx\d+|lv\d+)\s*\([^()]*\)|@\S+\[\w+\]", re.IGNORECASE)
UNAPPLIED_OPTION = re.compile(rf"\b(?:{NOT_APPLIED}) ?= ?(\{{.*?\}}|\S+)", re.IGNORECASE)


@dataclass
class Commands:
    """The statements to keep, and what they refer to."""

    lines: list[str] = field(default_factory=list)
    taps: list[Tap] = field(default_factory=list)
    analyses: list[list[str]] = field(default_factory=list)
    """The words of each analysis, in lower case and without the dot."""
    notices: list[str] = field(default_factory=list)

    def add_tap(self, tap: Tap) -> None:
        known = [(other.kind, other.name.lower()) for other in self.taps]
        if not (tap.kind == "v" and tap.number == 0) and (tap.kind, tap.name.lower()) not in known:
            self.taps.append(tap)


def control_lines(netlist: Netlist) -> Iterator[Directive]:
    """The lines of the main file's .control blocks, with those that open and close them."""
    inside, passed = False, 0
    for chunk in read_chunks(netlist.path):
        if inside or b".control" in chunk.lower():
            for count, raw in enumerate(chunk.split(b"\n")[:-1], passed + 1):
                text = raw.decode(errors="replace").strip()
                keyword = (text.lower().split() or [""])[0]
                if keyword == ".end":
                    return
                if (inside or keyword == ".control") and text and text[0] != "*":
                    yield Directive(keyword, text, f"{netlist.path}, line {count}")
                    inside = keyword != ".endc"
        passed += chunk.count(b"\n")


def read_commands(netlist: Netlist, circuit: Circuit) -> Commands:
    """Sort the deck's statements into kept, left out with a notice, and refused."""
    commands = Commands()
    statements = [(line, False) for line in netlist.directives] + [(line, True) for line in control_lines(netlist)]
    for (keyword, text, place), scripted in statements:
        name, words = keyword.lstrip("."), text.lower().lstrip(".").split()
        if name in NOT_KEPT or (name in ANALYSES and {"uic", "noop", "skipbp"} & set(words)):
            cause = NOT_KEPT.get(name, f"with {words[-1]} it does not start from the operating point")
            raise InputError(f"{place}: --keep-sources cannot keep {keyword}: {cause}")
        if scripted and name in OTHER_ANALYSES:
            raise InputError(f"{place}: --keep-sources keeps the analyses tran, ac and op, but the script runs {name}")
        is_output = name in OUTPUTS and not (len(words) > 1 and words[1] in OTHER_ANALYSES)
        if not (scripted or is_output or name in (*ANALYSES, "width") or name.startswith("opt")):
            if name not in SILENTLY_DROPPED:
                commands.notices.append(f"{place}: {keyword} is left out: the deck keeps .tran, .ac and .op")
            continue
        commands.lines.append(UNAPPLIED_OPTION.sub("", text) if name.startswith("opt") else text)
        if name in ANALYSES:
            commands.analyses.append(words)
        elif is_output or (scripted and name != "echo"):
            try:
                for tap in taps_in(text, name, netlist, circuit):
                    commands.add_tap(tap)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
    commands.lines[:0] = parameter_lines(netlist, commands.lines)
    return commands


def taps_in(text: str, statement: str, netlist: Netlist, circuit: Circuit) -> Iterator[Tap]:
    """The voltages and currents that a statement names."""
    for kind, inside, branch in SIGNAL.findall(text):
        if "*" in inside:
            raise InputError(f"{kind}({inside}) would keep every state: name what is to be printed")
        for name in [branch] if branch else inside.replace(",", " ").split():
            yield Tap("v", name, circuit.names.find(name)) if kind.lower() == "v" else meter(name, netlist, circuit)
    rest = SIGNAL.sub(" ", text)
    if other := OTHER_SIGNAL.search(rest):
        raise InputError(f"{other[0]} cannot be kept: only node voltages and voltage sources' currents can")
    if statement in LISTS:
        words = re.sub(r"\S+ ?= ?\S+|\([^()]*\)", " ", rest).split()[2 if statement.startswith("wr") else 1 :]
        for word in words:
            with suppress(InputError):
                if word.lower() not in ANALYSES:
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
    used = dict.fromkeys(re.findall(r"(?<![\w.])[a-z_]\w*", arguments.lower()))
    values = {name: scope.formula(netlist.top.parameters[name]) for name in used if name in netlist.top.parameters}
    return [f".param {name}={number(np.ravel(value)[0])}" for name, value in values.items()]
