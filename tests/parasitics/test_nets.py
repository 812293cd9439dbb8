"""Shrunk RC networks against dense nodal analysis of the originals."""

from dataclasses import replace

import numpy as np
import pytest
from random_nets import (
    FMAX,
    admittance,
    dc_error,
    job,
    loaded_error,
    matrices,
    mesh_rows,
    network_of,
    random_network,
    shrunk,
    worst_loaded_error,
)

from passivemor.parasitics import cutting
from passivemor.parasitics.check.net_error import NetErrors
from passivemor.parasitics.network import NEW, Timing
from passivemor.parasitics.partition import split_into_nets
from passivemor.parasitics.pooling import search
from passivemor.parasitics.resistors import thinning

TOLERANCES = (1e-2, 1e-3, 3e-2)


def size(network):
    return len(network.resistors) + len(network.capacitors)


def between_nets(network, net):
    """The capacitance between each two nets. Ground comes last."""
    totals = np.zeros((net.max() + 2,) * 2)
    np.add.at(totals, (net[network.capacitors.plus], net[network.capacitors.minus]), network.capacitors.value)
    return np.triu(totals + totals.T, 1)


def lag(version, network, s):
    """(1 − H(s)) / s from the drivers, as a timer sees it: with coupling grounded, and 2 fF on each pin."""
    G, C = matrices(version, len(network.stays))
    load = C.diagonal() + 2e-15 * network.stays
    free, found = ~network.timing.drivers & (G.diagonal() > 0), np.zeros(len(G), complex)
    found[free] = np.linalg.solve((G + s * np.diag(load))[np.ix_(free, free)], load[free])
    return (found if s else found.real) * network.stays


def wire(count, ohms, farads, first=1):
    nodes = range(first, first + count)
    return [(k, k + 1, ohms) for k in nodes], [(k + 1, 0, farads) for k in nodes]


def mesh(side, terminals):
    chosen = np.random.default_rng(0).choice(np.arange(1, side * side + 1), terminals, replace=False)
    return network_of(*mesh_rows(side, 1), chosen)


@pytest.mark.parametrize("seed", range(24))
def test_random_coupled_nets_keep_the_tolerance_the_capacitance_and_positive_values(seed):
    (network, _), tol = random_network(seed), TOLERANCES[seed % 3]
    result = shrunk(network, tol)
    assert size(result) < size(network)
    assert (result.resistors.value > 0).all() and (result.capacitors.value > 0).all()
    np.testing.assert_allclose(between_nets(result, result.net), between_nets(network, result.net), rtol=1e-7)
    assert dc_error(network, result) <= 1.001 * result.nets.error.max() + 1e-6
    assert result.nets.error.max() <= tol
    assert loaded_error(network, result, seed) <= tol
    assert worst_loaded_error(network, result, seed) <= tol
    assert result.nets.resistors.sum(axis=0).tolist() == [len(network.resistors), len(result.resistors)]
    assert result.nets.capacitors.sum(axis=0).tolist() == [len(network.capacitors), len(result.capacitors)]


@pytest.mark.parametrize("seed", range(9))
def test_trees_stay_trees_with_their_elmore_delays(seed):
    network, nets = random_network(seed, timed=True)
    result = shrunk(network)
    assert (result.nets.resistors[:, 1] == np.maximum(result.nets.nodes[:, 1] - 1, 0)).all()

    old, new = (lag(version, network, 0) for version in (network, result))
    for net in nets:
        assert abs(new - old)[net].max() <= 1e-2 * (old[net].max() + 1e-12)
    s = 2j * np.pi * FMAX
    assert abs(s * (lag(result, network, s) - lag(network, network, s))).max() <= 1e-2


