"""The algebra that the compression rests on, against direct solves and SciPy's Riccati solver."""

import numpy as np
import pytest
import scipy.linalg as linalg
from hypothesis import given
from hypothesis import strategies as st
from random_circuits import random_circuit

from passivemor.gallery import random_port_hamiltonian
from passivemor.passivity.enforcement import Conditions, between_crossings, least_distance
from passivemor.passivity.kyp import form_radius, shows_passivity
from passivemor.passivity.riccati import available_storage
from passivemor.reduction.loss import Loss
from passivemor.reduction.truncation.certificate import checked
from passivemor.reduction.truncation.energy import in_energy_coordinates
from passivemor.reduction.truncation.state_space import descriptor, explicit, semidefinite
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure

seeds = st.integers(0, 10_000)
OMEGA = np.geomspace(1e-2, 1e2, 9)


def centered(seed, radius=0.5):
    system = random_port_hamiltonian(8, 2, radius=radius, seed=seed)
    return system, in_energy_coordinates(system, 0.7)


def gap(first, second):
    return Measure().errors(first, second).max()


@given(seeds)
def test_the_centered_form_of_a_circuit_and_its_descriptor_realization_keep_the_response(seed):
    system = random_circuit(seed, largest=12).system
    hertz = np.geomspace(1e7, 1e10, 7)
    model, exact = in_energy_coordinates(system, 1e9), system.response(hertz)
    assert gap(exact, model.response(2 * np.pi * hertz)) < 1e-6
    assert gap(exact, model.transposed().response(2 * np.pi * hertz).transpose(0, 2, 1)) < 1e-6
    assert gap(exact, descriptor(model, system, 1e11).response(hertz)) < 1e-6


@given(seeds, st.integers(0, 8))
def test_any_truncation_keeps_the_passivity_radius_and_the_value_at_the_center(seed, order):
    system, model = centered(seed)
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((8, 8)))[0]
    small = explicit(model.projected(basis, basis).leading(order), system)
    assert form_radius(small) >= form_radius(system) * (1 - 1e-9)
    assert small.transfer(0.7) == pytest.approx(system.transfer(0.7))


@given(seeds)
def test_damping_is_the_stated_change_of_variable(seed):
    system, model = centered(seed)
    s = 1j * OMEGA + 0.02
    expected = np.array([system.transfer(point) for point in s / (1 + 0.05 * s)]) + 0.3 * np.eye(2)
    damped = model.damped(0.3, 0.02, 0.05)
    assert gap(expected, damped.response(OMEGA)) < 1e-11
    assert shows_passivity(explicit(damped, system))


@given(seeds)
def test_doubling_finds_the_minimal_riccati_solution(seed):
    system, model = centered(seed)
    expected = -linalg.solve_continuous_are(system.A, system.B, np.zeros((8, 8)), system.D + system.D.T, s=system.C.T)
    assert np.linalg.eigvalsh(available_storage(model)) == pytest.approx(np.linalg.eigvalsh(expected), abs=1e-9)


@given(seeds)
def test_an_active_model_has_no_certificate_and_shows_where(seed):
    _, model = centered(seed)
    H = model.response(OMEGA)
    active = model.damped(-1.01 * np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1)).min() / 2)
    assert available_storage(active) is None
    H = active.response(np.append(between_crossings(active), [1e-4, 1e4]))
    assert np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1)).min() < 0


@given(seeds)
def test_the_checked_certificate_gives_the_radius_that_the_check_promises(seed):
    system, model = centered(seed)
    found = checked(model, Loss(feedthrough=0.3, leak=0.2))
    assert found.check.certified
    assert found.check.xi == pytest.approx(0.4)
    assert form_radius(explicit(found.model, system)) >= found.check.bound > 0.199
    assert (found.zeros.real > 0).all()


def test_a_repair_removes_only_the_negative_part():
    faulty = System(np.diag([-1.0, 1e-9]) + np.array([[0, 1], [-1, 0]]), [[1.0], [0.0]])
    mended = semidefinite(faulty)
    assert not shows_passivity(faulty)
    assert shows_passivity(mended)
    assert abs(mended.A - faulty.A).max() == pytest.approx(1e-9)


def test_least_distance_against_a_closed_form():
    x, binding = least_distance(Conditions(np.array([[1.0, 1.0], [1.0, 0.0]]), np.array([2.0, -5.0])))
    assert x == pytest.approx([1, 1])
    assert list(binding) == [True, False]
