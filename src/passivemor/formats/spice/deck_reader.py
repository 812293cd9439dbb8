"""A whole deck as a system: from its sources' shapes to the values that it prints."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Circuit
from passivemor.circuits.stamping.driven import Driven, Tap, drive, operating_points, solve
from passivemor.circuits.stamping.waveforms import Shape, group_by_shape
from passivemor.errors import InputError
from passivemor.formats.spice.deck_commands import KeptCommands, read_commands
from passivemor.formats.spice.flatten import flatten
from passivemor.formats.spice.netlist import Netlist
from passivemor.formats.spice.netlist_text import number
from passivemor.formats.spice.numbers import parse_number
from passivemor.formats.spice.parser import parse
from passivemor.formats.spice.reader import mor_ports
from passivemor.systems.balancing import typical_rate
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure
from passivemor.systems.terminals import Deck, Input, Probe, Terminals

MOST_PROBES = 400
"""Each is a port of the system, and the dense stage's time grows with the cube of their number."""
ROUNDING_MISFIT = 1e-9
"""PWL tables that differ by less than this share of their swing differ only in their last digits."""


def read_deck(path: str | PathLike[str], *, ports: Sequence[str | Sequence[str]] | None = None) -> System:
    """The deck around its operating point. `ports` are nodes to keep besides those that it prints.

    The system is square, with C = Bᵀ, so that its form shows its passivity. Its ports are the shapes
    and then the printed values, and its measure looks only at the response from the first to the second.
    """
    netlist = parse(path)
    if netlist.translation and netlist.translation.has_statements:
        raise InputError(f"--keep-sources takes a SPICE deck, but {netlist.path} is for Spectre: choose --ports")
    circuit = flatten(netlist)
    commands = read_commands(netlist, circuit)
    choose_probes(netlist, circuit, commands, ports or ())
    taps = commands.taps

    # Sources that differ only in their size are one input.
    excitation = group_by_shape(circuit)
    if not excitation.shapes:
        raise InputError(f"no source of {netlist.path} varies in time or has an AC value, so there is none to keep")
    levels, floating = operating_points(circuit, np.column_stack([excitation.rest, excitation.start]), taps)

    # Only the inputs that reach the circuit, and the probes that can move, become ports.
    driven = drive(circuit, excitation.weights, taps)
    felt = nonzero_columns(driven.inputs)
    moving = nonzero_columns(driven.outputs)
    if not (len(felt) and len(moving)):
        raise InputError(f"nothing that {netlist.path} prints depends on a source that varies: print other nodes")
    driven = Driven(driven.stamped, driven.inputs[:, felt], driven.outputs[:, moving], floating)
    shapes = [excitation.shapes[k] for k in felt]
    moving_taps = [taps[k] for k in moving]
    input_gains, output_gains = gains(driven, shapes, moving_taps, commands)
    B = sparse.hstack([driven.inputs, driven.outputs]) @ sparse.diags_array(np.r_[input_gains, output_gains])
    input_names = [f"{shape.function}{k}" for k, shape in enumerate(shapes, 1)]
    output_names = [f"{tap.kind}({tap.name})" for tap in moving_taps]
    input_ports = tuple(range(len(shapes)))
    output_ports = tuple(range(len(shapes), len(shapes) + len(moving)))

    # What the writer needs to make a deck of the model.
    probe_gains = np.zeros(len(taps))
    probe_gains[moving] = output_gains
    inputs = [Input(source_text(shape), float(gain)) for shape, gain in zip(shapes, input_gains, strict=True)]
    probes = []
    for tap, gain, (rest, start) in zip(taps, probe_gains, levels, strict=True):
        probes.append(Probe(tap.kind, tap.name, float(gain), float(rest), float(start)))
    deck = Deck(netlist.title, tuple(inputs), tuple(probes), tuple(commands.lines))

    return System(
        driven.stamped.A,
        B,
        E=driven.stamped.E,
        ports=input_names + output_names,
        measure=Measure(block=(output_ports, input_ports)),
        terminals=Terminals(Path(netlist.path).name.split(".")[0], (), (), elements=circuit.elements, deck=deck),
        notices=[*circuit.notices, *driven.stamped.notices, *deck_notices(commands, floating, excitation.misfit)],
    )


