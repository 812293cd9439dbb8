"""Example systems of any size. `passivemor gallery` writes the same ones to files."""

from passivemor.gallery.networks import grid_network, ladder_network
from passivemor.gallery.systems import random_port_hamiltonian, rlc_circuit
from passivemor.systems.descriptor import System

__all__ = ["ladder", "power_grid", "power_grid_3d", "random_port_hamiltonian", "rlc_circuit"]


def power_grid(side: int = 100, *, ports: int = 4, seed: int = 0) -> System:
    """The impedance of a square on-chip mesh on package bumps, with a little over side² states."""
    return grid_network(side, 2, ports, seed).system()


def power_grid_3d(side: int = 20, *, ports: int = 4, seed: int = 0) -> System:
    """The impedance of a cubic mesh, with bumps on one face and ports on the other: a little over side³ states."""
    return grid_network(side, 3, ports, seed).system()


def ladder(sections: int = 1000, *, seed: int = 0) -> System:
    """The impedance at the two ends of a lossy RLC line, with 2·sections + 1 states."""
    return ladder_network(sections, seed).system()
