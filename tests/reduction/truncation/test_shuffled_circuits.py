"""Circuits whose equations and states are shuffled and rescaled apart, so that only rounding is in the way."""

import numpy as np
import pytest
from random_circuits import direct_error, is_passive, random_circuit

import passivemor as pm


def shuffled(system, seed):
    random, n = np.random.default_rng(seed), system.order
    P, Q = (np.diag(10 ** random.uniform(-2, 2, n))[random.permutation(n)] * random.choice([-1, 1], n) for _ in "PQ")
    return pm.System(P @ system.A @ Q, P @ system.B, system.C @ Q, system.D, P @ system.E @ Q)


@pytest.mark.parametrize(("seed", "tol"), [(2018, 1e-5), (2114, 1e-6)])
def test_a_floating_circuit_meets_its_tolerance(seed, tol):
    circuit = random_circuit(seed)
    system = shuffled(circuit.system, seed)
    model = pm.reduce(system, circuit.band, tol, engine="scipy").model
    assert is_passive(model)
    assert direct_error(system, model, circuit.band) <= tol


def test_a_scattered_pole_at_infinity_is_not_called_unstable():
    assert pm.check_passivity(shuffled(random_circuit(2135).system, 2135)).passive


@pytest.mark.parametrize("multiplicity", [1, 2, 3])
def test_a_fast_multiple_pole_on_the_right_is_called_unstable(multiplicity):
    A = np.diag([-1.0] * 5 + [50.0] * multiplicity) + 50 * np.diag(np.arange(4 + multiplicity) >= 5, 1)
    verdict = pm.check_passivity(shuffled(pm.System(A, np.arange(len(A)) < 5, D=1), 0))
    assert verdict.unstable_poles[0] == pytest.approx(50, rel=1e-3)
