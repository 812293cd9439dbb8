"""A tall basis, of which each rank holds only its own rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from passivemor.ranks.communicator import Communicator

SEGMENT_ENTRIES = 1 << 27
LEAST_SEGMENT_COLUMNS = 32
MOST_SEGMENT_COLUMNS = 256
"""The basis grows by segments, so that it is never copied. Columns take up memory only once they are written."""
CHUNK_ROWS = 8192
"""So many rows of a block stay in the cache between two operations."""

DEPENDENT = 1e-12
"""A unit vector adds nothing if less than this of it is new."""
BARELY_NEW = 1e-9
"""One sweep leaves 1e-15 of the old in a vector. If less than this is new, that is too much, and a second follows."""
SURVIVING = 0.01
"""A unit vector that keeps less than this in the second sweep was rounding, and is dropped."""
GRAM_CONDITION = 1e9
"""Up to this condition number, a block's Gram matrix gives it orthonormal columns to six digits."""
UNDERFLOW = 1e-150
"""A column with a smaller norm counts as zero, as its square would."""


class Piece(NamedTuple):
    """Consecutive columns of the basis."""

    columns: slice
    array: np.ndarray


def triangular_factor(block: np.ndarray) -> np.ndarray:
    """R of a tall block's QR, from chunks that fit in the cache."""
    if len(block) > 2 * CHUNK_ROWS > 8 * block.shape[1]:
        chunks = np.array_split(block, len(block) // CHUNK_ROWS)
        block = np.vstack([np.linalg.qr(chunk, mode="r") for chunk in chunks])
    return np.asarray(np.linalg.qr(block, mode="r"))


def combine_in_place(block: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """block·weights, in the block's own first columns."""
    for first in range(0, len(block), CHUNK_ROWS):
        chunk = block[first : first + CHUNK_ROWS]
        chunk[:, : weights.shape[1]] = (weights.T @ chunk.T).T
    return block[:, : weights.shape[1]]


class TallBasis:
    """Columns P that are orthonormal to about six digits. Every method that takes a block is collective.

    A congruence needs no more, and each pass over P costs a good part of a solve. So one sweep of Gram–Schmidt serves
    as a rule, with the oblique projector P(PᵀP)⁻¹Pᵀ, under which the loss of orthogonality does not build up.
    """

    def __init__(self, communicator: Communicator, rows: int) -> None:
        self.communicator = communicator
        self.rows = rows
        self.columns = 0
        self._segments: list[np.ndarray] = []
        self._starts: list[int] = []
        """The first column of each segment."""
        self._gram = np.empty((0, 0))
        """PᵀP, but for the last block."""

    def pieces(self, first: int, last: int) -> Iterator[Piece]:
        """Views of the columns from `first` up to `last`."""
        ends = [*self._starts[1:], last]
        for start, end, segment in zip(self._starts, ends, self._segments, strict=False):
            low = max(first, start)
            high = min(last, end)
            if low < high:
                yield Piece(slice(low, high), segment[:, low - start : high - start])

    def project(self, block: np.ndarray, count: int, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Pᵀ·block for the first `count` columns of P. The block may have only some `rows`, and be zero elsewhere."""
        product = np.empty((count, block.shape[1]))
        for columns, piece in self.pieces(0, count):
            product[columns] = (block.T @ piece[rows]).T
        return self.communicator.sum(product)

    def times(self, weights: np.ndarray, product: np.ndarray) -> None:
        """Put P·weights in `product`, whose rows may be some of a larger block's."""
        width = weights.shape[1]
        is_complex = np.iscomplexobj(weights)
        mixtures = np.vstack([weights.real.T, weights.imag.T]) if is_complex else weights.T
        terms = [(mixtures[:, columns].copy(), piece) for columns, piece in self.pieces(0, self.columns)]
        for first in range(0, self.rows, CHUNK_ROWS):
            rows = slice(first, first + CHUNK_ROWS)
            total = np.zeros((len(mixtures), len(product[rows])))
            for mixture, piece in terms:
                total += mixture @ piece[rows].T
            product[rows].real = total[:width].T
            if is_complex:
                product[rows].imag = total[width:].T

    def extend(self, *blocks: np.ndarray) -> np.ndarray:
        """Add what is new in the blocks' columns, and return Y with [blocks] = P·Y for the new P."""
        block = self._place(blocks)
        # Throughout, [blocks] = P·old_weights + block·new_weights.
        old_weights = np.zeros((self.columns, block.shape[1]))
        new_weights = np.eye(block.shape[1])
        for least_size in (DEPENDENT, SURVIVING):
            overlap, norms = self._overlap(block.shape[1])
            self._subtract(overlap, block)
            old_weights += overlap @ new_weights

            # The SVD of what is left, with the columns in units of their former norms, shows what is new.
            scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > UNDERFLOW)
            sizes, directions = self._singular(block, scale)
            directions = directions[:, sizes > least_size]
            sizes = sizes[sizes > least_size]
            block = combine_in_place(block, scale[:, None] * directions / sizes)
            new_weights = ((sizes * directions).T * norms) @ new_weights
            if sizes.min(initial=1.0) > BARELY_NEW:
                break
        self.columns += block.shape[1]
        return np.vstack([old_weights, new_weights])

    def _place(self, blocks: tuple[np.ndarray, ...]) -> np.ndarray:
        """Copy the blocks behind the last column, where they are then worked on."""
        width = sum(block.shape[1] for block in blocks)
        capacity = self._starts[-1] + self._segments[-1].shape[1] if self._segments else 0
        if self.columns + width > capacity:
            # The same on all ranks, whose collective calls go piece by piece.
            most_rows = max(1, int(self.communicator.max(self.rows)))
            room = np.clip(SEGMENT_ENTRIES // most_rows, LEAST_SEGMENT_COLUMNS, MOST_SEGMENT_COLUMNS)
            self._segments.append(np.empty((self.rows, max(width, room)), order="F"))
            self._starts.append(self.columns)
        first = self.columns - self._starts[-1]
        return np.concatenate(blocks, axis=1, out=self._segments[-1][:, first : first + width])

    def _overlap(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """(PᵀP)⁻¹Pᵀ·block and the norms, for the block behind the last column. The same pass completes PᵀP."""
        known = len(self._gram)
        old = self.columns
        products = np.hstack([self.project(piece, old + width) for _, piece in self.pieces(known, old + width)])
        gram_border = products[:old, : old - known]
        self._gram = np.block([[self._gram, gram_border[:known]], [gram_border.T]])
        with_block = products[:, old - known :]
        return np.linalg.solve(self._gram, with_block[:old]), np.sqrt(np.diagonal(with_block[old:]))

    def _subtract(self, weights: np.ndarray, block: np.ndarray) -> None:
        """block −= P·weights."""
        if self.rows:  # BLAS refuses an empty matrix.
            for columns, piece in self.pieces(0, self.columns):
                dgemm(-1.0, piece, weights[columns], 1.0, block, overwrite_c=True)

    def _singular(self, block: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The singular values and right vectors of block·diag(scale). Rank 0 decides, so that all ranks agree."""
        gram = self.communicator.sum(block.T @ block) * scale * scale[:, None]
        squares, directions = self.communicator.on_root(lambda: np.linalg.eigh(gram))
        if GRAM_CONDITION * squares[0] > squares[-1]:
            return np.sqrt(squares), directions
        R = np.vstack(self.communicator.gather(triangular_factor(block))) * scale
        _, sizes, directions = self.communicator.on_root(lambda: np.linalg.svd(R, full_matrices=False))
        return sizes, directions.T
