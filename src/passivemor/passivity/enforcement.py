"""Make a model passive at all frequencies with the least change in the band.

What is fitted is F = H(I + gH)⁻¹: the response itself for g = 0, or that under the load 1/g. H is passive if F is
stable and, for every frequency and input v,

    Re vᴴFv − g‖Fv‖² ≥ 0,    which for g > 0 says that ‖S‖ ≤ 1.

With the poles fixed, F is linear in c and d, so each condition is convex. The fit is then a least-distance problem, to
which the tangents of the violated conditions are added until none is left: the method of cutting planes.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint
from passivemor.passivity.residue_fit import FitCoordinates, FitTarget, fit_coordinates, regressors
from passivemor.systems.cayley import Cayley
from passivemor.systems.norms import adjoints
from passivemor.systems.sampling import logarithmic_grid, resonance_samples, thinned

MOST_ROUNDS = 60
NEW_CONDITIONS = 150
"""The most conditions that one round adds. Those of the last two rounds stay, and older ones only while they bind."""
REQUIRED_MARGIN = 0.25
WATCHED_MARGIN = 0.5
"""The shares of the margin that the result must have, and below which a condition is added for all of it."""
OVERSHOOT = 0.05
"""A condition asks for this share more than is lacking. The iteration would else only approach passivity."""
REACH = 1e3
"""Passivity is sampled to this factor beyond the slowest and the fastest pole."""
AXIS_PER_DECADE = 6
NEAR_AXIS = 0.1
"""A spectral zero with at most this ratio of its real to its imaginary part may mark a change of sign."""

logger = logging.getLogger(__name__)


def stabilized(model: Cayley, leak: float) -> Cayley:
    """The model with each unstable pole mirrored, and none nearer to the axis than `leak`. Its output needs a refit."""
    model = model.in_schur_form()
    T = model.T.copy()
    first = 0
    while first < len(T):
        is_pair = first + 1 < len(T) and T[first + 1, first] != 0
        size = 2 if is_pair else 1
        block = T[first : first + size, first : first + size]
        # The stable poles are the eigenvalues t of T with |2t − 1| < 1. Mirroring a pole inverts that radius.
        t = complex(np.linalg.eigvals(block)[0])
        radius = abs(2 * t - 1)
        mirrored = 1 / radius if radius > 1 else radius
        wanted = min(mirrored, 1 - 2 * min(abs(t), 1) ** 2 * leak / model.center)
        if wanted < radius:
            half = np.eye(size) / 2
            block[:] = (block - half) * wanted / radius + half
        first += size
    return replace(model, T=T)


def widened(model: Cayley, rates: list[float]) -> Cayley:
    """The same response, with a real pole at each rate for each port that the output does not use yet."""
    ports = len(model.d)
    t = np.repeat([model.center / (model.center + rate) for rate in rates], ports)
    T = linalg.block_diag(model.T, np.diag(t))
    b = np.vstack([model.b, np.tile(np.eye(ports), (len(rates), 1))])
    c = np.hstack([model.c, np.zeros((ports, len(t)))])
    return Cayley(T, b, c, model.d, model.center)


def whole_axis(model: Cayley) -> np.ndarray:
    """Frequencies from far below the slowest pole to far above the fastest, and across the resonances."""
    rates = np.append(abs(model.poles), model.center)
    bottom = max(rates.min() / REACH, np.finfo(float).eps * model.center)
    top = REACH * rates.max()
    grid = logarithmic_grid(bottom, top, AXIS_PER_DECADE)
    return np.union1d(grid, resonance_samples(model.poles, bottom, top, AXIS_PER_DECADE))


def between_crossings(model: Cayley) -> np.ndarray:
    """The frequencies of the spectral zeros on or near the imaginary axis, and one between each two."""
    T = model.T
    b = model.b
    c = model.c
    identity = np.eye(model.order)
    zero = np.zeros_like(T)
    # H(s) + H(−s)ᵀ is singular where at_center − z·linear is, with z = s/σ − 1. Inverting the first leaves a standard
    # eigenvalue problem for 1/z, which takes a fifth of the time of the QZ algorithm.
    at_center = np.block(
        [[identity, zero, -b], [zero, identity - 2 * T.T, -c.T], [0 * c, 2 * b.T, model.d + model.d.T]]
    )
    linear = np.block([[-T, zero], [zero, T.T], [c, -b.T]])
    reciprocals = np.linalg.eigvals(np.linalg.solve(at_center, linear)[: 2 * model.order])
    zeros = model.center * (1 + 1 / reciprocals[reciprocals != 0])
    crossings = np.sort(zeros.imag[abs(zeros.real) < NEAR_AXIS * zeros.imag])
    return np.append(crossings, np.sqrt(crossings[1:] * crossings[:-1]))


class LossSamples(NamedTuple):
    """The eigenvalues and eigenvectors v of Re F − gFᴴF at some frequencies, with the regressors and F there."""

    Z: np.ndarray
    F: np.ndarray
    losses: np.ndarray
    directions: np.ndarray
    margins: np.ndarray
    """What each eigenvalue should be at least."""

    @classmethod
    def of(cls, output: np.ndarray, Z: np.ndarray, g: float, margin: float) -> "LossSamples":
        F = output @ Z
        losses, directions = np.linalg.eigh((F + adjoints(F)) / 2 - g * adjoints(F) @ F)
        # The margin is on H, whose input is (I − gF)v.
        margins = margin * np.linalg.norm(directions - g * F @ directions, axis=1) ** 2
        return cls(Z, F, losses, directions, margins)

    @property
    def is_violated(self) -> bool:
        return bool((self.losses < REQUIRED_MARGIN * self.margins).any())


class Conditions(NamedTuple):
    """normals·x ≥ bounds, for the change x from the fit without conditions. Each normal has the length 1."""

    normals: np.ndarray
    bounds: np.ndarray


def enforced(poles: Cayley, target: FitTarget, weights: np.ndarray, tol: float, margin: float) -> Cayley | None:
    """The H with H + Hᴴ ≻ 0 whose F has these stable poles and fits the target best. None if none is within `tol`.

    `margin` is the loss that H should have at least, in its own units.
    """
    try:
        return cutting_planes(poles, target, weights, tol, margin)
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None  # The conditions contradict each other to within rounding.


def cutting_planes(poles: Cayley, target: FitTarget, weights: np.ndarray, tol: float, margin: float) -> Cayley | None:
    """The iteration of `enforced`, which may break down."""
    ports = len(poles.d)
    g = target.feedback
    axis = whole_axis(poles)
    coordinates = fit_coordinates(poles, target, weights, tol, axis)
    watched = regressors(poles, axis)
    change = np.zeros_like(coordinates.best)
    conditions = Conditions(np.zeros((0, len(change))), np.zeros(0))
    for rounds in range(MOST_ROUNDS):
        checkpoint()
        output = coordinates.output(coordinates.best + change)
        samples = LossSamples.of(output, watched, g, margin)
        if not samples.is_violated:
            # Only the spectral zeros show that nothing is violated between the samples.
            model = replace(poles, c=output[:, :-ports], d=output[:, -ports:]).fed_back(-g)
            points = between_crossings(model)
            samples = LossSamples.of(output, regressors(poles, thinned(points, 1e-9 * points)), g, margin)
            if not samples.is_violated:
                logger.debug("a fit with %d poles is passive after %d rounds", poles.order, rounds)
                return model
            watched = np.concatenate([watched, samples.Z])

        fresh = tangents(samples, coordinates, g)
        conditions = Conditions(
            np.vstack([conditions.normals, fresh.normals]), np.append(conditions.bounds, fresh.bounds)
        )
        change, is_binding = least_distance(conditions)
        # The change only grows. Its root mean square over the band and the ports is at most the largest error.
        if not np.linalg.norm(change) < tol * np.sqrt(ports):
            break
        is_binding[-2 * NEW_CONDITIONS :] = True
        conditions = Conditions(conditions.normals[is_binding], conditions.bounds[is_binding])
    logger.debug("a fit with %d poles is given up after %d rounds", poles.order, rounds + 1)
    return None


def tangents(samples: LossSamples, coordinates: FitCoordinates, g: float) -> Conditions:
    """The tangents of the most violated conditions. At the present Fv = w, that is Re (v − 2gw)ᴴFv + g‖w‖² ≥ margin."""
    at, column = np.nonzero(samples.losses < WATCHED_MARGIN * samples.margins)
    v = samples.directions[at, :, column]
    w = np.einsum("kij,kj->ki", samples.F[at], v)
    losses = samples.losses[at, column]
    normals = coordinates.gradients(v - 2 * g * w, np.einsum("kij,kj->ki", samples.Z[at], v))
    wanted = samples.margins[at, column] - OVERSHOOT * np.minimum(losses, 0)
    bounds = wanted - g * np.linalg.norm(w, axis=1) ** 2 - normals @ coordinates.best

    lengths = np.linalg.norm(normals, axis=1)
    worst = np.argsort(losses / lengths)[:NEW_CONDITIONS]
    return Conditions(normals[worst] / lengths[worst, None], bounds[worst] / lengths[worst])


def least_distance(conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
    """The shortest x that meets the conditions, and which of them hold it back.

    This is Lawson and Hanson's reduction to non-negative least squares.
    """
    from scipy.optimize import nnls

    unit = abs(conditions.bounds).max()
    matrix = np.vstack([conditions.normals.T, conditions.bounds / unit])
    wanted = np.zeros(len(matrix))
    wanted[-1] = 1
    # There are far more unknowns than conditions, so the triangle of a QR factorization is much smaller.
    triangle = np.linalg.qr(np.column_stack([matrix, wanted]), mode="r")
    multipliers, _ = nnls(triangle[:, :-1], triangle[:, -1], maxiter=30 * len(conditions.bounds))
    residual = matrix @ multipliers - wanted
    return -unit * residual[:-1] / residual[-1], multipliers > 0
