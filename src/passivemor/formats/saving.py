"""Writing a model in the formats that its files' suffixes name."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from passivemor.errors import InfeasibleError, InputError
from passivemor.formats.atomic import require_writable
from passivemor.formats.matrices.matlab import write_matlab
from passivemor.formats.matrices.npz import write_npz
from passivemor.formats.spectre.language import SPECTRE_SUFFIX
from passivemor.passivity.kyp import shows_passivity
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System

SPICE_SUFFIXES = (".sp", ".cir", ".spice", ".spi", ".ckt", ".net", ".lib", ".sub", ".subckt", ".inc", ".mod")
MATRIX_WRITERS = {".npz": write_npz, ".mat": write_matlab}
DENSE_LIMIT = 5000
"""The most states of a sparse system that goes to a netlist or to Touchstone, whose writers work on dense matrices."""


def output_format(path: str | os.PathLike[str]) -> str:
    """One of "matrices", "spice" and "touchstone", by the suffix. A netlist for Spectre counts as "spice"."""
    suffix = Path(path).suffix.lower()
    if suffix in MATRIX_WRITERS:
        return "matrices"
    if suffix in (*SPICE_SUFFIXES, SPECTRE_SUFFIX):
        return "spice"
    if re.fullmatch(r"\.s\d+p", suffix):
        return "touchstone"
    raise InputError(
        f"cannot tell the format of {os.fspath(path)} from its suffix: "
        "use .npz, .mat, .sp or .cir (SPICE), .scs (Spectre), or .sNp (Touchstone with N ports)"
    )


def is_for_spectre(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == SPECTRE_SUFFIX


def require_format_fits(path: str | os.PathLike[str], system: System, band: Band | None) -> None:
    """Refuse a format that cannot hold a model of this system."""
    name = os.fspath(path)
    is_deck = system.terminals is not None and system.terminals.deck is not None
    if is_deck and is_for_spectre(path):
        raise InputError(f"cannot write {name}: a deck with its sources is written only in SPICE; use .cir")
    if output_format(path) != "touchstone":
        return
    if is_deck:
        raise InputError(f"cannot write {name}: a deck with its sources has no S-parameters; use .cir")
    ports_in_suffix = int(Path(path).suffix[2:-1])
    if ports_in_suffix != len(system.ports):
        fitting = Path(path).with_suffix(f".s{len(system.ports)}p")
        raise InputError(f"the suffix of {name} must give the number of ports: name it {fitting}")
    if band is None:
        raise InputError(f"{name} is a Touchstone file, which needs a band to sample")


def save(
    model: System, path: str | os.PathLike[str], *, band: Sequence[float] | None = None, error: float | None = None
) -> tuple[str, ...]:
    """Write a model to a file, whole or not at all.

    Parameters
    ----------
    model : System
        A dense model is written only if its form proves it passive. A sparse system is taken to be an original, and
        goes to .npz or .mat as it is.
    path : str or path
        The suffix gives the format: .npz, .mat, a SPICE netlist (.sp, .cir), one for Spectre (.scs), or
        Touchstone (.sNp, for N ports).
    band : (float, float), optional
        Where the model holds, in hertz. It is recorded, and Touchstone needs it.
    error : float, optional
        The model's error over the band, which is recorded with it.

    Returns
    -------
    tuple of str
        Notices on what was written.

    Raises
    ------
    InputError
        If the format cannot hold the model, or the file cannot be written.
    InfeasibleError
        If a dense model's form does not prove it passive.

    Examples
    --------
    >>> notices = pm.save(pm.System(A=-1e-3, B=1.0, E=1e-9, ports=["out"]), "rc.npz", band=(0, 1e6))
    >>> pm.load("rc.npz").ports
    ('out',)
    """
    if not isinstance(model, System):
        raise InputError(f"only a System can be saved, not a {type(model).__name__}; for a result, use result.save")
    band = None if band is None else Band.from_pair(band)
    kind = output_format(path)
    require_format_fits(path, model, band)
    require_writable(path)
    if kind != "matrices" and model.is_sparse:
        if model.order > DENSE_LIMIT:
            raise InputError(f"a system of {model.order:,} states goes to .npz or .mat only; reduce it first")
        model = model.to_dense()
    if not model.is_sparse and not shows_passivity(model):
        raise InfeasibleError(f"{os.fspath(path)} was not written: the model's form does not prove it passive")
    if kind == "matrices":
        return MATRIX_WRITERS[Path(path).suffix.lower()](model, path, band=band, error=error)
    if is_for_spectre(path):
        from passivemor.formats.spectre.writer import write_spectre

        return write_spectre(model, path, band=band, error=error)
    if kind == "spice":
        from passivemor.formats.spice.subcircuit_writer import write_spice

        return write_spice(model, path, band=band, error=error)
    from passivemor.formats.touchstone import write_touchstone

    assert band is not None
    return write_touchstone(model, path, band=band)
