"""The spectral zeros of a small model in the right half plane, each with its own real eigenvectors.

The zeros of a circuit span many decades, and one decomposition keeps the digits of only a few of them. So each stretch
of four decades gets its own shift-and-invert, in its own units.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint
from passivemor.pencil.dense import INVERSION_POINT, assemble, off_axis
from passivemor.pencil.subspace import Subspace
from passivemor.systems.balancing import balance
from passivemor.systems.descriptor import System

STRETCH = 1e4
"""The ratio of the ends of a stretch. A zero at an end loses about four digits to one in the middle."""
LONGEST_STRIDE = 2
"""A zero that is more stretches away than this has no digits left, and only shows that something lies that way."""
SMALL_STEP = 1e-3
"""Newton's method is trusted to change a unit eigenvector by this much. More means that it has not converged."""
INFINITE = 1e100
"""Stands for an infinite zero, so that arithmetic on it stays finite."""


class Eigenpairs(NamedTuple):
    """Eigenvalues of the pencil, with a column [U; V; W] for each."""

    values: np.ndarray
    vectors: np.ndarray


def real_basis(values: np.ndarray, U: np.ndarray, V: np.ndarray, W: np.ndarray) -> Subspace:
    """The real and imaginary parts of eigenvectors, of which each conjugate pair gives one. R is block diagonal."""
    blocks = [np.zeros((0, 0))]
    for value in values:
        rotation = np.array([[value.real, value.imag], [-value.imag, value.real]])
        blocks.append(rotation if value.imag else rotation[:1, :1])

    # Each column gives its real part, and then its imaginary part if its zero is complex.
    used = np.column_stack([np.ones(len(values), dtype=bool), values.imag != 0]).ravel()

    def parts(vectors: np.ndarray) -> np.ndarray:
        side_by_side = np.stack([vectors.real, vectors.imag], axis=2).reshape(len(vectors), len(used))
        return side_by_side[:, used]

    return Subspace(parts(U), parts(V), parts(W), linalg.block_diag(*blocks))


def in_eigenvectors(subspace: Subspace) -> Subspace:
    """The same subspace in the basis of `real_basis`."""
    values, vectors = np.linalg.eig(subspace.R)
    upper = values.imag >= 0
    vectors = vectors[:, upper]
    return real_basis(values[upper].astype(complex), subspace.U @ vectors, subspace.V @ vectors, subspace.W @ vectors)


def eigenpairs(model: System, rate: float) -> Eigenpairs:
    """All eigenpairs of the pencil. They are accurate near |s| = rate."""
    checkpoint()
    scaled = balance(model, rate)
    states = 2 * model.order
    S, N = assemble(scaled.system)

    # N is zero beyond [U; V], so that part of (S − pN)⁻¹N has the eigenvalues 1/(λ − p), and the rest gives W.
    inverse = np.linalg.solve(S - INVERSION_POINT * N, N[:, :states])
    reciprocals, vectors = np.linalg.eig(inverse[:states])
    gaps = 1 / np.where(abs(reciprocals) > 1 / INFINITE, reciprocals, 1 / INFINITE).astype(complex)
    found = Eigenpairs(INVERSION_POINT + gaps, np.vstack([vectors, inverse[states:] @ vectors * gaps]))

    # Defective eigenvalues, as the infinite ones may be, leave no basis to expand the residuals in.
    with suppress(np.linalg.LinAlgError):
        found = refined(S, N, inverse, found)
    units = np.concatenate([scaled.left, scaled.right, scaled.ports])
    return Eigenpairs(scaled.rate * found.values, units[:, None] * found.vectors)


@np.errstate(all="ignore")
def refined(S: np.ndarray, N: np.ndarray, inverse: np.ndarray, pairs: Eigenpairs) -> Eigenpairs:
    """One Newton step on all eigenpairs within a stretch of the point p.

    With little loss the pencil is nearly singular, and inverting it costs digits. The step restores them, as its
    residuals come from the pencil itself.
    """
    gaps = pairs.values - INVERSION_POINT
    near = np.flatnonzero(abs(gaps) < STRETCH)
    states = inverse.shape[1]
    basis = pairs.vectors[:states]
    Z = pairs.vectors[:, near]

    # The residuals, expanded in the eigenvectors. A pair's own coefficient moves its eigenvalue.
    residuals = np.linalg.solve(S - INVERSION_POINT * N, S @ Z - N @ Z * pairs.values[near])
    coefficients = np.linalg.solve(basis, residuals[:states])
    moves = coefficients[near, np.arange(len(near))] * gaps[near]

    # The others turn its eigenvector. Rounding cannot tell those of a multiple zero apart, and need not.
    separations = 1 - gaps[near] / gaps[:, None]
    separated = abs(coefficients) < SMALL_STEP * abs(separations)
    turns = basis @ np.where(separated, -coefficients / separations, 0)
    steps = inverse @ (turns * gaps[near] + basis[:, near] * moves) - residuals

    sound = np.linalg.norm(steps[:states], axis=0) < 10 * SMALL_STEP
    moves = np.where(gaps[near].imag == 0, moves.real, moves)
    values = pairs.values.copy()
    values[near[sound]] += moves[sound]
    vectors = pairs.vectors.astype(complex)
    vectors[:, near[sound]] += steps[:, sound]
    return Eigenpairs(values, vectors)


def stretches_of(values: np.ndarray, middle: float) -> np.ndarray:
    """The number of the stretch that each value lies in. Stretch 0 is around `middle`."""
    ratios = np.maximum(abs(values) / middle, STRETCH**-5)
    return np.round(np.log(ratios) / math.log(STRETCH)).astype(int)


def next_stretches(stretch: int, occupied: np.ndarray) -> list[int]:
    """Where to look next, outwards from stretch 0, if a decomposition at `stretch` saw zeros in these stretches."""
    following = []
    for direction in (-1, 1):
        strides = direction * (occupied - stretch)
        strides = strides[strides > 0]
        if len(strides) and direction * stretch >= 0:
            following.append(stretch + direction * min(LONGEST_STRIDE, int(strides.min())))
    return following


def right_eigenvectors(model: System, middle: float, highest: float) -> Subspace:
    """All zeros with Re σ > 0 and |σ| below about `highest`, of a model that is already shifted.

    The search starts around |s| = `middle`, and skips the stretches where the last decomposition saw nothing.
    """
    n = model.order
    found: list[Eigenpairs] = []
    accounted_for = 0
    waiting = [0]
    while waiting and accounted_for < 2 * n:
        stretch = waiting.pop()
        values, vectors = eigenpairs(model, middle * STRETCH**stretch)
        places = stretches_of(values, middle)
        inside = places == stretch
        wanted = off_axis(np.where(inside, values, np.inf)) & (values.real > 0) & (values.imag >= 0)
        found.append(Eigenpairs(values[wanted], vectors[:, wanted]))
        accounted_for += int(inside.sum())
        waiting += next_stretches(stretch, places[abs(values) < highest])

    values = np.concatenate([pairs.values for pairs in found])
    U, V, W = np.split(np.hstack([pairs.vectors for pairs in found]), [n, 2 * n])
    return real_basis(values, U, V, W)
