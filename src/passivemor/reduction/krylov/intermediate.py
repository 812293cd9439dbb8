"""A small stand-in for a large system, for analyses that are dense: the error of a model, and the margin."""

from collections.abc import Iterator
from contextlib import contextmanager

from passivemor.engines.engine import Engine
from passivemor.engines.shared_system import SharedSystem
from passivemor.passivity.point_solver import Solvable
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov.space import KrylovSpace, open_space
from passivemor.systems.band import Band


@contextmanager
def space_of(system: SharedSystem, band: Band, engine: str = "auto") -> Iterator[KrylovSpace]:
    """An empty Krylov space, with the solver that suits the system. Collective."""
    with open_space(Engine.choose(engine, system.communicator), system, band, "auto", Clock()) as space:
        yield space


def grow(space: KrylovSpace, target: float) -> None:
    """Add stages until the intermediate model's tested error meets the target, or more would not help. Collective."""
    while not (space.error <= target and space.history[-1].tested) and space.obstacle is None:
        space.advance(target)


def solvable(system: SharedSystem, space: KrylovSpace) -> Solvable:
    """What single direct solves are made with: full pivoting on one process, or else the engine on all ranks."""
    if system.communicator.size == 1 and not space.is_large:
        return system.whole() or space.operators
    return space.operators
