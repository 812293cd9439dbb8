"""Structure-preserving extraction: the congruence (PᵀEP, PᵀAP, PᵀB, CP, D).

It is the system of the pencil projected with diag(P, P, I). For any P, it keeps E and the symmetric part of
[[−A, −B], [C, D]] semidefinite, so stopping early or solving inexactly costs accuracy but never passivity.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.engines.basis import TallBasis
from passivemor.engines.communicator import Communicator
from passivemor.engines.matrix_operators import MatrixOperators
from passivemor.pencil.operators import SystemOperators
from passivemor.pencil.shift_invert import outputs
from passivemor.systems.descriptor import Matrix, dense

SKETCH_ROWS = 64
CACHED_ENTRIES, IMAGE_ENTRIES = 1 << 20, 1 << 25
NEGLIGIBLE, WEAK, STRONG = 1e-12, 1e-9, 1e-3
"""Sizes of (sE − A)z for a unit vector z. The rows of sE − A are scaled to about 1."""
MINORITY, MINORITY_FROM = 0.02, 50_000
"""A part with at most this share of so many states, as a grid's currents are, is multiplied as a sparse block."""


@dataclass(frozen=True)
class Projected:
    """PᵀEP, PᵀAP, PᵀB and CP, and random sketches Θ·EP, Θ·AP and Θ·B that measure the residual."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    sketch_E: np.ndarray
    sketch_A: np.ndarray
    sketch_B: np.ndarray

    def picked(self, columns: np.ndarray) -> "Projected":
        """The same for some of the columns of P."""
        square = np.ix_(columns, columns)
        sketches = (self.sketch_E[:, columns], self.sketch_A[:, columns], self.sketch_B)
        return Projected(self.E[square], self.A[square], self.B[columns], self.C[:, columns], *sketches)


def inverse_condition(K: np.ndarray) -> float:
    """LAPACK's estimate of the reciprocal of the condition number."""
    factor, condition = linalg.get_lapack_funcs(("getrf", "gecon"), (K,))
    return float(condition(factor(K)[0], np.linalg.norm(K, 1))[0]) if len(K) else 1.0


def unconstrained(projected: Projected, center: float, parts: list[np.ndarray]) -> list[np.ndarray]:
    """For each part's columns, the directions z in which the projection is nearly singular and the original is not.

    Separate bases for voltages and currents can hold, say, a node voltage that no current in the basis feels.
    """
    K, found = center * projected.E - projected.A, []
    for members in parts if inverse_condition(K) < WEAK else ():
        _, sizes, directions = np.linalg.svd(K[:, members], full_matrices=False)
        weak = np.eye(len(K))[:, members] @ directions[sizes < WEAK].T
        _, sizes, directions = np.linalg.svd(projected.sketch_A @ weak, full_matrices=False)
        found.append(weak @ directions[sizes > STRONG].T)
    return found


def regular_columns(projected: Projected, center: float) -> np.ndarray:
    """The columns of P less one for each direction that E, A and the ports all annihilate."""
    K = center * projected.E - projected.A
    if inverse_condition(K) > NEGLIGIBLE:
        return np.arange(len(K))
    _, sizes, directions = np.linalg.svd(K)
    seen = np.linalg.norm(directions @ np.hstack([projected.B, projected.C.T]), axis=1)
    null = directions[(sizes <= NEGLIGIBLE) & (seen <= NEGLIGIBLE * seen.max())].T
    # Leaving out whole columns keeps the blocks of the structure.
    dropped = linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]] if null.size else []
    return np.setdiff1d(np.arange(len(K)), dropped)


