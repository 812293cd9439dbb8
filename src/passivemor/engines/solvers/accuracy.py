"""How accurately block Arnoldi must solve.

A congruence errs by the square of what its basis lacks. The states at s are a sum of the blocks, so a block with the
relative error ε and the weight w in that sum leaves the model off by about (wε)². At the point p, the first block has
the weight 1. The later ones cancel each other, and have weights of up to about |s − p| / |p|. Those fall as the model
converges, with the root of its error, so the last solves may be rougher (Simoncini and Szyld, 2003).
"""

import math
from dataclasses import dataclass

SOLVE_SHARE = 0.1
"""The share of the intermediate model's error that inexact solves are meant to cause."""
LIGHT_BLOCKS = 2
"""So many blocks at a point come before any that cancel."""
CONVERGING = 0.03
"""The weights begin to fall once the model's error is below this, as measured on plane and solid grids."""


@dataclass(frozen=True)
class SolveAccuracy:
    """For a model that is off by `error`, and is to be within `target`."""

    target: float
    error: float

    def of_block(self, blocks_before: int, point: complex, top: float) -> float:
        """The relative error that one block's solve may have, for a band that ends at `top` (rad/s)."""
        weight = 1.0
        if blocks_before >= LIGHT_BLOCKS:
            reach = abs(1j * top - point) / abs(point)
            weight = max(1.0, reach * math.sqrt(min(1.0, self.error / CONVERGING)))
        return math.sqrt(SOLVE_SHARE * self.target) / weight
