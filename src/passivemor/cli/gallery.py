"""`passivemor gallery`: write an example."""

import argparse
import shlex

from passivemor.cli.console import Progress
from passivemor.cli.inputs import count
from passivemor.cli.outputs import Outputs, file_name
from passivemor.errors import InputError
from passivemor.formats.saving import output_format
from passivemor.gallery.registry import EXAMPLES, write_example
from passivemor.units import counted


def listing() -> str:
    """The examples, with what their size counts."""
    return "\n".join(
        f"  {name:14} {example.summary}\n  {'':14} --size counts {example.size}; the default is {example.default_size}"
        for name, example in EXAMPLES.items()
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example; leave it out to list them")
    parser.add_argument("--size", type=count, metavar="N", help="its size, as listed below with the default")
    parser.add_argument("-o", "--output", metavar="FILE", help=".sp or .cir for a netlist, or .npz or .mat")
    parser.epilog = f"examples:\n{listing()}"


def run(arguments: argparse.Namespace) -> int:
    name = arguments.name
    path = arguments.output
    if name is None and path is None and arguments.size is None:
        print(f"examples:\n{listing()}")
        return 0
    if name is None or path is None:
        raise InputError(f"give an example and a file, as in: passivemor gallery {name or 'power-grid'} -o FILE")
    outputs = Outputs([path])
    with Progress(f"writing {outputs.names}"), outputs.staged() as scratch_of:
        states, ports = write_example(name, scratch_of[path], arguments.size)
    example = EXAMPLES[name]
    saved = shlex.quote(file_name(path))
    if example.build is None:
        content = f"{states:,} resistors and capacitors, {counted(ports, 'transistor')}"
        next_command = f"shrink {saved} {example.options} -o small.sp"
    else:
        # A netlist has as many nodes as its system has states, but its reader may choose other states.
        unit = "node" if output_format(file_name(path)) == "spice" else "state"
        content = f"{counted(states, unit)}, {counted(ports, 'port')}"
        next_command = f"reduce {saved} {example.options} -o rom.npz"
    outputs.print_summary(f"wrote {outputs.names}: {content}\nnext: passivemor {next_command}")
    return 0
