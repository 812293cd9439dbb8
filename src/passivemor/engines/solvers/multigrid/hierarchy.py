"""The coarse levels of smoothed aggregation: from PETSc's GAMG, or without PETSc from PyAMG.

Both assume that a constant costs little energy, as the same voltage on all nodes does. Only their matrices are used.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.ranks.communicator import Communicator
from passivemor.systems.descriptor import Matrix

COARSEST_ROWS = 400
"""Coarsening ends below this size, where factors cost less than the calls for another level."""
WEAK_COUPLING = 0.03
"""Nodes that are coupled by less than this share of their diagonals, as the wires of a bus are, stay apart."""
WEAKER_PER_LEVEL = 0.3
"""A coarser node has more neighbours, and so weaker couplings."""
MOST_LEVELS = 12
"""A level has about a sixth of the rows of the one above, so these suffice for any size."""
GAMG_PREFIX = "passivemor_"
"""PETSc's options with this prefix reach GAMG, and override the ones below."""
GAMG_OPTIONS = {
    "pc_gamg_coarse_eq_limit": COARSEST_ROWS,
    "pc_gamg_threshold": WEAK_COUPLING,
    "pc_gamg_threshold_scale": WEAKER_PER_LEVEL,
    # PETSc's own smoothers are never run, so the cheapest to set up will do.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


class Coarsening(NamedTuple):
    """One step down from a matrix S, in this rank's rows with global column numbers."""

    prolongator: Matrix
    """P, with the rows of S."""
    matrix: Matrix
    """PᵀSP."""


def coarsen_with_pyamg(matrix: Matrix) -> list[Coarsening]:
    """The steps from the finest level to the coarsest, on one process."""
    import pyamg

    # PyAMG takes 32-bit indices only, and its version 5.2 warns of an array.
    parts = (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))
    thresholds = WEAK_COUPLING * WEAKER_PER_LEVEL ** np.arange(MOST_LEVELS)
    levels = pyamg.smoothed_aggregation_solver(
        sparse.csr_matrix(parts, shape=matrix.shape),
        strength=[("symmetric", {"theta": theta}) for theta in thresholds],
        max_levels=MOST_LEVELS,
        improve_candidates=None,
        smooth=("jacobi", {"weighting": "local"}),  # needs no eigenvalue, and so no random numbers
        presmoother=None,
        postsmoother=None,
        max_coarse=COARSEST_ROWS,
    ).levels
    steps = []
    for fine, coarse in pairwise(levels):
        if not coarse.A.diagonal().all():  # PyAMG's level below nodes that are not coupled at all
            break
        steps.append(Coarsening(sparse.csr_array(fine.P), sparse.csr_array(coarse.A)))
    return steps


def coarsen_with_gamg(matrix: Matrix, symmetric: bool, communicator: Communicator) -> list[Coarsening]:
    """The steps from the finest level to the coarsest. Collective."""
    from passivemor.engines.petsc import PETSc, default_options, distributed, own_rows, petsc_comm

    finest = distributed(matrix, communicator)
    finest.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    gamg = PETSc.PC().create(petsc_comm(communicator))
    borrowed: list[Any] = []
    try:
        gamg.setOptionsPrefix(GAMG_PREFIX)
        gamg.setOperators(finest)
        gamg.setType("gamg")
        with default_options(GAMG_PREFIX, GAMG_OPTIONS | {"pc_gamg_graph_symmetrize": int(not symmetric)}):
            gamg.setFromOptions()
            gamg.setUp()
        steps = []
        # PETSc numbers the levels from the coarsest.
        for level in range(gamg.getMGLevels() - 1, 0, -1):
            prolongator = gamg.getMGInterpolation(level)
            smoother = gamg.getMGSmoother(level - 1)
            operators = smoother.getOperators()
            borrowed += [prolongator, smoother, *operators]
            steps.append(Coarsening(own_rows(prolongator), own_rows(operators[0])))
        return steps
    finally:
        for owned in (*borrowed, gamg, finest):
            owned.destroy()
