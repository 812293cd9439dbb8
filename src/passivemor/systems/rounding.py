"""Rounding noise: how far a response moves when it is computed again with other rounding errors."""

from collections.abc import Callable

import numpy as np

from passivemor.systems.measure import Measure
from passivemor.systems.samples import Samples

Redraw = Callable[[int, np.ndarray], np.ndarray]
"""From the number of a draw and some indices into a stack, those responses with other rounding errors: from matrices
that are changed in their last digit, or from one more step of iterative refinement."""

DRAWS = 3
"""One draw can leave a pole almost where it was, by chance."""
NEGLIGIBLE_SHARE = 1e-4
"""Noise below this share of the tolerance is not drawn again: no draw is that lucky."""
NOISE_FACTOR = 20.0
"""A solver's own error can be this many times what the last digit of its matrices does."""


def rounding_noise(measure: Measure, H: np.ndarray, redraw: Redraw, tol: float = 0.0) -> np.ndarray:
    """The largest change of each response in a stack over a few draws, as an error under the measure.

    `tol` is the error that matters to the caller. Noise far below it is drawn only once.
    """
    samples = Samples.of(measure, np.zeros(len(H)), H)
    noise = np.zeros(len(H))
    doubtful = np.arange(len(H))
    for draw in range(DRAWS):
        changes = samples[doubtful].errors(redraw(draw, doubtful), estimate=True).max(axis=0)
        noise[doubtful] = np.maximum(noise[doubtful], changes)
        doubtful = np.flatnonzero(noise > NEGLIGIBLE_SHARE * tol)
        if not len(doubtful):
            break
    return noise


def is_rounding(error: float, noise: float) -> bool:
    """Whether rounding noise of this size explains an error, so that the error says nothing of the model."""
    return bool(np.isfinite(noise)) and error <= NOISE_FACTOR * noise
