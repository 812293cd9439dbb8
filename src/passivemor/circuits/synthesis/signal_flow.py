"""The model of a whole deck: its sources drive it, and its outputs are only read.

Nothing can be connected to such a model, so only the paths from the inputs to the outputs are wired, without noise. The
thermal noise comes in as further inputs, from one resistor for each output. With S = J + FFᵀ for the model as its
outputs see it, the noise of a conductance of 1 S enters along each column of F. By Nyquist's theorem, that is what the
same model has as a passive network.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from passivemor.circuits.synthesis.darlington import in_minimal_coordinates, loss_factor
from passivemor.circuits.synthesis.deflation import plain_realization, standard_realizations
from passivemor.circuits.synthesis.elements import Element, InnerNodes, NodePair
from passivemor.circuits.synthesis.modal import find_modes, with_modes
from passivemor.circuits.synthesis.pivots import node_scales
from passivemor.circuits.synthesis.realization import Realization, reordered
from passivemor.circuits.synthesis.sparsest import Synthesis, SynthesisTarget
from passivemor.circuits.synthesis.topologies import Leeway, middle_rate, poles_of, with_trace_of_loss
from passivemor.circuits.synthesis.wiring import differentiator_scale, scaled
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System


@dataclass(frozen=True)
class SignalFlow:
    """A realization whose ports are the model's, and then one input for each source of noise."""

    topology: str
    realization: Realization
    model_ports: int

    @property
    def entries(self) -> int:
        return self.realization.entries

    def transfer(self, s: np.ndarray, center: float) -> np.ndarray:
        """The response between the model's own ports."""
        return self.realization.transfer(s, center)[:, : self.model_ports, : self.model_ports]


def synthesize_flow(model: System, inputs: int, band: Band | None, error: float | None) -> Synthesis[SignalFlow]:
    """Realize a model whose first ports are a deck's inputs, and whose others are its outputs."""
    target = SynthesisTarget(model, band, error)
    return target.first_match(candidate_flows(target.model, inputs, target.leeway()))


def candidate_flows(model: System, inputs: int, leeway: Leeway) -> Iterator[SignalFlow]:
    """Signal flows from the sparsest to the safest."""
    ports = len(model.D)
    standards = []
    for standard in standard_realizations(model, leeway.top):
        standards.append(standard)
        for noisy in with_few_noise_inputs(standard, inputs, leeway):
            modes = find_modes(noisy, leeway.slowest)
            if modes is not None:
                n = noisy.capacitors
                yield SignalFlow("block diagonal", with_modes(noisy, modes, noisy.conductance[n:, n:]), ports)
    for realization in (*standards, plain_realization(model)):
        yield SignalFlow("dense", with_noise_inputs(realization, inputs), ports)


def with_few_noise_inputs(standard: Realization, inputs: int, leeway: Leeway) -> Iterator[Realization]:
    """The realization in the coordinates of X₋, where it needs one source of noise for each output; then as it is."""
    n = standard.capacitors
    outer = undriven(standard, inputs)[n:]
    for model in (standard, with_trace_of_loss(standard, leeway)):
        S = in_minimal_coordinates(model.conductance, n, outer, middle_rate(poles_of(model), leeway.slowest))
        if S is not None:
            yield with_noise_inputs(standard.with_states(S), inputs, most=len(outer))
    yield with_noise_inputs(standard, inputs)


def undriven(realization: Realization, inputs: int) -> np.ndarray:
    """The inner nodes and the outputs. The ideal sources at the inputs hold those still, and absorb no noise."""
    n = realization.order
    return np.concatenate([np.arange(n), np.arange(n + inputs, len(realization.conductance))])


def with_noise_inputs(realization: Realization, inputs: int, most: int | None = None) -> Realization:
    """The realization with a further port for each column of F, at which noise of 4kT V²/Hz enters."""
    size = len(realization.conductance)
    nodes = undriven(realization, inputs)
    factor = loss_factor(reordered(realization.conductance, nodes), most)
    count = factor.shape[1]
    S = np.pad(realization.conductance, (0, count))
    S[nodes, size:] = factor
    return replace(realization, conductance=S, derivative=np.pad(realization.derivative, ((0, 0), (0, count))))


def flow_elements(
    synthesis: Synthesis[SignalFlow],
    inputs: Sequence[tuple[NodePair, float]],
    outputs: Sequence[tuple[NodePair, float]],
    prefix: str,
) -> list[Element]:
    """The elements that draw the current gain·y through each output, where u is gain times an input's voltage.

    The only resistors are the sources of noise. The names of the inner nodes start with `prefix`.
    """
    flow = synthesis.network.realization
    n = flow.order
    inner = InnerNodes.for_size(prefix, flow.entries)
    noise = [inner.pair(f"n{k + 1}") for k in range(flow.ports - len(inputs) - len(outputs))]
    sensed = [*inputs, *((pair, 0.0) for pair, _ in outputs), *((pair, 1.0) for pair in noise)]
    driven = [*((pair, 0.0) for pair, _ in inputs), *outputs, *((pair, 0.0) for pair in noise)]
    input_gains = np.array([gain for _, gain in sensed])
    output_gains = np.array([gain for _, gain in driven])

    S = flow.conductance.copy()
    S[:, n:] *= input_gains
    S[n:] *= output_gains[:, None]
    flow = replace(flow, conductance=S)
    flow = scaled(flow, node_scales(flow, synthesis.slowest).scales, 1.0)

    nodes = [inner.pair(str(k + 1)) for k in range(n)]
    pairs = [*nodes, *(pair for pair, _ in sensed)]
    elements = inner.return_path() + [Element("R", pair, 1.0) for pair in noise]
    for k in np.flatnonzero(flow.storage).tolist():
        elements.append(Element("L" if k in flow.inductive else "C", nodes[k], flow.storage[k]))
    for row, column in np.argwhere(flow.conductance):
        elements.append(Element("G", pairs[row] + pairs[column], flow.conductance[row, column]))
    for k, direction in enumerate(flow.derivative):
        node = inner.pair(f"d{k + 1}")
        elements += one_way_differentiator(node, pairs[n:], direction * input_gains, direction * output_gains)
    return elements


def one_way_differentiator(
    node: NodePair, ports: Sequence[NodePair], sensed: np.ndarray, driven: np.ndarray
) -> list[Element]:
    """The term driven·sensedᵀu' of the output: an inductor that is fed the current sensedᵀu."""
    if not (sensed.any() and driven.any()):
        return []
    scale = differentiator_scale(float(abs(sensed).max()))
    elements = [Element("L", node, scale**-2)]
    elements += [Element("G", node + port, -gain * scale) for port, gain in zip(ports, sensed, strict=True) if gain]
    elements += [Element("G", port + node, gain * scale) for port, gain in zip(ports, driven, strict=True) if gain]
    return elements
