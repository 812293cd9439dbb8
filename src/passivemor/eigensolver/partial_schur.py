"""The deflating subspace of all the zeros found so far, whatever target each was found from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.engines.basis import triangular_factor
from passivemor.pencil.dense import Marker
from passivemor.pencil.folded import FoldedInverse, parity_part, unfolded
from passivemor.pencil.subspace import Subspace, lead_with, schur_values
from passivemor.ranks.communicator import Communicator

DEPENDENT = 1e-10
"""A unit vector adds nothing if less than this of it is new."""
MOSTLY_NEW = 0.1
"""In the second sweep of Gram–Schmidt, a unit vector that keeps less than this was the first one's rounding."""
ENTRIES_AT_ONCE = 5 * 10**6
"""How much of a block is solved for at a time. Wider blocks are faster and take more memory."""


def real_columns(block: np.ndarray) -> np.ndarray:
    """The real and the imaginary part of each column, side by side."""
    return np.ascontiguousarray(block).view(float)


class ParityBlock(NamedTuple):
    """Some columns of Z in this rank's rows, as the vectors and the parity that `unfolded` takes."""

    parity: int
    vectors: np.ndarray

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.vectors.shape[1])


class Relations(NamedTuple):
    """S [Z; W_Z] G = N [Z; W_Z] F, where W_Z·G = W. There is a column for each relation."""

    G: np.ndarray
    F: np.ndarray
    W: np.ndarray


