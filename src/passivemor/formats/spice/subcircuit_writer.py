"""A model as a SPICE subcircuit that takes the original's place, or as a deck that runs."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from passivemor.circuits.synthesis.cost import simulation_cost
from passivemor.circuits.synthesis.elements import Element
from passivemor.circuits.synthesis.network import PassiveNetwork
from passivemor.circuits.synthesis.signal_flow import synthesize_flow
from passivemor.circuits.synthesis.sparsest import Synthesis, synthesize
from passivemor.circuits.synthesis.wiring import port_elements
from passivemor.formats.spice.deck_writer import deck_lines
from passivemor.formats.spice.netlist_text import (
    GROUND_NAMES,
    card,
    comment,
    distinct_names,
    element_lines,
    free_prefix,
    node_name,
    one_line,
    subcircuit_name,
    write_lines,
)
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.terminals import GROUND, Deck, Terminals
from passivemor.units import quantity

CHEAPER_ORIGINAL = "the original probably simulates faster"
SPARSE_COST = 1.5
"""What each element of an original is taken to cost, with its share of the factorization."""


class NetlistDraft(NamedTuple):
    """A netlist that is ready to be written."""

    lines: list[str]
    elements: list[Element]
    notices: list[str]


def write_spice(
    model: System, path: str | os.PathLike[str], *, band: Band | None = None, error: float | None = None
) -> tuple[str, ...]:
    """Write a model whose form shows its passivity, and return notices. A model of a whole deck gives a deck."""
    band = None if band is None else Band.from_pair(band)
    terminals = model.terminals or default_terminals(model, Path(path).stem)
    if terminals.deck is None:
        draft = subcircuit_draft(model, terminals, band, error)
    else:
        draft = deck_draft(model, terminals.deck, band, error)

    advice = None if terminals.elements is None else cheaper_original(draft.elements, terminals.elements)
    if advice:
        draft.notices.insert(0, advice)
        draft.lines[1:1] = comment(f"Note: {advice}.")
    write_lines(path, draft.lines)
    return tuple(draft.notices)


def subcircuit_draft(model: System, terminals: Terminals, band: Band | None, error: float | None) -> NetlistDraft:
    """The model as a passive network between the original's pins."""
    synthesis = synthesize(model, band, error)
    lines, elements = subcircuit_lines(synthesis, terminals, model.form)
    notices = list(synthesis.notices)
    name = subcircuit_name(terminals.name)
    if name != terminals.name:
        notices.append(f"the subcircuit is named {name}, as SPICE cannot read {terminals.name!r}; call it so")
    return NetlistDraft(header(model, synthesis, band, error) + lines, elements, notices)


def deck_draft(model: System, deck: Deck, band: Band | None, error: float | None) -> NetlistDraft:
    """The model between the deck's sources and its printed values."""
    synthesis = synthesize_flow(model, len(deck.inputs), band, error)
    lines, elements = deck_lines(synthesis, deck, header(model, synthesis, band, error))
    notices = list(synthesis.notices)
    has_waveforms = any(" AC " not in shape.source for shape in deck.inputs)
    if band is not None and band.low and has_waveforms:
        slow = quantity(band.low, "Hz")
        notices.append(f"the waveforms' slow parts, below {slow}, are outside the band: start it at 0")
    return NetlistDraft(lines, elements, notices)


def cheaper_original(elements: Sequence[Element], original: int) -> str | None:
    """The notice that an original of so many elements is likely to simulate faster than these, if it is."""
    counts = f"it has {len(elements):,} elements against {original:,}"
    # A gyrator's two lines cost a simulator less than one capacitor does, so they count as one.
    sources = sum(element.kind == "G" for element in elements)
    if len(elements) - sources // 2 >= original:
        reason = f"this netlist is no smaller than the original: {counts}"
    elif simulation_cost(elements) > SPARSE_COST * original:
        reason = f"{counts}, but they join every state to every pin"
    else:
        return None
    return f"{CHEAPER_ORIGINAL}, as {reason}. Keep the original, or ask for fewer pins or a looser tolerance"


