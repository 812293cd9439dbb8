"""What Krylov–Schur does for `method="zeros"`: the same reductions with it, and with the port vectors alone.

python scaling/krylov_schur.py
"""

from unittest.mock import patch

import numpy as np
import scipy.sparse as sparse
from eigensolver import plane

import passivemor as pm
from passivemor.reduction.interpolation.restart import FilteredRestart
from passivemor.reduction.krylov.expansion import Kept


def resonant_line(states=1000):
    A = sparse.diags_array([1.0, -2e-4, -1.0], offsets=[-1, 0, 1], shape=(states, states))
    return pm.System(A, np.eye(states, 1), D=0.5)


def no_iteration(restart, expansion, port_vectors):
    return Kept([], steps=0, restarts=0, dropped=0)


def work(system, band, iteration):
    """The order, the expansion points and the block solves of one reduction."""
    with patch.object(FilteredRestart, "__call__", autospec=True, side_effect=iteration) as calls:
        result = pm.reduce(system, band, 1e-3, method="zeros", engine="scipy")
    solves = sum(stage.steps for stage in result.history)
    return f"{result.order:6} {calls.call_count:6} {solves:6}"


def main():
    cases = {
        "resonant line": (resonant_line(), (1e-4, 0.03)),
        "plane": (plane(30), (1e-3, 0.3)),
        "paper's circuit": (pm.gallery.rlc_circuit(1000), (0, 100)),
    }
    print(f"{'':16} {'with Krylov–Schur':>20} {'without':>20}")
    print(f"{'':16}{'  order points solves' * 2}")
    for name, (system, band) in cases.items():
        print(
            f"{name:16} {work(system, band, FilteredRestart.__call__)} {work(system, band, no_iteration)}", flush=True
        )


if __name__ == "__main__":
    main()
