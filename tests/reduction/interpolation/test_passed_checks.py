"""On ordinary circuits, `method="zeros"` ends as a projection with a passed check."""

from itertools import product

import numpy as np
import scipy.sparse as sparse
from interconnect import KINDS, Judge, random_case
from random_circuits import is_passive

import passivemor as pm


def test_at_least_19_in_20_random_circuits_end_with_a_passed_check():
    outcomes = []
    for number, (kind, form, seed) in enumerate(product(KINDS, "zy", range(2))):
        # The smaller ones are taken whole, and the larger ones go through a Krylov space.
        case, tol = random_case(kind, form, seed, size=(100, 300)[seed]), (1e-2, 1e-3, 1e-4)[number % 3]
        result = pm.reduce(case.system, case.band, tol, method="zeros", loads=case.loads, engine="scipy")
        assert is_passive(result.model) and Judge(case, result.model).error(result.model) <= tol, (kind, form, seed)
        found = result.subspace
        if found is None:
            assert "is a truncation instead" in result.notices[0]
        else:
            assert result.check.certified and pm.check_subspace(case.system, found.U, found.V, found.W, like=result)
        outcomes.append(found is not None)
    assert np.mean(outcomes) >= 0.95


def test_a_floating_net_whose_only_decay_is_the_added_leak():
    """The leak is under 1 rad/s, and a row of A sums to zero from terms of 10¹⁵ rad/s."""
    nodes, random = 400, np.random.default_rng(0)
    N = sparse.eye_array(nodes - 1, nodes) - sparse.eye_array(nodes - 1, nodes, k=1)
    A = -N.T @ sparse.diags_array(random.uniform(0.2, 1, nodes - 1)) @ N
    wire = pm.System(A, np.eye(nodes)[:, [0, -1]], E=1e-15 * sparse.eye_array(nodes))
    result = pm.reduce(wire, (1e4, 1e10), 1e-4, method="zeros", engine="scipy")
    assert result.subspace is not None and result.check.certified and 0 < result.added_leak < 1
    hertz = np.geomspace(1e4, 1e10, 13)
    H = wire.response(hertz)
    assert np.all(np.linalg.norm(H - result.model.response(hertz), 2, (1, 2)) <= 1e-4 * np.linalg.norm(H, 2, (1, 2)))
