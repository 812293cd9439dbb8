"""`passivemor shrink`: an extracted design in, the same design with fewer parasitics out."""

import argparse
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from passivemor.cli.console import Clock, Progress, print_json, print_notices, printable
from passivemor.cli.inputs import frequency, node_list, number
from passivemor.engines.engine import launched_communicator
from passivemor.errors import InputError
from passivemor.formats.saving import staged
from passivemor.parasitics.design import require_output
from passivemor.parasitics.shrink import is_spef, shrink

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="SPICE, DSPF or SPEF, with its devices; may be compressed")
    add("-o", "--output", required=True, metavar="FILE", help="the same kind of file as INPUT")
    add("--report", metavar="FILE.html", help="also write a page with the counts and errors by net")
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


def require_report(arguments: argparse.Namespace, sources: Iterable[str]) -> None:
    if arguments.report is not None:
        from passivemor.cli.outputs import Outputs, same_file

        Outputs([], arguments.report, arguments.input).spare(sources)
        if same_file(arguments.report, arguments.output):
            raise InputError(f"{arguments.report} is named twice as an output")


def run(arguments: argparse.Namespace) -> int:
    communicator, output = launched_communicator("auto"), arguments.output
    communicator.on_root(lambda: require_output(output, is_spef(arguments.input), [arguments.input]))
    communicator.on_root(lambda: require_report(arguments, [arguments.input]))
    names = ("band", "tol", "short", "keep", "subckt", "merge_fingers", "skip", "short_nets", "no_models")
    options = {name: getattr(arguments, name) for name in names}
    if communicator.rank:
        shrink(arguments.input, **options, comm=communicator.comm)
        return 0
    with Progress("") as progress:

        def show(text: str) -> None:
            progress.text = text
            log.info("%s", text)

        design = shrink(arguments.input, **options, progress=show, comm=communicator.comm)
        require_output(output, design.kind == "SPEF", design.files)
        require_report(arguments, design.files)
        paths = [output] if arguments.report is None else [output, arguments.report]
        show(f"writing {', '.join(paths)}")
        with staged(paths) as scratches:
            design._write(scratches[0], Path(output))
            if arguments.report is not None:
                from passivemor.parasitics.report import report_page

                scratches[1].write_text(report_page(design), encoding="utf-8", errors="replace")
    print_notices(design.notices)
    if arguments.json:
        print_json(design.to_dict() | {"files": paths, "total_seconds": Clock.elapsed()})
    else:
        print(printable(f"{replace(design, seconds=Clock.elapsed())}\n\nwrote {', '.join(paths)}"))
    return 0