def test_delays_are_kept_where_the_band_alone_would_not_keep_them():
    resistors, capacitors = wire(40, 50, 1e-16)
    timing = Timing(np.arange(42) == 1, np.ones((40, 2), bool))
    result = shrunk(network_of(resistors, capacitors, [1, 41], timing=timing), fmax=1e6)
    G, C = matrices(result, 42)
    free = np.flatnonzero(G.diagonal())[1:]
    assert np.linalg.solve(G[np.ix_(free, free)], C.diagonal()[free])[-1] == pytest.approx(820 * 5e-15, rel=0.013)
    assert size(result) < 20


def test_without_the_check_a_slow_wire_would_miss(monkeypatch):
    network = network_of(*wire(150, 20, 5e-16), [], pins=[1, 151])
    result = shrunk(network)
    assert loaded_error(network, result, 0) <= 1e-2 and size(result) < 0.4 * size(network)
    old, new = (np.linalg.inv(admittance(version, network.stays, FMAX)) for version in (network, result))
    assert abs(new - old).max() <= 1.5e-2 * abs(old).max()
    for module in (search, thinning):
        monkeypatch.setattr(module, "net_errors", lambda nets, *_, **__: NetErrors.zeros(len(nets)))
    unchecked = np.linalg.inv(admittance(shrunk(network), network.stays, FMAX))
    assert abs(unchecked - old).max() > 3e-2 * abs(old).max()


@pytest.mark.parametrize(("terminals", "left"), [(8, 0.05), (100, 0.7)])
def test_a_mesh_with_few_or_many_terminals(terminals, left):
    network = mesh(20, terminals)
    result = shrunk(network)
    assert size(result) < left * size(network)
    assert dc_error(network, result) <= 1e-2 and loaded_error(network, result, 0, trials=3) <= 1e-2


def test_a_net_that_is_cut_into_pieces_is_still_within_the_tolerance(monkeypatch):
    monkeypatch.setattr(cutting, "MOST_LOOPS", 120)
    monkeypatch.setattr(cutting, "FEWEST_TO_HALVE", 12)
    network = mesh(16, 6)
    result = shrunk(network)
    assert len(result.nets) == 1 and size(result) < 0.8 * size(network)
    assert 12 <= len(split_into_nets(network, job()).passing_resistors) <= 48
    assert dc_error(network, result) <= 1e-2 and loaded_error(network, result, 0) <= 1e-2


@pytest.mark.parametrize("ohms", [0, 1e-300, 1e-12, 1e-9, 1e-6, 1e9, 1e15, 1e300])
def test_extreme_resistors_do_not_stop_a_wire_from_shrinking(ohms):
    resistors, capacitors = wire(60, 10, 1e-17)
    resistors[20], resistors[41] = (21, 22, ohms), (42, 43, ohms)
    result = shrunk(network_of(resistors, [*capacitors, (5, 0, 0), (6, 6, 1e-15), (7, 0, 1e-200)], [1, 61]))
    assert size(result) < 16 and result.nets.error.max() <= 1e-2
    assert result.resistors.value.sum() == pytest.approx(580 + 2 * ohms, rel=1e-2)
    assert result.capacitors.value[result.capacitors.minus == 0].sum() == pytest.approx(6e-16, rel=1e-6, abs=0)


def test_zero_ohms_between_two_terminals_stay():
    result = shrunk(network_of([(1, 2, 0), (2, 3, 0)], [(2, 0, 1e-15)], [1, 3]))
    assert (result.merged[[1, 3]] == [1, 3]).all() and result.resistors.value.tolist() == [0]


def test_negative_values_pass_through_with_a_notice():
    resistors, capacitors = wire(30, 1, 1e-17)
    result = shrunk(network_of(resistors, [*capacitors, (9, 0, -1e-18)], [1, 31]))
    kept = result.capacitors.select(result.capacitors.value < 0)
    assert (kept.plus.tolist(), kept.origin.tolist()) == ([9], [30]) and "1 negative value" in result.notices[0]


