"""Systems that the ranks hold by rows, of which rank 1 has none if there are three. Prints JSON from rank 0.

Every rank also builds the whole system, only to cut its rows from it and to judge the results by direct solves.
"""

import json
import logging
import sys

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, splu

import passivemor as pm
from passivemor.engines import partitioning
from passivemor.engines.layout import Layout
from passivemor.engines.petsc import PETSc
from passivemor.engines.shared_system import SharedSystem
from passivemor.passivity.recognition import form_shows_passivity, in_energy_form_across
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.components import Components
from passivemor.ranks.ownership import Ownership
from passivemor.systems.balancing import typical_rate

WORLD = MPI.COMM_WORLD
RANKS = Communicator(WORLD)
IS_LAST = WORLD.rank == WORLD.size - 1
BAND = (1e6, 1e10)
FREQUENCIES = np.geomspace(*BAND, 5)
GRID = pm.gallery.power_grid(46, ports=2)
SMALL = pm.gallery.power_grid(6, ports=2)


def own(count):
    cut = count // 3
    bounds = {1: [0, count], 2: [0, cut, count], 3: [0, cut, cut, count]}[WORLD.size]
    return slice(*bounds[WORLD.rank : WORLD.rank + 2])


def mat(matrix, rows=None):
    matrix = sparse.csr_array(matrix)
    block = matrix[rows or own(matrix.shape[0])]
    columns = block.shape[0] if matrix.shape[0] == matrix.shape[1] else PETSc.DECIDE
    csr = (block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType), block.data)
    return PETSc.Mat().createAIJ(((block.shape[0], matrix.shape[0]), (columns, matrix.shape[1])), csr=csr, comm=WORLD)


def by_rows(system):
    rows = own(system.order)
    return pm.System(mat(system.A), system.B[rows], system.C[:, rows], system.D, mat(system.E))


def true_error(system, model, frequencies=FREQUENCIES):
    exact = system.response(frequencies)
    misses = np.linalg.norm(exact - model.response(frequencies), 2, axis=(1, 2))
    return float((misses / np.linalg.norm(exact, 2, axis=(1, 2))).max())


def state_error(system, result, s):
    """Of the states that the basis rebuilds."""
    model = result.model
    rebuilt = np.vstack(WORLD.allgather(result.basis)) @ np.linalg.solve(s * model.E - model.A, model.B)
    states = splu((s * system.E - system.A).tocsc()).solve(system.B.toarray() + 0j)
    return float(np.linalg.norm(rebuilt - states) / np.linalg.norm(states))


def same_matrices(distributed, system):
    rows = slice(distributed.rows.start, distributed.rows.stop)
    local = distributed.local
    pairs = [(local.E, system.E), (local.A, system.A), (local.B, system.B), (local.Ct, system.C.T.tocsr())]
    return np.array_equal(distributed.D, system.D) and not any((ours != whole[rows]).nnz for ours, whole in pairs)


def message_of(work):
    try:
        work()
    except pm.PassivemorError as error:
        return str(error)


def shuffled(system):
    return reordered(system, np.random.default_rng(0).permutation(system.order))


def reordered(system, order):
    return pm.System(system.A[order][:, order], system.B[order], E=system.E[order][:, order])


def reductions():
    """With the caller's rows in no useful order, and with no way to gather them."""
    system = shuffled(GRID)
    gather = SharedSystem.whole
    del SharedSystem.whole
    seen = {}
    for method, comm in (("auto", None), ("zeros", PETSc.COMM_WORLD)):
        result = pm.reduce(by_rows(system), BAND, method=method, comm=comm, keep_basis=True)
        seen[method] = {
            "error": true_error(system, result.model),
            "states": state_error(system, result, 2e8j * np.pi),
            "has own rows": len(result.basis) == len(range(system.order)[own(system.order)]),
            "ranks": result.ranks,
        }
    active = pm.System(GRID.A, GRID.B, D=-np.eye(2), E=GRID.E)
    seen["active"] = message_of(lambda: pm.reduce(by_rows(active), BAND))
    SharedSystem.whole = gather
    return seen


