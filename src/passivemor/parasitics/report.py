"""The web page of a shrunk design: its counts, the spread of its errors, and its nets."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from passivemor import __version__
from passivemor.parasitics.design import ShrunkDesign
from passivemor.report.markup import bullets, document, element, facts, folded, picture, table
from passivemor.report.plots import BLUE, GREY, ORANGE, WIDTH, as_svg
from passivemor.units import counted, quantity

ROWS_SHOWN = 20
ROWS_FOLDED = 5000
"""The table of nets ends here, which keeps the page under a megabyte."""
FIGURE_SIZE = (WIDTH, 2.8)
BINS_PER_DECADE = 8
POINTS_PER_DECADE = 50
"""Nets of nearly one size share a point, which keeps the picture small for any design."""
DECADES = 4
"""The histogram reaches this far below the tolerance."""


def report_page(design: ShrunkDesign) -> str:
    """A page that needs no other file."""
    parts = [*summary(design), *errors(design), *shorts(design), *sizes(design)]
    return document(f"Shrunk design of {Path(design.source).name}", parts)


def summary(design: ShrunkDesign) -> Iterator[str]:
    verdict = f"{design.before.elements:,} linear elements became {design.after.elements:,}."
    verdict += f" The worst net's estimated error is {design.error:.1e}, at a tolerance of {design.tolerance:g}."
    if design.shorted:
        verdict += " That does not count the shorted resistors."
    if design.devices_after < design.devices:
        verdict += " That does not count the merged fingers."
    is_good = design.error <= design.tolerance and not design.shorted
    yield element("p", verdict, "good" if is_good else "bad")
    yield facts([*design.summary_rows(), ("version", __version__)])
    rows = []
    for name, old, new in design.count_rows():
        if old or new:
            share = f"{new / old:.0%}" if old else ""
            rows.append((name, f"{old:,}", f"{new:,}", share))
    yield table(["", "Before", "After", "Left"], rows)
    if design.notices:
        yield element("h2", "Notices")
        yield bullets(design.notices)


def net_table(design: ShrunkDesign, rows: np.ndarray) -> str:
    nets = design.nets
    shorted = design.shorted_by_net if design.shorted else None

    def cells(row: int) -> list[str]:
        texts = [design.net_name(row)]
        for counts in (nets.nodes, nets.resistors, nets.capacitors):
            before, after = counts[row]
            texts.append(f"{before:,} → {after:,}")
        texts.append(f"{nets.error[row]:.1e}" if nets.error[row] else "0")
        if shorted is not None:
            texts.append(f"{shorted[row]:,}")
        return texts

    heading = ["Net", "Nodes", "Resistors", "Capacitors", "Error"]
    if shorted is not None:
        heading.append("Shorted")
    return table(heading, map(cells, rows.tolist()))


def ranked(values: np.ndarray, count: int) -> np.ndarray:
    """The rows of the largest values that are not zero."""
    rows = np.argsort(-values, kind="stable")[:count]
    return rows[values[rows] > 0]


def errors(design: ShrunkDesign) -> Iterator[str]:
    error = design.nets.error
    least = design.tolerance / 10**DECADES
    shown = error[error > least]
    yield element("h2", "Errors")
    text = f"Of {counted(len(error), 'net')}, {len(error) - len(shown):,} have an error of at most {least:g}."
    if not len(shown):
        yield element("p", text)
        return
    yield element("p", f"{text} The others have a median of {np.median(shown):.1e}:")
    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    axes = figure.subplots()
    bins = np.geomspace(least, max(design.tolerance, design.error), BINS_PER_DECADE * DECADES + 1)
    axes.hist(shown, bins.tolist(), color=BLUE)
    axes.axvline(design.tolerance, color=ORANGE, linestyle="--", label="tolerance")
    axes.set(xscale="log", xlabel="relative error under any load", ylabel="nets")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left")
    yield picture(as_svg(figure), "The number of nets by error")
    yield element("p", "The nets with the largest errors:")
    yield net_table(design, ranked(error, ROWS_SHOWN))


def shorts(design: ShrunkDesign) -> Iterator[str]:
    if design.shorted and design.shorted_by_net is not None:
        rows = ranked(design.shorted_by_net, ROWS_SHOWN)
        yield element("h2", "Shorted resistors")
        yield element(
            "p",
            f"Shorting below {quantity(design.short, 'Ω')} removed {counted(design.shorted, 'resistor')} from "
            f"{counted(int((design.shorted_by_net > 0).sum()), 'net')}. The voltage across them is lost, and no "
            "tolerance covers that: compare one simulation with the original. The nets that lost the most:",
        )
        yield net_table(design, rows)


def sizes(design: ShrunkDesign) -> Iterator[str]:
    before, after = (design.nets.resistors + design.nets.capacitors).T
    rows = ranked(before, ROWS_FOLDED)
    if not len(rows):
        return
    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    axes = figure.subplots()
    diagonal = [1, before.max()]
    axes.loglog(diagonal, diagonal, color=GREY, linewidth=1, label="unchanged")
    pairs = np.column_stack([before, after])[(before > 0) & (after > 0)]
    steps = np.unique(np.rint(POINTS_PER_DECADE * np.log10(pairs)), axis=0)
    points = 10 ** (steps / POINTS_PER_DECADE)
    axes.loglog(points[:, 0], points[:, 1], ".", color=BLUE, label="nets")
    axes.set(xlabel="resistors and capacitors before", ylabel="after")
    axes.legend(loc="upper left")
    yield element("h2", "Nets")
    yield picture(as_svg(figure), "Each net's size after shrinking, over its size before")
    coupling = "each net that lists it" if design.kind == "SPEF" else "one of them"
    yield element("p", f"The largest nets, before → after. A capacitor between two nets counts under {coupling}.")
    yield net_table(design, rows[:ROWS_SHOWN])
    rest = rows[ROWS_SHOWN:]
    if len(rest):
        yield folded(f"The next {counted(len(rest), 'net')}", net_table(design, rest))
