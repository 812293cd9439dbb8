from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as linalg
import scipy.sparse as sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import disguised, lowest_dissipation

import passivemor as pm
from passivemor.engines.shared_system import SharedSystem
from passivemor.gallery import random_port_hamiltonian, rlc_circuit
from passivemor.passivity.products import DenseProducts, SharedProducts
from passivemor.passivity.projection import normalized, project_on
from passivemor.passivity.robustness import perturbation_matrix, rounding_matrix
from passivemor.pencil.subspace import Subspace
from passivemor.ranks.communicator import Communicator

XI = 0.5


def noisy_subspace(system, noise, seed, xi=XI, count=4):
    """The subspace that the selection takes, with noise on its entries."""
    zeros, random = pm.reduce(system, method="zeros", order=count, xi=xi).subspace, np.random.default_rng(seed)
    return [M + noise * random.standard_normal(M.shape) for M in (zeros.U, zeros.V, zeros.W)]


def direct_inequality(system, U, V):
    """X_s and W(X_s, M̂), from the definition."""
    X = -U.T @ system.E @ V
    A, B, C = np.linalg.solve(-X, U.T @ system.A @ V), np.linalg.solve(-X, U.T @ system.B), system.C @ V
    X = (X + X.T) / 2
    return X, np.block([[-A.T @ X - X @ A, C.T - X @ B], [C - B.T @ X, system.D + system.D.T]])


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(1, 4))
def test_the_perturbation_is_the_one_that_the_residuals_give(seed, ports):
    system = disguised(random_port_hamiltonian(8, ports, seed=seed), decades=0.3, seed=seed)
    U, V, W = noisy_subspace(system, 1e-3, seed)
    subspace = normalized(DenseProducts(system), Subspace(U, V, W, np.eye(W.shape[1])))
    U, V, W = subspace.U, subspace.V, subspace.W
    E, A, B, C = system.E, system.A + XI / 2 * system.E, system.B, system.C

    R = np.random.default_rng(seed).standard_normal(subspace.R.shape)  # Δ does not depend on R.
    delta_U = A @ V + B @ W - E @ V @ R
    delta_V = A.T @ U + C.T @ W + E.T @ U @ R
    delta_W = B.T @ U + C @ V + (system.D + system.D.T) @ W - XI * W
    X = -U.T @ E @ V
    skew = (X - X.T) / 2
    A_hat, B_hat = np.linalg.solve(-X, U.T @ A @ V), np.linalg.solve(-X, U.T @ B)
    corner = U.T @ delta_U + V.T @ delta_V - delta_W.T @ W - 2 * skew @ R + skew @ A_hat - A_hat.T @ skew
    edge = delta_W.T + skew @ B_hat
    expected = np.block([[corner, edge], [edge.T, np.zeros((ports, ports))]])

    assert abs(expected).max() > 1e-5
    found = perturbation_matrix(project_on(DenseProducts(system), subspace), XI)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-5, 1e-3, 1e-2, 3e-2, 0.1, 0.3])
def test_noise_is_never_certified_wrongly_and_small_noise_always_is(noise):
    failing = 0
    for seed in range(24):
        system = random_port_hamiltonian(6 + seed % 7, 1 + seed % 4, radius=0.5, seed=seed)
        U, V, W = noisy_subspace(system, noise, seed)
        check = pm.check_subspace(system, U, V, W, xi=XI)
        X, inequality = direct_inequality(system, U, V)
        assert check.certified or noise > 1e-5
        if np.linalg.eigvalsh(X)[0] <= 0:
            assert check.perturbation == np.inf and not check
            failing += 1
            continue
        radius = linalg.eigh(inequality, linalg.block_diag(X, np.eye(len(W))), eigvals_only=True)[0] / 2
        assert check.bound <= radius
        assert radius == pytest.approx(lowest_dissipation(pm.project_subspace(system, U, V)), rel=1e-6, abs=1e-9)
        failing += radius <= 0
    assert failing or noise < 0.1


def exactly(matrix):
    return np.vectorize(Fraction, otypes=[object])(matrix.toarray() if sparse.issparse(matrix) else matrix)


