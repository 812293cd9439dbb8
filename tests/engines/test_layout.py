import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st

from passivemor import InputError, System, gallery
from passivemor.engines import structure
from passivemor.engines.layout import Layout
from passivemor.engines.shared_system import SharedSystem
from passivemor.ranks.communicator import Communicator


def layout_of(system, frequency=1.0):
    return Layout.of(SharedSystem.of(system, Communicator()), frequency)


def signature_of(A):
    layout = layout_of(System(A, np.ones(len(A))))
    return None if layout.signs is None else np.sign(layout.to_caller(layout.signs))


@given(st.integers(0, 10**6), st.integers(3, 30))
def test_a_hidden_signature_is_found_and_a_gyrator_has_none(seed, n):
    random = np.random.default_rng(seed)
    M = random.standard_normal((n, n)) * (random.random((n, n)) < 0.3)
    A = random.choice([-1, 1], n)[:, None] * (M + M.T)
    signs = signature_of(A)
    np.testing.assert_array_equal(signs[:, None] * A, (signs[:, None] * A).T)
    A[:3, :3] = [[0, 1, 1], [-1, 0, 1], [-1, -1, 0]]
    assert signature_of(A) is None


@pytest.mark.parametrize(("size", "is_noise"), [(1e-16, True), (1e-11, False)])
def test_the_noise_of_an_assembly_does_not_hide_the_symmetry(size, is_noise):
    random = np.random.default_rng(0)
    A = 1e9 * (np.eye(20, k=1) + np.eye(20, k=-1) - 3 * np.eye(20))
    A += 1e9 * size * random.standard_normal(A.shape) * (random.random(A.shape) < 0.3)
    assert (signature_of(A) is not None) == is_noise


@pytest.mark.parametrize("system", [gallery.ladder(30), gallery.power_grid(30)], ids=["ladder", "grid"])
def test_the_layout_keeps_the_solution(system):
    layout = layout_of(system, 1e9)
    own = np.linalg.solve(layout.shifted(3e9).toarray(), layout.B.toarray())
    states = layout.to_caller(own)
    np.testing.assert_allclose((3e9 * system.E - system.A) @ states, system.B.toarray(), atol=1e-10)
    np.testing.assert_array_equal(layout.from_caller(states), own)


def test_an_empty_equation_is_named():
    with pytest.raises(InputError, match="row 2 of both E and A is zero"):
        layout_of(System(np.diag([-1.0, 0.0]), np.ones(2), E=np.diag([1.0, 0.0])))


@pytest.mark.parametrize("build", [lambda: gallery.power_grid(250), lambda: gallery.power_grid_3d(24)])
def test_the_fill_is_predicted_within_a_factor_of_two_from_all_rows_or_from_half(build):
    graph = structure.graph_of(sparse.csr_array(build().A), symmetric=True)
    order = graph.shape[0]
    fill = structure.minimum_degree_fill(graph)
    assert 0.5 < structure.predicted_fill(graph) / fill < 2
    assert 0.5 < structure.predicted_fill(graph[: order // 2, : order // 2], order) / fill < 2
