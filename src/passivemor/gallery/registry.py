"""The gallery's examples by name."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from passivemor.errors import InputError
from passivemor.formats.saving import MATRIX_WRITERS, SPICE_SUFFIXES, require_writable
from passivemor.gallery.decks import write_deck
from passivemor.gallery.networks import Network, grid_network, ladder_network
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
    largest_size: int | None
    """None where the builder has a limit of its own."""
    build: Callable[[int], Network | System]
    options: str = "--band 1meg 10g"
    """What suits it in `passivemor reduce`."""
    has_deck: bool = True


EXAMPLES = {
    "power-grid": Example(
        "a square on-chip mesh on package bumps, 4 ports", "nodes along a side", 100, None, grid_network
    ),
    "power-grid-3d": Example(
        "a cubic mesh on package bumps, 4 ports", "nodes along a side", 20, None, lambda side: grid_network(side, 3)
    ),
    "ladder": Example("a lossy RLC line, 2 ports", "sections", 1000, None, ladder_network),
    "rlc-circuit": Example(
        "the paper's circuit, 1 port", "sections", 100, 30_000_000, rlc_circuit, "--method zeros --order 10", False
    ),
    "random": Example(
        "a dense port-Hamiltonian system, 2 ports",
        "states",
        6,
        MOST_DENSE_STATES,
        random_port_hamiltonian,
        "--method zeros --order 4",
        False,
    ),
}


def write_example(name: str, path: str | os.PathLike[str], size: int | None = None) -> tuple[int, int]:
    """Write an example as a netlist, .npz or .mat, by the suffix. Return its numbers of states and ports."""
    if name not in EXAMPLES:
        raise InputError(f"the gallery has no {name!r}; it has {', '.join(EXAMPLES)}")
    example, suffix = EXAMPLES[name], Path(path).suffix.lower()
    if suffix not in MATRIX_WRITERS and not (example.has_deck and suffix in SPICE_SUFFIXES):
        suffixes = ".sp, .cir, .npz or .mat" if example.has_deck else ".npz or .mat"
        raise InputError(f"cannot write {name} to {os.fspath(path)}: the suffix must be {suffixes}")
    size = example.default_size if size is None else size
    if example.largest_size is not None and size > example.largest_size:
        raise InputError(f"{name} has at most {example.largest_size:,} {example.size}, not {size:,}")
    require_writable(path)
    built = example.build(size)
    if isinstance(built, Network) and suffix in SPICE_SUFFIXES:
        write_deck(built, path)
        return built.states, len(built.ports)
    system = built.system() if isinstance(built, Network) else built
    MATRIX_WRITERS[suffix](system, path)
    return system.order, len(system.ports)
