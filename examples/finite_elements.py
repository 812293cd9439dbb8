"""From a distributed finite element assembly to a model: mpiexec -n 2 python examples/finite_elements.py [CELLS]

A silicon die has four heaters on top and a heat sink below. Each rank assembles its own elements into PETSc matrices,
and no rank ever has the whole system. The model is the thermal impedance from the heaters' powers to their mean
temperatures, and its basis gives the temperature everywhere.
"""

import itertools
import sys

import numpy as np
from mpi4py import MPI  # before PETSc, so that both use the same MPI
from petsc4py import PETSc

import passivemor as pm

CELLS = int(sys.argv[1]) if len(sys.argv) > 1 else 40  # along each side of the die
LAYERS = CELLS // 4
STEP = 2e-3 / CELLS  # m
CONDUCTIVITY = 150.0  # W/(m K)
HEAT_CAPACITY = 1.6e6  # J/(m³ K)
HEAT_TRANSFER = 2e4  # W/(m² K), to the sink
HEATERS = [(0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.6, 0.6)]  # their centres, in units of the side
HEATER_RADIUS = 0.13

GRID = (CELLS + 1, CELLS + 1, LAYERS + 1)
NODES = int(np.prod(GRID))
comm = MPI.COMM_WORLD


def product(x, y, z):
    """The matrix of a trilinear element, from those of a linear one along each axis."""
    return np.kron(np.kron(x, y), z)


MASS = STEP / 6 * np.array([[2.0, 1.0], [1.0, 2.0]])
STIFFNESS = np.array([[1.0, -1.0], [-1.0, 1.0]]) / STEP
BOTTOM_FACE = np.diag([1.0, 0.0])
LAPLACIAN = product(STIFFNESS, MASS, MASS) + product(MASS, STIFFNESS, MASS) + product(MASS, MASS, STIFFNESS)


def assembled(corners, element_matrices):
    """The sum of all ranks' element matrices. PETSc sends each entry to the rank that owns its row."""
    matrix = PETSc.Mat().createAIJ((NODES, NODES), nnz=(27, 27), comm=comm)
    values = np.broadcast_to(element_matrices, (len(corners), 8, 8)).reshape(len(corners), 64)
    matrix.setValuesRCV(corners, corners, values, addv=True)
    matrix.assemble()
    return matrix


# This rank's elements, and the eight nodes of each.
count = CELLS * CELLS * LAYERS
own = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
i, j, k = np.unravel_index(own, (CELLS, CELLS, LAYERS))
offsets = itertools.product((0, 1), repeat=3)
corners = np.column_stack([np.ravel_multi_index((i + a, j + b, k + c), GRID) for a, b, c in offsets])
corners = corners.astype(PETSc.IntType)

# E T′ = A T + B u, with the heat capacities in E and minus the conductances in A.
cooling = np.where(k[:, None, None] == 0, HEAT_TRANSFER * product(MASS, MASS, BOTTOM_FACE), 0.0)
E = assembled(corners, HEAT_CAPACITY * product(MASS, MASS, MASS))
A = assembled(corners, -(CONDUCTIVITY * LAPLACIAN + cooling))

# This rank's rows of B. Each heater spreads its power evenly over the nodes under it.
x, y, z = np.unravel_index(np.arange(*A.getOwnershipRange()), GRID)
is_heated = [(z == LAYERS) & (np.hypot(x / CELLS - a, y / CELLS - b) < HEATER_RADIUS) for a, b in HEATERS]
B = np.column_stack(is_heated).astype(float)
B /= comm.allreduce(B.sum(axis=0))

result = pm.reduce(pm.System(A, B, E=E), band=(0, 1e3), tol=1e-4, keep_basis=True)

# The steady temperatures with one watt in each heater, from the model alone.
model = result.model
reduced_state = np.linalg.solve(-model.A, model.B @ np.ones(len(HEATERS)))
temperatures = result.basis @ reduced_state
hottest = comm.allreduce(temperatures.max(initial=0), op=MPI.MAX)
at_sink = comm.allreduce(temperatures[z == 0].sum()) / (CELLS + 1) ** 2

if comm.rank == 0:
    print(result)
    print(f"with 1 W in each heater, the hottest spot rises by {hottest:.1f} K, and the bottom by {at_sink:.1f} K")
    result.save("die.npz")
