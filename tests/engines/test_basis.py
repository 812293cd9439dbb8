import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from passivemor.engines.basis import TallBasis
from passivemor.ranks.communicator import Communicator

ORTHONORMAL = 3e-6


def columns_of(basis):
    return np.hstack([piece for _, piece in basis.pieces(0, basis.columns)])


def assert_orthonormal(basis):
    P = columns_of(basis)
    assert abs(P.T @ P - np.eye(basis.columns)).max() < ORTHONORMAL


@given(st.integers(0, 10**6), st.sampled_from([40, 5000]))
def test_the_basis_stays_orthonormal_and_drops_what_it_has(seed, rows):
    random = np.random.default_rng(seed)
    basis = TallBasis(Communicator(), rows)
    source = random.standard_normal((rows, 36)) * np.geomspace(1, 1e-9, 36)
    for _ in range(8):
        block = source @ random.standard_normal((36, 6))
        again = np.empty((rows, 6))
        basis.times(basis.extend(block[:, :2], block[:, 2:]), again)
        np.testing.assert_allclose(again, block, atol=1e-10 * np.linalg.norm(block))
        np.testing.assert_allclose(basis.project(block, basis.columns), columns_of(basis).T @ block, atol=1e-10)
    assert 36 <= basis.columns <= 40
    assert_orthonormal(basis)


@pytest.mark.parametrize("newness", [1e-3, 1e-7, 3e-9, 1e-10, 5e-12])
def test_a_block_that_is_barely_new_comes_out_orthogonal_to_the_old(newness):
    """The last two need the second sweep."""
    random = np.random.default_rng(0)
    basis = TallBasis(Communicator(), 60)
    old = random.standard_normal((60, 20))
    basis.extend(old)
    basis.extend(old @ random.standard_normal((20, 3)) / 4 + newness * random.standard_normal((60, 3)))
    assert basis.columns == 23
    assert_orthonormal(basis)


@pytest.mark.parametrize("rows", [50, 20_000])
@pytest.mark.parametrize("spread", [1e-4, 3e-6, 1e-8])
def test_nearly_parallel_columns_of_one_block_come_out_orthogonal(spread, rows):
    random = np.random.default_rng(0)
    basis = TallBasis(Communicator(), rows)
    basis.extend(random.standard_normal((rows, 1)) + spread * random.standard_normal((rows, 3)))
    assert basis.columns == 3
    assert_orthonormal(basis)
