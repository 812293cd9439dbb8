"""M q″ + D q′ + K q = B u as a first-order system whose form shows its energy, and how to find it inside another."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.systems.descriptor import Matrix, System
from passivemor.systems.energy_form import agree, independent_columns, symmetrized, symmetrizing_weights

VELOCITIES = (
    "the system is M q″ + D q′ + K q = B u, and its outputs are the velocities {}q′, as force times velocity is "
    "power; divide the response by s for the displacements"
)
DISPLACEMENTS = (
    "the outputs are displacements, and the response from forces to displacements is as a rule not passive; "
    "give the velocities as outputs (Cv), and divide the model's response by s"
)


@dataclass(frozen=True)
class SecondOrder:
    """M q″ + D q′ + K q = B u and y = Cp q + Cv q′, all sparse."""

    M: Matrix
    D: Matrix
    K: Matrix
    B: Matrix
    Cp: Matrix
    Cv: Matrix
    to_states: Matrix | None = None
    """Gives, from (q, q′), the states of the first-order system that this one was found in."""

    def first_order(self, feedthrough: Any) -> tuple[Any, ...]:
        """(A, B, C, D, E) in the states (q, q′). For a symmetric K, E = diag(K, M) and A = [[0, K], [−K, −D]].

        Motions that K does not resist would make that pencil singular, so q keeps only independent columns of K.
        """
        size, K, M = self.K.shape[0], symmetrized(self.K), symmetrized(self.M)
        kept = None if K is None else independent_columns(K)
        if K is None or kept is None or (len(kept) < size and self.Cp.count_nonzero()):
            K, kept, left = self.K, np.arange(size), sparse.eye_array(size, format="csr")
        else:
            left = K[kept]
        A = sparse.block_array([[sparse.csr_array((len(kept),) * 2), left], [-K[:, kept], -self.D]], format="csr")
        E = sparse.block_diag([left[:, kept], self.M if M is None else M])
        B = sparse.vstack([sparse.csr_array((len(kept), self.B.shape[1])), self.B])
        return A, B, sparse.hstack([self.Cp[:, kept], self.Cv]), feedthrough, E

    def notice(self) -> str:
        """What the outputs are."""
        if self.Cp.count_nonzero():
            return DISPLACEMENTS
        return VELOCITIES.format("Bᵀ" if agree(self.B.T, self.Cv) else "C ")

    def reciprocal(self) -> "SecondOrder | None":
        """With each equation weighted so that M and K are symmetric and Bᵀ is Cv. This undoes a division by masses."""
        size, ports = self.B.shape
        bordered = sparse.block_array([[self.K, self.B], [self.Cv, None]])
        left = sparse.diags_array(symmetrizing_weights(bordered, np.arange(size + ports) >= size)[:size])
        M, D, K, B = (sparse.csr_array(left @ matrix) for matrix in (self.M, self.D, self.K, self.B))
        rows = sparse.diags_array(1 / np.maximum(abs(B).sum(axis=0), 1e-300))
        if symmetrized(M) is None or symmetrized(K) is None or not agree(rows @ B.T, rows @ self.Cv):
            return None
        return replace(self, M=M, D=D, K=K, B=sparse.csr_array(self.Cv.T))


def second_order_in(system: System) -> SecondOrder | None:
    """The second-order system, if half the equations are N q′ = N v, with q and v in two blocks or in turns.

    Each state v may be a multiple of its velocity, as a momentum is.
    """
    half = system.order // 2
    if not half or system.order % 2:
        return None
    splits = (slice(0, half), slice(half, None)), (slice(0, None, 2), slice(1, None, 2))
    for split in splits:
        for (kinematic, dynamic), (q, v) in itertools.product([split, split[::-1]], repeat=2):
            # One row rules out nearly every other system, however large.
            for rows in (slice(kinematic.start, kinematic.start + 1), kinematic):
                E, A, B = (sparse.csr_array(matrix[rows]) for matrix in (system.E, system.A, system.B))
                if any(part.count_nonzero() for part in (E[:, v], A[:, q], B, (E[:, q] != 0) != (A[:, v] != 0))):
                    break
            else:
                N, rates, C = E[:, q], A[:, v], sparse.csr_array(system.C)
                own, given = abs(N).sum(axis=0), abs(rates).sum(axis=0)
                scale = sparse.diags_array(np.divide(own, given, out=np.ones(half), where=given > 0))
                E, A, B = (sparse.csr_array(matrix[dynamic]) for matrix in (system.E, system.A, system.B))
                if N.count_nonzero() and agree(N, rates @ scale) and not agree(rates, -A[:, q].T):
                    M, D = E[:, v] @ scale, E[:, q] - A[:, v] @ scale
                    states = sparse.eye_array(system.order, format="csc")
                    to_states = sparse.hstack([states[:, q], states[:, v] @ scale], format="csc")
                    return SecondOrder(M, D, -A[:, q], B, C[:, q], C[:, v] @ scale, to_states)
    return None
