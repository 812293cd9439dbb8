"""The Krylov–Schur request, and what the caller sees at each restart. It is the same for both engines.

After a cycle of Arnoldi steps, the basis V and the next vector v satisfy

    Op V = V T + v bᵀ,

where T is a real Schur form, sorted by the caller's priority. A restart keeps the converged columns and the
leading half of the others, and drops the rest (Stewart, SIAM J. Matrix Anal. Appl. 23(3), 2001).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from passivemor.pencil.subspace import schur_values


@dataclass(frozen=True)
class Decomposition:
    """T, b and V at the end of a cycle. V can be read only until the restart."""

    T: np.ndarray
    coupling: np.ndarray
    restarts: int
    """How many came before this cycle."""
    vectors: Callable[[int], np.ndarray]
    """This rank's rows of so many leading columns of V."""

    @property
    def values(self) -> np.ndarray:
        """The Ritz values, in the order of the columns."""
        return schur_values(self.T)

    def whole(self, count: int) -> int:
        """`count`, or one less if it would split a conjugate pair."""
        if count >= len(self.T):
            return len(self.T)
        splits_pair = count > 0 and self.T[count, count - 1] != 0
        return count - 1 if splits_pair else count

    def leading(self, marks: np.ndarray) -> int:
        """How many of the leading columns are all marked."""
        return self.whole(len(marks) if marks.all() else int(np.argmin(marks)))

    def converged(self, tolerance: float) -> int:
        """How many leading columns have residuals below tolerance·|θ|."""
        return self.leading(abs(self.coupling) <= tolerance * abs(self.values))

    def radius(self, first: int = 0) -> float:
        """An estimate from above of the largest eigenvalue in modulus, once the `first` columns are deflated."""
        values, vectors = np.linalg.eig(self.T[first:, first:])
        residuals = abs(self.coupling[first:] @ vectors)
        # A normal operator has an eigenvalue within one residual of a Ritz value. The second is for the others.
        return float((abs(values) + 2 * residuals).max(initial=0))

    def truncated(self, count: int) -> "Decomposition":
        """That of so many leading columns."""
        return replace(self, T=self.T[:count, :count], coupling=self.coupling[:count])


@dataclass(frozen=True)
class KrylovTask:
    """Krylov–Schur on a real operator. Vectors are arrays of this rank's entries."""

    apply: Callable[[np.ndarray], np.ndarray]
    start: np.ndarray
    priority: Callable[[complex], float]
    """The filter: each restart keeps the Ritz values that it ranks highest. It must rank θ and θ̄ alike."""
    size: int
    """The most vectors that the basis holds."""
    finished: Callable[[Decomposition], bool]
    """Asked after each cycle; all ranks must answer alike. The run also ends if the basis has no room left."""
    tolerance: float = 1e-12
    """For `Decomposition.converged`."""


class KrylovOutcome(NamedTuple):
    """The work of a run."""

    steps: int
    restarts: int


def has_room(decomposition: Decomposition, task: KrylovTask, length: int) -> bool:
    """Whether another cycle on vectors of this length could add anything."""
    spans_everything = len(decomposition.T) >= length
    free_columns = task.size - decomposition.converged(task.tolerance)
    return not spans_everything and free_columns > 2  # A restart keeps a pair, and adds at least one.
