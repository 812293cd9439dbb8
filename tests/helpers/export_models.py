"""Small passive models of every kind that a writer must handle, each with a band in hertz."""

import numpy as np

from passivemor import System

BAND = (1e6, 1e10)
RATE = 2e9 * np.pi


def relative_gap(exact, found):
    return (np.linalg.norm(exact - found, 2, axis=(1, 2)) / np.linalg.norm(exact, 2, axis=(1, 2))).max()


def solved(model, frequencies):
    """The response by LAPACK's solver."""
    s = 2j * np.pi * frequencies[:, None, None]
    return model.C @ np.linalg.solve(s * model.E - model.A, model.B[None]) + model.D


def random_model(seed, states=8, ports=2, *, form="y", loss=1.0, skew=1.0, algebraic=0, growing=0, ohms=50.0):
    """A port-Hamiltonian model with `algebraic` states without energy, and `growing` terms in s."""
    rng = np.random.default_rng(seed)
    proper = states + algebraic
    n = proper + 2 * growing
    lossy = np.r_[:proper, n : n + ports]
    F, J = rng.standard_normal((2, len(lossy), len(lossy)))
    S = np.zeros((n + ports, n + ports))
    S[np.ix_(lossy, lossy)] = loss * F @ F.T / len(F) + skew * (J - J.T)
    for k in range(proper, n, 2):
        S[k, k + 1], S[k + 1, k] = 1, -1
        S[k + 1, n:] = rng.standard_normal(ports)
        S[n:, k + 1] = -S[k + 1, n:]
    storage = np.r_[10 ** rng.uniform(-1, 1, states), np.zeros(algebraic), np.tile([1, 0], growing)] / RATE
    level = ohms ** (0.5 if form == "z" else -0.5)
    return System(-S[:n, :n], -S[:n, n:] * level, S[n:, :n] * level, S[n:, n:] * level**2, np.diag(storage), form=form)


def mixed(model, seed, decades=0):
    """The same model in coordinates that hide its structure, with units spread over some decades."""
    rng = np.random.default_rng(seed)
    T = np.linalg.qr(rng.standard_normal((model.order,) * 2))[0] * 10 ** rng.uniform(-decades, decades, model.order)
    E = T.T @ model.E @ T
    return model.with_matrices(T.T @ model.A @ T, T.T @ model.B, model.C @ T, model.D, (E + E.T) / 2)


def repeated_pole(states=12):
    """One pole of full multiplicity, with a single eigenvector."""
    A = RATE * (0.9 * np.eye(states, k=1) - np.eye(states))
    return System(A, np.sqrt(RATE / 50) * np.ones((states, 1)), form="y")


KINDS = {
    "admittance": random_model(1),
    "impedance": random_model(2, form="z"),
    "milliohms": random_model(3, form="z", ohms=1e-3),
    "megohms": random_model(4, ohms=1e6),
    "symmetric": random_model(5, skew=0),
    "lossless": random_model(6, states=7, ports=3, loss=0),
    "lossless impedance": random_model(7, loss=0, form="z"),
    "algebraic": mixed(random_model(8, algebraic=3), 8, decades=6),
    "growing": random_model(9, growing=2),
    "growing, hidden": mixed(random_model(10, ports=3, algebraic=2, growing=2, form="z"), 10, decades=3),
    "no states": random_model(11, states=0),
    "one state": random_model(12, states=1, ports=1, form="z"),
    "capacitor": System([[0, -1], [1, 0]], [[0], [-1]], E=np.diag([1e-12, 0]), form="y"),
    "inductor": System([[0]], [[1]], E=[[1e-9]], form="y"),
    "repeated pole": repeated_pole(),
}
