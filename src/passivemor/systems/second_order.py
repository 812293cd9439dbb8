"""M q″ + D q′ + K q = B u as a first-order system whose form shows its energy, and how to find it inside another."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.systems.balancing import or_one
from passivemor.systems.descriptor import Matrix, System
from passivemor.systems.energy_form import agree, independent_columns, symmetrized
from passivemor.systems.equation_weights import symmetrizing_weights

VELOCITIES = (
    "the system is M q″ + D q′ + K q = B u, and its outputs are the velocities {}q′, as force times velocity is "
    "power; divide the response by s for the displacements"
)
DISPLACEMENTS = (
    "the outputs are displacements, and the response from forces to displacements is as a rule not passive; "
    "give the velocities as outputs (Cv), and divide the model's response by s"
)


class Stiffness(NamedTuple):
    """How the positions enter a first-order form."""

    K: Matrix
    kept: np.ndarray
    """The positions that are states."""
    weight: Matrix
    """What the equations q′ = v are multiplied by: the kept rows of a symmetric K, or else the identity."""


@dataclass(frozen=True)
class SecondOrder:
    """M q″ + D q′ + K q = B u and y = Cp q + Cv q′, all sparse."""

    M: Matrix
    D: Matrix
    K: Matrix
    B: Matrix
    Cp: Matrix
    Cv: Matrix
    given_states: Matrix = None
    """If it was found inside a first-order system: the matrix that takes (q, q′) to that one's states."""

    @cached_property
    def _stiffness(self) -> Stiffness:
        """Motions that K does not resist would make the pencil singular, so q keeps only independent columns of K."""
        size = self.K.shape[0]
        unweighted = Stiffness(self.K, np.arange(size), sparse.eye_array(size, format="csr"))
        K = symmetrized(self.K)
        kept = None if K is None else independent_columns(K)
        if K is None or kept is None:
            return unweighted
        outputs_need_all = len(kept) < size and self.Cp.count_nonzero()
        return unweighted if outputs_need_all else Stiffness(K, kept, K[kept])

    def first_order(self, feedthrough: Any) -> tuple[Any, ...]:
        """(A, B, C, D, E) in the states (q, q′). For a symmetric K, E = diag(K, M) and A = [[0, K], [−K, −D]]."""
        K, kept, weight = self._stiffness
        M = symmetrized(self.M)
        zero = sparse.csr_array((len(kept), len(kept)))
        A = sparse.block_array([[zero, weight], [-K[:, kept], -self.D]], format="csr")
        E = sparse.block_diag([weight[:, kept], self.M if M is None else M])
        B = sparse.vstack([sparse.csr_array((len(kept), self.B.shape[1])), self.B])
        C = sparse.hstack([self.Cp[:, kept], self.Cv])
        return A, B, C, feedthrough, E

    def state_map(self) -> Matrix:
        """The matrix that takes the states of `first_order` to the given ones, up to motions that K does not resist."""
        size = self.K.shape[0]
        return sparse.csr_array(self.given_states[:, np.r_[self._stiffness.kept, size : 2 * size]])

    def notice(self) -> str:
        """What the outputs are."""
        if self.Cp.count_nonzero():
            return DISPLACEMENTS
        return VELOCITIES.format("Bᵀ" if agree(self.B.T, self.Cv) else "C ")

    def reciprocal(self) -> "SecondOrder | None":
        """With each equation weighted so that M and K are symmetric and Bᵀ is Cv. This undoes a division by masses."""
        size, ports = self.B.shape
        bordered = sparse.block_array([[self.K, self.B], [self.Cv, None]])
        is_port = np.arange(size + ports) >= size
        left = sparse.diags_array(symmetrizing_weights(bordered, is_port)[:size])
        M, D, K, B = (sparse.csr_array(left @ matrix) for matrix in (self.M, self.D, self.K, self.B))
        if symmetrized(M) is None or symmetrized(K) is None:
            return None
        # Each port is compared in its own units.
        per_port = sparse.diags_array(1 / or_one(abs(B).sum(axis=0)))
        if not agree(per_port @ B.T, per_port @ self.Cv):
            return None
        return replace(self, M=M, D=D, K=K, B=sparse.csr_array(self.Cv.T))


class Halves(NamedTuple):
    """One way to split a system's equations and its states."""

    kinematic: slice
    """The equations N q′ = N v."""
    dynamic: slice
    q: slice
    v: slice


def possible_halves(order: int) -> Iterator[Halves]:
    """In two blocks or in turns, and with either half first."""
    in_blocks = (slice(0, order // 2), slice(order // 2, None))
    in_turns = (slice(0, None, 2), slice(1, None, 2))
    for split in (in_blocks, in_turns):
        for equations, states in itertools.product([split, split[::-1]], repeat=2):
            yield Halves(*equations, *states)


def has_kinematic_pattern(system: System, rows: slice, halves: Halves) -> bool:
    """Whether some equations have only q in E, only v in A, the same pattern in both, and no input."""
    E, A, B = (sparse.csr_array(matrix[rows]) for matrix in (system.E, system.A, system.B))
    mismatch = (E[:, halves.q] != 0) != (A[:, halves.v] != 0)
    return not any(part.count_nonzero() for part in (E[:, halves.v], A[:, halves.q], B, mismatch))


def second_order_in(system: System) -> SecondOrder | None:
    """The second-order system, if half the equations are N q′ = N v and it is not in the energy form already.

    Each state v may be a multiple of its velocity, as a momentum is.
    """
    if not system.order or system.order % 2:
        return None
    for halves in possible_halves(system.order):
        # One row rules out nearly every other system, however large.
        first_row = slice(halves.kinematic.start, halves.kinematic.start + 1)
        if has_kinematic_pattern(system, first_row, halves) and has_kinematic_pattern(system, halves.kinematic, halves):
            found = split_into(system, halves)
            if found:
                return found
    return None


def split_into(system: System, halves: Halves) -> SecondOrder | None:
    """The second-order system, if the kinematic equations have the values for it too."""
    kinematic, dynamic, q, v = halves
    N = sparse.csr_array(system.E[kinematic])[:, q]
    rates = sparse.csr_array(system.A[kinematic])[:, v]
    # v = scale·q′.
    rate_sums = abs(rates).sum(axis=0)
    scale = sparse.diags_array(np.where(rate_sums > 0, abs(N).sum(axis=0) / or_one(rate_sums), 1.0))
    E, A, B = (sparse.csr_array(matrix[dynamic]) for matrix in (system.E, system.A, system.B))
    is_energy_form = agree(rates, -A[:, q].T)
    if not N.count_nonzero() or not agree(N, rates @ scale) or is_energy_form:
        return None
    C = sparse.csr_array(system.C)
    identity = sparse.eye_array(system.order, format="csc")
    return SecondOrder(
        M=E[:, v] @ scale,
        D=E[:, q] - A[:, v] @ scale,
        K=-A[:, q],
        B=B,
        Cp=C[:, q],
        Cv=C[:, v] @ scale,
        given_states=sparse.hstack([identity[:, q], identity[:, v] @ scale], format="csc"),
    )
