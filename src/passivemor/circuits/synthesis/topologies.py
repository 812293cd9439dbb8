"""Sparse coordinates for a realization with c = 1."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np
import scipy.linalg as linalg

from passivemor.circuits.synthesis.realization import Realization, change_states, without_noise

NOISE = 1e-14
FAR_ABOVE = 100
LAST_PLACES = (1, 3, 10, 30, 100, 1000, 10_000)
WORST_CONDITION = 1e7
"""Modes that are closer to dependent than this cancel each other in the simulator's arithmetic."""


def fastest_first(standard: Realization) -> np.ndarray:
    """S with its states in the order in which the QR algorithm keeps the digits of slow modes."""
    n, S = standard.capacitors, standard.conductance
    graded = np.argsort(-abs(S[:n, :n]).max(axis=1, initial=0), kind="stable")
    order = np.concatenate([graded, np.arange(n, len(S))])
    return S[np.ix_(order, order)]


def triangular(standard: Realization) -> Realization:
    """The real Schur form: an orthogonal change of states, so that the netlist itself shows its passivity.

    Above the diagonal blocks stands twice the dissipation, so a lossless or a symmetric A leaves nothing there.
    """
    n, S = standard.capacitors, fastest_first(standard)
    if n:
        T, Q = linalg.schur(S[:n, :n])
        S = change_states(S, Q)
        below = np.tril(T == 0, -1)
        # Moving what rounding left below the blocks to its mirror image keeps the symmetric part.
        stray = np.where(below, S[:n, :n], 0.0)
        S[:n, :n] += stray.T - stray
    S = without_noise(S, NOISE)
    name = "real Schur" if np.triu(S[:n, :n], 2).any() else "block diagonal"
    return replace(standard, topology=name, conductance=S).without_rounding_gain()


def refined(A: np.ndarray, rates: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenpairs after Newton's method, which gives slow modes the digits that a norm of A hides from LAPACK."""
    real, first = np.flatnonzero(rates.imag == 0), np.flatnonzero(rates.imag > 0)
    for _ in range(2):
        defect = np.linalg.solve(vectors, A @ vectors - vectors * rates)
        gaps = rates - rates[:, None]
        apart = abs(defect) < 1e-3 * abs(gaps)
        vectors = vectors + vectors @ (np.where(apart, defect, 0) / np.where(apart, gaps, 1))
        rates = rates + np.diag(defect)
        rates[real], vectors[:, real] = rates[real].real, vectors[:, real].real
        rates[first + 1], vectors[:, first + 1] = rates[first].conj(), vectors[:, first].conj()
    return rates, vectors


def real_modes(rates: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blocks [[σ, ω], [−ω, σ]] and their real basis. SciPy's cdf2rdf takes half a minute at a thousand states."""
    first, blocks, V = np.flatnonzero(rates.imag > 0), np.diag(rates.real), vectors.real.copy()
    blocks[first, first + 1], blocks[first + 1, first] = rates[first].imag, -rates[first].imag
    V[:, first] = -vectors[:, first].imag
    return blocks, V


def modal(standard: Realization, slowest: float = 0.0) -> Realization | None:
    """One node for each real pole and two for each complex pair, unless the modes are nearly dependent.

    `slowest` is the lowest frequency that matters, in rad/s.
    """
    n, S = standard.capacitors, fastest_first(standard)
    if not n:
        return None
    rates, vectors = np.linalg.eig(S[:n, :n])
    if not np.linalg.cond(vectors) <= WORST_CONDITION:
        return None
    rates, vectors = refined(S[:n, :n], rates, vectors)
    # Rounding scatters a multiple pole at 0 into poles whose residues are passive only in their sum.
    sensitivity = np.einsum("ij,ji->i", abs(np.linalg.inv(vectors)), abs(S[:n, :n]) @ abs(vectors))
    at_origin = abs(rates) < np.maximum(NOISE * sensitivity, 1e-9 * slowest)
    # Rounding must not leave a lossless mode growing.
    blocks, V = real_modes(np.maximum(rates.real, 0) + 1j * rates.imag, vectors)
    blocks[at_origin] = 0
    inputs, outputs = np.linalg.solve(V, S[:n, n:]), S[n:, :n] @ V
    # Each pair is turned to where a reciprocal mode's outputs are the conjugates of its inputs.
    for k in np.flatnonzero(np.diag(blocks, 1)):
        pair = slice(k, k + 2)
        angle = -np.angle(([1, 1j] @ inputs[pair]) @ (outputs[:, pair] @ [1, 1j])) / 2
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        inputs[pair], outputs[:, pair], V[:, pair] = turn.T @ inputs[pair], outputs[:, pair] @ turn, V[:, pair] @ turn
    same_block = (blocks != 0) | np.eye(n, dtype=bool)
    driven, seen = same_block @ (inputs**2).sum(axis=1), same_block @ (outputs**2).sum(axis=0)
    coupled = (driven > 0) & (seen > 0)
    balance = (np.where(coupled, driven, 1.0) / np.where(coupled, seen, 1.0)) ** 0.25
    conductance = np.block([[blocks, inputs / balance[:, None]], [outputs * balance, S[n:, n:]]])
    # The energy is stated in the order of `fastest_first`, which does not change its value.
    basis = linalg.block_diag(V * balance, np.eye(len(standard.inductive)))
    return replace(standard, topology="block diagonal", conductance=conductance, basis=basis)


def with_inductors(realization: Realization, top: float) -> Realization:
    """The same response, with each real pole far above `top` rad/s written as a high pass.

        c b / (s + p) = c b / p − c b / (p + p²/s)

    Such a pole often stands for a term in s, and then cancels a huge D. Here that happens once,
    and not in every step of the simulator, whose resistors would have to be nano-ohms. This pivot
    on one state leaves the dissipation congruent to what it was. If the digits that cancel leave
    a gain, a few of their units in the last place are added to the diagonal.
    """
    S, storage, coils = realization.conductance.copy(), realization.storage.copy(), []
    cancelled = np.zeros(len(S))
    for k in range(realization.capacitors):
        if (own := S[k, k]) > FAR_ABOVE * top * storage[k]:
            column, row = S[:, k].copy(), S[k].copy()
            S -= np.outer(column / own, row)
            cancelled += abs(column / own * row)
            S[:, k], S[k], S[k, k], storage[k] = column, -row, own, storage[k] / own**2
            coils.append(int(k))

    def pivoted(units: int) -> Realization:
        margin = np.diag(units * np.finfo(float).eps * cancelled)
        return replace(realization, conductance=S + margin, storage=storage, inductive=(*coils, *realization.inductive))

    if not coils:
        return realization
    if pivoted(0).is_passive():
        return pivoted(0)
    least = bisect_left(LAST_PLACES, True, key=lambda units: pivoted(units).is_passive())
    return pivoted(LAST_PLACES[least]) if least < len(LAST_PLACES) else realization
