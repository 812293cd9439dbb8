"""Time and peak memory of `spectral_zeros` on a lossy plane, beside ARPACK and LAPACK. Linux only.

    python scaling/eigensolver.py [--most STATES]

"near" asks for the four zeros nearest 0.05 + 1.2i, and its baseline is ARPACK with SuperLU on the assembled pencil.
"all" asks for every zero in a region, and its baseline is LAPACK on the Hamiltonian matrix. Each run is a process of
its own. The gap is the largest distance from a zero of one to the nearest of the other.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
from metered import peak_bytes
from scipy.sparse.linalg import LinearOperator, eigs, splu

import passivemor as pm

XI = 1e-4
NEAR = 0.05 + 1.2j
REGION = (0, 3, 0.2, 3)
CASES = [("all", 20), ("all", 50), ("all", 150), ("near", 50), ("near", 150), ("near", 580)]
MOST_FOR_BASELINE = {"all": 1500, "near": 100_000}


def states(side):
    return side * (3 * side - 2)


def plane(side):
    """A square of LC cells with four ports. However fine it is, it has about 50 resonances below 3 rad/s."""
    random = np.random.default_rng(0)
    same = sparse.eye_array(side)
    step = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
    speeds = sparse.diags_array(side / 8 * random.uniform(0.97, 1.03, side**2))
    N = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]) @ speeds
    A = sparse.block_array([[None, -N.T], [N, None]]) - 0.01 * sparse.eye_array(states(side))
    rows, columns = (side * random.random((2, 4))).astype(int)
    B = sparse.csc_array((np.full(4, side / 20), (rows * side + columns, np.arange(4))), shape=(states(side), 4))
    return pm.System(A.tocsr(), B, D=np.eye(4))


def baseline(system, kind):
    """The wanted zeros above the real axis."""
    same = sparse.eye_array(system.order)
    A = system.A + XI / 2 * same
    B = sparse.csr_array(system.B)
    G = B @ B.T / (2 - XI)
    H = sparse.block_array([[A - G, -G], [G, G - A.T]], format="csc")
    if kind == "all":
        zeros = np.linalg.eigvals(H.toarray())
        return zeros[(zeros.real > 0) & (zeros.real < REGION[1]) & (zeros.imag > REGION[2]) & (zeros.imag < REGION[3])]
    solve = splu(H - NEAR * sparse.eye_array(H.shape[0], format="csc")).solve
    # Half of what it finds are mirror images.
    zeros = NEAR + 1 / eigs(LinearOperator(H.shape, solve, dtype=complex), 10, tol=1e-13, return_eigenvectors=False)
    zeros = zeros[zeros.real > 0]
    return zeros[np.argsort(abs(zeros - NEAR))[:4]]


def work(kind, side, method):
    """One run, whose figures rank 0 prints. The method is "baseline", or a number of ranks."""
    comm = None
    if method not in ("baseline", "1"):
        from mpi4py import MPI

        comm = MPI.COMM_WORLD
    system = None if comm and comm.rank else plane(int(side))
    row = {}
    start = time.perf_counter()
    if method == "baseline":
        values = baseline(system, kind)
    else:
        request = {"count": "all", "region": REGION} if kind == "all" else {"count": 4, "near": NEAR}
        zeros = pm.spectral_zeros(system, **request, xi=XI, comm=comm)
        assert zeros.converged, zeros.reason
        values = zeros.values[zeros.values.imag > 0]
        row = {"steps": zeros.steps, "targets": zeros.targets}
    row["seconds"] = time.perf_counter() - start
    row["peak"] = max(comm.allgather(peak_bytes())) if comm else peak_bytes()
    if system is not None:
        print(json.dumps(row | {"zeros": [[value.real, value.imag] for value in values]}))


def launch(kind, side, method):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [] if method in ("baseline", "1") else [mpiexec, "-n", method]
    command = [*launcher, sys.executable, __file__, "--work", kind, str(side), method]
    row = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL).stdout)
    return row | {"zeros": np.array(row["zeros"]) @ [1, 1j]}


def measure(kind, side, ranks=(1,)):
    """A row for each number of ranks. Ratios are to the baseline or, where that is too slow, to one rank."""
    rows = [launch(kind, side, str(count)) | {"ranks": count} for count in ranks]
    has_baseline = states(side) <= MOST_FOR_BASELINE[kind]
    reference = launch(kind, side, "baseline") if has_baseline else rows[0]
    for row in rows:
        distances = abs(row["zeros"][:, None] - reference["zeros"])
        row["gap"] = max(distances.min(axis=0).max(), distances.min(axis=1).max())
        row["ratios"] = [row[name] / reference[name] for name in ("seconds", "peak")]
        row["against"] = {"all": "LAPACK", "near": "ARPACK"}[kind] if has_baseline else "1 rank"
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--most", type=float, default=np.inf, metavar="STATES", help="skip larger cases")
    parser.add_argument("--work", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.work:
        work(*arguments.work)
        return
    print("case    states ranks zeros targets steps seconds   GiB  against   time memory    gap")
    for kind, side in CASES:
        if states(side) <= arguments.most:
            for row in measure(kind, side, (1,) if states(side) < 1e5 else (1, 2)):
                print(
                    f"{kind:4} {states(side):9,} {row['ranks']:5} {len(row['zeros']):5} {row['targets']:7}"
                    f" {row['steps']:5} {row['seconds']:7.1f} {row['peak'] / 2**30:5.2f} {row['against']:>8}"
                    f" {row['ratios'][0]:6.2f} {row['ratios'][1]:6.2f} {row['gap']:6.0e}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
