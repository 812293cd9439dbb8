"""`passivemor reduce`: a file in, a certified model out."""

import argparse
import logging
from dataclasses import replace
from functools import partial

import passivemor as pm
from passivemor.cli.advice import next_steps
from passivemor.cli.console import Clock, Progress, print_json, print_notices, printable
from passivemor.cli.inputs import add_input_arguments, add_loads_argument, count, frequency, load_input, number
from passivemor.cli.outputs import Outputs
from passivemor.cli.watch import Finish, Watch, reading_within
from passivemor.deadline import INTERRUPTED
from passivemor.engines.engine import Engine, launched_communicator
from passivemor.errors import InfeasibleError
from passivemor.formats.text import files_read
from passivemor.reduction.request import Request, read_time_budget
from passivemor.report.summary import detail_rows, summary_rows
from passivemor.report.text import table
from passivemor.result import Result
from passivemor.systems.descriptor import System
from passivemor.units import counted

log = logging.getLogger(__name__)


def shift(text: str) -> float | str:
    """A number, or the word auto."""
    return "auto" if text.lower() == "auto" else number(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add = parser.add_argument
    add(
        "-o",
        "--output",
        action="append",
        required=True,
        metavar="FILE",
        help=".npz, .mat, .sp, .cir or .sNp; repeatable",
    )
    add("--report", metavar="FILE.html", help="also write a page of plots")
    add("--json", action="store_true", help="print the result as one JSON object")
    goal = parser.add_argument_group("goal", "Numbers take SPICE suffixes: 100k, 1meg, 10g.")
    goal.add_argument("--band", nargs=2, type=frequency, metavar=("FMIN", "FMAX"), help="in hertz; FMIN may be 0")
    add_loads_argument(goal)
    add = goal.add_mutually_exclusive_group().add_argument
    add("--tol", type=number, metavar="T", help="the largest relative error over the band (default 1e-4)")
    add("--order", type=count, metavar="R", help="instead, the best model with R states")
    add = parser.add_argument_group("method").add_argument
    add(
        "--xi",
        type=shift,
        default="auto",
        metavar="auto|VALUE",
        help="the shift ξ; the passivity radius is at least ξ/2",
    )
    add(
        "--method",
        choices=("auto", "zeros"),
        default="auto",
        help="auto: the least order; zeros: exact interpolation and a large passivity radius",
    )
    add("--engine", choices=("auto", "slepc", "scipy"), default="auto", help="auto: SLEPc where it is installed")
    add("--solver", choices=("auto", "direct", "amg"), default="auto", help="amg: multigrid, for large 3-D meshes")
    add("--time-budget", type=number, metavar="SECONDS", help="after this long, save the best model so far")


def run(arguments: argparse.Namespace) -> int:
    # The request is checked first, as the input may take long to read.
    band = Request.from_arguments(
        arguments.band, arguments.tol, arguments.order, arguments.xi, arguments.method, None
    ).band
    read_time_budget(arguments.time_budget)
    options = {name: getattr(arguments, name) for name in ("order", "xi", "method", "engine", "solver")}
    communicator, ready = launched_communicator(arguments.engine), []

    def read() -> None:
        outputs = Outputs(arguments.output, arguments.report, arguments.input)
        with reading_within(arguments.time_budget), files_read() as files:
            system = load_input(arguments)
        outputs.spare(files)
        outputs.require_fit(system, band)
        ready.append((system, outputs))

    def reduce(system: System | None, progress: Progress, finish: Finish | None) -> Result:
        watch = Watch(progress, finish, arguments.time_budget, at_once=communicator.size == 1)
        options.update(callback=watch, time_budget=watch.budget, comm=communicator.comm)
        return watch.run(lambda: pm.reduce(system, band, arguments.tol, **options))

    with communicator.guarded() as private:
        if arguments.engine == "slepc":
            Engine.choose("slepc", private)
        private.on_root(read)
    if communicator.rank:
        reduce(None, Progress(""), None)
        return 0
    system, outputs = ready[0]
    log.info("read %s: %s, %s", arguments.input, counted(system.order, "state"), counted(len(system.ports), "port"))
    finish = partial(deliver, arguments, outputs, system.notices)
    with Progress(f"reducing {system.order:,} states") as progress:
        result = reduce(system, progress, finish)
    return finish(result)


def deliver(arguments: argparse.Namespace, outputs: Outputs, printed: tuple[str, ...], result: Result) -> int:
    """Write the files and report the result. `printed` are the notices that the user has seen."""
    with Progress(f"writing {', '.join(outputs.paths)}"):
        # That the original is the cheaper netlist, if it is, comes before all else.
        notices = [*outputs.write(result), *printed, *result.notices]
    print_notices(notice for notice in notices if notice not in printed)
    if arguments.json:
        everything = list(dict.fromkeys(notices))
        print_json(result.to_dict() | {"notices": everything, "files": outputs.paths, "total_seconds": Clock.elapsed()})
    else:
        print_summary(arguments, replace(result, seconds=Clock.elapsed()), outputs.paths)
    if result.stopped == INTERRUPTED or (result.stopped is not None and not result.tolerance_met):
        raise InfeasibleError(f"{result.stopped}: {shortfall(result)}; the best certified model so far was saved")
    return 0


def print_summary(arguments: argparse.Namespace, result: Result, files: list[str]) -> None:
    """The summary, the details if they are asked for, and what to do next."""
    rows = [("input", arguments.input), *summary_rows(result), *(detail_rows(result) if arguments.verbose else ())]
    print(printable("\n".join([table(rows), "", f"wrote {', '.join(files)}", *next_steps(arguments, result)])))


def shortfall(result: Result) -> str:
    """How far a result is from what was asked."""
    reached = f"order {result.order}" + ("" if result.error is None else f", error estimate {result.error:.1e}")
    if result.tolerance is None:
        return f"the reduction did not finish ({reached})"
    if result.tolerance_met:
        return f"the search for a smaller model did not finish ({reached})"
    return f"the tolerance of {result.tolerance:g} was not met ({reached})"