def matrix_free():
    rows = own(SMALL.order)
    count = rows.stop - rows.start

    def whole(block):
        return np.concatenate(WORLD.allgather(block))

    def operator(M):
        return LinearOperator(
            (count, count), lambda x: (M @ whole(x))[rows], lambda x: (M.T @ whole(x))[rows], dtype=float
        )

    def solver(s):
        factors = splu((s * SMALL.E - SMALL.A).tocsc())
        return lambda block, transpose: factors.solve(whole(block), "T" if transpose else "N")[rows]

    def useless(s):
        return lambda block, transpose: solver(s)(block, transpose) * (not IS_LAST)

    def reduced(A, E, solver=solver):
        return pm.reduce(pm.MatrixFreeSystem(A, SMALL.B[rows], E=E, solver=solver, comm=WORLD), BAND).model

    return {
        "operators": true_error(SMALL, reduced(operator(SMALL.A), operator(SMALL.E))),
        "matrices": true_error(SMALL, reduced(mat(SMALL.A), SMALL.E[rows])),
        "useless": message_of(lambda: reduced(mat(SMALL.A), mat(SMALL.E), useless)),
    }


def spellings():
    """Whether each way to give the matrices gives this rank its rows of them."""
    rows = own(SMALL.order)
    system = pm.System(SMALL.A, SMALL.B, 2 * SMALL.C, np.eye(2), SMALL.E)
    mass = mat(SMALL.E)
    mass.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    column = PETSc.Vec().createWithArray(SMALL.B.toarray()[rows, 0].copy(), comm=WORLD)
    one_port = pm.System(SMALL.A, SMALL.B[:, [0]])
    return [
        same_matrices(pm.System(mat(system.A), mat(system.B), mat(system.C), system.D, mat(system.E)), system),
        same_matrices(pm.System(mat(SMALL.A), mat(SMALL.B).convert("dense"), E=mass.convert("sbaij")), SMALL),
        same_matrices(pm.System(mat(SMALL.A), SMALL.B.toarray()[rows], E=SMALL.E[rows]), SMALL),
        same_matrices(pm.System(mat(SMALL.A), column), one_port),
    ]


def misfits():
    """The message of each input whose parts do not fit together. Mostly only the last rank's is wrong."""
    rows = own(SMALL.order)
    A = mat(SMALL.A)
    B = SMALL.B.toarray()[rows]
    spoiled = SMALL.A.tolil()
    spoiled[-1, 0] = np.nan
    unassembled = PETSc.Mat().createAIJ(A.getSizes(), nnz=1, comm=WORLD)
    even = RANKS.share(SMALL.order)
    good = pm.System(A, B, E=mat(SMALL.E))
    works = {
        "rows": lambda: pm.System(A, B[: len(B) - IS_LAST]),
        "ports": lambda: pm.System(A, B[:, : 2 - IS_LAST]),
        "D": lambda: pm.System(A, B, D=np.eye(2) * IS_LAST),
        "E": lambda: pm.System(A, B, E=mat(SMALL.E, slice(even.start, even.stop))),
        "no E": lambda: pm.System(A, B, E=None if IS_LAST else SMALL.E[rows]),
        "NaN": lambda: pm.System(mat(spoiled), B),
        "unassembled": lambda: pm.System(unassembled, B),
        "missing": lambda: pm.reduce(None if IS_LAST else good, BAND, comm=WORLD),
        "other ranks": lambda: pm.reduce(good, BAND, comm=MPI.COMM_SELF),
        "band": lambda: pm.reduce(good, (1e6, 1e9 if IS_LAST else 1e10)),
        "files": lambda: pm.load(f"{IS_LAST}.sp", comm=WORLD),
        "whole": lambda: good.transfer(0),
    }
    return {name: message_of(work) for name, work in works.items()}


def binary_files():
    """PETSc writes them on all ranks."""
    system = pm.System(SMALL.A, SMALL.B, 2 * SMALL.C, np.eye(2), SMALL.E)

    def write(name, *letters):
        viewer = PETSc.Viewer().createBinary(name, "w", comm=WORLD)
        for letter in letters:
            mat(getattr(system, letter)).view(viewer)
        viewer.destroy()

    write("all.dat", *"EABCD")
    for letter in "ABCDE":
        write(f"grid_{letter}.petsc", letter)
    WORLD.Barrier()
    return [same_matrices(pm.load(name, comm=WORLD), system) for name in ("all.dat", "grid", "grid_B.petsc")]


