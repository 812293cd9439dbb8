import pickle

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import UNITS, disguised, inductor, lag, reference_zeros, tank, total

import passivemor as pm
from passivemor.gallery import power_grid, random_port_hamiltonian, rlc_circuit
from passivemor.systems.standard import to_standard


def is_strictly_passive(system, xi):
    stable = np.linalg.eigvals(system.A).real.max() < -xi / 2
    lossy = np.linalg.eigvalsh(system.D + system.D.T)[0] > xi
    return stable and lossy and abs(reference_zeros(system, xi).real).min() > 1e-7


def test_the_circuit():
    system = rlc_circuit()
    margin = pm.margin(system)
    assert isinstance(margin, float) and not margin.estimate
    assert margin == pytest.approx(0.562484, abs=5e-7)
    assert system.transfer(0).item() == pytest.approx((41**0.5 - 1) / 2, rel=1e-12)
    assert pickle.loads(pickle.dumps(margin)).reason == margin.reason


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(1, 4))
def test_eight_digits_by_the_definition(seed, ports):
    system = random_port_hamiltonian(6, ports, seed=seed)
    margin = pm.margin(system)
    assert margin >= 1 and is_strictly_passive(system, margin * (1 - 1e-8))
    assert not is_strictly_passive(system, margin * (1 + 1e-8))


@pytest.mark.parametrize(("rate", "impedance"), UNITS)
def test_a_closed_form_in_any_units(rate, impedance):
    # For H = z − (z/2)/(1 + s/a), the least real part is at 0, and Ξ/2 is the least root of (z − x)(a − x) = za/2.
    product, both = rate * impedance, rate + impedance
    exact = 2 * product / (both + np.sqrt(both**2 - 2 * product))
    system = disguised(lag(-0.5, feedthrough=1.0), rate, impedance)
    assert pm.margin(system) == pytest.approx(exact, rel=1e-8, abs=0)


def test_a_dip_that_no_mesh_would_find():
    # At the resonance, Re H_ξ = 1 − 900/(1000 − ξ/2) − ξ/2.
    system = total(lag(0.0, -1e6, 1.0), tank(-1800.0, 1e9, 1e3))
    assert pm.margin(system) == pytest.approx(0.2 / (1 + 0.9e-3), rel=1e-6)


def test_the_limits_of_the_poles_and_of_the_feedthrough():
    assert pm.margin(lag(1.0, -0.25, 7.0)) == pytest.approx(0.5) and "pole" in pm.margin(lag(1.0, -0.25, 7.0)).reason
    assert pm.margin(lag(1.0, -7.0, 0.25)) == 0.5 and "D + Dᵀ" in pm.margin(lag(1.0, -7.0, 0.25)).reason
    assert pm.margin(pm.System(np.zeros((0, 0)), np.zeros((0, 1)), D=3.0)) == 6


@pytest.mark.parametrize("seed", range(3))
def test_a_feedthrough_hidden_in_algebraic_states_counts(seed):
    system = random_port_hamiltonian(seed=seed)
    hidden = total(
        pm.System(system.A, system.B, system.C), pm.System(-np.eye(2), np.eye(2), system.D, E=np.zeros((2, 2)))
    )
    assert pm.margin(disguised(hidden, seed=seed)) == pytest.approx(pm.margin(system), rel=1e-8)


@pytest.mark.parametrize(("rate", "impedance"), UNITS)
@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (total(lag(), lag(2.0, -3.0)), "infinite frequency"),
        (total(lag(feedthrough=1.0), inductor()), "grows with frequency"),
        (total(lag(feedthrough=1.0), tank()), "pole on the imaginary axis"),
        (total(lag(feedthrough=1.0), lag(1.0, 0.0)), "pole on the imaginary axis"),
        (total(lag(-1.0, feedthrough=1.0), lag(-2.0, -2.0, 1.0)), "singular at 0 Hz"),
        (pm.System([[-1, -1], [1, 0]], [1, 0], [-1, 0], 1), "singular at"),
    ],
)
def test_no_margin_and_why(system, cause, rate, impedance):
    margin = pm.margin(disguised(system, rate, impedance))
    assert margin == 0 and cause in margin.reason and not margin.estimate


def test_a_system_that_is_not_passive_is_refused():
    with pytest.raises(pm.InfeasibleError, match="generates energy at 0 Hz"):
        pm.margin(lag(-2.0, feedthrough=1.0))


def test_a_large_system_gets_an_estimate():
    # The far end of the ladder is out of sight, so its length no longer matters.
    margin = pm.margin(rlc_circuit(2000))
    assert margin.estimate and margin == pytest.approx(0.562484, rel=1e-3)
    grid = power_grid(45)
    assert pm.margin(grid) == 0 and "infinite frequency" in pm.margin(grid).reason


def test_the_estimate_sees_a_slow_pole_that_the_ports_do_not():
    ladder = rlc_circuit(1000)
    A, E = sparse.block_diag([ladder.A, [[-0.01]]]), sparse.block_diag([ladder.E, [[1.0]]])
    B = sparse.vstack([ladder.B, sparse.csr_array((1, 1))])
    assert pm.margin(pm.System(A, B, -B.T, ladder.D, E)) == pytest.approx(0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_standard_form_of_a_system_of_index_two(seed):
    proper = total(lag(2.0, -3.0, 0.5), tank(1.0, 2.0, 0.1))
    cancelled = disguised(total(proper, inductor(2.0), inductor(-2.0)), 1e9, 50.0, seed=seed)
    standard, degree = to_standard(cancelled)
    assert (standard.order, degree) == (3, 0)
    np.testing.assert_allclose(standard.response([0, 1e8, 1e10]), 50 * proper.response([0, 0.1, 10]), rtol=1e-9)
    assert to_standard(disguised(total(proper, inductor(1e-4)), seed=seed)).degree == 1
