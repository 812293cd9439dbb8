"""An MPI program that runs the paper's method on systems that no rank holds whole. Rank 0 prints JSON."""

import json
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI

import passivemor as pm
from passivemor.engines.petsc import PETSc
from passivemor.engines.shared_system import SharedSystem

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))
from zero_cases import convection

WORLD = MPI.COMM_WORLD


def distributed(system, share=1 / 3):
    """Rank 0 gets this share of the rows, and rank 1 the others."""
    cut = int(share * system.order)
    rows = slice(cut, None) if WORLD.rank else slice(cut)

    def matrix(whole):
        own = sparse.csr_array(whole)[rows]
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        return PETSc.Mat().createAIJ((own.shape, own.shape), csr=csr, comm=WORLD)

    return pm.System(matrix(system.A), system.B[rows], system.C[:, rows], D=system.D, E=matrix(system.E))


def all_rows(found):
    return np.vstack(WORLD.allgather(found.U)), np.vstack(WORLD.allgather(found.V)), found.W


def largest_gap(first, second, hertz):
    H = first.response(hertz)
    return float((np.linalg.norm(H - second.response(hertz), 2, (1, 2)) / np.linalg.norm(H, 2, (1, 2))).max())


def zeros_of(system, share=1 / 3, **request):
    zeros = pm.spectral_zeros(distributed(system, share), engine="slepc", **request)
    U, V, W = all_rows(zeros)
    EV = system.E @ V
    miss = system.A @ V + zeros.xi / 2 * EV + system.B @ W - EV @ zeros.R
    seen = {"zeros": [[zero.real, zero.imag] for zero in zeros.values], "converged": zeros.converged}
    return zeros, seen | {"miss": np.linalg.norm(miss) / np.linalg.norm(EV), "rows": len(zeros.V)}


def reduction_of(system, band, share=1 / 3, **request):
    shared = distributed(system, share)
    result = pm.reduce(shared, band, method="zeros", **request)
    found, hertz = result.subspace, np.geomspace(*band, 9)
    check = pm.check_subspace(shared, found.U, found.V, found.W, like=result)
    again = pm.project_subspace(shared, found.U, found.V, found.W, like=result)
    misses = [abs(result.model.transfer(s) / system.transfer(s) - 1).max() for s in result.interpolation_points[:2]]
    return {
        "rows": len(found.V),
        "certified": [bool(result.check), bool(check), bool(pm.check_subspace(system, *all_rows(found), like=result))],
        "error": largest_gap(system, result.model, hertz),
        "gap": largest_gap(result.model, again, hertz),
        "misses": misses,
    }


def refuse_to_gather(self, gather=SharedSystem.whole):
    assert not self.is_distributed or self.order <= 2000, "a large system was gathered"
    return gather(self)


SharedSystem.whole = refuse_to_gather
line = pm.gallery.rlc_circuit(1050)
zeros, near = zeros_of(line, count=1, near=1.2 + 19j, xi=0.3)
seen = {
    "near": near,
    "convection": zeros_of(convection(60, 0.6), share=0, count=4, near=0.5)[1],
    "line": reduction_of(line, (1e-2, 100), tol=1e-3, xi=0.3),
    "grid": reduction_of(pm.gallery.power_grid(46, ports=2), (1e6, 1e10), share=1, tol=1e-3),
    "given": reduction_of(line, (1e-2, 100), zeros=zeros),
}
everything = WORLD.gather(seen)
if everything:
    print(json.dumps(everything))
