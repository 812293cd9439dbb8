"""The poles of a small system with their uncertainties, however many decades they span."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.systems.balancing import LAST_DIGIT, balance, local_rates, perturbed, typical_rate
from passivemor.systems.descriptor import System
from passivemor.systems.modes import AT_INFINITY

STRIDE = 1e6
"""One eigenvalue computation is trusted over this ratio of frequencies."""
MOST_STRIDES = 3
"""On either side of the typical rate. Double precision holds no more."""
OVERLAP = 0.1
"""Neighbouring windows overlap by this share, so that rounding loses no pole at an edge."""
CENTER = np.e / 3
OTHER_CENTERS = (0.61, 1.57)
"""The points about which eigenvalues are computed, in units of the window's rate. They are no round numbers."""
BOUND_MARGIN = 5
SCATTER_MARGIN = 10
"""The factors on a first-order bound, and on an observed scatter, that make each an upper bound in practice."""
DEFECTIVE_ERROR = 1e-3
"""The first-order bound is infinite for a defective pole, which moves only by a root of the rounding: by this much."""
SURE = 100
"""A pole that is this many times its own error is neither infinite nor at the origin."""


class Window(NamedTuple):
    """The magnitudes, in rad/s, for which a computation balanced at `rate` is the most accurate one."""

    rate: float
    low: float = 0.0
    high: float = np.inf

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Marks the values inside."""
        return (abs(values) >= (1 - OVERLAP) * self.low) & (abs(values) <= (1 + OVERLAP) * self.high)


class Poles(NamedTuple):
    """The finite eigenvalues of sE − A with Im s ≥ 0, in rad/s."""

    values: np.ndarray
    errors: np.ndarray
    """How far rounding can have moved each. It is about its own size for a perturbed infinite one."""
    units: np.ndarray
    """How far a change of relative size 1 would move each, if it were perfectly conditioned."""


NO_POLES = Poles(np.zeros(0, dtype=complex), np.zeros(0), np.zeros(0))


def scatter(E: np.ndarray, A: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far each pole is from any that is computed about other points, with the matrices' last digits changed."""
    random = np.random.default_rng(0)
    distances = np.zeros(len(values))
    for center in OTHER_CENTERS:
        other_E = perturbed(E, random)
        other_A = perturbed(A, random)
        try:
            reciprocals = np.linalg.eigvals(np.linalg.solve(center * other_E - other_A, other_E))
        except np.linalg.LinAlgError:
            continue
        again = center - 1 / reciprocals[abs(reciprocals) > AT_INFINITY]
        distances = np.maximum(distances, abs(values[:, None] - again).min(axis=1, initial=np.inf))
    return np.minimum(distances, abs(values))


def first_order_errors(E: np.ndarray, A: np.ndarray, values: np.ndarray, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """|y|ᵀ|r|/|yᴴEx| for each eigenvalue with the right and left vectors x and y. r includes its own rounding."""
    EX = E @ X
    terms = abs(A) @ abs(X) + abs(E) @ abs(X) * abs(values)
    residuals = abs(A @ X - EX * values) + 10 * LAST_DIGIT * terms
    overlaps = np.maximum(abs((Y.conj() * EX).sum(axis=0)), 1e-100)
    return np.asarray((abs(Y) * residuals).sum(axis=0) / overlaps)


def poles_in(system: System, window: Window) -> Poles:
    """The poles in one window, from the eigenvalues of (s₀E − A)⁻¹E."""
    scaled = balance(system, window.rate)
    E = scaled.system.E
    A = scaled.system.A
    try:
        inverse = np.linalg.inv(CENTER * E - A)
    except np.linalg.LinAlgError:
        return NO_POLES
    reciprocals, left, right = linalg.eig(inverse @ E, left=True)
    kept = (abs(reciprocals) > AT_INFINITY) & (reciprocals.imag >= 0)
    values = CENTER - 1 / reciprocals[kept]

    # A change of the reciprocal moves the pole by about this multiple of it.
    units = 1 + abs(values) ** 2
    bounds = first_order_errors(E, A, values, right[:, kept], inverse.T @ left[:, kept])
    errors = np.minimum(BOUND_MARGIN * (bounds + LAST_DIGIT * units), DEFECTIVE_ERROR * units)
    # A multiple pole at infinity, or a slow cluster, is scattered further than that, but never twice to one place.
    is_defective = errors >= DEFECTIVE_ERROR * units
    if is_defective.any():
        errors[is_defective] = np.maximum(errors[is_defective], SCATTER_MARGIN * scatter(E, A, values[is_defective]))

    inside = window.holds(scaled.rate * values)
    return Poles(*(scaled.rate * part[inside] for part in (values, errors, units)))


def windows(system: System) -> list[Window]:
    """Windows that cover all of a dense system's time scales."""
    rate = typical_rate(system)
    if system.order == 0:
        return [Window(rate)]
    poles = poles_in(system, Window(rate))
    resolved = abs(poles.values[abs(poles.values) > poles.errors])
    seen = np.concatenate([resolved, local_rates(system, rate), [rate]])
    strides = np.clip(np.round(np.log(seen / rate) / np.log(STRIDE)), -MOST_STRIDES, MOST_STRIDES)
    rates = rate * STRIDE ** np.arange(strides.min(), strides.max() + 1)
    edges = [0.0, *(rates[:-1] * np.sqrt(STRIDE)), np.inf]
    return [Window(*bounds) for bounds in zip(rates, edges[:-1], edges[1:], strict=True)]


def sure_poles(system: System) -> np.ndarray:
    """The poles of a dense system that are surely neither infinite nor at the origin."""
    poles = find_poles(system, windows(system))
    return poles.values[abs(poles.values) > SURE * poles.errors]


def find_poles(system: System, cover: list[Window]) -> Poles:
    """The poles of a dense system. One at the edge of a window may appear twice."""
    if system.order == 0:
        return NO_POLES
    found = [poles_in(system, window) for window in cover]
    return Poles(*(np.concatenate(parts) for parts in zip(*found, strict=True)))
