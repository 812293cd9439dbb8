"""Passive interpolation at spectral zeros, after Benner, Goyal and Van Dooren, on the sparse original.

1. Expand (restart.py). Pool the port vectors at each point, and the Schur vectors that Krylov–Schur's filter keeps.
2. Extract (eigenvectors.py). The pencil projected with diag(P, P, I) has zeros that stand for all of the original's.
3. Select (selection.py, search.py), by pivoted Cholesky of X̂.
4. Lift by P. The residuals in the original's pencil may be large, but they are orthogonal to P, so Δ is small.
5. Check with the original's own operators, and project (gate.py, admission.py, projection.py).

A small original has P = I.
"""

import math

import numpy as np

from passivemor.engines.communicator import Communicator
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.screening import refuse_if_active
from passivemor.pencil.subspace import Subspace
from passivemor.reduction import budget
from passivemor.reduction.candidate import Candidate, require_system
from passivemor.reduction.clock import Clock
from passivemor.reduction.interpolation.gate import Gate
from passivemor.reduction.interpolation.given import on_given_subspace
from passivemor.reduction.interpolation.reference import FAR
from passivemor.reduction.interpolation.restart import FilteredRestart
from passivemor.reduction.interpolation.shift import MARGIN_SHARE, SampledMargin, has_feedthrough
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.reduction.method import FinalModel
from passivemor.reduction.request import Request
from passivemor.systems.balancing import typical_rate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem


class InterpolationMethod:
    """Interpolation at spectral zeros, as the loop's `Method`. Collective; only rank 0 has the system."""

    def __init__(
        self, system: System | MatrixFreeSystem | None, request: Request, communicator: Communicator, clock: Clock
    ) -> None:
        self.system = system
        self.request = request
        self.communicator = communicator
        self.clock = clock
        self._target = budget.ZEROS_INTERMEDIATE_SHARE * (request.tolerance or budget.DEFAULT_TOLERANCE)
        self._restart = FilteredRestart(0.0 if isinstance(request.xi, str) else request.xi)
        self._best: Candidate | None = None

    def without_sparse_stage(self) -> FinalModel | None:
        system, request, on_root = self.system, self.request, self.communicator.on_root
        states, given = on_root(lambda: (require_system(system).order, isinstance(request.zeros, Subspace)))
        if not (given or states < self.communicator.size or on_root(lambda: is_small(system, request))):
            return None
        reference = on_root(lambda: matrices(system).to_dense() if states <= budget.MOST_DENSE_STATES else None)
        if given:
            return FinalModel(on_root(lambda: on_given_subspace(matrices(system), request)), reference)
        return FinalModel(self._gate().of_whole(reference), reference)

    def band(self) -> Band:
        if self.request.band is not None:
            return self.request.band
        return self.communicator.on_root(lambda: Band(0.0, 10 * typical_rate(matrices(self.system)) / math.tau))

    def restart(self, space: KrylovSpace) -> FilteredRestart:
        if not space.history:
            self._restart.far = None if has_feedthrough(space.frame.D) else FAR * space.band.top
        elif self.request.xi == "auto":
            self._restart.xi = self.communicator.on_root(lambda: MARGIN_SHARE * rough_margin(space))
        return self._restart

    def target(self, space: KrylovSpace) -> float:
        return self._target

    def screen(self) -> None:
        if self.request.tolerance:
            band = self.band()
            self.communicator.on_root(
                lambda: refuse_if_active(require_system(self.system), band, self.request.tolerance)
            )

    def is_due(self, space: KrylovSpace) -> bool:
        return space.error <= self._target or bool(space.obstacle)

    def final_model(self, space: KrylovSpace) -> FinalModel | None:
        tol = self.request.tolerance
        model = self._gate().of_space(space, True)
        if self._best is None or shortcomings(model, tol) <= shortcomings(self._best, tol):
            self._best = model
        # If the model or its check falls short, more steps are the next remedy.
        self._target = budget.next_zeros_target(tol, model.error)
        if shortcomings(model, tol) < (False, True) or space.obstacle or space.error <= 2 * self._target:
            return FinalModel(self._best, self.communicator.on_root(lambda: space.model), space.error)
        return None

    def early_model(self, space: KrylovSpace, error: float) -> Candidate | None:
        if error >= 1 or self.is_due(space):
            return None
        try:
            model = self._gate().of_space(space, False)
        except (InfeasibleError, InputError):
            return None  # A later stage may have what is lacking.
        return model

    def _gate(self) -> Gate:
        return Gate(self.system, self.request, self.communicator, self.clock)


def shortcomings(model: Candidate, tol: float | None) -> tuple[bool, bool, float]:
    """Whether a model misses the tolerance, if there is one; or else whether it fails its check; and its error."""
    error = np.inf if model.error is None else model.error
    return (True, False, error) if error > (tol or 0) else (False, bool(model.xi) and not model.check, error)


def matrices(system: System | MatrixFreeSystem | None) -> System:
    """The system, which must not be matrix-free."""
    if not isinstance(system, System):
        raise InputError(
            "a matrix-free system needs one rank, no given subspace, and a band: band=(fmin, fmax), in hertz"
        )
    return system


def is_small(system: System | MatrixFreeSystem | None, request: Request) -> bool:
    """Whether the zeros are chosen among all those of the original."""
    if not isinstance(system, System) or system.order > budget.MOST_DENSE_STATES or request.zeros is not None:
        return isinstance(system, System) and system.order <= budget.MOST_DENSE_STATES
    # A projection keeps passivity only if the form shows it.
    exact = has_feedthrough(system.D) or not shows_passivity(system)
    return system.order <= (budget.MOST_DENSE_ZEROS_STATES if exact else budget.MOST_DENSE_ZEROS_STATES_WITH_LOSS)


def rough_margin(space: KrylovSpace) -> float:
    """Ξ as far as the present intermediate model shows it within the band."""
    return SampledMargin(space.resolvent, space.estimate.frequencies, space.band.top).xi()
