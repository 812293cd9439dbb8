"""Passive interpolation at spectral zeros, after Benner, Goyal and Van Dooren, on the sparse original.

1. Expand (restart.py). Pool the port vectors at each point, and the Schur vectors that Krylov–Schur's filter keeps.
2. Extract (eigenvectors.py). The pencil projected with diag(P, P, I) has zeros that stand for all of the original's.
3. Select (selection.py, search.py), by pivoted Cholesky of X̂.
4. Lift by P. The residuals in the original's pencil may be large, but they are orthogonal to P, so Δ is small.
5. Check with the original's own operators, and project (gate.py, admission.py, projection.py).

A small original has P = I.
"""

import math
from collections.abc import Generator
from contextlib import suppress

import numpy as np

from passivemor.engines.engine import Engine
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.screening import refuse_if_active
from passivemor.pencil.subspace import Subspace
from passivemor.reduction import budget
from passivemor.reduction.candidate import Candidate, Step, require_system
from passivemor.reduction.clock import Clock
from passivemor.reduction.dense_stage import PROJECTION_ROUNDING
from passivemor.reduction.interpolation.gate import Gate
from passivemor.reduction.interpolation.given import on_given_subspace
from passivemor.reduction.interpolation.reference import FAR
from passivemor.reduction.interpolation.restart import FilteredRestart
from passivemor.reduction.interpolation.shift import MARGIN_SHARE, SampledMargin, has_feedthrough
from passivemor.reduction.krylov.space import KrylovSpace, open_space
from passivemor.reduction.request import Request
from passivemor.systems.balancing import typical_rate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem


def interpolation_steps(
    system: System | MatrixFreeSystem | None, request: Request, engine: Engine, solver: str, clock: Clock, early: bool
) -> Generator[Step, None, None]:
    """The first step that meets the request and, if `early`, one for each stage ahead of it that has a model.

    Collective: rank 0 has the system and does the dense work, and all ranks get each step.
    """
    on_root, gate, tol = (
        engine.communicator.on_root,
        Gate(system, request, engine.communicator, clock),
        request.tolerance,
    )
    states, given = on_root(lambda: (require_system(system).order, isinstance(request.zeros, Subspace)))
    if given or states < engine.communicator.size or on_root(lambda: is_small(system, request)):
        reference = on_root(lambda: matrices(system).to_dense() if states <= budget.MOST_DENSE_STATES else None)
        whole = on_root(lambda: on_given_subspace(matrices(system), request)) if given else gate.of_whole(reference)
        yield Step(whole, states, "dense", (), reference, final=True)
        return
    band = request.band or on_root(lambda: Band(0.0, 10 * typical_rate(matrices(system)) / math.tau))
    target = budget.ZEROS_INTERMEDIATE_SHARE * (tol or budget.DEFAULT_TOLERANCE)
    restart = FilteredRestart(0.0 if isinstance(request.xi, str) else request.xi)
    tried, screened = list[Candidate](), not tol
    with open_space(engine, system, band, solver, clock, restart) as space:
        restart.far = None if has_feedthrough(space.frame.D) else FAR * band.top
        while True:
            space.advance(target, tol)
            if not screened and (screened := not on_root(lambda: shows_passivity(space.model, PROJECTION_ROUNDING))):
                on_root(lambda: refuse_if_active(require_system(system), band, tol))
            due, model = space.error <= target or bool(space.obstacle), None
            if due or (early and space.error < 1):
                with suppress(*() if due else (InfeasibleError, InputError)):  # A later stage may have what is lacking.
                    model = gate.of_space(space, due)
            if model and due:  # Until then, the intermediate model's estimate has not been tested.
                # If the model or its check falls short, more steps are the next remedy.
                tried, target = (
                    [min([model, *tried], key=lambda each: shortcomings(each, tol))],
                    budget.next_zeros_target(tol, model.error),
                )
                if shortcomings(model, tol) < (False, True) or space.obstacle or space.error <= 2 * target:
                    yield Step(tried[0], states, space.solver, tuple(space.history), on_root(lambda: space.model), True)
                    return
            if model and early:
                yield Step(model, states, space.solver, tuple(space.history), None, final=False)
            if request.xi == "auto":
                restart.xi = on_root(lambda: MARGIN_SHARE * rough_margin(space))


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
