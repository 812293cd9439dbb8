"""Seeded sparse interconnect of six kinds, and a judge of models. Neither uses the package's own code."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import eigvals
from scipy.sparse.linalg import splu

import passivemor as pm

GROUND = -1
LOADS = (50.0, 1e4)


@dataclass
class Netlist:
    """Branches as (node, node, value). A coil also has a resistance in series."""

    nodes: int
    top: float
    """The top of a band in which the circuit has some dynamics, in hertz."""
    resistors: list = field(default_factory=list)
    capacitors: list = field(default_factory=list)
    coils: list = field(default_factory=list)
    couplings: list = field(default_factory=list)
    """(coil, coil, coefficient)."""


def around(random, value, decades=0.3):
    return value * 10 ** random.uniform(-decades, decades)


def mesh_edges(rows, columns):
    nodes = np.arange(rows * columns).reshape(rows, columns)
    along = zip(nodes[:, :-1].ravel(), nodes[:, 1:].ravel(), strict=True)
    across = zip(nodes[:-1].ravel(), nodes[1:].ravel(), strict=True)
    return [*along, *across]


def tree(random, size):
    """An RC tree. Half of them have no path to ground."""
    net = Netlist(size, around(random, 1e10, 1))
    reach = int(random.choice([3, 30, size]))
    for node in range(1, size):
        net.resistors.append((node, random.integers(max(0, node - reach), node), around(random, 5.0, 1)))
    net.capacitors = [(node, GROUND, around(random, 1e-12 / size, 1)) for node in range(size)]
    if random.random() < 0.5:
        net.resistors.append((0, GROUND, around(random, 1e3, 1)))
    return net


def bus(random, size):
    """RC wires side by side, with coupling capacitors and a driver's resistor on each."""
    wires = int(random.integers(2, 6))
    length = size // wires
    net = Netlist(wires * length, around(random, 5e9, 0.7))
    for node in range(net.nodes):
        first = node % length == 0
        net.resistors.append((node, GROUND if first else node - 1, around(random, 100 if first else 500 / length)))
        net.capacitors.append((node, GROUND, around(random, 2e-13 / length)))
        if node >= length:
            net.capacitors.append((node, node - length, around(random, 3e-13 / length)))
    return net


def line(random, size):
    """A lossy line of a few wavelengths."""
    sections = size // 2
    net = Netlist(sections + 1, around(random, 8e9))
    ohms = around(random, 5.0, 0.8)
    for node in range(sections):
        net.coils.append((node, node + 1, around(random, 1e-8 / sections, 0.05), ohms / sections))
    net.capacitors = [(node, GROUND, around(random, 4e-12 / sections, 0.05)) for node in range(net.nodes)]
    net.resistors = [(0, GROUND, around(random, 1e3, 1)), (sections, GROUND, around(random, 1e3, 1))]
    return net


def plane(random, size):
    """A pair of planes with some tens of sharp resonances, and a regulator."""
    side = int((size / 2.2) ** 0.5)
    net = Netlist(side * int(0.73 * side), around(random, 1e9, 0.15))
    farads = 3.7e-7 * (0.2 / side) ** 2
    net.coils = [(a, b, 1.3e-10, 8e-3) for a, b in mesh_edges(side, int(0.73 * side))]
    net.coils.append((random.integers(net.nodes), GROUND, 5e-9, 2e-3))
    net.capacitors = [(node, GROUND, around(random, farads, 0.02)) for node in range(net.nodes)]
    net.resistors = [(node, GROUND, 1 / (3e7 * farads)) for node in range(net.nodes)]
    return net


def grid(random, size):
    """A power grid that is fed through a few package leads."""
    side = int(size**0.5)
    net = Netlist(side * side, around(random, 1e10))
    farads = around(random, 1e-9, 1) / net.nodes
    net.resistors = [(a, b, around(random, 0.1)) for a, b in mesh_edges(side, side)]
    net.capacitors = [(node, GROUND, around(random, farads)) for node in range(net.nodes)]
    for node in random.choice(net.nodes, 4, replace=False):
        net.coils.append((node, GROUND, around(random, 5e-10), around(random, 0.08)))
    return net


def transformer(random, size):
    """Two windings, each turn coupled to its neighbour and to the other winding's."""
    turns = size // 4
    net = Netlist(2 * turns, around(random, 3e8))
    for node in range(net.nodes):
        before = GROUND if node % turns == 0 else node - 1
        net.coils.append((node, before, around(random, 5e-7 / turns, 0.1), around(random, 5 / turns, 0.1)))
        net.capacitors.append((node, GROUND, around(random, 2e-11 / turns)))
        net.resistors.append((node, GROUND, around(random, 2e4 * turns)))
        if before != GROUND:
            net.couplings.append((node, before, 0.15))
        if node >= turns:
            net.couplings.append((node, node - turns, 0.6))
            net.capacitors.append((node, node - turns, around(random, 5e-12 / turns)))
    return net