def forms():
    """The largest gap between the grid's own matrices and those that come back from each disguise of them."""
    is_current = np.arange(GRID.order) >= 46**2
    gaps = {"shown": form_shows_passivity(SharedSystem.of(by_rows(GRID), RANKS))}
    negated = pm.System(GRID.A, GRID.B, -GRID.C, E=GRID.E)
    gaps["negated shown"] = form_shows_passivity(SharedSystem.of(by_rows(negated), RANKS))
    for name, weights in {"signs": np.where(is_current, -1.0, 1.0), "divided": 1 / GRID.E.diagonal()}.items():
        left = sparse.diags_array(weights)
        given = SharedSystem.of(by_rows(pm.System(left @ GRID.A, left @ GRID.B, GRID.C, E=left @ GRID.E)), RANKS)
        found = in_energy_form_across(given).system.whole()
        gaps[f"{name} shown"] = form_shows_passivity(given)
        gaps[name] = WORLD.bcast(found and float(abs(found.A - GRID.A).max() / abs(GRID.A).max()))

    # A chain of masses, with the positions and the momenta in turns.
    masses = 1001
    K = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(masses, masses))
    identity = sparse.eye_array(masses)
    A = sparse.kron(identity, [[0, 0.5], [0, -0.4]]) - sparse.kron(K, [[0, 0], [1, 0]])
    B = sparse.csr_array(([1.0], ([1], [0])), shape=(2 * masses, 1))
    chain = pm.System(sparse.csr_array(A), B, B.T / 2)
    result = pm.reduce(by_rows(chain), (0.01, 0.1), keep_basis=True)
    gaps["chain"] = true_error(chain, result.model, np.geomspace(0.01, 0.1, 5))
    gaps["chain's states"] = state_error(chain, result, 0.3j)
    gaps["notices"] = result.notices
    return gaps


def layouts():
    """How each is divided, and whether it still is the same system."""
    messages = []
    handler = logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())
    partitioning.logger.addHandler(handler)
    partitioning.logger.setLevel(logging.INFO)
    ladder = pm.gallery.ladder(1500)
    ladder = reordered(ladder, np.r_[0 : ladder.order : 2, 1 : ladder.order : 2])  # with its currents last
    seen = {"has PT-Scotch": PETSc.Sys.hasExternalPackage("ptscotch")}
    seen["rate"] = SharedSystem.of(by_rows(ladder), RANKS).typical_rate() / typical_rate(ladder)
    for name, system in {"grid": GRID, "ladder": ladder, "shuffled": shuffled(GRID), "plain": shuffled(GRID)}.items():
        if name == "plain":
            partitioning.by_scotch = lambda graph: None
        layout = Layout.of(SharedSystem.of(by_rows(system), RANKS), 1e9)
        whole = sparse.vstack(WORLD.allgather(layout.shifted(3e9)), format="csc")
        states = splu(whole).solve(sparse.vstack(WORLD.allgather(layout.B)).toarray())
        back = np.vstack(WORLD.allgather(layout.to_caller(states[layout.rows.start : layout.rows.stop])))
        signed = sparse.diags_array(np.concatenate(WORLD.allgather(layout.signs)).astype(float)) @ whole
        inside = layout.A[:, layout.rows.start : layout.rows.stop].nnz
        seen[name] = {
            "way": messages[-1],
            "share": len(layout.rows) * WORLD.size / system.order,
            "crossings": 1 - inside / layout.A.nnz,
            "residual": float(abs((3e9 * system.E - system.A) @ back - system.B).max()),
            "asymmetry": float(abs(signed - signed.T).max()),
        }
    return seen


def components():
    """Whether random graphs get SciPy's components, with their edges dealt out at random."""
    agree = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        count = random.integers(2, 300)
        path = random.permutation(count)
        edges = np.column_stack([path[:-1], path[1:]]) if seed % 2 else random.integers(count, size=(count // 2, 2))
        found = Components(Ownership.even(RANKS, count))
        found.join(*edges[random.integers(WORLD.size, size=len(edges)) == WORLD.rank].T)
        _, labels = connected_components(sparse.coo_array((np.ones(len(edges)), edges.T), (count, count)), False)
        _, lowest = np.unique(labels, return_index=True)
        agree.append(np.array_equal(np.concatenate(WORLD.allgather(found.label)), lowest[labels]))
    return agree


report = {name: WORLD.gather(globals()[name]()) for name in sys.argv[1:]}
if WORLD.rank == 0:
    print(json.dumps(report))
