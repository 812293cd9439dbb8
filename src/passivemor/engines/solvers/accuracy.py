"""How accurately block Arnoldi must solve.

A congruence errs by the square of what its basis lacks. The states at s are a sum of the blocks, so a block with the
relative error ε and the weight w in that sum leaves the model off by about (wε)². Far from the point p, blocks cancel
each other, and have weights of up to about |s − p| / |p|. Those fall as the model converges, with the root of its
error, so the last solves may be rougher (Simoncini and Szyld, 2003).
"""

import math
from dataclasses import dataclass

SOLVE_SHARE = 0.005
"""The share of the target that one solve may cause. Ten or twenty add up, and the error estimate levels off some twenty
times above them. A tenth of this costs one more step of multigrid in eight; a stall costs a whole new recurrence."""
CONVERGING = 0.03
"""The weights begin to fall once the model's error is below this, as measured on plane and solid grids."""


@dataclass(frozen=True)
class SolveAccuracy:
    """For a model that is off by `error`, and is to be within `target`."""

    target: float
    error: float

    def at(self, point: complex, top: float) -> float:
        """The relative error that a solve at this point may have, for a band that ends at `top` (rad/s)."""
        reach = abs(1j * top - point) / abs(point)
        weight = max(1.0, reach * math.sqrt(min(1.0, self.error / CONVERGING)))
        return math.sqrt(SOLVE_SHARE * self.target) / weight
