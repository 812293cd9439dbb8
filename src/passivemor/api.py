"""`reduce` and `iterate`."""

import math
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import fields, replace
from typing import Any

from passivemor.deadline import FIRST_MODEL_GRACE, Stopped, deadline
from passivemor.engines.communicator import Communicator
from passivemor.engines.engine import Engine
from passivemor.engines.threads import one_blas_thread
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.recognition import in_energy_form, weights_in
from passivemor.reduction.candidate import require_system
from passivemor.reduction.clock import Clock
from passivemor.reduction.dense_stage import TruncationMethod
from passivemor.reduction.interpolation.method import InterpolationMethod
from passivemor.reduction.pipeline import reduction_steps
from passivemor.reduction.request import Request, read_time_budget
from passivemor.result import Result
from passivemor.systems.descriptor import System, under_loads
from passivemor.systems.matrix_free import MatrixFreeSystem


def iterate(
    system: System | MatrixFreeSystem | None,
    band: Sequence[float] | None = None,
    tol: float | None = None,
    *,
    order: int | None = None,
    xi: float | str = "auto",
    method: str = "auto",
    engine: str = "auto",
    solver: str = "auto",
    zeros: Any = None,
    loads: float | Sequence[float] | None = None,
    comm: Any = None,
) -> Generator[Result, None, None]:
    """Yield a certified model and its error estimate after each stage of a reduction.

    The caller may break at any time, on all ranks of ``comm`` alike. The factorizations are freed when the
    generator is closed or dropped.

    Parameters
    ----------
    system, band, tol, order, xi, method, engine, solver, zeros, loads, comm
        As for :func:`reduce`.

    Yields
    ------
    Result
        A passive model. The last has ``final`` set, and is the one that :func:`reduce` returns; check its
        ``tolerance_met``, as a tolerance that is out of reach raises no error here.

    Raises
    ------
    InputError
        If an argument or the system is wrong.
    InfeasibleError
        If the system is not passive, or the job does not fit in memory.

    Examples
    --------
    >>> for step in pm.iterate(pm.gallery.ladder(1000), band=(1e6, 1e10)):
    ...     if step.error < 1e-2:
    ...         break
    >>> step.certified
    True
    """
    request = Request.from_arguments(band, tol, order, xi, method, zeros)
    return results(system, request, loads, engine, solver, Communicator(comm), early=True)


