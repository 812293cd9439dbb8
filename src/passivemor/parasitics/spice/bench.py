"""What a test bench in another file may do to a design: drive a node by a global name, or meet a floating net."""

import numpy as np

from passivemor.formats.hints import listing
from passivemor.formats.pieces import Pieces, joined
from passivemor.parasitics.fingers.recognition import BULK_WORD, GATE_WORD
from passivemor.parasitics.spice.nodes import Nodes
from passivemor.parasitics.spice.written_nodes import DIVIDERS, net_labels
from passivemor.units import counted

SUPPLY_NAMES = ("vdd", "vss", "vcc", "vee", "vpwr", "vgnd", "gnd", "avdd", "avss", "dvdd", "dvss", "agnd", "dgnd")
DIGITS = b"0123456789"
MOST_NAMES_SHOWN = 8


def has_any(names: Pieces, characters: bytes) -> np.ndarray:
    """Whether each of some names, none of them empty, has one of some characters."""
    if not len(names):
        return np.zeros(0, bool)
    packed = joined(names)
    return np.logical_or.reduceat(np.isin(packed.pool, list(characters)), packed.starts)


def nodes_a_bench_may_drive(nodes: Nodes, is_transistor: np.ndarray) -> np.ndarray:
    """The nodes that only a .global line of the bench would tie to a source, in the nets that have no pin.

    Extractors number the nodes that they add, so a designer's node is known by its name.
    """
    terminals = nodes.terminals
    is_candidate = nodes.in_net_with(terminals.node) & ~nodes.in_net_with(nodes.pins) & ~nodes.stays
    is_candidate &= nodes.caller[nodes.owners] < 0
    candidates = np.flatnonzero(is_candidate)
    if not len(candidates):
        return is_candidate
    names = nodes.survey.statements.symbols.names[nodes.symbols[candidates]]

    # A net needs a source if no device can drive it, if it holds a bulk, or if it has a supply's name.
    on_transistor = is_transistor[terminals.row]
    may_drive = ~on_transistor | ((terminals.position != GATE_WORD) & (terminals.position < BULK_WORD))
    is_alone = np.bincount(nodes.net[terminals.node], minlength=len(nodes))[nodes.net] == 1
    supplies = np.concatenate([names.starting_with(prefix) for prefix in SUPPLY_NAMES])
    bulks = terminals.node[on_transistor & (terminals.position >= BULK_WORD)]
    needs_source = ~nodes.in_net_with(terminals.node[may_drive]) | is_alone
    needs_source |= nodes.in_net_with(np.r_[bulks, candidates[supplies]])

    resistors = nodes.branches("r")
    is_dead_end = np.bincount(np.r_[resistors.plus, resistors.minus], minlength=len(nodes)) == 1
    suspects = np.flatnonzero(is_candidate & (needs_source | is_dead_end))
    names = nodes.survey.statements.symbols.names[nodes.symbols[suspects]]
    is_undivided = ~has_any(names, DIVIDERS)
    is_designers = is_undivided & ~has_any(names, DIGITS)
    is_label = np.zeros(len(nodes), bool)
    in_doubt = needs_source & nodes.in_net_with(candidates)
    is_label[in_doubt] = net_labels(nodes.survey, nodes.symbols[in_doubt])
    is_entry = is_undivided & (is_dead_end | is_label)[suspects]

    may_be_driven = np.zeros(len(nodes), bool)
    may_be_driven[suspects] = is_designers | (is_entry & needs_source[suspects])
    return may_be_driven


def floating_net_notices(nodes: Nodes) -> list[str]:
    """A simulator finds no voltage for a net that only capacitors touch."""
    capacitors = nodes.branches("c")
    is_floating = nodes.in_net_with(np.r_[capacitors.plus, capacitors.minus])
    is_floating &= ~nodes.in_net_with((nodes.stays & ~nodes.is_label) | nodes.is_fixed)
    floating = np.flatnonzero(is_floating)
    if not len(floating):
        return []
    # Each net goes by its shortest name, which is the extractor's name of the net itself.
    lengths = (nodes.names.stops - nodes.names.starts)[floating]
    floating = floating[np.argsort(lengths, kind="stable")]
    firsts = floating[np.unique(nodes.net[floating], return_index=True)[1]]
    written_name = nodes.survey.netlist.written_name
    names = [written_name(nodes.names.text(node)) for node in firsts[: MOST_NAMES_SHOWN + 1]]
    return [
        f"only capacitors touch {counted(len(firsts), 'net')}: {listing(names, MOST_NAMES_SHOWN)}. Such a net has no "
        "path to ground at DC, which can stop an operating point; in ngspice, .option rshunt=1e15 gives it one"
    ]
