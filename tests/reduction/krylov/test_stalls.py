"""When inexact solves are blamed for a stage that gains little."""

import pytest

from passivemor.reduction.krylov.convergence import Convergence
from passivemor.reduction.krylov.stage import Stage


def stalls_after(*stages):
    """Each stage is its residual and its error estimate, after eight more inexact block solves."""
    convergence = Convergence()
    for number, (residual, error) in enumerate(stages, 1):
        stage = Stage(point=1.0, steps=8, restarts=0, order=32 * number, residual=residual, error=error, seconds=0.0)
        convergence.record(stage, error, target=1e-5, least_columns=8, exact_solves=False)
    return convergence.stalls


@pytest.mark.parametrize(
    ("second", "stalls"),
    [((0.04, 0.4), 0), ((0.09, 0.001), 0), ((0.09, 0.15), 1)],
    ids=["the first estimate was too low", "the error falls", "neither falls"],
)
def test_a_stall_needs_both_the_residual_and_the_estimate_to_stagnate(second, stalls):
    assert stalls_after((0.15, 0.2), second) == stalls
