"""Seeded RLCK circuits with values over many decades, high Q and floating parts, stamped without the package."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg

from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure

KINDS = ("mixed", "high-q", "floating", "rc", "rl", "wide")


@dataclass
class RandomCircuit:
    system: System
    band: Band
    kind: str
    nodes: int


def incidence(pairs, nodes):
    """One row for each branch. Node `nodes` is ground."""
    rows = np.zeros((len(pairs), nodes + 1))
    for row, (plus, minus) in zip(rows, pairs, strict=True):
        row[plus], row[minus] = 1, -1
    return rows[:, :nodes]


def random_circuit(seed, largest=40):
    """A tree of series branches with a few loops, shunt branches to ground, and coupled inductors."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    nodes = int(random.integers(4, largest))
    spread = 3.0 if kind == "wide" else random.uniform(0.3, 1.5)

    def around(value, count):
        return value * 10 ** random.uniform(-spread, spread, count)

    series = [(node, int(random.integers(max(0, node - 3), node))) for node in range(1, nodes)]
    series += [tuple(random.choice(nodes, 2, replace=False)) for _ in range(nodes // 6)]
    letters = {"high-q": "LLLLC", "rc": "RRRC", "rl": "RL"}.get(kind, "RRLLC")
    branches = [(random.choice(list(letters)), pair) for pair in series]
    shunts = {"high-q": "C", "floating": "CC-", "rc": "CCCCR", "rl": "RL-"}.get(kind, "CCCRL-")
    branches += [(random.choice(list(shunts)), (node, nodes)) for node in range(1, nodes)]
    branches.append((shunts[0], (0, nodes)))
    R, L, C = (incidence([pair for letter, pair in branches if letter == wanted], nodes) for wanted in "RLC")

    henries = around(1e-9, len(L))
    coupling = random.standard_normal((len(L), 2)) * (random.random((len(L), 1)) < 0.4)
    coupling = coupling @ coupling.T + 0.1 * np.eye(len(L))
    scale = np.sqrt(henries / np.diag(coupling))
    inductance = coupling * np.outer(scale, scale)
    quality = 10 ** random.uniform(2, 4) if kind == "high-q" else 10 ** random.uniform(0, 2)
    windings = np.diag(henries * 3e10 / quality * 10 ** random.uniform(-0.5, 0.5, len(L)))
    conductance = R.T @ (R / around(30.0, len(R))[:, None])
    capacitance = C.T @ (C * around(1e-12, len(C))[:, None])

    ports = incidence([(node, nodes) for node in random.choice(nodes, random.integers(1, 5), replace=False)], nodes)
    form = "zy"[int(random.integers(2))]
    flows = np.vstack([L, -ports]) if form == "y" else L
    order = nodes + len(flows)
    E, A, B = np.zeros((order, order)), np.zeros((order, order)), np.zeros((order, len(ports)))
    coils = slice(nodes, nodes + len(L))
    E[:nodes, :nodes], E[coils, coils] = capacitance, inductance
    A[:nodes, :nodes], A[coils, coils] = -conductance, -windings
    A[:nodes, nodes:], A[nodes:, :nodes] = -flows.T, flows
    if form == "y":
        B[-len(ports) :] = np.eye(len(ports))
    else:
        B[:nodes] = ports.T
    top = 10 ** random.uniform(8.5, 10.5)
    band = Band(0.0 if random.random() < 0.25 else top / 10 ** random.uniform(1, 7), top)
    measure = Measure.terminated(form) if random.random() < 0.3 else Measure()
    return RandomCircuit(System(A, B, E=E, form=form, measure=measure), band, kind, nodes)


def is_passive(model):
    """Whether E and the dissipation are semidefinite, in units that give each row a largest entry of about 1."""
    for matrix in (model.E, np.block([[-model.A, -model.B], [model.C, model.D]])):
        for _ in range(30):
            roots = np.sqrt(np.maximum(abs(matrix), abs(matrix.T)).max(axis=1, initial=0))
            matrix = matrix / np.outer(*[np.where(roots > 0, roots, 1)] * 2)
        if np.linalg.eigvalsh(matrix + matrix.T).min(initial=0) < -1e-11:
            return False
    return np.allclose(model.E, model.E.T, rtol=1e-12, atol=0)


def worst_relative_error(measure, exact, found):
    """The error between two stacks of responses as the manual defines it, with none of the package's own code."""

    def views(H):
        identity = np.eye(H.shape[1])
        if measure.plain:
            outputs, inputs = measure.block or (range(len(identity)),) * 2
            yield H[:, list(outputs)][:, :, list(inputs)]
        for load in measure.loads:
            yield np.linalg.inv(H + load * identity)
            if measure.shunted:
                yield np.linalg.solve(H + load * identity, H)
        for net in measure.nets:
            yield H[:, list(net)][:, :, list(net)].imag.sum(axis=(1, 2), keepdims=True)

    assert not measure.scattering
    worst = 0.0
    for wanted, got in zip(views(exact), views(found), strict=True):
        gaps, sizes = (np.linalg.norm(stack, 2, axis=(1, 2)) for stack in (wanted - got, wanted))
        worst = max(worst, (gaps[gaps > 0] / sizes[gaps > 0]).max(initial=0))
    return worst


def direct_error(system, model, band, points=150):
    """The worst error by one direct solve at each frequency of a grid, and on each resonance of the system."""
    low = band.low or 1e-5 * band.high
    with np.errstate(all="ignore"):
        poles = linalg.eigvals(system.to_dense().A, system.to_dense().E * band.top) * band.high
    poles = poles[np.isfinite(poles) & (poles.imag > low) & (poles.imag < band.high)]
    # On an undamped pole there is no response to compare with.
    peaks = poles.imag * np.where(abs(poles.real) > 1e-8 * poles.imag, 1, 1 + 2e-6)
    hertz = np.concatenate([np.geomspace(low, band.high, points), peaks])
    return worst_relative_error(system.measure, system.response(hertz), model.response(hertz))
