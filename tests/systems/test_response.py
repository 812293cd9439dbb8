import numpy as np
import pytest
from random_circuits import random_circuit

from passivemor.errors import InputError
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure, spectral_norms
from passivemor.systems.response import Resolvent
from passivemor.systems.sampling import band_samples


@pytest.mark.parametrize("seed", range(12))
def test_resolvent_agrees_with_direct_solves_over_eight_decades(seed):
    system = random_circuit(seed).system
    hertz = np.geomspace(1e3, 1e11, 25)
    resolvent = Resolvent(system, 6e7)
    exact = system.response(hertz)
    assert Measure().errors(exact, resolvent.transfer(2j * np.pi * hertz)).max() < 1e-7
    assert Measure().errors(exact, system.C @ resolvent.states(2j * np.pi * hertz)).max() < 1e-7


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
