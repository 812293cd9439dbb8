"""Coordinates for the nodes of a net, whose squared distances are about the effective resistances between them.

They are z = G⁺ Bᵀ Ξ, for the weighted incidence matrix B and a random sketch Ξ (Spielman and Srivastava, Graph
Sparsification by Effective Resistances, SIAM J. Comput. 40, 2011). They only rank the changes; the check decides.
"""

from functools import cache

import numpy as np

from passivemor.compiled import Buffer
from passivemor.parasitics.check.lanczos import noise
from passivemor.parasitics.nets import Nets
from passivemor.parasitics.nodal import WIDTH, NodalSolver, outflow, weighted_incidence
from passivemor.parasitics.runs import places_in_runs

DIMENSIONS = WIDTH
"""Distances are exact in a net with no more resistors than this."""
SKETCH_BLOCKS = 251
"""The sketch repeats after this many blocks. A prime is unlikely to be the period of a layout too."""
LEAST_RESISTANCE = 1e-30
"""Between two different nodes, so that a limit of 0 allows no move at all."""


@cache
def sketch() -> np.ndarray:
    """The rows of Ξ: random orthogonal matrices, one below the other."""
    blocks = noise(SKETCH_BLOCKS * DIMENSIONS**2).reshape(-1, DIMENSIONS, DIMENSIONS)
    return np.linalg.qr(blocks)[0].reshape(-1, DIMENSIONS)


def coordinates(nets: Nets, solve: NodalSolver) -> np.ndarray:
    """One row for each node. `solve` holds the roots.

    Single precision halves the memory, and hides the rounding that differs between two equal nets.
    """
    place = places_in_runs(nets.net[nets.resistors.first])
    B = weighted_incidence(nets.resistors, nets.nodes)
    return solve(B.T @ sketch()[place % len(sketch())]).astype(np.float32)


def seen_from_kept(nets: Nets, position: np.ndarray) -> np.ndarray:
    """The part of the coordinates that currents into the kept nodes can excite: their harmonic extension."""
    given = np.where(nets.kept[:, None], position.astype(float), 0.0)
    solve = NodalSolver(nets.resistors, 0.0, nets.kept)
    return given - solve(outflow(nets.resistors, given))


def resistance(position: Buffer, a: int, b: int) -> float:
    """Between two nodes, from flat coordinates."""
    if a == b:
        return 0.0
    total = LEAST_RESISTANCE
    for axis in range(DIMENSIONS):
        step = np.float64(position[a * DIMENSIONS + axis]) - np.float64(position[b * DIMENSIONS + axis])
        total += step * step
    return total
