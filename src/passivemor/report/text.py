"""Tables and figures as the terminal shows them. It needs no numerical library, so the command starts quickly."""

import textwrap
from collections.abc import Iterable

from passivemor.units import quantity

WIDTH = 79
LABEL_WIDTH = 9

Row = tuple[str, str]
"""A label and its text."""


def table(rows: Iterable[Row]) -> str:
    """Labels and their texts, wrapped to a terminal's width. A row without text is left out."""
    paragraphs = []
    for label, text in rows:
        if text:
            wrapper = textwrap.TextWrapper(WIDTH, label.ljust(LABEL_WIDTH), " " * LABEL_WIDTH, break_on_hyphens=False)
            paragraphs.append(wrapper.fill(text))
    return "\n".join(paragraphs)


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds:.2f} s"
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds:.0f} s"


def band_text(band: Iterable[float]) -> str:
    return " to ".join(quantity(end, "Hz", 6) for end in band)


def tolerance_text(tolerance: float) -> str:
    """In the error's notation, with as many digits as it has: 1e-04, 2.5e-03."""
    mantissa, exponent = f"{tolerance:.5e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
