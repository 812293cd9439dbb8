"""A small descriptor system as a standard one, with E = I, plus the terms of its response that grow with s."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.errors import InputError
from passivemor.systems.balancing import PENCIL_SWEEPS, power_of_two, scale_matrix, sinkhorn, typical_rate
from passivemor.systems.descriptor import System

NEGLIGIBLE = 1e-12
"""A singular value of the scaled E, or a sum beside its terms, that is this small is zero."""
OUTPUT_ROUNDING = 1e-14
"""The same for an entry of an output matrix, which has been through fewer operations."""
NULL_ROW = 1e-15
"""A row of E that lies this far below A's entries holds only rounding."""


class Standard(NamedTuple):
    """H(s) is the response of `system`, plus a polynomial of this degree without a constant term."""

    system: System
    degree: int


class StateEquations(NamedTuple):
    """E x' = A x + B u."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray


@dataclass
class OutputTerm:
    """The coefficient of one power of s in y = Σ sᵏ (C x + D u), with the sizes of what it was summed from."""

    C: np.ndarray
    D: np.ndarray
    C_terms: np.ndarray
    """For each row of C."""
    D_terms: np.ndarray
    """For each entry of D."""

    def zero(self) -> "OutputTerm":
        return OutputTerm(*(np.zeros_like(M) for M in (self.C, self.D, self.C_terms, self.D_terms)))

    def feed(self, outputs: np.ndarray, sizes: np.ndarray, inputs: np.ndarray) -> None:
        """Add outputs·inputs to D. `sizes` are those of the terms in the rows of `outputs`."""
        self.D = self.D + outputs @ inputs
        self.D_terms = self.D_terms + np.outer(sizes, np.linalg.norm(inputs, axis=0))


def to_standard(system: System) -> Standard:
    """Eliminate the algebraic states, of any index. A feedthrough that they hide becomes part of D."""
    system = system.to_dense()
    if np.array_equal(system.E, np.eye(system.order)):
        return Standard(system, 0)
    rows, columns = energy_scaling(system)
    equations = StateEquations(
        scale_matrix(rows, system.E, columns), scale_matrix(rows, system.A, columns), rows[:, None] * system.B
    )
    C = system.C * columns
    terms = [OutputTerm(C, system.D, np.linalg.norm(C, axis=1), np.zeros_like(system.D))]

    # Each round lowers the index by one, and may raise the degree of the output.
    while len(equations.E):
        basis, count = null_first(equations.E)
        if not count:
            break
        equations, algebraic = split_algebraic(equations, basis, count)
        substitute(terms, basis, algebraic)

    A = np.linalg.solve(equations.E, equations.A)
    B = np.linalg.solve(equations.E, equations.B)
    lower_state_terms(terms, A, B)
    D = [np.where(abs(term.D) > NEGLIGIBLE * term.D_terms, term.D, 0.0) for term in terms]
    degree = max((power for power, coefficient in enumerate(D) if coefficient.any()), default=0)
    return Standard(system.with_matrices(A, B, terms[0].C, D[0]), degree)


def energy_scaling(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Row and column factors that even out E, so that no small capacitance is mistaken for none."""
    rate = typical_rate(system)
    E = rate * abs(system.E)
    rows, columns = sinkhorn(E + abs(system.A))
    E = scale_matrix(rows, E, columns)
    # Evening out E by itself would blow up a row of rounding.
    E[(E.max(axis=1) < NULL_ROW)[:, None] | (E.max(axis=0) < NULL_ROW)] = 0
    more_rows, more_columns = sinkhorn(E, PENCIL_SWEEPS)
    return power_of_two(rows * more_rows * rate), power_of_two(columns * more_columns)


def null_first(E: np.ndarray) -> tuple[np.ndarray, int]:
    """An orthogonal matrix whose first columns span E's null space, and their count. Zero columns are only moved."""
    is_used = abs(E).max(axis=0, initial=0) > NEGLIGIBLE
    identity = np.eye(len(E))
    empty = identity[:, ~is_used]
    used = identity[:, is_used]
    _, values, right = np.linalg.svd(E[:, is_used])
    nullity = int((values <= NEGLIGIBLE).sum())
    if nullity:
        used = used @ right[::-1].T
    return np.hstack([empty, used]), empty.shape[1] + nullity


def split_algebraic(equations: StateEquations, basis: np.ndarray, count: int) -> tuple[StateEquations, StateEquations]:
    """The equations of the other states x, and the E₂, A₂, B₂ with which the first `count` are (sE₂ − A₂)x − B₂u.

    The states are the columns of `basis`. Gaussian elimination keeps zeros that an orthogonal one would blur.
    """
    E = equations.E @ basis[:, count:]
    A = equations.A @ basis
    order, lower, upper = linalg.lu(A[:, :count], p_indices=True)
    if not upper.diagonal().all():
        raise InputError("the pencil sE − A is singular, so the system has no response")
    rest = np.hstack([E, A[:, count:], equations.B])[np.argsort(order)]
    pivot_rows = linalg.solve_triangular(lower[:count], rest[:count], lower=True)
    cuts = [E.shape[1], 2 * E.shape[1]]
    others = np.split(rest[count:] - lower[count:] @ pivot_rows, cuts, axis=1)
    algebraic = np.split(linalg.solve_triangular(upper, pivot_rows), cuts, axis=1)
    return StateEquations(*others), StateEquations(*algebraic)


def substitute(terms: list[OutputTerm], basis: np.ndarray, algebraic: StateEquations) -> None:
    """Put (sE₂ − A₂)x − B₂u for the algebraic states in the output, which gains a power of s."""
    count = len(algebraic.E)
    weights = []
    for term in terms:
        turned = term.C @ basis
        weights.append(turned[:, :count])
        term.C = turned[:, count:]
    terms.append(terms[0].zero())

    for power, weight in reversed(list(enumerate(weights))):
        term = terms[power]
        higher = terms[power + 1]
        sizes = np.where(weight.any(axis=1), term.C_terms, 0.0)
        term.feed(-weight, sizes, algebraic.B)
        term.C = term.C - weight @ algebraic.A
        term.C_terms = term.C_terms + np.linalg.norm(term.C, axis=1)
        higher.C = higher.C + weight @ algebraic.E
        higher.C_terms = higher.C_terms + sizes * np.linalg.norm(algebraic.E)


def lower_state_terms(terms: list[OutputTerm], A: np.ndarray, B: np.ndarray) -> None:
    """Put Ax + Bu for sx, from the highest power down, until only the constant term has states."""
    for power in range(len(terms) - 1, 0, -1):
        term = terms[power]
        lower = terms[power - 1]
        C = np.where(abs(term.C) > OUTPUT_ROUNDING * term.C_terms[:, None], term.C, 0.0)
        lower.feed(C, np.linalg.norm(C, axis=1), B)
        lower.C = lower.C + C @ A
        lower.C_terms = lower.C_terms + np.linalg.norm(abs(C) @ abs(A), axis=1)
