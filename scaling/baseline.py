"""The baselines: PRIMA with its matrices in memory, one real expansion point, a fixed order and no error control."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import splu

from passivemor.engines.engine import Engine

BLOCKS = 14
"""Order 56 at four ports."""
POINT = 0.1
"""As a share of the band's top."""
SOLVE_ACCURACY = 1e-4
"""What multigrid is asked for. A direct solver ignores it."""


def prima(E, A, B, C, solve):
    """E, A, B and C of the congruence with a block Krylov basis, given the solver at the expansion point."""
    ports = B.shape[1]
    V = np.empty((len(B), BLOCKS * ports), order="F")
    block = solve(B)
    for known in range(0, V.shape[1], ports):
        if known:
            block = solve(np.asfortranarray(E @ V[:, known - ports : known]))
            for _ in range(2):
                block -= V[:, :known] @ (V[:, :known].T @ block)
        V[:, known : known + ports] = np.linalg.qr(block)[0]
    return V.T @ (E @ V), V.T @ (A @ V), V.T @ B, C @ V


def on_superlu(system, top_hz):
    """PRIMA on SciPy's SuperLU, in the ordering that suits it best."""
    K = (POINT * 2 * np.pi * top_hz * system.E - system.A).tocsc()
    factors = splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    return prima(system.E, system.A, system.B.toarray(), system.C, factors.solve)


def on_our_solver(system, top_hz):
    """PRIMA on the sparse solver that passivemor chooses for the system."""
    point = POINT * 2 * np.pi * top_hz
    with Engine.choose().open(system, point) as opened:
        scaled = opened.layout
        solve = partial(opened.operators.factor(point).solve, accuracy=SOLVE_ACCURACY)
        return prima(scaled.E, scaled.A, scaled.B.toarray(order="F"), scaled.Ct.T, solve)


BASELINES = {"SuperLU": on_superlu, "our solver": on_our_solver}
