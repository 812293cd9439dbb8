"""Seeded netlists of the kinds whose small responses hide behind large ones, with their own nodal analysis."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Netlist:
    """Elements between numbered nodes, of which 0 is ground."""

    ports: list = field(default_factory=list)
    band: tuple = ()
    elements: list = field(default_factory=list)
    coupling: float = 0.0
    """Between every two inductors."""
    nodes: int = 0

    def node(self):
        self.nodes += 1
        return self.nodes

    def add(self, letter, plus, minus, value):
        self.elements.append((letter, plus, minus, float(value)))

    def coil(self, plus, minus, ohms, henries):
        self.add("R", plus, middle := self.node(), ohms)
        self.add("L", middle, minus, henries)

    def write(self, path):
        names = ["0", *(f"n{node}" for node in range(1, self.nodes + 1))]
        lines = [f"{kind}{k} {names[a]} {names[b]} {value!r}" for k, (kind, a, b, value) in enumerate(self.elements)]
        coils = [line.split()[0] for line in lines if line[0] == "L" and self.coupling]
        lines += [f"K{a}{b} {a} {b} {self.coupling!r}" for k, a in enumerate(coils) for b in coils[:k]]
        path.write_text("\n".join(["* title", *lines, ".mor " + " ".join(names[p] for p in self.ports), ".end\n"]))
        return path

    def branches(self, letter):
        chosen = [element for element in self.elements if element[0] == letter]
        incidence = np.zeros((self.nodes + 1, len(chosen)))
        for column, (_, plus, minus, _) in enumerate(chosen):
            incidence[plus, column], incidence[minus, column] = 1, -1
        return incidence[1:], np.array([element[3] for element in chosen])

    def voltages(self, hertz, ohms):
        """The ports' voltages for each ampere into a port, with `ohms` from every port to ground."""
        (R, resistance), (L, henries), (C, farads) = map(self.branches, "RLC")
        inductance = np.sqrt(np.outer(henries, henries)) * (self.coupling + (1 - self.coupling) * np.eye(len(henries)))
        B = np.eye(self.nodes + len(henries))[:, np.array(self.ports) - 1]
        static = np.block([[R / resistance @ R.T, L], [-L.T, 0 * inductance]]) + B @ B.T / ohms
        storage = np.block([[C * farads @ C.T, 0 * L], [0 * L.T, inductance]])
        return np.array([B.T @ np.linalg.solve(static + 2j * np.pi * f * storage, B) for f in hertz])


def decades(random, low, high):
    return 10 ** random.uniform(low, high)


def rc_tree(random, size):
    net = Netlist()
    ohms, farads = decades(random, 0, 2), decades(random, -16, -14)
    for _ in range(6 * size):
        net.add("C", node := net.node(), 0, farads * decades(random, -1, 1))
        if node > 1:
            net.add("R", node, int(random.integers(max(1, node - 8), node)), ohms * decades(random, -1, 1))
    net.ports = list(1 + random.choice(net.nodes, random.integers(2, 7), replace=False))
    return net, decades(random, 9, 10.5)


def line(random, size):
    net = Netlist()
    ohms, henries, farads = decades(random, -3, 0), decades(random, -10, -9), decades(random, -13, -12)
    net.ports = [end := net.node()]
    for _ in range(2 * size):
        net.coil(end, end := net.node(), ohms, henries)
        net.add("C", end, 0, farads)
    net.ports.append(end)
    return net, decades(random, -1.3, 0.3) / (2 * size * np.sqrt(henries * farads))


def plane(random, size):
    net, side = Netlist(), int(np.sqrt(2 * size))
    ohms, henries, farads = decades(random, -3, -1), decades(random, -10.5, -9.5), decades(random, -12, -11)
    cells = np.array([net.node() for _ in range(side**2)]).reshape(side, side)
    for cell in cells.flat:
        net.add("C", cell, 0, farads * decades(random, -0.1, 0.1))
    for grid in (cells, cells.T):
        for plus, minus in zip(grid[1:].flat, grid[:-1].flat, strict=True):
            net.coil(plus, minus, ohms, henries)
    net.ports = list(random.choice(cells.ravel(), random.integers(2, 5), replace=False))
    if random.random() < 0.5:
        net.coil(cells[0, 0], 0, 1e-3, 1e-9)
    return net, decades(random, -1, 0) / (side * np.sqrt(henries * farads))


def transformer(random, size):
    net = Netlist(coupling=1 - float(decades(random, -5, -1)))
    for _ in range(windings := random.integers(2, 5)):
        ohms, henries, farads = decades(random, -2, 0), decades(random, -7, -6), decades(random, -13, -12)
        turns = [*(net.node() for _ in range(2 * size // windings)), 0]
        net.ports.append(turns[0])
        for plus, minus in zip(turns[:-1], turns[1:], strict=True):
            net.coil(plus, minus, ohms, henries)
            net.add("C", plus, 0, farads)
    return net, decades(random, 7, 8)


KINDS = {kind.__name__: kind for kind in (rc_tree, line, plane, transformer)}


def random_netlist(kind, seed, size=10):
    random = np.random.default_rng(seed)
    net, top = KINDS[kind](random, size)
    net.band = (0.0 if random.random() < 0.4 else top / decades(random, 2, 6), top)
    return net


def loaded_error(net, model, ohms, points=120):
    """The worst relative error of the ports' voltages under load, by direct solves of both circuits."""
    low, high = net.band
    hertz = np.union1d(np.geomspace(low or 1e-5 * high, high, points // 2), np.linspace(0.02, 1, points // 2) * high)
    H = np.array([model.C @ np.linalg.solve(2j * np.pi * f * model.E - model.A, model.B) + model.D for f in hertz])
    identity = np.eye(len(net.ports))
    loaded = np.linalg.solve(identity + H / ohms, H) if model.form == "z" else np.linalg.inv(H + identity / ohms)
    exact = net.voltages(hertz, ohms)
    return max(np.linalg.norm(exact - loaded, 2, axis=(1, 2)) / np.linalg.norm(exact, 2, axis=(1, 2)))
