"""Structure-preserving extraction: the congruence (PᵀEP, PᵀAP, PᵀB, CP, D).

It is the system of the pencil projected with diag(P, P, I). For any P, it keeps E and the symmetric part of
[[−A, −B], [C, D]] semidefinite, so stopping early or solving inexactly costs accuracy but never passivity.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.basis import TallBasis
from passivemor.engines.matrix_operators import MatrixOperators
from passivemor.engines.products import FewEntries, times
from passivemor.pencil.operators import SystemOperators
from passivemor.pencil.shift_invert import outputs
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.krylov.projected import Projected, regular_columns, unconstrained
from passivemor.systems.descriptor import dense

SKETCH_ROWS = 64
"""A sketch with so many rows has a vector's norm to within a fifth, nearly always."""
FEW_CURRENTS = 0.02
FEW_CURRENTS_FROM_STATES = 50_000
"""Currents that are at most this share of so many states, as a grid's are, are multiplied as a sparse block."""
LEAST_BATCH = 4
BATCHES = 8
"""New columns are projected in batches, each in one pass over P. A batch has up to an eighth of the columns of P,
which keeps both the passes and the memory small."""
CACHED_ENTRIES = 1 << 20
"""A batch may always have so many entries, as they fit in the cache."""
MOST_BATCH_ENTRIES = 1 << 25


