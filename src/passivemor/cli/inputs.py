"""The options that say what to read, and the types of the command's numbers."""

import argparse
import math
from contextlib import nullcontext
from typing import Any, Protocol

from passivemor.cli.console import Progress, print_notices
from passivemor.errors import InputError
from passivemor.formats.loading import load
from passivemor.ranks.communicator import Communicator
from passivemor.systems.descriptor import System, under_loads


class TakesArguments(Protocol):
    """A parser, or a group of its options."""

    def add_argument(self, *names: str, **options: Any) -> argparse.Action: ...


def number(text: str) -> float:
    """A finite number, which may have a SPICE suffix."""
    from passivemor.formats.spice.numbers import parse_number

    try:
        value = parse_number(text.strip())
    except InputError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 1e-4, 100k, 1meg or 10g")
    return value


def frequency(text: str) -> float:
    """A frequency in hertz. SPICE reads M as milli, which nobody who types 1MHz means."""
    if text.endswith("MHz"):
        return number(text.removesuffix("MHz") + "meg")
    has_careless_unit = text.lower().endswith("mhz") and not text.endswith("mHz")
    if text.endswith("M") or has_careless_unit:
        digits = text.lower().removesuffix("hz").removesuffix("m")
        raise argparse.ArgumentTypeError(f"{text!r} is ambiguous: write {digits}meg for mega or {digits}m for milli")
    return number(text)


def count(text: str) -> int:
    """A whole number above zero."""
    value = number(text)
    # A suffix multiplies, so 1.1k is whole only up to rounding.
    if value < 1 or not math.isclose(value, round(value)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return round(value)


def node_list(text: str) -> list[str]:
    """Nodes between commas."""
    nodes = text.replace(",", " ").split()
    if not nodes:
        raise argparse.ArgumentTypeError("it names no node")
    return nodes


def resistances(text: str) -> list[float]:
    """Loads in ohms between commas, or the word none."""
    words = text.replace(",", " ").split()
    if any(word.endswith("M") for word in words):
        raise argparse.ArgumentTypeError(f"{text!r} is ambiguous: write meg for mega or m for milli")
    if text.lower() == "none":
        return []
    values = [number(word) for word in words]
    if not values or min(values) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of resistances above zero, such as 50,10k, or none")
    return values


def add_loads_argument(parser: TakesArguments, default: str = "50,10k for a netlist, else none") -> None:
    """The option that chooses the loads under which the error is measured."""
    text = f"resistances on every port, under which the tolerance holds too; or none (default: {default})"
    parser.add_argument("--loads", type=resistances, metavar="OHMS,...", help=text)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """The positional INPUT, and the options that choose its ports."""
    parser.add_argument("input", metavar="INPUT", help="SPICE, SPEF, .npz, .mat or Matrix Market; may be compressed")
    add_port_arguments(parser)


def add_port_arguments(parser: argparse.ArgumentParser) -> None:
    """The options that choose an input's ports."""
    group = parser.add_argument_group("ports", "By default, those of a .mor line or of the only subcircuit.")
    add = group.add_argument
    add("--ports", action="extend", type=node_list, metavar="A,B,...", help="nodes, each against ground")
    add("--port", action="append", dest="ports", nargs=2, metavar=("PLUS", "MINUS"), help="a port between two nodes")
    add("--subckt", metavar="NAME", help="a subcircuit, at its pins")
    add("--net", action="append", metavar="NAME", help="a SPEF net, at its pins; repeat it to keep coupling")
    forms = "z: currents in (default for nodes); y: voltages in; s: the matrices give S-parameters"
    add("--form", type=str.lower, choices=("z", "y", "s"), help=forms)
    add("--z0", type=number, metavar="OHMS", help="the reference resistance of --form s (default 50)")
    add("--keep-sources", action="store_true", help="a whole deck, from its own sources to its printed nodes")


def load_input(
    arguments: argparse.Namespace, path: str | None = None, communicator: Communicator | None = None
) -> System:
    """Read `path`, or else INPUT, at the ports that the options choose, and print the reader's notices.

    With a communicator this is collective, and each rank gets its own rows.
    """
    communicator = communicator or Communicator()
    speaks = communicator.rank == 0
    path = arguments.input if path is None else path
    ports = arguments.ports and [port if isinstance(port, str) else tuple(port) for port in arguments.ports]
    with Progress(f"reading {path}") if speaks else nullcontext():
        system = load(
            path,
            ports,
            subckt=arguments.subckt,
            net=arguments.net,
            form=arguments.form,
            keep_sources=arguments.keep_sources,
            z0=arguments.z0,
            comm=communicator.comm,
        )
    if speaks:
        print_notices(system.notices)
    return under_loads(system, getattr(arguments, "loads", None))
