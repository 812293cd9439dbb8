import logging

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, cg, spsolve

import passivemor as pm
from passivemor import gallery
from passivemor.engines.engine import Engine
from passivemor.engines.solvers import accuracy, costs
from passivemor.engines.solvers.multigrid.cycle import VCycle

BAND = (1e6, 1e10)
HERTZ = np.geomspace(*BAND, 17)
POINT = 3e9 + 0j


def true_error(system, model):
    exact = system.response(HERTZ)
    return (np.linalg.norm(exact - model.response(HERTZ), 2, (1, 2)) / np.linalg.norm(exact, 2, (1, 2))).max()


def uniform_mesh(side, across=1.0, farads=2e-14):
    """An RC mesh with 10 S along its rows, and `across` times that between them."""
    ends = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
    G = 10.1 * sparse.kronsum(ends.T @ ends, across * ends.T @ ends)
    return pm.System(-G, np.eye(side**2, 2, -5), E=farads * sparse.eye_array(side**2))


def fed_by_sources(system):
    A = sparse.block_array([[system.A, system.B], [-system.B.T, None]])
    E = sparse.block_diag([system.E, sparse.csr_array((4, 4))])
    return pm.System(A, sparse.vstack([0 * system.B, sparse.eye_array(4)]), E=E, form="y")


def with_gyrators(system):
    ring = sparse.eye_array(system.order, k=7)
    return pm.System(system.A + ring - ring.T, system.B, E=system.E)


def with_mutual_inductance(grid):
    E = grid.E.tolil()
    E[-1, -2] = E[-2, -1] = 0.4 * np.sqrt(E[-1, -1] * E[-2, -2])
    return pm.System(grid.A, grid.B, E=E.tocsr())


@pytest.fixture
def cycles(monkeypatch):
    """A list that grows by one with each V-cycle."""
    counted = []
    apply = VCycle.apply

    def counting(self, depth=0):
        counted.extend([depth] if depth == 0 else [])
        return apply(self, depth)

    monkeypatch.setattr(VCycle, "apply", counting)
    return counted


MESHES = {
    "plane": lambda: gallery.power_grid(100),
    "solid": lambda: gallery.power_grid_3d(14),
    "wires that are barely coupled": lambda: uniform_mesh(70, across=1e-5),
    "shunts that single precision would lose": lambda: uniform_mesh(70, farads=1e-17),
}


@pytest.mark.parametrize("name", MESHES)
def test_a_solve_has_the_accuracy_that_was_asked_for_and_gains_a_digit_in_three_cycles(engine, name, cycles):
    with Engine.choose(engine).open(MESHES[name](), 1e9, "amg") as opened:
        K = opened.layout.shifted(POINT).tocsc()
        smooth = opened.operators.times_E(1 / opened.layout.units[:, None])
        block = np.column_stack([opened.layout.B.toarray()[:, :2], 1e-60 * smooth, 0 * smooth])
        exact = spsolve(K, block)
        solver = opened.operators.factor(POINT)
        for digits in (2, 4):
            cycles.clear()
            gap = solver.solve(block, accuracy=10.0**-digits) - exact
            assert ((gap * (K @ gap)).sum(axis=0) <= (2 * 10.0**-digits) ** 2 * (exact * block).sum(axis=0)).all()
            assert len(cycles) <= 3 * digits
        assert not solver.exact


@pytest.mark.parametrize("variant", [lambda grid: grid, fed_by_sources, with_gyrators, with_mutual_inductance])
def test_a_solve_is_exact_by_default_at_any_point_and_transposed(engine, variant):
    with Engine.choose(engine).open(variant(gallery.power_grid(80)), 1e9, "amg") as opened:
        block = np.random.default_rng(0).standard_normal((opened.layout.order, 3, 2)) @ [1, 1j]
        for point, transpose in ((POINT, False), (POINT, True), (2e10j, True)):
            K = opened.layout.shifted(point)
            solution = opened.operators.factor(point).solve(block, transpose)
            assert np.linalg.norm((K.T if transpose else K) @ solution - block) < 1e-8 * np.linalg.norm(block)
        assert opened.solver == "amg"


def test_a_rough_solve_with_the_transpose_has_the_signs_of_the_currents_right():
    with Engine.choose("scipy").open(gallery.power_grid(60), 1e9, "amg") as opened:
        block = np.random.default_rng(0).standard_normal((opened.layout.order, 1))
        exact = spsolve(opened.layout.shifted(POINT).T.tocsc(), block)
        solution = opened.operators.factor(POINT).solve(block, transpose=True, accuracy=1e-5)
    np.testing.assert_allclose(solution[:, 0], exact, atol=1e-4 * abs(exact).max())


