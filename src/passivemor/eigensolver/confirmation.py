"""How far each computed zero can be from a true one.

A small residual alone does not show that. Where A is far from normal, as under convection, whole regions of the plane
have small residuals. So each residual is weighed with the zero's left eigenvector. As S(λ)ᵀ = S(−λ), that is the
eigenvector of its mirror image −λ.
"""

import math
from typing import NamedTuple

import numpy as np

from passivemor.pencil.shifted import ShiftedPencil
from passivemor.pencil.subspace import Subspace

MIRRORED = 1e-3
"""A computed zero this close to the mirror image of another, for its size, is taken to be that."""


class ZeroErrors(NamedTuple):
    """The zeros of a subspace of a balanced pencil, and how wrong each may be."""

    values: np.ndarray
    residuals: np.ndarray
    """‖S(λ)z‖/((1 + |λ|)‖z‖) for the eigenvector z."""
    errors: np.ndarray
    """To first order, a bound on the relative error of λ: |y|ᵀ|S(λ)z|/|λ|, for the left eigenvector with yᵀNz = 1."""


def mirror_images(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Marks the mirror images of some zeros among others, with every copy of a multiple one."""
    distances = abs(among[:, None] + values)
    on_other_side = among.real[:, None] * values.real < 0
    return np.asarray((on_other_side & (distances <= MIRRORED * abs(values))).any(axis=1))


def combination(subspace: Subspace, weights: np.ndarray) -> list[np.ndarray]:
    """U, V and W times a complex vector, without a complex copy of them."""
    column = weights[:, None]
    return [block @ column.real + 1j * (block @ column.imag) for block in (subspace.U, subspace.V, subspace.W)]


def left_weights(pencil: ShiftedPencil, own: Subspace, mirror: Subspace, vectors: np.ndarray) -> np.ndarray | None:
    """For each eigenvector z, the mixture y of the mirror's columns with yᵀNz = 1, and 0 with the others."""
    system = pencil.operators
    pairing = system.sum(mirror.U.T @ system.times_E(own.V) - mirror.V.T @ system.times_E(own.U, True))
    if len(mirror.R) < len(own.R):
        return None
    Q, triangle = np.linalg.qr(pairing @ vectors)
    try:
        return np.linalg.solve(triangle, Q.conj().T)
    except np.linalg.LinAlgError:
        return None


def zero_errors(pencil: ShiftedPencil, own: Subspace, mirror: Subspace | None) -> ZeroErrors:
    """The errors of the zeros of `own`. They are infinite without the subspace of their mirror images. Collective."""

    def total(parts: list[float]) -> float:
        """The sum over the three block rows, of which the last is the same on all ranks."""
        return float(pencil.operators.sum(np.array(parts[:2])).sum() + parts[2])

    def norm(blocks: list[np.ndarray]) -> float:
        return math.sqrt(total([float(np.linalg.norm(block)) ** 2 for block in blocks]))

    values, vectors = np.linalg.eig(own.R)
    residuals = np.empty(len(values))
    errors = np.full(len(values), np.inf)
    weights = left_weights(pencil, own, mirror, vectors) if mirror and len(values) else None
    for k, value in enumerate(values):
        U, V, W = combination(own, vectors[:, k])
        residual = list(pencil.apply(U, V, W, value))
        residuals[k] = norm(residual) / ((1 + abs(value)) * norm([U, V, W]))
        if mirror and weights is not None:
            left = combination(mirror, weights[k])
            weighted = total([np.vdot(abs(y), abs(r)) for y, r in zip(left, residual, strict=True)])
            errors[k] = weighted / abs(value)
    return ZeroErrors(values.astype(complex), residuals, errors)
