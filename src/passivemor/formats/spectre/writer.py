"""A model's subcircuit in Spectre's language."""

import os
from collections.abc import Iterable
from pathlib import Path

from passivemor.formats.spectre.from_spice import SpectreTranslator
from passivemor.formats.spectre.language import SPECTRE_SUFFIX, Language
from passivemor.formats.spectre.names import SpectreNames
from passivemor.formats.spectre.values import Values


def in_language_of(path: str | os.PathLike[str], lines: Iterable[str]) -> list[str]:
    """The SPICE lines of a subcircuit, translated if the file's name ends in .scs."""
    if Path(path).suffix.lower() != SPECTRE_SUFFIX:
        return list(lines)
    names = SpectreNames()
    translator = SpectreTranslator(names, Values(names.parameters))
    unwrapped = "\n".join(lines).replace("\n+", "").split("\n")
    statements = [translator.statement(line) for line in unwrapped]
    # If Spectre is given this file as the deck, it takes the first line for a title.
    return [statements[0], Language.SPECTRE.switch, *statements[1:]]
