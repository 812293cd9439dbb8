"""Small systems whose passivity is known in closed form, and ways to disguise them."""

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

import passivemor as pm

ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])
UNITS = [(1.0, 1.0), (1e9, 1e-3), (1e-9, 1e9), (1e12, 1e-9)]
"""Pairs of a rate and an impedance."""


def total(*parts):
    """The sum of the responses."""
    A, E = (linalg.block_diag(*[getattr(part, name) for part in parts]) for name in "AE")
    B, C = np.vstack([part.B for part in parts]), np.hstack([part.C for part in parts])
    return pm.System(A, B, C, sum(part.D for part in parts), E)


def lag(residue=1.0, pole=-1.0, feedthrough=0.0):
    """residue/(s − pole) + feedthrough."""
    return pm.System(pole, 1.0, residue, feedthrough)


def tank(residue=1.0, omega=1.0, damping=0.0):
    """residue·p/(p² + ω²) with p = s + damping."""
    return pm.System(omega * ROTATION - damping * np.eye(2), [1, 0], [residue, 0])


def inductor(inductance=1.0):
    """inductance·s."""
    return pm.System(ROTATION, [0, 1], [0, inductance], 0, np.diag([1.0, 0.0]))


def disguised(system, rate=1.0, impedance=1.0, decades=4, seed=0):
    """impedance·H(s/rate), with equations and states mixed and scaled so that the form shows nothing."""
    system, random = system.to_dense(), np.random.default_rng(seed)
    n = system.order
    L, R = (10 ** random.uniform(-decades, decades, (n, 1)) * linalg.qr(random.normal(size=(n, n)))[0] for _ in "LR")
    A, E = L @ system.A @ R.T, L @ system.E @ R.T / rate
    return pm.System(A, L @ system.B, impedance * system.C @ R.T, impedance * system.D, E)


def reference_zeros(system, xi=0.0):
    """The finite zeros of S_ξ, from the textbook's pencil and plain LAPACK."""
    system = system.to_dense()
    n, m = system.B.shape
    A, zero = system.A + xi / 2 * system.E, np.zeros((n, n))
    S = np.block(
        [[zero, A, system.B], [A.T, zero, system.C.T], [system.B.T, system.C, system.D + system.D.T - xi * np.eye(m)]]
    )
    values = linalg.eigvals(S, linalg.block_diag(np.block([[zero, system.E], [-system.E.T, zero]]), np.zeros((m, m))))
    return values[abs(values) < 1e6]


def lowest_dissipation(model):
    """λmin of the symmetric part of [[−A, −B], [C, D]]."""
    M = np.block([[-model.A, -model.B], [model.C, model.D]])
    return np.linalg.eigvalsh((M + M.T) / 2)[0]


def sheared(system):
    """A sparse system with half of each equation added to the next, so that no weights make its form a proof."""
    T = sparse.eye_array(system.order) + sparse.eye_array(system.order, k=-1) / 2
    return pm.System(T @ system.A, T @ system.B, system.C, system.D, T @ system.E)
