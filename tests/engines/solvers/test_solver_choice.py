import sys
from dataclasses import replace

import pytest

import passivemor as pm
from passivemor import gallery
from passivemor.engines.engine import Engine
from passivemor.engines.solvers.costs import SolverCosts

GRID = SolverCosts(states=10**6, ports=4, nonzeros=6 * 10**6, fill=4e7, currents=400, ranks=2, use_mumps=True)


@pytest.mark.parametrize(
    ("build", "solver"),
    [
        (lambda: gallery.ladder(20_000), "banded"),
        (lambda: gallery.power_grid(200), "lu"),
        (lambda: gallery.power_grid_3d(40), "amg"),
    ],
)
def test_the_solver_is_chosen_by_structure(build, solver):
    with Engine.choose("scipy").open(build(), 1e9) as opened:
        assert opened.solver == solver


def test_a_plane_grid_goes_to_multigrid_unless_it_resonates_or_needs_exact_solves():
    assert GRID.multigrid_seconds(exact=False) < GRID.direct_seconds() < GRID.multigrid_seconds(exact=True)
    assert replace(GRID, currents=3 * 10**5).multigrid_seconds(exact=False) > GRID.direct_seconds()


@pytest.mark.parametrize("installed", [True, False])
def test_a_petsc_that_cannot_be_used_gets_a_notice_and_a_missing_one_does_not(monkeypatch, installed):
    cause = "this PETSc is built for complex128, and not for real double precision"
    monkeypatch.setattr("passivemor.engines.engine.slepc_is_missing", lambda: cause)
    monkeypatch.setitem(sys.modules, "petsc4py", sys if installed else None)
    result = pm.reduce(gallery.power_grid(50), (1e6, 1e10))
    assert result.engine == "scipy"
    assert any(cause in notice for notice in result.notices) == installed
