"""The compression of systems whose form shows their passivity."""

import numpy as np
import pytest
from random_circuits import direct_error, is_passive, random_circuit

import passivemor as pm
from passivemor.gallery import rlc_circuit
from passivemor.passivity.kyp import form_radius
from passivemor.reduction.truncation import compress, quick_candidate
from passivemor.systems.band import Band
from passivemor.systems.measure import Measure

TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)
LADDER, WIDE = rlc_circuit(30).to_dense(), Band(1e-3, 1e3)


def assert_sound(system, candidate, band, tol):
    assert is_passive(candidate.model)
    assert candidate.error <= tol
    assert direct_error(system, candidate.model, band) <= min(tol, 1.2 * candidate.error + 0.01 * tol)
    assert form_radius(candidate.model) >= candidate.xi / 2


@pytest.mark.parametrize("seed", [*range(42), 123, 145, 249])
def test_random_circuits_are_passive_and_within_tolerance(seed):
    circuit, tol = random_circuit(seed), TOLERANCES[seed % 7] if seed < 100 else 1e-7
    assert_sound(circuit.system, compress(circuit.system, circuit.band, tol=tol), circuit.band, tol)


@pytest.mark.parametrize("seed", range(56, 64))
def test_random_circuits_through_the_whole_pipeline(seed, engine):
    circuit = random_circuit(seed, largest=90)
    assert_sound(circuit.system, pm.reduce(circuit.system, circuit.band, 1e-4, engine=engine), circuit.band, 1e-4)


@pytest.mark.parametrize("seed", [0, 2, 3, 7, 9, 13])
def test_the_order_does_not_depend_on_the_units(seed):
    circuit = random_circuit(seed)
    system, orders = circuit.system, []
    for time, ohms in [(1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9), (1e-9, 1e9)]:
        # Node voltages and branch currents scale in opposite ways.
        d = np.where(np.arange(system.order) < circuit.nodes, ohms**-0.5, ohms**0.5)
        scaled = pm.System(system.A * np.outer(d, d), system.B, E=system.E * np.outer(d, d) * time)
        band = (circuit.band.low / time, circuit.band.high / time)
        orders.append(pm.reduce(scaled, band, 1e-4, engine="scipy").order)
    assert max(orders) <= 1.1 * min(orders)


def test_the_default_route_goes_through_the_checked_subspace_and_beats_congruence():
    best = compress(LADDER, WIDE, tol=1e-6)
    assert best.name == "minimal certificate"
    assert best.check.certified
    assert 0 < best.xi == pytest.approx(min(best.added_feedthrough, best.added_leak), rel=1e-3)
    assert np.array_equal(best.model.E, np.eye(best.model.order))
    quick = quick_candidate(LADDER, WIDE, 1e-6)
    assert_sound(LADDER, quick, WIDE, 1e-6)
    assert best.model.order < quick.model.order


def test_a_given_order_is_as_accurate_as_the_tolerance_that_leads_to_it():
    errors = []
    for tol in (1e-2, 1e-4, 1e-6):
        order = compress(LADDER, WIDE, tol=tol).model.order
        best = compress(LADDER, WIDE, order=order)
        assert best.model.order <= order
        assert_sound(LADDER, best, WIDE, tol)
        errors.append(best.error)
    assert errors == sorted(errors, reverse=True)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("order", [1, 7, 500])
def test_any_order_gives_a_passive_model_with_its_true_error(seed, order):
    circuit = random_circuit(seed, largest=20)
    best = compress(circuit.system, circuit.band, order=order)
    assert best.model.order <= min(order, circuit.system.order)
    assert is_passive(best.model)
    assert direct_error(circuit.system, best.model, circuit.band) <= 1.1 * best.error + 1e-9
    assert order < 500 or best.error < 1e-7


@pytest.mark.parametrize("xi", [1e-9, 0.1, 0.5])
def test_a_given_shift_within_the_systems_margin_is_free(xi):
    best = compress(LADDER, WIDE, tol=1e-4, xi=xi)
    assert_sound(LADDER, best, WIDE, 1e-4)
    assert best.xi == xi
    assert best.added_leak < 1e-4
    assert form_radius(compress(LADDER, WIDE, order=6, xi=xi).model) >= xi / 2


def test_a_given_shift_may_be_faster_than_the_whole_band():
    best = compress(LADDER, Band(1e-4, 1e-2), tol=1e-4, xi=0.5)
    assert_sound(LADDER, best, Band(1e-4, 1e-2), 1e-4)
    assert best.xi == 0.5


