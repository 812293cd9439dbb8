"""The elements of a passive network: R, L and C with positive values, and pairs of G elements that are gyrators."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from passivemor.circuits.synthesis.elements import Element, InnerNodes, NodePair, gyrator, resistor, with_dc_paths
from passivemor.circuits.synthesis.foster import FosterBranch
from passivemor.circuits.synthesis.network import PassiveNetwork, in_parallel
from passivemor.circuits.synthesis.pivots import STRONGEST, WEAKEST, node_scales
from passivemor.circuits.synthesis.realization import EPSILON, NOISE, Realization, skew_part, symmetric_part
from passivemor.circuits.synthesis.sparsest import Synthesis
from passivemor.systems.balancing import power_of_two, scale_matrix

Coupling = tuple[NodePair, float]
"""A pair of nodes, and the weight with which its voltage counts."""
DIFFERENTIATOR_GAIN = 0.02
"""The amperes that a differentiator's inductor carries for each volt: those of 50 Ω."""
PLAIN_OHMS = (1e-4, 1e12)
"""The resistances of a branch that is written without a transformer. Simulators treat a smaller one as a short."""
MOST_PLAIN_INDUCTORS = 4
"""An inductor costs a simulator an equation more than a gyrator and a capacitor do, and may offer no pivot at DC."""


def port_elements(
    synthesis: Synthesis[PassiveNetwork], form: str, pairs: Sequence[NodePair], prefix: str
) -> list[Element]:
    """The circuit that has this admittance (form y) or impedance (form z) between the pairs of pins.

    The names of its inner nodes start with `prefix`.
    """
    network = synthesis.network
    inner = InnerNodes.for_size(prefix, network.entries)
    elements = inner.return_path()

    ports = list(pairs)
    gain = 1.0
    if form == "z":
        # A gyrator turns each port's current into a node's voltage, and so an impedance into an admittance.
        gain = 1 / float(power_of_two(np.clip(synthesis.level, 1 / STRONGEST, 1 / WEAKEST)))
        ports = [inner.pair(f"i{k + 1}") for k in range(len(pairs))]
        for pair, port in zip(pairs, ports, strict=True):
            elements += gyrator(pair, port, gain)
    return with_dc_paths(elements + admittance_elements(network, ports, gain, inner, synthesis.slowest))


def admittance_elements(
    passive: PassiveNetwork, ports: Sequence[NodePair], gain: float, inner: InnerNodes, slowest: float
) -> list[Element]:
    """The elements that draw gain² times the network's response as a current through the ports."""
    branches = [replace(branch, turns=gain * branch.turns) for branch in passive.branches]
    plain = [k for k, branch in enumerate(branches) if needs_no_transformer(branch, ports)]
    # Each plain branch that is not high-pass needs an inductor. If those are too many, all of them become gyrators.
    if sum(not branches[k].is_high_pass for k in plain) > MOST_PLAIN_INDUCTORS:
        plain = [k for k in plain if branches[k].is_high_pass]
    elements = []
    for k in plain:
        elements += plain_branch(branches[k], ports, f"{inner.prefix}m{k + 1}")

    parts = [branch.as_gyrators() for k, branch in enumerate(branches) if k not in plain]
    parts.append(scaled(passive.core, np.ones(passive.core.order), gain))
    network = in_parallel(parts)
    network = scaled(network, node_scales(network, slowest).scales, 1.0)
    return elements + network_elements(network, ports, inner)


def scaled(network: Realization, scales: np.ndarray, gain: float) -> Realization:
    """The network with each inner node's row and column multiplied by its scale, and each port's by `gain`."""
    both = np.concatenate([scales, np.full(network.ports, gain)])
    storage = network.storage * scales**2
    coils = list(network.inductive)
    storage[coils] = network.storage[coils] / scales[coils] ** 2
    return Realization(
        storage, scale_matrix(both, network.conductance, both), gain * network.derivative, network.inductive
    )


def couplings(ports: Sequence[NodePair], weights: np.ndarray) -> list[Coupling]:
    """Pairs of nodes whose voltages, so weighted, add up to Σ weight·voltage over the ports.

    Weights that add up to zero on ports with one minus node need one pair fewer, and do not touch that node.
    """
    used = [(port, float(weight)) for port, weight in zip(ports, weights, strict=True) if weight]
    share_minus = len({minus for (_, minus), _ in used}) == 1
    if share_minus and abs(weights.sum()) <= NOISE * abs(weights).sum():
        (last, _), _ = used.pop()
        return [((plus, last), weight) for (plus, _), weight in used]
    return used


