"""A neighbour that nothing holds picks up the voltage at the very place of a coupling capacitor."""

import numpy as np
import pytest
from random_nets import FMAX, admittance, network_of, shrunk

from passivemor.parasitics.pooling import search


def beside_a_wire(first, last, victim_ohms=1.0, farads=2e-16):
    """A wire of 40 Ω from pin 1 to pin 41, with a victim from pin 42 on along its nodes `first` to `last`."""
    victim = range(42, 43 + last - first)
    resistors = [(k, k + 1, 1.0) for k in range(1, 41)] + [(k, k + 1, victim_ohms) for k in victim[:-1]]
    capacitors = [(k, 0, 1e-17) for k in (*range(1, 42), *victim)]
    capacitors += [(first + place, k, farads) for place, k in enumerate(victim)]
    return network_of(resistors, capacitors, [], pins=[1, 41, victim[0], victim[-1]])


def pickup(version, network, frequency):
    """The floating victim's voltages, with 1 V across the wire."""
    Y = admittance(version, network.stays, frequency)
    return -np.linalg.solve(Y[2:, 2:], Y[2:, 0])


@pytest.mark.parametrize(("first", "last"), [(5, 12), (10, 31), (30, 33), (2, 40)])
def test_a_floating_victim_sees_the_voltage_at_the_centroid(first, last):
    network = beside_a_wire(first, last)
    result = shrunk(network, fmax=1e8)
    divider = 2e-16 / (2e-16 + 1e-17)
    assert pickup(result, network, 1e6) == pytest.approx(divider * (41 - (first + last) / 2) / 40, abs=5e-3)
    assert len(result.resistors) + len(result.capacitors) <= 7


def test_a_slow_victim_sees_the_voltage_near_each_of_its_ends():
    network = beside_a_wire(2, 40, victim_ohms=100.0)
    result = shrunk(network)
    for frequency in FMAX * np.array([1, 0.3, 0.1, 1e-3]):
        assert abs(pickup(result, network, frequency) - pickup(network, network, frequency)).max() <= 1e-2


def test_the_check_alone_keeps_the_crosstalk_but_splitting_takes_fewer_elements(monkeypatch):
    network = beside_a_wire(10, 31)
    split = shrunk(network, fmax=1e8)
    monkeypatch.setattr(search, "centred", lambda nets, *_: nets)
    whole = shrunk(network, fmax=1e8)
    assert pickup(whole, network, 1e6) == pytest.approx(pickup(network, network, 1e6), abs=5e-3)
    assert len(split.resistors) + len(split.capacitors) < len(whole.resistors) + len(whole.capacitors)
