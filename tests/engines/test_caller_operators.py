import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator, splu

import passivemor as pm
from passivemor import gallery

BAND = (1e6, 1e10)
GRID = gallery.power_grid(20, ports=2)


def with_solver(residual):
    """The grid with a solver that leaves a random residual of this relative size."""
    random = np.random.default_rng(0)

    def solver(s):
        factors = splu((s * GRID.E - GRID.A).tocsc())

        def solve(block, transpose):
            noise = random.standard_normal(block.shape)
            noise *= residual * np.linalg.norm(block, axis=0) / np.linalg.norm(noise, axis=0)
            return factors.solve(block + noise, "T" if transpose else "N")

        return solve

    return pm.MatrixFreeSystem(aslinearoperator(GRID.A), GRID.B, E=aslinearoperator(GRID.E), solver=solver)


@pytest.mark.parametrize("residual", [0.0, 1e-2])
def test_a_rough_solver_is_refined_and_named(residual):
    result = pm.reduce(with_solver(residual), BAND)
    hertz = np.geomspace(*BAND, 17)
    exact = GRID.response(hertz)
    gaps = np.linalg.norm(result.model.response(hertz) - exact, 2, (1, 2))
    assert (gaps <= 1e-4 * np.linalg.norm(exact, 2, (1, 2))).all()
    notices = " ".join(result.notices)
    assert ("solver leaves a relative residual of 1e-02" in notices) == (residual > 0)
    assert "double precision" not in notices


def test_a_solver_that_solves_nothing_is_refused():
    with pytest.raises(pm.InfeasibleError, match="the system's solver does not converge"):
        pm.reduce(with_solver(100.0), BAND)
