"""A model of a whole deck as a small deck: the sources' shapes drive it, and it sets the printed values."""

import math

import numpy as np

from passivemor.circuits.synthesis.elements import Branch, Element, with_dc_paths
from passivemor.circuits.synthesis.sparsest import Synthesis
from passivemor.circuits.synthesis.wiring import wire
from passivemor.formats.spice.netlist_text import card, comment, element_lines, free_prefix, node_name, number, one_line
from passivemor.systems.terminals import GROUND, Deck, Probe


def deck_lines(synthesis: Synthesis, deck: Deck, header: list[str]) -> tuple[list[str], list[Element]]:
    """The deck, and its elements.

    Only the response from the shapes to the probes is wired: nothing can be connected to the rest.
    """
    prefix = free_prefix(name for probe in deck.probes for name in (probe.name, probe.name[1:]))
    shapes = [(f"{prefix}u{k + 1}", GROUND) for k in range(len(deck.inputs))]
    probes = [(probe.name if probe.kind == "v" else f"{prefix}y{k + 1}", GROUND) for k, probe in enumerate(deck.probes)]
    # A printed node keeps its name. If that is a keyword, the model's current reaches it through a resistor.
    fed = [(node if node_name(node) == node else f"{prefix}y{k + 1}", GROUND) for k, (node, _) in enumerate(probes)]
    moving = {branch: probe.gain for branch, probe in zip(fed, deck.probes, strict=True) if probe.gain}
    inputs: list[Branch | None] = [*shapes, *[None] * len(moving)]
    outputs: list[Branch | None] = [*[None] * len(shapes), *moving]
    sensed = np.array([1 / shape.gain for shape in deck.inputs] + [0.0] * len(moving))
    driven = np.array([0.0] * len(shapes) + [-1 / gain for gain in moving.values()])
    elements = list(wire(synthesis.realization, inputs, outputs, (sensed, driven), prefix, synthesis.slowest))
    elements += [Element("R", (own, node), 1.0) for (own, _), (node, _) in zip(fed, probes, strict=True) if own != node]
    elements = with_dc_paths(elements, shapes + probes)
    lines = [f"* {one_line(deck.title).lstrip('* ') or 'reduced deck'}", *header]
    lines += comment("Each source below stands for all sources of one shape.")
    for (node, _), shape in zip(shapes, deck.inputs, strict=True):
        lines += card(f"V{node} {node} 0 {shape.source}")
    lines += comment("Each printed value is its operating point plus the model's output. Connect nothing to it.")
    for k, ((node, _), probe) in enumerate(zip(probes, deck.probes, strict=True)):
        lines += probe_lines(probe, node, f"{prefix}y{k + 1}")
    lines += [*comment("The model."), *element_lines(elements)]
    controlling = False
    for command in deck.commands:
        controlling = command.lower().startswith(".control") or (controlling and command.lower() != ".endc")
        lines += [one_line(command)] if controlling else card(command)
    return [*lines, ".end"], elements + [Element("V", branch, 0.0) for branch in shapes + 2 * probes]


def probe_lines(probe: Probe, node: str, label: str) -> list[str]:
    """The operating point as a current into 1 ohm, or into a 0 V source that has the printed name."""
    # A source's DC value may differ from its value at t = 0, and so may the two operating points.
    same = math.isclose(probe.start, probe.rest, rel_tol=1e-12)
    start = "" if same else f" PWL(0 {number(probe.start)} 1 {number(probe.start)})"
    sink = f"R{label} {node} 0 1" if probe.kind == "v" else f"{probe.name} {node} 0 0"
    return [one_line(f"I{label} 0 {node} DC {number(probe.rest)}{start}"), one_line(sink)]
