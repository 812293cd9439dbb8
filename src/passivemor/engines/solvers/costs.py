"""The time and the memory that each kind of solver is predicted to take, which is how `--solver auto` chooses.

The constants were fitted to plane and solid grids on the machine of docs/scaling.md. Only their ratios matter.
"""

import math
from dataclasses import dataclass

from passivemor.engines.solvers.gmres import RESTART

PANEL_WIDTH = 4
"""Multigrid works on so many columns at once. Fewer cost the same."""
BLOCK_SOLVES = 15
"""The block solves that a reduction is assumed to take at one point."""
VECTORS_PER_PORT = 20
"""The memory besides the solver's: Krylov vectors, work space and the first few stages of the basis."""


@dataclass(frozen=True)
class DirectRates:
    """A direct solver's costs for each entry of one triangular factor."""

    factor_seconds: float
    """For the ordering and the sparse part of the factorization."""
    front_seconds: float
    """For the dense part. It is also multiplied by the entries in a row of the factor."""
    solve_seconds: float
    """For one column."""
    bytes: float


MUMPS_RATES = DirectRates(factor_seconds=7e-8, front_seconds=2e-10, solve_seconds=2.5e-9, bytes=12)
SUPERLU_RATES = DirectRates(factor_seconds=1.2e-7, front_seconds=6e-10, solve_seconds=2.5e-9, bytes=24)
DIRECT_SERIAL_SHARE = 0.5
"""Of MUMPS's time on several ranks: it orders the matrix on rank 0, and passes each solution through it."""
DIRECT_BYTES_PER_NONZERO = 40
"""For the copies of E and A that are made on the way to the factors."""
COMPLEX_MEMORY = 4
"""MUMPS factors a complex matrix as a real one of twice the order, with four times the entries."""

MULTIGRID_START_SECONDS = 1.0
"""For loading the compiled loops. It keeps small systems with the direct solvers."""
MULTIGRID_SETUP_SECONDS = 3.5e-7
"""For each nonzero of E and A, as are the next two."""
CYCLE_SECONDS = 6e-9
"""For one panel, with the step of conjugate gradients around it."""
MULTIGRID_BYTES = 100
INEXACT_CYCLES = 8
"""In a solve to the accuracy that a projection needs."""
EXACT_CYCLES = 50
"""A solve to nine digits, or at a complex point, takes as long as so many. GMRES's own work is half of that."""
FEW_CURRENTS = 0.05
"""A circuit with a larger share of branch currents is likely to resonate, and to need complex points."""
RESONANT_FACTOR = 5
"""GMRES then takes at least so many times more steps again."""
MOST_NONZEROS_PER_ROW = 100
"""A matrix with more is dense by itself. It fills in too, but is no mesh."""


@dataclass(frozen=True)
class SolverCosts:
    """The sizes of a job, and what follows from them. All ranks have the same."""

    states: int
    ports: int
    nonzeros: int
    fill: float
    """The entries of one triangular factor."""
    currents: int | None
    """The branch currents among the states. None if the system is not reciprocal."""
    ranks: int
    use_mumps: bool

    @property
    def suits_multigrid(self) -> bool:
        """Whether the system looks like a mesh with positive definite nodal equations."""
        return self.currents is not None and self.nonzeros < MOST_NONZEROS_PER_ROW * self.states

    def direct_seconds(self) -> float:
        """For one factorization and its solves."""
        rates = self._rates
        factoring = rates.factor_seconds + rates.front_seconds * self.fill / self.states
        solving = BLOCK_SOLVES * self.ports * rates.solve_seconds
        serial = DIRECT_SERIAL_SHARE if self.use_mumps else 1.0
        return self.fill * (factoring + solving) * (serial + (1 - serial) / self.ranks)

    def multigrid_seconds(self, exact: bool) -> float:
        """For one hierarchy and its solves, which may have to be `exact`."""
        cycles = EXACT_CYCLES if exact else INEXACT_CYCLES
        if (self.currents or 0) > FEW_CURRENTS * self.states:
            cycles = EXACT_CYCLES * RESONANT_FACTOR
        setup = MULTIGRID_START_SECONDS + MULTIGRID_SETUP_SECONDS * self.nonzeros / self.ranks
        return setup + self.multigrid_solving_seconds(cycles)

    def multigrid_solving_seconds(self, cycles: float) -> float:
        """For the solves alone, if each takes so many cycles."""
        panels = math.ceil(self.ports / PANEL_WIDTH)
        return BLOCK_SOLVES * panels * cycles * CYCLE_SECONDS * self.nonzeros / self.ranks

    def factor_bytes(self, point: complex = 1.0) -> float:
        """For the factors at a point, on all ranks together."""
        return self._rates.bytes * self.fill * (COMPLEX_MEMORY if point.imag else 1)

    def gmres_bytes(self) -> float:
        """For multigrid's solves at a complex point: two complex blocks for each step between restarts."""
        return 2 * RESTART * 16 * self.states * self.ports

    def direct_bytes(self) -> float:
        """For the first stages with a direct solver."""
        return self.factor_bytes() + DIRECT_BYTES_PER_NONZERO * self.nonzeros + self._vector_bytes

    def multigrid_bytes(self) -> float:
        """For the first stages with multigrid."""
        return MULTIGRID_BYTES * self.nonzeros + self._vector_bytes

    @property
    def _rates(self) -> DirectRates:
        return MUMPS_RATES if self.use_mumps else SUPERLU_RATES

    @property
    def _vector_bytes(self) -> float:
        return 8 * VECTORS_PER_PORT * self.states * self.ports
