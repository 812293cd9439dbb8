"""Equal nets shrink to equal results, whatever their numbers and the order of their elements."""

import numpy as np
import pytest
from random_nets import FMAX, admittance, mesh_rows, network_of, random_network, rows_of, shrunk

from passivemor.parasitics import batches, cutting


def shuffled(resistors, capacitors, terminals, seed):
    """The network with other node numbers, in another order and with elements turned round; and the new numbers."""
    rng = np.random.default_rng(seed)
    count = max(max(row[:2]) for row in resistors + capacitors)
    number = np.r_[0, 1 + rng.permutation(count)]

    def renamed(rows):
        return [(*rng.permutation(number[list(rows[k][:2])]), rows[k][2]) for k in rng.permutation(len(rows))]

    return network_of(renamed(resistors), renamed(capacitors), [], pins=number[terminals]), number


def shrunk_admittance(resistors, capacitors, terminals, seed, **options):
    """At the terminals, in their given order."""
    network, number = shuffled(resistors, capacitors, terminals, seed)
    result = shrunk(network, **options)
    assert len(result.resistors) + len(result.capacitors) < len(resistors) + len(capacitors)
    rank = np.argsort(np.argsort(number[terminals]))
    return admittance(result, network.stays, FMAX)[np.ix_(rank, rank)]


def assert_same(first, second):
    for part in (np.real, np.imag):
        np.testing.assert_allclose(part(first), part(second), rtol=0, atol=1e-7 * abs(part(first)).max())


def mirrored(rows, image):
    return [(image(a), image(b), value) for a, b, value in rows]


@pytest.mark.parametrize("seed", range(6))
def test_the_result_does_not_depend_on_numbers_or_order(seed):
    network, _ = random_network(seed)
    design = rows_of(network.resistors), rows_of(network.capacitors), np.flatnonzero(network.stays)[1:]
    assert_same(shrunk_admittance(*design, seed=1), shrunk_admittance(*design, seed=2))


@pytest.mark.parametrize("spread", [0, 1], ids=["equal values", "random values"])
@pytest.mark.parametrize("joined", [False, True], ids=["two nets", "one net"])
def test_twin_meshes_have_no_offset(spread, joined, monkeypatch):
    monkeypatch.setattr(batches, "BATCH", 150)
    resistors, capacitors = mesh_rows(9, spread)
    terminals = np.random.default_rng(0).choice(np.arange(1, 82), 20, replace=False)

    def image(node):
        return node + 81 if 0 < node <= 81 else node

    trunk = [(40, 163, 3.0)] if joined else [(163, 0, 1.0)]
    resistors = resistors + trunk + mirrored(resistors + trunk, image)
    Y = shrunk_admittance(resistors, capacitors + mirrored(capacitors, image), np.r_[terminals, terminals + 81, 163], 0)
    swap = np.r_[20:40, :20, 40]
    assert_same(Y, Y[np.ix_(swap, swap)])


def test_twin_meshes_are_cut_into_equal_pieces(monkeypatch):
    monkeypatch.setattr(cutting, "MOST_LOOPS", 40)
    monkeypatch.setattr(cutting, "FEWEST_TO_HALVE", 12)
    design = *mesh_rows(10, 1), np.array([3, 17, 55, 98])
    assert_same(shrunk_admittance(*design, seed=1), shrunk_admittance(*design, seed=2))


@pytest.mark.parametrize("twist", [False, True], ids=["side by side", "crossed"])
def test_uniform_wires_that_are_their_own_mirror_images_stay_balanced(twist):
    """Nothing but the bench tells their two ends apart, so each must come out the same from both."""
    first = np.arange(1, 22)
    second = first + 21
    resistors = [(a, a + 1, 20.0) for a in (*first[:-1], *second[:-1])]
    capacitors = [(a, 0, 2e-16) for a in (*first, *second)]
    capacitors += [(a, b, 1e-16) for a, b in zip(first, second[::-1] if twist else second, strict=True)]
    Y = shrunk_admittance(resistors, capacitors, np.array([1, 21, 22, 42]), 3)
    for swap in ([2, 3, 0, 1], [1, 0, 3, 2]):
        assert_same(Y, Y[np.ix_(swap, swap)])


def test_a_pair_with_staggered_coupling_rejects_a_clock_on_its_axis():
    rng = np.random.default_rng(0)

    def image(node):
        return node + 30 if 0 < node <= 30 else node - 30 if 30 < node <= 60 else node

    resistors = [(k, k + 1, 30 * rng.lognormal()) for k in range(1, 30)]
    capacitors = [(k, other, 1e-16 * rng.lognormal()) for k in range(1, 27) for other in (0, k + 33, k + 60)]
    clock = [(k, k + 1, 10.0) for k in range(61, 86)]
    resistors += mirrored(resistors, image) + clock
    Y = shrunk_admittance(resistors, capacitors + mirrored(capacitors, image), np.array([1, 30, 31, 60, 61, 86]), 0)
    swap = [2, 3, 0, 1, 4, 5]
    assert_same(Y, Y[np.ix_(swap, swap)])


def test_a_tie_between_shorts_is_not_broken_by_their_order():
    resistors = [(1, 3, 0.5), (3, 2, 0.5), (3, 4, 50.0), (4, 5, 50.0)]
    design = resistors, [(1, 0, 1e-15), (3, 0, 3e-15)], np.array([1, 2, 5])
    for seed in range(1, 5):
        assert_same(shrunk_admittance(*design, seed=0, short=1), shrunk_admittance(*design, seed=seed, short=1))
