"""`passivemor reduce`: a file in, a certified model out."""

import argparse
import logging
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import passivemor as pm
from passivemor.cli.console import CommandClock, Progress, print_json, print_notices
from passivemor.cli.inputs import add_input_arguments, add_loads_argument, count, frequency, load_input, number
from passivemor.cli.next_steps import next_steps
from passivemor.cli.outputs import Outputs, file_name, require_web_page
from passivemor.cli.ranks import launched_communicator
from passivemor.cli.watch import Deliver, Watch, reading_within
from passivemor.deadline import INTERRUPTED
from passivemor.engines.engine import Engine
from passivemor.errors import InfeasibleError
from passivemor.formats.saving import output_format, require_format_fits
from passivemor.formats.text import files_read
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.request import Request, read_time_budget
from passivemor.report.summary import detail_rows, summary_rows
from passivemor.report.text import table
from passivemor.result import Result
from passivemor.systems.band import Band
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
        help=".npz, .mat, .sp, .cir or .sNp; - prints a netlist; repeatable",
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
        help="auto: the least order; zeros: a large passivity radius, by interpolation at spectral zeros",
    )
    add("--engine", choices=("auto", "slepc", "scipy"), default="auto", help="auto: SLEPc where it is installed")
    add("--solver", choices=("auto", "direct", "amg"), default="auto", help="amg: multigrid, for large meshes")
    add("--time-budget", type=number, metavar="SECONDS", help="after this long, save the best model so far")


def run(arguments: argparse.Namespace) -> int:
    # The request is checked first, as the input may take long to read.
    request = Request.from_arguments(
        arguments.band, arguments.tol, arguments.order, arguments.xi, arguments.method, None
    )
    read_time_budget(arguments.time_budget)
    communicator = launched_communicator(arguments.engine)
    with communicator.guarded() as private:
        if arguments.engine == "slepc":
            Engine.choose("slepc", private)
        outputs = private.only_on_root(lambda: checked_outputs(arguments))
        budget = arguments.time_budget if communicator.rank == 0 else None
        with reading_within(budget), files_read() as files:
            system = load_input(arguments, communicator=communicator)
        private.on_root(lambda: require_outputs_fit(arguments, outputs, files, system, request.band))
    if outputs is None:
        reduce_watched(arguments, system, communicator, Progress(""), None)
        return 0

    log.info("read %s: %s, %s", arguments.input, counted(system.order, "state"), counted(len(system.ports), "port"))
    finish = partial(deliver, arguments, outputs, system.notices)
    with Progress(f"reducing {system.order:,} states") as progress:
        result = reduce_watched(arguments, system, communicator, progress, finish)
    return finish(result)


def checked_outputs(arguments: argparse.Namespace) -> Outputs:
    """The files to write. Those that could take no model at all are refused."""
    outputs = Outputs([*arguments.output, arguments.report], arguments.input, arguments.json)
    for path in arguments.output:
        output_format(file_name(path))
    require_web_page(arguments.report)
    return outputs


def require_outputs_fit(
    arguments: argparse.Namespace, outputs: Outputs | None, inputs: set[str], system: System, band: Band | None
) -> None:
    """Refuse outputs that are among the files that were read, or that could not take this system's model."""
    assert outputs is not None
    outputs.spare(inputs)
    for path in arguments.output:
        require_format_fits(file_name(path), system, band)


def reduce_watched(
    arguments: argparse.Namespace,
    system: System,
    communicator: Communicator,
    progress: Progress,
    finish: Deliver | None,
) -> Result:
    """Reduce, and keep the best model so far in case the work is stopped. Collective."""
    watch = Watch(progress, finish, arguments.time_budget, communicator.size)

    def reduction() -> Result:
        return pm.reduce(
            system,
            arguments.band,
            arguments.tol,
            order=arguments.order,
            xi=arguments.xi,
            method=arguments.method,
            engine=arguments.engine,
            solver=arguments.solver,
            callback=watch,
            time_budget=watch.time_left,
            comm=communicator.comm,
        )

    return watch.run(reduction)


def deliver(arguments: argparse.Namespace, outputs: Outputs, printed: tuple[str, ...], result: Result) -> int:
    """Write the files and report the result. `printed` are the notices that the user has seen."""
    with Progress(f"writing {outputs.names}"):
        writers_notices = write_files(arguments, outputs, result)
    # That the original is the cheaper netlist, if it is, comes before all else.
    notices = list(dict.fromkeys([*writers_notices, *printed, *result.notices]))
    print_notices(notice for notice in notices if notice not in printed)
    seconds = CommandClock.elapsed()
    if arguments.json:
        print_json(result.to_dict() | {"notices": notices, "files": outputs.paths, "total_seconds": seconds})
    else:
        print_summary(arguments, replace(result, seconds=seconds), outputs)
    stopped_short = result.stopped is not None and not result.tolerance_met
    if stopped_short or result.stopped == INTERRUPTED:
        raise InfeasibleError(f"{result.stopped}: {shortfall(result)}; the best certified model so far was saved")
    return 0


def write_files(arguments: argparse.Namespace, outputs: Outputs, result: Result) -> list[str]:
    """Write the models and the report, and return the writers' notices."""
    notices: list[str] = []
    with outputs.staged() as scratch_of:
        for path in arguments.output:
            for notice in result.save(scratch_of[path]):
                notices.append(notice.replace(str(scratch_of[path]), file_name(path)))
        if arguments.report is not None:
            from passivemor.report.page import write_report

            write_report(result, scratch_of[arguments.report], title=Path(arguments.input).name, notices=notices)
    return notices


def print_summary(arguments: argparse.Namespace, result: Result, outputs: Outputs) -> None:
    """The summary, the details if they are asked for, and what to do next."""
    rows = [("input", arguments.input), *summary_rows(result)]
    if arguments.verbose:
        rows += detail_rows(result)
    lines = [table(rows), "", f"wrote {outputs.names}", *next_steps(arguments, result)]
    outputs.print_summary("\n".join(lines))


def shortfall(result: Result) -> str:
    """How far a result is from what was asked."""
    reached = f"order {result.order}"
    if result.error == math.inf:
        reached += ", error not known"
    elif result.error is not None:
        reached += f", error estimate {result.error:.1e}"
    if result.tolerance is None:
        return f"the reduction did not finish ({reached})"
    if result.tolerance_met:
        return f"the search for a smaller model did not finish ({reached})"
    return f"the tolerance of {result.tolerance:g} was not met ({reached})"
