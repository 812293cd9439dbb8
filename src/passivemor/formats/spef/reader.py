"""From chosen nets of a SPEF file to a system whose ports are their pins."""

from collections.abc import Sequence
from os import PathLike

from passivemor.circuits.stamping.ports import system_at_pins
from passivemor.errors import InputError
from passivemor.formats.hints import listing, suggestion
from passivemor.formats.spef.file import NetText, SpefFile, unescaped
from passivemor.formats.spef.net import Net, NetParser
from passivemor.formats.spef.network import Network
from passivemor.systems.descriptor import System

NAMES_COMPARED = 50_000


def net_names(file: SpefFile, references: list[str]) -> list[str]:
    """The names of the first nets, for a message."""
    names = file.names(set(references))
    return [unescaped(names.get(reference, reference)) for reference in references]


def find_nets(file: SpefFile, names: Sequence[str]) -> list[Net]:
    """The nets with some names, which may have or lack their escapes, or be indices of the name map."""
    plain = {*names, *map(unescaped, names)}
    references = plain | file.indices(plain)
    passed: list[str] = []

    def wanted(reference: str) -> bool:
        if len(passed) < NAMES_COMPARED:
            passed.append(reference)
        return unescaped(reference) in references or (not names and len(passed) == 1)

    texts: list[NetText] = list(file.nets(wanted))
    if not passed:
        raise InputError(f"{file.path} has no nets")
    if not names and len(passed) > 1:
        raise InputError(
            f"{file.path} has several nets: choose with --net ({listing(net_names(file, passed))}); "
            "to shrink all of them into a smaller SPEF file, use passivemor shrink"
        )
    parser = NetParser(file, texts)
    # Later entries win: an exact spelling goes before one that differs in its escapes.
    spelled = {parser.names.get(text.reference, text.reference): text for text in reversed(texts)}
    known = {unescaped(name): text for name, text in spelled.items()} | {t.reference: t for t in texts[::-1]} | spelled
    chosen = []
    for name in names:
        if (text := known.get(name, known.get(unescaped(name)))) is None:
            others = net_names(file, passed)
            raise InputError(
                f"{file.path} has no net {name}{suggestion(name, others) or f'; it has {listing(others)}'}"
            )
        chosen.append(text)
    return [parser.parse(text) for text in dict.fromkeys(chosen or texts)]


def read_spef(path: str | PathLike[str], *, nets: Sequence[str] = (), form: str | None = None) -> System:
    """The system at the pins of some nets, in the order given. A file with one net needs no name.

    Coupling between these nets is kept, and coupling to others is grounded. Pin loads are left out.
    """
    file = SpefFile(path)
    chosen = find_nets(file, [nets] if isinstance(nets, str) else list(nets))
    network = Network(str(path), chosen, file.setting("DELIMITER")[:1] or ":")
    circuit = network.circuit()
    # A capacitor with both ends in one net adds nothing to its total.
    capacitors = circuit.capacitors.select(circuit.capacitors.value != 0)
    ends = ((network.owner[a], network.owner[b]) for a, b in zip(capacitors.plus, capacitors.minus, strict=True))
    loaded = {net for first, second in ends if first is not second for net in (first, second)}
    groups = [[network.pin_names[pin] for pin in net.pins] for net in chosen if net in loaded]
    name = (
        "_".join(net.title for net in chosen) if len(chosen) <= 4 else f"{chosen[0].title}_and_{len(chosen) - 1}_more"
    )
    return system_at_pins(circuit, name, form or "y", groups)
