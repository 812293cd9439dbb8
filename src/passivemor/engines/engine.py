"""Choosing an engine, and opening a system on it."""

import importlib
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from passivemor.engines import memory, numpy_krylov
from passivemor.engines.caller_operators import CallerOperators
from passivemor.engines.krylov import KrylovOutcome, KrylovTask
from passivemor.engines.layout import Layout
from passivemor.engines.matrix_operators import MatrixOperators
from passivemor.engines.shared_system import SharedSystem
from passivemor.engines.solvers.accuracy import SolveAccuracy
from passivemor.engines.solvers.choice import SOLVERS
from passivemor.errors import InputError
from passivemor.ranks.communicator import Communicator
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem

logger = logging.getLogger(__name__)

ENGINES = ("auto", "slepc", "scipy")

TIGHTENING = (1.0, 1e-3)
"""The factor on the error that solves may cause: at first, and after one stall. After a second they are exact."""


def slepc_is_missing() -> str | None:
    """Why SLEPc cannot be used, or None if it can."""
    try:
        importlib.import_module("passivemor.engines.petsc")
    except (ImportError, RuntimeError, OSError) as error:
        return str(error).splitlines()[0]
    return None


def petsc_is_installed() -> bool:
    """Whether the user has a PETSc, usable or not."""
    return sys.modules.get("petsc4py") is not None


@dataclass(frozen=True)
class Engine:
    """Krylov–Schur and linear algebra, from SLEPc or from SciPy."""

    name: str
    communicator: Communicator = field(default_factory=Communicator)
    notices: tuple[str, ...] = ()

    @classmethod
    def choose(cls, name: str = "auto", communicator: Communicator | None = None) -> "Engine":
        """The named engine; for "auto", SLEPc where it imports. Collective."""
        communicator = communicator or Communicator()
        if name not in ENGINES:
            raise InputError(f"the engine must be one of {', '.join(ENGINES)}, not {name!r}")
        if name == "scipy":
            if communicator.size > 1:
                raise InputError(
                    f"the SciPy engine runs on one process, not on {communicator.size} ranks; use the SLEPc engine"
                )
            return cls("scipy", communicator)
        causes = [cause for cause in communicator.gather(slepc_is_missing()) if cause]
        if not causes:
            return cls("slepc", communicator)
        unavailable = f"the SLEPc engine is not available ({causes[0]})"
        if name == "slepc" or communicator.size > 1:
            raise InputError(f"{unavailable}; install passivemor's extra 'slepc'")
        if petsc_is_installed():
            return cls("scipy", communicator, (f"{unavailable}, so SciPy's solvers are used",))
        return cls("scipy", communicator)

    def krylov_schur(self, task: KrylovTask) -> KrylovOutcome:
        """Run Krylov–Schur. Collective."""
        if self.name == "scipy":
            return numpy_krylov.krylov_schur(task)
        from passivemor.engines.slepc_krylov import krylov_schur

        return krylov_schur(task, self.communicator)

    def free_memory(self) -> float:
        """The bytes that all ranks together can still allocate. Collective."""
        return memory.free_memory(self.communicator)

    @contextmanager
    def open(
        self,
        system: SharedSystem | System | MatrixFreeSystem | None,
        frequency: float,
        solver: str = "auto",
        exact: bool = False,
    ) -> Iterator["OpenSystem"]:
        """Make a system ready for solves, scaled for frequencies around `frequency` (rad/s). Collective.

        `exact` tells the choice of the solver that solves will be asked for all the accuracy that they can give.
        """
        opened = self._open(system, frequency, solver, exact)
        del system  # so that a caller can free a copy that it made for this
        try:
            yield opened
        except (Exception, KeyboardInterrupt) as error:
            self.communicator.fail_together(error)
            raise
        finally:
            opened.operators.close()

    def _open(
        self, system: SharedSystem | System | MatrixFreeSystem | None, frequency: float, solver: str, exact: bool
    ) -> "OpenSystem":
        if solver not in SOLVERS:
            raise InputError(f"the solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        logger.info("%s engine", self.name)
        shared = system if isinstance(system, SharedSystem) else SharedSystem.of(system, self.communicator)
        if shared.is_matrix_free:
            return OpenSystem(CallerOperators(shared), None, self.notices)
        layout = Layout.of(shared, frequency)
        operators = MatrixOperators(layout, solver, self.name == "slepc", exact)
        return OpenSystem(operators, layout, self.notices)


class OpenSystem:
    """A system on an engine, and the accuracy that a projection asks of its solves."""

    def __init__(
        self, operators: MatrixOperators | CallerOperators, layout: Layout | None, notices: tuple[str, ...]
    ) -> None:
        self.operators = operators
        self.layout = layout
        """How the operators' states relate to the system's; None for a matrix-free system, where they are the same."""
        self._engine_notices = notices
        self._solvers = operators.solvers
        self._stalls = 0

    @property
    def solver(self) -> str:
        """The solver in use: "ldlt", "lu", "banded", "amg", or "the caller's"."""
        return self._solvers.name

    @property
    def notices(self) -> list[str]:
        """What the user should know about the engine and the solves so far."""
        return [*self._engine_notices, *self._solvers.notices]

    def fits(self, point: complex) -> bool:
        """Whether there is memory for the solver at `point`, in the place of the last one. Collective."""
        return self._solvers.fits(point)

    def solve_accuracy(self, target: float, error: float) -> SolveAccuracy | None:
        """For the solves that take a model from `error` towards `target`. None asks for all that they can give."""
        if self._stalls >= len(TIGHTENING):
            return None
        return SolveAccuracy(TIGHTENING[self._stalls] * target, error)

    def tighten(self) -> bool:
        """After a stall, make the solves more accurate, in the end by a direct solver. False if they cannot be.

        Collective.
        """
        if not self._solvers.is_inexact:
            return False
        if self._stalls == len(TIGHTENING):
            return self._solvers.change_to_direct("the intermediate model has stalled with multigrid")
        self._stalls += 1
        logger.info("the intermediate model has stalled, so the solves are tightened")
        return True