KINDS = {kind.__name__: kind for kind in (tree, bus, line, plane, grid, transformer)}


def incidence(branches, nodes):
    """A row for each branch. Ground is the last column, which is left out."""
    select = sparse.eye_array(nodes + 1, nodes, format="csr")
    ends = np.array([branch[:2] for branch in branches], dtype=int).reshape(-1, 2)
    return select[ends[:, 0]] - select[ends[:, 1]]


def laplacian(branches, values, nodes):
    rows = incidence(branches, nodes)
    return rows.T @ sparse.diags_array(np.array(values, dtype=float)) @ rows


def stamped(net, ports, form):
    """Modified nodal analysis. An admittance has a voltage source, and its current, at each port."""
    G = laplacian(net.resistors, [1 / ohms for *_, ohms in net.resistors], net.nodes)
    C = laplacian(net.capacitors, [farads for *_, farads in net.capacitors], net.nodes)
    sources = [(GROUND, port, 0.0, 0.0) for port in ports] if form == "y" else []
    branches = net.coils + sources
    henries = np.array([branch[2] for branch in branches])
    L = sparse.diags_array(henries).tolil()
    for a, b, coefficient in net.couplings:
        L[a, b] = L[b, a] = coefficient * np.sqrt(henries[a] * henries[b])
    N = incidence(branches, net.nodes)
    R = sparse.diags_array(np.array([branch[3] for branch in branches]))
    A = sparse.block_array([[-G, -N.T], [N, -R]], format="csr") if branches else -G
    E = sparse.block_diag([C, L], format="csr") if branches else C
    states = sparse.eye_array(A.shape[0], format="csc")
    B = states[:, -len(ports) :] if form == "y" else states[:, ports]
    return pm.System(A, B, E=E, form=form)


@dataclass
class Case:
    system: pm.System
    band: tuple
    loads: tuple


def random_case(kind, form, seed, size=1500):
    """A circuit of about `size` states with one to four ports, a band, and in half of the cases loads."""
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    net = KINDS[kind](random, size)
    ports = random.choice(net.nodes, random.integers(1, 5), replace=False)
    bottom = 0.0 if random.random() < 0.4 else net.top / 10 ** random.uniform(2, 5)
    return Case(stamped(net, ports, form), (bottom, net.top), LOADS if random.random() < 0.5 else ())


def response(system, hertz):
    """H at each frequency, from SuperLU or LAPACK."""
    B = sparse.csc_array(system.B).toarray()
    found = []
    for s in 2j * np.pi * np.asarray(hertz):
        K = s * system.E - system.A
        X = splu(sparse.csc_array(K)).solve(B + 0j) if sparse.issparse(K) else np.linalg.solve(K, B)
        found.append(system.C @ X + system.D)
    return np.array(found)


def relative_error(exact, approximate, form="z", loads=()):
    """The largest relative error of H, and of what the ports show with each load on all of them."""

    def views(H):
        found = [H]
        for ohms in loads:
            loaded = np.linalg.inv(H + (ohms if form == "z" else 1 / ohms) * np.eye(H.shape[1]))
            found += [loaded, loaded @ H] if form == "z" else [loaded]
        return found

    pairs = zip(views(exact), views(approximate), strict=True)
    return max((np.linalg.norm(a - b, 2, (1, 2)) / np.linalg.norm(a, 2, (1, 2))).max() for a, b in pairs)


class Judge:
    """Direct solves of a case on a grid, and on the resonances of a model that is known to be accurate."""

    def __init__(self, case, accurate, points=30, lowest=1e-5):
        """A band from 0 is sampled from the share `lowest` of its top."""
        low, top = case.band
        poles = eigvals(accurate.A, accurate.E * top)
        poles = poles[np.isfinite(poles)] * top / (2 * np.pi)
        peaks = poles.imag[(poles.imag > low) & (poles.imag < top) & (abs(poles.real) < 0.2 * poles.imag)]
        self.case = case
        self.hertz = np.concatenate([np.geomspace(low or lowest * top, top, points), peaks])
        self.exact = response(case.system, self.hertz)

    def error(self, model):
        return relative_error(self.exact, response(model, self.hertz), model.form, self.case.loads)