@pytest.mark.parametrize("seed", range(3))
def test_the_allowance_covers_the_rounding_of_a_stiff_circuit_and_little_more(seed):
    """A floating RC line with rates from 0 to 10¹⁵, projected on two states in rational arithmetic."""
    nodes, random = 40, np.random.default_rng(seed)
    N = sparse.eye_array(nodes - 1, nodes) - sparse.eye_array(nodes - 1, nodes, k=1)
    E = sparse.diags_array(random.uniform(1e-15, 2e-15, nodes))
    system = pm.System(-N.T @ sparse.diags_array(random.uniform(0.2, 1, nodes - 1)) @ N, np.eye(nodes, 1), D=1.0, E=E)
    V = np.column_stack([np.ones(nodes), np.linspace(-1, 1, nodes)])
    products = SharedProducts(SharedSystem.of(system, Communicator()))
    subspace = normalized(products, Subspace(-V, V, np.zeros((1, 2)), np.eye(2)))
    projection = project_on(products, subspace)

    U, V = exactly(subspace.U), exactly(subspace.V)
    (a, b), (c, d) = U.T @ exactly(system.E) @ V
    A = np.array([[d, -b], [-c, a]]) / (a * d - b * c) @ U.T @ exactly(system.A) @ V
    error = abs((exactly(perturbation_matrix(projection, 0.0)[:2, :2]) + A + A.T).astype(float))
    allowance = rounding_matrix(projection)[:2, :2]
    assert np.all(error <= allowance)
    # In plain double precision, the slow state's rate would be uncertain by more than 1 rad/s.
    assert allowance[0, 0] < 1e-2 or np.finfo(np.longdouble).eps == np.finfo(float).eps


def test_an_allowance_that_exceeds_the_room_fails_the_check():
    # The subspace is exact, but the pole at −10¹⁸ rad/s is stored only to within 100 rad/s, and ξ is 0.5.
    system = pm.System(A=-1e18, B=1e9, D=1.0)
    zeros = pm.spectral_zeros(system, xi=XI)
    check = pm.check_subspace(system, zeros.U, zeros.V, zeros.W, XI)
    assert zeros.converged and check.rounding > 100 and not check


def test_the_residuals_are_those_of_the_pencil():
    system = random_port_hamiltonian()
    U, V, W = noisy_subspace(system, 1e-3, 0)
    check, A = pm.check_subspace(system, U, V, W, xi=XI), system.A + XI / 2 * np.eye(6)
    np.testing.assert_allclose(check.delta_U, A @ V + system.B @ W - V @ check.R, atol=1e-13)
    np.testing.assert_allclose(check.delta_V, A.T @ U + system.C.T @ W + U @ check.R, atol=1e-13)
    np.testing.assert_allclose(check.delta_W, system.B.T @ U + system.C @ V + (system.D + system.D.T) @ W - XI * W)
    assert 1e-4 < check.residual < 1e-1


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_the_verdict_does_not_depend_on_the_basis(size):
    system = random_port_hamiltonian()
    bases = noisy_subspace(system, 1e-4, 0)
    mix = size * np.random.default_rng(1).standard_normal((4, 4))
    plain, mixed = pm.check_subspace(system, *bases, XI), pm.check_subspace(system, *(M @ mix for M in bases), XI)
    assert mixed.certified and mixed.perturbation == pytest.approx(plain.perturbation, rel=1e-6)


def test_a_large_sparse_system_is_checked_as_it_is():
    system = rlc_circuit(3000)
    zeros = pm.spectral_zeros(system, 1, near=1.2 + 19j, xi=0.55, engine="scipy")
    assert pm.check_subspace(system, zeros.U, zeros.V, zeros.W, xi=0.55).bound == pytest.approx(0.275, rel=1e-6)


def test_what_is_never_certified():
    system = random_port_hamiltonian()
    U, V, W = noisy_subspace(system, 0, 0)
    assert "no margin" in pm.check_subspace(system, *noisy_subspace(system, 0, 0, xi=0.0)).reason
    assert "not positive definite" in pm.check_subspace(system, -U, V, W, XI).reason
    assert "not finite" in pm.check_subspace(system, U * np.nan, V, W, XI).reason
    assert not pm.check_subspace(system, *(np.hstack([M, M]) for M in (U, V, W)), XI)
    assert not pm.check_subspace(system, 0 * U, 0 * V, 0 * W, XI)


def test_an_exact_subspace_does_not_make_up_for_an_active_feedthrough():
    # One port holds an exact subspace, and the other is a negative resistor.
    passive = random_port_hamiltonian(4, 1)
    U, V, W = noisy_subspace(passive, 0, 0)
    both = pm.System(
        passive.A, np.c_[passive.B, np.zeros(4)], np.r_[passive.C, np.zeros((1, 4))], np.diag([passive.D[0, 0], -0.1])
    )
    check = pm.check_subspace(both, U, V, np.r_[W, 0 * W], XI)
    assert check.perturbation < 1e-9 and not check and "indefinite" in check.reason


def test_bad_arguments_are_named():
    system = random_port_hamiltonian()
    U, V, W = noisy_subspace(system, 0, 0)
    for arguments, cause in [
        ((U, V[:, :2], W, XI), "V is 6×2"),
        ((U, V, W.T, XI), "W is 4×2"),
        ((1j * U, V, W, XI), "U is complex"),
        ((U, V, W, -1), "not negative"),
        (("U", V, W, XI), "not a matrix"),
    ]:
        with pytest.raises(pm.InputError, match=cause):
            pm.check_subspace(system, *arguments)
