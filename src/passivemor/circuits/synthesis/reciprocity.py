"""Making exact what holds of a model's modes up to its error, as each such symmetry saves elements."""

from dataclasses import replace

import numpy as np

from passivemor.circuits.synthesis.realization import Realization

NEARLY = 1e-3
"""What is this close to symmetric is tried as symmetric. The checks of the whole realization decide."""


def reciprocal(modes: Realization, negligible: float) -> Realization:
    """The modes with each state's outputs equal to its inputs or their negatives, and with a symmetric D.

    Couplings that are `negligible` beside a state's largest go, and so does their sum where no state has more:
    such a part floats.
    """
    n, S = modes.order, modes.conductance.copy()
    inputs, outputs, D = S[:n, n:], S[n:, :n].T, S[n:, n:]
    same_mode = (S[:n, :n] != 0) | np.eye(n, dtype=bool)
    size = (same_mode * abs(inputs).max(axis=1)).max(axis=1, initial=0)[:, None]
    signs = np.where((inputs * outputs).sum(axis=1, keepdims=True) > 0, 1.0, -1.0)
    pairs = np.flatnonzero(np.diag(same_mode, 1))
    signs[pairs], signs[pairs + 1] = 1, -1
    close = ~(same_mode @ (abs(outputs - signs * inputs) > NEARLY * size).any(axis=1))
    inputs[close] = ((inputs + signs * outputs) / 2)[close]
    outputs[close] = (signs * inputs)[close]
    floats = all(np.all(abs(M.sum(axis=1, keepdims=True)) <= negligible * size) for M in (inputs, outputs))
    for M in (inputs, outputs):
        M[abs(M) <= negligible * size] = 0
        if floats:
            M -= (M != 0) * M.sum(axis=1, keepdims=True) / np.maximum(np.count_nonzero(M, axis=1, keepdims=True), 1)
    if close.all() and abs(D - D.T).max() <= NEARLY * max(float(abs(D).max()), conductance_level(modes)):
        D[:] = (D + D.T) / 2
    return replace(modes, conductance=S)


def is_symmetric(modes: Realization) -> bool:
    """Whether any state's couplings are exactly reciprocal."""
    n, S = modes.order, abs(modes.conductance)
    return bool((S[:n, n:] == S[n:, :n].T).all(axis=1).any())


def conductance_level(modes: Realization) -> float:
    """The size of the largest mode's response beside its resonance."""
    n, S = modes.order, modes.conductance
    rates = abs(S[:n, :n]).max(axis=1, initial=0)
    return float((abs(S[:n, n:]).max(axis=1)[rates > 0] ** 2 / rates[rates > 0]).max(initial=0))


def against_last_pin(modes: Realization, noise: float) -> Realization | None:
    """For a part whose states float, the same circuit with the last pin as the reference and ground in its place."""
    n, S = modes.order, modes.conductance
    couplings = np.vstack([S[:n, n:], S[n:, :n].T, modes.derivative])
    if not couplings.any() or np.any(abs(couplings.sum(axis=1)) > 1e-14 * abs(couplings).sum(axis=1)):
        return None
    S, K = S.copy(), modes.derivative.copy()
    S[:n, -1], S[-1, :n], K[:, -1] = 0, 0, 0
    D, symmetric = S[n:, n:], np.array_equal(S[n:, n:], S[n:, n:].T)
    noise = max(noise, 4 * np.finfo(float).eps * abs(D).max())
    D[:, -1] = -D.sum(axis=1)
    D[-1] = -D.sum(axis=0)
    if max(abs(D[-1]).max(), abs(D[:, -1]).max()) <= noise:
        D[-1] = D[:, -1] = 0
    if symmetric:
        D[-1] = D[:, -1]
    return replace(modes, conductance=S, derivative=K)
