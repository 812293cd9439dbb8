import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st

from passivemor import gallery
from passivemor.engines import structure
from passivemor.engines.communicator import Communicator
from passivemor.engines.layout import Layout
from passivemor.engines.signature import find_signature
from passivemor.ranks.matrix import DistributedMatrix, canonical
from passivemor.ranks.ownership import Ownership


def signature_of(A):
    ownership = Ownership.even(Communicator(), len(A))
    return find_signature([DistributedMatrix(canonical(A), ownership)], np.arange(len(A)))


@given(st.integers(0, 10**6), st.integers(3, 30))
def test_a_hidden_signature_is_found_and_a_gyrator_has_none(seed, n):
    random = np.random.default_rng(seed)
    M = random.standard_normal((n, n)) * (random.random((n, n)) < 0.3)
    A = random.choice([-1, 1], n)[:, None] * (M + M.T)
    signs = signature_of(A)
    np.testing.assert_array_equal(signs[:, None] * A, (signs[:, None] * A).T)
    A[:3, :3] = [[0, 1, 1], [-1, 0, 1], [-1, -1, 0]]
    assert signature_of(A) is None


@pytest.mark.parametrize("system", [gallery.ladder(30), gallery.power_grid(30)], ids=["ladder", "grid"])
def test_the_layout_keeps_the_solution(system):
    layout, s = Layout.from_system(system, 1e9), 3e9
    states = layout.to_caller(np.linalg.solve(layout.shifted(s).toarray(), layout.B.toarray()))
    np.testing.assert_allclose((s * system.E - system.A) @ states, system.B.toarray(), atol=1e-10)


@pytest.mark.parametrize("build", [lambda: gallery.power_grid(250), lambda: gallery.power_grid_3d(24)])
def test_the_fill_is_predicted_within_a_factor_of_two(build):
    graph = structure.graph_of(sparse.csr_array(build().A), symmetric=True)
    assert 0.5 < structure.predicted_fill(graph) / structure.minimum_degree_fill(graph) < 2
