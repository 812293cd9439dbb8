"""The order in which spectral zeros are taken, as in the paper's Section 5: by pivoted Cholesky of X̂ = −UᵀEV."""

from typing import NamedTuple

import numpy as np

from passivemor.passivity.products import SystemProducts

PIVOT_ROUNDING = 1e-14
"""A pivot this small beside ‖U‖‖V‖ of its eigenvector is rounding."""
WEIGHTS_OF_V = (1.0, 30.0)
"""The t in the scalings to a unit [U; tV]. With a large t, the zeros that the ports excite well come first."""
DECOUPLED = 1e12
"""An eigenvector whose ‖U‖/‖V‖ is this far from the usual ratio has no U or no V, but for rounding."""
SYMMETRIC = 1e-6
"""E counts as symmetric if EU and EᵀU agree to this share."""
TINY = 1e-150
"""Keeps a norm of zero out of logarithms and divisions."""

Group = list[int]
"""Columns of a real eigenvector basis: one for a real zero, and two for a conjugate pair."""
Ordering = list[Group]


class SquaredNorms(NamedTuple):
    """‖U‖² and ‖V‖² for each column of an eigenvector basis."""

    left: np.ndarray
    right: np.ndarray


def squared_norms(system: SystemProducts, diagonal: np.ndarray | None, U: np.ndarray, V: np.ndarray) -> SquaredNorms:
    """The norms that E's `diagonal` gives, if E is an energy. Otherwise those of EᵀU and V, whose product is X̂.

    Collective.
    """
    communicator = system.communicator

    def column_squares(block: np.ndarray) -> np.ndarray:
        return communicator.sum(np.square(block).sum(axis=0))

    EU = system.times_E(U, transpose=True)
    plain = SquaredNorms(column_squares(EU), column_squares(V))
    is_symmetric = column_squares(EU - system.times_E(U)).sum() <= SYMMETRIC**2 * plain.left.sum()
    if diagonal is None or not communicator.all(is_symmetric and np.all(diagonal >= 0)):
        return plain
    return SquaredNorms(communicator.sum(diagonal @ U**2), communicator.sum(diagonal @ V**2))


def groups_of(zeros: np.ndarray) -> list[Group]:
    """The columns of each real zero and of each pair, where a pair's upper zero comes first."""
    return [[k, k + 1] if zero.imag else [k] for k, zero in enumerate(zeros) if zero.imag >= 0]


def pivot_order(X: np.ndarray, groups: list[Group], floor: np.ndarray, most: int) -> Ordering:
    """Groups in the order of pivoted Cholesky, until `most` columns are taken. One below its `floor` is skipped."""
    X = X.copy()
    waiting = list(groups)
    taken = []
    while waiting and most > 0:
        diagonal = X.diagonal().tolist()
        pivots = [sum(diagonal[k] for k in group) for group in waiting]
        group = waiting.pop(int(np.argmax(pivots)))
        block = X[np.ix_(group, group)]
        if np.linalg.eigvalsh(block)[0] > floor[group[0]] / len(group):
            X -= X[:, group] @ np.linalg.solve(block, X[group])
            taken.append(group)
            most -= len(group)
    return taken


def pivot_orders(
    X: np.ndarray, zeros: np.ndarray, squares: SquaredNorms, weights: np.ndarray, most: int
) -> list[Ordering]:
    """The zeros in the order of their pivots, for each of a few scalings of the eigenvectors.

    The pivots depend on that scaling, and none is best at every order. The eigenvectors get a unit geometric mean of
    ‖U‖ and ‖V‖, or a unit norm of [U; tV]. Each pivot is also multiplied by its zero's weight.
    """
    groups = groups_of(zeros)
    left = np.empty(len(zeros))
    right = np.empty(len(zeros))
    for group in groups:
        left[group] = np.sqrt(squares.left[group].sum())
        right[group] = np.sqrt(squares.right[group].sum())

    # An eigenvector with no U or no V belongs to a decoupled mode, and must not be blown up to unit size.
    tilts = np.log(left + TINY) - np.log(right + TINY)
    coupled = abs(tilts - np.quantile(tilts, 0.25)) < np.log(DECOUPLED)

    scalings = [np.sqrt(left * right)] + [np.hypot(left, weight * right) for weight in WEIGHTS_OF_V]
    orderings = []
    for norms in scalings:
        scale = np.sqrt(weights) / np.maximum(norms, TINY)
        floor = np.where(coupled, PIVOT_ROUNDING * left * right * scale**2, np.inf)
        orderings.append(pivot_order((X + X.T) / 2 * np.outer(scale, scale), groups, floor, most))
    return orderings


def band_weights(zeros: np.ndarray, top: float, fits_D: bool) -> np.ndarray:
    """How much each zero bears on a band up to ω = `top`: the peak there of Re σ/|iω − σ|.

    A fitted D̂ makes up for what is constant over the band, so then only the variation counts.
    """
    above_band = np.maximum(abs(zeros.imag) - top, 0)
    peaks = zeros.real / np.hypot(zeros.real, above_band)
    if fits_D:
        peaks = peaks * np.minimum(1, top / abs(zeros))
    return np.asarray(peaks)


def leading_groups(ordering: Ordering, order: int) -> Ordering:
    """The groups of the first `order` zeros, or one fewer where a pair would be split. Order 1 takes a real zero."""
    fitting = [group for group in ordering if len(group) <= order]
    totals = np.cumsum([len(group) for group in fitting])
    return fitting[: np.searchsorted(totals, order, side="right")]
