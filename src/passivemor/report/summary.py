"""A result in words: a summary for the person who asked, and the method's details."""

import math

from passivemor.reduction.record import ReductionRecord
from passivemor.report.text import Row, band_text, duration, tolerance_text
from passivemor.systems.descriptor import System
from passivemor.units import counted

FORMS = {"z": "impedance (currents in, voltages out)", "y": "admittance (voltages in, currents out)"}
METHODS = {"auto": "rational Krylov projection, then truncation", "zeros": "interpolation at spectral zeros"}


def summary_rows(result: ReductionRecord) -> list[Row]:
    """What came in, what came out, and how far it can be trusted."""
    proof = "yes: its own matrices prove that it cannot generate energy"
    return [
        ("original", f"{counted(result.states, 'state')}, {counted(len(result.model.ports), 'port')}"),
        ("model", f"{counted(result.order, 'state')}; {response_text(result.model)}"),
        ("error", error_text(result)),
        ("measure", "" if result.error is None else f"relative error, {result.model.measure.description}"),
        ("asked", dropped_text(result)),
        ("passive", proof if result.certified else "NOT proved"),
        ("method", method_text(result)),
        ("time", duration(result.seconds)),
        ("stopped", result.stopped or ""),
    ]


def detail_rows(result: ReductionRecord) -> list[Row]:
    """How the model was made, for a reader of the method's page."""
    return [
        ("route", result.name),
        ("stages", stages_text(result)),
        ("shift", f"ξ = {result.xi:.3g}"),
        ("radius", f"{result.radius:.3g}: no smaller change to the matrices makes the model active"),
        ("check", check_text(result)),
        ("loss", loss_text(result)),
        ("points", points_text(result)),
        ("engine", f"{result.engine}, {result.solver} solver, {counted(result.ranks, 'rank')}"),
        ("timings", ", ".join(f"{part} {duration(seconds)}" for part, seconds in result.timings.items())),
    ]


def response_text(model: System) -> str:
    return "from the deck's sources to its printed values" if model.measure.block else FORMS[model.form]


def method_text(result: ReductionRecord) -> str:
    if result.subspace is not None:
        name = result.name if result.chosen_zeros is None else METHODS["zeros"]
        return f"{name}; passivity radius {result.radius:.3g}"
    whole = result.reference is not None and result.reference.order >= result.states
    return "truncation of the whole system" if whole else METHODS["auto"]


def error_text(result: ReductionRecord) -> str:
    if result.error is None:
        return "not measured, as no band was given"
    if math.isinf(result.error):
        missed = "" if result.tolerance is None else f"; tolerance {tolerance_text(result.tolerance)} NOT met"
        return f"not known, and may be of any size{missed}"
    if result.band is None:
        return f"{result.error:.1e} (estimate) over all frequencies"
    text = f"{result.error:.1e} (estimate) from {band_text(result.band)}"
    if result.tolerance is None:
        return text
    outcome = "met" if result.tolerance_met else "NOT met"
    if not result.tolerance_met and result.error_is_within(result.tolerance):
        outcome = "holds only in a weaker measure"
    return f"{text}; tolerance {tolerance_text(result.tolerance)} {outcome}"


def dropped_text(result: ReductionRecord) -> str:
    if result.dropped is None:
        return ""
    text = f"{result.dropped.measure.description}, where the error is {result.dropped.error:.1e}"
    return text if result.tolerance is None or result.tolerance_met else f"{text}: NOT met"


def check_text(result: ReductionRecord) -> str:
    check = result.check
    if check is None:
        return "none needed: a congruence keeps the original's certificate"
    lossy = " with the added loss" if result.added_feedthrough or result.added_leak else ""
    subject = "the intermediate model" if result.subspace is None else f"the original{lossy}"
    if not check.certified:
        return f"inconclusive on {subject} ({check.reason}), so passivity rests on the model's own matrices"
    return f"passed on {subject}: perturbation {check.perturbation:.2e} < ξ = {check.xi:.2e}"


def loss_text(result: ReductionRecord) -> str:
    in_series = "Ω in series with"
    across = "S across"
    is_impedance = result.model.form == "z"
    added_to_response = in_series if is_impedance else across
    added_to_inverse = across if is_impedance else in_series
    losses = (
        (result.added_feedthrough, f"{result.added_feedthrough:.2e} {added_to_response} each port"),
        (result.added_leak, f"poles moved left by {result.added_leak:.2e} rad/s"),
        (result.added_shunt, f"{result.added_shunt:.2e} {added_to_inverse} each port"),
        (result.added_lag, f"a lag of {result.added_lag:.2e} s"),
    )
    added = ", ".join(text for amount, text in losses if amount)
    if not added:
        return ""
    return f"added to make passivity strict, and counted in the error: {added}"


def points_text(result: ReductionRecord) -> str:
    if result.interpolation_points is None or not len(result.interpolation_points):
        return ""
    points = ", ".join(f"{point if point.imag else point.real:.6g}" for point in result.interpolation_points)
    return f"interpolated at {points} rad/s"


def stages_text(result: ReductionRecord) -> str:
    if not result.history:
        return ""
    work = counted(sum(stage.steps for stage in result.history), "Krylov step")
    restarts = sum(stage.restarts for stage in result.history)
    if restarts:
        dropped = sum(stage.dropped for stage in result.history)
        work += f" and {counted(restarts, 'restart')} that dropped {counted(dropped, 'vector')}"
    return f"{len(result.history)}, with {work}; intermediate order {result.history[-1].order}"
