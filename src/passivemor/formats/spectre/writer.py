"""A model as a subcircuit in Spectre's language: the SPICE one, translated."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from passivemor.formats.spectre.from_spice import SpectreTranslator
from passivemor.formats.spectre.language import Language
from passivemor.formats.spectre.names import SpectreNames
from passivemor.formats.spectre.values import Values
from passivemor.formats.spice.netlist_text import write_lines
from passivemor.formats.spice.subcircuit_writer import write_spice
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System


def write_spectre(
    model: System, path: str | os.PathLike[str], *, band: Band | None = None, error: float | None = None
) -> tuple[str, ...]:
    """Write a model whose form shows its passivity, and return notices."""
    with TemporaryDirectory() as folder:
        spice = Path(folder, Path(path).name)  # A model without a name gets that of its file.
        notices = write_spice(model, spice, band=band, error=error)
        lines = spice.read_text(encoding="utf-8").replace("\n+", "").splitlines()
    names = SpectreNames()
    translator = SpectreTranslator(names, Values(names.parameters))
    statements = [translator.statement(line) for line in lines]
    # The first line stays a comment: Spectre takes it for a title if this file is the deck.
    write_lines(path, [statements[0], Language.SPECTRE.switch, *statements[1:]])
    return notices
