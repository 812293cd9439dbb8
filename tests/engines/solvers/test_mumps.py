import logging
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sparse

import passivemor as pm
from passivemor import gallery
from passivemor.engines.layout import Layout
from passivemor.engines.shared_system import SharedSystem
from passivemor.ranks.communicator import Communicator

BAND = (1e6, 1e10)


def layout_of(system, frequency):
    return Layout.of(SharedSystem.of(system, Communicator()), frequency)


@pytest.fixture
def options(slepc):
    from passivemor.engines.petsc import PETSc

    database = PETSc.Options()
    yield database
    for name in [name for name in database.getAll() if name.startswith(("mat_mumps", "pc_factor"))]:
        database.delValue(name)


def test_a_failure_gives_the_solvers_own_status_and_cause(options):
    options["mat_mumps_icntl_23"] = 1  # a workspace of one megabyte
    with pytest.raises(pm.InfeasibleError, match=r"MUMPS failed with INFOG\(1\) = -(9|19),.*workspace") as caught:
        pm.reduce(gallery.power_grid(150), BAND, engine="slepc")
    assert "out of memory" not in str(caught.value)


def test_only_a_failed_allocation_is_a_lack_of_memory(slepc):
    from passivemor.engines.solvers.mumps import failure

    assert isinstance(failure(-13, 5, 1j), MemoryError)
    assert "singular" in str(failure(-10, 5, 1j))
    assert isinstance(failure(-51, 5, 1j), pm.InfeasibleError) and "64-bit" in str(failure(-51, 5, 1j))


def test_a_petsc_without_mumps_falls_back_and_says_so(slepc, monkeypatch, caplog):
    monkeypatch.setattr("passivemor.engines.solvers.mumps.has_mumps", lambda: False)
    monkeypatch.setattr("passivemor.engines.solvers.mumps.Mumps.factor", None)
    grid, hertz = gallery.power_grid(40), np.geomspace(*BAND, 5)
    with caplog.at_level(logging.INFO, "passivemor"):
        result = pm.reduce(grid, BAND, engine="slepc")
    exact = grid.response(hertz)
    assert result.solver == "lu" and any("no MUMPS" in notice for notice in result.notices)
    gaps = np.linalg.norm(exact - result.model.response(hertz), 2, (1, 2))
    assert (gaps <= 1e-4 * np.linalg.norm(exact, 2, (1, 2))).all()
    assert "lu solver" in caplog.text and "expansion point" in caplog.text


@pytest.mark.parametrize("point", [1e9, 2e9j])
def test_transposed_solves_with_the_bindings_of_an_older_petsc(slepc, monkeypatch, point):
    from passivemor.engines.solvers import mumps

    monkeypatch.setattr(mumps, "hasattr", lambda *_: False, raising=False)
    grid = gallery.power_grid(12)
    ring = sparse.eye_array(grid.order, k=7)
    layout = layout_of(pm.System(grid.A + ring - ring.T, grid.B, E=grid.E), 1e9)
    K, block = layout.shifted(complex(point)), np.asfortranarray(layout.B.toarray() * (1 + 2j if point.imag else 1))
    solver = mumps.Mumps(layout, bool(point.imag)).factor(K, point)
    solution = solver.solve(block, transpose=True)
    solver.destroy()
    assert np.linalg.norm(K.T @ solution - block) < 1e-11 * np.linalg.norm(solution)


@pytest.mark.parametrize("corner", [2.0, 1.0])
def test_another_solver_of_petsc_reports_a_singular_matrix(options, corner):
    from passivemor.engines.solvers.mumps import Mumps

    options["pc_factor_mat_solver_type"] = "petsc"
    K = sparse.csr_array([[1.0, 1.0], [1.0, corner]])
    solver = Mumps(layout_of(pm.System([[-1.0, 2.0], [-3.0, -1.0]], [[1.0], [0.0]]), 1), False)
    with pytest.raises(pm.PassivemorError, match="singular") if corner == 1 else nullcontext():
        solver.factor(K, 1j)
    solver.destroy()
