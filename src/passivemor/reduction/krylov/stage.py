"""The record of one stage of the Krylov space."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """Where the space was expanded, and what had been reached after it."""

    point: complex
    """The stage's first expansion point, in rad/s."""
    steps: int
    """Block solves with the original."""
    restarts: int
    order: int
    """The order of the intermediate model."""
    residual: float
    """The largest relative residual of the state equation over the band."""
    error: float
    """The estimate of the intermediate model's error that steered the work. Rely on it only if it is `tested`."""
    seconds: float
    """Time since the start."""
    dropped: int = 0
    """The vectors that the filter of Krylov–Schur removed. The default method keeps them all."""
    tested: bool = False
    """Whether `error` was put to a test on the original."""
