"""The correction's bound on the error, against direct solves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sparse
from interconnect import LOADS, random_case, relative_error, response

from passivemor.engines.shared_system import SharedSystem
from passivemor.ranks.communicator import Communicator
from passivemor.reduction import budget
from passivemor.reduction.krylov.correction import bound_errors
from passivemor.reduction.krylov.estimate import Estimator, Suspect
from passivemor.reduction.krylov.intermediate import space_of
from passivemor.systems.band import Band
from passivemor.systems.descriptor import under_loads


def with_gyrators(system):
    ring = sparse.eye_array(system.order, k=7) * 0.02
    return system.with_matrices(system.A + ring - ring.T, system.B, system.C, system.D, system.E)


@pytest.mark.parametrize("loads", [(), LOADS])
@pytest.mark.parametrize(
    ("kind", "form", "change"),
    [("bus", "z", None), ("tree", "z", None), ("grid", "y", None), ("line", "z", None), ("bus", "z", with_gyrators)],
)
def test_the_bound_is_above_the_error_and_near_it_at_the_top(kind, form, change, loads, monkeypatch):
    monkeypatch.setattr("passivemor.reduction.krylov.points.MOST_STEPS", 3 if kind == "line" else 2)
    case = random_case(kind, form, seed=3, size=400)
    system = under_loads(change(case.system) if change else case.system, loads)
    band = Band(case.band[1] / 1e3, case.band[1] / (5 if kind == "line" else 1))
    with space_of(SharedSystem.of(system, Communicator()), band, "scipy") as space:
        space.expand(1e-12)
        space.extract()
        space.estimate_error(1e-12)
        estimate = space.estimate
        samples = np.linspace(0, len(estimate.frequencies) - 1, 6).astype(int)
        suspects = [Suspect(sample, np.array([sample])) for sample in samples]
        factors = space.operators.factor(space.history[0].point)
        bounds = np.array(bound_errors(space.extraction, factors, estimate, suspects, 3, 1.0))
    hertz = estimate.frequencies[samples] / (2 * np.pi)
    pairs = zip(response(estimate.model, hertz), response(system, hertz), strict=True)
    errors = np.array([relative_error(own[None], exact[None], form, loads) for own, exact in pairs])
    judged = (errors > 1e-10) & (errors < 0.1)
    assert judged.sum() >= 2 and (bounds >= 0.7 * errors)[judged].all()
    assert bounds[-1] <= 300 * errors[-1]


def test_an_estimate_that_flatters_is_raised_and_the_work_goes_on(monkeypatch):
    honest = Estimator.estimate

    def flattering(*arguments):
        estimate = honest(*arguments)
        return replace(estimate, errors=1e-9 * estimate.errors)

    monkeypatch.setattr(Estimator, "estimate", flattering)
    case = random_case("plane", "z", seed=2, size=600)
    band = Band(1e6, case.band[1])
    hertz = np.geomspace(*band, 40)
    for large_factors in (0, budget.LARGE_FACTORS):
        monkeypatch.setattr(budget, "LARGE_FACTORS", large_factors)
        with space_of(SharedSystem.of(case.system, Communicator()), band, "scipy") as space:
            while space.advance(1e-5).error > 1e-5:
                pass
        assert any(stage.tested and stage.error > 1e-5 for stage in space.history)
        assert relative_error(response(case.system, hertz), response(space.model, hertz)) <= 1e-5