@dataclass(frozen=True)
class PartialSchur:
    """Real Z = [U; V], W and R with S [Z; W] = N [Z; W] R. Every method is collective.

    Z has orthonormal columns, and R is block upper triangular. With each zero come its mirror images, so Z spans an
    invariant subspace of the folded operator at every target.
    """

    communicator: Communicator
    signs: np.ndarray | None
    """J of a reciprocal system."""
    blocks: tuple[ParityBlock, ...]
    W: np.ndarray
    R: np.ndarray
    values: np.ndarray
    """The eigenvalues of R."""

    @classmethod
    def empty(cls, communicator: Communicator, signs: np.ndarray | None, ports: int) -> "PartialSchur":
        """The form of no zeros."""
        return cls(communicator, signs, (), np.empty((ports, 0)), np.empty((0, 0)), np.empty(0, complex))

    def deflated(self, vectors: np.ndarray, parity: int) -> np.ndarray:
        """Vectors without their part in Z. Those of another parity are orthogonal to them anyway."""
        for block in self.blocks:
            if block.parity == parity:
                vectors = vectors - block.vectors @ self.communicator.sum(block.vectors.T @ vectors)
        return vectors

    def extended(self, folded: FoldedInverse, vectors: np.ndarray, tolerance: float) -> "PartialSchur":
        """The form with the zeros of some Schur vectors of the deflated operator added.

        Each vector mixes the eigenvectors of λ and −λ. Op(σ) weights these differently, so its image supplies the
        other mixture.
        """
        count = vectors.shape[1]
        # Without a parity, the vectors may hold both mixtures already. Their images then add only their own error.
        least = DEPENDENT if folded.reciprocal else math.sqrt(tolerance)
        grown = self._with_columns(vectors, folded.parity, count, least)
        grown = grown._with_columns(grown._other_mixtures(folded), -folded.parity, count, least)
        return grown._completed(grown._relations(folded))

    def subspace(self, rows: int, mark: Marker) -> Subspace:
        """This rank's rows of the part that belongs to the marked zeros and their conjugates."""
        T, Q = linalg.schur(self.R) if len(self.R) else (self.R, self.R)
        R, Q = lead_with(T, Q, mark(schur_values(T)))
        states = np.zeros((rows, 2 * len(R)), order="F")
        first = 0
        for block in self.blocks:
            states += unfolded(block.vectors @ Q[first : first + block.width], self.signs, block.parity)
            first += block.width
        return Subspace(states[:, : len(R)], states[:, len(R) :], self.W @ Q, R)

    def _with_columns(self, vectors: np.ndarray, parity: int, most: int, least: float) -> "PartialSchur":
        """Z with at most so many more columns, for each direction in which more than `least` of some vectors is new."""
        for floor in (least, MOSTLY_NEW):
            vectors = self.deflated(vectors, parity)
            triangles = np.vstack(self.communicator.gather(triangular_factor(vectors)))
            _, sizes, directions = np.linalg.svd(triangles, full_matrices=False)
            count = min(most, int(np.count_nonzero(sizes > floor)))
            weights = directions[:count] / sizes[:count, None]
            vectors = (weights @ vectors.T).T  # Each column stays contiguous.
        return replace(self, blocks=(*self.blocks, ParityBlock(parity, vectors)))

    def _other_mixtures(self, folded: FoldedInverse) -> np.ndarray:
        """Of Op(σ) times the last block, the part with the other parity, relative to the whole image."""
        last = self.blocks[-1]
        others = np.empty(last.vectors.shape, folded.inverse.dtype)
        for columns, piece in self._pieces(folded, last):
            image = folded.inverse.apply(piece, last.parity).states
            squares = (np.linalg.norm(image, axis=0) ** 2).reshape(2, -1).sum(axis=0)
            norms = np.sqrt(self.communicator.sum(squares))
            others[:, columns] = parity_part(image, self.signs, -last.parity) / np.maximum(norms, np.finfo(float).tiny)
        return real_columns(others)

    def _relations(self, folded: FoldedInverse) -> Relations:
        """What the last two blocks Y give at each mirror image τ of σ: Op(τ) Y = Z G, and so S Z G = N (Y + τ Z G)."""
        total = sum(block.width for block in self.blocks)
        first = len(self.R)
        found = []
        for block in self.blocks[-2:]:
            for columns, piece in self._pieces(folded, block):
                Y = np.eye(total, len(columns), -first - columns.start)
                for point, image in folded.mirrored_images(piece, block.parity):
                    G = self._coordinates(image.states)
                    found.append(np.vstack([G, Y + point * G, image.W]))
            first += block.width
        return Relations(*np.split(real_columns(np.hstack(found)), [total, 2 * total]))

    def _completed(self, relations: Relations) -> "PartialSchur":
        """The form with R and W for the columns of Z that have none yet.

        There are more relations than columns. Least squares takes each zero from the τ that is nearest to it.
        """
        known = len(self.R)
        Q, triangle = np.linalg.qr(relations.G[known:].T)
        G, F, W = (np.linalg.solve(triangle, (matrix @ Q).T).T for matrix in relations)
        # Now G is I in the new rows. What it has in the old ones is taken out with the old R and W.
        F[:known] -= self.R @ G[:known]
        W -= self.W @ G[:known]
        old_columns = np.pad(self.R, ((0, len(F) - known), (0, 0)))
        values = np.concatenate([self.values, np.linalg.eigvals(F[known:])])
        return replace(self, W=np.hstack([self.W, W]), R=np.hstack([old_columns, F]), values=values)

    def _pieces(self, folded: FoldedInverse, block: ParityBlock) -> Iterator[tuple[range, np.ndarray]]:
        """Some columns at a time, with their block [U, V]."""
        width = max(1, ENTRIES_AT_ONCE // folded.inverse.system.order)
        for first in range(0, block.width, width):
            piece = block.vectors[:, first : first + width]
            yield range(first, first + piece.shape[1]), unfolded(piece, self.signs, block.parity)

    def _coordinates(self, states: np.ndarray) -> np.ndarray:
        """Zᵀ times the columns of a block [U, V]."""
        parities = {block.parity for block in self.blocks}
        parts = {parity: real_columns(parity_part(states, self.signs, parity)) for parity in parities}
        products = np.vstack([block.vectors.T @ parts[block.parity] for block in self.blocks])
        return self.communicator.sum(products).view(states.dtype)
