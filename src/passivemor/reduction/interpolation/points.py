"""Where a model interpolates the original: the points that the theorems name, each put to the test.

Theorems 5 and 6. For each Rr = σr and w = Wr, the projection has Ĥw = Hw at σ − α/2, and wᵀĤ = wᵀH at −σ − α/2.

There H is the system whose pencil has the subspace: the intermediate model or its dominant part, with any added loss.
That is close to the original at points near the band. It need not be at others, least of all among the poles.
"""

from dataclasses import dataclass

import numpy as np

from passivemor.errors import InfeasibleError, InputError
from passivemor.pencil.operators import SystemOperators
from passivemor.pencil.shift_invert import port_vectors, transfer_from
from passivemor.pencil.subspace import Subspace
from passivemor.reduction.interpolation.interpolants import Interpolant
from passivemor.reduction.interpolation.reference import ReferenceModel
from passivemor.systems.descriptor import System

EXACT = 1e-6
"""A point is interpolated if the model is this close there, relatively. Among the poles, rounding leaves that much."""


@dataclass(frozen=True)
class Condition:
    """A tangential interpolation condition: Ĥw = Hw at a point, or from the left, wᵀĤ = wᵀH."""

    point: complex
    direction: np.ndarray
    side: str
    """"right" or "left"."""

    def holds(self, H: np.ndarray, model: System) -> bool:
        """Whether a model meets it, if the original's response at the point is H."""
        try:
            gap = H - model.transfer(self.point)
        except InputError:
            return False  # The point is a pole of the model.
        if self.side == "left":
            H = H.T
            gap = gap.T
        return bool(np.linalg.norm(gap @ self.direction) < EXACT * np.linalg.norm(H @ self.direction))


def zeros_and_directions(subspace: Subspace) -> tuple[np.ndarray, np.ndarray]:
    """The zeros σ, slowest first, and for each a column Wr of unit length whose largest entry is real."""
    zeros, vectors = np.linalg.eig(subspace.R)
    order = np.lexsort((-zeros.imag, abs(zeros)))
    directions = (subspace.W @ vectors[:, order]).astype(complex)
    peaks = directions[abs(directions).argmax(axis=0), np.arange(len(zeros))]
    directions /= np.where(peaks == 0, 1.0, peaks)
    directions /= np.maximum(np.linalg.norm(directions, axis=0), 1.0)
    return zeros[order].astype(complex), directions


def named_conditions(subspace: Subspace, rate: float) -> list[Condition]:
    """The conditions of the theorems for the shift α = `rate`: all right ones, and then all left ones."""
    zeros, directions = zeros_and_directions(subspace)
    pairs = list(zip(zeros.tolist(), directions.T, strict=True))
    right = [Condition(zero - rate / 2, direction, "right") for zero, direction in pairs]
    left = [Condition(-zero - rate / 2, direction, "left") for zero, direction in pairs]
    return right + left


def met_by(model: System, conditions: list[Condition], responses: np.ndarray) -> list[Condition]:
    """The conditions that a model meets, given a response to match at each."""
    return [condition for condition, H in zip(conditions, responses, strict=True) if condition.holds(H, model)]


def met_by_reference(model: System, selected: Interpolant, reference: ReferenceModel) -> list[Condition]:
    """The conditions that a model meets on the reference, which has all its directions and no added loss."""
    conditions = named_conditions(selected.subspace, selected.shift.rate)
    points = np.array([condition.point for condition in conditions])
    return met_by(model, conditions, reference.resolvent.with_accuracy(EXACT**2).transfer(points))


def solved_responses(original: SystemOperators, conditions: list[Condition]) -> np.ndarray:
    """The original's response at each point, by one factorization for each conjugate pair. Collective."""
    known: dict[complex, np.ndarray] = {}
    for condition in conditions:
        point = condition.point
        if point.conjugate() in known:
            known[point] = known[point.conjugate()].conj()
        elif point not in known:
            known[point] = solved_response(original, point)
    return np.array([known[condition.point] for condition in conditions])


def solved_response(original: SystemOperators, point: complex) -> np.ndarray:
    """H at a point. It is NaN at a pole, or where an iterative solver fails: nothing is confirmed there. Collective."""
    try:
        factors = original.factor(point)
        try:
            return transfer_from(original, port_vectors(original, factors, point))
        finally:
            factors.release()
    except InfeasibleError:
        return np.full(original.D.shape, np.nan)
