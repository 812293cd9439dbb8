"""The Krylov–Schur run at each expansion point, of which only what the filter keeps joins the pooled basis."""

from dataclasses import dataclass

import numpy as np

from passivemor.engines.krylov import Decomposition, KrylovTask
from passivemor.pencil.folded import FoldedInverse
from passivemor.pencil.operators import SingularShiftError
from passivemor.pencil.shift_invert import ShiftInvert
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.pencil.zero_filter import ZeroFilter
from passivemor.reduction.krylov.expansion import Expansion, Kept

BASIS = 24
"""The vectors of a cycle. They cost about as much as the point's factorization."""
MOST_KEPT = 10
"""A restart keeps half of the basis, and the last few of those are the least accurate."""
MOST_RESTARTS = 2
"""Zeros that take longer converge sooner from a nearer point."""
CONVERGED = 1e-2
"""A Schur vector with a larger relative residual is dropped too. The extraction improves on the others."""
REACH = 3.0
"""Zeros are wanted up to this multiple of the band's top."""


class FilteredRun:
    """Krylov–Schur on the folded shift-and-invert at σ = iω. Every method is collective."""

    def __init__(self, expansion: Expansion, inverse: ShiftInvert) -> None:
        self.engine = expansion.engine
        self.folded = FoldedInverse(inverse)
        self.omega = inverse.sigma.imag
        self.filter = ZeroFilter(inverse.sigma, self.omega, REACH * expansion.band.top)
        self.schur_vectors: np.ndarray | None = None

    def run(self) -> Kept:
        """The Schur vectors that the filter wants and that have converged."""
        start = self._start()
        if not self.engine.communicator.any(start.any()):
            return Kept([], steps=1, restarts=0, dropped=0)
        work = self.engine.krylov_schur(KrylovTask(self._apply, start, self.filter, BASIS, self._is_finished))
        vectors = self.schur_vectors
        if vectors is None:
            return Kept([], 1 + work.steps, work.restarts, dropped=work.steps)
        block = vectors if self.folded.reciprocal else self.folded.unfold(vectors)
        return Kept([block], 1 + work.steps, work.restarts, dropped=work.steps - vectors.shape[1])

    def _start(self) -> np.ndarray:
        """A mixture of the port vectors. It leaves out the zeros that the ports hardly see."""
        inverse = self.folded.inverse
        # Phases without a pattern, so that no symmetry of the ports makes them cancel.
        mixture = np.exp(1j * np.arange(1, inverse.X.shape[1] + 1) ** 2)
        block = np.column_stack([inverse.Y @ mixture, inverse.X @ mixture]).real
        return self._apply(self.folded.fold(block))

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        self.engine.communicator.checkpoint()
        return self.omega**2 * self.folded(vector)

    def _is_finished(self, cycle: Decomposition) -> bool:
        passes_filter = np.array([self.filter(value) > 0 for value in cycle.values])
        wanted = cycle.whole(min(MOST_KEPT, cycle.leading(passes_filter)))
        converged = min(wanted, cycle.converged(CONVERGED))
        self.schur_vectors = cycle.vectors(converged) if converged else None
        # The filter acts at a restart, so there is always one.
        return cycle.restarts >= (1 if converged == wanted else MOST_RESTARTS)


@dataclass(frozen=True)
class FilteredRestart:
    """Krylov–Schur on S_ξ(σ)⁻¹N for σ = iω, which needs the factors of the one point σ − ξ/2."""

    xi: float
    far: float | None = None
    """A real point far above the band, whose port vectors show a feedthrough by way of algebraic states."""

    def plan(self, points: list[complex]) -> list[complex]:
        """σ − ξ/2 for each point beside the axis, unless ξ is lost in that point's distance from it."""
        planned = []
        for point in points:
            is_shifted = point.imag and self.xi > 2 * point.real
            planned.append(complex(-self.xi / 2, point.imag) if is_shifted else point)
        if self.far:
            planned.append(complex(self.far))
        return planned

    def __call__(self, expansion: Expansion, port_vectors: np.ndarray) -> Kept:
        """The leading Schur vectors at a complex point. A real point gives only its port vectors. Collective."""
        point = expansion.point
        if not point.imag:
            return Kept([], steps=0, restarts=0, dropped=0)
        # The poles' shift α is the one that fits these factors: point = iω − α/2. It is negative where `plan` has left
        # the point right of the axis.
        pencil = ShiftedPencil(expansion.operators, xi=-2 * point.real, port_xi=self.xi)
        try:
            inverse = ShiftInvert(pencil, 1j * point.imag, (expansion.factors,), port_vectors)
            return FilteredRun(expansion, inverse).run()
        except SingularShiftError:  # A port that meets no loss has a zero at every point.
            return Kept([], steps=1, restarts=0, dropped=0)
