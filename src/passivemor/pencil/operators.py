"""What the pencil needs from a large system: products and shifted solves on blocks of vectors.

A block is an array of this rank's rows. Every method here is collective.
"""

from typing import Protocol

import numpy as np

from passivemor.errors import InfeasibleError
from passivemor.systems.descriptor import Matrix


class SingularShiftError(InfeasibleError):
    """A shifted matrix is singular: the shift is a pole or a spectral zero."""


class Factorization(Protocol):
    """A solver for K = sE − A at one point s."""

    entries: int
    """How many numbers a solve works through: the measure of its cost."""

    def solve(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """K⁻¹ block or K⁻ᵀ block. The block is complex exactly if s is."""

    def release(self) -> None:
        """Give the solver back, so that the next point can reuse its memory and its analysis."""


class SystemOperators(Protocol):
    """This rank's rows of E x' = A x + B u, y = C x + D u."""

    order: int
    rows: range
    B: Matrix
    Ct: Matrix
    """Cᵀ, shaped like B."""
    D: np.ndarray
    signs: np.ndarray | None
    """The diagonal of a signature J that makes JE and JA symmetric, if there is one."""
    reciprocal: bool
    """Whether each column of JCᵀ is also ± that of B."""

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray: ...

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray: ...

    def factor(self, point: complex) -> Factorization:
        """A solver for point·E − A. Raises `SingularShiftError` at a pole."""

    def sum(self, partial: np.ndarray) -> np.ndarray:
        """The sum of a small array over all ranks."""

    def close(self) -> None:
        """Free the matrices and the solvers."""
