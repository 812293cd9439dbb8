"""The modal form of a standard realization: one state for each real pole, and two for each complex pair."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg

from passivemor.circuits.synthesis.realization import NOISE, Realization, fastest_first, reordered

WORST_CONDITION = 1e7
"""Modes that are closer to dependent than this cancel each other in a simulator's arithmetic."""
NEWTON_STEPS = 2
FIRST_ORDER = 1e-3
"""Newton's method corrects a pair of eigenvectors only if their defect is this small beside their eigenvalues' gap."""
AT_ORIGIN = 1e-9
"""A pole this far below the lowest frequency that matters is taken to be at 0."""


@dataclass(frozen=True)
class Mode:
    """x' + block·x + inputs·u = 0, y = outputsᵀx. The block is [[σ]], or [[σ, ω], [−ω, σ]] for the poles −σ ± iω."""

    block: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray

    @property
    def rate(self) -> float:
        """The modulus of its pole, in rad/s."""
        return float(np.linalg.norm(self.block[0]))

    def balanced(self) -> "Mode":
        """The same mode, scaled so that its inputs and its outputs are of one size."""
        driven = np.linalg.norm(self.inputs)
        seen = np.linalg.norm(self.outputs)
        scale = np.sqrt(driven / seen) if driven and seen else 1.0
        return Mode(self.block, self.inputs / scale, self.outputs * scale)

    def turned(self) -> "Mode":
        """A pair, rotated to where a reciprocal mode's outputs are the complex conjugates of its inputs."""
        if len(self.block) == 1:
            return self
        as_complex = np.array([1, 1j])
        angle = -np.angle((as_complex @ self.inputs) @ (as_complex @ self.outputs)) / 2
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return Mode(self.block, turn @ self.inputs, turn @ self.outputs)


def find_modes(standard: Realization, slowest: float) -> list[Mode] | None:
    """The modes of the states with capacitors, the slowest first. None if they are nearly dependent.

    `slowest` is the lowest frequency that matters, in rad/s.
    """
    n = standard.capacitors
    if not n:
        return []
    S = reordered(standard.conductance, fastest_first(standard.conductance, n))
    rates, vectors = np.linalg.eig(S[:n, :n])
    if not np.linalg.cond(vectors) <= WORST_CONDITION:
        return None
    rates, vectors = refined(S[:n, :n], rates, vectors)

    # Rounding scatters a multiple pole at 0 into poles whose residues are passive only in their sum.
    sensitivity = np.einsum("ij,ji->i", abs(np.linalg.inv(vectors)), abs(S[:n, :n]) @ abs(vectors))
    rounding = np.maximum(NOISE * sensitivity, AT_ORIGIN * slowest)

    # LAPACK lists each eigenvalue with a positive imaginary part just before its conjugate.
    basis = np.where(rates.imag > 0, -vectors.imag, vectors.real)
    inputs = np.linalg.solve(basis, S[:n, n:])
    outputs = (S[n:, :n] @ basis).T
    modes = []
    for k in np.flatnonzero(rates.imag >= 0):
        damping = max(rates[k].real, 0.0)  # Rounding must not leave a lossless mode growing.
        omega = rates[k].imag
        if abs(rates[k]) < rounding[k]:
            at_origin = range(k, k + (2 if omega else 1))
            modes += [Mode(np.zeros((1, 1)), inputs[[j]], outputs[[j]]) for j in at_origin]
        elif omega:
            modes.append(Mode(np.array([[damping, omega], [-omega, damping]]), inputs[k : k + 2], outputs[k : k + 2]))
        else:
            modes.append(Mode(np.array([[damping]]), inputs[[k]], outputs[[k]]))
    return sorted((mode.balanced().turned() for mode in modes), key=lambda mode: mode.rate)


def refined(A: np.ndarray, rates: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenpairs after Newton's method, which gives slow modes the digits that the norm of A hides from LAPACK."""
    real = np.flatnonzero(rates.imag == 0)
    first = np.flatnonzero(rates.imag > 0)
    for _ in range(NEWTON_STEPS):
        defect = np.linalg.solve(vectors, A @ vectors - vectors * rates)
        gaps = rates - rates[:, None]
        apart = abs(defect) < FIRST_ORDER * abs(gaps)
        vectors = vectors + vectors @ (np.where(apart, defect, 0) / np.where(apart, gaps, 1))
        rates = rates + np.diag(defect)

        # Real pairs stay real, and conjugate ones conjugate.
        rates[real] = rates[real].real
        vectors[:, real] = vectors[:, real].real
        rates[first + 1] = rates[first].conj()
        vectors[:, first + 1] = vectors[:, first].conj()
    return rates, vectors


def with_modes(standard: Realization, modes: list[Mode], D: np.ndarray) -> Realization:
    """The realization with these modes for its capacitors' states, and with D between the other nodes."""
    S = linalg.block_diag(*(mode.block for mode in modes), D)
    n = len(S) - len(D)
    if modes:
        S[:n, n:] = np.vstack([mode.inputs for mode in modes])
        S[n:, :n] = np.vstack([mode.outputs for mode in modes]).T
    return standard.with_states(S)
