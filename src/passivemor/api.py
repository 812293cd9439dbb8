"""`reduce` and `iterate`. The work itself is told from top to bottom in reduction/pipeline.py."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from passivemor.deadline import FIRST_MODEL_GRACE, Stopped, deadline
from passivemor.engines.shared_system import SharedSystem, communicator_of
from passivemor.engines.threads import one_blas_thread
from passivemor.errors import InfeasibleError, InputError
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.pipeline import reduction_steps
from passivemor.reduction.request import Request, RunOptions, read_time_budget
from passivemor.reduction.retruncation import out_of_reach
from passivemor.result import Result
from passivemor.systems.descriptor import System, under_loads
from passivemor.systems.matrix_free import MatrixFreeSystem
from passivemor.systems.rows import require_agreement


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
    keep_basis: bool = False,
) -> Generator[Result, None, None]:
    """Yield a certified model and its error estimate after each stage of a reduction.

    The caller may break at any time, on all ranks of ``comm`` alike. The factorizations are freed when the
    generator is closed or dropped.

    Parameters
    ----------
    system, band, tol, order, xi, method, engine, solver, zeros, loads, comm, keep_basis
        As for :func:`reduce`.

    Yields
    ------
    Result
        A passive model. Its ``error`` has been tested on the original, or else it is infinite. The last has ``final``
        set, and is the one that :func:`reduce` returns; check its ``tolerance_met``, as a tolerance that is out of
        reach raises no error here.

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
    communicator = communicator_of(system, comm)
    request = communicator.alone(lambda: Request.from_arguments(band, tol, order, xi, method, zeros))
    options = RunOptions(engine, solver, communicator.any(bool(keep_basis)), watched=True)
    return results(system, loads, request, options, communicator)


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
    keep_basis: bool = False,
) -> Result:
    """Find the smallest certified passive model whose relative error over a band is within a tolerance.

    Parameters
    ----------
    system : System or MatrixFreeSystem
        The original, such as :func:`load` returns. Under MPI, each rank gives its part of a distributed system,
        or else rank 0 gives a whole one.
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
    comm : mpi4py or PETSc communicator, optional
        Makes the call collective. Every rank gets the result, or the same error. A distributed system brings its own.
    keep_basis : bool, default False
        Also give ``result.basis``, which rebuilds the original's states from the model's.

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
    communicator = communicator_of(system, comm)
    request = communicator.alone(lambda: Request.from_arguments(band, tol, order, xi, method, zeros))
    if not (callback is None or callable(callback)):
        raise InputError(f"the callback must be a function of one step, not {callback!r}")
    budget = communicator.alone(lambda: read_time_budget(time_budget))
    watched = communicator.any(callback is not None or time_budget is not None)
    options = RunOptions(engine, solver, communicator.any(bool(keep_basis)), watched)

    with closing(results(system, loads, request, options, communicator)) as steps:
        result = follow(steps, callback, budget, communicator)
    if result.stopped is None and result.tolerance is not None and not result.error_is_within(result.tolerance):
        assert result.source is not None and result.error is not None
        causes = tuple(notice for notice in result.notices if notice not in result.source.input_notices)
        raise out_of_reach(result.tolerance, result.order, result.error, causes)
    return result


def results(
    system: System | MatrixFreeSystem | None,
    loads: float | Sequence[float] | None,
    request: Request,
    options: RunOptions,
    communicator: Communicator,
) -> Generator[Result, None, None]:
    """The pipeline's steps. Between them, the caller's own code runs with the threads that it had. Collective."""
    with communicator.guarded() as private:
        asked = {**vars(request), **vars(options)}
        require_agreement(private, {f"the {name}": value for name, value in asked.items() if name != "zeros"})
        given = SharedSystem.of(private.alone(lambda: under_loads(system, loads)), private)
        with closing(reduction_steps(given, request, options)) as steps:
            while True:
                with one_blas_thread():
                    record = next(steps, None)
                if record is None:
                    return
                yield Result(**vars(record))


def follow(
    steps: Iterator[Result], callback: Callable[[Result], Any] | None, budget: float, communicator: Communicator
) -> Result:
    """The final step, or the best one so far if the callback or the time budget stops the work. Collective."""
    start = time.perf_counter()
    # Without a first model there is nothing to return, so that may take longer. A budget of 0 asks for just that one.
    grace = FIRST_MODEL_GRACE if budget else math.inf
    best = None
    try:
        while True:
            with deadline(start + budget + grace - time.perf_counter(), communicator.size):
                communicator.checkpoint()
                step = next(steps)
            grace = 0.0
            if best is None or step.is_as_good_as(best):
                best = step
            stop = any(communicator.each(partial(asks_to_stop, callback, step)))
            if step.final:
                return step
            if stop:
                raise Stopped("the callback stopped it")
    except Stopped as reason:
        if best is None:
            raise InfeasibleError(f"{reason} before there was a certified model") from None
        seconds = time.perf_counter() - start
        return replace(best, stopped=str(reason), seconds=seconds, history=step.history, timings=step.timings)


def asks_to_stop(callback: Callable[[Result], Any] | None, step: Result) -> bool:
    """Show a step to the callback, if there is one."""
    return callback is not None and bool(callback(step))
