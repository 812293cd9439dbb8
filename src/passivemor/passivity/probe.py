"""Φ = H + Hᴴ at one point, by a direct solve, with an estimate of what rounding can have done to it."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg
from scipy.sparse.linalg import splu

from passivemor.systems.balancing import scale_matrix, sinkhorn
from passivemor.systems.descriptor import Matrix, System, dense

ENTRY_ROUNDING = 1e-14
"""The relative change of each matrix entry that counts as rounding."""
RESPONSE_ROUNDING = 1e-11
"""The relative change of H that counts as rounding."""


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


def factorize(M: Matrix) -> Callable[[np.ndarray, str], np.ndarray]:
    """A function that solves with M ("N") or with its transpose ("T")."""
    if not isinstance(M, np.ndarray):
        return splu(M.tocsc()).solve
    factors = linalg.lu_factor(M, check_finite=False)
    return lambda B, how: linalg.lu_solve(factors, B, trans="NT".index(how), check_finite=False)


def response_with_error(system: System, s: complex) -> tuple[np.ndarray, np.ndarray]:
    """H(s), and a first-order bound on the error of each entry. Both are NaN at a pole."""
    H, error = system.D.astype(complex), ENTRY_ROUNDING * abs(system.D)
    if system.order == 0:
        return H, error
    size = abs(s) * abs(system.E) + abs(system.A)
    rows, columns = sinkhorn(size, 4)
    pencil, size = (scale_matrix(rows, M, columns) for M in (complex(s) * system.E - system.A, size))
    B, C = rows[:, None] * dense(system.B).astype(complex), dense(system.C).astype(complex) * columns
    with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning), np.errstate(all="ignore"):
        try:
            solve = factorize(pencil)
        except RuntimeError:
            return H * np.nan, error * np.nan
        X, Y = solve(B, "N"), solve(C.T, "T")
        X += solve(B - pencil @ X, "N")
        slack = abs(B - pencil @ X) + ENTRY_ROUNDING * (size @ abs(X))
        return H + C @ X, error + abs(Y).T @ slack + ENTRY_ROUNDING * abs(C) @ abs(X)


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


def probe(system: System, s: complex) -> Reading:
    """The reading at a point of the complex plane, in rad/s. A passive system is nowhere active for Re s ≥ 0."""
    return read_response(s, *response_with_error(system, s))


def hertz(omega: float) -> str:
    """An angular frequency, in hertz, for a message."""
    return f"{omega / (2 * math.pi):.6g} Hz"