def needs_no_transformer(branch: FosterBranch, ports: Sequence[NodePair]) -> bool:
    """Whether a Foster branch lies between just two nodes, with a resistance that simulators can work with."""
    legs = couplings(ports, branch.turns)
    _, turns = legs[0]
    return len(legs) == 1 and PLAIN_OHMS[0] <= branch.series.loss / turns**2 <= PLAIN_OHMS[1]


def plain_branch(branch: FosterBranch, ports: Sequence[NodePair], name: str) -> list[Element]:
    """The R, L and C of a Foster branch that needs no transformer. Its inner nodes start with `name`."""
    (start, end), turns = couplings(ports, branch.turns)[0]
    level = turns**2
    elements = [Element("R", (start, name), branch.series.loss / level)]
    node = name
    if not branch.is_high_pass:
        node = end if branch.shunt is None else f"{name}c"
        elements.append(Element("L", (name, node), branch.series.storage / level))
    if branch.shunt is not None:
        elements.append(Element("C", (node, end), branch.shunt.storage * level))
        elements += resistor((node, end), branch.shunt.loss * level)
    return elements


def network_elements(network: Realization, ports: Sequence[NodePair], inner: InnerNodes) -> list[Element]:
    """A capacitor or an inductor and a resistor at each inner node, and a gyrator for each pair of skew entries."""
    n = network.order
    S = network.conductance
    nodes = [inner.pair(str(k + 1)) for k in range(n)]
    elements = []
    # gnucap does not pivot, and eliminates the nodes in the reverse of the order in which they are first named.
    for k, node in reversed(list(enumerate(nodes))):
        if network.storage[k]:
            elements.append(Element("L" if k in network.inductive else "C", node, network.storage[k]))
        elements += resistor(node, S[k, k])
        later = [(nodes[j], S[k, j]) for j in k + 1 + np.flatnonzero(S[k, k + 1 : n])]
        for other, gain in later + couplings(ports, S[k, n:]):
            elements += gyrator(node, other, gain)
    elements += feedthrough_elements(S[n:, n:], ports, inner)
    for k, direction in enumerate(network.derivative):
        elements += differentiator(inner.pair(f"d{k + 1}"), couplings(ports, direction))
    return elements


def feedthrough_elements(D: np.ndarray, ports: Sequence[NodePair], inner: InnerNodes) -> list[Element]:
    """The elements of a D whose symmetric part is that of resistors across the ports and between them."""
    loss = symmetric_part(D)
    exchange = skew_part(D)
    elements = []
    for i, j in np.argwhere(np.triu(D != 0, 1) | np.triu(D.T != 0, 1)):
        if exchange[i, j]:
            elements += gyrator(ports[i], ports[j], exchange[i, j])
        # Rounding leaves a trace of loss where a gyrator and its mirror image were added to other entries:
        # half a unit in the last place from each of a few sums.
        if loss[i, j] < -4 * EPSILON * abs(exchange[i, j]):
            legs = couplings([ports[i], ports[j]], np.array([1.0, -1.0]))
            elements += resistor_across(legs, -loss[i, j], inner.pair(f"r{i + 1}_{j + 1}"))
    for port, row in zip(ports, loss, strict=True):
        if row.sum() > len(row) * EPSILON * abs(row).sum():
            elements += resistor(port, row.sum())
    return elements


def resistor_across(legs: list[Coupling], conductance: float, spare_node: NodePair) -> list[Element]:
    """A resistor for the sum of the legs' voltages. Across more than one leg, it stands behind gyrators."""
    if len(legs) == 1:
        return resistor(legs[0][0], conductance)
    elements = resistor(spare_node, conductance)
    for pair, weight in legs:
        elements += gyrator(spare_node, pair, weight * conductance)
    return elements


def differentiator(node: NodePair, legs: list[Coupling]) -> list[Element]:
    """One term k kᵀ u' of the output: an inductor behind gyrators of the strengths k, or just a capacitor."""
    if len(legs) == 1:
        pair, weight = legs[0]
        return [Element("C", pair, weight**2)]
    scale = differentiator_scale(max(abs(weight) for _, weight in legs))
    elements = [Element("L", node, scale**-2)]
    for pair, weight in legs:
        elements += gyrator(pair, node, weight * scale)
    return elements


def differentiator_scale(largest_weight: float) -> float:
    """The scale of a differentiator's node."""
    return float(power_of_two(DIFFERENTIATOR_GAIN / largest_weight))
