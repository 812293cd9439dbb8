import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import UNITS, disguised, inductor, lag, lowest_dissipation, total

import passivemor as pm
from passivemor.gallery import power_grid, random_port_hamiltonian, rlc_circuit
from passivemor.reduction.interpolation.pivoting import pivot_order


def interpolate(system, order=None, **options):
    return pm.reduce(system, order=order, method="zeros", **options)


def assert_interpolates(system, result, tolerance=1e-7):
    """The right and the left tangential conditions, by direct solves of both systems."""
    points, zeros = result.interpolation_points, result.chosen_zeros
    np.testing.assert_allclose(points, np.concatenate([zeros, -zeros]) - result.xi / 2)
    assert len(zeros) == result.order and zeros.real.min() > 0
    for k, (point, direction) in enumerate(zip(points, result.interpolation_directions.T, strict=True)):
        H = system.transfer(point)
        gap = H - result.model.transfer(point)
        assert np.linalg.norm(direction) == pytest.approx(1)
        assert np.linalg.norm(gap @ direction if k < len(zeros) else direction @ gap) < tolerance * np.linalg.norm(H, 2)


def worst_error(system, model, frequencies):
    H = system.response(frequencies)
    return max(np.linalg.norm(H - model.response(frequencies), 2, axis=(1, 2)) / np.linalg.norm(H, 2, axis=(1, 2)))


@settings(max_examples=24)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(2, 7), st.floats(0, 0.99))
def test_the_theorem_on_random_systems(seed, ports, order, xi):
    system = random_port_hamiltonian(9, ports, seed=seed)
    result = interpolate(system, order, xi=xi)
    assert result.order in (order, order - 1) and result.xi == xi and not result.notices
    np.testing.assert_array_equal(result.model.E, np.eye(result.order))
    np.testing.assert_array_equal(result.model.D, system.D)
    # With X̂ = I, this is W(X̂, M̂) ⪰ ξ diag(X̂, I).
    assert lowest_dissipation(result.model) >= xi / 2 - 1e-9
    assert result.check.certified or xi < 1e-6
    assert_interpolates(system, result)


def test_the_pivots_are_those_of_cholesky():
    X = np.array([[4.0, 3.9, 0.0], [3.9, 3.9, 0.0], [0.0, 0.0, 1.0]])
    assert pivot_order(X, [[0], [1], [2]], np.zeros(3), 3) == [[0], [2], [1]]
    assert pivot_order(X, [[0, 1], [2]], np.zeros(3), 3) == [[0, 1], [2]]
    X[1, 1] = 1.0
    assert pivot_order(X, [[0, 1], [2]], np.zeros(3), 3) == [[2]]


def test_a_shift_beyond_the_margin_buys_a_larger_radius():
    system = random_port_hamiltonian(seed=8)
    xi = 1.4 * pm.margin(system)
    result = interpolate(system, 4, xi=xi)
    assert result.order == 4 and lowest_dissipation(result.model) >= xi / 2 * (1 - 1e-9)
    assert_interpolates(system, result)
    with pytest.raises(pm.InfeasibleError, match="no positive definite X̂ of order 4"):
        interpolate(system, 4, xi=2.97)
    with pytest.raises(pm.InfeasibleError, match=r"below λmin\(D \+ Dᵀ\)"):
        interpolate(system, 4, xi=3.1)


@pytest.mark.parametrize("xi", [0.0, "auto"])
def test_an_input_that_is_not_passive(xi):
    ladder = rlc_circuit(20)
    system = pm.System(ladder.A, ladder.B, ladder.C, ladder.D - 0.4, ladder.E)
    result = interpolate(system, 4, xi=xi)
    assert lowest_dissipation(result.model) > -1e-10 and "not passive" in result.notices[0]
    assert_interpolates(system, result, 1e-5)
    with pytest.raises(pm.InfeasibleError, match="generates energy at 0 Hz"):
        interpolate(lag(-2.0, feedthrough=1.0), 1, xi=xi)


@pytest.mark.parametrize(("rate", "impedance"), UNITS[1:])
def test_any_units_and_any_E(rate, impedance):
    system = disguised(random_port_hamiltonian(9, 2), rate, impedance)
    result = interpolate(system, 6)
    assert result.xi == pytest.approx(0.9 * pm.margin(system), abs=0) and result.radius >= result.xi / 2 * (1 - 1e-8)
    assert_interpolates(system, result, 1e-6)


