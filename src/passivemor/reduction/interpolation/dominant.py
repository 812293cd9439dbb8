"""The dominant part of a model: its congruence with the directions that its states take over the band.

Between strong reflections every zero bears on the band, even one far above it, so selection cannot lower the order.
In the dominant part, a few zeros stand for all those above the band.

The zeros in the band it has only about as accurately as the response. The intermediate model has those that
Krylov–Schur converged to exactly. So the directions are turned to contain their eigenvectors, which keeps them.
"""

import numpy as np

from passivemor.pencil.subspace import Subspace, schur_values
from passivemor.reduction.interpolation.pivoting import groups_of
from passivemor.reduction.interpolation.reference import ReferenceModel
from passivemor.reduction.order_search import least_order
from passivemor.systems.balancing import pencil_scale
from passivemor.systems.descriptor import System
from passivemor.systems.samples import Samples

DOMINANT_SHARE = 0.65
"""The share of the tolerance for the directions that are dropped. The added loss takes most of the rest."""
LARGEST_TURN = 0.03
"""The sine of the largest angle by which directions are turned. The response then changes by about its square."""
ROWS_PER_STATE = 4
"""The snapshots are compressed whenever they have so many rows for each state, which bounds their memory."""


def congruence(system: System, left: np.ndarray, right: np.ndarray) -> System:
    """The system whose pencil is this one's, projected with diag(left, right, I)."""
    A = left.T @ system.A @ right
    E = left.T @ system.E @ right
    return system.with_matrices(A, left.T @ system.B, system.C @ right, system.D, E)


def snapshots(reference: ReferenceModel, samples: Samples, units: np.ndarray) -> np.ndarray:
    """The states at some frequencies as real rows, for each port, unloaded and under each load of the measure."""
    states = reference.resolvent.observed(1j * samples.omega, np.diag(1 / units))
    views = [states @ G for G in samples.loaded]
    if samples.measure.plain:
        views.insert(0, states)
    # The response's error goes with the square of the states' error, hence the root.
    sizes = samples.sizes[: len(views)].reshape(-1, 1, 1)
    weighted = np.concatenate(views) / np.sqrt(sizes + np.finfo(float).tiny)
    rows = weighted.transpose(0, 2, 1).reshape(-1, len(units))
    rows = np.nan_to_num(rows, posinf=0, neginf=0)
    return np.vstack([rows.real, rows.imag])


def dominant_directions(reference: ReferenceModel) -> np.ndarray:
    """The directions of the states over the band, by falling weight (proper orthogonal decomposition)."""
    system = reference.system
    samples = reference.band_error.samples
    units = pencil_scale(system, reference.resolvent.center)

    count = len(samples.omega)
    batches = min(count, 1 + count * len(system.D) // (ROWS_PER_STATE * system.order))
    triangle = np.zeros((0, system.order))
    for batch in np.array_split(np.arange(count), batches):
        triangle = np.linalg.qr(np.vstack([triangle, snapshots(reference, samples[batch], units)]), mode="r")
    _, _, directions = np.linalg.svd(triangle, full_matrices=False)
    return np.asarray(units[:, None] * directions.T)


def dominant_order(reference: ReferenceModel, directions: np.ndarray, tol: float) -> int:
    """The fewest directions whose congruence is within its share of `tol`, or else all."""
    allowed = DOMINANT_SHARE * tol

    def meets(count: int) -> bool:
        model = congruence(reference.system, directions[:, :count], directions[:, :count])
        return reference.sampled_error(model) <= allowed and reference.worst_error(model) <= allowed

    return least_order(meets, directions.shape[1]) or directions.shape[1]


def nearly_contained(reference: ReferenceModel, basis: np.ndarray, true: Subspace) -> list[int]:
    """The columns of the true zeros in the band whose U and V both lie nearly in the space of a dominant basis.

    Above the band, the zeros of the dominant part stand for many others, and must stay where they are.
    """
    units = pencil_scale(reference.system, reference.resolvent.center)[:, None]
    directions = basis / units

    def sine(vectors: np.ndarray) -> float:
        scaled = vectors / units
        return float(np.linalg.norm(scaled - directions @ (directions.T @ scaled)) / (np.linalg.norm(scaled) or 1.0))

    zeros = schur_values(true.R)
    columns = []
    for group in groups_of(zeros):
        in_band = abs(zeros[group[0]]) <= reference.band.top
        if in_band and max(sine(true.U[:, group]), sine(true.V[:, group])) < LARGEST_TURN:
            columns += group
    return columns


def turned_to_contain(reference: ReferenceModel, basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The space of the same dimension that is nearest to that of a dominant basis, and contains some vectors."""
    units = pencil_scale(reference.system, reference.resolvent.center)[:, None]
    directions = basis / units
    contained, _ = np.linalg.qr(vectors / units)
    rotation, _ = np.linalg.qr(directions.T @ contained, mode="complete")
    others = directions @ rotation[:, vectors.shape[1] :]
    return np.asarray(units * np.hstack([contained, others]))
