"""Systems that are passive by their form once their equations are weighted in another way.

The response is the same, but a projection keeps passivity and stability only where E is the matrix of the energy.
"""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.shared_system import SharedSystem
from passivemor.passivity.distributed_form import (
    is_dominantly_passive,
    looks_second_order,
    signs_of_rows,
    sizes_of_rows,
)
from passivemor.passivity.kyp import DENSE_LIMIT, shows_passivity
from passivemor.ranks.ownership import Ownership
from passivemor.systems.descriptor import Matrix, System, dense
from passivemor.systems.equation_weights import equation_weights
from passivemor.systems.rows import SystemRows
from passivemor.systems.second_order import second_order_in

AnySystem = TypeVar("AnySystem")

GATHERED = (
    "the system is second-order, and rank 0 gathered it to put it in its energy form; to spare that, give "
    "E = diag(K, M) and A = [[0, K], [−K, −D]]"
)


class Reweighted(NamedTuple):
    """A whole system in its energy form, and what was done to it."""

    system: System
    weights: np.ndarray | None = None
    """The factor of each equation, if the change was no more than that."""
    state_map: Matrix = None
    """Otherwise the matrix that takes the new states to the old."""


def reweighted(system: Any) -> Reweighted | None:
    """A second-order system or a circuit's in its energy form. None if it is so already, or is neither."""
    if not isinstance(system, System) or system.terminals is not None or not system.order:
        return None
    structure = second_order_in(system)
    reciprocal = structure.reciprocal() if structure else None
    if reciprocal:
        A, B, C, D, E = reciprocal.first_order(system.D)
        first_order = System(A if system.is_sparse else dense(A), B, C, D, E, notices=[reciprocal.notice()])
        return Reweighted(with_matrices_of(system, first_order), state_map=reciprocal.state_map())
    weights = equation_weights(system)
    if np.all(weights == 1) or shows_passivity(system):
        return None
    left = sparse.diags_array(weights)
    weighted = System(left @ system.A, left @ system.B, system.C, system.D, left @ system.E)
    return Reweighted(with_matrices_of(system, weighted), weights) if shows_passivity(weighted) else None


def with_matrices_of(system: System, other: System) -> System:
    """A copy of a system with another's matrices, and that one's notices too."""
    same = copy.copy(system)
    same.E = other.E
    same.A = other.A
    same.B = other.B
    same.C = other.C
    same.notices = tuple(dict.fromkeys([*system.notices, *other.notices]))
    return same


def in_energy_form(system: AnySystem) -> AnySystem:
    """A whole system with E as the matrix of its energy, if it is second-order or a circuit's. Otherwise itself."""
    changed: Any = reweighted(system)
    return changed.system if changed else system  # type: ignore[no-any-return]


@dataclass(frozen=True)
class EnergyForm:
    """A system on any ranks, in the form that a projection needs."""

    system: SharedSystem
    weights: np.ndarray | None = None
    """The factors of this rank's equations, if the change was no more than that."""
    given: SharedSystem | None = None
    """The caller's system, if that has other states."""
    state_map: Matrix = None
    """On rank 0, the matrix that takes the new states to those."""

    def in_given_states(self, block: np.ndarray) -> np.ndarray:
        """This rank's rows of a block of states, as the caller has them. Collective."""
        if self.given is None:
            return block
        whole = self.system.on_root(block)
        return self.given.scatter(None if self.state_map is None else self.state_map @ whole)


def is_at_hand(shared: SharedSystem) -> bool:
    """Whether rank 0 has the whole system, or can gather it at no cost to speak of."""
    return not shared.is_distributed or shared.order <= DENSE_LIMIT


def in_energy_form_across(shared: SharedSystem) -> EnergyForm:
    """`in_energy_form` for a system on any ranks. Collective."""
    if shared.is_matrix_free or shared.frame.terminals is not None:
        return EnergyForm(shared)
    if is_at_hand(shared):
        return reweighted_on_root(shared, notices=())
    if looks_second_order(shared):
        return reweighted_on_root(shared, notices=(GATHERED,))
    weights = signs_of_rows(shared)
    sizes = sizes_of_rows(shared)
    if sizes is not None:
        weights = weights * sizes
    if shared.communicator.all(np.all(weights == 1)):
        return EnergyForm(shared)
    ones = np.ones(len(weights))
    E = shared.E.scaled(weights, ones)
    A = shared.A.scaled(weights, ones)
    B = sparse.csr_array(shared.B.multiply(weights[:, None]))
    return EnergyForm(shared.with_rows(SystemRows(shared.ownership, E, A, B, shared.Ct)), weights)


def reweighted_on_root(shared: SharedSystem, notices: tuple[str, ...]) -> EnergyForm:
    """Rank 0 finds the form, and a distributed system's ranks get their rows of it. Collective."""
    communicator = shared.communicator
    whole = shared.whole()
    found = communicator.only_on_root(lambda: reweighted(whole))
    if not communicator.any(found is not None):
        return EnergyForm(shared)
    system = SharedSystem.of(found.system if found else None, communicator)
    if shared.is_distributed:
        assert system.local is not None
        owners = shared.ownership if system.order == shared.order else Ownership.even(communicator, system.order)
        notices = (*system.frame.notices, *notices)
        system = shared.with_rows(system.local.moved_to(owners))
        system.frame.notices = notices
    if communicator.any(found is not None and found.weights is not None):
        return EnergyForm(system, weights=shared.scatter(found.weights if found else None))
    return EnergyForm(system, given=shared, state_map=found.state_map if found else None)


def form_shows_passivity(shared: SharedSystem) -> bool:
    """Whether X = I is a certificate. Collective.

    A large distributed system is not factored for this, so it passes only by diagonal dominance, as R, C and L have.
    """
    if shared.is_matrix_free:
        return False
    if not is_at_hand(shared):
        return is_dominantly_passive(shared)
    whole = shared.whole()
    return shared.communicator.on_root(lambda: whole is not None and shows_passivity(whole))
