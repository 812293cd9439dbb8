import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from passivemor.engines.solvers.gmres import gmres


def unchanged(block):
    return block


@given(st.integers(0, 10**6), st.sampled_from([0, 1j]))
def test_gmres_solves_each_column_with_a_preconditioner_that_varies(seed, imaginary):
    random = np.random.default_rng(seed)
    K = 8 * np.eye(40) + 0.5 * random.standard_normal((40, 40)) + 3 * imaginary * np.diag(random.standard_normal(40))
    block = (random.standard_normal((40, 3)) * [1, 0, 1e-20]).astype(K.dtype)

    def precondition(residual):
        return residual * random.uniform(0.9, 1.1, (40, 1))

    solution, residuals = gmres(K.__matmul__, precondition, block, unchanged, 1e-10, 100)
    exact = np.linalg.solve(K, block)
    assert residuals.max() <= 1e-10
    assert (np.linalg.norm(solution - exact, axis=0) <= 1e-9 * np.linalg.norm(exact, axis=0)).all()


def test_gmres_gives_up_when_it_stagnates_and_tells_the_true_residual():
    calls = []

    def rotate(block):
        calls.append(block)
        return np.roll(block, 1, axis=0)

    assert gmres(rotate, unchanged, np.eye(50, 1), unchanged, 1e-10, 1000).residuals[0] > 0.99
    assert len(calls) < 20
