"""The error of a model against an original whose direct solves would not fit."""

import numpy as np
import pytest
from interconnect import Judge, random_case

import passivemor as pm
from passivemor.engines.engine import OpenSystem
from passivemor.reduction.comparison import compare
from passivemor.systems.band import Band
from passivemor.systems.descriptor import under_loads


@pytest.mark.parametrize(("kind", "tol"), [("grid", 1e-2), ("bus", 1e-5)])
def test_a_tested_intermediate_model_stands_in_for_direct_solves(kind, tol, monkeypatch):
    case = random_case(kind, "z", seed=2)
    original = under_loads(case.system, case.loads)
    model = pm.reduce(original, case.band, tol).model
    error = Judge(case, model, points=80).error(model)

    monkeypatch.setattr("passivemor.reduction.budget.LARGE_FACTORS", 0)
    monkeypatch.setattr(OpenSystem, "fits", lambda _, point: not np.imag(point))
    monkeypatch.delattr("passivemor.reduction.comparison.response_with_error")
    found = compare(model, original, Band(*case.band), 1e-3)
    assert found.solves == 0 and 0.99 * error <= found.error <= 1.2 * error
