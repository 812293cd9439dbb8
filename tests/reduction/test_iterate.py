import gc
import json

import numpy as np
import pytest
from command_line import passivemor
from interconnect import random_case, relative_error, response

import passivemor as pm
from passivemor import gallery
from passivemor.formats.matrices.npz import write_npz
from passivemor.report.summary import detail_rows
from passivemor.report.text import table

BAND = (1e6, 3e10)
FREQUENCIES = np.geomspace(*BAND, 40)


@pytest.fixture(scope="module")
def line():
    return gallery.ladder(1500)


def test_every_step_is_certified_and_no_worse_than_it_says(line, engine):
    exact = response(line, FREQUENCIES)
    steps = list(pm.iterate(line, BAND, engine=engine))
    assert [step.final for step in steps] == [False] * (len(steps) - 1) + [True] and len(steps) > 2
    for step in steps:
        assert step.certified and pm.check_passivity(step.model).passive
        assert relative_error(exact, response(step.model, FREQUENCIES)) <= 1.02 * step.error
    assert steps[0].error > 1e-4 >= steps[-1].error
    assert steps[-1].order == pm.reduce(line, BAND, engine=engine).order


@pytest.mark.parametrize("path", ["direct", "amg", "large"])
@pytest.mark.parametrize("method", ["auto", "zeros"])
def test_watching_the_steps_does_not_change_the_final_model(method, path, tmp_path, monkeypatch):
    if path == "large":
        monkeypatch.setattr("passivemor.reduction.budget.LARGE_FACTORS", 0)
    case = random_case("bus" if path == "amg" else "transformer", "z", seed=1, size=300)
    band = (1e6, 2e10 if path == "amg" else 2e8)
    solver = "amg" if path == "amg" else "direct"
    write_npz(case.system, tmp_path / "in.npz")
    system = pm.load(tmp_path / "in.npz")
    plain = pm.reduce(system, band, method=method, solver=solver).model

    seen = []
    watched = pm.reduce(system, band, method=method, solver=solver, callback=seen.append)
    *_, last = pm.iterate(system, band, method=method, solver=solver)
    options = f"--band {band[0]} {band[1]} --method {method} --solver {solver}"
    assert passivemor(f"reduce {tmp_path}/in.npz {options} -o {tmp_path}/out.npz").status == 0
    assert len(watched.history) > 1 and seen[-1].final
    for model in (watched.model, last.model, pm.load(tmp_path / "out.npz")):
        assert all(np.array_equal(getattr(model, name), getattr(plain, name)) for name in "ABCDE")


def test_a_step_whose_error_is_not_known_says_so(line):
    step = next(pm.iterate(line, BAND))
    assert step.error == np.inf and not step.history[-1].tested and "not known" in repr(step)
    assert step.to_dict()["error"] is None


def test_a_wrong_call_fails_before_the_first_step(line):
    with pytest.raises(pm.InputError, match="reversed"):
        pm.iterate(line, BAND[::-1])


def test_breaking_frees_every_petsc_object(slepc, monkeypatch):
    from passivemor.engines.petsc import PETSc

    def alive():
        # isinstance would ask each object for its class, which a dead weak proxy refuses.
        return sum(issubclass(type(item), PETSc.Object) and item.handle != 0 for item in gc.get_objects())

    # Only a large system keeps its factors from one stage to the next.
    monkeypatch.setattr("passivemor.reduction.budget.LARGE_FACTORS", 0)
    gc.collect()
    before = alive()
    gc.disable()
    try:
        for _ in pm.iterate(gallery.power_grid(40), BAND, engine="slepc"):
            assert alive() > before
            break
        assert alive() == before
    finally:
        gc.enable()


def test_the_callback_stops_it_with_the_best_model_so_far(line, engine):
    seen = []
    result = pm.reduce(line, BAND, engine=engine, callback=lambda step: seen.append(step) or len(seen) == 2)
    assert len(seen) == 2 and result.stopped == "the callback stopped it"
    assert result.certified and not result.tolerance_met and result.error == min(step.error for step in seen)
    assert "NOT met" in repr(result)


def test_a_spent_time_budget_stops_it_after_one_stage(line):
    result = pm.reduce(line, BAND, time_budget=0)
    assert result.certified and len(result.history) == 1 and "time budget" in result.stopped


def test_the_report_has_the_figures(line):
    result = pm.reduce(line, BAND)
    report = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert {"order", "error", "method", "engine", "ranks", "xi", "radius", "seconds"} <= set(report)
    assert (report["order"], report["ranks"]) == (len(result.model.A), 1)
    for text in ("3,001 states", f"{result.order} states", "(estimate) from ", "passive  yes"):
        assert text in repr(result)
    for text in ("radius", "ξ =", result.engine):
        assert text in table(detail_rows(result))
