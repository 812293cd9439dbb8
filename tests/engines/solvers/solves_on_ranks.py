"""An MPI program for test_solves_on_ranks.py. Rank 0 prints the errors of solves against SciPy's, as JSON."""

import json

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from scipy.sparse.linalg import spsolve

import passivemor as pm
from passivemor.engines import products
from passivemor.engines.engine import Engine
from passivemor.engines.solvers import costs
from passivemor.engines.solvers.multigrid import conjugate_gradients
from passivemor.ranks.communicator import Communicator

RANKS = Communicator(MPI.COMM_WORLD)


def errors(system, solver):
    seen = {}
    with Engine.choose("slepc", RANKS).open(system, 1e9, solver) as opened:
        rows = opened.layout.rows
        block = np.random.default_rng(0).standard_normal((system.order, 5))
        for name, point, transpose, accuracy in [("rough", 3e9, False, 1e-4), ("exact", 2e10j, True, None)]:
            K = sparse.vstack(RANKS.gather(opened.layout.shifted(complex(point))))
            exact = spsolve((K.T if transpose else K).tocsc(), block).reshape(block.shape)
            own = opened.operators.factor(point).solve(block[rows.start : rows.stop], transpose, accuracy)
            seen[name] = np.linalg.norm(np.vstack(RANKS.gather(own)) - exact) / np.linalg.norm(exact)
        return seen | {"solver": opened.solver}


products.COMPILED_FROM_ENTRIES = 0
grid = pm.gallery.power_grid(80)
ring = sparse.eye_array(grid.order, k=7)
report = {
    "grid": errors(grid, "amg"),
    "gyrators": errors(pm.System(grid.A + ring - ring.T, grid.B, E=grid.E), "amg"),
    "fewer states than ranks": errors(pm.System([[-1e9]], [[1e4]]), "amg"),
}
conjugate_gradients.MOST_STEPS = 2
costs.SolverCosts.factor_bytes = lambda *_: 1e18
try:
    pm.reduce(grid, (1e6, 1e10), solver="amg", comm=MPI.COMM_WORLD)
except pm.InfeasibleError as error:
    report["failures"] = RANKS.gather(str(error))
if RANKS.rank == 0:
    print(json.dumps(report))
