"""Choosing an engine and a solver, and opening a system on them."""

import importlib
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from passivemor.engines import numpy_krylov
from passivemor.engines.communicator import Communicator
from passivemor.engines.krylov import KrylovOutcome, KrylovTask
from passivemor.engines.layout import Layout
from passivemor.engines.memory import available_bytes, require_memory
from passivemor.engines.scipy_operators import CallerOperators, ScipyOperators
from passivemor.errors import InputError
from passivemor.pencil.operators import SystemOperators
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem

logger = logging.getLogger(__name__)

ENGINES = ("auto", "slepc", "scipy")
SOLVERS = ("auto", "direct", "amg")

MULTIGRID_STATES = 20_000
MULTIGRID_FILL_PER_STATE = {"slepc": 500, "scipy": 150}
"""The fill beyond which multigrid beats each engine's direct solver."""
BYTES_PER_FACTOR_ENTRY = {"ldlt": 12, "lu": 24, "banded": 24, "amg": 0}
BYTES_PER_MATRIX_ENTRY = {"ldlt": 40, "lu": 40, "banded": 25, "amg": 125}
VECTORS_PER_PORT = 20
"""Krylov vectors, work space and the first few stages of the basis."""


def slepc_is_missing() -> str | None:
    """Why SLEPc cannot be used, or None if it can."""
    try:
        importlib.import_module("passivemor.engines.petsc")
    except (ImportError, RuntimeError, OSError) as error:
        return str(error).splitlines()[0]
    return None


@dataclass(frozen=True)
class Engine:
    """Krylov–Schur and linear algebra, from SLEPc or from SciPy."""

    name: str
    communicator: Communicator = field(default_factory=Communicator)

    @classmethod
    def choose(cls, name: str = "auto", communicator: Communicator | None = None) -> "Engine":
        """The named engine; for "auto", SLEPc where it imports. Collective."""
        communicator = communicator or Communicator()
        if name not in ENGINES:
            raise InputError(f"the engine must be one of {', '.join(ENGINES)}, not {name!r}")
        missing = None if name == "scipy" else next(filter(None, communicator.gather(slepc_is_missing())), None)
        if missing and (name == "slepc" or communicator.size > 1):
            raise InputError(f"the SLEPc engine is not available ({missing}); install passivemor's extra 'slepc'")
        if name == "scipy" and communicator.size > 1:
            raise InputError(
                f"the SciPy engine runs on one process, not on {communicator.size} ranks; use the SLEPc engine"
            )
        return cls("scipy" if missing or name == "scipy" else "slepc", communicator)

    def krylov_schur(self, task: KrylovTask) -> KrylovOutcome:
        """Run Krylov–Schur. Collective."""
        if self.name == "scipy":
            return numpy_krylov.krylov_schur(task)
        from passivemor.engines.slepc_krylov import krylov_schur

        return krylov_schur(task, self.communicator)

    def free_memory(self) -> float:
        """The bytes that all ranks together can still allocate. Collective."""
        return sum(dict(self.communicator.gather((socket.gethostname(), available_bytes()))).values())

    @contextmanager
    def open(
        self, system: System | MatrixFreeSystem | None, frequency: float, solver: str = "auto"
    ) -> Iterator["OpenSystem"]:
        """Distribute rank 0's system, scaled for frequencies around `frequency` (rad/s). Collective."""
        opened = self._open(system, frequency, solver)
        del system  # so that a caller can free a copy that it made for this
        try:
            yield opened
        except (Exception, KeyboardInterrupt) as error:
            self.communicator.fail_together(error)
            raise
        finally:
            opened.operators.close()

    def _open(self, system: System | MatrixFreeSystem | None, frequency: float, solver: str) -> "OpenSystem":
        if solver not in SOLVERS:
            raise InputError(f"the solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        if isinstance(system, MatrixFreeSystem) and self.communicator.size == 1:
            return OpenSystem(CallerOperators(system), None, "the caller's")
        whole: list[Layout] = []
        free, notices = self.free_memory(), []
        has_mumps = self.name == "slepc" and importlib.import_module("passivemor.engines.solvers.mumps").has_mumps()
        if self.name == "slepc" and not has_mumps:
            notices.append(
                "this PETSc has no MUMPS, so one process factors the system with SuperLU, which takes more time and "
                "memory. For large systems, install a PETSc with MUMPS"
            )

        def prepare() -> list[str]:
            if not isinstance(system, System):
                raise InputError("on several ranks, rank 0 must give a System of matrices")
            whole.append(Layout.from_system(system, frequency, self.communicator.size))
            return self._choose_solvers(whole[0], solver, free, has_mumps)

        kind, *fallback = self.communicator.on_root(prepare)
        layout = self.communicator.deal(lambda rank: whole[0].cut(self.communicator.share(whole[0].order, rank)))
        whole.clear()
        logger.info("%s engine, %s solver, about %.3g entries in a factor", self.name, kind, layout.fill)
        if self.name == "scipy":
            operators = ScipyOperators(layout, kind, self.communicator)
        else:
            from passivemor.engines.petsc_operators import PetscOperators

            operators = PetscOperators(layout, kind, self.communicator, has_mumps)
        return OpenSystem(operators, layout, kind, notices if kind != "banded" else [], fallback)

    def _choose_solvers(self, layout: Layout, solver: str, free: float, has_mumps: bool) -> list[str]:
        """The solver to use; after it the direct one, if that may take over from multigrid."""
        entries = layout.A.nnz + layout.E.nnz

        def needed(kind: str) -> float:
            matrices = BYTES_PER_FACTOR_ENTRY[kind] * layout.fill + BYTES_PER_MATRIX_ENTRY[kind] * entries
            return matrices + 8 * VECTORS_PER_PORT * layout.order * len(layout.D)

        direct = "ldlt" if has_mumps and layout.signs is not None else "lu"
        direct = "banded" if layout.banded and self.communicator.size == 1 else direct
        # A matrix that is dense by itself fills in too, but is no mesh.
        mesh = layout.signs is not None and entries < 40 * layout.order and layout.order > MULTIGRID_STATES
        fill_per_state = MULTIGRID_FILL_PER_STATE["slepc" if has_mumps else "scipy"]
        pays = layout.fill > fill_per_state * layout.order or needed("amg") < free < needed(direct)
        kind = "amg" if solver == "amg" or (solver == "auto" and mesh and pays) else direct
        advice = "fewer ports, or more machines under mpiexec"
        advice = f"--solver amg, {advice}" if needed("amg") < needed(kind) else advice
        require_memory(needed(kind), free, f"reducing {layout.order:,} states at {len(layout.D)} ports", advice)
        return [kind, direct] if solver == "auto" and kind == "amg" and needed(direct) < free else [kind]


@dataclass
class OpenSystem:
    """A system on an engine."""

    operators: SystemOperators
    layout: Layout | None
    """How the operators' states relate to the system's; None for a matrix-free system, where they are the same."""
    solver: str
    """"ldlt", "lu", "banded", "amg", or "the caller's"."""
    notices: list[str] = field(default_factory=list)
    fallback: list[str] = field(default_factory=list)
    """The direct solver, if multigrid was not asked for and the factors would fit."""

    def change_to_direct(self) -> bool:
        """Give up multigrid for a direct solver, if that is allowed."""
        if not (self.fallback and isinstance(self.operators, ScipyOperators)):
            return False
        self.solver = self.operators.solver = self.fallback.pop()
        logger.info("multigrid did not converge; going on with the %s solver", self.solver)
        self.notices.append(
            "multigrid did not converge, so a direct solver took over; --solver direct skips the attempt"
        )
        return True