def count_sketch(rows: range) -> sparse.csc_array:
    """This rank's columns of a random Θ that nearly keeps the norm of any fixed vector: ±1 in one row of each."""
    # One random byte for each state, which does not depend on how the ranks share the states.
    generator = np.random.PCG64(0)
    skipped_words, skipped_bytes = divmod(rows.start, 8)
    generator.advance(skipped_words)
    words = np.asarray(generator.random_raw(len(rows) // 8 + 2), dtype="<u8")
    draws = words.view(np.uint8)[skipped_bytes : skipped_bytes + len(rows)]
    signs = np.where(draws & 2, -1.0, 1.0)
    places = (draws // (256 // SKETCH_ROWS)).astype(np.int32)
    starts = np.arange(len(rows) + 1, dtype=np.int32)
    return sparse.csc_array((signs, places, starts), shape=(SKETCH_ROWS, len(rows)))


class BasisPart:
    """The columns of P that are zero outside some `states`: the voltages, or the currents, or all."""

    def __init__(self, operators: SystemOperators, communicator: Communicator, states: np.ndarray) -> None:
        self.states = states
        self.rows: slice | np.ndarray = states
        """The same as a slice if they are consecutive, so that indexing gives a view."""
        if len(states) and states[-1] - states[0] + 1 == len(states):
            self.rows = slice(states[0], states[-1] + 1)
        self.basis = TallBasis(communicator, len(states))
        self.B = operators.B[self.rows]
        self.Ct = operators.Ct[self.rows]
        self.columns = np.empty(0, dtype=int)
        """The column of P that each of its own is."""
        self.projected = 0
        """How many of them the projected matrices have."""
        self.sparse_columns: list[FewEntries] = []
        """Its columns of E and of A, if it has few states."""

    def rows_of(self, block: np.ndarray) -> np.ndarray:
        """block[rows], with contiguous columns."""
        if isinstance(self.rows, slice):
            return block[self.rows]
        return np.take(block.T, self.rows, axis=1).T

    def lift_into(self, block: np.ndarray, weights: np.ndarray) -> None:
        """Put basis·weights in its rows of a block."""
        if isinstance(self.rows, slice):
            self.basis.times(weights, block[self.rows])
            return
        own = np.empty((len(self.states), block.shape[1]), block.dtype, order="F")
        self.basis.times(weights, own)
        block[self.rows] = own

    def project_sparse(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Its projected columns, transposed, times a block that has `values` in some `rows`. Collective."""
        places = np.searchsorted(self.states, rows)
        is_own = places < len(self.states)
        is_own[is_own] = self.states[places[is_own]] == rows[is_own]
        return self.basis.project(values[is_own], self.projected, places[is_own])


class Images(NamedTuple):
    """For a batch Q of columns: what [E·Q, A·Q] gives with the columns of P that are projected so far, and with Θ."""

    projections: np.ndarray
    sketches: np.ndarray


class Extraction:
    """The pooled basis P, and the projected matrices, kept up to date as P grows. Collective.

    In a reciprocal system the U part of a vector is the V part of another with the signs of its
    currents changed. Holding voltages and currents in separate bases therefore pools both for the
    memory of one, and keeps the projected system reciprocal.
    """

    def __init__(self, operators: SystemOperators, communicator: Communicator) -> None:
        self.operators = operators
        self.communicator = communicator
        self.order = 0
        """The number of columns of P."""
        self.checkpoints: list[int] = []
        """The order after each call of `pool`."""
        states = np.arange(len(operators.rows), dtype=np.int32)
        signs = operators.signs
        groups = [states] if signs is None else [states[signs > 0], states[signs < 0]]
        self._parts = [BasisPart(operators, communicator, group) for group in groups]
        if isinstance(operators, MatrixOperators) and operators.order >= FEW_CURRENTS_FROM_STATES:
            last = self._parts[-1]
            if communicator.total(len(last.states)) <= FEW_CURRENTS * operators.order:
                last.sparse_columns = operators.few_columns(last.states)
        self._sketch = count_sketch(operators.rows)
        self._all = Projected.without_columns(communicator.sum(dense(self._sketch @ operators.B)))

    def pool(self, blocks: list[np.ndarray]) -> np.ndarray:
        """Add the real and imaginary parts of the blocks' columns to P, and return Y with [blocks] = P·Y."""
        block = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        is_complex = np.iscomplexobj(block)
        found = []
        for part in self._parts:
            own = part.rows_of(block)
            found.append(part.basis.extend(own.real, own.imag) if is_complex else part.basis.extend(own))
            added = part.basis.columns - len(part.columns)
            part.columns = np.append(part.columns, self.order + np.arange(added))
            self.order += added
        if self.order not in self.checkpoints:
            self.checkpoints.append(self.order)
        Y = np.empty((self.order, found[0].shape[1]))
        for part, coordinates in zip(self._parts, found, strict=True):
            Y[part.columns] = coordinates
        if is_complex:
            real, imaginary = np.hsplit(Y, 2)
            return real + 1j * imaginary
        return Y

    def lift(self, Y: np.ndarray) -> np.ndarray:
        """This rank's rows of P·Y. Y may lack the rows for the newest columns."""
        Y = np.pad(Y, ((0, self.order - len(Y)), (0, 0)))
        block = np.empty((len(self.operators.rows), Y.shape[1]), dtype=Y.dtype, order="F")
        for part in self._parts:
            part.lift_into(block, Y[part.columns])
        return block

    def update(self, center: float) -> None:
        """Bring the projected matrices up to date, with what keeps them regular at the frequency `center`."""
        self._project_new_columns()
        if self.operators.signs is None:
            return
        members = [part.columns for part in self._parts]
        found = self.communicator.on_root(lambda: unconstrained(self._all, center, members))
        for part, Z in zip(self._parts, found, strict=True):
            if Z.size:
                # The currents that such a voltage drives, or the other way round, bring its equation into the model.
                driven = self.operators.times_A(self.lift(Z))
                driven[part.rows] = 0
                self.pool([driven])
                self._project_new_columns()

    def projected(self, order: int, center: float) -> tuple[Projected, np.ndarray]:
        """The projection on the first columns of P, voltages ahead of currents, and which column each state is."""
        columns = np.concatenate([part.columns[part.columns < order] for part in self._parts])
        columns = columns[regular_columns(self._all.picked(columns), center)]
        return self._all.picked(columns), columns

    def _project_new_columns(self) -> None:
        """Extend the projected matrices by the columns pooled since the last call."""
        self._all = self._all.padded(self.order)
        states = self.operators.order
        tall_columns = sum(len(part.columns) for part in self._parts if not part.sparse_columns)
        width = min(tall_columns // BATCHES, MOST_BATCH_ENTRIES // states)
        width = max(width, CACHED_ENTRIES // states, LEAST_BATCH)
        width = min(width, max(1, self.order))
        work = np.empty((len(self.operators.rows), 2 * width), order="F")
        for part in self._parts:
            for _, piece in part.basis.pieces(part.projected, part.basis.columns):
                for first in range(0, piece.shape[1], width):
                    self._project_batch(piece[:, first : first + width], part, work)

    def _project_batch(self, Q: np.ndarray, part: BasisPart, work: np.ndarray) -> None:
        """Fill in the rows and columns for a part's next columns Q, against all that are projected so far."""
        small = self._all
        total = self.communicator.sum
        new = part.columns[part.projected : part.projected + Q.shape[1]]
        part.projected += Q.shape[1]
        seen = np.concatenate([other.columns[: other.projected] for other in self._parts])

        images = self._sparse_images(Q, part) if part.sparse_columns else self._images(Q, part, work)
        if self.operators.signs is None:
            transposed = self._images(Q, part, work, transpose=True).projections
        else:
            # Mᵀ = JMJ for E and for A, and J is +1 on one part and −1 on the other.
            transposed = images.projections * np.where(np.isin(seen, part.columns), 1.0, -1.0)[:, None]
        borders = zip((small.E, small.A), np.hsplit(images.projections, 2), np.hsplit(transposed, 2), strict=True)
        for square, new_columns, new_rows in borders:
            square[np.ix_(seen, new)] = new_columns
            corner = square[np.ix_(new, new)]
            square[np.ix_(new, seen)] = new_rows.T
            # Both products give the corner. Their mean has the symmetry that it should, without rounding.
            square[np.ix_(new, new)] = (square[np.ix_(new, new)] + corner) / 2
        small.sketch_E[:, new], small.sketch_A[:, new] = np.hsplit(total(images.sketches), 2)
        small.B[new] = total(outputs(part.B, Q)).T
        small.C[:, new] = total(outputs(part.Ct, Q))

    def _images(self, Q: np.ndarray, part: BasisPart, work: np.ndarray, transpose: bool = False) -> Images:
        """By products with the whole matrices, into `work`: fresh memory for each batch would cost as much again."""
        system = self.operators
        width = Q.shape[1]
        images = work[:, : 2 * width]
        # A few columns at a time, so that the products' own results stay small.
        step = min(width, max(2, CACHED_ENTRIES // system.order))
        padded = np.zeros((len(system.rows), step), order="F")
        for first in range(0, width, step):
            count = min(step, width - first)
            padded[part.rows, :count] = Q[:, first : first + count]
            images[:, first : first + count] = system.times_E(padded[:, :count], transpose)
            images[:, width + first : width + first + count] = system.times_A(padded[:, :count], transpose)
        projections = []
        for other in self._parts:
            block = other.rows_of(images)
            # As a rule E does not couple voltages and currents, which spares half of the product.
            skipped = 0 if other is part or self.communicator.any(block[:, :width].any()) else width
            product = other.basis.project(block[:, skipped:], other.projected)
            projections.append(np.pad(product, ((0, 0), (skipped, 0))))
        return Images(np.vstack(projections), times(self._sketch, images))

    def _sparse_images(self, Q: np.ndarray, part: BasisPart) -> Images:
        """By products with the few columns of E and A that the part has."""
        projections = []
        sketches = []
        for matrix in part.sparse_columns:
            values = matrix.times(Q)
            projections.append(np.vstack([other.project_sparse(matrix.rows, values) for other in self._parts]))
            sketches.append(self._sketch[:, matrix.rows] @ values)
        return Images(np.hstack(projections), np.hstack(sketches))
