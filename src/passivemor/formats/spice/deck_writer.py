"""A model of a whole deck as a small deck: the sources' shapes drive it, and it sets the printed values."""

import math

from passivemor.circuits.synthesis.elements import DC_PATH_OHM, Element, NodePair, with_dc_paths
from passivemor.circuits.synthesis.signal_flow import SignalFlow, flow_elements
from passivemor.circuits.synthesis.sparsest import Synthesis
from passivemor.formats.spice.netlist_text import card, comment, element_lines, free_prefix, node_name, number, one_line
from passivemor.systems.terminals import GROUND, Deck, Probe


def deck_lines(synthesis: Synthesis[SignalFlow], deck: Deck, header: list[str]) -> tuple[list[str], list[Element]]:
    """The deck, and its elements."""
    # The name of a printed source must differ from those of the shapes' sources, which are V and a node's name.
    prefix = free_prefix(name for probe in deck.probes for name in (probe.name, probe.name[1:]))
    lines = [f"* {one_line(deck.title).lstrip('* ') or 'reduced deck'}", *header]

    lines += comment("Each source below stands for all sources of one shape.")
    inputs = []
    for k, shape in enumerate(deck.inputs, start=1):
        node = f"{prefix}u{k}"
        lines += card(f"V{node} {node} 0 {shape.source}")
        inputs.append(((node, GROUND), 1 / shape.gain))

    lines += comment("Each printed value is its operating point plus the model's output. Connect nothing to it.")
    outputs = []
    for k, probe in enumerate(deck.probes, start=1):
        node = f"{prefix}y{k}"
        if probe.kind == "v" and node_name(probe.name) == probe.name:
            node = probe.name
        lines += probe_lines(probe, node, f"{prefix}y{k}")
        if probe.gain:
            outputs.append(((node, GROUND), -1 / probe.gain))

    terminals: list[NodePair] = [pair for pair, _ in inputs + outputs]
    elements = with_dc_paths(flow_elements(synthesis, inputs, outputs, prefix), terminals)
    lines += [*comment("The model. Its resistors of 1 ohm supply the thermal noise."), *element_lines(elements)]
    lines += [*command_lines(deck.commands), ".end"]
    # For the cost, each shape counts as one element and each printed value as two.
    return lines, elements + [Element("V", pair, 0.0) for pair, _ in inputs + 2 * outputs]


def probe_lines(probe: Probe, node: str, label: str) -> list[str]:
    """The operating point as a current into `node`, and what turns that node's current into the printed value."""
    # A source's DC value may differ from its value at t = 0, and so may the two operating points.
    source = f"I{label} 0 {node} DC {number(probe.rest)}"
    if not math.isclose(probe.start, probe.rest, rel_tol=1e-12):
        source += f" PWL(0 {number(probe.start)} 1 {number(probe.start)})"
    if probe.kind != "v":
        return [one_line(source), one_line(f"{probe.name} {node} 0 0")]

    # A source that its own voltage controls is 1 ohm without noise.
    lines = [source, f"G{label} {node} 0 {node} 0 1", f"R{label} {node} 0 {number(DC_PATH_OHM)}"]
    if node != probe.name:
        # The printed name is a keyword, which no controlled source may have among its nodes.
        lines.append(f"V{label} {probe.name} {node} 0")
    return [one_line(line) for line in lines]


def command_lines(commands: tuple[str, ...]) -> list[str]:
    """The deck's analyses and output statements. The lines of a script cannot be continued."""
    lines = []
    in_script = False
    for command in commands:
        if command.lower().startswith(".control"):
            in_script = True
        lines += [one_line(command)] if in_script else card(command)
        if command.lower() == ".endc":
            in_script = False
    return lines
