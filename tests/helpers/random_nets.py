"""Random coupled RC nets, and their behaviour under random loads by dense nodal analysis."""

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.parasitics.job import Job
from passivemor.parasitics.network import RCNetwork, Timing
from passivemor.parasitics.shrink import shrink_network

FMAX = 1e10


def branches(rows):
    plus, minus, value = zip(*rows, strict=True) if len(rows) else ((), (), ())
    return Branches(np.int32(plus), np.int32(minus), np.array(value, float), np.arange(len(rows), dtype=np.int32))


def network_of(resistors, capacitors, terminals, pins=(), **more):
    """From rows of two nodes and a value."""
    nodes = np.arange(1 + max([*terminals, *pins, *(max(row[:2]) for row in [*resistors, *capacitors])]))
    stays, pins = np.isin(nodes, [0, *terminals, *pins]), np.isin(nodes, [0, *pins])
    return RCNetwork(branches(resistors), branches(capacitors), stays, pins, **more)


def job(tol=1e-2, short=0.0, fmax=FMAX):
    return Job.from_arguments((0, fmax), tol, short)


def shrunk(network, tol=1e-2, short=0.0, fmax=FMAX):
    return shrink_network(network, job(tol, short, fmax))


def rows_of(elements):
    return list(zip(elements.plus, elements.minus, elements.value, strict=True))


def mesh_rows(side, spread):
    """The resistors and capacitors of a square mesh on the nodes from 1 on."""
    rng = np.random.default_rng(0)
    node = 1 + np.arange(side * side).reshape(side, side)
    ends = zip(np.r_[node[1:].flat, node[:, 1:].flat], np.r_[node[:-1].flat, node[:, :-1].flat], strict=True)
    return [(a, b, rng.lognormal(0, spread)) for a, b in ends], [(k, 0, 2e-16) for k in node.flat]


def random_network(seed, timed=False):
    """Wires, trees and meshes, from far faster than the band to far slower. Some float, and some leak to ground."""
    rng = np.random.default_rng(seed)
    resistors, capacitors, terminals, nets = [], [], [], []

    def around(value, decades=1.0):
        return value * 10 ** rng.uniform(-decades, decades)

    for _ in range(rng.integers(2, 6)):
        first, size = nets[-1].stop if nets else 1, int(rng.integers(1, 50))
        net, ohms, farads, reach = (
            range(first, first + size),
            around(3, 1.5),
            around(3e-17, 1.5),
            rng.choice([1, 3, 50]),
        )
        resistors += [(k, rng.integers(max(first, k - reach), k), around(ohms)) for k in net[1:]]
        if not timed and rng.random() < 0.4:
            resistors += [(k, k - 6, around(ohms)) for k in net[6:] if rng.random() < 0.7]
        if not timed and rng.random() < 0.15:
            resistors.append((rng.choice(net), 0, around(100 * ohms, 2)))
        capacitors += [(k, 0, around(farads)) for k in net if k == first or rng.random() < 0.8]
        for other in nets:
            for along in rng.random(rng.choice([0, 1, size, 2 * size])):
                facing = along if rng.random() < 0.8 else rng.random()
                capacitors.append((net[int(along * size)], other[int(facing * len(other))], around(farads)))
        if timed or not nets or rng.random() < 0.85:
            terminals += [first, *rng.choice(net, rng.integers(0, 2 + size // 3))]
        nets.append(net)
    timing = Timing(np.isin(range(nets[-1].stop), [n.start for n in nets]), np.ones((len(capacitors), 2), bool))
    return network_of(resistors, capacitors, [], pins=terminals, timing=timing if timed else None), nets


def stamped(elements, values, nodes):
    matrix = np.zeros((nodes, nodes))
    for a, b, sign in ((0, 0, 1), (1, 1, 1), (0, 1, -1), (1, 0, -1)):
        np.add.at(matrix, ((elements.plus, elements.minus)[a], (elements.plus, elements.minus)[b]), sign * values)
    return matrix


def matrices(network, nodes):
    """G and C, with ground's row and column."""
    resistors, capacitors = network.resistors, network.capacitors
    return stamped(resistors, 1 / resistors.value, nodes), stamped(capacitors, capacitors.value, nodes)


def admittance(network, stays, frequency):
    """At the nodes that stay, against ground."""
    G, C = matrices(network, len(stays))
    Y = G + 2j * np.pi * frequency * C
    outer, inner = np.flatnonzero(stays)[1:], np.flatnonzero(~stays & (Y.diagonal() != 0))
    return Y[np.ix_(outer, outer)] - Y[np.ix_(outer, inner)] @ np.linalg.solve(
        Y[np.ix_(inner, inner)], Y[np.ix_(inner, outer)]
    )


def dc_error(original, result):
    """The largest relative change of the power, over all voltages on the terminals."""
    old, new = (admittance(network, original.stays, 1e-3).real for network in (original, result))
    powers, modes = np.linalg.eigh(old)
    scaled = modes[:, powers > 1e-10] / np.sqrt(powers[powers > 1e-10])
    return abs(np.linalg.eigvalsh(scaled.T @ (new - old) @ scaled)).max(initial=0)


def largest_change(original, result, seed, draw, trials):
    """Of any terminal's voltage, for random loads and a source of 1 V behind one of them."""
    rng = np.random.default_rng(seed)
    worst = 0.0
    for frequency in FMAX * np.array([1, 0.4, 0.1, 1e-2, 1e-4]):
        old, new = (admittance(network, original.stays, frequency) for network in (original, result))
        for _ in range(trials):
            load, source = draw(rng, len(old), 2j * np.pi * frequency)
            worst = max(worst, abs(np.linalg.solve(new + load, source) - np.linalg.solve(old + load, source)).max())
    return worst


def loaded_error(original, result, seed, trials=20):
    """Each net has a driver of 10 Ω to 100 kΩ. Each terminal has 0.01 fF to 10 fF, and some have 50 Ω to 1 MΩ too."""
    drivers = np.unique(result.net[original.stays][1:], return_index=True)[1]

    def draw(rng, count, s):
        load = s * 10 ** rng.uniform(-17, -14, count) + (rng.random(count) < 0.3) * 10 ** rng.uniform(-6, -1.7, count)
        conductance = np.zeros(count)
        conductance[drivers] = 10 ** rng.uniform(-5, -1, len(drivers))
        return np.diag(load + conductance), np.eye(count)[rng.choice(drivers)] * conductance

    return largest_change(original, result, seed, draw, trials)


def worst_loaded_error(original, result, seed, trials=20):
    """The same under any loads, from near shorts to none, to ground and between terminals."""

    def draw(rng, count, s):
        load = (rng.random(count) < rng.random()) * 10 ** rng.uniform(-6, 2, count)
        load = load + (rng.random(count) < rng.random()) * s * 10 ** rng.uniform(-17, -12, count)
        pairs = branches([(*rng.integers(count, size=2), 10 ** rng.uniform(-5, 1)) for _ in range(rng.integers(4))])
        source = np.eye(count)[rng.integers(count)] * 10 ** rng.uniform(-4, 3)
        return np.diag(load + source) + stamped(pairs, pairs.value, count), source

    return largest_change(original, result, seed, draw, trials)
