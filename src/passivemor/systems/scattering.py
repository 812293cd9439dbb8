"""From a scattering matrix S to the impedance z₀(I + S)(I − S)⁻¹, or to the admittance, its inverse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.systems.measure import OHM_RANGE

REFERENCE_OHM = 50.0
ATTENUATION = 1e-7
"""Taken off an S that has neither an impedance nor an admittance, such as that of an ideal wire."""
WELL_POSED = 1e-3
"""With I ∓ D this far from singular, the waves can be eliminated without a loss of digits."""


def distances_from_singular(S: np.ndarray) -> np.ndarray:
    """The least singular values of I − S and of I + S."""
    return np.array([np.linalg.svd(np.eye(len(S)) - sign * S, compute_uv=False)[-1] for sign in (1, -1)])


def choose_form(D: np.ndarray, sample: Callable[[], np.ndarray]) -> tuple[str, bool]:
    """The better conditioned of the forms "z" and "y", and whether it exists. `sample` gives S at any one point."""
    distances = distances_from_singular(D)
    if distances.max() < WELL_POSED:
        distances = distances_from_singular(sample())
    to_impedance, to_admittance = distances
    # The impedance is the package's default form, so it wins a near tie.
    form = "z" if to_impedance >= to_admittance / 2 else "y"
    return form, bool(distances.max() > ATTENUATION)


def immittance_matrices(A: Any, B: Any, C: Any, D: np.ndarray, E: Any, form: str, z0: float) -> tuple[Any, ...]:
    """(A, B, C, D, E) of the impedance or admittance. If xᵀEx/2 proves ‖S‖ ≤ 1, their form shows passivity.

    With the input u = (a − b)/√2 and the output y = (a + b)/√2, the reflected waves b are algebraic states::

        E x' = A x + B b + √2 B u,    0 = C x + (D − I) b + √2 D u,    y = √2 b + u.
    """
    # The admittance of S is the impedance of −S, in other units.
    level = z0
    if form == "y":
        C = -C
        D = -D
        level = 1 / z0
    identity = np.eye(len(D))
    gain = np.sqrt(2 * level)

    if not sparse.issparse(A) and distances_from_singular(D)[0] >= WELL_POSED:
        loop = np.linalg.inv(identity - D)
        return A + B @ loop @ C, gain * B @ loop, gain * loop @ C, level * (2 * loop - identity), E

    blocks = [[sparse.csr_array(M) for M in row] for row in [[A, B], [C, D - identity]]]
    bordered = sparse.block_array(blocks).tocsr()
    if not sparse.issparse(A):
        bordered = bordered.toarray()
    inputs = sparse.vstack([sparse.csr_array(B), sparse.csr_array(D)])
    outputs = sparse.eye_array(len(D), bordered.shape[0], k=A.shape[0])
    storage = sparse.block_diag([sparse.csr_array(E), sparse.csr_array(D.shape)])
    return bordered, gain * inputs, gain * outputs, level * identity, storage


def read_reference(z0: Any, form: str | None) -> float:
    """A user's reference resistance in ohms."""
    if z0 is None:
        return REFERENCE_OHM
    if form != "s":
        raise InputError("z0 is the reference resistance of a scattering matrix, so it needs the form s (--form s)")
    values = np.unique(z0)
    if values.shape != (1,) or values.dtype.kind not in "iuf" or not OHM_RANGE[0] < values[0] < OHM_RANGE[1]:
        raise InputError(f"z0 must be one resistance above zero, in ohms, for all ports, not {z0!r:.60}")
    return float(values[0])