def test_short_merges_terminals_but_never_two_pins():
    network = network_of([(1, 2, 0.1), (2, 3, 0.2), (3, 4, 0.3), (4, 5, 7)], [(3, 0, 1e-15)], [2, 3, 5], pins=[1, 4])
    result = shrunk(network, short=1)
    assert result.merged.tolist() == [0, 1, 1, 1, 4, 5] and result.shorted == 2
    assert sorted(result.resistors.value) == [0.3, 7] and NEW not in result.resistors.origin


def test_a_floating_net_still_carries_coupling_between_its_neighbours():
    resistors, _ = wire(20, 1, 0, first=3)
    capacitors = [(1 + k % 2, k, 1e-16) for k in range(3, 23)]
    network = network_of(resistors, capacitors, [1, 2])
    result = shrunk(network)
    assert size(result) == 2
    np.testing.assert_allclose(*(admittance(version, network.stays, FMAX) for version in (network, result)), rtol=1e-2)


@pytest.mark.parametrize("rows", [([], []), ([(1, 2, 5)], []), ([], [(1, 2, 1e-15)]), ([(1, 0, 5)], [(2, 0, 1e-15)])])
def test_networks_with_nothing_to_shrink(rows):
    network = network_of(*rows, [1, 2])
    result = shrunk(network)
    assert size(result) == size(network) and NEW not in np.r_[result.resistors.origin, result.capacitors.origin]


@pytest.mark.parametrize("spread", [0, 1], ids=["equal branches", "random branches"])
def test_the_branches_of_a_hub_shrink(monkeypatch, spread):
    monkeypatch.setattr(cutting, "MOST_BRANCHES", 20)
    ohms = np.random.default_rng(0).lognormal(0, spread, 50)
    resistors = [row for k in range(50) for row in ((1, 2 + k, ohms[k]), (2 + k, 52 + k, ohms[k]))]
    network = network_of(resistors, [(2 + k, 0, 1e-16) for k in range(50)], [1, *range(52, 102)])
    result = shrunk(network)
    assert size(result) == 51 and loaded_error(network, result, 0, trials=2) <= 1e-2


@pytest.mark.parametrize("farads", [3e-13, 4e-13, 5e-13, 6e-13])
def test_delays_are_kept_from_each_of_two_drivers(farads):
    """A large capacitor at one driver makes the delays from the other long, and their limit loose."""
    resistors, capacitors = wire(40, 50, 1e-16)
    capacitors[-1] = (41, 0, farads)
    timing = Timing(np.isin(np.arange(42), [1, 41]), np.ones((40, 2), bool))
    network = network_of(resistors, capacitors, [1, 20, 41], timing=timing)
    result = shrunk(network, fmax=1e6)
    for driver in (1, 41):
        driven = replace(network, timing=replace(timing, drivers=np.arange(42) == driver))
        old, new = (lag(version, driven, 0) for version in (network, result))
        assert abs(new - old).max() <= 1e-2 * (old.max() + 1e-12)
    assert size(result) < size(network) / 2


def test_a_frozen_net_keeps_its_elements_and_a_short_stays_in_its_nets():
    resistors = [row for first in (1, 11, 21) for row in wire(4, 0.5, 0, first)[0]]
    capacitors = [(2, 0, 1e-16), (2, 0, 2e-16), (3, 0, 1e-16)]
    nodes = np.arange(26)
    network = network_of(resistors, capacitors, [1, 5, 11, 15, 21, 25], frozen=nodes == 4, may_short=nodes == 12)
    result = shrunk(network, short=1)
    assert sorted(result.capacitors.origin) == [0, 1, 2] and sorted(result.resistors.origin) == [NEW, 0, 1, 2, 3]
    assert result.shorted == 4 and result.merged[15] == 11 and result.resistors.value.max() == 2


def test_a_node_that_went_has_the_nearest_one_in_resistance_as_its_stand_in():
    result = shrunk(network_of([(1, 2, 1), (2, 3, 1), (3, 4, 9), (4, 5, 1), (3, 6, 0)], [], [1, 5]))
    assert result.stand_in.tolist() == [0, 1, 1, 1, 5, 5, 1]
