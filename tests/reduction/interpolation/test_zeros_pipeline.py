"""`method="zeros"` on sparse originals: the filter, the lifted subspace, and the check as a gate."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sparse
from random_circuits import random_circuit
from scipy.sparse.linalg import aslinearoperator, splu
from small_systems import lowest_dissipation
from zero_cases import mesh, with_gyrators

import passivemor as pm
from passivemor.gallery import ladder, power_grid, rlc_circuit
from passivemor.pencil.zero_filter import ZeroFilter
from passivemor.reduction.interpolation import checked
from passivemor.reduction.interpolation.restart import FilteredRestart
from passivemor.reduction.krylov.expansion import Kept

BAND = (1e6, 1e10)


def interpolate(system, band=None, **options):
    return pm.reduce(system, band, **{"method": "zeros", "engine": "scipy", **options})


def true_error(system, result, count=40):
    frequencies = np.geomspace(result.band[0] or 1e-4 * result.band[1], result.band[1], count)
    return result.model.measure.errors(system.response(frequencies), result.model.response(frequencies)).max()


def resonant_line(sections=500, loss=2e-4):
    """An LC line that is shorted at its far end, behind a resistor. Its resonances are π/sections rad/s apart."""
    states = 2 * sections
    A = sparse.diags_array([1.0, -loss, -1.0], offsets=[-1, 0, 1], shape=(states, states))
    return pm.System(A, np.eye(states, 1), D=0.5)


def with_added_loss(system, result):
    """(H(s + leak)⁻¹ + shunt)⁻¹ + feedthrough, for D = 0."""
    B, C = sparse.csr_array(system.B), sparse.csr_array(system.C)
    A = system.A - result.added_leak * system.E - result.added_shunt * B @ C
    return pm.System(A, B, C, result.added_feedthrough * np.eye(len(system.D)), system.E)


def assert_is_the_checked_projection(system, result):
    found, D = result.subspace, result.model.D
    assert found.U.shape == found.V.shape == (system.order, result.order)
    check = pm.check_subspace(system, found.U, found.V, found.W, xi=result.xi, D=D)
    assert check.certified and result.check.certified and result.radius >= result.xi / 2 >= check.bound
    again = pm.project_subspace(system, found.U, found.V, found.W, D=D)
    for name in "ABCD":
        own = getattr(result.model, name)
        np.testing.assert_allclose(getattr(again, name), own, atol=1e-7 * abs(own).max())


def mismatches(system, result):
    """How far the model is from the original at each listed point, in its direction and from its side."""
    found = []
    conditions = result.interpolation_points, result.interpolation_directions.T, result.interpolation_sides
    for point, direction, side in zip(*conditions, strict=True):
        H, model = (
            each.T if side == "left" else each for each in (system.transfer(point), result.model.transfer(point))
        )
        found.append(np.linalg.norm((H - model) @ direction) / np.linalg.norm(H @ direction))
    return np.array(found)


def test_krylov_schur_saves_factorizations_and_its_filter_saves_solves(engine, monkeypatch):
    def work():
        points.clear()
        result = interpolate(resonant_line(), (1e-4, 0.03), tol=1e-3, xi=1e-4, engine=engine)
        assert result.check.certified and true_error(resonant_line(), result) <= 1e-3
        return {"order": result.order, "points": len(points), "solves": sum(stage.steps for stage in result.history)}

    def expand_with(iteration):
        def counted(self, expansion, port_vectors):
            points.append(expansion.point)
            return iteration(self, expansion, port_vectors)

        monkeypatch.setattr(FilteredRestart, "__call__", counted)

    points, ranking = [], ZeroFilter.__call__
    expand_with(FilteredRestart.__call__)
    usual = work()
    monkeypatch.setattr(ZeroFilter, "__call__", lambda self, value: 1 / (1e-3 + ranking(self, value)))
    reversed_filter = work()
    expand_with(lambda *_: Kept([], 0, 0, 0))
    port_vectors_alone = work()

    assert reversed_filter["solves"] > 3 * usual["solves"]
    assert port_vectors_alone["points"] > 3 * usual["points"]
    assert abs(port_vectors_alone["order"] - usual["order"]) <= 2


def test_only_points_at_which_the_original_is_interpolated_are_listed():
    system = rlc_circuit(1000)
    result = interpolate(system, (0, 100))
    assert mismatches(system, result).max() < 1e-6
    # All points on the right are. Most on the left lie among the poles, where only the intermediate model is matched.
    assert result.interpolation_sides.count("right") == result.order
    assert result.interpolation_sides.count("left") < result.order / 2


def test_the_side_of_a_point_matters_without_reciprocity():
    system = with_gyrators(mesh(17))
    result = interpolate(system, (1e-3, 0.05), tol=1e-3)
    assert result.history and {"left", "right"} == set(result.interpolation_sides)
    assert mismatches(system, result).max() < 1e-6


def test_a_regularized_input_lists_no_point_that_only_the_added_loss_would_match():
    result = interpolate(power_grid(8), BAND, tol=1e-2)
    assert result.added_feedthrough and not len(result.interpolation_points)
    assert result.to_dict()["interpolation_points"] == [] and "interpolated at" not in str(result)


@pytest.mark.parametrize("xi", [1e-4, "auto"])
def test_a_resonant_system_is_interpolated_exactly_at_its_true_zeros(xi):
    system, top = resonant_line(), 2 * np.pi * 0.01
    result = interpolate(system, (1e-4, 0.01), tol=1e-2, xi=xi)
    true = pm.spectral_zeros(system, "all", xi=result.xi, region=(0, top, 1e-6, top), engine="scipy").values
    assert len(true) >= 18 and result.order < len(true) + 10
    for zero in true:
        for point in zero - result.xi / 2, -zero - result.xi / 2:
            assert abs(result.interpolation_points - point).min() < 1e-7 * abs(point)
            np.testing.assert_allclose(result.model.transfer(point), system.transfer(point), rtol=1e-7)


def test_the_papers_circuit_at_scale(engine):
    system = rlc_circuit(1000)
    result = interpolate(system, (0, 100), order=20, xi=0.5, engine=engine)
    assert result.order in (19, 20) and true_error(system, result) <= result.error <= 2e-4 and not result.notices
    assert lowest_dissipation(result.model) >= 0.25
    np.testing.assert_array_equal(result.model.D, system.D)
    assert_is_the_checked_projection(system, result)
    # What was dropped is gone: a Schur vector is pooled as its voltages and its currents, and a port vector as four.
    steps, dropped = (sum(getattr(stage, name) for stage in result.history) for name in ("steps", "dropped"))
    assert dropped > steps / 2 and result.history[-1].order <= 2 * (steps - dropped)
    assert all(stage.restarts for stage in result.history[1:])


def test_the_subspace_is_inexact_and_the_model_interpolates_in_the_right_half_plane():
    system = rlc_circuit(1000)
    result = interpolate(system, order=12, xi=0.5)
    assert result.check.residual > 1e-3 > result.check.perturbation
    assert pm.check_subspace(system, result.subspace.U, result.subspace.V, result.subspace.W, xi=0.5)
    for point in result.chosen_zeros - 0.25:
        np.testing.assert_allclose(result.model.transfer(point), system.transfer(point), rtol=1e-4)


def test_iterate_stops_at_the_first_step_that_passes_the_check_and_meets_the_tolerance():
    system = rlc_circuit(500)
    *early, last = steps = list(pm.iterate(system, (0, 100), 1e-5, method="zeros", xi=0.5, engine="scipy"))
    assert early and last.final and last.tolerance_met and true_error(system, last) <= 1e-5
    assert not any(step.final or (step.tolerance_met and step.check.certified) for step in early)
    assert all(len(before.history) < len(after.history) for before, after in pairwise(steps))
    for step in steps:
        assert_is_the_checked_projection(system, step)


def grid_behind_resistors():
    """D = 0 and a singular E: each port is a node without a capacitor, a quarter of an ohm from the grid."""
    grid = power_grid(16, ports=2)
    B, conductance = sparse.csr_array(grid.B), 4.0
    A = sparse.block_array(
        [[grid.A - conductance * B @ B.T, conductance * B], [conductance * B.T, -conductance * sparse.eye_array(2)]]
    )
    return pm.System(A, np.eye(grid.order + 2, 2, -grid.order), E=sparse.block_diag([grid.E, sparse.csr_array((2, 2))]))


def test_a_feedthrough_by_way_of_algebraic_states_gives_the_radius_with_no_added_loss():
    system = grid_behind_resistors()
    result = interpolate(system, BAND)
    assert true_error(system, result) <= 1e-4 and result.radius > 0.2 and not result.notices
    assert_is_the_checked_projection(system, result)


@pytest.mark.parametrize("system", [power_grid(20, ports=2), ladder(300)], ids=["grid", "line"])
def test_the_check_is_on_the_input_with_the_added_loss(system):
    result = interpolate(system, BAND)
    assert true_error(system, result) <= 1e-4 and "with this loss" in result.notices[0]
    assert_is_the_checked_projection(with_added_loss(system, result), result)
    # Selection alone needs nearly all zeros of a line, three times as many.
    assert result.order <= 2.2 * pm.reduce(system, BAND, engine="scipy").order


def mass_and_springs(masses=30):
    """A second-order system, which is rewritten in its energy form before it is reduced."""
    K = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(masses, masses))
    same = sparse.eye_array(masses)
    A = sparse.block_array([[None, same], [-K, -0.3 * same]])
    return pm.System(A, np.eye(2 * masses, 1, -masses))


@pytest.mark.parametrize(("system", "band"), [(ladder(150), BAND), (mass_and_springs(), (1e-3, 1))])
def test_the_check_of_a_regularized_result_can_be_repeated(system, band):
    result = interpolate(system, band, tol=1e-3)
    U, V, W = result.subspace.U, result.subspace.V, result.subspace.W
    assert result.added_feedthrough and not pm.check_subspace(system, U, V, W, xi=result.xi, D=result.model.D)
    check = pm.check_subspace(system, U, V, W, like=result)
    assert check.certified and check.xi == result.xi and check.bound == pytest.approx(result.check.bound, rel=1e-3)
    assert not pm.check_subspace(system, U, V, 2 * W, like=result)
    hertz = np.geomspace(*band, 9)
    again = pm.project_subspace(system, U, V, W, like=result)
    np.testing.assert_allclose(again.response(hertz), result.model.response(hertz), rtol=1e-7, atol=1e-12)
    with pytest.raises(pm.InputError, match="no truncation"):
        pm.check_subspace(system, U, V, W, like=pm.reduce(system, band, 1e-2, engine="scipy"))


def test_the_subspace_belongs_to_the_callers_own_equations():
    system = rlc_circuit(450)
    signs = sparse.diags_array(np.tile([1.0, -1.0], 450))
    symmetric = pm.System(signs @ system.A, signs @ system.B, system.C, system.D, signs @ system.E)
    assert_is_the_checked_projection(symmetric, interpolate(symmetric, (0, 100), order=6, xi=0.5))


def test_a_matrix_free_system():
    system = power_grid(16, ports=2)

    def solver(s):
        factors = splu(sparse.csc_array(s * system.E - system.A))
        return lambda block, transpose: factors.solve(block, "T" if transpose else "N")

    free = pm.MatrixFreeSystem(aslinearoperator(system.A), system.B, E=aslinearoperator(system.E), solver=solver)
    result = interpolate(free, BAND, tol=1e-3)
    assert result.check.certified and len(result.subspace.V) == system.order and true_error(system, result) <= 1e-3


def in_si_units():
    """The paper's circuit at 10¹⁴ rad/s, where rounding in a rate exceeds ξ."""
    system = rlc_circuit(20)
    return pm.System(system.A, system.B, system.C, system.D, 1e-13 * system.E)


