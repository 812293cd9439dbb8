import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st

import passivemor as pm
from passivemor.passivity.recognition import in_energy_form
from passivemor.systems.equation_weights import symmetrizing_weights


def assembled(size, random):
    """A chain's stiffness, with unsymmetric noise far from the diagonal, as where an element's terms cancel."""
    K = 1e9 * (2.5 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1))
    return K + 1e-8 * random.standard_normal(K.shape) * (abs(np.subtract.outer(range(size), range(size))) > 1)


@given(st.integers(0, 10**6), st.integers(3, 30))
def test_weights_come_from_the_strong_entries_and_not_from_noise(seed, size):
    random = np.random.default_rng(seed)
    weights = 10.0 ** random.uniform(-6, 6, size)
    known = np.where(np.arange(size) == size // 2, weights, 0)
    found = symmetrizing_weights(assembled(size, random) / weights[:, None], known)
    np.testing.assert_allclose(found, weights, rtol=1e-13)


def test_a_weak_link_still_carries_its_weight():
    M = np.array([[1.0, 1e-12], [1e-12, 1.0]]) / np.array([[1.0], [7.0]])
    np.testing.assert_allclose(symmetrizing_weights(M, np.array([1.0, 0.0])), [1, 7])


@pytest.mark.parametrize("is_divided", [False, True])
def test_a_noisy_structure_in_first_order_form_gets_a_model(is_divided):
    random = np.random.default_rng(1)
    size = 40
    K = assembled(size, random)
    M = np.diag(random.uniform(1, 2, size))
    force = np.eye(size)[:, :1]
    A = np.block([[0 * M, np.eye(size)], [-K, -1e-5 * K]])
    E = np.diag(np.r_[np.ones(size), M.diagonal()])
    B = np.vstack([0 * force, force])
    left = np.linalg.inv(E) if is_divided else np.eye(2 * size)
    system = pm.System(sparse.csr_array(left @ A), left @ B, B.T, E=left @ E)

    energy = in_energy_form(system)
    assert np.linalg.eigvalsh((energy.A + energy.A.T).toarray()).max() < 1e-12 * abs(energy.A).max()
    hertz = np.geomspace(100, 5e3, 30)
    np.testing.assert_allclose(energy.response(hertz), system.response(hertz), rtol=1e-9)
