"""The error measure that holds under any load, for admittance matrices that are small enough to be dense."""

import numpy as np

ROUNDING = 1e-12
"""Directions in which |Y| is below this share of its norm are measured against that share."""


def any_load_error(original: np.ndarray, shrunk: np.ndarray) -> float:
    """The least ε with |xᴴ(Y − Ŷ)y| ≤ ε ‖x‖ ‖y‖ for all terminal voltages, where ‖x‖² = xᴴ|Y|x.

    The arguments are Y and Ŷ at some frequencies, each of shape (frequencies, terminals, terminals).
    |Y| = Re Y + |Im Y|, which is Re Y + Im Y for an RC network. Directions in which |Y| vanishes to rounding, such as
    the common voltage of a floating part, are measured against that rounding.
    """
    worst = 0.0
    for Y, difference in zip(original, original - shrunk, strict=True):
        susceptances, modes = np.linalg.eigh((Y - Y.conj().T) / 2j)
        magnitude = (Y + Y.conj().T) / 2 + (modes * abs(susceptances)) @ modes.conj().T
        sizes, directions = np.linalg.eigh(magnitude)
        floor = ROUNDING * sizes.max(initial=0) + np.finfo(float).tiny
        scaled = directions / np.sqrt(np.maximum(sizes, floor))
        worst = max(worst, float(np.linalg.norm(scaled.conj().T @ difference @ scaled, 2)))
    return worst
