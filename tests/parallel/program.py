"""MPI programs for the tests beside this file. Each prints what it saw, as JSON, from rank 0."""

import json
import pickle
import sys

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI

import passivemor as pm
from passivemor import gallery
from passivemor.engines.basis import TallBasis

WORLD = MPI.COMM_WORLD
BAND = (1e6, 1e10)
FREQUENCIES = np.geomspace(*BAND, 7)


def account(system, result):
    error = system.measure.errors(system.response(FREQUENCIES), result.model.response(FREQUENCIES)).max()
    return {"true": error, "error": result.error, "ranks": result.ranks, "order": result.order, "solver": result.solver}


def shuffled(system):
    order = np.random.default_rng(0).permutation(system.order)
    return pm.System(system.A[order][:, order], system.B[order], E=system.E[order][:, order])


def solvers():
    grid = gallery.power_grid(40, ports=3)
    ring = sparse.eye_array(grid.order, k=7)
    cases = {
        "grid": (grid, "auto"),
        "shuffled": (shuffled(gallery.power_grid(70, ports=2)), "auto"),
        "gyrators": (pm.System(grid.A + ring - ring.T, grid.B, E=grid.E), "auto"),
        "ladder": (gallery.ladder(3000), "auto"),
        "solid": (gallery.power_grid_3d(11, ports=2), "amg"),
        "tiny": (pm.System([[-1e9]], [[1e4]]), "auto"),
    }
    seen, rows, extend = {}, [], TallBasis.extend
    TallBasis.extend = lambda self, *blocks: rows.append(len(blocks[0])) or extend(self, *blocks)
    for name, (system, solver) in cases.items():
        rows.clear()
        result = pm.reduce(None if WORLD.rank else system, BAND, solver=solver, comm=WORLD)
        seen[name] = account(system, result) | {"share": max(rows, default=0) / system.order}
    return seen


def direct_solves():
    """Solves with MUMPS, and with no MUMPS."""
    from passivemor.engines.engine import Engine
    from passivemor.engines.solvers import mumps
    from passivemor.ranks.communicator import Communicator

    communicator, seen = Communicator(WORLD), {}

    def residual(operators, point):
        block = np.asfortranarray(np.random.default_rng(WORLD.rank).random((len(operators.rows), 2)) * point)
        factors = operators.factor(point)
        x = factors.solve(block)
        gap = point * operators.times_E(x) - operators.times_A(x) - block
        return [type(factors.factors._factors).__name__, abs(gap).max() / abs(x).max()]

    with Engine.choose("slepc", communicator).open(gallery.power_grid(110), 1e9) as opened:
        seen["real"], seen["complex"] = (residual(opened.operators, point) for point in (1e9, 1e8 + 3e9j))
    mumps.has_mumps = lambda: False
    with Engine.choose("slepc", communicator).open(gallery.power_grid(20), 1e9) as opened:
        seen["no MUMPS"] = residual(opened.operators, 1e9j)
    return seen


def interpolation():
    line, grid = gallery.rlc_circuit(1000), gallery.power_grid(20, ports=2)
    seen = {}
    for name, system, goal in (("line", line, {"order": 12, "xi": 0.5}), ("grid", shuffled(grid), {"band": BAND})):
        result = pm.reduce(None if WORLD.rank else system, method="zeros", comm=WORLD, **goal)
        found, model = result.subspace, result.model
        seen[name] = {"ranks": result.ranks, "certified": result.check.certified, "radius": result.radius}
        seen[name] |= {"dropped": sum(stage.dropped for stage in result.history), "error": result.error}
        change = model.D - system.D - result.added_feedthrough * np.eye(len(model.D))
        seen[name]["gap"] = abs(system.C @ found.V - change @ found.W - model.C).max() / abs(model.C).max()
    return seen


def own_communicators():
    system = gallery.ladder(100 + 50 * WORLD.rank)
    return account(system, pm.reduce(system, BAND, comm=WORLD.Split(WORLD.rank)))


def early_stops():
    line = gallery.ladder(800)
    first = next(iter(pm.iterate(line, (1e6, 3e10), comm=WORLD)))
    stopped = pm.reduce(line, (1e6, 3e10), comm=WORLD, callback=lambda step: WORLD.rank == 1)
    try:
        pm.reduce(line, BAND, comm=WORLD, callback=lambda step: 1 / (1 - WORLD.rank) < 0)
    except (pm.PassivemorError, ZeroDivisionError) as error:
        return {"first": first.certified, "stopped": stopped.stopped, "error": str(error)}


def large_messages():
    """With a limit of 64 KiB in the place of 2 GiB, for plain messages and for the blocks of larger ones."""
    from mpi4py.util import pkl5

    from passivemor.ranks import communicator

    limit = communicator.LARGEST_GATHER = pkl5._bigmpi.blocksize = 2**16

    class Limited(MPI.Intracomm):
        def allgather(self, value):
            assert len(pickle.dumps(value)) <= limit
            return super().allgather(value)

        def send(self, value, dest):
            assert len(pickle.dumps(value)) <= limit
            return super().send(value, dest)

    ranks, large = communicator.Communicator(Limited(WORLD)), np.arange(100_001.0)
    first, second = ranks.gather(large if ranks.rank else "small")
    pairs = [(second, large), (ranks.on_root(lambda: -large), -large), (ranks.deal(large.__add__), large + ranks.rank)]
    return first == "small" and all(np.array_equal(*pair) and pair[0].flags.writeable for pair in pairs)


def lone_failure():
    """The command, where rank 1 runs out of memory while rank 0 is in a collective call."""
    from passivemor.cli.main import main

    def fail(self, *blocks):
        raise MemoryError("no room for the basis")

    if WORLD.rank == 1:
        TallBasis.extend = fail
    sys.exit(main(sys.argv[2:]))


seen = WORLD.gather(globals()[sys.argv[1]]())
if WORLD.rank == 0:
    print(json.dumps(seen))
