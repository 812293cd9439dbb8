"""Elements are joined only within their kind, and the result holds when the kinds are scaled."""

from dataclasses import replace

import numpy as np
import pytest
from random_nets import dc_error, loaded_error, mesh_rows, network_of, random_network, shrunk


def scaled(version, resistor_scale, capacitor_scale):
    """A network or its result, given the scale of each kind."""
    resistors = replace(version.resistors, value=version.resistors.value * resistor_scale[version.resistor_kinds])
    capacitors = replace(version.capacitors, value=version.capacitors.value * capacitor_scale[version.capacitor_kinds])
    return replace(version, resistors=resistors, capacitors=capacitors)


@pytest.mark.parametrize("seed", range(6))
def test_layered_nets_hold_the_tolerance_in_any_corner(seed):
    network, _ = random_network(seed)
    resistor_kinds = network.resistors.plus // 12 % 3
    capacitor_kinds = network.capacitors.plus // 20 % 2
    network = replace(network, resistor_kinds=resistor_kinds, capacitor_kinds=capacitor_kinds)
    result = shrunk(network)
    assert len(result.capacitors) < len(network.capacitors)
    new_totals, old_totals = (np.bincount(each.capacitor_kinds, each.capacitors.value) for each in (result, network))
    assert new_totals == pytest.approx(old_totals, rel=1e-6, abs=0)
    rng = np.random.default_rng(seed)
    for _ in range(3):
        resistor_scale = np.r_[1, rng.choice([0.5, 2], 2)]
        capacitor_scale = np.r_[1, rng.choice([0.5, 2], 1)]
        old, new = (scaled(version, resistor_scale, capacitor_scale) for version in (network, result))
        assert dc_error(old, new) <= 1e-2 and loaded_error(old, new, seed, trials=5) <= 1e-2


def test_resistors_of_two_kinds_stay_apart_in_series_and_in_parallel():
    resistors = [(1, 3, 1.0), (3, 2, 2.0), (1, 4, 10.0), (4, 2, 20.0), (2, 5, 4.0), (5, 6, 4.0), (6, 7, 5.0)]
    result = shrunk(network_of(resistors, [], [1, 7], resistor_kinds=np.array([1, 1, 2, 2, 1, 1, 0])))
    assert sorted(zip(result.resistor_kinds, result.resistors.value, strict=True)) == [(0, 5), (1, 3), (1, 8), (2, 30)]


def test_a_weak_kind_is_kept_if_a_corner_makes_it_matter():
    network = network_of([(1, 2, 1.0), (1, 2, 200.0)], [], [1, 2], resistor_kinds=np.array([1, 2]))
    assert len(shrunk(network).resistors) == 2
    assert len(shrunk(replace(network, resistor_kinds=np.array([1, 1]))).resistors) == 1


def test_a_mesh_with_contacts_of_another_kind_goes_at_once():
    resistors, capacitors = mesh_rows(14, 1)
    contacts = [(node, 197 + k, 8.0) for k, node in enumerate([1, 30, 77, 140, 196])]
    kinds = np.r_[np.ones(len(resistors), int), np.full(5, 2)]
    network = network_of(resistors + contacts, capacitors, range(197, 202), resistor_kinds=kinds)
    network = replace(network, capacitor_kinds=np.zeros(len(capacitors), int))
    result = shrunk(network, fmax=1e9)
    assert len(result.resistors) <= 25
    for scale in ([1, 0.5, 2], [1, 2, 0.5]):
        assert dc_error(*(scaled(version, np.array(scale), np.ones(1)) for version in (network, result))) <= 1e-2