def test_a_given_shift_is_bought_if_the_tolerance_pays_for_it():
    system, band = pm.System(np.diag([-1e8, -1e9]), [[1e4], [1e5]]), Band(1e6, 1e9)
    best = compress(system, band, tol=1e-3, xi=1e-3)
    assert_sound(system, best, band, 1e-3)
    assert best.added_feedthrough >= 5e-4
    with pytest.raises(pm.InfeasibleError, match="passivity radius"):
        compress(system, band, tol=1e-3, xi=1.0)


def test_a_resistive_network_needs_no_states():
    system = pm.System([[-2.0, 1.0], [1.0, -2.0]], np.eye(2), E=np.zeros((2, 2)))
    best = compress(system, Band(0, 1e9), tol=1e-8)
    assert best.model.order == 0
    assert pytest.approx(np.array([[2, 1], [1, 2]]) / 3, rel=1e-12) == best.model.D


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("siemens", [0.0, 1e-3])
def test_a_capacitor_as_an_admittance_grows_without_end(tol, siemens):
    system = pm.System([[-siemens, 1.0], [-1.0, 0.0]], [[0.0], [1.0]], E=np.diag([1e-12, 0.0]), form="y")
    best = compress(system, Band(0, 1e10), tol=tol)
    assert_sound(system, best, Band(0, 1e10), tol)
    assert best.added_lag > 0 or not best.model.E.diagonal().all()


def rc_line(nodes, to_ground):
    """The conductances of a line of 1 Ω resistors, and its capacitances."""
    steps = np.diff(np.eye(nodes), axis=0)
    return steps.T @ steps + to_ground * np.diag(np.arange(nodes) == 0), 1e-12 * np.eye(nodes)


@pytest.mark.parametrize("to_ground", [1.0, 1e-6])
def test_the_value_at_dc_is_kept(to_ground):
    G, C = rc_line(40, to_ground)
    model = compress(pm.System(-G, np.eye(40)[-1], E=C), Band(0, 1e10), tol=1e-4).model
    assert model.transfer(0).item() == pytest.approx(39 + 1 / to_ground, rel=1e-4)


def test_a_floating_net_keeps_its_capacitance():
    G, C = rc_line(30, 0.0)
    pins = np.eye(30)[:, ::6]
    A = np.block([[-G, pins], [-pins.T, np.zeros((5, 5))]])
    measure = Measure.terminated("y", nets=(tuple(range(5)),))
    system = pm.System(A, np.eye(35)[:, 30:], E=np.pad(1e-4 * C, (0, 5)), form="y", measure=measure)
    best = compress(system, Band(0, 1e11), tol=1e-4)
    assert_sound(system, best, Band(0, 1e11), 1e-4)
    assert best.model.order <= 5
    assert best.model.response(1e3).sum().imag / (2e3 * np.pi) == pytest.approx(30e-16, rel=1e-4, abs=0)


def test_a_lossless_line_holds_the_tolerance_under_its_loads():
    steps = np.diff(np.eye(30), axis=0)
    A = np.block([[np.zeros((30, 30)), -steps.T], [steps, np.zeros((29, 29))]])
    E = np.diag(np.repeat([1e-13, 2.5e-10], [30, 29]))
    system = pm.System(A, np.eye(59)[:, [0, 29]], E=E, measure=Measure.terminated("z", plain=False))
    best = compress(system, Band(1e6, 1e10), tol=1e-4)
    assert_sound(system, best, Band(1e6, 1e10), 1e-4)
    assert best.model.order < 20


def test_a_block_of_the_response_needs_fewer_states_than_all_of_it():
    G, C = rc_line(60, 1.0)
    whole = pm.System(-G, np.eye(60)[:, 5::6], E=C)
    part = pm.System(-G, whole.B, E=C, measure=Measure(block=((1, 2, 3), (0,))))
    best = compress(part, Band(0, 1e10), tol=1e-4)
    assert_sound(part, best, Band(0, 1e10), 1e-4)
    assert best.model.order < compress(whole, Band(0, 1e10), tol=1e-4).model.order


def test_a_shorted_and_a_repeated_port():
    G, C = rc_line(20, 1.0)
    system = pm.System(-G, np.eye(20)[:, [3, 3, 9]] * [1, 1, 0], E=C)
    assert_sound(system, compress(system, Band(1e6, 1e11), tol=1e-5), Band(1e6, 1e11), 1e-5)
    silent = compress(pm.System(-G, np.zeros((20, 1)), E=C), Band(0, 1e11), tol=1e-5).model
    assert (silent.order, silent.D.item()) == (0, 0)


def test_a_tolerance_below_rounding_returns_what_was_reached():
    best = compress(LADDER, WIDE, tol=1e-17)
    assert is_passive(best.model)
    assert 1e-17 < best.error < 1e-12