def test_the_least_order_for_a_tolerance():
    system, frequencies = rlc_circuit(40), np.geomspace(1e-3, 100, 200)
    result = interpolate(system, band=(1e-3, 100), tol=1e-3, xi=0.5)
    assert 0.9 * result.error < worst_error(system, result.model, frequencies) <= 1.01 * result.error <= 1e-3
    assert interpolate(system, result.order - 1, band=(1e-3, 100), xi=0.5).error > 1e-3


def test_high_orders_keep_their_accuracy_although_the_certificate_loses_its_own():
    system = rlc_circuit()
    result = interpolate(system, 32, xi=0.3)
    assert lowest_dissipation(result.model) >= 0.15 * (1 - 1e-9)
    assert worst_error(system, result.model, np.geomspace(1e-2, 100, 60)) < 1e-5


def test_the_users_own_zeros():
    system = random_port_hamiltonian(9, 2, seed=3)
    zeros = pm.spectral_zeros(system, 9, xi=0.2).values
    pair = zeros[zeros.imag > 0][-1]
    result = interpolate(system, zeros=[np.round(pair, 3)], xi=0.2)
    np.testing.assert_allclose(result.chosen_zeros, [pair, pair.conjugate()])
    assert_interpolates(system, result)
    for listed, cause in ([-pair], "right half plane"), ([100.0], "no spectral zero"), ([pair, pair], "twice"):
        with pytest.raises(pm.InputError, match=cause):
            interpolate(system, zeros=listed, xi=0.2)


def test_a_partial_set_of_a_large_system(engine):
    ladder = rlc_circuit(5000)
    zeros = pm.spectral_zeros(ladder, 1, near=1.2 + 19j, xi=0.55, engine=engine)
    result = pm.reduce(ladder, zeros=zeros)
    assert result.order == 2 and result.check.certified and result.radius >= 0.275 * (1 - 1e-9)
    assert_interpolates(ladder, result)
    with pytest.raises(pm.InputError, match="computed for ξ = 0.55"):
        pm.reduce(ladder, zeros=zeros, xi=0.1)
    with pytest.raises(pm.InputError, match="another system"):
        pm.reduce(rlc_circuit(), zeros=zeros)


def test_selection_within_a_partial_set():
    system = random_port_hamiltonian(20, 3)
    zeros = pm.spectral_zeros(system, 10, xi=0.5, engine="scipy")
    result = pm.reduce(system, order=6, zeros=zeros)
    assert result.order in (5, 6) and abs(result.chosen_zeros[:, None] - zeros.values).min(axis=1).max() < 1e-9
    assert_interpolates(system, result)


def test_a_hidden_feedthrough_is_made_explicit_and_nothing_is_added():
    system = total(lag(), lag(2.0, -5.0), lag(1.0, -0.2), pm.System(-2.0, 1.0, E=0.0))
    result = interpolate(system, 2, xi=0.1)
    assert result.model.D.item() == pytest.approx(0.5) and result.added_feedthrough == 0
    assert_interpolates(system, result)


@pytest.mark.parametrize(
    ("system", "band"), [(power_grid(8), (1e6, 1e10)), (total(lag(), lag(2.0, -5.0), inductor(0.01)), (0.01, 10))]
)
def test_an_input_that_needs_it_is_regularized_with_a_notice(system, band):
    result = interpolate(system, band=band, tol=1e-3)
    assert any("regularized" in notice for notice in result.notices) and result.added_feedthrough > 0
    assert result.certified and worst_error(system, result.model, np.geomspace(*band, 100)) <= 1e-3


def test_no_feedthrough_and_no_band():
    result = interpolate(total(lag(), lag(2.0, -5.0), lag(1.0, -0.2)), 2, xi=0.01)
    assert result.radius >= 0.005 * (1 - 1e-9) and any("regularized" in notice for notice in result.notices)


def test_an_order_beyond_the_input_and_one_that_splits_the_only_pair():
    system = random_port_hamiltonian()
    result = interpolate(system, 9, xi=0.5)
    assert result.order == 6 and result.error < 1e-12
    with pytest.raises(pm.InfeasibleError, match="ask for order 2"):
        interpolate(system, 1, xi=0.5)
