"""The caller's system as all ranks of one call see it.

A system may come distributed, whole on rank 0, or matrix-free. Here each is just some rows on each rank: a whole
system's rows are all on rank 0, and one process is a communicator of one rank.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from passivemor.errors import InputError
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import DistributedMatrix
from passivemor.ranks.ownership import Ownership
from passivemor.systems.arguments import Matrix, dense, real_matrix, require_shape
from passivemor.systems.balancing import mean_rate, typical_rate
from passivemor.systems.descriptor import System, without_states
from passivemor.systems.matrix_free import MatrixFreeSystem
from passivemor.systems.rows import SystemRows, on_each_rank, require_agreement


def ownership_of(system: object) -> Ownership | None:
    """Who has which rows of a distributed system. None for anything else."""
    if isinstance(system, System) and system.local:
        return system.local.ownership
    if isinstance(system, MatrixFreeSystem) and system.ownership.communicator.size > 1:
        return system.ownership
    return None


def communicator_of(system: object, comm: Any) -> Communicator:
    """The ranks of a call: those of `comm`, or else those that a distributed system is on."""
    ownership = ownership_of(system)
    if comm is None and ownership:
        return ownership.communicator
    return Communicator(comm)


def require_system(system: object) -> System | MatrixFreeSystem:
    """The caller's argument, which is refused if it is no system."""
    if not isinstance(system, System | MatrixFreeSystem):
        raise InputError(f"the system must be a passivemor.System, such as load returns, not {type(system).__name__}")
    return system


