"""A result's figures. Those of a page are drawn without pyplot, so they need no display and change no global state."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from passivemor.reduction.record import ReductionRecord
from passivemor.report.curves import Curves, largest_entries, sample
from passivemor.systems.descriptor import System

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
PINK = "#cc79a7"
GREY = "#888888"
WIDTH = 9.0
"""In inches."""
SMALLEST_SHOWN = 1e-17
"""Stands for 0 on a logarithmic axis."""
LONGEST_NAME = 30


def styled(figure: Figure) -> Figure:
    """The figure with a pale grid and open frames."""
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def as_svg(figure: Figure) -> bytes:
    """The figure as an SVG file that needs no fonts."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A port's name may have letters that the font lacks, and a curve may be zero on a logarithmic axis.
        warnings.simplefilter("ignore", UserWarning)
        styled(figure).savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return buffer.getvalue()


def overview_figure(result: ReductionRecord, new_figure: Callable[..., Figure] = Figure) -> Figure:
    """The response and, where there is a reference to measure against, the error below it."""
    curves = sample(result)
    heights = (2, 1) if curves.errors is None else (2, 1, 1.3)
    figure = new_figure(figsize=(WIDTH, 1.4 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    draw_response(panels[0], panels[1], result, curves)
    if curves.errors is not None:
        draw_error(panels[2], result, curves.frequency_hz, curves.errors)
        panels[1].set_xlabel("")
    return styled(figure)


def response_figure(result: ReductionRecord, curves: Curves) -> Figure:
    """Magnitude and phase of a few entries, the model's over the reference's."""
    figure = Figure(figsize=(WIDTH, 5), layout="constrained")
    magnitude, phase = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    draw_response(magnitude, phase, result, curves)
    return figure


def response_symbol(model: System) -> tuple[str, str]:
    """The letter of what is plotted, and its unit as an axis's label ends."""
    if model.measure.block:
        return "H", ""
    # Terminating the ports turns an admittance into an impedance, and the other way round.
    is_impedance = model.form == "z" if model.measure.plain else model.form == "y"
    return ("Z", " (Ω)") if is_impedance else ("Y", " (S)")


def legend_name(port: str) -> str:
    """The end of a port's name, which is what differs within a hierarchy."""
    return "".join(filter(str.isprintable, port[-LONGEST_NAME:]))


def draw_response(magnitude: Axes, phase: Axes, result: ReductionRecord, curves: Curves) -> None:
    model = result.model
    f = curves.frequency_hz
    symbol, unit = response_symbol(model)

    def draw(entry: np.ndarray, **style: Any) -> None:
        magnitude.plot(f, np.where(entry != 0, abs(entry), np.nan), **style)
        phase.plot(f, np.degrees(np.angle(entry)), **style)

    entries = largest_entries(model, curves.response)
    for (i, j), colour in zip(entries, (BLUE, ORANGE, GREEN, PINK), strict=False):
        if curves.reference is not None:
            draw(curves.reference[:, i, j], color=colour, linewidth=5, alpha=0.25)
        label = f"{symbol}({legend_name(model.ports[i])}, {legend_name(model.ports[j])})"
        draw(curves.response[:, i, j], color=colour, linewidth=1.2, label=label)
    magnitude.set(xscale="log", ylabel=f"|{symbol}|{unit}", xlim=(f[0], f[-1]))
    if curves.response.any():
        magnitude.set_yscale("log")
    phase.set(xlabel="frequency", ylabel="phase (°)", yticks=range(-180, 181, 90))
    phase.xaxis.set_major_formatter(EngFormatter(unit="Hz"))
    for text in magnitude.legend(fontsize="small").get_texts():
        text.set_parse_math(False)  # A name may have a $ in it.


def error_figure(result: ReductionRecord, frequency_hz: np.ndarray, errors: np.ndarray) -> Figure:
    """The relative error against the reference, and the tolerance."""
    figure = Figure(figsize=(WIDTH, 3), layout="constrained")
    draw_error(figure.subplots(), result, frequency_hz, errors)
    return figure


def draw_error(axes: Axes, result: ReductionRecord, frequency_hz: np.ndarray, errors: np.ndarray) -> None:
    axes.loglog(frequency_hz, np.maximum(errors, SMALLEST_SHOWN), color=BLUE, linewidth=1.2, label="error")
    if result.tolerance is not None:
        axes.axhline(result.tolerance, color=ORANGE, linestyle="--", label="tolerance")
    axes.set(xlabel="frequency", ylabel="relative error", xlim=(frequency_hz[0], frequency_hz[-1]))
    axes.xaxis.set_major_formatter(EngFormatter(unit="Hz"))
    axes.legend(fontsize="small")


def zeros_figure(zeros: np.ndarray, chosen: np.ndarray | None, top: float | None) -> Figure:
    """Zeros by their modulus and their angle to the real axis, which shows many decades at once."""
    figure = Figure(figsize=(WIDTH, 3.6), layout="constrained")
    axes = figure.subplots()

    def draw(points: np.ndarray, **style: Any) -> None:
        shown = points[np.isfinite(points) & (points != 0)]
        angles = np.degrees(np.arctan2(shown.imag, abs(shown.real)))
        axes.plot(abs(shown), angles, linestyle="", **style)

    draw(zeros, marker=".", color=BLUE, label="spectral zeros")
    if chosen is not None:
        draw(chosen, marker="o", color=ORANGE, fillstyle="none", markersize=9, label="chosen")
    if top is not None:
        axes.axvline(top, color=GREY, linestyle="--", label="top of the band")
    axes.set(xscale="log", xlabel="|σ| (rad/s)", ylabel="angle to the real axis (°)")
    axes.set(ylim=(-100, 100), yticks=range(-90, 91, 45))
    figure.legend(loc="outside upper right", ncols=3, fontsize="small", frameon=False)
    return figure


def convergence_figure(result: ReductionRecord) -> Figure:
    """The error estimate and the residual after each stage."""
    figure = Figure(figsize=(WIDTH, 3), layout="constrained")
    axes = figure.subplots()
    stages = np.arange(1, len(result.history) + 1)
    errors = np.maximum([stage.error for stage in result.history], SMALLEST_SHOWN)
    residuals = np.maximum([stage.residual for stage in result.history], SMALLEST_SHOWN)
    axes.plot(stages, errors, "o-", color=BLUE, label="error estimate")
    axes.plot(stages, residuals, "o-", color=GREEN, label="residual")
    if result.tolerance is not None:
        axes.axhline(result.tolerance, color=ORANGE, linestyle="--", label="tolerance")
    axes.set(xlabel="stage", yscale="log", xlim=(0.5, len(stages) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(fontsize="small")
    return figure
