import numpy as np
import pytest
import scipy.sparse as sparse

from passivemor import gallery
from passivemor.engines.engine import Engine
from passivemor.engines.products import BlockMatrix
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.ownership import Ownership
from passivemor.reduction.krylov import extraction


@pytest.mark.parametrize("compiled_from", [0, 10**9])
@pytest.mark.parametrize("factor", [1.0, 1 + 2j])
def test_a_product_is_the_dense_one(monkeypatch, compiled_from, factor):
    monkeypatch.setattr("passivemor.engines.products.COMPILED_FROM_ENTRIES", compiled_from)
    random = np.random.default_rng(0)
    whole = random.standard_normal((30, 30)) * (random.random((30, 30)) < 0.1)
    matrix = BlockMatrix(sparse.csr_array(whole), Ownership.on_root(Communicator(), 30))
    block = factor * random.standard_normal((30, 3))
    np.testing.assert_allclose(matrix.times(block), whole @ block, atol=1e-14)
    np.testing.assert_allclose(matrix.times(block, transpose=True), whole.T @ block, atol=1e-14)


@pytest.mark.parametrize("sparse_from", [0, 10**9])
def test_the_projection_is_the_congruence_whether_or_not_few_currents_go_as_a_sparse_block(monkeypatch, sparse_from):
    monkeypatch.setattr(extraction, "FEW_CURRENTS_FROM_STATES", sparse_from)
    random = np.random.default_rng(0)
    with Engine.choose("scipy").open(gallery.power_grid(100), 1e9) as opened:
        layout = opened.layout
        pooled = extraction.Extraction(opened.operators, Communicator())
        for _ in range(3):
            pooled.pool([random.standard_normal((layout.order, 2))])
            pooled.update(1e9)
    small, columns = pooled.projected(pooled.order, 1e9)
    P = pooled.lift(np.eye(pooled.order)[:, columns])
    sketch = extraction.count_sketch(layout.rows)
    assert P.shape[1] == 10
    for matrix, projected, sketched in ((layout.E, small.E, small.sketch_E), (layout.A, small.A, small.sketch_A)):
        np.testing.assert_allclose(projected, P.T @ (matrix @ P), atol=1e-13 * abs(matrix).max())
        np.testing.assert_allclose(sketched, sketch @ (matrix @ P), atol=1e-13 * abs(matrix).max())


def test_the_sketch_does_not_depend_on_how_the_ranks_share_the_states():
    parts = [extraction.count_sketch(rows) for rows in (range(13), range(13, 13), range(13, 100))]
    np.testing.assert_array_equal(sparse.hstack(parts).toarray(), extraction.count_sketch(range(100)).toarray())
