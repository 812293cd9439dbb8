"""A model as a SPICE subcircuit that takes the original's place, or as a deck that runs."""

import os
from pathlib import Path

from passivemor.circuits.synthesis import Synthesis, synthesize
from passivemor.circuits.wiring import Element, port_elements
from passivemor.formats.deck_writer import deck_lines
from passivemor.formats.netlist_text import (
    GROUND_NAMES,
    card,
    comment,
    distinct_names,
    element_lines,
    free_prefix,
    one_line,
    safe_name,
    write_lines,
)
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.terminals import GROUND, Terminals


def write_spice(
    model: System, path: str | os.PathLike[str], *, band: Band | None = None, error: float | None = None
) -> tuple[str, ...]:
    """Write a model whose form shows its passivity, and return notices. A model of a whole deck gives a deck."""
    band = None if band is None else Band.from_pair(band)
    synthesis = synthesize(model, band, error)
    terminals = model.terminals or default_terminals(model, Path(path).stem)
    notices = list(synthesis.notices)
    if terminals.deck is None:
        lines, elements = subcircuit_lines(synthesis, terminals, model.form)
        lines = header(model, synthesis, band, error) + lines
        if safe_name(terminals.name) != terminals.name:
            notices.append(f"the subcircuit is named {safe_name(terminals.name)}: SPICE cannot read {terminals.name!r}")
    else:
        lines, elements = deck_lines(synthesis, terminals.deck, header(model, synthesis, band, error))
        if band is not None and band.low and any(" AC " not in shape.source for shape in terminals.deck.inputs):
            notices.append(f"the waveforms' slow parts, below {band.low:g} Hz, are outside the band: start it at 0")
    if terminals.elements is not None and elements >= terminals.elements:
        notices.append(
            f"the netlist is no smaller than the original: it has {elements:,} elements "
            f"against {terminals.elements:,}, so the original may simulate faster"
        )
    write_lines(path, lines)
    return tuple(notices)


def default_terminals(model: System, name: str) -> Terminals:
    """One pin for each port, against ground."""
    pins = tuple(distinct_names(model.ports, GROUND_NAMES))
    return Terminals(safe_name(name), pins, tuple((pin, GROUND) for pin in pins))


def header(model: System, synthesis: Synthesis, band: Band | None, error: float | None) -> list[str]:
    """What a reader of the file should know before using it."""
    lines = comment(f"Passive model of order {model.order}, written by passivemor.")
    if band is not None:
        accuracy = "" if error is None else f", with an estimated error of {error:.1e}"
        lines += comment(f"Valid from {band.low:g} to {band.high:g} Hz{accuracy}.")
    topology, deviation = synthesis.realization.topology, synthesis.deviation
    return lines + comment(f"Topology: {topology}. Largest sampled deviation from the model: {deviation:.0e}.")


def subcircuit_lines(synthesis: Synthesis, terminals: Terminals, form: str) -> tuple[list[str], int]:
    """The subcircuit, and the number of its elements."""
    joined = [pin for pair in terminals.pairs + terminals.ties for pin in pair if pin != GROUND]
    # A pin that is ground by its name, and carries no port, was ground in the original too.
    ported = {pin for pair in terminals.pairs for pin in pair} - {GROUND}
    node = {pin: pin for pin in (GROUND, *terminals.pins) if pin.lower() in GROUND_NAMES and pin not in ported}
    # A node that is not a pin is global, and is found by its name alone.
    shared = [name for name in dict.fromkeys(joined) if name not in terminals.pins]
    node |= {name: one_line(name).replace(" ", "_") for name in shared}
    others = [pin for pin in dict.fromkeys(terminals.pins) if pin not in node]
    node |= dict(zip(others, distinct_names(others, [*GROUND_NAMES, *shared]), strict=True))
    pairs = [(node[plus], node[minus]) for plus, minus in terminals.pairs]
    elements = port_elements(synthesis, form, pairs, free_prefix(node.values()))
    elements += [
        Element("V", (node[pin], node[other]), 0.0)
        for pin, other in terminals.ties
        if not is_idle(node[pin], node[other])
    ]
    name = safe_name(terminals.name)
    lines = [line for pin in others if node[pin] != pin for line in comment(f"Pin {node[pin]} is {pin}")]
    lines += [f".global {node[name]}" for name in shared]
    lines += card(f".subckt {name} {' '.join(node[pin] for pin in terminals.pins)}")
    return [*lines, *element_lines(elements), f".ends {name}"], len(elements)


def is_idle(node: str, other: str) -> bool:
    """Whether a short between these nodes would join a node to itself, which simulators refuse."""
    return node == other or {node.lower(), other.lower()} <= {"0", "gnd"}
