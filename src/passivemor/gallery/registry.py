"""The gallery's examples by name."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from passivemor.errors import InputError
from passivemor.formats.atomic import require_writable
from passivemor.formats.saving import MATRIX_WRITERS, SPICE_SUFFIXES
from passivemor.gallery.amplifier import write_amplifier
from passivemor.gallery.decks import write_deck
from passivemor.gallery.designs import write_bus
from passivemor.gallery.networks import BranchNetwork, grid_network, ladder_network
from passivemor.gallery.systems import random_port_hamiltonian, rlc_circuit
from passivemor.systems.descriptor import System

MOST_DENSE_STATES = 5000


@dataclass(frozen=True)
class Example:
    """A family of systems, one for each size."""

    summary: str
    size: str
    """What the size counts."""
    default_size: int
    largest_size: int | None = None
    """None where the builder has a limit of its own."""
    build: Callable[[int], BranchNetwork | System] | None = None
    """None for a design with transistors, which is no linear system."""
    options: str = "--band 1meg 10g"
    """What suits it in `passivemor reduce`, or in `passivemor shrink`."""
    has_deck: bool = True


EXAMPLES = {
    "power-grid": Example(
        summary="a square on-chip mesh on package bumps, 4 ports",
        size="nodes along a side",
        default_size=100,
        build=grid_network,
    ),
    "power-grid-3d": Example(
        summary="a cubic mesh on package bumps, 4 ports",
        size="nodes along a side",
        default_size=20,
        build=lambda side: grid_network(side, dimensions=3),
    ),
    "ladder": Example(
        summary="a lossy RLC line, 2 ports",
        size="sections",
        default_size=1000,
        build=ladder_network,
    ),
    "bus": Example(
        summary="a layout with transistors, for shrink",
        size="wires",
        default_size=8,
        options="--band 0 10g",
    ),
    "amplifier": Example(
        summary="an analog layout, for shrink",
        size="fingers of a transistor",
        default_size=32,
        options="--band 0 1g --merge-fingers",
    ),
    "rlc-circuit": Example(
        summary="the paper's circuit, 1 port",
        size="sections",
        default_size=100,
        largest_size=30_000_000,
        build=rlc_circuit,
        options="--method zeros --order 10",
        has_deck=False,
    ),
    "random": Example(
        summary="a dense port-Hamiltonian system, 2 ports",
        size="states",
        default_size=6,
        largest_size=MOST_DENSE_STATES,
        build=random_port_hamiltonian,
        options="--method zeros --order 4",
        has_deck=False,
    ),
}
DESIGN_WRITERS = {"bus": write_bus, "amplifier": write_amplifier}


def require_suffix_fits(name: str, path: str | os.PathLike[str]) -> None:
    example = EXAMPLES[name]
    suffix = Path(path).suffix.lower()
    suggestions = []
    if example.has_deck:
        if suffix in SPICE_SUFFIXES:
            return
        suggestions += [".sp", ".cir"]
    if example.build is not None:
        if suffix in MATRIX_WRITERS:
            return
        suggestions += [".npz", ".mat"]
    choice = f"{', '.join(suggestions[:-1])} or {suggestions[-1]}"
    raise InputError(f"cannot write {name} to {os.fspath(path)}: the suffix must be {choice}")


def write_example(name: str, path: str | os.PathLike[str], size: int | None = None) -> tuple[int, int]:
    """Write an example as a netlist, .npz or .mat, by the suffix. Return its numbers of states and ports.

    For a design, return its numbers of resistors and capacitors, and of transistors.
    """
    if name not in EXAMPLES:
        raise InputError(f"the gallery has no {name!r}; it has {', '.join(EXAMPLES)}")
    example = EXAMPLES[name]
    suffix = Path(path).suffix.lower()
    require_suffix_fits(name, path)
    size = example.default_size if size is None else size
    if example.largest_size is not None and size > example.largest_size:
        raise InputError(f"{name} has at most {example.largest_size:,} {example.size}, not {size:,}")
    require_writable(path)
    if example.build is None:
        return DESIGN_WRITERS[name](path, size)
    built = example.build(size)
    if isinstance(built, BranchNetwork) and suffix in SPICE_SUFFIXES:
        write_deck(built, path)
        return built.states, len(built.ports)
    system = built.system() if isinstance(built, BranchNetwork) else built
    MATRIX_WRITERS[suffix](system, path)
    return system.order, len(system.ports)
