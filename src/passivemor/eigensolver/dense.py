"""The wanted zeros of a small system, from all of them, by LAPACK."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from passivemor.eigensolver.confirmation import ZeroErrors, zero_errors
from passivemor.eigensolver.request import ZeroRequest
from passivemor.eigensolver.result import SINGULAR
from passivemor.errors import InfeasibleError
from passivemor.passivity.probe import probe
from passivemor.passivity.products import DenseProducts
from passivemor.pencil.dense import marked_subspace, off_axis, unbalanced
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.pencil.subspace import Subspace
from passivemor.systems.balancing import Balanced, balance
from passivemor.systems.descriptor import System

TRIAL_FREQUENCIES = (0.73, 0.031, 47.0, 1.1e-4, 1.3e4)
"""In balanced units. If Φ is singular at all of these, which have nothing in common, it is singular everywhere."""
FEW_DECADES = 3
"""Zeros within so many decades of the unit of time keep their digits."""


@dataclass(frozen=True)
class DenseSolution:
    """The subspace of the wanted zeros, in the units of a balanced model."""

    balanced: Balanced
    subspace: Subspace
    all_values: np.ndarray
    """Every finite eigenvalue of its pencil."""

    def errors(self) -> ZeroErrors:
        """LAPACK knows nothing of the zeros' symmetry, so the distance to the computed mirror image shows the error."""
        products: Any = DenseProducts(self.balanced.system)  # Residuals need none of the operators' solves.
        found = zero_errors(ShiftedPencil(products), self.subspace, mirror=None)
        distances = abs(found.values[:, None] + self.all_values).min(axis=1, initial=np.inf)
        return found._replace(errors=distances / abs(found.values))

    def in_callers_units(self) -> Subspace:
        """The subspace of the system as it was given."""
        return unbalanced(self.subspace, self.balanced)


def solve_at_rate(model: System, rate: float, request: ZeroRequest) -> DenseSolution:
    """The wanted zeros, with the model balanced at |s| = rate."""
    balanced = balance(model, rate)
    if all(abs(probe(balanced.system, 1j * omega).excess) <= 1 for omega in TRIAL_FREQUENCIES):
        raise InfeasibleError(SINGULAR)

    all_values = np.zeros(0)

    def mark(values: np.ndarray) -> np.ndarray:
        nonlocal all_values
        all_values = values[np.isfinite(values)]
        return request.nearest(balanced.rate * np.nan_to_num(values, posinf=0), off_axis(values))

    subspace = marked_subspace(balanced.system, mark)
    return DenseSolution(balanced, subspace, all_values)


def solve_densely(model: System, rate: float, request: ZeroRequest) -> DenseSolution:
    """The wanted zeros. They are most accurate in units near their own size, which a first solve finds."""
    first = solve_at_rate(model, rate, request)
    sizes = abs(first.subspace.values)
    middle = math.sqrt(sizes.min() * sizes.max()) if len(sizes) else 1.0
    if abs(math.log10(middle)) <= FEW_DECADES:
        return first
    try:
        second = solve_at_rate(model, first.balanced.rate * middle, request)
    except InfeasibleError:
        return first
    return second if len(second.subspace.R) >= len(first.subspace.R) else first
