"""Small systems whose spectral zeros are hard to find in one way each, with a region to look in."""

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import linear_sum_assignment

import passivemor as pm


def mesh(side, feedthrough=1.0, bare=0, seed=0):
    """A plane of equal RL branches with a capacitor at each node but the first `bare`, and two ports."""
    random, line = np.random.default_rng(seed), sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
    N = sparse.vstack([sparse.kron(line, sparse.eye_array(side)), sparse.kron(sparse.eye_array(side), line)])
    A = sparse.block_array([[-0.02 * sparse.eye_array(side**2), -N.T], [N, -0.01 * sparse.eye_array(N.shape[0])]])
    E = np.r_[np.zeros(bare), random.uniform(0.8, 1.2, side**2 - bare), np.ones(N.shape[0])]
    B = np.eye(len(E))[:, [side + 1, side**2 - 1]]
    return pm.System(A.tocsr(), B, D=feedthrough * np.eye(2), E=sparse.diags_array(E))


def side_by_side(system, rates):
    """Copies of a system, each faster by its rate."""
    parts = [[sparse.csr_array(getattr(system, name)) for _ in rates] for name in "ABCD"]
    return pm.System(*map(sparse.block_diag, parts), sparse.block_diag([system.E / rate for rate in rates]))


def with_gyrators(system):
    ring = 0.3 * sparse.eye_array(system.order, k=2)
    return pm.System(system.A + ring - ring.T, system.B, D=system.D, E=system.E)


def convection(cells, peclet, B=None):
    """Flow along a line of cells. Left of the axis, (sE − A)⁻¹ grows exponentially with their number."""
    A = sparse.diags_array([1 + peclet, -2.05, 1 - peclet], offsets=[-1, 0, 1], shape=(cells, cells))
    return pm.System(A, np.full(cells, cells**-0.5) if B is None else B, D=0.1)


CASES = {
    "resonant": (mesh(6), 1e-4, (0, 3, 0.2, 3), 70),
    "not reciprocal": (with_gyrators(mesh(5)), 1e-4, (0, 1, 0.5, 2), 30),
    "repeated": (side_by_side(mesh(3), [1, 1, 1]), 0.0, (0, 1, 0.2, 2), 36),
    "repeated, not reciprocal": (side_by_side(with_gyrators(mesh(3)), [1, 1]), 0.0, (0, 1, 0.2, 2), 24),
    "clustered": (side_by_side(mesh(3), [1, 1 + 1e-10, 1 + 1e-7, 1 + 1e-4]), 0.0, (0, 1, 0.2, 2), 48),
    "singular E": (mesh(5, bare=7), 1e-3, (0, 2, 0.2, 3), 34),
    "no feedthrough": (mesh(5, 0.0), 0.0, (0, 3, 0.2, 3), 46),
    "real": (pm.gallery.rlc_circuit(60), 0.5, (0, 4, 0, 0), 8),
    "on the axis": (mesh(5, -0.05), 0.0, (0, 1, 0.2, 3), 38),
}
"""The system, ξ, the region, and how many zeros it holds, with their conjugates."""


def inside(zeros, region):
    """Those in a rectangle and off the imaginary axis, with their conjugates."""
    left, right, bottom, top = region
    x, y = zeros.real, np.where(abs(zeros.imag) < 1e-9, 0, zeros.imag)
    return zeros[(max(left, 1e-9) < x) & (x <= right) & (((bottom <= y) & (y <= top)) | ((bottom <= -y) & (-y <= top)))]


def assert_same_zeros(found, expected, tolerance=1e-9):
    """Each has a partner of its own, so multiple zeros must come as often in both."""
    assert len(found) == len(expected)
    distances = abs(found[:, None] - expected) / abs(expected)
    assert distances[linear_sum_assignment(distances)].max() < tolerance