def nonzero_columns(matrix: sparse.sparray) -> np.ndarray:
    return np.flatnonzero(abs(matrix).sum(axis=0))


def deck_notices(commands: KeptCommands, floating: Sequence[str], misfit: float) -> list[str]:
    notices = list(commands.notices)
    for name in floating:
        notices.append(
            f"node {name} has no path to ground at DC, so its level is arbitrary; a large resistor to ground fixes it"
        )
    if misfit > ROUNDING_MISFIT:
        notices.append(f"PWL tables that agree to {misfit:.0e} of their swing were taken as one shape")
    if not commands.analyses:
        notices.append("the deck has no .tran, .ac or .op line: add one to the reduced deck")
    return notices


def choose_probes(
    netlist: Netlist, circuit: Circuit, commands: KeptCommands, ports: Sequence[str | Sequence[str]]
) -> None:
    """Add the nodes of `ports` to what the deck prints; or if there is neither, those of its .mor line."""
    nodes: list[str] = []
    for port in ports:
        nodes += [port] if isinstance(port, str) else port
    if not nodes and not commands.taps:
        nodes = mor_ports(netlist)
    print_also(commands, circuit, nodes)
    count = len(commands.taps)
    if not 0 < count <= MOST_PROBES:
        found = f"{count:,} values, more than the limit of {MOST_PROBES}" if count else "nothing by name"
        raise InputError(f"{netlist.path} prints {found}: choose nodes with .print tran v(NODE), or with --ports")


def print_also(commands: KeptCommands, circuit: Circuit, nodes: Sequence[str]) -> None:
    """Keep these nodes too, and print those that the deck does not."""
    known = len(commands.taps)
    for name in nodes:
        commands.add_tap(Tap("v", name.strip(), circuit.names.find(name.strip())))
    added = " ".join(f"v({tap.name})" for tap in commands.taps[known:])
    if added:
        analyses = {"tran" if words[0] == "tr" else words[0] for words in commands.analyses} - {"op"}
        commands.lines += [f".print {analysis} {added}" for analysis in sorted(analyses) or ["tran"]]


def source_text(shape: Shape) -> str:
    """The value of a source of this shape, which is 0 at the operating point."""
    arguments = " ".join(map(number, shape.arguments))
    if shape.function == "ac":
        return f"DC 0 AC {arguments}"
    options = "".join(f" {name}={number(value)}" for name, value in shape.options)
    return f"DC 0 {shape.function.upper()}({arguments}){options}"


def gains(
    driven: Driven, shapes: list[Shape], taps: list[Tap], commands: KeptCommands
) -> tuple[np.ndarray, np.ndarray]:
    """The factor on each input and each output.

    Shapes keep their true proportions, so the error weighs each by the volts that it causes. Only what
    has other units is evened out: currents against voltages, and AC values against waveforms.
    """
    is_ac = np.array([shape.function == "ac" for shape in shapes])
    is_current = np.array([tap.kind == "i" for tap in taps])
    inputs = np.ones(len(shapes))
    outputs = np.ones(len(taps))
    if len(set(is_ac)) > 1 or len(set(is_current)) > 1:
        response = solve(driven, rate_of_interest(driven, commands))
        outputs[is_current] = ratio(response[~is_current], response[is_current])
        response *= outputs[:, None]
        inputs[is_ac] = ratio(response[:, ~is_ac], response[:, is_ac])
    # The largest input gets the size of a port at one node.
    input_sizes = inputs * np.sqrt(driven.inputs.power(2).sum(axis=0))
    return inputs / input_sizes.max(), outputs


def ratio(first: np.ndarray, second: np.ndarray) -> float:
    """The ratio of two parts' sizes, or 1 if either is zero."""
    if not (first.any() and second.any()):
        return 1.0
    return float(np.linalg.norm(first) / np.linalg.norm(second))


def rate_of_interest(driven: Driven, commands: KeptCommands) -> float:
    """A rate in rad/s between the step and the length of the transient, or else one typical of the circuit."""
    transients = [words for words in commands.analyses if words[0] in ("tran", "tr") and len(words) > 2]
    for _, step, length, *_ in transients:
        try:
            product = parse_number(step) * parse_number(length)
        except InputError:  # The times are parameters.
            continue
        if product > 0:
            return float(product**-0.5)
    return typical_rate(System(driven.stamped.A, driven.outputs, E=driven.stamped.E))
