"""One rank's rows of a system's matrices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import canonical
from passivemor.ranks.ownership import Ownership

T = TypeVar("T")


@dataclass(frozen=True)
class SystemRows:
    """The rows that `ownership` gives this rank, as canonical CSR arrays. E and A have all their columns."""

    ownership: Ownership
    E: sparse.csr_array
    A: sparse.csr_array
    B: sparse.csr_array
    Ct: sparse.csr_array
    """Cᵀ, shaped like B."""

    @classmethod
    def on_root(cls, communicator: Communicator, system: Any, order: int, ports: int) -> "SystemRows":
        """All rows of a whole system on rank 0, and none on the other ranks, which need not have it."""
        ownership = Ownership.on_root(communicator, order)
        if communicator.rank:
            square = sparse.csr_array((0, order))
            tall = sparse.csr_array((0, ports))
            return cls(ownership, square, square, tall, tall)
        return cls(ownership, *map(canonical, (system.E, system.A, system.B, system.C.T)))

    def on(self, communicator: Communicator) -> "SystemRows":
        """The same rows, for another communicator of the same ranks."""
        return replace(self, ownership=replace(self.ownership, communicator=communicator))

    def moved_to(self, ownership: Ownership) -> "SystemRows":
        """The same rows in the same order, with other owners. Collective."""
        routing = self.ownership.routing_to(ownership)
        return SystemRows(ownership, *map(routing.forward_rows, (self.E, self.A, self.B, self.Ct)))


def on_each_rank(communicator: Communicator, validate: Callable[[], T]) -> T:
    """This rank's part of an input. If any rank refuses its part, all raise its error, which names it. Collective."""

    def naming_the_rank() -> T:
        try:
            return validate()
        except InputError as error:
            if communicator.size == 1:
                raise
            raise InputError(f"on rank {communicator.rank}, {error}") from None

    return communicator.alone(naming_the_rank)


def require_agreement(communicator: Communicator, values: dict[str, Any]) -> None:
    """Refuse named values that are not the same on all ranks. Collective."""
    first, *others = communicator.gather(values)
    for rank, theirs in enumerate(others, start=1):
        for name, value in first.items():
            if theirs[name] != value:
                raise InputError(
                    f"the ranks' parts do not fit together: {name} is {value!s:.80} on rank 0, "
                    f"but {theirs[name]!s:.80} on rank {rank}"
                )
