"""The elements of a realization: resistors, capacitors, inductors and voltage-controlled current sources.

Every entry of S is a transconductance between two branches. States are scaled by powers of two,
which changes no digit, to swing about as far as the pins do: a simulator's absolute tolerances then
mean for them what they mean for the rest of the circuit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from passivemor.circuits.synthesis.elements import (
    PIVOT_SHARE,
    STRONGEST,
    WEAKEST,
    Branch,
    Element,
    conductor,
    power_of_two,
    with_dc_paths,
)
from passivemor.circuits.synthesis.foster import FosterNetwork
from passivemor.circuits.synthesis.realization import Realization
from passivemor.circuits.synthesis.reciprocity import against_last_pin
from passivemor.circuits.synthesis.sparsest import Synthesis
from passivemor.systems.terminals import GROUND

INDUCTOR_GAIN = 2e-3
"""The amperes that an inductor which stands for a far pole carries for each volt."""
LARGEST_GROWTH = 1e6
"""By how much a pivot on a mode's small damping may amplify the simulator's rounding."""


def state_rates(realization: Realization, slowest: float) -> np.ndarray:
    """The size of each state's own admittance, where it matters: at its pole, or at `slowest` rad/s."""
    n = realization.order
    own = abs(realization.conductance[:n, :n])
    capacitance = realization.storage.copy()
    capacitance[list(realization.inductive)] = 0
    rates = np.maximum(own, own.T).max(axis=1, initial=0) + slowest * capacitance
    return np.where(rates > 0, rates, 1.0)


def wire(
    realization: Realization,
    inputs: Sequence[Branch | None],
    outputs: Sequence[Branch | None],
    gains: tuple[np.ndarray, np.ndarray],
    prefix: str,
    slowest: float,
) -> Iterator[Element]:
    """Draw the current gₒ y through each output branch, where u is gᵢ times an input branch's voltage.

    `gains` is (gᵢ, gₒ). A port may have no input branch, or no output branch. The inner nodes start with `prefix`.
    """
    n = realization.order
    sensed = gains[0] * np.array([branch is not None for branch in inputs])
    driven = gains[1] * np.array([branch is not None for branch in outputs])
    rates = state_rates(realization, slowest)
    drive = abs(realization.conductance[:n, n:] * sensed).max(axis=1, initial=0)
    scale = power_of_two(np.sqrt(np.clip(drive**2 / rates, WEAKEST, STRONGEST) / rates))
    # At DC, gnucap takes an inductor for 10 µΩ, which large gains would magnify.
    coils = [k for k in realization.inductive if drive[k] * scale[k] > INDUCTOR_GAIN]
    scale[coils] = power_of_two(np.maximum(INDUCTOR_GAIN / drive[coils], np.sqrt(1e-3 * WEAKEST / rates[coils])))
    S = realization.conductance * np.concatenate([scale, driven])[:, None] * np.concatenate([scale, sensed])
    lift = pivot_scales(S, n)
    S, scale = S * lift[:, None] * lift, scale * lift[:n]
    states = [(f"{prefix}{k + 1}", GROUND) for k in range(n)]
    rows, columns = [*states, *outputs], [*states, *inputs]
    yield from resistors_between(S[n:, n:], inputs, outputs)
    for k, row in enumerate(rows):
        if row is None:
            continue
        if k in realization.inductive:
            yield Element("L", row, realization.storage[k] / scale[k] ** 2)
        elif k < n and realization.storage[k]:
            yield Element("C", row, realization.storage[k] * scale[k] ** 2)
        if row == columns[k]:
            yield from conductor(row, S[k, k])
            S[k, k] = 0
        yield from (Element("G", row + column, g) for column, g in weighted(columns, S[k]))
    for k, direction in enumerate(realization.derivative):
        ends = weighted(inputs, direction * sensed), weighted(outputs, direction * driven)
        yield from differentiator((f"{prefix}d{k + 1}", GROUND), *ends)


