"""What a report says, section by section."""

import math
import os
from collections.abc import Iterator, Sequence

from passivemor import __version__
from passivemor.formats.atomic import replacing
from passivemor.passivity.kyp import system_matrix
from passivemor.pencil.dense import pencil_eigenvalues
from passivemor.reduction.record import ReductionRecord
from passivemor.report import plots
from passivemor.report.curves import Curves, sample
from passivemor.report.markup import bullets, document, element, facts, folded, picture, table
from passivemor.report.summary import detail_rows, summary_rows
from passivemor.report.text import tolerance_text
from passivemor.systems.definiteness import ROUNDING, lowest_relative_eigenvalue
from passivemor.systems.measure import TERMINATIONS_OHM
from passivemor.units import quantity


def write_report(
    result: ReductionRecord, path: str | os.PathLike[str], *, title: str = "a system", notices: Sequence[str] = ()
) -> None:
    """Write the page. `notices` are shown along with the result's own."""
    curves = sample(result)
    parts = [
        *summary(result, list(dict.fromkeys([*result.notices, *notices]))),
        *accuracy(result, curves),
        *spectral_zeros(result),
        *convergence(result),
        *certificate(result),
        element("h2", "How it was made"),
        facts(detail_rows(result)),
    ]
    with replacing(path) as scratch:
        scratch.write_text(document(f"Reduced model of {title}", parts), encoding="utf-8", errors="replace")


def notebook_view(result: ReductionRecord) -> str:
    """A fragment of HTML: the summary, the notices, the plot, and the details folded away."""
    plot = picture(plots.as_svg(plots.overview_figure(result)), "Response and error over frequency")
    details = folded("How it was made", facts(detail_rows(result)))
    return "\n".join([facts(summary_rows(result)), bullets(result.notices), plot, details])


def summary(result: ReductionRecord, notices: Sequence[str]) -> Iterator[str]:
    missed = result.tolerance is not None and not result.tolerance_met
    verdict = f"{result.states:,} states reduced to {result.order}. "
    verdict += "Certified passive." if result.certified else "Not certified passive."
    if result.error == math.inf:
        verdict += " Its error is not known."
    elif result.error is not None:
        verdict += f" Estimated error {result.error:.1e}"
        if result.tolerance is not None:
            verdict += f", {'beyond' if missed else 'within'} the tolerance of {tolerance_text(result.tolerance)}"
        verdict += "."
    if result.stopped:
        verdict += f" Stopped early: {result.stopped}."
    yield element("p", verdict, "good" if result.certified and not missed else "bad")
    yield facts([*summary_rows(result), ("ports", ", ".join(result.model.ports)), ("version", __version__)])
    if notices:
        yield element("h2", "Notices")
        yield bullets(notices)


def accuracy(result: ReductionRecord, curves: Curves) -> Iterator[str]:
    measure = result.model.measure
    entries = "The largest entries"
    if not measure.plain:
        entries += f", with every port terminated in {TERMINATIONS_OHM[0]:g} Ω"
    response = picture(plots.as_svg(plots.response_figure(result, curves)), "Magnitude and phase over frequency")
    yield element("h2", "Response")
    if result.reference is None or curves.errors is None:
        yield element("p", f"{entries}, of the reduced model. The original was not sampled for this page.")
        yield response
        return
    whole = result.reference.order >= result.states
    reference = f"the {'original' if whole else 'intermediate model'} of {result.reference.order:,} states"
    yield element("p", f"{entries}. Thin lines are the reduced model; broad, pale lines are {reference}.")
    yield response
    yield element("h2", "Error")
    text = "The relative error in the 2-norm"
    if measure.loads:
        text += f", the worst of the {'bare and the ' if measure.plain else ''}terminated responses,"
    text += f" against {reference}. It peaks at {curves.errors.max():.1e}"
    text += f" near {quantity(curves.frequency_hz[curves.errors.argmax()], 'Hz')}."
    if not whole:
        text += " That model stands in for the original, whose response was not computed."
        text += " To measure against the original itself, run passivemor check with --against."
    yield element("p", text)
    yield picture(plots.as_svg(plots.error_figure(result, curves.frequency_hz, curves.errors)), "Error over frequency")


def spectral_zeros(result: ReductionRecord) -> Iterator[str]:
    yield element("h2", "Spectral zeros")
    top = None if result.band is None else result.band.top
    zeros = result.zeros
    chosen = result.chosen_zeros
    text = "The spectral zeros σ of the ξ-shifted model that were computed during the reduction."
    if zeros is None or not len(zeros):
        zeros = pencil_eigenvalues(result.model, top)
        text = "The spectral zeros σ of the reduced model itself, where H(σ) + H(−σ)ᵀ is singular."
    if not (zeros != 0).any():
        yield element("p", "The model has no finite spectral zeros away from the origin.")
        return
    text += " Each stands for its mirror image in the imaginary axis too; ±90° is that axis."
    if chosen is None or not len(chosen):
        chosen = None
        text += " This model was not made by choosing among them."
    else:
        text += f" Rings mark the {len(chosen)} that were chosen."
    yield element("p", text)
    yield picture(plots.as_svg(plots.zeros_figure(zeros, chosen, top)), "Spectral zeros by modulus and angle")


def convergence(result: ReductionRecord) -> Iterator[str]:
    yield element("h2", "Convergence")
    if not result.history:
        yield element("p", "This model was made in one stage, with no intermediate models to compare.")
        return
    yield element("p", "The intermediate model after each stage of work on the original.")
    yield picture(plots.as_svg(plots.convergence_figure(result)), "Error estimate and residual by stage")
    rows = []
    for number, stage in enumerate(result.history, 1):
        point = f"{stage.point if stage.point.imag else stage.point.real:.3g}"
        counts = map(str, (stage.steps, stage.restarts, stage.order))
        rows.append([str(number), point, *counts, f"{stage.error:.1e}", f"{stage.seconds:.2f}"])
    yield table(["Stage", "Expansion point (rad/s)", "Steps", "Restarts", "Order", "Error estimate", "Seconds"], rows)


def certificate(result: ReductionRecord) -> Iterator[str]:
    yield element("h2", "Certificate")
    yield element(
        "p",
        "The model is passive if E and the dissipation, the symmetric part of [[−A, −B], [C, D]], are positive "
        "semidefinite: the energy xᵀEx/2 then never grows faster than the ports supply it. These eigenvalues are "
        f"those of the saved matrices, scaled to entries of at most 1; down to −{ROUNDING:g} they count as zero.",
    )
    rows = [
        ("Lowest eigenvalue of E", f"{lowest_relative_eigenvalue(result.model.E):.3g}"),
        ("Lowest eigenvalue of the dissipation", f"{lowest_relative_eigenvalue(system_matrix(result.model)):.3g}"),
        ("Passivity radius", f"{result.radius:.3g}"),
    ]
    yield facts(rows)
