"""Resistors that are better stamped through a current than as a conductance. All functions are collective."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from passivemor.circuits.circuit import Circuit
from passivemor.ranks.communicator import Communicator

JUMPER_OHMS = 1e-6
"""No wire has so little resistance. Such values stand for shorts."""
JUMPER_RATIO = 1e-7
"""Beside a resistor this much smaller than itself, another keeps only half its digits in a sum of conductances."""
FEW_RESISTORS = 100
"""Among so few, one more state costs nothing, so even a single leak, such as a capacitor's, may keep its digits."""
SERIES_OHMS = 10.0
"""A part's series resistance is below this."""
LEAK_RATIO = 1e-8
"""Such a resistance over the largest one, below which that leak would lose half its digits."""
LOWEST_EXPONENT = -1075
EXPONENTS = 2101
"""The binary exponents that a double can have."""


def rough_median(values: np.ndarray, communicator: Communicator) -> float:
    """The median of positive values on all ranks, to within a factor of √2. It is 0 if there are none."""
    exponents = np.frexp(values)[1] - LOWEST_EXPONENT
    up_to = np.cumsum(communicator.sum(np.bincount(exponents, minlength=EXPONENTS)))
    if not up_to[-1]:
        return 0.0
    return float(2.0 ** (np.searchsorted(up_to, up_to[-1] / 2, side="right") + LOWEST_EXPONENT - 0.5))


def find_jumpers(ohms: np.ndarray, communicator: Communicator) -> np.ndarray:
    """Resistors so small beside the others that their conductance would swamp those in the sums."""
    is_jumper = (ohms > 0) & (ohms <= JUMPER_OHMS)
    if communicator.any(is_jumper.any()):
        is_jumper &= ohms < JUMPER_RATIO * rough_median(ohms[ohms > JUMPER_OHMS], communicator)
    if communicator.total(len(ohms)) <= FEW_RESISTORS:
        largest = communicator.max(ohms.max(initial=0))
        is_jumper |= (ohms > 0) & (ohms < min(SERIES_OHMS, LEAK_RATIO * largest))
    return is_jumper


class FoldedCircuit(NamedTuple):
    """A circuit whose inductors have taken in the resistors that are in series with them."""

    circuit: Circuit
    coil_ohms: np.ndarray


def lone_coil_ends(circuit: Circuit, needed: np.ndarray) -> np.ndarray:
    """For each own node, whether one end of one inductor is on it, and besides that only resistors."""
    nodes = circuit.node_owners
    inductors = circuit.inductors
    odd_coils = inductors.select(inductors.value <= 0)
    others = [odd_coils, circuit.capacitors, circuit.voltage_sources, circuit.current_sources]
    taken = [np.r_[0, needed].astype(np.int32)]
    for kind in (*others, *circuit.controlled_sources):
        taken += [kind.plus, kind.minus]
    for sources in (circuit.vcvs, circuit.vccs):
        taken += [sources.sense_plus, sources.sense_minus]
    coil_ends = nodes.count(np.r_[inductors.plus, inductors.minus])
    return np.asarray((coil_ends == 1) & ~nodes.mark(*taken))


def fold_series_resistors(circuit: Circuit, needed: np.ndarray) -> FoldedCircuit:
    """Remove each node that only joins one resistor to one inductor, unless it is `needed`.

    The inductor then spans both. That saves a state that stores no energy.
    """
    communicator = circuit.communicator
    nodes = circuit.node_owners
    inductors = circuit.inductors
    resistors = circuit.resistors
    unchanged = FoldedCircuit(circuit, np.zeros(len(inductors)))
    if not communicator.any(len(inductors) > 0):
        return unchanged

    is_coil_end = lone_coil_ends(circuit, needed)
    near_rows = np.flatnonzero(nodes.fetch(is_coil_end, resistors.plus) | nodes.fetch(is_coil_end, resistors.minus))
    near = resistors.select(near_rows)
    is_joint = is_coil_end & (nodes.count(np.r_[near.plus, near.minus]) == 1)
    at_plus = nodes.fetch(is_joint, near.plus)
    is_folded = (at_plus | nodes.fetch(is_joint, near.minus)) & (near.value > 0)
    if not communicator.any(is_folded.any()):
        return unchanged

    # Each resistor leaves its far node and its value at the joint, where the inductor picks them up.
    joints = np.where(at_plus, near.plus, near.minus)[is_folded]
    far_nodes = np.where(at_plus, near.minus, near.plus)[is_folded]
    leads_to = nodes.own_indices()
    nodes.assign(leads_to, joints, far_nodes)
    ohms_at = np.zeros(len(leads_to))
    nodes.assign(ohms_at, joints, near.value[is_folded])
    coil_ohms = nodes.fetch(ohms_at, inductors.plus) + nodes.fetch(ohms_at, inductors.minus)
    spanning = replace(
        inductors, plus=nodes.fetch(leads_to, inductors.plus), minus=nodes.fetch(leads_to, inductors.minus)
    )

    # Left as a loop at ground, a resistor does nothing, and the large arrays need not be compacted.
    remaining = replace(resistors, plus=resistors.plus.copy(), minus=resistors.minus.copy())
    remaining.plus[near_rows[is_folded]] = 0
    remaining.minus[near_rows[is_folded]] = 0
    return FoldedCircuit(replace(circuit, inductors=spanning, resistors=remaining), coil_ohms)
