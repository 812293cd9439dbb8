"""Systems whose form is no certificate: passive all the same, slightly active, or beyond repair."""

import re

import numpy as np
import pytest
import scipy.linalg as linalg
import scipy.sparse as sparse
from random_circuits import direct_error, is_passive, random_circuit, worst_relative_error

import passivemor as pm
from passivemor.reduction.truncation import compress, quick_candidate
from passivemor.systems.band import Band

BAND = Band(1e-2, 1e2)


def disguised(system, top, seed):
    """The same response, with the equations mixed and scaled, and the states shuffled."""
    random, n = np.random.default_rng(seed), system.order
    P = np.diag(10 ** random.uniform(-1, 1, n)) + np.diag(0.1 * random.standard_normal(n - 1), 1)
    P = P / np.sqrt(top * abs(system.E).max(axis=1) + abs(system.A).max(axis=1))
    Q = np.diag(10 ** random.uniform(-1, 1, n))[random.permutation(n)]
    return system.with_matrices(P @ system.A @ Q, P @ system.B, system.C @ Q, system.D, P @ system.E @ Q)


def with_dip(hertz, depth, quality=30.0):
    """A low-pass plus a resonance, whose real part at the resonance is −depth times the response's size."""
    rate = 2 * np.pi * hertz
    base = pm.System([[-20.0]], [[20.0]], [[1.0]], [[0.1]])
    value = base.transfer(1j * rate).item()
    height = value.real + depth * abs(value.imag)
    A = linalg.block_diag(base.A, rate * np.array([[-1 / quality, -1], [1, 0]]))
    return pm.System(A, [[20.0], [1.0], [0.0]], [[1.0, -height * rate / quality, 0.0]], base.D)


def frequency_in(refusal):
    return float(re.search(r"generates energy at (\S+) Hz", str(refusal.value))[1])


@pytest.mark.parametrize("seed", range(12))
def test_a_disguised_circuit_needs_about_the_same_order(seed):
    circuit = random_circuit(seed)
    hidden = disguised(circuit.system, circuit.band.top, seed)
    best = compress(hidden, circuit.band, tol=1e-4)
    assert is_passive(best.model)
    assert direct_error(circuit.system, best.model, circuit.band) <= 1e-4
    assert best.model.order <= 1.1 * compress(circuit.system, circuit.band, tol=1e-4).model.order + 1
    assert not any("active" in notice for notice in best.notices)
    assert quick_candidate(hidden, circuit.band, 1e-4) is None


def test_a_disguised_circuit_at_a_given_order():
    circuit = random_circuit(0)
    best = compress(disguised(circuit.system, circuit.band.top, 0), circuit.band, order=12)
    assert is_passive(best.model)
    assert best.error <= 2 * compress(circuit.system, circuit.band, order=12).error


def test_a_large_disguised_ladder_whose_projection_is_not_passive():
    ladder, band = pm.gallery.ladder(700), Band(1e6, 1e10)
    rows = sparse.diags_array(10 ** np.random.default_rng(0).uniform(-1, 1, ladder.order))
    result = pm.reduce(pm.System(rows @ ladder.A, rows @ ladder.B, ladder.C, E=rows @ ladder.E), band, engine="scipy")
    hertz = np.geomspace(*band, 60)
    assert is_passive(result.model)
    assert worst_relative_error(ladder.measure, ladder.response(hertz), result.model.response(hertz)) <= 1e-4


@pytest.mark.parametrize("quality", [3.0, 1e4])
def test_an_active_input_is_refused_with_a_frequency_where_it_generates_energy(quality):
    system = with_dip(3.0, 0.5, quality)
    for request in ({"tol": 1e-2}, {"order": 3}):
        with pytest.raises(pm.InfeasibleError, match="not passive") as refusal:
            compress(system, BAND, **request)
        assert system.response(frequency_in(refusal)).real < 0


@pytest.mark.parametrize("part", [0.02, 0.3, 0.7])
def test_an_input_that_is_active_by_less_than_the_tolerance_is_repaired(part):
    # A capacitor in series with a negative resistance.
    system, band = pm.System([[0.0]], [[1.0]], D=[[-1e-3 * part / (2 * np.pi)]]), Band(0.01, 1.0)
    best = compress(system, band, tol=1e-3)
    assert is_passive(best.model)
    assert direct_error(system, best.model, band) <= 1e-3
    assert "slightly active" in best.notices[0]


def test_activity_far_outside_the_band_is_removed_with_a_notice():
    system = with_dip(1e5, 1e6)
    assert system.response(1e5).real < -1
    best = compress(system, BAND, tol=1e-4)
    assert is_passive(best.model)
    assert direct_error(system, best.model, BAND) <= 1e-4
    assert "outside the band" in best.notices[0]


def test_an_unstable_input_with_a_positive_real_part_is_refused():
    with pytest.raises(pm.InfeasibleError, match="unstable"):
        compress(pm.System([[1.0]], [[1.0]], [[-1.0]]), BAND, tol=1e-3)


def test_an_unstable_mode_that_no_port_sees_does_no_harm():
    system = pm.System(np.diag([-1.0, 2.0]), [[1.0], [0.0]], [[3.0, 1.0]])
    best = compress(system, BAND, tol=1e-6)
    assert best.model.order == 1
    assert direct_error(system, best.model, BAND) <= 1e-6
