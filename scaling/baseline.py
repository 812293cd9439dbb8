"""The baseline: PRIMA on SuperLU, with its matrices in memory, one real shift, a fixed order and no error control."""

import numpy as np
from scipy.sparse.linalg import splu

BLOCKS = 14
"""Order 56 at four ports."""


def prima(system, top_hz):
    """E, A, B and C of the congruence with a block Krylov basis at a tenth of the band's top."""
    E, A, B = system.E, system.A, system.B.toarray()
    shifted = (0.1 * 2 * np.pi * top_hz * E - A).tocsc()
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    ports = B.shape[1]
    V = np.empty((len(B), BLOCKS * ports), order="F")
    block = factors.solve(B)
    for known in range(0, V.shape[1], ports):
        if known:
            block = factors.solve(E @ V[:, known - ports : known])
            for _ in range(2):
                block -= V[:, :known] @ (V[:, :known].T @ block)
        V[:, known : known + ports] = np.linalg.qr(block)[0]
    return V.T @ (E @ V), V.T @ (A @ V), V.T @ B, system.C @ V
