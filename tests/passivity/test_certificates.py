import numpy as np
import pytest
import scipy.linalg as linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from small_systems import UNITS, disguised, inductor, lag, lowest_dissipation, total

import passivemor as pm
from passivemor.gallery import random_port_hamiltonian, rlc_circuit

POINTS = [0.0, 0.05, 0.4, 3.0]


def test_the_certificates_of_a_first_order_lag():
    # W(X) = [[2X, 1 − X], [1 − X, 2]] is singular at X = 3 ± √8.
    system = lag(feedthrough=1.0)
    np.testing.assert_allclose(pm.kyp_matrix(system, 2.0), [[4, -1], [-1, 2]])
    assert pm.minimal_certificate(system).item() == pytest.approx(3 - 8**0.5)
    assert pm.maximal_certificate(system).item() == pytest.approx(3 + 8**0.5)


@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([0.0, 0.6]))
def test_the_extremal_certificates_solve_the_riccati_equation_and_enclose_the_others(seed, ports, xi):
    system, identity = random_port_hamiltonian(5, ports, seed=seed), np.eye(5)
    least, most = pm.minimal_certificate(system, xi), pm.maximal_certificate(system, xi)
    A, D = system.A + xi / 2 * identity, system.D + system.D.T - xi * np.eye(ports)
    np.testing.assert_allclose(least, -linalg.solve_continuous_are(A, system.B, 0 * A, D, s=system.C.T), atol=1e-9)
    assert np.linalg.eigvalsh(identity - least)[0] > 0 and np.linalg.eigvalsh(most - identity)[0] > 0
    for X in least, most:
        values = np.linalg.eigvalsh(pm.kyp_matrix(system, X) - xi * linalg.block_diag(X, np.eye(ports)))
        assert abs(values[:5]).max() < 1e-7 * values[-1]


@pytest.mark.parametrize(("rate", "impedance"), UNITS)
def test_a_certificate_gives_the_normalized_form_in_any_units(rate, impedance):
    system = disguised(random_port_hamiltonian(), rate, impedance)
    form = pm.port_hamiltonian(system, (pm.minimal_certificate(system) + pm.maximal_certificate(system)) / 2)
    for skew in form.J, form.N:
        np.testing.assert_array_equal(skew, -skew.T)
    frequencies = rate * np.array(POINTS)
    np.testing.assert_allclose(form.to_system().response(frequencies), system.response(frequencies), rtol=1e-8)
    assert pm.check_passivity(form.to_system())


def test_the_parts_of_the_normalized_form():
    system = random_port_hamiltonian(radius=0.5)
    form = pm.port_hamiltonian(system)
    for ours, theirs in (form.J - form.R, system.A), (form.G - form.P, system.B), ((form.G + form.P).T, system.C):
        np.testing.assert_allclose(ours, theirs, atol=1e-14)
    np.testing.assert_allclose(2 * form.dissipation, pm.kyp_matrix(system), atol=1e-14)
    assert form.radius == pytest.approx(0.5) == pm.passivity_radius(system)


def test_a_circuit_with_an_algebraic_node_and_no_margin_has_a_normalized_form():
    system = pm.System([[-1.0, 1.0], [1.0, -2.0]], [1, 0], E=np.diag([1e-12, 0.0]))
    form = pm.port_hamiltonian(system)
    assert form.R.item() == pytest.approx(0.5e12) and form.radius == 0


def test_the_radius_is_the_least_perturbation_that_ends_a_certificate():
    system = random_port_hamiltonian(3, 1, seed=4)
    X = 0.7 * np.eye(3) + 0.3 * pm.minimal_certificate(system)
    W, Y = pm.kyp_matrix(system, X), linalg.block_diag(X, 1.0)

    def needed(z):
        """The least ‖Δ‖ for which zᵀ(W + YΔ + ΔᵀY)z = 0."""
        return z @ W @ z / (2 * np.linalg.norm(Y @ z) * np.linalg.norm(z))

    least = min(minimize(needed, start, tol=1e-12).fun for start in np.random.default_rng(0).normal(size=(8, 4)))
    assert pm.passivity_radius(system, X) == pytest.approx(least, rel=1e-6)
    assert 0.01 < least <= pm.port_hamiltonian(system, X).radius


@pytest.mark.parametrize(("rate", "impedance"), UNITS[:2])
@pytest.mark.parametrize("seed", range(2))
def test_the_most_robust_realization_has_half_the_margin(seed, rate, impedance):
    system = disguised(random_port_hamiltonian(7, 1 + seed, seed=seed), rate, impedance)
    form = pm.most_robust_realization(system)
    assert form.radius == pytest.approx(pm.margin(system) / 2, rel=1e-5)
    frequencies = rate * np.array(POINTS)
    np.testing.assert_allclose(form.to_system().response(frequencies), system.response(frequencies), rtol=1e-7)


def test_the_nearly_non_minimal_circuit():
    system = rlc_circuit()
    assert lowest_dissipation(pm.most_robust_realization(system).to_system()) == pytest.approx(0.562484 / 2, rel=1e-6)
    assert np.linalg.eigvalsh(pm.kyp_matrix(system, pm.minimal_certificate(system)))[0] > -1e-10
    with pytest.raises(pm.InfeasibleError, match="nearly uncontrollable"):
        pm.maximal_certificate(system)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 6))
def test_projection_onto_any_basis_keeps_the_margin_of_the_certificate(seed, ports, order):
    system = disguised(random_port_hamiltonian(7, ports, seed=seed), decades=0.3, seed=seed)
    V = np.random.default_rng(seed).standard_normal((7, order))
    model = pm.project(system, V, pm.minimal_certificate(system, xi=0.8))
    assert model.order == order and lowest_dissipation(model) > 0.4 - 1e-6


def test_congruence_of_a_sparse_system_interpolates():
    system = rlc_circuit(20)
    model = pm.project(system, np.linalg.solve(system.A.toarray(), system.B.toarray()))
    assert model.transfer(0) == pytest.approx(system.transfer(0))


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: pm.minimal_certificate(lag()), pm.InfeasibleError, "D \\+ Dᵀ"),
        (lambda: pm.minimal_certificate(lag(-2.0, feedthrough=1.0)), pm.InfeasibleError, "imaginary axis"),
        (lambda: pm.minimal_certificate(lag(-1.0, 1.0, 1.0)), pm.InfeasibleError, "unstable"),
        (lambda: pm.maximal_certificate(total(inductor(), lag(feedthrough=1))), pm.InfeasibleError, "invertible E"),
        (lambda: pm.minimal_certificate(rlc_circuit(5000)), pm.InfeasibleError, "reduce it first"),
        (lambda: pm.passivity_radius(lag(feedthrough=1.0), 9.0), pm.InputError, "not a certificate"),
        (lambda: pm.port_hamiltonian(lag(feedthrough=1.0), np.eye(2)), pm.InputError, "X is 2×2"),
        (lambda: pm.port_hamiltonian(lag(-1.0)), pm.InfeasibleError, "not passive"),
        (lambda: pm.port_hamiltonian(inductor()), pm.InfeasibleError, "grows with frequency"),
        (lambda: pm.most_robust_realization(lag()), pm.InfeasibleError, "Ξ = 0"),
        (lambda: pm.project(lag(feedthrough=1.0), [1.0], [[9.0]]), pm.InfeasibleError, "not a certificate"),
        (lambda: pm.project(random_port_hamiltonian(), np.ones((6, 2))), pm.InputError, "independent columns"),
        (lambda: pm.kyp_matrix("grid.sp"), pm.InputError, "needs a System"),
    ],
)
def test_refusals_name_their_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