class SharedSystem:
    """Blocks are this rank's rows, in the caller's order and units. All methods are collective."""

    def __init__(self, given: Any, frame: System, ownership: Ownership, local: SystemRows | None = None) -> None:
        self.given = given
        """The caller's own object, on the ranks that have rows of it."""
        self.frame = frame
        """A system without states that has D, the ports, the measure and the notices."""
        self.ownership = ownership
        self.communicator = ownership.communicator
        self.order = ownership.total
        self.rows = ownership.own
        self.D = frame.D
        self.is_matrix_free = isinstance(given, MatrixFreeSystem)
        self.is_distributed = ownership_of(given) is not None
        """Whether the caller has rows on several ranks, and so expects rows back."""
        self._local = local
        self._is_given_whole = local is None

    @classmethod
    def of(cls, system: object, communicator: Communicator) -> "SharedSystem":
        """From each rank's part of a distributed system, or else from the whole one that rank 0 gives."""
        ownership = ownership_of(system)
        if communicator.any(ownership is not None):
            return cls._of_parts(system, ownership, communicator)

        def describe() -> tuple[System, int]:
            whole = require_system(system)
            if isinstance(whole, MatrixFreeSystem) and communicator.size > 1:
                raise InputError(
                    "on several ranks, rank 0 must give a System of matrices, or each rank its part of a "
                    "MatrixFreeSystem that was made with comm="
                )
            return without_states(whole), whole.order

        frame, order = communicator.on_root(describe)
        given = system if communicator.rank == 0 else None
        return cls(given, frame, Ownership.on_root(communicator, order))

    @classmethod
    def _of_parts(cls, system: Any, ownership: Ownership | None, communicator: Communicator) -> "SharedSystem":
        require_agreement(communicator, {"the system": "distributed" if ownership else "whole or missing"})
        assert ownership is not None
        if not communicator.all(communicator.has_same_ranks(ownership.communicator)):
            raise InputError(
                f"the system is distributed over {ownership.communicator.size} ranks, but comm has "
                f"{communicator.size}, or has them in another order; leave comm out"
            )
        frame = without_states(system)
        parts = {"the division of the rows": ownership.bounds.tolist(), "the list of ports": frame.ports}
        require_agreement(communicator, {**parts, "the list of loads": list(frame.measure.ohms)})
        if isinstance(system, MatrixFreeSystem):
            return cls(system, frame, replace(ownership, communicator=communicator))
        local = system.local.on(communicator)
        return cls(system, frame, local.ownership, local)

    @property
    def local(self) -> SystemRows | None:
        """This rank's rows of the matrices, or None if the system is matrix-free. Not collective."""
        if self._local is None and not self.is_matrix_free:
            self._local = SystemRows.on_root(self.communicator, self.given, self.order, len(self.D))
        return self._local

    @property
    def B(self) -> Matrix:
        """This rank's rows of B. Not collective."""
        return self.local.B if self.local else self.given.B

    @property
    def Ct(self) -> Matrix:
        """This rank's rows of Cᵀ. Not collective."""
        return self.local.Ct if self.local else self.given.C.T

    @cached_property
    def E(self) -> DistributedMatrix:
        """E of a system that has matrices."""
        assert self.local is not None
        return DistributedMatrix(self.local.E, self.ownership)

    @cached_property
    def A(self) -> DistributedMatrix:
        """A of a system that has matrices."""
        assert self.local is not None
        return DistributedMatrix(self.local.A, self.ownership)

    def times_E(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """E·block, or Eᵀ·block."""
        return applied(self.given.E, block, transpose) if self.is_matrix_free else self.E.times(block, transpose)

    def times_A(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        """A·block, or Aᵀ·block."""
        return applied(self.given.A, block, transpose) if self.is_matrix_free else self.A.times(block, transpose)

    def sum(self, partial: np.ndarray) -> np.ndarray:
        """The sum of a small array over all ranks."""
        return self.communicator.sum(partial)

    def with_rows(self, rows: SystemRows, D: np.ndarray | None = None) -> "SharedSystem":
        """Another realization at the same ports. `given` stays the caller's."""
        frame = copy.copy(self.frame)
        if D is not None:
            frame.D = D
        return SharedSystem(self.given, frame, rows.ownership, rows)

    def whole(self) -> System | None:
        """The whole system on rank 0, and None elsewhere. A distributed one is gathered, so it should be small."""
        if self.is_matrix_free:
            raise InputError("this needs a System of matrices, and not a matrix-free system")
        if self._is_given_whole:
            whole: System | None = self.given
            return whole
        assert self.local is not None
        rows = self.local.moved_to(Ownership.on_root(self.communicator, self.order))
        if self.communicator.rank:
            return None
        whole = self.frame.with_matrices(rows.A, rows.B, rows.Ct.T, self.D, rows.E)
        whole.notices = self.frame.notices
        whole.scattering = self.given.scattering
        return whole

    def typical_rate(self) -> float:
        """A frequency in the middle of the system's dynamics, in rad/s, from the sizes of its entries alone."""
        if self._is_given_whole:
            whole = self.whole()
            return self.communicator.on_root(lambda: typical_rate(whole))  # type: ignore[arg-type]
        E = self.E.with_values(abs(self.E.rows.data))
        A = self.A.with_values(abs(self.A.rows.data))
        return mean_rate(E.as_operator(), A.as_operator(), self.communicator)

    def own_rows(self, block: Any, name: str = "the basis") -> np.ndarray:
        """This rank's rows of a real block from the caller, who gives all on rank 0 if the system is whole."""

        def validated() -> np.ndarray | None:
            if self.communicator.rank and not self.is_distributed:
                return None
            matrix = dense(real_matrix(name, block, self.rows.start))
            if matrix.ndim < 2:
                matrix = matrix.reshape(-1, 1)
            require_shape(name, matrix, (len(self.rows), matrix.shape[1]), "to have a row for each state")
            return matrix

        own = on_each_rank(self.communicator, validated)
        columns = self.communicator.broadcast(0 if own is None else own.shape[1])
        if own is None:
            own = np.empty((0, columns))
        require_agreement(self.communicator, {f"the number of columns of {name}": own.shape[1]})
        return own

    def for_caller(self, block: np.ndarray) -> np.ndarray:
        """A block as the caller expects it: this rank's rows, or on every rank all of them if the system is whole."""
        return block if self.is_distributed else self.communicator.broadcast(block)

    def scatter(self, block: np.ndarray | None) -> np.ndarray:
        """This rank's rows of a block that rank 0 has whole."""
        bounds = self.ownership.bounds
        whole: Any = block
        own: np.ndarray = self.communicator.deal(lambda rank: whole[bounds[rank] : bounds[rank + 1]])
        return own

    def on_root(self, block: np.ndarray) -> np.ndarray:
        """All rows of a block on rank 0, and none elsewhere. It is for small systems."""
        return self.ownership.routing_to(Ownership.on_root(self.communicator, self.order)).forward(block)


def applied(operator: Any, block: np.ndarray, transpose: bool) -> np.ndarray:
    """A caller's real operator times a real or complex block."""
    if np.iscomplexobj(block):
        return applied(operator, block.real, transpose) + 1j * applied(operator, block.imag, transpose)
    if block.ndim == 1:
        return applied(operator, block[:, None], transpose)[:, 0]
    if not block.shape[1]:
        return np.empty(block.shape)
    product = operator.rmatmat(block) if transpose else operator.matmat(block)
    return np.array(product, dtype=float, order="F")
