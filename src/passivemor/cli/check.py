"""passivemor check: whether a model is passive, where it is not, and its error against an original."""

import argparse
import math
import textwrap
from collections.abc import Iterator
from typing import Any

from passivemor.cli.against import chooses_ports, is_netlist, read_model, read_pair
from passivemor.cli.console import Progress, print_json, print_notices, printable
from passivemor.cli.inputs import add_loads_argument, add_port_arguments, frequency, load_input, number
from passivemor.errors import InfeasibleError, InputError
from passivemor.formats.matrices.records import StoredModel
from passivemor.passivity.verdict import Verdict, check_passivity
from passivemor.report.text import WIDTH, table, tolerance_text
from passivemor.systems.band import Band
from passivemor.units import counted, quantity

BANDS_SHOWN = 10
FORM_UNSTATED = (
    "the file does not say what its response is, so it was judged as an impedance or an admittance; "
    "if it is a scattering matrix, give --form s"
)
REDUCED_DECK = (
    "a reduced deck drives and reads its model through controlled sources, which are not passive; "
    "to judge the model alone, write it as .npz too and check that file"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The subcommand's options."""
    add = parser.add_argument
    add("input", metavar="MODEL", help="any file that reduce can read")
    add("--against", metavar="INPUT", help="the original; the port options then apply to it")
    add("--band", type=frequency, nargs=2, metavar=("FMIN", "FMAX"), help="in hertz (default: a saved model's own)")
    add("--tol", type=number, metavar="T", help="a larger error is a violation (default: only report the error)")
    add_loads_argument(parser, default="a saved model's own")
    add("--json", action="store_true", help="print one JSON object")
    add_port_arguments(parser)


def read_alone(arguments: argparse.Namespace) -> StoredModel:
    """A model to which all the options apply."""
    if (
        is_netlist(arguments.input)
        or any(getattr(arguments, name) is not None for name in ("form", "z0"))
        or chooses_ports(arguments)
    ):
        return StoredModel(load_input(arguments), states_form=True)
    return read_model(arguments)


def measure_error(arguments: argparse.Namespace, stored: StoredModel) -> dict[str, Any]:
    """The comparison's part of the report."""
    from passivemor.reduction.comparison import compare

    band = Band.from_pair(arguments.band) if arguments.band else stored.band
    if band is None:
        raise InputError(f"--against needs --band FMIN FMAX, as {arguments.input} does not state a band")
    model, original = read_pair(arguments, stored)
    with Progress("comparing with the original"):
        found = compare(model, original, band, arguments.tol or 1e-4)
    print_notices(found.notices)
    within = None if arguments.tol is None else bool(found.error <= arguments.tol)
    figures = {"error": found.error, "error_frequency": found.frequency, "solves": found.solves, "form": original.form}
    return {
        **figures,
        **original.measure.to_dict(),
        "band": band,
        "tolerance": arguments.tol,
        "within_tolerance": within,
    }


def band_text(low: float, high: float) -> str:
    """A band, with enough digits to tell its ends apart."""
    first, last = (quantity(end, "Hz", 6 if high - low > 1e-4 * low else 12) for end in (low, high))
    return f"from {first} up" if high == math.inf else f"from {first} to {last}"


def report_rows(verdict: Verdict, report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """What follows the verdict, for reading."""
    for k, band in enumerate(verdict.bands[:BANDS_SHOWN]):
        yield "" if k else "active", band_text(*band)
    if (more := len(verdict.bands) - BANDS_SHOWN) > 0:
        yield "", f"and in {counted(more, 'more band')}, which --json lists"
    if "error" in report:
        error = f"{report['error']:.2e} at {quantity(report['error_frequency'], 'Hz', 4)}"
        if report["tolerance"] is not None:
            outcome = "met" if report["within_tolerance"] else "NOT met"
            error += f"; tolerance {tolerance_text(report['tolerance'])} {outcome}"
        yield "error", error
        yield "measure", report["measure"]
        yield "method", f"the largest error in {report['solves']} direct solves {band_text(*report['band'])}"


def run(arguments: argparse.Namespace) -> int:
    """Print the verdict. The status is 0 only for a model that is proved passive, and within any tolerance."""
    if arguments.against is None and (arguments.band or arguments.tol is not None or arguments.loads is not None):
        raise InputError(
            "--band, --tol and --loads apply to the error against an original, so they need --against INPUT"
        )
    if arguments.tol is not None and arguments.tol <= 0:
        raise InputError(f"the tolerance must be above zero, not {arguments.tol:g}")
    stored = read_model(arguments) if arguments.against else read_alone(arguments)
    comparison = measure_error(arguments, stored) if arguments.against else {}
    with Progress("checking passivity"):
        verdict = check_passivity(stored.system)
    if not (stored.states_form or arguments.form or arguments.against):
        print_notices([FORM_UNSTATED])
    if not verdict and arguments.keep_sources and arguments.against and is_netlist(arguments.input):
        print_notices([REDUCED_DECK])
    report = {**verdict.to_dict(), "order": stored.system.order, **comparison}
    if arguments.json:
        print_json(report)
        print_notices([] if verdict else [repr(verdict)])
    else:
        lines = [textwrap.fill(repr(verdict), WIDTH, subsequent_indent="  "), table(report_rows(verdict, report))]
        print(printable("\n".join(filter(None, lines))))
    return 0 if verdict and report.get("within_tolerance") is not False else InfeasibleError.exit_status
