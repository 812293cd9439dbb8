"""Choosing between a direct solver and multigrid, and changing to the first when the second fails."""

import logging
import math
from typing import TYPE_CHECKING

import numpy as np

from passivemor.compiled import is_interpreted
from passivemor.engines.layout import Layout
from passivemor.engines.memory import free_memory, require_memory
from passivemor.engines.products import COMPILED
from passivemor.engines.solvers.costs import EXACT_CYCLES, PANEL_WIDTH, SolverCosts
from passivemor.engines.solvers.direct import DirectSolvers
from passivemor.pencil.operators import Factorization, NotConvergedError, SystemOperators

if TYPE_CHECKING:
    from passivemor.engines.solvers.multigrid.solver import MultigridSolver

logger = logging.getLogger(__name__)

SOLVERS = ("auto", "direct", "amg")


class SolverChoice:
    """Makes the solver for each point. Collective.

    `requested` is one of `SOLVERS`. `exact` says that the solves will be asked for all the accuracy that they can give.
    """

    def __init__(
        self,
        operators: SystemOperators,
        layout: Layout,
        requested: str,
        use_petsc: bool,
        exact: bool,
    ) -> None:
        communicator = layout.ownership.communicator
        self._communicator = communicator
        self._is_automatic = requested == "auto"
        use_mumps = use_petsc and has_mumps()
        self._costs = costs_of(layout, use_mumps)
        self._direct = DirectSolvers(layout, use_mumps, exact)
        self._holds_complex_factors = False
        free = free_memory(communicator)
        self.uses_multigrid = requested == "amg" or (self._is_automatic and self._multigrid_wins(exact, free))
        self._require_memory(free)
        self._multigrid = None
        if self.uses_multigrid:
            from passivemor.engines.solvers.multigrid.solver import MultigridSolvers  # late, as it loads Numba

            self._multigrid = MultigridSolvers(operators, layout, use_petsc)
        logger.info(
            "%s solver; predicted are %.3g entries in a factor, %.2g s with factors and %.2g s with multigrid",
            self.name,
            layout.fill,
            self._costs.direct_seconds(),
            self._costs.multigrid_seconds(exact),
        )
        self.notices: list[str] = []
        if use_petsc and not use_mumps and self.name == "lu":
            self.notices.append(
                "this PETSc has no MUMPS, so one process factors the system with SuperLU, which takes more time and "
                "memory. For large systems, install a PETSc with MUMPS"
            )

    @property
    def name(self) -> str:
        """The solver in use: "ldlt", "lu", "banded" or "amg"."""
        return "amg" if self.uses_multigrid else self._direct.name

    @property
    def is_inexact(self) -> bool:
        """Whether the accuracy that a solve is asked for makes a difference."""
        return self.uses_multigrid

    def at(self, point: complex) -> Factorization:
        """The solver for point·E − A."""
        if self.uses_multigrid and point != abs(point) and self.factors_are_faster_than(EXACT_CYCLES):
            self.change_to_direct("multigrid is slow off the positive real axis", point)
        if self._multigrid is not None:
            if self.uses_multigrid:
                return FallingBack(self._multigrid.at(point), self)
            self._multigrid.free_idle()
        self._holds_complex_factors = bool(point.imag)
        return self._direct.at(point)

    def factors_are_faster_than(self, cycles: float) -> bool:
        """Whether factoring would beat solves of so many cycles each. Never, if multigrid was asked for."""
        return self._is_automatic and self._costs.direct_seconds() < self._costs.multigrid_solving_seconds(cycles)

    def change_to_direct(self, cause: str, point: complex = 1.0) -> bool:
        """Give up multigrid, unless the factors at `point` would not fit."""
        if self._costs.factor_bytes(point) > free_memory(self._communicator):
            return False
        self.uses_multigrid = False
        logger.info("%s; going on with the %s solver", cause, self.name)
        return True

    def fits(self, point: complex) -> bool:
        """Whether there is memory for the solver at `point`, in the place of the last one."""
        if not point.imag or self._holds_complex_factors:
            return True
        costs = self._costs
        more = costs.gmres_bytes() if self.uses_multigrid else costs.factor_bytes(point) - costs.factor_bytes()
        return more <= free_memory(self._communicator)

    def close(self) -> None:
        """Free all factors and hierarchies."""
        self._direct.close()
        if self._multigrid is not None:
            self._multigrid.close()

    def _multigrid_wins(self, exact: bool, free: float) -> bool:
        costs = self._costs
        if self._direct.name == "banded" or not costs.suits_multigrid:
            return False
        only_it_fits = costs.multigrid_bytes() < free < costs.direct_bytes()
        is_faster = costs.multigrid_seconds(exact) < costs.direct_seconds()
        # With Numba switched off, Python would run the sweeps.
        return (only_it_fits or is_faster) and not is_interpreted(COMPILED)

    def _require_memory(self, free: float) -> None:
        costs = self._costs
        needed = costs.multigrid_bytes() if self.uses_multigrid else costs.direct_bytes()
        advice = "fewer ports, or more machines under mpiexec"
        if costs.multigrid_bytes() < needed:
            advice = f"--solver amg, {advice}"
        require_memory(needed, free, f"reducing {costs.states:,} states at {costs.ports} ports", advice)


class FallingBack:
    """Multigrid at one point, which a direct solver replaces if it fails or is slow, and the factors fit."""

    def __init__(self, multigrid: "MultigridSolver", choice: SolverChoice) -> None:
        self.point = multigrid.point
        self.entries = multigrid.entries
        self._multigrid = multigrid
        self._solver: Factorization = multigrid
        self._choice = choice

    @property
    def exact(self) -> bool:
        return self._solver.exact

    def solve(self, block: np.ndarray, transpose: bool = False, accuracy: float | None = None) -> np.ndarray:
        if self._solver is not self._multigrid:
            return self._solver.solve(block, transpose)
        cycles_before = self._multigrid.nodal.cycles
        try:
            solution = self._multigrid.solve(block, transpose, accuracy)
        except NotConvergedError:
            if not self._change("multigrid did not converge"):
                raise
            self._choice.notices.append(
                "multigrid did not converge, so a direct solver took over; --solver direct skips the attempt"
            )
            return self._solver.solve(block, transpose)
        real_columns = block.shape[1] * (2 if np.iscomplexobj(solution) else 1)
        cycles = (self._multigrid.nodal.cycles - cycles_before) / max(1, math.ceil(real_columns / PANEL_WIDTH))
        # An exact solve is the exception in a projection, and says nothing of those to come.
        if accuracy is not None and self._choice.factors_are_faster_than(cycles):
            self._change(f"multigrid takes {cycles:.0f} cycles for a solve")
        return solution

    def precondition(self, block: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self._solver.precondition(block, transpose)

    def release(self) -> None:
        self._solver.release()

    def _change(self, cause: str) -> bool:
        if not self._choice.change_to_direct(cause, self.point):
            return False
        self._multigrid.release()
        self._solver = self._choice.at(self.point)
        return True


def has_mumps() -> bool:
    """Whether PETSc was built with MUMPS."""
    from passivemor.engines.solvers import mumps

    return mumps.has_mumps()


def costs_of(layout: Layout, use_mumps: bool) -> SolverCosts:
    """The sizes of the job. Collective."""
    communicator = layout.ownership.communicator
    return SolverCosts(
        states=layout.order,
        ports=len(layout.D),
        nonzeros=layout.entries,
        fill=layout.fill,
        currents=None if layout.signs is None else communicator.total(np.count_nonzero(layout.signs < 0)),
        ranks=communicator.size,
        use_mumps=use_mumps,
    )
