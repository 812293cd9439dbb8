"""What to type after `reduce`."""

import argparse
import shlex
from collections.abc import Iterator
from itertools import groupby

from passivemor.cli.outputs import STANDARD_OUTPUT
from passivemor.formats.saving import is_for_spectre, output_format
from passivemor.report.text import WIDTH
from passivemor.result import Result

CONTINUED = " \\"


def next_steps(arguments: argparse.Namespace, result: Result) -> Iterator[str]:
    """Lines that say how to use the files that `reduce` wrote, and how to measure their error."""
    netlist = first_output(arguments, "spice")
    matrices = first_output(arguments, "matrices")
    terminals = result.model.terminals
    is_deck = terminals is not None and terminals.deck is not None
    if netlist and is_deck:
        yield "next, simulate it in the original's place:"
        yield from command_lines(["ngspice", "-b", netlist])
    elif netlist and is_for_spectre(netlist):
        yield "next, use it in a deck; its subckt line gives the name and the pins:"
        yield f'  include "{netlist}"'
    elif netlist:
        yield "next, use it in a deck; its .subckt line gives the name and the pins:"
        yield f'  .include "{netlist}"' if " " in netlist else f"  .include {netlist}"
    if matrices and result.band is not None:
        lead = "or" if netlist else "next,"
        yield f"{lead} measure its error by direct solves of the original:"
        check = ["passivemor", "check", matrices, "--against", arguments.input]
        yield from command_lines([*check, *port_words(arguments)])


def first_output(arguments: argparse.Namespace, kind: str) -> str | None:
    """The first file that was written in this format."""
    for path in arguments.output:
        if path != STANDARD_OUTPUT and output_format(path) == kind:
            return path
    return None


def port_words(arguments: argparse.Namespace) -> Iterator[str]:
    """The options that chose the input's ports, as they could be typed again."""
    for are_nodes, ports in groupby(arguments.ports or (), key=lambda port: isinstance(port, str)):
        if are_nodes:
            yield from ("--ports", ",".join(ports))
            continue
        for plus, minus in ports:
            yield from ("--port", plus, minus)
    for net in arguments.net or ():
        yield from ("--net", net)
    for name in ("subckt", "form", "z0"):
        value = getattr(arguments, name)
        if value is not None:
            yield from (f"--{name}", str(value))
    if arguments.keep_sources:
        yield "--keep-sources"


def command_lines(words: list[str]) -> list[str]:
    """An indented shell command, continued with backslashes where it would pass the terminal's width."""
    program, *rest = map(shlex.quote, words)
    lines = [f"  {program}"]
    for word in rest:
        longer = f"{lines[-1]} {word}"
        if len(longer + CONTINUED) <= WIDTH:
            lines[-1] = longer
        else:
            lines[-1] += CONTINUED
            lines.append(f"    {word}")
    return lines
