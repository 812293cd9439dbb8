"""Printing Greek letters and mathematical signs on a terminal that lacks them."""

import codecs
import io
import sys

SPELLINGS = {
    "ξ": "xi",
    "Ξ": "Xi",
    "σ": "sigma",
    "λ": "lambda",
    "Δ": "Delta",
    "Φ": "Phi",
    "ω": "w",
    "Ω": "ohm",
    "π": "pi",
    "×": "x",
    "−": "-",
    "–": "-",
    "·": "*",
    "±": "+/-",
    "≥": ">=",
    "≤": "<=",
    "⪰": ">=",
    "≻": ">",
    "≈": "~",
    "ᵀ": "'",
    "‖": "||",
    "₂": "2",
    "∞": "inf",
    "→": "->",
    "…": "...",
    "µ": "u",
    "\u0302": "^",
    "Ĥ": "H^",
}


def spell_out(error: UnicodeError) -> tuple[str, int]:
    """The ASCII spelling of what could not be encoded."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letters = error.object[error.start : error.end]
    spellings = [SPELLINGS.get(letter) or letter.encode("unicode_escape").decode() for letter in letters]
    return "".join(spellings), error.end


def tolerate_any_terminal() -> None:
    """Make the standard streams spell out what their encoding cannot hold."""
    codecs.register_error("passivemor.spell_out", spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="passivemor.spell_out")
