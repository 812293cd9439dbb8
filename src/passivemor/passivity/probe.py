"""Φ = H + Hᴴ at one point, by a direct solve, with a bound on what rounding can have done to it."""

import math
from typing import NamedTuple

import numpy as np

from passivemor.passivity.point_solver import PointSolver, Solvable, pencil_of
from passivemor.systems.balancing import scale_matrix
from passivemor.systems.descriptor import dense
from passivemor.units import quantity

ENTRY_ROUNDING = 1e-14
"""The relative change of each matrix entry that counts as rounding."""
RESPONSE_ROUNDING = 1e-11
"""The relative change of H that counts as rounding."""
FIRST_ORDER = 0.1
"""A pencil counts as singular where rounding moves the response by more than this part of it."""
LEAST_LEVEL = 1e-30
"""A port whose error is 0 is given this part of the largest one, so that it can be divided by."""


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


class BoundedResponse(NamedTuple):
    """A response, and a bound on the error of each entry, which is infinite where rounding decides all."""

    value: np.ndarray
    error: np.ndarray


def bounded_response(solver: PointSolver, B: np.ndarray, Ct: np.ndarray) -> BoundedResponse:
    """C(sE − A)⁻¹B, with one step of refinement. Collective.

    With X = (sE − A)⁻¹B and Y = (sE − A)⁻ᵀCᵀ, a residual R changes it by YᵀR.
    """
    pencil = solver.pencil

    def residual_of(X: np.ndarray) -> np.ndarray:
        return B - solver.point * pencil.times_E(X) + pencil.times_A(X)

    with np.errstate(all="ignore"):
        X = solver.solve(B + 0j)
        sensitivity = abs(solver.solve(Ct + 0j, transpose=True)).T
        first_residual = residual_of(X)
        X = X + solver.solve(first_residual)
        before = pencil.sum(sensitivity @ abs(first_residual))
        after = pencil.sum(sensitivity @ abs(residual_of(X)))
        outputs = pencil.sum(abs(Ct).T @ abs(X))
        rounding = ENTRY_ROUNDING * (pencil.sum(sensitivity @ solver.term_sizes(X)) + outputs)
        error = after + rounding
        # The bound is of first order. It is void if refinement does not converge, or rounding changes everything.
        converges = after.max() <= FIRST_ORDER * before.max() + rounding.max()
        if not (converges and error.max() <= FIRST_ORDER * outputs.max()):
            error = np.full(error.shape, np.inf)
        return BoundedResponse(pencil.sum(Ct.T @ X), error)


def response_with_error(system: Solvable, s: complex) -> BoundedResponse:
    """H(s), and a bound on the error of each entry. Neither is finite at a pole. Collective."""
    rounding_of_D = ENTRY_ROUNDING * abs(system.D)
    if not system.order:
        return BoundedResponse(system.D + 0j, rounding_of_D)
    pencil = pencil_of(system)
    with pencil.solver_at(s) as solver:
        dynamic = bounded_response(solver, dense(pencil.B), dense(pencil.Ct))
    return BoundedResponse(dynamic.value + system.D, dynamic.error + rounding_of_D)


def read_response(s: complex, H: np.ndarray, error: np.ndarray) -> Reading:
    """The reading of a response whose entries are known to within `error`."""
    if not (np.isfinite(H).all() and np.isfinite(error).all() and H.any()):
        return Reading(s)
    popov = H + H.conj().T
    error = error + RESPONSE_ROUNDING * abs(H)
    error = error + error.T
    # A diagonal matrix that dominates the error, so that each port is judged at its own impedance level.
    level = np.sqrt(np.maximum(error.diagonal(), LEAST_LEVEL * error.max()))
    dominating = np.maximum((error / level).sum(axis=1), level) * level
    weight = 1 / np.sqrt(dominating)
    values, vectors = np.linalg.eigh(scale_matrix(weight, popov, weight))
    excess = float(values[0])

    lowest = np.linalg.eigvalsh(popov)[0]
    # Where the ports' levels differ widely, rounding can give `lowest` the wrong sign. The Rayleigh quotient along
    # the weighted eigenvector has the right one.
    direction = weight * vectors[:, 0]
    quotient = excess / np.vdot(direction, direction).real
    if abs(excess) > 1 and lowest * quotient <= 0:
        lowest = quotient
    return Reading(s, float(lowest), float(np.linalg.norm(H, 2)), excess)


def probe(system: Solvable, s: complex) -> Reading:
    """The reading at a point of the complex plane, in rad/s. A passive system is nowhere active for Re s ≥ 0."""
    return read_response(s, *response_with_error(system, s))


def hertz(omega: float) -> str:
    """An angular frequency, in hertz, for a message."""
    return quantity(omega / math.tau, "Hz", 6)
