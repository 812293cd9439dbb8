"""The Krylov–Schur request and its answer, the same for both engines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

CONVERGED = "the wanted eigenvalues converged"
OUT_OF_RESTARTS = "the limit on restarts was reached"
STOPPED = "the caller stopped it"
EXHAUSTED = "the Krylov space is exhausted"
INSEPARABLE = "its Ritz values were too close together to be sorted"


@dataclass(frozen=True)
class KrylovTask:
    """Find an invariant subspace of a real operator. Vectors are arrays of this rank's entries."""

    apply: Callable[[np.ndarray], np.ndarray]
    start: np.ndarray
    priority: Callable[[complex], float]
    """The filter: each restart keeps the Ritz values that it ranks highest. It must rank θ and θ̄ alike."""
    wanted: int
    size: int
    """The most vectors that the basis holds before a restart."""
    restarts: int
    tolerance: float = 1e-12
    """A Ritz value θ has converged when its residual is below tolerance·|θ|."""
    stop: Callable[[], bool] = lambda: False
    """Asked before each application of the operator; all ranks must answer alike."""


@dataclass(frozen=True)
class KrylovOutcome:
    """What Krylov–Schur found, and why it stopped."""

    values: np.ndarray
    """The converged eigenvalues. There may be more than were wanted, and some that the filter ranks low."""
    basis: np.ndarray
    """This rank's rows of an orthonormal basis of their invariant subspace."""
    steps: int
    restarts: int
    reason: str
