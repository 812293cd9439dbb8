import numpy as np
import scipy.sparse as sparse

from passivemor.engines.solvers.superlu import lu


def test_a_mesh_of_inductors_does_not_fill_in():
    side = 40
    steps, same = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1), sparse.eye_array(side)
    N = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)])
    K = sparse.block_array([[None, N.T], [-N, None]]) + 1e-3j * sparse.eye_array(sum(N.shape))
    factors, b = lu(K), np.ones(K.shape[0], dtype=complex)
    assert factors.nnz < 60 * K.shape[0]
    np.testing.assert_allclose(K @ factors.solve(b), b, atol=1e-9)