def as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """Sorted rows as a slice if they are consecutive, so that indexing gives a view."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and rows[-1] - rows[0] + 1 == len(rows) else rows


def rows_of(block: Matrix, rows: slice | np.ndarray) -> Matrix:
    """block[rows], gathered along the contiguous columns."""
    return block[rows] if isinstance(rows, slice) or sparse.issparse(block) else np.take(block.T, rows, axis=1).T


def count_sketch(order: int, rows: range) -> sparse.csc_array:
    """This rank's columns of a random Θ that nearly keeps the norm of any fixed vector."""
    draws = np.random.default_rng(0).integers(2 * SKETCH_ROWS, size=order, dtype=np.uint8)[rows.start : rows.stop]
    parts = (1.0 - 2.0 * (draws % 2), (draws // 2).astype(np.int32), np.arange(len(rows) + 1, dtype=np.int32))
    return sparse.csc_array(parts, shape=(SKETCH_ROWS, len(rows)))


class Extraction:
    """The pooled basis P, and the projected matrices, kept up to date as P grows. Collective.

    In a reciprocal system the U part of a vector is the V part of another with the signs of its
    currents changed. Holding voltages and currents in separate bases therefore pools both for the
    memory of one, and keeps the projected system reciprocal.
    """

    def __init__(self, operators: SystemOperators, communicator: Communicator) -> None:
        self.operators, self.communicator = operators, communicator
        local, signs = len(operators.rows), operators.signs
        groups = [np.arange(local)] if signs is None else [np.flatnonzero(signs > 0), np.flatnonzero(signs < 0)]
        self._parts = [(as_slice(rows), TallBasis(communicator, len(rows))) for rows in groups]
        self._minority: tuple[Matrix, Matrix] | None = None
        few = sum(communicator.gather(len(groups[-1]))) <= MINORITY * operators.order
        if few and isinstance(operators, MatrixOperators) and operators.order >= MINORITY_FROM:
            self._minority = operators.columns(groups[1])
        self._part_of = np.empty(0, dtype=int)
        self._ports = [(operators.B[rows], operators.Ct[rows]) for rows, _ in self._parts]
        self._sketch = count_sketch(operators.order, operators.rows)
        ports, none = len(operators.D), np.empty((SKETCH_ROWS, 0))
        sketch_B = communicator.sum(dense(self._sketch @ operators.B))
        square = np.empty((0, 0))
        self._all = Projected(square, square, np.empty((0, ports)), np.empty((ports, 0)), none, none, sketch_B)
        self.checkpoints: list[int] = []
        """The order after each call of `pool`."""

    @property
    def order(self) -> int:
        """The number of columns of P."""
        return len(self._part_of)

    def pool(self, blocks: list[np.ndarray]) -> np.ndarray:
        """Add the real and imaginary parts of the blocks' columns to P, and return Y with [blocks] = P·Y."""
        block = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        found = []
        for part, (rows, basis) in enumerate(self._parts):
            own, before = rows_of(block, rows), basis.columns
            found.append(basis.extend(own.real, own.imag) if np.iscomplexobj(own) else basis.extend(own))
            self._part_of = np.r_[self._part_of, np.full(basis.columns - before, part)]
        if self.order not in self.checkpoints:
            self.checkpoints.append(self.order)
        Y = np.empty((self.order, found[0].shape[1]))
        for part, coordinates in enumerate(found):
            Y[self._part_of == part] = coordinates
        return Y[:, : block.shape[1]] + 1j * Y[:, block.shape[1] :] if np.iscomplexobj(block) else Y

    def lift(self, Y: np.ndarray) -> np.ndarray:
        """This rank's rows of P·Y."""
        block = np.empty((len(self.operators.rows), Y.shape[1]), dtype=Y.dtype, order="F")
        for part, (rows, basis) in enumerate(self._parts):
            own = block[rows] if isinstance(rows, slice) else np.empty((len(rows), Y.shape[1]), Y.dtype, order="F")
            basis.times(Y[self._part_of == part], own)
            if not isinstance(rows, slice):
                block[rows] = own
        return block

    def update(self, center: float) -> None:
        """Bring the projected matrices up to date, with what keeps them regular at the frequency `center`."""
        self._extend()
        signs, parts = self.operators.signs, [np.flatnonzero(self._part_of == part) for part in (0, 1)]
        if signs is None:
            return
        found = self.communicator.on_root(lambda: unconstrained(self._all, center, parts))
        for sign, Z in zip((1, -1), found, strict=False):
            if Z.size:
                # The currents that such a voltage drives, or the other way round, bring its equation into the model.
                Z = np.pad(Z, ((0, self.order - len(Z)), (0, 0)))
                self.pool([self.operators.times_A(self.lift(Z)) * (signs != sign)[:, None]])
                self._extend()

    def projected(self, order: int, center: float) -> tuple[Projected, np.ndarray]:
        """The projection on the first columns of P, voltages ahead of currents, and which column each state is."""
        columns = np.argsort(self._part_of[:order], kind="stable")
        columns = columns[regular_columns(self._all.picked(columns), center)]
        return self._all.picked(columns), columns

    def _extend(self) -> None:
        """Extend the projected matrices by the columns pooled since the last call, many to one pass over P."""
        old, known, more = self._all, len(self._all.E), (0, self.order - len(self._all.E))
        C, sketch_E, sketch_A = (np.pad(M, ((0, 0), more)) for M in (old.C, old.sketch_E, old.sketch_A))
        E, A, B = np.pad(old.E, more), np.pad(old.A, more), np.pad(old.B, (more, (0, 0)))
        self._all = Projected(E, A, B, C, sketch_E, sketch_A, old.sketch_B)
        done = [int(np.sum(self._part_of[:known] == part)) for part in range(len(self._parts))]
        # The images of an eighth of the basis at a time keep both the passes over P and the memory small.
        states = self.operators.order
        width = max(min(self.order // 8, IMAGE_ENTRIES // states), CACHED_ENTRIES // states, 4)
        width = max(1, min(width, self.order - known))
        images = np.empty((len(self.operators.rows), 2 * width), order="F")
        for part, (_, basis) in enumerate(self._parts):
            for _, piece in basis.pieces(done[part], basis.columns):
                for first in range(0, piece.shape[1], width):
                    columns = piece[:, first : first + width]
                    done[part] += columns.shape[1]
                    self._border(columns, part, done, images[:, : 2 * columns.shape[1]])

    def _border(self, Q: np.ndarray, part: int, done: list[int], work: np.ndarray) -> None:
        """Fill in the rows and columns for Q, the last of one part's `done` columns, against all that are done."""
        small, total = self._all, self.communicator.sum
        members = [np.flatnonzero(self._part_of == other)[:count] for other, count in enumerate(done)]
        new, seen = members[part][-Q.shape[1] :], np.concatenate(members)
        images, sketches = self._images(Q, part, work)
        right = self._project(images, part, done)
        if self.operators.signs is None:
            below = self._project(self._images(Q, part, work, transpose=True)[0], part, done)
        else:
            below = right * np.where(self._part_of[seen] == part, 1.0, -1.0)[:, None]
        for square, R, L in zip((small.E, small.A), np.hsplit(right, 2), np.hsplit(below, 2), strict=True):
            square[np.ix_(seen, new)] = R
            corner = square[np.ix_(new, new)]
            square[np.ix_(new, seen)] = L.T
            square[np.ix_(new, new)] = (square[np.ix_(new, new)] + corner) / 2
        small.sketch_E[:, new], small.sketch_A[:, new] = np.hsplit(total(sketches), 2)
        small.B.T[:, new], small.C[:, new] = (total(outputs(ports, Q)) for ports in self._ports[part])

    def _images(self, Q: np.ndarray, part: int, work: np.ndarray, transpose: bool = False) -> tuple[Matrix, np.ndarray]:
        """[E·Q, A·Q] and its sketch, for one part's columns Q, which are zero in the other part's rows."""
        system, width = self.operators, Q.shape[1]
        if part and self._minority:
            whole = sparse.csc_array(np.vstack(self.communicator.gather(Q)))
            images = sparse.hstack([matrix @ whole for matrix in self._minority], format="csc")
            return images, (self._sketch @ images).toarray()
        sketches = np.empty((SKETCH_ROWS, 2 * width))
        padded = np.zeros((len(work), min(width, max(1, CACHED_ENTRIES // system.order))), order="F")
        for first in range(0, width, padded.shape[1]):
            count = min(padded.shape[1], width - first)
            padded[self._parts[part][0], :count] = Q[:, first : first + count]
            for start, times in ((first, system.times_E), (width + first, system.times_A)):
                work[:, start : start + count] = image = times(padded[:, :count], transpose)
                sketches[:, start : start + count] = self._sketch @ image
        return work, sketches

    def _project(self, images: Matrix, part: int, done: list[int]) -> np.ndarray:
        """Pᵀ[E·Q, A·Q], part after part. As a rule E·Q is zero in the other part's rows."""
        products, width = [], images.shape[1] // 2
        for other, (rows, basis) in enumerate(self._parts):
            block = rows_of(images, rows)
            may_vanish = other != part and not sparse.issparse(block)
            first = width if may_vanish and not any(self.communicator.gather(block[:, :width].any())) else 0
            products.append(np.pad(basis.project(block[:, first:], done[other]), ((0, 0), (first, 0))))
        return np.vstack(products)
