"""What to type next: after `info`, from what it found in a file, and after `reduce`."""

import argparse
import math
import shlex
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from passivemor.cli.outputs import STANDARD_OUTPUT
from passivemor.errors import InputError
from passivemor.formats.detection import format_suffix
from passivemor.formats.saving import output_format
from passivemor.formats.spice.numbers import parse_number
from passivemor.report.text import WIDTH
from passivemor.systems.band import Band

if TYPE_CHECKING:
    from passivemor.result import Result

USUAL_BAND = ("1meg", "10g")


def next_commands(path: str, facts: dict[str, Any]) -> Iterator[list[str]]:
    """Each command as its words."""
    source = f"./{path}" if path.startswith("-") else path
    output = "rom2" if Path(path).stem == "rom" else "rom"
    small = "small2" if Path(path).stem == "small" else "small"

    def reduce(options: list[str], band: tuple[str, ...], suffix: str) -> list[str]:
        return ["passivemor", "reduce", source, *options, "--band", *band, "-o", output + suffix]

    if facts["format"] == "spef":
        nets = [net for net in facts["nets"] if net["pins"] and not net["problem"]]
        if nets:
            yield reduce(["--net", max(nets, key=lambda net: net["resistors"])["name"]], ("0", "100g"), ".sp")
        if facts["net_count"] > 1:
            yield ["passivemor", "shrink", source, "--band", "0", USUAL_BAND[1], "-o", f"{small}.spef"]
    elif facts["format"] == "spice":
        band = swept_band(facts["analyses"])
        main = [part for part in facts["subcircuits"] if part["name"] == facts["default_subcircuit"]]
        if facts["devices"] and (any(part["problem"] for part in (facts, *main)) or not any(port_choices(facts))):
            small += format_suffix(Path(path)) or ".sp"
            yield ["passivemor", "shrink", source, "--band", "0", (band or USUAL_BAND)[1], "-o", small]
        for options in port_choices(facts):
            yield reduce(options, band or USUAL_BAND, ".sp")
        if not facts["problem"] and facts["printed"] and facts["analyses"] and {"I", "V"} & set(facts["elements"]):
            yield reduce(["--keep-sources"], ("0", (band or USUAL_BAND)[1]), ".cir")
    elif facts["band"] is not None:
        yield ["passivemor", "check", source]
    else:
        decade = round(math.log10(facts["typical_frequency"]))
        yield reduce([], (f"1e{decade - 3}", f"1e{decade}"), ".npz")


def swept_band(analyses: list[str]) -> tuple[str, ...] | None:
    """The band of an `.ac dec 10 FMIN FMAX` line, if there is one with plain numbers."""
    for words in (line.lower().split() for line in analyses):
        if words[0] == ".ac":
            try:
                return tuple(f"{end:g}" for end in Band.from_pair([parse_number(word) for word in words[3:5]]))
            except InputError:
                continue
    return None


def port_choices(facts: dict[str, Any]) -> Iterator[list[str]]:
    """Options that select the top level, and a subcircuit."""
    if facts["nodes"] and not facts["problem"]:
        yield [] if facts["mor"] else ["--ports", ",".join(facts["printed"][:4] or facts["some_nodes"][:2])]
    names = [part["name"] for part in facts["subcircuits"] if part["pins"] and not part["problem"]]
    if names:
        yield ["--subckt", facts["default_subcircuit"] if facts["default_subcircuit"] in names else names[0]]


def next_steps(arguments: argparse.Namespace, result: "Result") -> Iterator[str]:
    """Lines that say how to use the files that `reduce` wrote, and how to measure their error."""
    by_format = {output_format(path): path for path in reversed(arguments.output) if path != STANDARD_OUTPUT}
    terminals = result.model.terminals
    if netlist := by_format.get("spice"):
        if terminals is not None and terminals.deck is not None:
            yield "next, simulate it in the original's place:"
            yield from command_lines(["ngspice", "-b", netlist])
        else:
            yield "next, use it in a deck; its .subckt line gives the name and the pins:"
            yield f'  .include "{netlist}"' if " " in netlist else f"  .include {netlist}"
    if result.band is not None and (matrices := by_format.get("matrices")):
        yield f"{'or' if netlist else 'next,'} measure its error by direct solves of the original:"
        yield from command_lines(
            ["passivemor", "check", matrices, "--against", arguments.input, *port_words(arguments)]
        )


def port_words(arguments: argparse.Namespace) -> Iterator[str]:
    """The options that chose the input's ports, as they could be typed again."""
    for single, ports in groupby(arguments.ports or (), key=lambda port: isinstance(port, str)):
        group = list(ports)
        yield from ("--ports", ",".join(group)) if single else (word for pair in group for word in ("--port", *pair))
    for net in arguments.net or ():
        yield from ("--net", net)
    for name in ("subckt", "form", "z0"):
        if (value := getattr(arguments, name, None)) is not None:
            yield from (f"--{name}", str(value))
    if arguments.keep_sources:
        yield "--keep-sources"


def command_lines(words: list[str]) -> list[str]:
    """An indented shell command, continued with backslashes where it would pass the terminal's width."""
    lines = [" "]
    for word in map(shlex.quote, words):
        if len(lines[-1]) + len(word) + 3 > WIDTH and lines[-1].strip():
            lines[-1] += " \\"
            lines.append("   ")
        lines[-1] += f" {word}"
    return lines
