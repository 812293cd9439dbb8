import numpy as np
import pytest
from random_circuits import random_circuit

from passivemor.errors import InputError
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure
from passivemor.systems.modes import Modes
from passivemor.systems.norms import estimated_norms, spectral_norms
from passivemor.systems.response import Resolvent
from passivemor.systems.samples import Samples
from passivemor.systems.sampling import band_samples


@pytest.mark.parametrize("seed", range(12))
def test_resolvent_agrees_with_direct_solves_over_eight_decades(seed):
    system = random_circuit(seed).system
    hertz = np.geomspace(1e3, 1e11, 25)
    resolvent = Resolvent(system, 6e7)
    exact = system.response(hertz)
    assert Measure().errors(exact, resolvent.transfer(2j * np.pi * hertz)).max() < 1e-7
    assert Measure().errors(exact, resolvent.observed(2j * np.pi * hertz, system.C)).max() < 1e-7


def test_poles_zeros_and_loaded_poles_of_a_first_order_system():
    resolvent = Resolvent(System([[-2.0]], [[1.0]], [[3.0]], [[1.0]]), 1.0)  # (s + 5)/(s + 2)
    assert resolvent.poles == pytest.approx([-2])
    assert resolvent.loaded_poles(0.0) == pytest.approx([-5])
    assert resolvent.loaded_poles(2.0) == pytest.approx([-3])


def test_a_pole_at_the_center_is_stepped_around_and_a_singular_pencil_is_refused():
    assert Resolvent(System([[1.0]], [[1.0]]), 1.0).transfer(np.array([3.0])).item() == pytest.approx(0.5)
    with pytest.raises(InputError, match="singular"):
        Resolvent(System([[0.0]], [[1.0]], E=[[0.0]]), 1.0)


def test_a_system_without_states_responds_with_its_feedthrough():
    system = System(np.zeros((0, 0)), np.zeros((0, 5)), D=np.eye(5))
    assert np.array_equal(Resolvent(system, 1.0).transfer(np.array([1j, 2j])), [np.eye(5)] * 2)


def test_spectral_norms_at_extreme_scales():
    stack = np.random.default_rng(0).standard_normal((4, 3, 2)) * np.array([1e-200, 1, 1e200, np.nan])[:, None, None]
    assert spectral_norms(stack) == pytest.approx(
        [*np.linalg.norm(stack[:3], 2, axis=(1, 2)), np.inf], abs=0, rel=1e-12
    )


def test_a_view_that_does_not_exist_is_an_infinite_error_only_there():
    reference = np.ones((3, 1, 1), complex)
    candidate = np.array([1.0, -0.5, 1.0], complex).reshape(3, 1, 1)
    assert list(Measure(plain=False, loads=(0.5,)).errors(reference, candidate)) == [0, np.inf, 0]


def test_samples_land_within_a_narrow_resonance():
    omega = band_samples(Band(1.0, 1e6), np.array([-1e-3 + 12345j]))
    assert abs(omega - 12345).min() < 1e-3
    assert (omega[0], omega[-1]) == pytest.approx((2 * np.pi, 2e6 * np.pi))


def resonant(order, ports, seed):
    random = np.random.default_rng(seed)
    J = random.standard_normal((order, order))
    return System(J - J.T - np.diag(random.uniform(0, 0.1, order)), random.standard_normal((order, ports)))


@pytest.mark.parametrize("defective", [False, True])
def test_modal_coordinates_are_used_only_where_they_are_accurate(defective):
    system = resonant(80, 6, 0)
    if defective:
        system = System(np.eye(80, k=1) - np.eye(80), system.B)
    assert (Modes.of(system.A).triangle is not None) == defective
    s, rows = 1j * np.linspace(0.1, 20, 30), np.random.default_rng(1).standard_normal((9, 80))
    exact = np.array([np.linalg.solve(point * system.E - system.A, system.B) for point in s])
    resolvent = Resolvent(system, 3.0)
    assert Measure().errors(system.C @ exact, resolvent.transfer(s)).max() < 1e-11
    assert Measure().errors(rows @ exact, resolvent.observed(s, rows)).max() < 1e-11


@pytest.mark.parametrize("ports", [21, 100])
def test_estimated_norms_are_close_lower_bounds(ports):
    random = np.random.default_rng(ports)
    stack = random.standard_normal((24, ports, ports)) + 1j * random.standard_normal((24, ports, ports))
    stack[8:] *= np.geomspace(1e-200, 1e200, 16)[:, None, None] * 0.7 ** np.arange(ports)
    stack[0], stack[1] = np.eye(ports), np.ones((ports, ports))
    ratios = estimated_norms(stack) / np.linalg.norm(stack, 2, axis=(1, 2))
    assert 0.96 < ratios.min() <= ratios.max() < 1 + 1e-4
    stack[0], stack[1, 2, 3] = 0, np.nan
    assert list(estimated_norms(stack[:2])) == [0, np.inf]


@pytest.mark.parametrize(
    "measure",
    [
        Measure.terminated("z"),
        Measure.terminated("y", nets=((0, 1),)),
        Measure(block=((0, 1), (2,))),
        Measure(plain=False, scattering=True).with_loads("z", 50),
    ],
)
@pytest.mark.parametrize("level", [1e-2, 1.0, 1e4])
def test_samples_measure_as_the_definition_does(measure, level):
    hertz = np.linspace(0.1, 1, 12)
    H, change = level * resonant(12, 3, 0).response(hertz), 1e-2 * level * resonant(12, 3, 1).response(hertz)
    errors = Samples.of(measure, hertz, H).errors(H + change).max(axis=0)
    assert errors == pytest.approx(measure.errors(H, H + change), rel=1e-5)


@pytest.mark.parametrize("ports", [1, 5])
def test_states_without_energy_follow_from_the_modes_of_the_others(ports):
    random = np.random.default_rng(ports)
    order = 140
    steps = np.diag(random.uniform(0.5, 2, order - 1), 1)
    A = steps - steps.T - np.diag(random.uniform(0.1, 1, order))
    E = np.diag(random.uniform(0.5, 2, order) * (np.arange(order) % 2))
    B = random.standard_normal((order, ports))
    points = 1j * np.geomspace(1e-2, 1e2, 600)
    # So loose an accuracy leaves the modal form unrefined, which would else mend any mistake in it.
    resolvent = Resolvent(System(A, B, E=E), 1.0, accuracy=np.inf)
    exact = B.T @ np.linalg.solve(points[::40, None, None] * E - A, B[None])
    assert abs(resolvent.transfer(points)[::40] - exact).max() < 1e-9 * abs(exact).max()
    assert len(resolvent.poles) == order // 2
