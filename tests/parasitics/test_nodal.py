"""Nodal analysis against dense solves."""

import numpy as np
import pytest

from passivemor.parasitics import nodal
from passivemor.parasitics.nets import Resistors


@pytest.mark.parametrize("columns", [(), (3,), (nodal.WIDTH,)])
@pytest.mark.parametrize("loops", [0, 15])
@pytest.mark.parametrize("peels", [False, True])
def test_trees_and_meshes_with_held_and_unconnected_nodes(monkeypatch, peels, loops, columns):
    monkeypatch.setattr(nodal, "FEWEST_TO_PEEL", 0 if peels else 10**9)
    monkeypatch.setattr(nodal, "LARGE_FACTOR", 0)
    rng = np.random.default_rng(loops)
    number = rng.permutation(64)
    later = np.r_[1:60, rng.integers(1, 60, loops)]
    first, second = number[later], number[rng.integers(later)]
    conductance = rng.lognormal(0, 2, len(first))
    shunt = np.where(np.isin(range(64), number[:62:3]), 0.1, 0.0)
    held = np.isin(range(64), number[[0, 20, 63]])
    currents = rng.standard_normal((64, *columns))

    B = np.eye(64)[first] - np.eye(64)[second]
    Y = B.T @ (conductance[:, None] * B) + np.diag(shunt)
    free = ~held & (Y.diagonal() > 0)
    expected = np.zeros_like(currents)
    expected[free] = np.linalg.solve(Y[np.ix_(free, free)], currents[free])
    resistors = Resistors(first, second, conductance[:, None], 0 * first, 0 * first)
    np.testing.assert_allclose(nodal.NodalSolver(resistors, shunt, held)(currents), expected, rtol=1e-8, atol=1e-10)
