"""Systems that are passive by their form once their equations are weighted in another way."""

import copy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.shared_system import SharedSystem
from passivemor.passivity.kyp import shows_passivity
from passivemor.systems.descriptor import System, dense
from passivemor.systems.energy_form import equation_weights, independent_columns, symmetrized
from passivemor.systems.second_order import second_order_in

AnySystem = TypeVar("AnySystem")


def in_energy_form(system: AnySystem) -> AnySystem:
    """The system with E as the matrix of its energy, if it is second-order or a circuit's. Otherwise itself.

    The response is the same, but a projection keeps passivity and stability only in this form.
    """
    if not isinstance(system, System) or system.terminals is not None or not system.order:
        return system
    if (found := second_order_in(system)) and (found := found.reciprocal()):
        A, B, C, D, E = found.first_order(system.D)
        weighted, notices = System(A if system.is_sparse else dense(A), B, C, D, E), [found.notice()]
    elif ((weights := equation_weights(system)) != 1).any() and not shows_passivity(system):
        left = sparse.diags_array(weights)
        weighted, notices = System(left @ system.A, left @ system.B, system.C, system.D, left @ system.E), []
        if not shows_passivity(weighted):
            return system
    else:
        return system
    same = copy.copy(system)
    same.A, same.B, same.C, same.E = weighted.A, weighted.B, weighted.C, weighted.E
    same.notices = tuple(dict.fromkeys([*system.notices, *notices]))
    return same


def weights_in(weighted: object, system: object) -> np.ndarray | None:
    """The factors by which `in_energy_form` multiplied a system's equations, if that is what it did."""
    if weighted is system or not (isinstance(weighted, System) and isinstance(system, System)):
        return None
    weights = equation_weights(system)
    return weights if not abs(sparse.diags_array(weights) @ system.A - weighted.A).sum() else None


def in_own_states(system: System, block: np.ndarray) -> np.ndarray:
    """A block of states of `in_energy_form(system)`, in those of the system. Only a second-order one has others.

    If a rigid motion was left out there, the displacements come without it.
    """
    found = second_order_in(system) if system.terminals is None else None
    reciprocal = found and found.reciprocal()
    if reciprocal is None or reciprocal.to_states is None:
        return block
    half = system.order // 2
    displacements = np.arange(half) if len(block) == system.order else independent_columns(symmetrized(reciprocal.K))
    return np.asarray(reciprocal.to_states[:, np.r_[displacements, half : system.order]] @ block)


@dataclass(frozen=True)
class EnergyForm:
    """A system in the form that a projection needs."""

    system: SharedSystem
    weights: np.ndarray | None = None
    """The factors of this rank's equations, if the change was no more than that."""


def in_energy_form_across(shared: SharedSystem) -> EnergyForm:
    """`in_energy_form` for a system on any ranks. Collective."""
    if shared.is_matrix_free or shared.is_distributed:
        return EnergyForm(shared)
    given = shared.whole()
    weighted = shared.communicator.alone(lambda: in_energy_form(given))
    if shared.communicator.all(weighted is given):
        return EnergyForm(shared)
    weights = weights_in(weighted, given)
    is_weighted = shared.communicator.any(weights is not None)
    return EnergyForm(SharedSystem.of(weighted, shared.communicator), shared.scatter(weights) if is_weighted else None)


def form_shows_passivity(shared: SharedSystem) -> bool:
    """Whether X = I is a certificate. Collective."""
    if shared.is_matrix_free:
        return False
    whole = shared.whole()
    return shared.communicator.on_root(lambda: shows_passivity(whole))  # type: ignore[arg-type]