def default_terminals(model: System, name: str) -> Terminals:
    """One pin for each port, against ground."""
    pins = tuple(distinct_names(model.ports, GROUND_NAMES))
    return Terminals(subcircuit_name(name), pins, tuple((pin, GROUND) for pin in pins))


def header(model: System, synthesis: Synthesis[Any], band: Band | None, error: float | None) -> list[str]:
    """What a reader of the file should know before using it."""
    lines = comment(f"Passive model of order {model.order}, written by passivemor.")
    if band is not None:
        accuracy = ""
        if error == math.inf:
            accuracy = ", with an error that is not known"
        elif error is not None:
            accuracy = f", with an estimated error of {error:.1e}"
        lines += comment(f"Valid from {band.low:.12g} to {band.high:.12g} Hz{accuracy}.")
    if model.terminals is None or model.terminals.deck is None:
        lines.append(measure_line(model))
    topology = synthesis.network.topology
    return lines + comment(
        f"Topology: {topology}. Largest sampled deviation from the model: {synthesis.deviation:.0e}."
    )


def measure_line(model: System) -> str:
    """The comment from which the reader learns how the model's error was measured."""
    measure = model.measure
    loads = " ".join(f"{ohms:.15g}" for ohms in measure.ohms) or "none"
    line = f"* Measure: form {model.form}; loads {loads}"
    if measure.scattering:
        return f"{line}; scattering"
    return line if measure.plain else f"{line}; loaded only"


def subcircuit_lines(
    synthesis: Synthesis[PassiveNetwork], terminals: Terminals, form: str
) -> tuple[list[str], list[Element]]:
    """The subcircuit, and its elements."""
    shared = global_nodes(terminals)
    node = node_names(terminals, shared)
    prefix = free_prefix(node.values())

    # A global node cannot be renamed, so a short joins it to a name that may stand in any line.
    alias = {name: f"{prefix}g{k}" for k, name in enumerate(shared, start=1) if node_name(name) != name}
    wired = node | alias
    pairs = [(wired[plus], wired[minus]) for plus, minus in terminals.pairs]
    elements = port_elements(synthesis, form, pairs, prefix)
    shorts = [(node[name], other) for name, other in alias.items()]
    shorts += [(node[pin], node[other]) for pin, other in terminals.ties]
    elements += [Element("V", short, 0.0) for short in shorts if not is_idle(*short)]

    lines = []
    for pin in dict.fromkeys(terminals.pins):
        if node[pin] != pin:
            lines += comment(f"Pin {node[pin]} is {pin}")
    lines += [f".global {node[name]}" for name in shared]
    name = subcircuit_name(terminals.name)
    lines += card(f".subckt {name} {' '.join(node[pin] for pin in terminals.pins)}")
    return [*lines, *element_lines(elements), f".ends {name}"], elements


def global_nodes(terminals: Terminals) -> list[str]:
    """The nodes of ports and ties that are not pins. They are global, and are found by their names alone."""
    joined = dict.fromkeys(name for pair in terminals.pairs + terminals.ties for name in pair)
    return [name for name in joined if name != GROUND and name not in terminals.pins]


def node_names(terminals: Terminals, shared: list[str]) -> dict[str, str]:
    """The name in the netlist of ground, of each global node and of each pin."""
    # A pin that is ground by its name, and carries no port, was ground in the original too.
    ported = {pin for pair in terminals.pairs for pin in pair} - {GROUND}
    node = {pin: pin for pin in (GROUND, *terminals.pins) if pin.lower() in GROUND_NAMES and pin not in ported}
    node |= {name: one_line(name).replace(" ", "_") for name in shared}
    others = [pin for pin in dict.fromkeys(terminals.pins) if pin not in node]
    renamed = distinct_names(others, taken=[*GROUND_NAMES, *shared])
    return node | dict(zip(others, renamed, strict=True))


def is_idle(node: str, other: str) -> bool:
    """Whether a short between these nodes would join a node to itself, which simulators refuse."""
    return node == other or {node.lower(), other.lower()} <= {"0", "gnd"}