def test_a_failed_check_is_mended_by_an_interior_certificate():
    system = in_si_units()
    result = interpolate(system, order=10, xi=0.5)
    assert not result.notices
    assert_is_the_checked_projection(system, result)
    # The response is still that of the interpolant, which does not depend on the unit of time if α is negligible.
    assert len(result.interpolation_points) == 2 * result.order
    for point in result.interpolation_points:
        np.testing.assert_allclose(result.model.transfer(point), system.transfer(point), rtol=1e-6)


def test_without_its_remedy_the_method_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr(checked, "interior_certificate", lambda *_: None)
    result = interpolate(in_si_units(), (0, 1e15), order=10, xi=0.5)
    assert result.subspace is None and result.interpolation_points is None
    assert "not certified" in result.notices[0] and "is a truncation instead" in result.notices[0]
    assert lowest_dissipation(result.model) >= 0.25 * (1 - 1e-9) and true_error(in_si_units(), result) < 2e-2


def test_a_nearly_lossless_circuit_may_be_truncated_instead_and_then_says_so():
    truncated = 0
    for seed in (1, 7, 19, 31):
        circuit = random_circuit(seed, 16)
        result = interpolate(circuit.system, (circuit.band.low, circuit.band.high), tol=1e-4)
        assert true_error(circuit.system, result) <= 1e-4 and result.certified
        assert any("is a truncation instead" in notice for notice in result.notices) == (result.subspace is None)
        truncated += result.subspace is None
    assert truncated  # Rounding decides which of them are.