def pivot_scales(S: np.ndarray, n: int) -> np.ndarray:
    """A scale for one state of each sharp resonance, at which SPICE accepts its damping as a pivot.

    SPICE orders its matrix at DC, and takes any acceptable diagonal entry before one off the diagonal. With
    none in the resonators, it would eliminate the pins first, which joins every state to every other.
    """
    scales, size = np.ones(len(S)), abs(S)
    for k in np.flatnonzero(np.diag(S[:n, :n], -1)):
        weak, other = sorted((k, k + 1), key=lambda state: size[n:, state].max() * size[state, n:].max())
        own, column = size[weak, weak], size[:, weak].max()
        added = size[n:, weak].max() * size[weak, n:].max()
        usual = size[n:, other].max() * size[other, n:].max() / size[k + 1, k]
        if 0 < own < PIVOT_SHARE * column and added <= LARGEST_GROWTH * usual * own:
            scales[weak] = power_of_two(PIVOT_SHARE * column / own)
    return scales


def resistors_between(
    D: np.ndarray, inputs: Sequence[Branch | None], outputs: Sequence[Branch | None]
) -> list[Element]:
    """Take each symmetric pair of entries out of D, as one conductance between two ports with a common node."""
    elements: list[Element] = []
    terms = abs(D).sum(axis=1)
    for i, j in np.argwhere(np.triu((D == D.T) & (D != 0), 1)):
        first, second = inputs[i], inputs[j]
        if first and second and first[1] == second[1] and (first, second) == (outputs[i], outputs[j]):
            elements += conductor((first[0], second[0]), -D[i, j])
            D[[i, j], [i, j]] += D[i, j]
            D[i, j] = D[j, i] = 0
    D[np.diag(abs(np.diag(D)) <= np.finfo(float).eps * terms * (abs(D).sum(axis=1) < terms))] = 0
    return elements


def weighted(branches: Sequence[Branch | None], weights: np.ndarray) -> list[tuple[Branch, float]]:
    """The branches that exist and have a weight."""
    return [(branch, weight) for branch, weight in zip(branches, weights, strict=True) if branch and weight]


def differentiator(
    node: Branch, sensed: list[tuple[Branch, float]], driven: list[tuple[Branch, float]]
) -> Iterator[Element]:
    """One term k kᵀ u' of the output: an inductor that is fed the current kᵀu, or just a capacitor."""
    if not (sensed and driven):
        return
    if len(sensed) == 1 and sensed == driven:
        yield Element("C", sensed[0][0], sensed[0][1] ** 2)
        return
    # The inductor carries about 20 mA for each volt.
    scale = float(power_of_two(np.array(0.02 / max(abs(weight) for _, weight in sensed))))
    yield Element("L", node, scale**-2)
    yield from (Element("G", node + branch, -weight * scale) for branch, weight in sensed)
    yield from (Element("G", branch + node, weight * scale) for branch, weight in driven)


def port_elements(synthesis: Synthesis, form: str, pairs: Sequence[Branch], prefix: str) -> list[Element]:
    """The circuit that has this admittance (form y) or impedance (form z) between the pairs of pins."""
    if form == "y":
        return admittance(synthesis, pairs, 1.0, prefix, [])
    # A gyrator turns each port's current into a node's voltage, and the impedance into an admittance.
    gain = 1 / float(power_of_two(np.clip(synthesis.level, 1 / STRONGEST, 1 / WEAKEST)))
    inner = [(f"{prefix}i{k + 1}", GROUND) for k in range(len(pairs))]
    gyrators = [
        element
        for pair, node in zip(pairs, inner, strict=True)
        for element in (Element("G", pair + node, gain), Element("G", node + pair, -gain))
    ]
    return admittance(synthesis, inner, gain, prefix, gyrators)


def admittance(
    synthesis: Synthesis, pairs: Sequence[Branch], gain: float, prefix: str, elements: list[Element]
) -> list[Element]:
    """The `elements`, and those that draw gain² times the response between the pairs."""
    realization = synthesis.realization
    scale = np.r_[np.ones(realization.order), np.full(len(pairs), gain)]
    realization = replace(
        realization,
        conductance=realization.conductance * scale[:, None] * scale,
        derivative=realization.derivative * gain,
    )
    pins, commons = [plus for plus, _ in pairs], {minus for _, minus in pairs}
    if len(commons) == 1:
        (reference,) = commons
        if not elements and (floating := against_last_pin(realization, synthesis.noise)):
            realization, pins[-1], reference = floating, reference, pins[-1]
        network = FosterNetwork(realization, pins, reference, f"{prefix}m", synthesis.noise * gain**2)
        realization, pairs = network.remainder, [(pin, reference) for pin in pins]
        elements = elements + network.elements
    ones = np.ones(len(pairs))
    elements += wire(realization, pairs, pairs, (ones, ones), prefix, synthesis.slowest)
    return with_dc_paths(elements)
