"""What the pencil needs from a large system: products and shifted solves on blocks of vectors.

A block is an array of this rank's rows. Every method here is collective.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from passivemor.errors import InfeasibleError
from passivemor.systems.descriptor import Matrix


class SingularShiftError(InfeasibleError):
    """A shifted matrix is singular: the shift is a pole or a spectral zero."""


class NotConvergedError(InfeasibleError):
    """An iterative solve did not reach its accuracy."""


class Factorization(Protocol):
    """A solver for K = sE − A at one point s: factors, or an iteration and its preconditioner."""

    point: complex
    entries: int
    """How many numbers a solve works through: the measure of its cost."""

    @property
    def exact(self) -> bool:
        """Whether a solve is exact but for rounding, whatever accuracy is asked of it."""

    def solve(self, block: np.ndarray, transpose: bool = False, accuracy: float | None = None) -> np.ndarray:
        """K⁻¹ block or K⁻ᵀ block. The result is complex if the block or the point is.

        `accuracy` is the relative error that will do. None asks for all that the solver can give.
        """

    def precondition(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The cheapest approximation of `solve`: one cycle of multigrid, or else the solve itself."""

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

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """E·block or Eᵀ·block."""

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """A·block or Aᵀ·block."""

    def factor(self, point: complex) -> Factorization:
        """A solver for point·E − A. Raises `SingularShiftError` at a pole."""

    def sum(self, partial: np.ndarray) -> np.ndarray:
        """The sum of a small array over all ranks."""

    def close(self) -> None:
        """Free the matrices and the solvers."""


def times_pencil(system: SystemOperators, point: complex, block: np.ndarray, transpose: bool = False) -> np.ndarray:
    """(point·E − A)·block, or the same with the transpose. The block is complex if the point is."""
    product = system.times_E(block, transpose)
    product *= point if point.imag else point.real
    product -= system.times_A(block, transpose)
    return product


def by_real_parts(real_map: Callable[[np.ndarray], np.ndarray], block: np.ndarray) -> np.ndarray:
    """Apply a real linear map to a block that may be complex, in one call."""
    if not np.iscomplexobj(block):
        return real_map(block)
    rows, width = block.shape
    parts = np.empty((rows, 2 * width), order="F")
    parts[:, :width] = block.real
    parts[:, width:] = block.imag
    parts = real_map(parts)
    image = np.empty((len(parts), width), dtype=complex, order="F")
    image.real = parts[:, :width]
    image.imag = parts[:, width:]
    return image
