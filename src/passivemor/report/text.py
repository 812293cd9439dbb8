"""Tables and figures as the terminal shows them. It needs no numerical library, so the command starts quickly."""

import textwrap
from collections.abc import Iterable

from passivemor.units import quantity

WIDTH = 79
LABEL_WIDTH = 9

Row = tuple[str, str]
"""A label and its text."""


def table(rows: Iterable[Row]) -> str:
    """Labels and their texts, wrapped to a terminal's width."""
    return "\n".join(
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=label.ljust(LABEL_WIDTH),
            subsequent_indent=" " * LABEL_WIDTH,
            break_on_hyphens=False,
        )
        for label, text in rows
        if text
    )


def duration(seconds: float) -> str:
    return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 100 else 0}f} s"


def band_text(band: Iterable[float]) -> str:
    return " to ".join(quantity(end, "Hz", 6) for end in band)


def tolerance_text(tolerance: float) -> str:
    """In the error's notation, with as many digits as it has: 1e-04, 2.5e-03."""
    mantissa, exponent = f"{tolerance:.5e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
