"""passivemor check: whether a model is passive, where it is not, and its error against an original."""

import argparse
import math
import textwrap
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from passivemor.cli.against import chooses_ports, common_measure, is_netlist, model_like, read_model, read_original
from passivemor.cli.console import Progress, print_json, print_notices, printable
from passivemor.cli.inputs import add_loads_argument, add_port_arguments, frequency, load_input, number
from passivemor.cli.ranks import visible_ranks
from passivemor.errors import InfeasibleError, InputError
from passivemor.formats.matrices.records import StoredModel
from passivemor.passivity.verdict import Verdict, check_passivity
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.budget import DEFAULT_TOLERANCE
from passivemor.report.text import WIDTH, Row, table, tolerance_text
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
    chooses_form = arguments.form is not None or arguments.z0 is not None
    if is_netlist(arguments.input) or chooses_form or chooses_ports(arguments):
        return StoredModel(load_input(arguments), states_form=True)
    return read_model(arguments)


def band_of(arguments: argparse.Namespace, stored: StoredModel) -> Band:
    """The band of the options, or else the model's own."""
    if arguments.band:
        return Band.from_pair(arguments.band)
    if stored.band is None:
        raise InputError(f"--against needs --band FMIN FMAX, as {arguments.input} does not state a band")
    return stored.band


def measure_error(arguments: argparse.Namespace, stored: StoredModel, ranks: Communicator) -> dict[str, Any]:
    """The comparison's part of the report. Collective; only rank 0 has the model."""
    # The verdict alone does without the engines, which take long to import.
    from passivemor.engines.shared_system import SharedSystem
    from passivemor.reduction.comparison import compare

    band = ranks.on_root(lambda: band_of(arguments, stored))
    original = read_original(arguments, stored, ranks)
    with ranks.guarded() as private:
        model = private.only_on_root(lambda: model_like(original, arguments, stored))
        original.measure = private.on_root(lambda: common_measure(arguments, stored, original))
        with Progress("comparing with the original") if private.rank == 0 else nullcontext():
            found = compare(model, SharedSystem.of(original, private), band, arguments.tol or DEFAULT_TOLERANCE)
    if ranks.rank == 0:
        print_notices(found.notices)
    return {
        "error": found.error,
        "error_frequency": found.frequency,
        "solves": found.solves,
        "form": original.form,
        **original.measure.to_dict(),
        "band": band,
        "tolerance": arguments.tol,
        "within_tolerance": None if arguments.tol is None else bool(found.error <= arguments.tol),
    }


def precise_band_text(low: float, high: float) -> str:
    """A band, with enough digits to tell its ends apart."""
    digits = 6 if high - low > 1e-4 * low else 12
    if high == math.inf:
        return f"from {quantity(low, 'Hz', digits)} up"
    return f"from {quantity(low, 'Hz', digits)} to {quantity(high, 'Hz', digits)}"


def verdict_rows(verdict: Verdict) -> Iterator[Row]:
    """The bands in which the model is active."""
    for index, band in enumerate(verdict.bands[:BANDS_SHOWN]):
        yield "active" if index == 0 else "", precise_band_text(*band)
    more = len(verdict.bands) - BANDS_SHOWN
    if more > 0:
        yield "", f"and in {counted(more, 'more band')}, which --json lists"


def comparison_rows(comparison: dict[str, Any]) -> Iterator[Row]:
    """The error, and how it was found."""
    band = precise_band_text(*comparison["band"])
    error = f"{comparison['error']:.2e}"
    method = f"the largest error in {comparison['solves']} direct solves {band}"
    if not comparison["solves"]:
        error += " (estimate)"
        method = f"against a tested intermediate model {band}, as direct solves of the original would be too large"
    error += f" at {quantity(comparison['error_frequency'], 'Hz', 4)}"
    if comparison["tolerance"] is not None:
        outcome = "met" if comparison["within_tolerance"] else "NOT met"
        error += f"; tolerance {tolerance_text(comparison['tolerance'])} {outcome}"
    yield "error", error
    yield "measure", comparison["measure"]
    yield "method", method


def require_sensible(arguments: argparse.Namespace) -> None:
    """Refuse options that could have no effect."""
    about_error = arguments.band or arguments.tol is not None or arguments.loads is not None
    if about_error and arguments.against is None:
        raise InputError(
            "--band, --tol and --loads apply to the error against an original, so they need --against INPUT"
        )
    if arguments.tol is not None and arguments.tol <= 0:
        raise InputError(f"the tolerance must be above zero, not {arguments.tol:g}")


def run(arguments: argparse.Namespace) -> int:
    """Print the verdict. The status is 0 only for a model that is proved passive, and within any tolerance.

    Under mpiexec, all ranks share the original. The model is rank 0's alone.
    """
    require_sensible(arguments)
    ranks = visible_ranks()
    read = read_model if arguments.against else read_alone
    stored = ranks.only_on_root(lambda: read(arguments))
    comparison = measure_error(arguments, stored, ranks) if arguments.against else {}
    return ranks.on_root(lambda: report(arguments, stored, comparison))


def report(arguments: argparse.Namespace, stored: StoredModel, comparison: dict[str, Any]) -> int:
    """Judge the model's passivity, print all, and return the exit status."""
    with Progress("checking passivity"):
        verdict = check_passivity(stored.system)
    if not (stored.states_form or arguments.form or arguments.against):
        print_notices([FORM_UNSTATED])
    if not verdict and arguments.keep_sources and arguments.against and is_netlist(arguments.input):
        print_notices([REDUCED_DECK])

    if arguments.json:
        print_json({**verdict.to_dict(), "order": stored.system.order, **comparison})
        if not verdict:
            print_notices([repr(verdict)])
    else:
        rows = list(verdict_rows(verdict))
        if comparison:
            rows += comparison_rows(comparison)
        print(printable(textwrap.fill(repr(verdict), WIDTH, subsequent_indent="  ")))
        if rows:
            print(printable(table(rows)))
    misses_tolerance = comparison.get("within_tolerance") is False
    return InfeasibleError.exit_status if misses_tolerance or not verdict else 0
