"""Reading a system from a file of any format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from passivemor.errors import InputError
from passivemor.formats.detection import DESCRIPTIONS, Format, detect
from passivemor.formats.matlab import matlab_keys
from passivemor.formats.matrix_market import matrix_market_keys
from passivemor.formats.npz import npz_keys
from passivemor.formats.opening import opened, reading
from passivemor.formats.records import StoredModel, model_from_keys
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
) -> System:
    """Read a SPICE netlist, a SPEF file, an .npz or .mat file, or a Matrix Market set. Any may be compressed.

    For a netlist, `ports` lists nodes, each against ground, or (plus, minus) pairs; or `subckt` names a subcircuit.
    With neither, the ports come from a `.mor` line or from the only subcircuit. `keep_sources` makes the deck's own
    sources the inputs. For SPEF, `net` names one net or several. `form` is "z" (currents in) or "y" (voltages in).
    """
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"the input must be the path of a file, not {path!r:.60}")
    if form not in (None, "z", "y"):
        raise InputError(f"the form must be 'z' or 'y', not {form!r}")
    source = Path(path)
    kind = detect(source)
    given = {"ports": ports, "subckt": subckt, "net": net, "keep-sources": keep_sources or None}
    for option, value in given.items():
        if value is not None and option not in OPTIONS.get(kind, ()):
            advice = {"spice": "use --ports or --subckt", "spef": "use --net"}.get(kind, "its ports are B's columns")
            raise InputError(f"--{option} does not apply to {source}, which is {DESCRIPTIONS[kind]}: {advice}")
    if kind == "spef":
        from passivemor.formats.spef import read_spef

        return read_spef(source, nets=[net] if isinstance(net, str) else list(net or ()), form=form)
    if kind != "spice":
        return load_stored(source, form).system
    nodes: Any = ports.replace(",", " ").split() if isinstance(ports, str) else ports
    if keep_sources:
        from passivemor.formats.deck_reader import read_deck

        if subckt is not None or form is not None:
            raise InputError("--keep-sources reduces the whole deck as it is driven, so it takes no --subckt or --form")
        return read_deck(source, ports=nodes)
    from passivemor.formats.spice.reader import read_spice

    return read_spice(source, ports=nodes, subckt=subckt, form=form)


def load_stored(path: str | os.PathLike[str], form: str | None = None) -> StoredModel:
    """Read a matrix file, with the band and the error that it states if it is a saved model."""
    source = Path(path)
    kind = detect(source)
    try:
        if kind == "mtx":
            return model_from_keys(matrix_market_keys(source), form)
        with reading(source, DESCRIPTIONS[kind]), opened(source) as file:
            keys = npz_keys(file) if kind == "npz" else matlab_keys(file)
        return model_from_keys(keys, form)
    except InputError as error:
        raise (error if str(source) in str(error) else InputError(f"{source}: {error}")) from None
