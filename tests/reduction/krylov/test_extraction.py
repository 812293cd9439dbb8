import numpy as np
import scipy.sparse as sparse

import passivemor as pm
from passivemor.engines.shared_system import SharedSystem
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.krylov.intermediate import space_of
from passivemor.systems.band import Band


def fed_grid(side):
    """The admittance of an RC mesh at a corner, and at a supply pin that only two inductors touch."""
    line = sparse.diags_array([[-1.0] * (side - 1), [1.0] * (side - 1)], offsets=[0, 1], shape=(side - 1, side))
    n, random = side**2, np.random.default_rng(0)
    G = sparse.block_diag([3 * sparse.kronsum(line.T @ line, line.T @ line), [[0.0]]])
    N = sparse.coo_array(([1.0, -1, 1, -1, -1, -1], ([n, side, n, n // 2, n, n - 1], [0, 0, 1, 1, 2, 3])))
    A = sparse.block_array([[-G, -N], [N.T, None]])
    E = sparse.diags_array(np.r_[random.uniform(2e-14, 8e-14, n), 0, 5e-10, 5e-10, 0, 0])
    return pm.System(A, np.eye(n + 5)[:, -2:], E=E, form="y")


def test_a_voltage_that_no_krylov_current_feels_keeps_its_equation():
    system, band = fed_grid(20), Band(1e5, 1e10)
    with space_of(SharedSystem.of(system, Communicator()), band, "scipy") as space:
        residuals = [space.advance(1e-12).residual for _ in range(3)]
        model = space.model
        assert max(residuals[1:]) < 1e-8 and model.order == space.extraction.order
    hertz = np.geomspace(1e5, 1e10, 6)
    np.testing.assert_allclose(model.response(hertz), system.response(hertz), rtol=1e-7)
