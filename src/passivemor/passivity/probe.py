"""Φ = H + Hᴴ at one point, by a direct solve, with a bound on what rounding can have done to it."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint
from passivemor.engines.solvers.superlu import SingularMatrixError, pivoted_lu
from passivemor.systems.balancing import scale_matrix, sinkhorn
from passivemor.systems.descriptor import System, dense
from passivemor.systems.matrix_free import MatrixFreeSystem
from passivemor.units import quantity

ENTRY_ROUNDING = 1e-14
"""The relative change of each matrix entry that counts as rounding."""
RESPONSE_ROUNDING = 1e-11
"""The relative change of H that counts as rounding."""
FIRST_ORDER = 0.1
"""A pencil counts as singular where rounding moves the response by more than this part of it."""


class Reading(NamedTuple):
    """What a probe saw. Where the response does not exist, all is zero but the point."""

    point: complex
    lowest: float = 0.0
    """λmin(H + Hᴴ)."""
    size: float = 0.0
    """‖H‖₂."""
    excess: float = 0.0
    """`lowest` in units of the rounding: its sign is certain beyond ±1."""

    @property
    def active(self) -> bool:
        """Whether the system generates energy here, beyond doubt."""
        return self.excess < -1

    @property
    def lossy(self) -> bool:
        """Whether it absorbs energy here from every input, beyond doubt."""
        return self.excess > 1

    @property
    def violation(self) -> float:
        """−λmin(H + Hᴴ)/(2‖H‖₂). No passive response is nearer to H than this, in relative error."""
        return -self.lowest / (2 * self.size) if self.size else 0.0


class DirectSolver:
    """Solves with sE − A at one point. Where it is singular, the solutions are not finite."""

    def __init__(self, system: System | MatrixFreeSystem, s: complex) -> None:
        checkpoint()
        self.system, self.s = system, complex(s)
        self.solve: Callable[[np.ndarray, bool], np.ndarray]
        """(sE − A)⁻¹ times a complex block, or else its transpose."""
        if isinstance(system, MatrixFreeSystem):
            self.solve = system.solver(self.s)
            return
        self._size = abs(s) * abs(system.E) + abs(system.A)
        self._scales = sinkhorn(self._size, 4)
        pencil = scale_matrix(self._scales[0], self.s * system.E - system.A, self._scales[1])
        try:
            with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
                self._factors = pivoted_lu(pencil) if system.is_sparse else linalg.lu_factor(pencil, check_finite=False)
            self.solve = self._substitute
        except SingularMatrixError:
            self.solve = lambda block, transpose: block * np.nan

    def _substitute(self, block: np.ndarray, transpose: bool) -> np.ndarray:
        before, after = (scale[:, None] for scale in self._scales[:: -1 if transpose else 1])
        if isinstance(self._factors, tuple):
            return after * linalg.lu_solve(self._factors, before * block, trans=int(transpose), check_finite=False)
        return after * self._factors.solve(before * block, "NT"[transpose])

    def response(self, B: np.ndarray, C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C(sE − A)⁻¹B, and a bound on the error of each entry, which is infinite where rounding decides all."""
        E, A, s = self.system.E, self.system.A, self.s
        with np.errstate(all="ignore"):
            X, Y = self.solve(B + 0j, False), self.solve(C.T + 0j, True)
            first = B - s * (E @ X) + A @ X
            X = X + self.solve(first, False)
            stored, forced, weights, outputs = s * (E @ X), A @ X, abs(Y).T, abs(C) @ abs(X)
            terms = self._size @ abs(X) if isinstance(self.system, System) else abs(stored) + abs(forced)
            left, rounding = weights @ abs(B - stored + forced), ENTRY_ROUNDING * (weights @ terms + outputs)
            # The bound is of first order. It is void if refinement does not converge, or rounding changes everything.
            converges = left.max() <= FIRST_ORDER * (weights @ abs(first)).max() + rounding.max()
            sound = converges and (left + rounding).max() <= FIRST_ORDER * outputs.max()
            return C @ X, left + rounding if sound else np.full(left.shape, np.inf)


def response_with_error(system: System | MatrixFreeSystem, s: complex) -> tuple[np.ndarray, np.ndarray]:
    """H(s), and a bound on the error of each entry. Neither is finite at a pole."""
    H, error = DirectSolver(system, s).response(dense(system.B), dense(system.C)) if system.order else (0j, 0.0)
    return H + system.D, error + ENTRY_ROUNDING * abs(system.D)


def read_response(s: complex, H: np.ndarray, error: np.ndarray) -> Reading:
    """The reading of a response whose entries are known to within `error`."""
    if not (np.isfinite(H).all() and np.isfinite(error).all() and H.any()):
        return Reading(s)
    popov, error = H + H.conj().T, error + RESPONSE_ROUNDING * abs(H)
    error = error + error.T
    # A diagonal matrix that dominates the error, so that each port is judged at its own impedance level.
    level = np.sqrt(np.maximum(error.diagonal(), 1e-30 * error.max()))
    weight = 1 / np.sqrt(np.maximum((error / level).sum(axis=1), level) * level)
    values, vectors = np.linalg.eigh(scale_matrix(weight, popov, weight))
    direction = weight * vectors[:, 0]
    quotient = values[0] / np.vdot(direction, direction).real
    lowest = np.linalg.eigvalsh(popov)[0]
    if abs(values[0]) > 1 and lowest * quotient <= 0:
        lowest = quotient
    return Reading(s, float(lowest), float(np.linalg.norm(H, 2)), float(values[0]))


def probe(system: System | MatrixFreeSystem, s: complex) -> Reading:
    """The reading at a point of the complex plane, in rad/s. A passive system is nowhere active for Re s ≥ 0."""
    return read_response(s, *response_with_error(system, s))


def hertz(omega: float) -> str:
    """An angular frequency, in hertz, for a message."""
    return quantity(omega / math.tau, "Hz", 6)
