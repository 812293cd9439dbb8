"""The poles of a small system with their uncertainties, however many decades they span."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.systems.balancing import balance, local_rates, typical_rate
from passivemor.systems.descriptor import System

STRIDE = 1e6
"""One eigenvalue computation is trusted over this ratio of frequencies."""


class Window(NamedTuple):
    """The magnitudes, in rad/s, for which a computation balanced at `rate` is the most accurate one."""

    rate: float
    low: float = 0.0
    high: float = np.inf

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Marks the values inside. Neighbouring windows overlap."""
        return (abs(values) >= 0.9 * self.low) & (abs(values) <= 1.1 * self.high)


class Poles(NamedTuple):
    """The finite eigenvalues of sE − A with Im s ≥ 0, in rad/s."""

    values: np.ndarray
    errors: np.ndarray
    """How far rounding can have moved each. It is about its own size for a perturbed infinite one."""
    units: np.ndarray
    """How far a change of relative size 1 would move each, if it were perfectly conditioned."""


def scatter(E: np.ndarray, A: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far each pole is from any that is computed about other points, with the matrices' last digits changed."""
    random, distances = np.random.default_rng(0), np.zeros(len(values))
    for point in (0.61, 1.57):
        shaken_E, shaken_A = (M * (1 + 4e-16 * random.standard_normal(M.shape)) for M in (E, A))
        try:
            reciprocals = np.linalg.eigvals(np.linalg.solve(point * shaken_E - shaken_A, shaken_E))
        except np.linalg.LinAlgError:
            continue
        again = point - 1 / reciprocals[abs(reciprocals) > 1e-14]
        distances = np.maximum(distances, abs(values[:, None] - again).min(axis=1, initial=np.inf))
    return np.minimum(distances, abs(values))


def poles_in(system: System, window: Window) -> Poles:
    """The poles in one window, from the eigenvalues of (s₀E − A)⁻¹E."""
    scaled = balance(system, window.rate)
    E, A, point = scaled.system.E, scaled.system.A, np.e / 3
    try:
        inverse = np.linalg.inv(point * E - A)
    except np.linalg.LinAlgError:
        return Poles(np.zeros(0, dtype=complex), np.zeros(0), np.zeros(0))
    reciprocals, Y, X = linalg.eig(inverse @ E, left=True)
    kept = (abs(reciprocals) > 1e-14) & (reciprocals.imag >= 0)
    values, X, Y = point - 1 / reciprocals[kept], X[:, kept], inverse.T @ Y[:, kept]
    EX = E @ X
    slack = abs(A @ X - EX * values) + 2e-15 * (abs(A) @ abs(X) + abs(E) @ abs(X) * abs(values))
    overlap = np.maximum(abs((Y.conj() * EX).sum(axis=0)), 1e-100)
    units = 1 + abs(values) ** 2
    # The first-order bound is infinite for a defective pole, which moves only by a root of the rounding.
    errors = np.minimum(5 * (abs(Y) * slack).sum(axis=0) / overlap + 1e-15 * units, 1e-3 * units)
    # A multiple pole at infinity, or a slow cluster, is scattered further than that, but never twice to one place.
    doubtful = errors >= 1e-3 * units
    if doubtful.any():
        errors[doubtful] = np.maximum(errors[doubtful], 10 * scatter(E, A, values[doubtful]))
    inside = window.holds(scaled.rate * values)
    return Poles(*(scaled.rate * part[inside] for part in (values, errors, units)))


def windows(system: System) -> list[Window]:
    """Windows that cover all of a dense system's time scales."""
    rate = typical_rate(system)
    if system.order == 0:
        return [Window(rate)]
    poles = poles_in(system, Window(rate))
    speeds = np.concatenate([abs(poles.values[abs(poles.values) > poles.errors]), local_rates(system, rate), [rate]])
    steps = np.clip(np.round(np.log(speeds / rate) / np.log(STRIDE)), -3, 3)
    rates = rate * STRIDE ** np.arange(steps.min(), steps.max() + 1)
    edges = [0.0, *(rates[:-1] * np.sqrt(STRIDE)), np.inf]
    return [Window(*bounds) for bounds in zip(rates, edges[:-1], edges[1:], strict=True)]


def sure_poles(system: System) -> np.ndarray:
    """The poles of a dense system that are surely neither infinite nor at the origin."""
    poles = find_poles(system, windows(system))
    return poles.values[abs(poles.values) > 100 * poles.errors]


def find_poles(system: System, cover: list[Window]) -> Poles:
    """The poles of a dense system. One at the edge of a window may appear twice."""
    if system.order == 0:
        return Poles(np.zeros(0, dtype=complex), np.zeros(0), np.zeros(0))
    return Poles(*map(np.concatenate, zip(*(poles_in(system, window) for window in cover), strict=True)))
