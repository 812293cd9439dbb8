"""The interpolants of one small model at subsets of its spectral zeros, order by order."""

import logging
from dataclasses import dataclass

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.passivity.products import DenseProducts
from passivemor.passivity.projection import ExplicitModel, normalized, projected_matrices
from passivemor.pencil.subspace import Subspace, columns_of, schur_values
from passivemor.reduction.interpolation.pivoting import SquaredNorms, band_weights, leading_groups, pivot_orders
from passivemor.reduction.interpolation.reference import ReferenceModel
from passivemor.reduction.interpolation.shift import Shift, least_feedthrough
from passivemor.reduction.order_search import least_order
from passivemor.systems.descriptor import System

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Interpolant:
    """A deflating subspace with X̂ = I, and the projection on it."""

    subspace: Subspace
    shift: Shift
    model: System
    error: float
    """On the reference's samples, for ranking."""
    zeros: np.ndarray
    """All those that there were to choose from."""


def matching_feedthrough(model: ExplicitModel, W: np.ndarray, point: float, H: np.ndarray) -> np.ndarray:
    """The D̂ with which an interpolant also takes the value H at a real point, in place of infinity.

    By Nevanlinna–Pick interpolation, D̂ + D̂ᵀ ⪰ ξI if H is the response of a system with the margin ξ.
    """
    # With u = Wx + v, the states follow x' = (A + BW)x + B·v, and v = 0 on the interpolation conditions.
    closed_loop = point * np.eye(len(model.A)) - model.A - model.B @ W
    mismatch = model.C + (model.D - H) @ W
    Q = np.linalg.solve(closed_loop.T, mismatch.T).T
    change = np.linalg.solve(np.eye(len(H)) + Q @ W.T, H - model.D - Q @ model.B)
    return np.asarray(model.D + change)


class Interpolants:
    """The interpolants at the zeros that pivoted Cholesky takes first.

    `system` has the loss already, and `eigenvectors` are those of its shifted pencil. Up to `most` zeros are ranked,
    for a band up to `top` rad/s. Without a `reference` to measure them on, the first of equal orders is taken.
    """

    def __init__(
        self,
        system: System,
        eigenvectors: Subspace,
        squares: SquaredNorms,
        shift: Shift,
        reference: ReferenceModel | None,
        top: float,
        most: int,
    ) -> None:
        self.system = system
        self.eigenvectors = eigenvectors
        self.shift = shift
        self.reference = reference
        self.zeros = schur_values(eigenvectors.R)
        anchor_points = reference.anchor_points() if reference else []
        self._anchors = {point: system.transfer(point).real for point in anchor_points}
        self._known: dict[frozenset[int], Interpolant | None] = {}

        X = -eigenvectors.U.T @ (system.E @ eigenvectors.V)
        weights = band_weights(self.zeros, top, fits_D=bool(anchor_points))
        # The first real zero, which order 1 needs, may come after any number of pairs.
        ranked = len(self.zeros) if most == 1 else most
        self._orderings = pivot_orders(X, self.zeros, squares, weights, ranked)
        self.usable = max(sum(len(group) for group in ordering) for ordering in self._orderings)
        """How many zeros keep X̂ positive definite, as far as they were ranked."""

    def at_all_zeros(self) -> Interpolant | None:
        """The interpolant at every zero, with no selection."""
        return self._on_columns(list(range(len(self.zeros))))

    def of_order(self, order: int) -> Interpolant | None:
        """The most accurate interpolant of this order, or of the one below."""
        found = []
        for ordering in self._orderings:
            groups = leading_groups(ordering, order)
            # Slow zeros first. The Cholesky factor that normalizes X̂ then mixes no fast rate into a slow state.
            groups.sort(key=lambda group: abs(self.zeros[group[0]]))
            columns = [column for group in groups for column in group]
            if len(columns) >= max(1, order - 1):
                found.append(self._on_columns(columns))
        return most_accurate(found)

    def up_to(self, order: int) -> Interpolant | None:
        """The interpolant of the highest order that there is, up to this one."""
        for lower in range(min(order, self.usable), 0, -1):
            found = self.of_order(lower)
            if found is not None:
                return found
        return None

    def within(self, tol: float) -> Interpolant | None:
        """The interpolant of the least order that meets the tolerance, or else the most accurate one tried."""
        reference = self.reference
        assert reference is not None

        def meets(order: int) -> bool:
            found = self.of_order(order)
            return found is not None and found.error <= tol and reference.worst_error(found.model) <= tol

        order = least_order(meets, self.usable)
        return self.of_order(order) if order else most_accurate(list(self._known.values()))

    def _on_columns(self, columns: list[int]) -> Interpolant | None:
        key = frozenset(columns)
        if key not in self._known:
            self._known[key] = self._on_subspace(columns_of(self.eigenvectors, columns))
        return self._known[key]

    def _on_subspace(self, chosen: Subspace) -> Interpolant | None:
        """The best model, with the system's D or a fitted one. None unless X̂ and D̂ + D̂ᵀ − ξI are positive definite."""
        checkpoint()
        products = DenseProducts(self.system)
        subspace = normalized(products, chosen)
        if subspace is None:
            return None
        matrices = projected_matrices(products, subspace.U, subspace.V)
        plain = matrices.realization(self.system.D)
        # With a zero for each state, the model is the system itself, and a fit would only follow rounding.
        anchors = self._anchors if len(subspace.R) < self.system.order else {}
        fitted = [matching_feedthrough(plain, subspace.W, point, H) for point, H in anchors.items()]

        found: list[Interpolant | None] = []
        for D in [self.system.D, *fitted]:
            if np.isfinite(D).all() and least_feedthrough(D) > self.shift.xi:
                realization = matrices.for_feedthrough(D - self.system.D, subspace.W).realization(D)
                model = self.system.with_matrices(*realization)
                error = self.reference.sampled_error(model) if self.reference else 0.0
                found.append(Interpolant(subspace, self.shift, model, error, self.zeros))
        return most_accurate(found)


def most_accurate(interpolants: list[Interpolant | None]) -> Interpolant | None:
    """The one with the least error among those that exist."""
    existing = [interpolant for interpolant in interpolants if interpolant is not None]
    return min(existing, key=lambda interpolant: interpolant.error, default=None)
