"""`Result.truncate`, `Result.basis`, and what a result says of a measure that it had to drop."""

import numpy as np
import pytest
import scipy.sparse as sparse
from command_line import passivemor
from interconnect import Judge, random_case, relative_error, response
from scipy.sparse.linalg import spsolve

import passivemor as pm
from passivemor.engines.engine import Engine


@pytest.fixture(scope="module")
def case():
    return random_case("line", "y", seed=1, size=1500)


@pytest.fixture(scope="module", params=["auto", "zeros"])
def fine(case, request):
    return pm.reduce(case.system, case.band, 1e-5, method=request.param, loads=case.loads, keep_basis=True)


def state_error(system, result, hertz):
    s = 2j * np.pi * hertz
    exact = spsolve(sparse.csc_array(s * system.E - system.A), sparse.csc_array(system.B).toarray() + 0j)
    reduced = np.linalg.solve(s * result.model.E - result.model.A, result.model.B)
    return np.linalg.norm((result.basis @ reduced).reshape(exact.shape) - exact) / np.linalg.norm(exact)


def test_a_truncation_is_smaller_and_as_accurate_as_it_says_with_no_sparse_work(case, fine, monkeypatch):
    monkeypatch.delattr(Engine, "open")
    judge = Judge(case, fine.model, points=20)
    rough = fine.truncate(tol=1e-2)
    assert rough.order < fine.order and rough.certified and rough.tolerance_met and rough.subspace is None
    assert judge.error(rough.model) <= min(1.02 * rough.error, 1e-2)
    again = rough.truncate(order=rough.order + 4)
    assert again.order == rough.order + 4 and again.tolerance is None
    assert judge.error(again.model) <= 1.02 * again.error < rough.error
    assert state_error(case.system, again, case.band[1] / 3) < 0.1


def test_an_intermediate_model_that_is_too_rough_says_so(case, monkeypatch):
    monkeypatch.setattr("passivemor.reduction.budget.LARGE_FACTORS", 0)
    grid = pm.gallery.power_grid(40)
    rough = pm.reduce(grid, (1e6, 3e11), 0.1)
    with pytest.raises(pm.InfeasibleError, match="not accurate enough.*tol=1e-09"):
        rough.truncate(tol=1e-9)
    finer = rough.truncate(order=rough.reference.order)
    hertz = np.geomspace(1e6, 3e11, 12)
    assert "not accurate enough" in finer.notices[-1]
    assert relative_error(response(grid, hertz), response(finer.model, hertz)) <= finer.error


def test_a_wrong_truncation_names_its_cause(case, fine):
    for arguments, cause in [
        ({}, "a tolerance or an order"),
        ({"tol": 0.1, "order": 3}, "not both"),
        ({"tol": 2}, "between"),
    ]:
        with pytest.raises(pm.InputError, match=cause):
            fine.truncate(**arguments)
    with pytest.raises(pm.InputError, match="early step"):
        next(pm.iterate(case.system, case.band)).truncate(tol=0.1)


def test_the_basis_rebuilds_the_states_across_the_band(case, fine):
    assert fine.basis.shape == (case.system.order, fine.order)
    assert max(state_error(case.system, fine, hertz) for hertz in np.geomspace(*case.band, 5)) < 0.02


def test_early_steps_have_a_basis_only_if_it_is_asked_for():
    grid = pm.gallery.power_grid(40)
    assert next(pm.iterate(grid, (1e6, 1e10))).basis is None
    assert state_error(grid, next(pm.iterate(grid, (1e6, 1e10), keep_basis=True)), 1e9) < 0.02


def mass_chain(masses):
    """In the states (q₁, p₁, q₂, p₂, ...), with momenta p. Its energy form has other states."""
    K = 1e3 * sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(masses, masses))
    inverse_mass = sparse.diags_array(1 / np.linspace(2, 5, masses))
    A = sparse.block_array([[None, inverse_mass], [-K, -(0.01 * K + sparse.eye_array(masses)) @ inverse_mass]])
    turns = np.arange(2 * masses).reshape(2, -1).T.ravel()
    force = np.eye(2 * masses)[:, [masses]]
    velocity = force.T / 2
    return pm.System(
        sparse.csr_array(A).toarray()[np.ix_(turns, turns)], force[turns], velocity[:, turns], E=2 * np.eye(2 * masses)
    )


def divided_by_storage(system):
    inverse = sparse.diags_array(1 / system.E.diagonal())
    return pm.System(inverse @ system.A, inverse @ system.B, system.C)


@pytest.mark.parametrize(
    ("system", "band"),
    [
        (lambda: pm.gallery.ladder(10), (1e6, 1e10)),
        (lambda: divided_by_storage(pm.gallery.ladder(700)), (1e6, 1e10)),
        (lambda: mass_chain(30), (0.05, 2.0)),
    ],
    ids=["whole", "weighted", "second order"],
)
def test_the_basis_is_in_the_callers_own_states(system, band):
    system = system()
    result = pm.reduce(system, band, 1e-5, keep_basis=True)
    assert state_error(system, result, band[1] / 3) < 0.02


def test_met_is_said_only_of_the_measure_that_was_asked_for(tmp_path):
    (tmp_path / "thru.sp").write_text("*\n.subckt thru a b\nR1 a m -0.03\nL1 m b 2n\nC1 a 0 0.4p\nC2 b 0 0.4p\n.ends\n")
    part = pm.load(tmp_path / "thru.sp")
    result = pm.reduce(part, (1e6, 1e9), 1e-2)
    hertz = np.geomspace(1e6, 1e9, 60)
    unloaded = relative_error(response(part, hertz), response(result.model, hertz))
    assert result.error <= 1e-2 < unloaded and not result.tolerance_met
    assert result.dropped.measure == part.measure and result.dropped.error == pytest.approx(unloaded, rel=0.05)

    line = f"reduce {tmp_path}/thru.sp --band 1meg 1g --tol 1e-2 -o {tmp_path}/rom.npz"
    run = passivemor(line)
    summary = " ".join(run.out.split())
    assert run.status == 0 and "1e-02 met" not in summary and f"{result.dropped.error:.1e}: NOT met" in summary
    report = passivemor(f"{line} --json").json
    assert not report["tolerance_met"] and report["dropped"]["measure"].startswith("unloaded")
