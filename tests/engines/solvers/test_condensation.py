import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

from passivemor import gallery
from passivemor.engines.engine import Engine
from passivemor.engines.solvers.condensation import Condensation
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.ownership import Ownership


@given(st.integers(0, 10**6), st.sampled_from([0, 1j]))
def test_condensation_solves_indefinite_matrices_with_zeros_on_the_diagonal(seed, imaginary):
    random, n = np.random.default_rng(seed), 1500
    offsets = sparse.diags_array([random.uniform(0.5, 1, n - k) for k in (1, 30)], offsets=[1, 30])
    diagonal = (random.standard_normal(n) + imaginary * random.random(n)) * random.choice([0, 1e-12, 3, 3, 3], n)
    K = sparse.csr_array(offsets + offsets.T + sparse.diags_array(diagonal))
    condensation, block = Condensation(), random.standard_normal((n, 2)).astype(K.dtype)
    S = condensation.condense(K, Ownership.on_root(Communicator(), n))
    solution = condensation.solve(block, splu(S.tocsc()).solve)
    assert S.shape[0] < 0.8 * n
    assert np.linalg.norm(K @ solution - block) < 1e-12 * np.linalg.norm(solution)


@pytest.mark.parametrize("transpose", [False, True])
def test_one_solver_serves_points_that_need_different_pivots(slepc, transpose, monkeypatch):
    monkeypatch.setattr("passivemor.engines.solvers.mumps.SOLID_FILL_PER_STATE", 0)
    monkeypatch.setattr("passivemor.engines.solvers.direct.SUPERLU_COMPLEX_FILL", 0)
    with Engine.choose("slepc").open(gallery.power_grid(50), 1e9) as opened:
        layout = opened.layout
        cancelling = layout.A[0, 0] / layout.E[0, 0]
        for point in map(complex, [1e9, 3e9, cancelling, 1e9, 2e9j, cancelling + 1j]):
            K, factors = layout.shifted(point), opened.operators.factor(point)
            block = np.asfortranarray(layout.B.toarray() * (1 + 2j if point.imag else 1))
            solution = factors.solve(block, transpose)
            factors.release()
            residual = (K.T if transpose else K) @ solution - block
            assert np.linalg.norm(residual) < 1e-11 * np.linalg.norm(solution)