def test_the_iterates_are_those_of_scipys_conjugate_gradients_with_the_same_cycle(cycles):
    with Engine.choose("scipy").open(uniform_mesh(70), 1e9, "amg") as opened:
        K = opened.layout.shifted(POINT)
        b = opened.layout.B.toarray()[:, :1]
        solver = opened.operators.factor(POINT)
        ours = solver.solve(b, accuracy=1e-3)[:, 0]
        cycle = LinearOperator(K.shape, lambda residual: solver.precondition(residual[:, None]), dtype=float)
        theirs, _ = cg(K, b, rtol=0, maxiter=len(cycles), M=cycle)
    assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(theirs - spsolve(K.tocsc(), b))


def test_nodes_that_are_not_coupled_at_all_need_no_coarse_level(engine):
    rates = np.linspace(1, 2, 5000)
    system = pm.System(sparse.diags_array(-rates), np.ones((5000, 1)))
    with Engine.choose(engine).open(system, 1.0, "amg") as opened:
        B = opened.layout.B.toarray()
        response = B.T @ opened.operators.factor(1.0).solve(B, accuracy=1e-4)
        assert response.item() == pytest.approx((1 / (1 + rates)).sum(), rel=1e-6)
        assert opened.solver == "amg"


def test_a_hierarchy_serves_complex_points_nearby(caplog):
    caplog.set_level(logging.INFO, "passivemor")
    with Engine.choose("scipy").open(gallery.power_grid(30), 1e9, "amg") as opened:
        for point in (3e9, 4e9j, 2e9j, 3e10j):
            opened.operators.factor(point).release()
    assert caplog.text.count("multigrid at") == 2


def test_inexact_solves_meet_the_tolerance_without_a_stall(engine, caplog):
    grid = gallery.power_grid(70)
    with caplog.at_level(logging.INFO, "passivemor"):
        result = pm.reduce(grid, BAND, solver="amg", engine=engine)
    assert result.solver == "amg" and "stalled" not in caplog.text
    assert true_error(grid, result.model) <= 1e-4


def test_solves_that_are_too_rough_are_tightened_and_cost_only_columns(monkeypatch, caplog):
    monkeypatch.setattr(accuracy, "SOLVE_SHARE", 1e6)
    grid = gallery.power_grid(60)
    with caplog.at_level(logging.INFO, "passivemor"):
        result = pm.reduce(grid, BAND, tol=1e-6, solver="amg")
    assert "the solves are tightened" in caplog.text
    assert true_error(grid, result.model) <= 1e-6


def test_multigrid_that_does_not_converge_gives_way_to_factors_or_ends_with_the_cause(monkeypatch):
    monkeypatch.setattr("passivemor.engines.solvers.multigrid.conjugate_gradients.MOST_STEPS", 2)
    grid = gallery.power_grid(40)
    result = pm.reduce(grid, BAND, engine="scipy", solver="amg")
    assert result.solver == "lu" and any("multigrid did not converge" in notice for notice in result.notices)
    assert true_error(grid, result.model) <= 1e-4

    monkeypatch.setattr("passivemor.engines.solvers.costs.SolverCosts.factor_bytes", lambda *_: 1e18)
    with pytest.raises(pm.InfeasibleError, match="multigrid did not converge.*would not fit"):
        pm.reduce(grid, BAND, engine="scipy", solver="amg")


def test_the_automatic_choice_changes_to_factors_once_it_has_seen_that_multigrid_is_slower(monkeypatch, caplog):
    """A fine tolerance needs more cycles. Factors are said to take as long as nine cycles a solve."""
    monkeypatch.setattr(costs, "MULTIGRID_START_SECONDS", 0)
    monkeypatch.setattr(costs, "MULTIGRID_SETUP_SECONDS", 0)
    monkeypatch.setattr(costs.SolverCosts, "direct_seconds", lambda self: self.multigrid_solving_seconds(9))
    caplog.set_level(logging.INFO, "passivemor")
    grid = gallery.power_grid(50)
    assert pm.reduce(grid, BAND, tol=1e-3, engine="scipy").solver == "amg"
    result = pm.reduce(grid, BAND, tol=1e-8, engine="scipy")
    assert result.solver == "lu" and "cycles for a solve" in caplog.text and not result.notices
    assert true_error(grid, result.model) <= 1e-8


def test_python_runs_the_loops_as_numba_does(monkeypatch):
    with Engine.choose("scipy").open(gallery.power_grid(22), 1e9, "amg") as opened:
        B = opened.layout.B.toarray()
        solver = opened.operators.factor(POINT)
        compiled = solver.solve(B, accuracy=1e-2)
        monkeypatch.setattr("passivemor.compiled.is_interpreted", lambda steps: True)
        np.testing.assert_allclose(solver.solve(B, accuracy=1e-2), compiled, atol=1e-5 * abs(compiled).max())
