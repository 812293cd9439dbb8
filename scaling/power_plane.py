"""A circuit board's power plane as a netlist: `python scaling/power_plane.py SIDE FILE [PORTS]`.

Two copper sheets of 200 mm by 146 mm, with 0.1 mm of FR-4 between them, are cut into square cells. Each cell is a
capacitor with the dielectric's loss, and lossy inductors join it to its neighbours. Thirty decoupling capacitors and a
regulator stand at random cells. There are about 2.2·SIDE² states, and about 150 resonances below 5 GHz.
"""

import sys

import numpy as np
import scipy.sparse as sparse
from scipy.constants import epsilon_0, mu_0
from scipy.sparse.linalg import splu

from passivemor.gallery.decks import write_elements
from passivemor.gallery.networks import GROUND, ElementValues

LENGTH = 0.2
ASPECT = 0.73
THICKNESS = 1e-4
RELATIVE_PERMITTIVITY = 4.2
LOSS_TANGENT_AT_1_GHZ = 0.005
OHMS_PER_SQUARE = 8e-3
DECOUPLING_FARADS = (1e-8, 1e-7, 1e-6)
EACH = 10
"""Decoupling capacitors of each value."""


class Plane:
    """Groups of two-terminal elements. Each group is its first nodes, its second nodes and its values."""

    def __init__(self, side, ports=8):
        random = np.random.default_rng(0)
        width = int(ASPECT * side)
        cells = np.arange(side * width)
        self.nodes = len(cells)
        self.shunts = []
        self.branches = []
        farads = RELATIVE_PERMITTIVITY * epsilon_0 * (LENGTH / side) ** 2 / THICKNESS

        def values(nominal, spread, nodes):
            return ElementValues.around(nominal, spread, len(nodes), random)

        def join(first, second, henries, ohms, spread=0.0):
            self.branches.append((first, second, values(henries, spread, first), values(ohms, spread, first)))

        self.shunts.append(("C", cells, values(farads, 0.05, cells)))
        self.shunts.append(("R", cells, values(1 / (2e9 * np.pi * farads * LOSS_TANGENT_AT_1_GHZ), 0.05, cells)))
        for first, stride in ((cells[cells % width < width - 1], 1), (cells[:-width], width)):
            join(first, first + stride, mu_0 * THICKNESS, OHMS_PER_SQUARE)
        for capacitance in DECOUPLING_FARADS:
            plates = self.nodes + np.arange(EACH)
            self.nodes += EACH
            join(random.choice(cells, EACH, replace=False), plates, 1e-9, 0.03, spread=0.5)
            self.shunts.append(("C", plates, values(capacitance, 0.0, plates)))
        join(random.choice(cells, 1), np.array([GROUND]), 5e-9, 2e-3)
        self.ports = random.choice(cells, ports, replace=False)

    def write(self, path):
        with open(path, "wb") as file:
            file.write(f"* Power plane\n.mor {' '.join(f'n{node}' for node in self.ports)}\n".encode())
            for group, (kind, nodes, values) in enumerate(self.shunts):
                write_elements(file, f"{kind}{group}_", ("n", nodes), ("n", np.full_like(nodes, GROUND)), values)
            for group, (first, second, henries, ohms) in enumerate(self.branches):
                middle = ("abcdefgh"[group], np.arange(len(first)))
                write_elements(file, f"Rs{group}_", ("n", first), middle, ohms)
                write_elements(file, f"L{group}_", middle, ("n", second), henries)
            file.write(b".end\n")

    def impedance(self, hertz):
        """Z at one frequency, from SuperLU on the nodal equations with one refinement."""
        s = 2j * np.pi * hertz
        size = self.nodes + 1  # Ground is the last node.
        stamps = [(nodes, nodes, s * part.si if kind == "C" else 1 / part.si) for kind, nodes, part in self.shunts]
        for first, second, henries, ohms in self.branches:
            y = 1 / (s * henries.si + ohms.si)
            second = second % size
            stamps += [(first, first, y), (second, second, y), (first, second, -y), (second, first, -y)]
        rows, columns, entries = map(np.concatenate, zip(*stamps, strict=True))
        Y = sparse.csc_array((entries, (rows, columns)), shape=(size, size))[:-1, :-1]
        currents = np.zeros((self.nodes, len(self.ports)), dtype=complex)
        currents[self.ports, np.arange(len(self.ports))] = 1
        factors = splu(Y, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
        voltages = factors.solve(currents)
        voltages += factors.solve(currents - Y @ voltages)
        return voltages[self.ports]


if __name__ == "__main__":
    Plane(int(sys.argv[1]), *map(int, sys.argv[3:4])).write(sys.argv[2])
