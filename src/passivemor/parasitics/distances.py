"""Coordinates for the nodes of a net, whose squared distances are about the effective resistances between them.

They are z = G⁺ Bᵀ √g Ξ, for the incidence matrix B and a random sketch Ξ (Spielman and Srivastava, Graph
Sparsification by Effective Resistances, SIAM J. Comput. 40, 2011). They only rank the changes; the check decides.
"""

from functools import cache

import numpy as np

from passivemor.compiled import Buffer
from passivemor.parasitics.check.lanczos import noise
from passivemor.parasitics.nets import Nets, offsets, typical
from passivemor.parasitics.nodal import WIDTH, NodalSolver, incidence, laplacian

DIMENSIONS = WIDTH
"""Distances are exact in a net with no more resistors than this."""


@cache
def sketch() -> np.ndarray:
    """The rows of Ξ, which repeat: random orthogonal matrices, one below the other."""
    return np.linalg.qr(noise(251 * DIMENSIONS**2).reshape(-1, DIMENSIONS, DIMENSIONS))[0].reshape(-1, DIMENSIONS)


def coordinates(nets: Nets, solve: NodalSolver) -> np.ndarray:
    """One row for each node. `solve` holds the roots."""
    a, _, conductance, _ = nets.resistors
    place = np.arange(len(a)) - offsets(nets.total(a))[nets.net[a]]
    B = incidence(nets.resistors, len(nets.net), np.sqrt(typical(conductance)))
    return solve(B.T @ sketch()[place % len(sketch())]).astype(np.float32)


def seen_from(kept: np.ndarray, nets: Nets, position: np.ndarray) -> np.ndarray:
    """The part of the coordinates that currents into the kept nodes can excite: their harmonic extension."""
    corner = nets.resistors.conductance.shape[1] // 2
    given = np.where(kept[:, None], position, 0.0)
    solve = NodalSolver(nets.resistors, corner, 0.0, kept)
    return given - solve(laplacian(nets.resistors, corner, len(kept)) @ given)


def resistance(position: Buffer, a: int, b: int) -> float:
    """Between two nodes, from flat coordinates. It is 0 only from a node to itself."""
    if a == b:
        return 0.0
    total = 1e-30
    for axis in range(DIMENSIONS):
        step = np.float64(position[a * DIMENSIONS + axis]) - np.float64(position[b * DIMENSIONS + axis])
        total += step * step
    return total
