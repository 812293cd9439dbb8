"""Resistors that are better stamped through a current than as a conductance."""

from dataclasses import replace

import numpy as np

from passivemor.circuits.circuit import Circuit

JUMPER_OHMS, JUMPER_RATIO = 1e-6, 1e-7
FEW, FEW_OHMS, LEAK_RATIO = 100, 10.0, 1e-8


def find_jumpers(ohms: np.ndarray) -> np.ndarray:
    """Resistors so small beside the others that their conductance would swamp those in the sums.

    Among few resistors one more state costs nothing, so even a single leak, such as a capacitor's, keeps its digits.
    """
    small = (ohms > 0) & (ohms <= JUMPER_OHMS)
    others = ohms[ohms > JUMPER_OHMS] if small.any() else ohms[:0]
    jumpers = small & (ohms < JUMPER_RATIO * np.median(others)) if len(others) else np.zeros(len(ohms), bool)
    if len(ohms) <= FEW:
        jumpers |= (ohms > 0) & (ohms < min(FEW_OHMS, LEAK_RATIO * ohms.max(initial=0)))
    return jumpers


def fold_series_resistors(circuit: Circuit, needed: np.ndarray) -> tuple[Circuit, np.ndarray]:
    """Remove each node that only joins one resistor to one inductor, unless it is `needed`.

    The inductor then spans both, and its resistance is returned. That saves a state that stores no energy.
    """
    inductors, resistors = circuit.inductors, circuit.resistors
    if not (len(inductors) and len(resistors)):
        return circuit, np.zeros(len(inductors))
    coil_ends = np.r_[inductors.plus, inductors.minus]
    # For each node that one end of one inductor touches, and so far nothing else: that end.
    end_at = np.full(circuit.nodes, -1, np.int32)
    end_at[coil_ends] = np.arange(len(coil_ends), dtype=np.int32)
    shared = (end_at[coil_ends] != np.arange(len(coil_ends))) | np.tile(inductors.value <= 0, 2)
    others = [circuit.capacitors, circuit.voltage_sources, circuit.current_sources]
    for kind in (*others, circuit.vcvs, circuit.vccs, circuit.ccvs, circuit.cccs):
        end_at[kind.plus] = end_at[kind.minus] = -1
    for kind in (circuit.vcvs, circuit.vccs):
        end_at[kind.sense_plus] = end_at[kind.sense_minus] = -1
    end_at[coil_ends[shared]] = end_at[needed] = end_at[0] = -1

    near = np.flatnonzero((end_at[resistors.plus] >= 0) | (end_at[resistors.minus] >= 0))
    ends = end_at[resistors.plus[near]], end_at[resistors.minus[near]]
    touching = np.bincount(np.concatenate(ends) + 1, minlength=len(coil_ends) + 1)
    at_plus, at_minus = ((end >= 0) & (touching[end + 1] == 1) & (resistors.value[near] > 0) for end in ends)
    folded = at_plus | at_minus
    end, chosen = np.where(at_plus, *ends)[folded], near[folded]
    coil_ends[end] = np.where(at_plus[folded], resistors.minus[chosen], resistors.plus[chosen])
    ohms = np.bincount(end % len(inductors), resistors.value[chosen], len(inductors))
    if not len(chosen):
        return circuit, ohms
    # Left as a loop at ground, a resistor does nothing, and the large arrays need not be compacted.
    plus, minus = resistors.plus.copy(), resistors.minus.copy()
    plus[chosen] = minus[chosen] = 0
    spanning = replace(inductors, plus=coil_ends[: len(inductors)], minus=coil_ends[len(inductors) :])
    return replace(circuit, inductors=spanning, resistors=replace(resistors, plus=plus, minus=minus)), ohms
