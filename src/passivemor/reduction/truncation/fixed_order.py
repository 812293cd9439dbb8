"""The most accurate model of a given order.

The added loss must be small beside the error, and the error is known only afterwards. So each truncation sizes the loss
for the next.
"""

from typing import NamedTuple

from passivemor.passivity.kyp import form_radius
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.truncation.search import Truncation, TruncationSearch
from passivemor.reduction.truncation.start import StartingModel, trimmed, with_minimal_certificate
from passivemor.reduction.truncation.verification import error_of, verified

FINEST_ERROR = 1e-10
"""The least error that anything is sized for. Below it, rounding decides."""
COARSEST_ERROR = 0.3
"""The largest. Beyond it, a loss no longer acts to first order."""
LOSS_SHARE = 0.25
"""The loss is sized for this share of the expected error, as no tolerance leaves room for it."""
TRIMMING_SHARE = 0.01
SPARE_SHARE = 0.02
"""The shares of the expected error for the states that are dropped at the start, and for more loss at the end."""
WORTHWHILE_GAIN = 3
"""If the error falls by this factor, the loss was too large for it, and is sized again."""
LOSS_GROWTH = 30
"""The factor by which the loss is raised until rounding leaves the radius that was asked for."""


class Attempt(NamedTuple):
    """The best truncation of one starting model."""

    start: StartingModel
    truncation: Truncation

    @property
    def error(self) -> float:
        return self.truncation.error


def most_accurate_models(whole: StartingModel, order: int, xi: float | None) -> list[Candidate]:
    """Verified models with at most `order` states, among them the most accurate that was found."""
    attempts = [attempt_at(whole, order, FINEST_ERROR)]
    expected = min(max(attempts[0].error, FINEST_ERROR), COARSEST_ERROR)
    if xi:
        return models_with_radius(whole, order, expected, xi)

    while True:
        smaller = trimmed(whole, max(TRIMMING_SHARE * expected, FINEST_ERROR))
        minimal = with_minimal_certificate(smaller, LOSS_SHARE * expected, None)
        if minimal is None:
            break
        attempts.append(attempt_at(minimal, order, expected))
        reached = attempts[-1].error
        if not FINEST_ERROR < reached < expected / WORTHWHILE_GAIN:
            break
        expected = reached

    # The verification can only find a larger error than the samples show.
    candidates: list[Candidate] = []
    for attempt in sorted(attempts, key=lambda attempt: attempt.error):
        if all(attempt.error < error_of(candidate) for candidate in candidates):
            candidates += verified_attempt(attempt, order, min(max(attempt.error, FINEST_ERROR), 1.0))
    return candidates


def models_with_radius(whole: StartingModel, order: int, expected: float, xi: float) -> list[Candidate]:
    """Models with ever more loss, up to one with the radius ξ/2.

    The less loss there is, the faster are the poles, and their rounding can exceed ξ.
    """
    candidates: list[Candidate] = []
    while expected < 1 and not any(form_radius(candidate.model) >= xi / 2 for candidate in candidates):
        minimal = with_minimal_certificate(whole, LOSS_SHARE * expected, xi)
        if minimal is not None:
            candidates += verified_attempt(attempt_at(minimal, order, expected), order, expected)
        expected *= LOSS_GROWTH
    return candidates


def attempt_at(start: StartingModel, order: int, expected: float) -> Attempt:
    """The best truncation with at most `order` states. The Gramian resolves a decade below the expected error."""
    return Attempt(start, TruncationSearch(start.model, start.weighting, expected / 10).most_accurate(order))


def verified_attempt(attempt: Attempt, order: int, expected: float) -> list[Candidate]:
    """The attempt as a candidate, or nothing if rounding leaves it uncertified."""
    candidate = verified(attempt.start, attempt.truncation, expected, SPARE_SHARE * expected, most=order)
    return [] if candidate is None else [candidate]
