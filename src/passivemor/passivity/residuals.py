"""The residuals that any U, V and W leave in the three block rows of the shifted pencil.

With A_ξ = A + ξE/2 and D_ξ = D + Dᵀ − ξI,

    Δ_U = A_ξ V + B W − E V R,    Δ_V = A_ξᵀ U + Cᵀ W + Eᵀ U R,    Δ_W = Bᵀ U + C V + D_ξ W.
"""

import math
from typing import NamedTuple

import numpy as np

from passivemor.passivity.products import SystemProducts
from passivemor.ranks.communicator import Communicator


class PencilResiduals(NamedTuple):
    """Δ_U and Δ_V in this rank's rows, Δ_W, and the R that makes them least."""

    delta_U: np.ndarray
    delta_V: np.ndarray
    delta_W: np.ndarray
    R: np.ndarray
    relative: float
    """The largest of the three norms, each relative to the terms that it is the sum of."""


def tall_norm(block: np.ndarray, communicator: Communicator) -> float:
    """The Frobenius norm of a block whose rows are spread over the ranks. Collective."""
    square = np.array([np.linalg.norm(block) ** 2])
    return math.sqrt(communicator.sum(square)[0])


def tall_least_squares(matrix: np.ndarray, right_side: np.ndarray, communicator: Communicator) -> np.ndarray:
    """The X with the least ‖matrix·X − right_side‖. Each rank first reduces its rows to a triangle. Collective."""
    lengths = np.sqrt(communicator.sum(np.einsum("ij,ij->j", matrix, matrix)))
    lengths[lengths == 0] = 1.0
    Q, triangle = np.linalg.qr(matrix / lengths)
    triangles = np.vstack(communicator.gather(triangle))
    reduced_sides = np.vstack(communicator.gather(Q.T @ right_side))
    return np.linalg.lstsq(triangles, reduced_sides, rcond=None)[0] / lengths[:, None]


def residuals(system: SystemProducts, U: np.ndarray, V: np.ndarray, W: np.ndarray, xi: float) -> PencilResiduals:
    """The residuals for the least-squares R. Collective."""
    communicator = system.communicator

    def added(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float]:
        size = tall_norm(first, communicator) + tall_norm(second, communicator)
        return first + second, size or 1.0

    EV = system.times_E(V)
    EU = system.times_E(U, transpose=True)
    delta_U, size_U = added(system.times_A(V) + xi / 2 * EV, system.B @ W)
    delta_V, size_V = added(system.times_A(U, transpose=True) + xi / 2 * EU, system.Ct @ W)

    # Each block row counts relative to its own size, as U and V may be in very different units.
    R = tall_least_squares(
        np.vstack([EV / size_U, -EU / size_V]), np.vstack([delta_U / size_U, delta_V / size_V]), communicator
    )
    delta_U -= EV @ R
    delta_V += EU @ R

    port_terms = [
        communicator.sum(system.B.T @ U),
        communicator.sum(system.Ct.T @ V),
        (system.D + system.D.T) @ W - xi * W,
    ]
    delta_W = np.sum(port_terms, axis=0)
    size_W = sum(np.linalg.norm(term) for term in port_terms) or 1.0

    relative = max(
        tall_norm(delta_U, communicator) / size_U,
        tall_norm(delta_V, communicator) / size_V,
        float(np.linalg.norm(delta_W) / size_W),
    )
    return PencilResiduals(delta_U, delta_V, delta_W, R, relative)
