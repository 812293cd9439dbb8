"""Whether a system has a pole in the right half plane near a given point, by solves alone."""

from typing import NamedTuple

import numpy as np

from passivemor.passivity.point_solver import Solvable, SolvablePencil, pencil_of
from passivemor.passivity.probe import bounded_response

RAYLEIGH_STEPS = 3
"""Each takes a factorization. The iteration converges cubically, and the pole need only be inside the circle."""
INVERSE_ITERATIONS = 3
"""With each factorization. They cost little beside it."""
OFFSET = 1e-3
"""The pencil may be exactly singular on the pole, so it is factored this part of the real part beside it."""
RADIUS = 0.25
"""Of the circle, as a part of its center's distance from the axis."""
SETTLED = 0.1 * RADIUS
"""A step of the iteration that is shorter than this, in the same unit, ends it."""
CIRCLE = np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)
MOMENTS = np.arange(1, 5)
SIGNIFICANT_MOMENT = 0.1
"""As a part of the largest sample. Poles left of the axis leak less than RADIUS⁴ into the moments."""


class Eigentriple(NamedTuple):
    """A pole, with this rank's rows of its right and left eigenvectors."""

    pole: complex
    right: np.ndarray
    left: np.ndarray


def is_unstable(pole: complex) -> bool:
    """Whether a point is finite and right of the axis."""
    return bool(np.isfinite(pole) and pole.real > 0)


def unstable_pole_near(system: Solvable, guess: complex) -> complex | None:
    """The pole that Rayleigh quotient iteration reaches from `guess`, if solves prove it unstable. Collective."""
    pencil = pencil_of(system)
    with np.errstate(all="ignore"):
        found = rayleigh_quotient_iteration(pencil, complex(guess))
        if not (is_unstable(found.pole) and encloses_pole(pencil, found)):
            return None
    return complex(found.pole.real, abs(found.pole.imag) if guess.imag else 0.0)


def rayleigh_quotient_iteration(pencil: SolvablePencil, pole: complex) -> Eigentriple:
    """The two-sided iteration from random vectors. It stops if it leaves the right half plane."""

    def inner(first: np.ndarray, second: np.ndarray) -> complex:
        return np.complex128(pencil.sum(first.T @ second)[0, 0])

    def normalized(vector: np.ndarray) -> np.ndarray:
        return np.asarray(vector / pencil.sum(abs(vector).sum(axis=0)))

    random = np.random.default_rng(pencil.rows.start)
    right, left = random.standard_normal((2, len(pencil.rows), 1)) + 0j
    for _ in range(RAYLEIGH_STEPS):
        if not is_unstable(pole):
            break
        point = pole + OFFSET * pole.real
        with pencil.solver_at(point) as solver:
            for _ in range(INVERSE_ITERATIONS):
                right = normalized(solver.solve(pencil.times_E(right)))
                left = normalized(solver.solve(pencil.times_E(left, transpose=True), transpose=True))
            stored = pencil.times_E(right)
            pole = point - inner(left, stored) / inner(left, pencil.times_E(solver.solve(stored)))
        if abs(pole - point) < SETTLED * pole.real:
            break
    return Eigentriple(complex(pole), right, left)


def encloses_pole(pencil: SolvablePencil, found: Eigentriple) -> bool:
    """Whether a circle around the point, right of the axis, has a pole inside.

    With the eigenvectors x and y, g(s) = yᵀE(sE − A)⁻¹Ex is sampled on the circle. By Cauchy's theorem, the means of
    g·zᵏ for k ≥ 1 vanish unless there is a pole inside, of any multiplicity.
    """
    inputs = pencil.times_E(found.right)
    outputs = pencil.times_E(found.left, transpose=True)
    samples = []
    errors = []
    for point in found.pole + RADIUS * found.pole.real * CIRCLE:
        with pencil.solver_at(point) as solver:
            response = bounded_response(solver, inputs, outputs)
        samples.append(response.value[0, 0])
        errors.append(response.error[0, 0])
    g = np.array(samples)
    moments = abs(g @ CIRCLE[:, None] ** MOMENTS) / len(CIRCLE)
    return bool(moments.max() > SIGNIFICANT_MOMENT * abs(g).max() + np.max(errors))
