"""`passivemor shrink`: an extracted design in, the same design with fewer parasitics out."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from passivemor.cli.console import CommandClock, Progress, print_json, print_notices
from passivemor.cli.inputs import frequency, node_list, number
from passivemor.cli.outputs import STANDARD_OUTPUT, Outputs, require_web_page
from passivemor.cli.ranks import launched_communicator
from passivemor.parasitics.design import ShrunkDesign, require_output
from passivemor.parasitics.shrink import is_spef, shrink

log = logging.getLogger(__name__)

OPTIONS = ("band", "tol", "short", "keep", "subckt", "merge_fingers", "skip", "short_nets", "no_models")
"""Those that go to `shrink` as they are."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="SPICE, DSPF, Spectre or SPEF, with its devices; may be compressed")
    add("-o", "--output", required=True, metavar="FILE", help="the same kind of file as INPUT")
    add("--report", metavar="FILE.html", help="also write a page with the counts and errors by net")
    add("--map", metavar="FILE", help="also write which node now stands for each one that went")
    add("--json", action="store_true", help="print the result as one JSON object")
    add = parser.add_argument_group("goal", "Numbers take SPICE suffixes: 100k, 1meg, 10g.").add_argument
    add("--band", nargs=2, type=frequency, metavar=("FMIN", "FMAX"), help="in hertz; FMIN may be 0")
    add("--tol", type=number, metavar="T", help="the largest relative error of any net (default 1e-2)")
    add("--short", type=number, metavar="OHMS", help="first short smaller resistors; --tol does not cover that")
    add("--keep", action="extend", type=node_list, metavar="NODE,...", help="more nodes that must stay")
    add("--subckt", metavar="NAME", help="shrink only this subcircuit and those that it uses")
    add("--merge-fingers", action="store_true", help="first merge parallel MOS fingers; --tol does not cover that")
    add("--skip", action="extend", type=node_list, metavar="NETS", help="leave these nets alone: names or globs")
    add("--short-nets", action="extend", type=node_list, metavar="NETS", help="confine --short to these nets")
    add("--no-models", action="store_true", help="write only resistors and capacitors, never a reduced model")


def checked_outputs(arguments: argparse.Namespace) -> Outputs:
    """Refuse outputs that cannot be written, or whose names promise another format."""
    if arguments.output != STANDARD_OUTPUT:
        require_output(arguments.output, is_spef(arguments.input), [arguments.input])
    require_web_page(arguments.report)
    return Outputs([arguments.output, arguments.report, arguments.map], arguments.input, arguments.json)


def write_outputs(design: ShrunkDesign, arguments: argparse.Namespace, outputs: Outputs) -> None:
    """Write all files, or none."""
    with outputs.staged() as scratch_of:
        design._write(scratch_of[arguments.output], Path(arguments.output))
        if arguments.map is not None:
            design._write_map(scratch_of[arguments.map], Path(arguments.map))
        if arguments.report is not None:
            from passivemor.parasitics.report import report_page

            scratch_of[arguments.report].write_text(report_page(design), encoding="utf-8", errors="replace")


def run(arguments: argparse.Namespace) -> int:
    communicator = launched_communicator(None)
    outputs = communicator.on_root(lambda: checked_outputs(arguments))
    options = {name: getattr(arguments, name) for name in OPTIONS}
    if communicator.rank:
        shrink(arguments.input, **options, comm=communicator.comm)
        return 0
    with Progress("") as progress:

        def show(text: str) -> None:
            progress.text = text
            log.info("%s", text)

        design = shrink(arguments.input, **options, progress=show, comm=communicator.comm)
        # Only now are the included files known.
        outputs.spare(design.files)
        show(f"writing {outputs.names}")
        write_outputs(design, arguments, outputs)
    print_notices(design.notices)
    if arguments.json:
        print_json(design.to_dict() | {"files": outputs.paths, "total_seconds": CommandClock.elapsed()})
    else:
        summary = replace(design, seconds=CommandClock.elapsed())
        outputs.print_summary(f"{summary}\n\nwrote {outputs.names}")
    return 0