def reduce(
    system: System | MatrixFreeSystem | None,
    band: Sequence[float] | None = None,
    tol: float | None = None,
    *,
    order: int | None = None,
    xi: float | str = "auto",
    method: str = "auto",
    engine: str = "auto",
    solver: str = "auto",
    zeros: Any = None,
    loads: float | Sequence[float] | None = None,
    callback: Callable[[Result], Any] | None = None,
    time_budget: float | None = None,
    comm: Any = None,
) -> Result:
    """Find the smallest certified passive model whose relative error over a band is within a tolerance.

    Parameters
    ----------
    system : System or MatrixFreeSystem
        The original, such as :func:`load` returns. With ``comm``, only rank 0's is read.
    band : (float, float)
        The lowest and the highest frequency, in hertz. The lowest may be 0. Only ``method="zeros"`` with an
        ``order`` or ``zeros`` can do without a band.
    tol : float, default 1e-4
        The largest relative error in the band, between 0 and 1.
    order : int, optional
        Instead of a tolerance: find the most accurate model with at most this many states.
    xi : float or "auto"
        The shift ξ. The model's passivity radius is at least ξ/2.
    method : {"auto", "zeros"}
        "auto" projects on a block rational Krylov space and truncates that model, for the least order. "zeros"
        interpolates at spectral zeros, for a large passivity radius.
    engine : {"auto", "slepc", "scipy"}
        Whose sparse linear algebra to use; "auto" is SLEPc where it is installed.
    solver : {"auto", "direct", "amg"}
        Sparse factorization or algebraic multigrid; "auto" chooses by the predicted fill.
    zeros : array of complex or a subspace, optional
        The spectral zeros to interpolate at, in rad/s. Giving them selects ``method="zeros"``.
    loads : float or sequence of float, optional
        Resistances, in ohms. The tolerance also holds with each of them on every port. By default they are
        50 Ω and 10 kΩ for a netlist, and none for matrices; ``()`` is none.
    callback : callable, optional
        Called with a :class:`Result` after each stage. If it returns a true value, the best model so far is
        returned, with the reason in ``stopped``.
    time_budget : float, optional
        Seconds after which the best model so far is returned. A budget of 0 waits for the first model, however
        long it takes.
    comm : mpi4py communicator, optional
        Makes the call collective. Every rank gets the result, or the same error.

    Returns
    -------
    Result
        The model, its error estimate and the account of how it was made.

    Raises
    ------
    InputError
        If an argument or the system is wrong.
    InfeasibleError
        If the system is not passive, the tolerance is out of reach, the job does not fit in memory, or there is
        no model five seconds after the time budget. The message says which, and what was reached.

    References
    ----------
    P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 1035-1053, 2024.

    Examples
    --------
    >>> result = pm.reduce(pm.gallery.power_grid(40), band=(1e6, 1e10), tol=1e-3)
    >>> result.certified, result.tolerance_met, result.order < 20
    (True, True, True)
    """
    request = Request.from_arguments(band, tol, order, xi, method, zeros)
    if not (callback is None or callable(callback)):
        raise InputError(f"the callback must be a function of one step, not {callback!r}")
    budget, communicator = read_time_budget(time_budget), Communicator(comm)
    early = any(communicator.gather(callback is not None or time_budget is not None))
    start = time.perf_counter()
    best: Result | None = None
    with closing(results(system, request, loads, engine, solver, communicator, early)) as steps:
        try:
            while True:
                grace = 0.0 if best else FIRST_MODEL_GRACE if budget else math.inf
                with deadline(start + budget + grace - time.perf_counter(), communicator.size):
                    if best:
                        communicator.checkpoint()
                    step = next(steps)
                best = step if best is None or step.final else min(step, best, key=Result.demerit)
                asked = any(communicator.each(lambda step=step: bool(callback and callback(step))))  # type: ignore[misc]
                if step.final:
                    break
                if asked:
                    raise Stopped("the callback stopped it")
        except Stopped as stop:
            if best is None:
                raise InfeasibleError(f"{stop} before there was a certified model") from None
            seconds = time.perf_counter() - start
            return replace(best, stopped=str(stop), seconds=seconds, history=step.history, timings=step.timings)
    if step.tolerance is not None and not step.tolerance_met:
        reached = f"the most accurate certified model has order {step.order} and an error estimate of {step.error:.1e}"
        causes = step.notices[len(getattr(system, "notices", ())) :]
        raise InfeasibleError("; ".join([f"the tolerance of {step.tolerance:g} is out of reach: {reached}", *causes]))
    return step


def results(
    system: System | MatrixFreeSystem | None,
    request: Request,
    loads: float | Sequence[float] | None,
    engine: str,
    solver: str,
    communicator: Communicator,
    early: bool,
) -> Generator[Result, None, None]:
    """The method's steps as results, each checked once more as it stands."""
    clock = Clock()
    with communicator.guarded() as private:
        chosen = Engine.choose(engine, private)

        def prepare() -> tuple[tuple[str, ...], Any]:
            nonlocal system
            given = under_loads(require_system(system), loads)
            # A given subspace belongs to the caller's own realization.
            system = given if hasattr(request.zeros, "U") else in_energy_form(given)
            return getattr(system, "notices", ()), weights_in(system, given) if request.method == "zeros" else None

        notices, weights = private.on_root(prepare)
        kind = InterpolationMethod if request.method == "zeros" else TruncationMethod
        method = kind(system, request, private, clock)
        with closing(
            reduction_steps(system, method, request.tolerance, chosen, solver, clock, early, request.method == "zeros")
        ) as steps:
            while True:
                with one_blas_thread():
                    step = next(steps, None)
                if step is None:
                    return
                made = {field.name: getattr(step.candidate, field.name) for field in fields(step.candidate)}
                made["notices"] = tuple(dict.fromkeys([*notices, *made["notices"]]))
                if weights is not None and made["subspace"] is not None:
                    made["subspace"] = replace(made["subspace"], U=weights[:, None] * made["subspace"].U)
                if not private.on_root(lambda model=step.candidate.model: shows_passivity(model)):  # type: ignore[misc]
                    raise InfeasibleError("rounding left no model whose form proves its passivity")
                yield Result(
                    **made,
                    method=request.method,
                    states=step.states,
                    band=request.band,
                    tolerance=request.tolerance,
                    engine=chosen.name,
                    solver=step.solver,
                    ranks=private.size,
                    seconds=clock.elapsed(),
                    final=step.final,
                    history=step.history,
                    timings=dict(clock.timings),
                    reference=step.reference,
                )
