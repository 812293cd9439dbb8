"""From chosen nets of a SPEF file to a system whose ports are their pins."""

import re
from collections.abc import Sequence
from os import PathLike

from passivemor.circuits.stamping.ports import system_at_pins
from passivemor.errors import InputError
from passivemor.formats.hints import listing, suggestion
from passivemor.formats.spef.circuit import SpefCircuit
from passivemor.formats.spef.design import SpefDesign
from passivemor.formats.spef.file import NetText, SpefFile
from passivemor.formats.spef.name_map import unescaped
from passivemor.systems.descriptor import System

NAMES_COMPARED = 50_000
"""A misspelt name is compared with so many of the file's first nets."""
MOST_IN_TITLE = 4
LEADING_ZEROS = re.compile(r"(?<=^\*)0+(?=\d+$)")


def plain_reference(reference: str) -> str:
    """Without escapes, and without zeros before an index."""
    return LEADING_ZEROS.sub("", reference) if reference.startswith("*0") else unescaped(reference)


def find_nets(file: SpefFile, names: Sequence[str]) -> list[NetText]:
    """The nets with some names, which may have or lack their escapes, or be indices of the name map."""
    references = {*names, *map(plain_reference, names)}
    references |= {f"*{index}" for index in file.name_map.indices_of(references)}
    seen: list[str] = []

    def is_wanted(reference: str) -> bool:
        if len(seen) < NAMES_COMPARED:
            seen.append(reference)
        return plain_reference(reference) in references if names else len(seen) == 1

    def seen_names() -> list[str]:
        return [unescaped(name) for name in file.name_map.full_names(seen)]

    texts = list(file.nets(is_wanted))
    if not seen:
        raise InputError(f"{file.path} has no nets")
    if not names and len(seen) > 1:
        raise InputError(
            f"{file.path} has several nets: choose with --net ({listing(seen_names())}); "
            "to shrink all of them into a smaller SPEF file, use passivemor shrink"
        )
    # An exact spelling goes before an index, and that before a name that differs in its escapes.
    full_names = file.name_map.full_names([text.reference for text in texts])
    known: dict[str, NetText] = {}
    for keys in (full_names, [plain_reference(text.reference) for text in texts], map(unescaped, full_names)):
        for key, text in zip(keys, texts, strict=True):
            known.setdefault(key, text)
    chosen = []
    for name in names:
        found = known.get(name) or known.get(plain_reference(name))
        if found is None:
            others = seen_names()
            hint = suggestion(name, others) or f"; it has {listing(others)}"
            raise InputError(f"{file.path} has no net {name}{hint}")
        chosen.append(found)
    return list(dict.fromkeys(chosen or texts))


def title(design: SpefDesign) -> str:
    if len(design) > MOST_IN_TITLE:
        return f"{design.net_name(0)}_and_{len(design) - 1}_more"
    return "_".join(map(design.net_name, range(len(design))))


def read_spef(path: str | PathLike[str], *, nets: Sequence[str] = (), form: str | None = None) -> System:
    """The system at the pins of some nets, in the order given. A file with one net needs no name.

    Coupling between these nets is kept, and coupling to others is grounded. Pin loads are left out.
    """
    file = SpefFile(path)
    design = SpefDesign.of_nets(file, find_nets(file, [nets] if isinstance(nets, str) else list(nets)))
    chosen = SpefCircuit(design)
    return system_at_pins(chosen.circuit, title(design), form or "y", chosen.pins_of_loaded_nets())
