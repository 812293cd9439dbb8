"""passivemor check: whether a model is passive, where it is not, and its error against an original."""

import argparse
from pathlib import Path
from typing import Any

from passivemor.cli.console import Progress, print_json, print_notices, printable
from passivemor.cli.inputs import add_port_arguments, frequency, load_input, number
from passivemor.errors import InfeasibleError, InputError
from passivemor.formats.detection import detect
from passivemor.formats.loading import load, load_stored
from passivemor.passivity.verdict import Verdict, check_passivity
from passivemor.reduction.comparison import compare
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System

BANDS_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The subcommand's options."""
    add = parser.add_argument
    add("input", metavar="MODEL", help="any file that reduce can read")
    add("--against", metavar="INPUT", help="the original; the port options then apply to it")
    add("--band", type=frequency, nargs=2, metavar=("FMIN", "FMAX"), help="in hertz (default: a saved model's own)")
    add("--tol", type=number, metavar="T", help="a larger error is a violation (default: only report the error)")
    add("--json", action="store_true", help="print one JSON object")
    add_port_arguments(parser)


def is_netlist(path: str) -> bool:
    """Whether a file holds a circuit, and not matrices."""
    return detect(Path(path)) in ("spice", "spef")


def read_model(arguments: argparse.Namespace) -> tuple[System, Band | None]:
    """The model that is compared with an original, and the band that it was made for, if it says so."""
    if not is_netlist(arguments.input):
        stored = load_stored(arguments.input)
        print_notices(stored.system.notices)
        return stored.system, stored.band
    try:
        return load_input(arguments), None
    except InputError:
        # A subcircuit that was made from nodes or nets has just those as its pins.
        if not (arguments.ports or arguments.net):
            raise
        return load(arguments.input, form=arguments.form or ("y" if arguments.net else "z")), None


def read_original(arguments: argparse.Namespace, model: System) -> System:
    """The original at the ports that the options choose or, if there are none, at the model's."""
    chosen = arguments.ports or arguments.subckt or arguments.net or arguments.keep_sources
    options = argparse.Namespace(**vars(arguments))
    if chosen or not is_netlist(arguments.against) or model.terminals is None:
        return load_input(options, arguments.against)
    # A netlist can be read in either form, so it follows the original's.
    options.form = arguments.form or (None if is_netlist(arguments.input) else model.form)
    terminals = model.terminals
    nodes = [plus if minus == "0" else (plus, minus) for plus, minus in terminals.pairs]
    guesses: list[dict[str, Any]] = (
        [{"keep_sources": True, "form": None}] if terminals.deck else [{"subckt": terminals.name}, {"ports": nodes}]
    )
    for guess in guesses if detect(Path(arguments.against)) == "spice" else [{"net": [terminals.name]}]:
        try:
            return load_input(argparse.Namespace(**vars(options) | guess), arguments.against)
        except InputError:
            continue
    return load_input(options, arguments.against)


def in_order_of(original: System, model: System) -> System:
    """The model with its ports in the original's order, if it has the same ports by name."""
    theirs, ours = ([name.lower() for name in system.ports] for system in (original, model))
    if theirs == ours or sorted(theirs) != sorted(ours) or len(set(ours)) < len(ours):
        return model
    print_notices(["the model lists its ports in another order than the original; they were matched by name"])
    order = [ours.index(name) for name in theirs]
    return model.with_matrices(model.A, model.B[:, order], model.C[order], model.D[order][:, order], model.E)


def measure_error(arguments: argparse.Namespace, model: System, band: Band | None) -> dict[str, Any]:
    """The comparison's part of the report."""
    band = Band.from_pair(arguments.band) if arguments.band else band
    if band is None:
        raise InputError(f"--against needs --band FMIN FMAX, as {arguments.input} does not state a band")
    original = read_original(arguments, model)
    if is_netlist(arguments.against) and model.form != original.form:
        if is_netlist(arguments.input):
            model = load_input(argparse.Namespace(**vars(arguments) | {"form": original.form, "ports": None}))
        elif model.terminals is not None:
            raise InputError(
                f"the model has form {model.form} and the original {original.form}: give --form {model.form}"
            )
    with Progress("comparing with the original"):
        found = compare(in_order_of(original, model), original, band, arguments.tol or 1e-4)
    print_notices(found.notices)
    within = None if arguments.tol is None else bool(found.error <= arguments.tol)
    figures = {"error": found.error, "error_frequency": found.frequency, "solves": found.solves}
    return {**figures, "band": band, "tolerance": arguments.tol, "within_tolerance": within}


def print_report(verdict: Verdict, report: dict[str, Any]) -> None:
    """The report, for reading."""
    print(printable(repr(verdict)))
    for low, high in verdict.bands[:BANDS_SHOWN]:
        digits = 6 if high - low > 1e-4 * low else 12
        print(f"  generates energy from {low:.{digits}g} Hz to {high:.{digits}g} Hz")
    if len(verdict.bands) > BANDS_SHOWN:
        print(f"  and in {len(verdict.bands) - BANDS_SHOWN} more bands, which --json lists")
    if "error" in report:
        low, high = report["band"]
        print(
            f"error {report['error']:.3g} at {report['error_frequency']:.6g} Hz: the largest in {report['solves']} "
            f"direct solves from {low:g} to {high:g} Hz"
        )
        if report["tolerance"] is not None:
            print(f"  {'within' if report['within_tolerance'] else 'beyond'} the tolerance {report['tolerance']:g}")


def run(arguments: argparse.Namespace) -> int:
    """Print the verdict. The status is 0 only for a model that is proved passive, and within any tolerance."""
    if arguments.against is None and (arguments.band or arguments.tol is not None):
        raise InputError("--band and --tol apply to the error against an original, so they need --against INPUT")
    if arguments.tol is not None and arguments.tol <= 0:
        raise InputError(f"the tolerance must be above zero, not {arguments.tol:g}")
    model, band = read_model(arguments) if arguments.against else (load_input(arguments), None)
    comparison = measure_error(arguments, model, band) if arguments.against else {}
    with Progress("checking passivity"):
        verdict = check_passivity(model)
    report = {**verdict.to_dict(), "order": model.order, **comparison}
    if arguments.json:
        print_json(report)
        print_notices([] if verdict else [repr(verdict)])
    else:
        print_report(verdict, report)
    return 0 if verdict and report.get("within_tolerance") is not False else InfeasibleError.exit_status
