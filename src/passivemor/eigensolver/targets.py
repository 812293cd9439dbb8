"""The shift-and-invert at a target, or beside it where the target itself is a pole or a zero."""

import logging

import numpy as np

from passivemor.pencil.operators import SingularShiftError, SystemOperators
from passivemor.pencil.shift_invert import ShiftInvert
from passivemor.pencil.shifted import ShiftedPencil

logger = logging.getLogger(__name__)

OFFSETS = (0.0, 0.043, 0.37)
"""How far a target is moved, in strides. Right beside a multiple zero, its vectors would be inaccurate."""
ACCURATE = 1e-11
"""The backward error of a sound shift-and-invert, and the least relative size of a regular Φ."""


def is_regular(inverse: ShiftInvert) -> bool:
    """Whether Φ(σ) is clearly not singular beside H, with each port in its own units."""
    sizes = abs(inverse.transfer).sum(axis=1) + abs(inverse.system.D).sum(axis=0)
    units = np.sqrt(sizes + np.finfo(float).tiny)
    return bool(np.linalg.svd(inverse.popov / np.outer(units, units), compute_uv=False)[-1] >= ACCURATE)


def is_accurate(inverse: ShiftInvert) -> bool:
    """Whether a random system is solved well. Near a pole of H(s) or H(−s), block elimination cancels digits."""
    system = inverse.system
    block = np.random.default_rng(system.rows.start).standard_normal((2, len(system.rows))).T
    given_U, given_V = np.hsplit(block, 2)
    states, W = inverse.apply(block)

    sigma = inverse.sigma if inverse.sigma.imag else inverse.sigma.real
    first, second, _ = inverse.pencil.apply(states[:, :1], states[:, 1:], W, sigma)
    misses = np.hstack([first - system.times_E(given_V), second + system.times_E(given_U, True)])
    squares = np.array([np.linalg.norm(misses), np.linalg.norm(states)]) ** 2
    miss, size = np.sqrt(system.sum(squares))
    return bool(miss <= ACCURATE * (1 + abs(sigma)) * (size + np.linalg.norm(W)))


def shift_invert_near(operators: SystemOperators, target: complex, stride: float) -> ShiftInvert | None:
    """The nearest accurate shift-and-invert of a balanced system's pencil, or None if there is none. Collective."""
    outwards = np.sign(target) or 1
    for offset in OFFSETS:
        try:
            inverse = ShiftInvert(ShiftedPencil(operators), target + offset * stride * outwards)
        except SingularShiftError:
            continue
        if is_regular(inverse) and is_accurate(inverse):
            return inverse
        logger.debug("the target %s is too near to a pole or a zero", inverse.sigma)
        inverse.close()
    return None
