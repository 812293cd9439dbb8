import numpy as np
import pytest
import scipy.sparse as sparse
from interconnect import relative_error, response
from scipy.sparse.linalg import aslinearoperator, splu

import passivemor as pm
from passivemor import gallery
from passivemor.engines import engine as engines
from passivemor.passivity.kyp import system_matrix
from passivemor.reduction import budget
from passivemor.reduction.krylov.expansion import Expansion

BAND = (1e6, 1e10)
FREQUENCIES = np.geomspace(*BAND, 23)


def true_error(system, model, frequencies=FREQUENCIES):
    return relative_error(response(system, frequencies), response(model, frequencies))


def assert_trustworthy(system, result, frequencies=FREQUENCIES):
    model = result.model
    S = system_matrix(model)
    scale = 1 / np.sqrt(abs(np.diag(S)))
    assert np.linalg.eigvalsh((S + S.T) * scale * scale[:, None])[0] > -1e-9
    assert np.linalg.eigvalsh(model.E)[0] > -1e-12 * abs(model.E).max()
    assert true_error(system, model, frequencies) <= min(1.02 * result.error, result.tolerance or 1)


def gyrated(system):
    """The system with gyrators between some nodes: still passive, but not reciprocal."""
    ring = sparse.eye_array(system.order, k=7) * 2.0
    return system.with_matrices(system.A + ring - ring.T, system.B, system.C, system.D, system.E)


