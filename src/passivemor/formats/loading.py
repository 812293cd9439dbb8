"""Reading a system from a file of any format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from passivemor.errors import InputError
from passivemor.formats.detection import DESCRIPTIONS, Format, detect
from passivemor.formats.matrices.matlab import matlab_keys
from passivemor.formats.matrices.matrix_market import matrix_market_keys
from passivemor.formats.matrices.npz import npz_keys
from passivemor.formats.matrices.records import StoredModel, model_from_keys
from passivemor.formats.opening import opened, reading
from passivemor.systems.descriptor import System

OPTIONS: dict[Format, tuple[str, ...]] = {"spice": ("ports", "subckt", "keep-sources"), "spef": ("net",)}


def load(
    path: str | os.PathLike[str],
    ports: str | Sequence[str | tuple[str, str]] | None = None,
    *,
    subckt: str | None = None,
    net: str | Sequence[str] | None = None,
    form: str | None = None,
    keep_sources: bool = False,
    z0: float | None = None,
) -> System:
    """Read a system from a SPICE netlist, a SPEF file, an .npz or .mat file, or a Matrix Market set.

    The format is told from the content, which may be compressed. Remarks on the input are in the system's ``notices``.

    Parameters
    ----------
    path : str or path
        For a Matrix Market set: one of its files, their common stem, or their folder.
    ports : sequence of str or of (str, str), optional
        Nodes of a netlist, each against ground, or (plus, minus) pairs. With neither ``ports`` nor ``subckt``, the
        ports are those of a ``.mor`` line or the pins of the only subcircuit.
    subckt : str, optional
        A subcircuit, which is read at its pins.
    net : str or sequence of str, optional
        One net of a SPEF file, or several with their coupling.
    form : {"z", "y", "s"}, optional
        Impedance (currents in) or admittance (voltages in). A netlist is read in that form, by default "z" at
        nodes and "y" at pins. Matrices are taken to have it. A scattering matrix, "s", is converted as by `System`.
    keep_sources : bool
        Read a whole deck, from its own sources to its printed values.
    z0 : float, optional
        The reference resistance of a scattering matrix: 50 Ω by default.

    Returns
    -------
    System
        If it comes from a netlist, its models hold their tolerance with 50 Ω or 10 kΩ on the ports too.

    Raises
    ------
    InputError
        If the file cannot be read or modelled. The message names the cause and its place.

    Examples
    --------
    >>> with open("rc.sp", "w") as file:
    ...     print("a low-pass", "R1 in out 1k", "C1 out 0 1n", "R2 out 0 1k", sep="\\n", file=file)
    >>> system = pm.load("rc.sp", ports=["in", "out"])
    >>> system.transfer(0).real.round()
    array([[2000., 1000.],
           [1000., 1000.]])
    """
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"the input must be the path of a file, not {path!r:.60}")
    if form not in (None, "z", "y", "s"):
        raise InputError(f"the form must be 'z', 'y' or 's', not {form!r}")
    source = Path(path)
    kind = detect(source)
    given = {"ports": ports, "subckt": subckt, "net": net, "keep-sources": keep_sources or None}
    for option, value in given.items():
        if value is not None and option not in OPTIONS.get(kind, ()):
            advice = {"spice": "use --ports or --subckt", "spef": "use --net"}.get(kind, "its ports are B's columns")
            raise InputError(f"--{option} does not apply to {source}, which is {DESCRIPTIONS[kind]}: {advice}")
    if kind in OPTIONS and (form == "s" or z0 is not None):
        raise InputError(
            f"--form s and --z0 are for matrices that give S-parameters, but {source} is {DESCRIPTIONS[kind]}; "
            "its form is 'z' or 'y'. For the S-parameters of its model, write a Touchstone file (.sNp)"
        )
    if kind == "spef":
        from passivemor.formats.spef import read_spef

        return read_spef(source, nets=[net] if isinstance(net, str) else list(net or ()), form=form)
    if kind != "spice":
        return load_stored(source, form, z0).system
    nodes: Any = ports.replace(",", " ").split() if isinstance(ports, str) else ports
    if keep_sources:
        from passivemor.formats.spice.deck_reader import read_deck

        if subckt is not None or form is not None:
            raise InputError("--keep-sources reduces the whole deck as it is driven, so it takes no --subckt or --form")
        return read_deck(source, ports=nodes)
    from passivemor.formats.spice.reader import read_spice

    return read_spice(source, ports=nodes, subckt=subckt, form=form)


def load_stored(path: str | os.PathLike[str], form: str | None = None, z0: float | None = None) -> StoredModel:
    """Read a matrix file, with the band and the error that it states if it is a saved model."""
    source = Path(path)
    kind = detect(source)
    try:
        if kind == "mtx":
            return model_from_keys(matrix_market_keys(source), form, z0)
        with reading(source, DESCRIPTIONS[kind]), opened(source) as file:
            keys = npz_keys(file) if kind == "npz" else matlab_keys(file)
        return model_from_keys(keys, form, z0)
    except InputError as error:
        raise (error if str(source) in str(error) else InputError(f"{source}: {error}")) from None
