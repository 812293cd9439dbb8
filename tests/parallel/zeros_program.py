"""An MPI program for the tests of spectral zeros. Rank 0 prints what each rank saw, as JSON."""

import json
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import passivemor as pm

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))
from zero_cases import CASES

WORLD = MPI.COMM_WORLD


def find(system, *arguments, **options):
    """The zeros, and how far this rank's copy of the subspace is from A_ξ V + BW = EVR."""
    zeros = pm.spectral_zeros(None if WORLD.rank else system, *arguments, **options, comm=WORLD)
    EV = system.E @ zeros.V
    miss = system.A @ zeros.V + zeros.xi / 2 * EV + system.B @ zeros.W - EV @ zeros.R
    seen = {
        "zeros": [[zero.real, zero.imag] for zero in zeros.values],
        "miss": np.linalg.norm(miss) / np.linalg.norm(EV),
    }
    return seen | {name: getattr(zeros, name) for name in ("ranks", "reason", "restarts")}


def failure(callback):
    try:
        find(pm.gallery.rlc_circuit(30), callback=callback)
    except Exception as error:
        return str(error)


seen = {
    name: find(system, "all", xi=xi, region=region, engine="slepc")
    for name, (system, xi, region, _) in CASES.items()
    if name in sys.argv
}
seen["stopped"] = find(pm.gallery.rlc_circuit(400), 2, callback=(lambda z: z.restarts == 2) if WORLD.rank else None)
seen["error"] = failure(lambda zeros: WORLD.rank and 1 / 0)
if everything := WORLD.gather(seen):
    print(json.dumps(everything))
