"""Eigenvalues that only rounding has made: it scatters the multiple ones at the origin and at infinity."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from passivemor.eigensolver.scaling import BalancedSystem
from passivemor.passivity.point_solver import Solvable
from passivemor.passivity.poles import sure_poles
from passivemor.passivity.probe import probe, response_with_error
from passivemor.passivity.riccati import has_singular_E
from passivemor.systems.balancing import local_rates
from passivemor.systems.descriptor import System

REACH = 1e6
"""If the pencil has infinite zeros, then so is any zero this far beyond the system's fastest rate."""
SLOW_IF_SMALL = 1e-3
"""A zero below this share of the typical rate is doubted: rounding scatters a fivefold one that far."""
SLOW_IF_LARGE = 1e-5
"""In a large system each doubt costs four factorizations, so only what a triple zero leaves is doubted."""
FAST_IF_SMALL = 10
"""A zero beyond this multiple of the typical rate is doubted too."""
FAST_IF_LARGE = 30
"""In a large system, one beyond this multiple of the fastest rate."""
BESIDE_POLE = 1e-2
"""A zero this near to a pole, for its size, may be that of a decoupled mode."""
BESIDE_ZERO = 1.2 + 0.1j
"""A zero times this is a point near it, on no line of symmetry."""
CLEARLY_REGULAR = 0.1
"""Beside a zero, rounding may change Φ by at most this share."""
CLEARLY_SINGULAR = 1e-2
"""At the zero, Φ must be smaller than beside it by this factor, in some direction."""


@dataclass(frozen=True)
class Doubts:
    """Where an eigenvalue may be spurious, in rad/s."""

    slow: float
    fast: float = math.inf
    reach: float = math.inf
    """Beyond this, it is."""
    poles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The zero of a decoupled mode does not show in Φ. It lies at a pole or its mirror image, and is not doubted."""

    @classmethod
    def of_small(cls, model: System, rate: float) -> "Doubts":
        """Those of a dense shifted model. Its poles are known, so the range can be wide."""
        poles = sure_poles(model)
        if not (has_singular_E(model) or has_singular_feedthrough(model.D)):
            return cls(SLOW_IF_SMALL * rate, poles=poles)
        fast = min(FAST_IF_SMALL * rate, 2 * abs(poles).max(initial=0))
        return cls(SLOW_IF_SMALL * rate, fast, REACH * local_rates(model, rate).max(initial=rate), poles)

    @classmethod
    def of_large(cls, balanced: BalancedSystem, rate: float) -> "Doubts":
        """Those of a system whose poles are not known."""
        if not (balanced.has_algebraic_states or has_singular_feedthrough(balanced.system.D)):
            return cls(SLOW_IF_LARGE * rate)
        fastest = max(balanced.fastest, rate)
        return cls(SLOW_IF_LARGE * rate, FAST_IF_LARGE * fastest, REACH * fastest)


def has_singular_feedthrough(D: np.ndarray) -> bool:
    """Whether D + Dᵀ is singular, which gives the pencil infinite zeros."""
    return bool(np.linalg.matrix_rank(D + D.T) < len(D))


def popov_with_error(model: Solvable, s: complex) -> tuple[np.ndarray, np.ndarray]:
    """Φ(s) = H(s) + H(−s)ᵀ, and a bound on the rounding of each entry."""
    direct = response_with_error(model, s)
    mirrored = response_with_error(model, -s)
    return direct.value + mirrored.value.T, direct.error + mirrored.error.T


def shows_in_popov(model: Solvable, zero: complex) -> bool:
    """Whether Φ is clearly regular beside a zero, and far nearer to singular at it."""
    at_zero, _ = popov_with_error(model, zero)
    beside, error = popov_with_error(model, BESIDE_ZERO * zero)
    if not all(np.isfinite(matrix).all() for matrix in (at_zero, beside, error)):
        return False
    try:
        inverse = np.linalg.inv(beside)
    except np.linalg.LinAlgError:
        return False
    doubt = abs(np.linalg.eigvals(abs(inverse) @ error)).max()
    least = abs(np.linalg.eigvals(inverse @ at_zero)).min()
    return bool(doubt < CLEARLY_REGULAR and least < CLEARLY_SINGULAR)


class SpuriousFilter:
    """Tells converged zeros from spurious ones. Only doubted ones cost solves of `model`, whose time has `unit` rad/s.

    It is collective if the model is spread over ranks.
    """

    def __init__(self, doubts: Doubts, model: Solvable, unit: float = 1.0) -> None:
        self.doubts = doubts
        self.model = model
        self.unit = unit
        self._known: dict[str, bool] = {}

    @cached_property
    def origin_is_singular(self) -> bool:
        """Whether, to rounding, the origin is a spectral zero or a pole."""
        return abs(probe(self.model, 0.0).excess) <= 1

    def is_genuine(self, zero: complex) -> bool:
        """Whether a converged zero, in rad/s, is a true one."""
        zero = complex(abs(zero.real), abs(zero.imag))
        near_origin = abs(zero) < self.doubts.slow and self.origin_is_singular
        if not near_origin and abs(zero) <= self.doubts.fast:
            return True
        poles = abs(self.doubts.poles.real) + 1j * abs(self.doubts.poles.imag)
        if np.any(abs(poles - zero) < BESIDE_POLE * abs(zero)):
            return True
        # The same zero comes again at each restart, with other last digits.
        key = f"{zero:.6g}"
        if key not in self._known:
            self._known[key] = shows_in_popov(self.model, zero / self.unit)
        return self._known[key]