def test_ibmpg1t(data):
    ports = ["n0_2679_17913", "n1_9333_17927", "n1_5114_647", "n1_333_2408"]
    system = pm.load(data / "circuits/ibmpg1t.spice.bz2", ports=ports, form="z")
    result, reference = interpolate(system, BAND), np.load(data / "references/ibmpg1t.npz")
    assert system.measure.errors(reference["response"], result.model.response(reference["frequency_hz"])).max() <= 1e-4
    assert result.order <= 40 and result.radius > 0.1
    assert_is_the_checked_projection(system, result)


def driven_rc_tree(seed, nodes=1500):
    """A deep RC tree with values over three decades, whose first Krylov stage underestimates its error."""
    random = np.random.default_rng(seed)
    lines = ["* tree"]
    for node in range(2, nodes + 1):
        parent = random.integers(max(1, node - 5), node)
        lines.append(f"R{node} n{parent} n{node} {10 ** random.uniform(-1.5, 1.5):.4g}")
        lines.append(f"C{node} n{node} 0 {10 ** random.uniform(-17, -14.5):.4g}")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("seed", range(3))
def test_a_callback_does_not_make_an_untested_stage_final(seed, tmp_path):
    netlist = tmp_path / "tree.sp"
    netlist.write_text(driven_rc_tree(seed))
    system = pm.load(netlist, ports=["n1", "n750", "n1500"], form="y")
    result = interpolate(system, (0, 5e10), tol=1e-2, callback=lambda step: False)
    assert true_error(system, result) <= 1e-2
