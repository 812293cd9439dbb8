"""Small matrices under the keys that files use, and their responses straight from the definitions."""

import numpy as np


def state_space_keys():
    random = np.random.default_rng(1)
    shapes = {"A": (5, 5), "B": (5, 2), "C": (2, 5), "D": (2, 2), "E": (5, 5)}
    return {name: random.standard_normal(shape) for name, shape in shapes.items()}


def dense_response(s, A, B, C=None, D=0, E=None):
    E = np.eye(len(A)) if E is None else E
    return (B.T if C is None else C) @ np.linalg.solve(s * E - A, B) + D


def port_hamiltonian_keys(seed=0, ports=2):
    """Five states, with a full E and a full Q for which QᵀE is symmetric positive definite."""
    random = np.random.default_rng(seed)
    skew, root = random.standard_normal((2, 5 + ports, 5 + ports))
    skew, loss = skew - skew.T, root @ root.T
    Q = 4 * np.eye(5) + random.uniform(-1, 1, (5, 5))
    E = np.linalg.solve(Q.T, np.eye(5) + 0.5)
    blocks = {"J": skew[:5, :5], "G": skew[:5, 5:], "N": skew[5:, 5:]}
    return blocks | {"R": loss[:5, :5], "P": loss[:5, 5:], "S": loss[5:, 5:], "E": E, "Q": Q}


def port_hamiltonian_response(s, J, G, R=0, P=0, S=0, N=0, E=None, Q=None):
    Q = np.eye(len(J)) if Q is None else Q
    return dense_response(s, (J - R) @ Q, G - P, (G + P).T @ Q, S + N, E)


def membrane(side, clamped=True):
    """M, D, K and B of a square net of unequal masses on springs, with forces on two of them."""
    steps = np.diff(np.eye(side + 2)[:, 1:-1] if clamped else np.eye(side), axis=0)
    K = np.kron(steps.T @ steps, np.eye(side)) + 1.3 * np.kron(np.eye(side), steps.T @ steps)
    M = np.diag(np.random.default_rng(0).uniform(1, 2, side**2))
    return M, 0.01 * M + 0.05 * K, K, np.eye(side**2)[:, [side**2 // 3, side**2 // 2 + 1]]
