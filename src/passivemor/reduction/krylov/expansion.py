"""Expansion at one point p: one factorization of K = pE − A, the port vectors K⁻¹B, and the vectors that follow."""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from passivemor.engines.engine import Engine
from passivemor.engines.solvers.accuracy import SolveAccuracy
from passivemor.errors import InputError
from passivemor.pencil.operators import Factorization, SingularShiftError, SystemOperators
from passivemor.reduction.krylov.extraction import Extraction
from passivemor.systems.band import Band
from passivemor.systems.descriptor import Matrix, dense

logger = logging.getLogger(__name__)

BREAKDOWN = 1e-12
"""A direction of the Krylov space is exhausted if less than this of a unit vector is new."""
SIDESTEP = 0.037
"""How far a point moves off a pole, relative to its modulus. The value is odd, to miss the next pole too."""
SINGULAR_PENCIL = "the pencil sE − A is singular, so the system has no response"


class Kept(NamedTuple):
    """The vectors that a restarted iteration has kept, and the work that it did."""

    blocks: list[np.ndarray]
    steps: int
    restarts: int
    dropped: int


class Restart(Protocol):
    """An iteration that restarts, in place of block Arnoldi."""

    def plan(self, points: list[complex]) -> list[complex]:
        """Where it expands, for the points that a stage asks for."""

    def __call__(self, expansion: "Expansion", port_vectors: np.ndarray) -> Kept:
        """What it keeps at one point. Collective."""


def factor_near(operators: SystemOperators, point: complex) -> tuple[complex, Factorization]:
    """The factors at a point or, if an unstable pole lies just there, beside it."""
    for nearby in (point, point + SIDESTEP * abs(point)):
        try:
            return nearby, operators.factor(nearby)
        except SingularShiftError:
            logger.info("sE − A is singular at %s rad/s", f"{nearby:.6g}")
    raise InputError(SINGULAR_PENCIL)


def new_directions(known: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Orthonormal columns for what a small block adds to the orthonormal columns `known`."""
    norms = np.linalg.norm(block, axis=0)
    fresh = block / np.where(norms > 0, norms, 1.0)
    for _ in range(2):  # Gram–Schmidt, twice
        fresh = fresh - known @ (known.conj().T @ fresh)
    directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
    return directions[:, sizes > BREAKDOWN]


class BlockArnoldi:
    """The blocks K⁻¹B, (K⁻¹E)K⁻¹B, ..., or with `transpose` those of Kᵀ, Eᵀ and Cᵀ. Collective.

    Every block joins the pooled basis P. The Arnoldi vectors are therefore P·Y, and only the small Y is stored
    and orthogonalized (two-level orthogonalization).
    """

    def __init__(self, extraction: Extraction, factors: Factorization, transpose: bool) -> None:
        self._extraction = extraction
        self._factors = factors
        self._transpose = transpose
        self._Y: np.ndarray = np.empty((0, 0), dtype=complex if factors.point.imag else float)
        self._newest = self._Y
        """The columns of Y that the last step added."""

    def start(self, ports: Matrix, accuracy: float | None) -> np.ndarray:
        """Pool the first block, and return it."""
        return self._solve_and_pool(np.asfortranarray(dense(ports), dtype=self._Y.dtype), accuracy)

    def step(self, accuracy: float | None) -> None:
        """Pool the next block, unless the space is exhausted."""
        if not self._newest.size:
            return
        vectors = self._extraction.lift(self._newest)
        right_side = self._extraction.operators.times_E(vectors, self._transpose)
        del vectors  # The solve can reuse the memory.
        self._solve_and_pool(right_side, accuracy)

    def _solve_and_pool(self, right_side: np.ndarray, accuracy: float | None) -> np.ndarray:
        communicator = self._extraction.communicator
        block = self._factors.solve(right_side, self._transpose, accuracy)
        if not np.isfinite(communicator.sum(np.array([block.sum()]))).all():
            raise InputError(SINGULAR_PENCIL)
        coordinates = self._extraction.pool([block])
        known = np.pad(self._Y, ((0, len(coordinates) - len(self._Y)), (0, 0)))
        self._newest = communicator.on_root(lambda: new_directions(known, coordinates))
        self._Y = np.hstack([known, self._newest])
        return block


class Expansion:
    """The factors at one point, and the vectors that they give the pooled basis. Collective. Close it after use.

    Both methods pool the port vectors, so that the extracted model interpolates H at the point. The default method
    goes on by block Arnoldi and keeps every vector. With a `restart`, only what that iteration keeps is pooled.
    `directions` narrows the inputs of a reciprocal system to B·directions.
    """

    def __init__(
        self, engine: Engine, extraction: Extraction, point: complex, band: Band, directions: np.ndarray | None = None
    ) -> None:
        self.engine = engine
        self.extraction = extraction
        self.operators = extraction.operators
        self.band = band
        self.point, self.factors = factor_near(self.operators, point)
        self._inputs = self.operators.B if directions is None else self.operators.B @ directions
        self._recurrences: list[BlockArnoldi] = []

    def advance(self, steps: int, restart: Restart | None = None, accuracy: SolveAccuracy | None = None) -> Kept:
        """Take `steps` more block solves, of which the first at a point gives the port vectors.

        Without an `accuracy` the solves are exact, as a restarted iteration's always are.
        """
        if restart is not None:
            kept = restart(self, self._pool_port_vectors(None))
            if kept.blocks:
                self.extraction.pool(kept.blocks)
            return Kept([], 1 + kept.steps, kept.restarts, kept.dropped)
        solve_error = None if accuracy is None else accuracy.at(self.point, self.band.top)
        for _ in range(steps):
            if not self._recurrences:
                self._pool_port_vectors(solve_error)
                continue
            self.engine.communicator.checkpoint()
            for recurrence in self._recurrences:
                recurrence.step(solve_error)
        return Kept([], steps, 0, 0)

    def close(self) -> None:
        """Release the factors."""
        self.factors.release()

    def _pool_port_vectors(self, accuracy: float | None) -> np.ndarray:
        """Start the recurrences, and return K⁻¹B."""
        self._recurrences = []
        # In a reciprocal system, K⁻ᵀCᵀ is the same as K⁻¹B but for the signs of its currents.
        if not self.operators.reciprocal:
            dual = BlockArnoldi(self.extraction, self.factors, transpose=True)
            dual.start(self.operators.Ct, accuracy)
            self._recurrences.append(dual)
        primal = BlockArnoldi(self.extraction, self.factors, transpose=False)
        self._recurrences.append(primal)
        return primal.start(self._inputs, accuracy)