SYSTEMS = {
    "grid": lambda: gallery.power_grid(45),
    "ladder": lambda: gallery.ladder(1500),
    "gyrators": lambda: gyrated(gallery.power_grid(40, ports=3)),
    "one port": lambda: gallery.power_grid(40, ports=1),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_model_is_passive_and_as_accurate_as_it_says(engine, name):
    system = SYSTEMS[name]()
    result = pm.reduce(system, BAND, 1e-4, engine=engine)
    assert result.tolerance_met and result.engine == engine and result.order < 40
    assert result.reference.order < system.order / 5
    assert_trustworthy(system, result)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_estimate_holds_without_direct_solves(name, tol, monkeypatch):
    monkeypatch.delattr("passivemor.reduction.krylov.verification.Verifier.error_near")
    """This is the path of a system that is too large to factor more than a few times."""
    monkeypatch.setattr(budget, "LARGE_FACTORS", 0)
    system = SYSTEMS[name]()
    result = pm.reduce(system, BAND, tol, engine="scipy")
    assert true_error(system, result.reference) <= max(2 * result.history[-1].error, 1e-10)
    assert_trustworthy(system, result)


def test_the_default_method_keeps_every_vector_and_checks_its_certificate(engine):
    result = pm.reduce(gallery.ladder(1500), BAND, engine=engine)
    assert {(stage["restarts"], stage["dropped"]) for stage in result.to_dict()["stages"]} == {(0, 0)}
    assert result.check.certified and result.radius >= 0.99 * result.check.bound > 0


def test_an_order_gives_a_model_of_that_order_with_its_error():
    system = gallery.ladder(1500)
    coarse, fine = (pm.reduce(system, BAND, order=order) for order in (12, 22))
    assert (coarse.order, fine.order) == (12, 22) and fine.error < coarse.error / 100
    assert_trustworthy(system, fine)


def test_a_band_from_zero_has_the_right_dc_response():
    system = gallery.power_grid(40)
    result = pm.reduce(system, (0, 1e10))
    assert_trustworthy(system, result, np.r_[0, 1.0, 1e3, FREQUENCIES])


@pytest.mark.parametrize(("time", "impedance"), [(1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9)])
def test_the_units_do_not_change_the_work(time, impedance):
    system = gallery.ladder(1500)
    scaled = pm.System(system.A / impedance, system.B, E=system.E * time / impedance)
    first, second = pm.reduce(system, BAND), pm.reduce(scaled, np.array(BAND) / time)
    assert abs(first.order - second.order) <= 1
    assert_trustworthy(scaled, second, FREQUENCIES / time)


def test_multigrid_gives_the_same_model(engine):
    system = gallery.power_grid_3d(11)
    result = pm.reduce(system, BAND, solver="amg", engine=engine)
    assert result.solver == "amg"
    assert_trustworthy(system, result, FREQUENCIES[::4])


def in_standard_form(system):
    inverse = sparse.diags_array(1 / system.E.diagonal())
    return pm.System(inverse @ system.A, inverse @ system.B, system.C)


def as_admittance(system):
    ports = len(system.ports)
    A = sparse.block_array([[system.A, system.B], [-system.B.T, None]])
    E = sparse.block_diag([system.E, sparse.csr_array((ports, ports))])
    return pm.System(A, sparse.vstack([0 * system.B, sparse.eye_array(ports)]), E=E, form="y")


@pytest.mark.parametrize("rewrite", [in_standard_form, as_admittance])
@pytest.mark.parametrize("name", ["grid", "ladder"])
def test_a_large_system_in_another_form(name, rewrite):
    system = rewrite(SYSTEMS[name]())
    result = pm.reduce(system, BAND)
    assert result.certified and result.order < 30 and true_error(system, result.model) <= min(1.02 * result.error, 1e-4)


def test_a_large_active_system_is_refused_with_a_frequency():
    line = gallery.ladder(1500)
    gain = 0.02 * (line.B @ line.B.T)
    with pytest.raises(pm.InfeasibleError, match=r"generates energy at \S+ \w?Hz"):
        pm.reduce(pm.System(line.A + gain, line.B, E=line.E), BAND)


def test_a_job_that_will_not_fit_says_so_before_factoring(monkeypatch):
    monkeypatch.setattr("passivemor.engines.memory.available_bytes", lambda: 1e6)
    monkeypatch.setattr(Expansion, "__init__", None)
    with pytest.raises(pm.InfeasibleError, match="not enough memory.*fewer ports"):
        pm.reduce(gallery.power_grid(100), BAND)


def test_a_tolerance_out_of_reach_says_what_was_reached():
    with pytest.raises(pm.InfeasibleError, match=r"out of reach.*error estimate of \d"):
        pm.reduce(gallery.ladder(40), BAND, 1e-17)


def test_a_matrix_free_system_uses_the_callers_solver(engine):
    system, points = gyrated(gallery.power_grid(30)), []

    def solver(s):
        points.append(s)
        factors = splu((s * system.E - system.A).tocsc())
        return lambda block, transpose: factors.solve(block, "T" if transpose else "N")

    free = pm.MatrixFreeSystem(aslinearoperator(system.A), system.B, E=aslinearoperator(system.E), solver=solver)
    assert_trustworthy(system, pm.reduce(free, BAND, engine=engine))
    assert isinstance(points[0], float)


def test_a_solver_that_answers_wrongly_is_named():
    free = pm.MatrixFreeSystem(-np.eye(5), np.ones(5), solver=lambda s: lambda block, transpose: block[:2])
    with pytest.raises(pm.InputError, match="solver returned shape"):
        pm.reduce(free, BAND)


def test_a_resistive_system_gives_a_constant(engine):
    system = pm.System(sparse.csr_array([[-2.0, 1], [1, -1]]), [0, 1.0], E=np.zeros((2, 2)))
    result = pm.reduce(system, BAND, engine=engine)
    assert result.order == 1 and not result.model.B.any() and "constant" in result.notices[-1]
    assert result.model.D[0, 0] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"band": (1e9, 1e6)}, "reversed"),
        ({"band": (0, np.nan)}, "finite"),
        ({"band": 1e9}, "two frequencies"),
        ({"band": None}, "band is needed"),
        ({"tol": 2}, "between 0 and 1"),
        ({"tol": 1e-3, "order": 4}, "not both"),
        ({"order": 2.5}, "whole number"),
        ({"engine": "arpack"}, "engine must be"),
        ({"solver": "cg"}, "solver must be"),
        ({"method": "prima"}, "method must be"),
        ({"time_budget": -1}, "time budget"),
        ({"comm": 2}, "communicator"),
        ({"system": "grid.sp"}, "passivemor.System"),
        ({"system": pm.System(-np.ones((2, 2)), [1.0, 0], E=np.ones((2, 2)))}, "pencil sE − A is singular"),
    ],
)
def test_a_wrong_call_names_its_cause(engine, arguments, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.reduce(**{"system": gallery.ladder(10), "band": BAND, "engine": engine} | arguments)


@pytest.mark.parametrize(
    ("matrices", "cause"),
    [
        ((np.ones((2, 3)), np.ones(2)), "A is 2×3"),
        ((-np.eye(2), np.ones(3)), "B is 3×1"),
        ((-np.eye(2), np.ones((2, 2)), np.ones((1, 2))), "2 inputs and 1 outputs"),
        ((sparse.csr_array([[-1, np.nan], [0, -1]]), np.ones(2)), "A has NaN in row 1, column 2"),
        ((-np.eye(2) * 1j, np.ones(2)), "complex"),
    ],
)
def test_matrices_that_make_no_system_are_refused(matrices, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.System(*matrices)


def test_a_missing_engine_is_an_error_only_when_asked_for(monkeypatch):
    monkeypatch.setattr(engines, "slepc_is_missing", lambda: "No module named 'slepc4py'")
    assert pm.reduce(gallery.ladder(10), BAND).engine == "scipy"
    with pytest.raises(pm.InputError, match="SLEPc engine is not available"):
        pm.reduce(gallery.ladder(10), BAND, engine="slepc")
