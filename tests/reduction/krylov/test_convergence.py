"""When a stage counts as stalled."""

import math

import pytest

from passivemor.reduction.krylov.convergence import Convergence
from passivemor.reduction.krylov.stage import Stage

TARGET = 1e-5


def run(estimates, steps=3, exact=False, residual=1e-3, tested=None):
    convergence = Convergence()
    for number, estimate in enumerate(estimates):
        stage = Stage(1.0, steps, 0, 8 * steps * (number + 1), residual, estimate, 0.0)
        convergence.record(stage, estimate, TARGET, steps, exact)
        if tested and tested[number]:
            convergence.correct(tested[number], tested=True)
    return convergence


def test_stagnation_is_a_stall_only_with_inexact_solves_or_a_tiny_residual():
    assert run([1e-2, 1e-3, 9e-4]).stalls == 1
    assert run([1e-2, 1e-3, 9e-4], exact=True).stalls == 0
    assert run([1e-3] * 5, exact=True, residual=1e-9).is_hopeless


def test_a_resonant_system_that_has_not_begun_to_converge_has_not_stalled():
    assert run([30.0, 50.0, 40.0], residual=2.0).stalls == 0


def test_a_test_is_compared_with_earlier_tests_and_not_with_estimates():
    assert run([1e-4, 5e-6], tested=[None, 6e-5]).stalls == 0
    assert run([5e-6, 1e-7], tested=[6e-5, 5e-5]).stalls == 1


def test_one_step_makes_no_trend():
    convergence = run([1e-1, 1e-2, 1e-3, 1e-4, 1.1e-4], steps=1)
    assert convergence.stalls == 0
    assert convergence.pace == pytest.approx(math.log(1e-2 / 1.1e-4) / 3)
