"""A model as a SPICE subcircuit that takes the original's place, or as a deck that runs."""

import os
from collections.abc import Sequence
from pathlib import Path

from passivemor.circuits.synthesis.cost import simulation_cost
from passivemor.circuits.synthesis.elements import Element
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
from passivemor.systems.terminals import GROUND, Terminals
from passivemor.units import quantity

CHEAPER_ORIGINAL = "the original probably simulates faster"
SPARSE_COST = 1.5
"""What each element of an original is taken to cost, with its share of the factorization."""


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
        if (name := subcircuit_name(terminals.name)) != terminals.name:
            notices.append(f"the subcircuit is named {name}, as SPICE cannot read {terminals.name!r}; call it so")
    else:
        lines, elements = deck_lines(synthesis, terminals.deck, header(model, synthesis, band, error))
        if band is not None and band.low and any(" AC " not in shape.source for shape in terminals.deck.inputs):
            slow = quantity(band.low, "Hz")
            notices.append(f"the waveforms' slow parts, below {slow}, are outside the band: start it at 0")
    if terminals.elements is not None and (advice := cheaper_original(elements, terminals.elements)):
        notices.insert(0, advice)
        lines[1:1] = comment(f"Note: {advice}.")
    write_lines(path, lines)
    return tuple(notices)


def cheaper_original(elements: Sequence[Element], original: int) -> str | None:
    """The notice that an original of so many elements is likely to simulate faster than these, if it is."""
    counts = f"it has {len(elements):,} elements against {original:,}"
    if len(elements) >= original:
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


def header(model: System, synthesis: Synthesis, band: Band | None, error: float | None) -> list[str]:
    """What a reader of the file should know before using it."""
    lines = comment(f"Passive model of order {model.order}, written by passivemor.")
    if band is not None:
        accuracy = "" if error is None else f", with an estimated error of {error:.1e}"
        lines += comment(f"Valid from {band.low:.12g} to {band.high:.12g} Hz{accuracy}.")
    if model.terminals is None or model.terminals.deck is None:
        loads = " ".join(f"{ohms:.15g}" for ohms in model.measure.ohms) or "none"
        kind = "; scattering" if model.measure.scattering else "" if model.measure.plain else "; loaded only"
        lines.append(f"* Measure: form {model.form}; loads {loads}{kind}")
    topology, deviation = synthesis.realization.topology, synthesis.deviation
    return lines + comment(f"Topology: {topology}. Largest sampled deviation from the model: {deviation:.0e}.")


def subcircuit_lines(synthesis: Synthesis, terminals: Terminals, form: str) -> tuple[list[str], list[Element]]:
    """The subcircuit, and its elements."""
    joined = [pin for pair in terminals.pairs + terminals.ties for pin in pair if pin != GROUND]
    # A pin that is ground by its name, and carries no port, was ground in the original too.
    ported = {pin for pair in terminals.pairs for pin in pair} - {GROUND}
    node = {pin: pin for pin in (GROUND, *terminals.pins) if pin.lower() in GROUND_NAMES and pin not in ported}
    # A node that is not a pin is global, and is found by its name alone.
    shared = [name for name in dict.fromkeys(joined) if name not in terminals.pins]
    node |= {name: one_line(name).replace(" ", "_") for name in shared}
    others = [pin for pin in dict.fromkeys(terminals.pins) if pin not in node]
    node |= dict(zip(others, distinct_names(others, [*GROUND_NAMES, *shared]), strict=True))
    prefix = free_prefix(node.values())
    # A global node cannot be renamed, so a short joins it to a name that may stand in any line.
    alias = {name: f"{prefix}g{k + 1}" for k, name in enumerate(shared) if node_name(name) != name}
    wired = node | alias
    elements = port_elements(synthesis, form, [(wired[plus], wired[minus]) for plus, minus in terminals.pairs], prefix)
    elements += [Element("V", (node[name], other), 0.0) for name, other in alias.items()]
    elements += [
        Element("V", (node[pin], node[other]), 0.0)
        for pin, other in terminals.ties
        if not is_idle(node[pin], node[other])
    ]
    name = subcircuit_name(terminals.name)
    lines = [line for pin in others if node[pin] != pin for line in comment(f"Pin {node[pin]} is {pin}")]
    lines += [f".global {node[name]}" for name in shared]
    lines += card(f".subckt {name} {' '.join(node[pin] for pin in terminals.pins)}")
    return [*lines, *element_lines(elements), f".ends {name}"], elements


def is_idle(node: str, other: str) -> bool:
    """Whether a short between these nodes would join a node to itself, which simulators refuse."""
    return node == other or {node.lower(), other.lower()} <= {"0", "gnd"}
