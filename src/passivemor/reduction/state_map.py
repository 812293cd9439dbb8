"""The matrix T that gives a larger model's states from a reduced one's, x ≈ T·x̂, for `keep_basis`.

A reduced model is more than a projection: it has added loss, and a feedthrough that stands for fast modes. So T is not
taken from the truncation, but fitted by least squares to the two models' states over the band. That serves both
methods, and it is the best T there.
"""

import math

import numpy as np

from passivemor.reduction.krylov.points import middle
from passivemor.systems.balancing import typical_rate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent
from passivemor.systems.sampling import band_samples

ACCURACY = 1e-8
"""Of the sampled states. Directions of the reduced state that are fainter than this are left out of the fit."""
DECADES_WITHOUT_BAND = 3
"""With no band, the fit reaches so far to both sides of the model's typical rate."""
CHUNK_ENTRIES = 1 << 22
"""The most entries of the larger model's states that are held at once."""


def fit_state_map(larger: System | Resolvent, model: System, band: Band | None) -> np.ndarray:
    """The real T that makes the sum of ‖X(iω) − T·X̂(iω)‖² / ‖X(iω)‖² least, for X = (iωE − A)⁻¹B."""
    if band is None:
        typical = typical_rate(model) / math.tau
        band = Band(typical / 10**DECADES_WITHOUT_BAND, typical * 10**DECADES_WITHOUT_BAND)
    if isinstance(larger, System):
        larger = Resolvent(larger, middle(band))
    larger = larger.with_accuracy(ACCURACY)
    reduced = Resolvent(model, middle(band), ACCURACY)
    omega = band_samples(band, reduced.poles)

    # The pseudoinverse of the samples of X̂ needs all their weights, so X is sampled twice rather than stored.
    entries = len(omega) * larger.system.order * len(model.D)
    chunks = np.array_split(np.arange(len(omega)), min(len(omega), 1 + entries // CHUNK_ENTRIES))
    sizes = np.empty(len(omega))
    for chunk in chunks:
        sizes[chunk] = np.linalg.norm(states(larger, omega[chunk]), axis=(1, 2))
    weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)[:, None, None]

    known = weights * states(reduced, omega)
    # The model's states may differ in size by many decades, which would pass for a lack of rank.
    units = np.linalg.norm(known, axis=(0, 2))
    units[units == 0] = 1.0
    inverse = np.linalg.pinv(side_by_side(known) / units[:, None], ACCURACY)
    inverse = inverse.reshape(len(omega), -1, model.order)

    state_map = np.zeros((larger.system.order, model.order))
    for chunk in chunks:
        wanted = weights[chunk] * states(larger, omega[chunk])
        state_map += side_by_side(wanted) @ inverse[chunk].reshape(-1, model.order)
    return state_map / units


def states(resolvent: Resolvent, omega: np.ndarray) -> np.ndarray:
    """X at each frequency, with the shape (frequencies, states, ports). It is 0 on an undamped pole."""
    X = resolvent.observed(1j * omega, np.eye(resolvent.system.order))
    return np.where(np.isfinite(X), X, 0)


def side_by_side(X: np.ndarray) -> np.ndarray:
    """One real matrix with a row for each state: frequency after frequency, the real parts and the imaginary ones."""
    parts = np.concatenate([X.real, X.imag], axis=2)
    return parts.transpose(1, 0, 2).reshape(X.shape[1], -1)
