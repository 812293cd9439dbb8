"""Every step of `iterate` is as accurate as it says, by direct solves that share no code with the package."""

import math

import numpy as np
import pytest
from interconnect import GROUND, KINDS, Case, Judge, grid, random_case, stamped

import passivemor as pm
from passivemor.reduction import budget

SIZE = 400
TOLERANCES = (1e-2, 1e-3, 1e-4)


def assert_honest(steps, judge, tol):
    errors = [judge.error(step.model) for step in steps]
    for step, error in zip(steps, errors, strict=True):
        assert step.certified
        assert step.error >= 0.5 or error <= 2 * step.error
        assert math.isinf(step.error) or step.error <= 1e6 * error
    assert steps[-1].final and steps[-1].tolerance_met
    assert errors[-1] <= tol


@pytest.mark.parametrize("path", ["direct", "amg", "large"])
@pytest.mark.parametrize("method", ["auto", "zeros"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_step_flatters_and_the_last_meets_the_tolerance(kind, method, path, monkeypatch):
    # Each kind meets both forms under each method, and each form meets every solver.
    turn = list(KINDS).index(kind) + ["auto", "zeros"].index(method) + ["direct", "amg", "large"].index(path)
    case = random_case(kind, "zy"[turn % 2], seed=turn, size=SIZE)
    tol = TOLERANCES[turn % 3]
    if path == "large":
        monkeypatch.setattr(budget, "LARGE_FACTORS", 0)
    solver = "amg" if path == "amg" else "direct"
    steps = pm.iterate(case.system, case.band, tol, method=method, solver=solver, engine="scipy", loads=case.loads)
    steps = list(steps)
    assert_honest(steps, Judge(case, steps[-1].model, points=20), tol)


def test_a_system_that_is_large_in_earnest_gets_no_direct_solve(monkeypatch):
    monkeypatch.delattr("passivemor.reduction.krylov.verification.Verifier.error_near")
    case = random_case("bus", "z", seed=1, size=52_000)
    steps = list(pm.iterate(case.system, case.band, 1e-6, solver="amg", loads=case.loads))
    assert steps[-1].solver == "amg" and len(steps) > 1 and math.isfinite(steps[-2].error)
    assert_honest(steps, Judge(case, steps[-1].model, points=6), 1e-6)


@pytest.mark.parametrize("bottom", [0.0, 1e3])
@pytest.mark.parametrize(("method", "solver"), [("auto", "direct"), ("auto", "amg"), ("zeros", "direct")])
def test_a_slow_mode_that_the_first_point_hardly_sees_is_found(method, solver, bottom, monkeypatch):
    """A bulk capacitor under a grid. From 0 the solve near 0 finds it, and otherwise the test's worst case does."""
    monkeypatch.setattr(budget, "LARGE_FACTORS", 0)
    net = grid(np.random.default_rng(0), 1300)
    bulk = net.nodes
    net.nodes += 1
    net.coils = [(node, bulk, *values) for node, _, *values in net.coils]
    net.capacitors.append((bulk, GROUND, 1e-4))
    net.resistors.append((bulk, GROUND, 1.0))
    case = Case(stamped(net, [5, 700], "z"), (bottom, 1e10), ())
    steps = list(pm.iterate(case.system, case.band, 1e-2, method=method, solver=solver, engine="scipy"))
    judge = Judge(case, steps[-1].model, points=20, lowest=1e-8)
    assert_honest(steps, judge, 1e-2)


def test_a_driven_tree_is_not_met_after_one_block():
    """The residual of an admittance is tiny beside its sources, and once passed for an error of 6e-3 at 150%."""
    case = random_case("tree", "y", seed=5, size=1500)
    seen = []
    result = pm.reduce(case.system, case.band, 1e-2, method="zeros", engine="scipy", callback=seen.append)
    assert_honest(seen, Judge(case, result.model, points=20), 1e-2)
    assert result.history[-1].tested
