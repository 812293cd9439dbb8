"""The deflating subspace of all the zeros found so far, whatever target each was found from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as linalg

from passivemor.engines.communicator import Communicator
from passivemor.pencil.dense import Choice
from passivemor.pencil.folded import FoldedInverse, parity_part, unfolded
from passivemor.pencil.subspace import Subspace, lead_with, schur_values

DEPENDENT = 1e-10
"""A unit vector adds nothing if less than this of it is new."""
ENTRIES_AT_ONCE = 10**6
"""How much of a block is solved for at a time. Wider blocks are faster and take more memory."""


def real_columns(block: np.ndarray) -> np.ndarray:
    """The real and the imaginary part of each column, side by side."""
    return np.ascontiguousarray(block).view(float)


@dataclass(frozen=True)
class PartialSchur:
    """Real Z = [U; V], W and R with S [Z; W] = N [Z; W] R. Every method is collective.

    Z has orthonormal columns, and R is block upper triangular. With each zero come its mirror images, so Z spans an
    invariant subspace of the folded operator at every target.
    """

    communicator: Communicator
    signs: np.ndarray | None
    """J of a reciprocal system."""
    blocks: tuple[tuple[int, np.ndarray], ...]
    """This rank's rows of Z, as a parity and the vectors that `unfolded` takes."""
    W: np.ndarray
    R: np.ndarray
    values: np.ndarray
    """The eigenvalues of R."""

    @classmethod
    def empty(cls, communicator: Communicator, signs: np.ndarray | None, ports: int) -> "PartialSchur":
        """The form of no zeros."""
        return cls(communicator, signs, (), np.empty((ports, 0)), np.empty((0, 0)), np.empty(0, complex))

    def deflated(self, vectors: np.ndarray, parity: int) -> np.ndarray:
        """Vectors without their part in Z."""
        for own, basis in self.blocks:
            if own == parity:
                vectors = vectors - basis @ self.communicator.sum(basis.T @ vectors)
        return vectors

    def extended(self, folded: FoldedInverse, vectors: np.ndarray, tolerance: float) -> "PartialSchur":
        """The form with the zeros of some Schur vectors of the deflated operator added.

        Each vector mixes the eigenvectors of λ and −λ. Op(σ) weights these differently, so its image supplies the
        other mixture. The columns Y of both give Op(τ) Y = [Z, Y] G, and so S [Z, Y] G = N (Y + τ [Z, Y] G), at
        each mirror image τ of σ. Solving these together takes every zero from the τ that is nearest to it.
        """
        # Without a parity, the vectors may hold both mixtures already. Their images then add only their own error.
        parity, least = folded.parity, DEPENDENT if folded.parity else math.sqrt(tolerance)
        grown = self._with(vectors, parity, vectors.shape[1], least)
        others = np.empty(grown.blocks[-1][1].shape, folded.inverse.dtype)
        for columns, block in self._pieces(folded, *grown.blocks[-1]):
            image = folded.inverse.apply(block, parity)[0]
            part = parity_part(image, self.signs, -parity)
            norms = np.sqrt(self.communicator.sum(np.linalg.norm(image, axis=0).reshape(2, -1) ** 2).sum(axis=0))
            others[:, columns] = part / np.maximum(norms, 1e-300)
        grown = grown._with(real_columns(others), -parity, vectors.shape[1], least)
        del others
        known, total = len(self.R), sum(basis.shape[1] for _, basis in grown.blocks)
        first, relations = known, []
        for own, basis in grown.blocks[-2:]:
            for columns, block in self._pieces(folded, own, basis):
                Y = np.eye(total, len(columns), -first - columns.start)
                for point, (image, W) in folded.mirrored_images(block, own):
                    G = grown._coordinates(image)
                    relations.append(np.vstack([G, Y + point * G, W]))
            first += basis.shape[1]
        stack = real_columns(np.hstack(relations))
        Q, triangle = np.linalg.qr(stack[known:total].T)
        G, R, W = np.split(np.linalg.solve(triangle, (stack @ Q).T).T, [total, 2 * total])
        R[:known] -= self.R @ G[:known]
        return replace(
            grown,
            W=np.hstack([self.W, W - self.W @ G[:known]]),
            R=np.hstack([np.pad(self.R, ((0, total - known), (0, 0))), R]),
            values=np.r_[self.values, np.linalg.eigvals(R[known:])],
        )

    def subspace(self, rows: int, choose: Choice) -> Subspace:
        """This rank's rows of the part that belongs to the chosen zeros and their conjugates."""
        T, Q = linalg.schur(self.R) if len(self.R) else (self.R, self.R)
        R, Q = lead_with(T, Q, choose(schur_values(T)))
        Z, first = np.zeros((rows, 2 * len(R)), order="F"), 0
        for parity, basis in self.blocks:
            Z += unfolded(basis @ Q[first : first + basis.shape[1]], self.signs, parity)
            first += basis.shape[1]
        return Subspace(Z[:, : len(R)], Z[:, len(R) :], self.W @ Q, R)

    def _pieces(self, folded: FoldedInverse, parity: int, basis: np.ndarray) -> Iterator[tuple[range, np.ndarray]]:
        """Some columns at a time, with their block [U, V]."""
        width = max(1, ENTRIES_AT_ONCE // folded.inverse.system.order)
        for first in range(0, basis.shape[1], width):
            piece = basis[:, first : first + width]
            yield range(first, first + piece.shape[1]), unfolded(piece, self.signs, parity)

    def _coordinates(self, block: np.ndarray) -> np.ndarray:
        """Zᵀ times the columns of a block [U, V]."""
        parts = {own: real_columns(parity_part(block, self.signs, own)) for own in dict(self.blocks)}
        return self.communicator.sum(np.vstack([basis.T @ parts[own] for own, basis in self.blocks])).view(block.dtype)

    def _with(self, vectors: np.ndarray, parity: int, most: int, least: float) -> "PartialSchur":
        """Z with at most so many more columns, for each direction in which more than `least` of some vectors is new."""
        for floor in least, 0.1:
            vectors = self.deflated(vectors, parity)
            triangles = self.communicator.gather(np.linalg.qr(vectors, mode="r"))
            _, sizes, directions = np.linalg.svd(np.vstack(triangles), full_matrices=False)
            count = min(most, int(np.count_nonzero(sizes > floor)))
            vectors = ((directions[:count] / sizes[:count, None]) @ vectors.T).T
        return replace(self, blocks=(*self.blocks, (parity, vectors)))
