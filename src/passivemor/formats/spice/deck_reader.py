"""A whole deck as a system: from its sources' shapes to the values that it prints."""

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Circuit
from passivemor.circuits.stamping.driven import Driven, Tap, drive, operating_points, solve
from passivemor.circuits.stamping.waveforms import Shape, group_by_shape
from passivemor.errors import InputError
from passivemor.formats.spice.deck_commands import Commands, read_commands
from passivemor.formats.spice.flatten import flatten
from passivemor.formats.spice.netlist_text import number
from passivemor.formats.spice.numbers import parse_number
from passivemor.formats.spice.parser import parse
from passivemor.formats.spice.reader import mor_ports
from passivemor.systems.balancing import typical_rate
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure
from passivemor.systems.terminals import Deck, Input, Probe, Terminals

MOST_PROBES = 400


def read_deck(path: str | PathLike[str], *, ports: Sequence[str | Sequence[str]] | None = None) -> System:
    """The deck around its operating point. `ports` are nodes to keep besides those that it prints.

    The system is square, with C = Bᵀ, so that its form shows its passivity. Its ports are the shapes
    and then the printed values, and its measure looks only at the response from the first to the second.
    """
    netlist = parse(path)
    if netlist.translation:
        raise InputError(f"--keep-sources takes a SPICE deck, but {netlist.path} is for Spectre: choose --ports")
    circuit = flatten(netlist)
    commands = read_commands(netlist, circuit)
    named = [name for port in ports or () for name in ([port] if isinstance(port, str) else port)]
    print_also(commands, circuit, named or ([] if commands.taps else mor_ports(netlist)))
    taps = commands.taps
    if not 0 < len(taps) <= MOST_PROBES:
        found = f"{len(taps):,} values, more than the limit of {MOST_PROBES}" if taps else "nothing by name"
        raise InputError(f"{netlist.path} prints {found}: choose nodes with .print tran v(NODE), or with --ports")
    excitation = group_by_shape(circuit)
    if not excitation.shapes:
        raise InputError(f"no source of {netlist.path} varies in time or has an AC value, so there is none to keep")
    levels, floating = operating_points(circuit, np.column_stack([excitation.rest, excitation.start]), taps)
    driven = drive(circuit, excitation.weights, taps)
    felt, moving = (np.flatnonzero(abs(matrix).sum(axis=0)) for matrix in (driven.inputs, driven.outputs))
    shapes = [excitation.shapes[k] for k in felt]
    driven = Driven(driven.stamped, driven.inputs[:, felt], driven.outputs[:, moving], floating)
    if not (len(felt) and len(moving)):
        raise InputError(f"nothing that {netlist.path} prints depends on a source that varies: print other nodes")
    input_gains, output_gains = gains(driven, shapes, [taps[k] for k in moving], commands)
    probe_gains = np.zeros(len(taps))
    probe_gains[moving] = output_gains
    inputs = tuple(Input(source_text(shape), float(gain)) for shape, gain in zip(shapes, input_gains, strict=True))
    probes = tuple(
        Probe(tap.kind, tap.name, float(gain), float(rest), float(start))
        for tap, gain, (rest, start) in zip(taps, probe_gains, levels, strict=True)
    )
    deck = Deck(netlist.title, inputs, probes, tuple(commands.lines))
    B = sparse.hstack([driven.inputs, driven.outputs]) @ sparse.diags_array(np.r_[input_gains, output_gains])
    names = [f"{shape.function}{k + 1}" for k, shape in enumerate(shapes)]
    names += [f"{probe.kind}({probe.name})" for probe in probes if probe.gain]
    notices = [*circuit.notices, *driven.stamped.notices, *commands.notices]
    notices += [
        f"node {name} has no path to ground at DC, so its level is arbitrary; a large resistor to ground fixes it"
        for name in floating
    ]
    if excitation.misfit > 1e-9:
        notices.append(f"PWL tables that agree to {excitation.misfit:.0e} of their swing were taken as one shape")
    if not commands.analyses:
        notices.append("the deck has no .tran, .ac or .op line: add one to the reduced deck")
    return System(
        driven.stamped.A,
        B,
        E=driven.stamped.E,
        ports=names,
        measure=Measure(block=(tuple(range(len(shapes), len(names))), tuple(range(len(shapes))))),
        terminals=Terminals(Path(netlist.path).name.split(".")[0], (), (), elements=circuit.elements, deck=deck),
        notices=notices,
    )


def print_also(commands: Commands, circuit: Circuit, nodes: Sequence[str]) -> None:
    """Keep these nodes too, and print those that the deck does not."""
    known = len(commands.taps)
    for name in nodes:
        commands.add_tap(Tap("v", name.strip(), circuit.names.find(name.strip())))
    if added := " ".join(f"v({tap.name})" for tap in commands.taps[known:]):
        analyses = {"tran" if words[0] == "tr" else words[0] for words in commands.analyses} - {"op"}
        commands.lines += [f".print {analysis} {added}" for analysis in sorted(analyses) or ["tran"]]


def source_text(shape: Shape) -> str:
    """The value of a source of this shape, which is 0 at the operating point."""
    arguments = " ".join(map(number, shape.arguments))
    options = "".join(f" {name}={number(value)}" for name, value in shape.options)
    return f"DC 0 AC {arguments}" if shape.function == "ac" else f"DC 0 {shape.function.upper()}({arguments}){options}"


def gains(driven: Driven, shapes: list[Shape], taps: list[Tap], commands: Commands) -> tuple[np.ndarray, np.ndarray]:
    """The factor on each input and each output.

    Shapes keep their true proportions, so the error weighs each by the volts that it causes. Only what
    has other units is evened out: currents against voltages, and AC values against waveforms.
    """
    is_ac, is_current = np.array([s.function == "ac" for s in shapes]), np.array([tap.kind == "i" for tap in taps])
    inputs, outputs = np.ones(len(shapes)), np.ones(len(taps))
    if len(set(is_ac)) > 1 or len(set(is_current)) > 1:
        response = solve(driven, rate_of_interest(driven, commands))
        outputs[is_current] = ratio(response[~is_current], response[is_current])
        response *= outputs[:, None]
        inputs[is_ac] = ratio(response[:, ~is_ac], response[:, is_ac])
    # The largest input gets the size of a port at one node.
    return inputs / (inputs * np.sqrt(driven.inputs.power(2).sum(axis=0))).max(), outputs


def ratio(first: np.ndarray, second: np.ndarray) -> float:
    """The ratio of two parts' sizes, or 1 if either is zero."""
    return float(np.linalg.norm(first) / np.linalg.norm(second)) if first.any() and second.any() else 1.0


def rate_of_interest(driven: Driven, commands: Commands) -> float:
    """A rate in rad/s between the step and the length of the transient, or else one typical of the circuit."""
    for words in commands.analyses:
        with suppress(InputError):
            if (
                words[0].startswith("tr")
                and len(words) > 2
                and (area := parse_number(words[1]) * parse_number(words[2])) > 0
            ):
                return float(area**-0.5)
    return typical_rate(System(driven.stamped.A, driven.outputs, E=driven.stamped.E))
