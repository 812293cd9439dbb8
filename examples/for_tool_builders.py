"""Use passivemor as a backend: python examples/for_tool_builders.py

The host program keeps its matrices and its solver, sees the log, and stops when a model is good enough.
"""

import json
import logging

from scipy.sparse.linalg import aslinearoperator, splu

import passivemor as pm

logging.basicConfig(format="%(name)s: %(message)s")
logging.getLogger("passivemor").setLevel(logging.INFO)

line = pm.gallery.ladder(2000)  # This stands for the host's own data.


def solver(s):
    """Factor sE − A, for a real or a complex s, and return a function that solves with it or its transpose."""
    factors = splu((s * line.E - line.A).tocsc())
    return lambda block, transpose: factors.solve(block, "T" if transpose else "N")


system = pm.MatrixFreeSystem(aslinearoperator(line.A), line.B, E=aslinearoperator(line.E), solver=solver)

try:
    # Every step is a passive model, so the loop may end anywhere. Leaving it frees the factorizations.
    # A step's error has been tested on the original. While it is not known, it is infinite.
    for step in pm.iterate(system, band=(1e6, 3e10), tol=1e-6):
        print(f"order {step.order}, estimated error {step.error:.1e}")
        if step.error < 1e-2:
            break
except pm.PassivemorError as error:
    raise SystemExit(f"no model: {error}") from None

report = step.to_dict()
print(json.dumps({key: report[key] for key in ("order", "error", "certified", "notices")}))
