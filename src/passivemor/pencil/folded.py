"""A real shift-and-invert that takes each zero and its mirror images to one conjugate pair of eigenvalues.

Spectral zeros come in fours: λ, λ̄, −λ and −λ̄. With Op(σ) = S_ξ(σ)⁻¹N, which has the eigenvalues 1/(λ − σ),

    σ = iω:       F = Im Op(σ) / ω                            μ = 1/(λ² + ω²)
    σ real:       F = Op(−σ) Op(σ)                            μ = 1/(λ² − σ²)
    otherwise:    F = Im[(Op(σ) − Op(−σ))/2σ] / Im σ²         μ = 1/((λ² − σ²)(λ² − σ̄²))

As λ and −λ share μ, a Krylov space of F holds one mixture of their two eigenvectors, and no step goes into a
mirror image (Mehrmann and Watkins, SIAM J. Sci. Comput. 22(6), 2001). In a reciprocal system that mixture can have
U = JV. Then only V is stored, and only V is solved for.
"""

from collections.abc import Iterator

import numpy as np

from passivemor.pencil.shift_invert import Image, ShiftInvert

TINY = 1e-300
"""Keeps μ finite for a zero that is the target itself."""


def images(sigma: complex) -> np.ndarray:
    """The roots of 1/μ: σ and its mirror images. On an axis there are only two."""
    if sigma.real and sigma.imag:
        return np.array([sigma, -sigma, sigma.conjugate(), -sigma.conjugate()])
    return np.array([sigma, -sigma])


def folded_values(sigma: complex, zeros: np.ndarray) -> np.ndarray:
    """μ for each zero."""
    return 1 / ((zeros[:, None] - images(sigma)).prod(axis=1) + TINY)


def unfolded(vectors: np.ndarray, signs: np.ndarray | None, parity: int) -> np.ndarray:
    """The block [U, V] that some columns stand for: V with U = parity·JV, or without a J, U on top of V."""
    if signs is None:
        return np.hstack(np.split(vectors, 2))
    return np.hstack([parity * signs * vectors, vectors])


def parity_part(block: np.ndarray, signs: np.ndarray | None, parity: int) -> np.ndarray:
    """The columns that stand for the part of a block [U, V] with this parity."""
    U, V = np.hsplit(block, 2)
    if signs is None:
        return np.vstack([U, V])
    return (V + parity * signs * U) / 2


class FoldedInverse:
    """F on real vectors, which hold this rank's rows of V, or of U and then V. Collective."""

    def __init__(self, inverse: ShiftInvert) -> None:
        self.inverse = inverse
        self.sigma = inverse.sigma
        self.reciprocal = inverse.pencil.port_signs is not None
        self.parity = 1 if self.reciprocal else 0
        """That of its vectors: 1 if U = JV, and 0 if both are stored."""
        self._signs = inverse.pencil.state_signs if self.reciprocal else None
        self._opposite = inverse
        """Op(−σ), where symmetry does not give it."""
        if self.sigma.real and not self.reciprocal:
            self._opposite = ShiftInvert(inverse.pencil, -self.sigma, inverse.factors[::-1])

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        sigma = self.sigma
        block = self.unfold(vector[:, None])
        image = self.inverse.apply(block, self.parity).states
        if not sigma.imag:
            if self.reciprocal:
                # Op(−σ) is the mirror image of −Op(σ), and the result is its own mirror image.
                return self.fold(-self.inverse.apply(self._mirror(image), -1).states)
            return self.fold(self._opposite.apply(image).states)
        if not sigma.real:
            return self.fold(image.imag / sigma.imag)
        opposite = -self._mirror(image) if self.reciprocal else self._opposite.apply(block).states
        return self.fold(((image - opposite) / (2 * sigma)).imag / (sigma * sigma).imag)

    def unfold(self, vectors: np.ndarray) -> np.ndarray:
        """The block [U, V] that some columns stand for."""
        return unfolded(vectors, self._signs, 1)

    def fold(self, block: np.ndarray) -> np.ndarray:
        """The vector that stands for a block of one U and one V."""
        return parity_part(block, self._signs, 1)[:, 0]

    def mirrored_images(self, block: np.ndarray, parity: int) -> Iterator[tuple[complex, Image]]:
        """τ and Op(τ) block, for a real block: at τ = σ, and at −σ unless that is the conjugate."""
        sigma = self.sigma if self.sigma.imag else self.sigma.real
        image = self.inverse.apply(block, parity)
        yield sigma, image
        if not sigma.real:
            return
        port_signs = self.inverse.pencil.port_signs
        if port_signs is None:
            yield -sigma, self._opposite.apply(block)
        else:
            yield -sigma, Image(-parity * self._mirror(image.states), -parity * port_signs[:, None] * image.W)

    def _mirror(self, block: np.ndarray) -> np.ndarray:
        """[JV, JU] for the block [U, V]."""
        return self.inverse.pencil.state_signs * np.roll(block, block.shape[1] // 2, axis=1)
