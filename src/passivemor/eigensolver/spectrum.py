"""`spectral_zeros`: the zeros near a target or in a region, with their real deflating subspace."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from passivemor.eigensolver.confirmation import ZeroErrors, mirror_images, zero_errors
from passivemor.eigensolver.dense import solve_densely
from passivemor.eigensolver.request import Region, ZeroRequest
from passivemor.eigensolver.result import (
    COMPLETE,
    CONVERGED,
    INACCURATE,
    NO_MORE,
    RUNNING,
    STOPPED,
    UNCONFIRMED,
    UNRESOLVED,
    SpectralZeros,
)
from passivemor.eigensolver.scaling import BalancedSystem, balanced, from_other_form, in_other_form, typical_rate_of
from passivemor.eigensolver.search import SearchWork, ZeroSearch
from passivemor.eigensolver.spurious import Doubts, SpuriousFilter
from passivemor.engines.engine import Engine
from passivemor.engines.shared_system import SharedSystem, communicator_of
from passivemor.engines.threads import one_blas_thread
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.verdict import require_response
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.pencil.subspace import InseparableError, Subspace
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem
from passivemor.systems.shift import read_shift, shifted

logger = logging.getLogger(__name__)

LAPACK_LIMIT = 250
"""The most states for which the engine "auto" solves the pencil as a dense one."""
LARGEST_RESIDUAL = 1e-8
"""A zero with a larger residual is not converged. If the tolerance is, direct solves cannot tell spurious zeros."""
LARGEST_ERROR = 1e-4
"""Nor is one whose residual allows a larger relative error. That bound is about a hundred times too high, as a rule."""
RESIDUAL_GROWTH = 100
"""The residual in the pencil may be this multiple of a Ritz value's, which is in the shift-and-invert."""
SLOWEST_UNIT = 1e-6
"""The unit of time follows the target down to this share of the typical rate. Below it, E would drown in A."""

Callback = Callable[[SpectralZeros], Any]


def spectral_zeros(
    system: System | MatrixFreeSystem | None,
    count: int | Literal["all"] = 6,
    near: complex | None = None,
    xi: float = 0.0,
    region: Region | None = None,
    engine: str = "auto",
    *,
    tol: float = 1e-13,
    callback: Callable[[SpectralZeros], Any] | None = None,
    comm: Any = None,
) -> SpectralZeros:
    """Compute spectral zeros in the open right half plane, and their real deflating subspace.

    The spectral zeros are the points s at which H(s − ξ/2) + H(−s − ξ/2)ᵀ − ξI is singular.

    Parameters
    ----------
    system : System or MatrixFreeSystem
        Dense, sparse or distributed. Of a whole system under `comm`, only rank 0's is read.
    count : int or "all", optional
        How many of the zeros nearest to `near`. Their conjugates are added. For a large system, "all" needs a
        bounded rectangle as its `region`.
    near : complex, optional
        The target in rad/s: by default the middle of a rectangle, or else 0. One with a negative real part asks
        for the left half plane.
    xi : float, optional
        The shift ξ.
    region : tuple or callable, optional
        ``(re_min, re_max, im_min, im_max)``, or a function that says whether a zero may be returned.
    engine : {"auto", "slepc", "scipy"}, optional
        Whose Krylov–Schur method runs. Without a callback, "auto" uses LAPACK up to 250 states.
    tol : float, optional
        The relative residual at which a Ritz value has converged.
    callback : callable, optional
        Called after each restart with the zeros so far, converged or not, once there are any. If it returns a
        true value on any rank, the search stops and they are returned.
    comm : mpi4py or PETSc communicator, optional
        Makes the call collective, as a distributed system does by itself. The factors and the Krylov basis are spread
        over the ranks. Every rank gets the result: of a distributed system, with its own rows of U and V.

    Returns
    -------
    SpectralZeros
        With ``values``, ``residuals``, ``converged`` and ``reason``, and the subspace as ``U``, ``V``, ``W``
        and ``R``.

    Raises
    ------
    InputError
        If an argument is invalid.
    InfeasibleError
        If the zeros are not isolated, as those of a lossless system at ξ = 0.

    References
    ----------
    Equation (4.3) of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> zeros = pm.spectral_zeros(pm.gallery.rlc_circuit(), count=2)
    >>> zeros.values.real.round(6).tolist()
    [1.022177, 1.054744]
    """
    request = ZeroRequest.read(count, near, region)
    xi = read_shift(xi)
    if not (isinstance(tol, float) and 0 < tol < 1):
        raise InputError(f"the tolerance must lie between 0 and 1, not {tol!r}")
    if not (callback is None or callable(callback)):
        raise InputError(f"the callback must be a function of the zeros so far, not {callback!r}")

    with communicator_of(system, comm).guarded() as communicator, one_blas_thread():
        original = SharedSystem.of(system, communicator)
        problem = ZeroProblem(original, request, xi, tol, callback)
        prefers_lapack = engine == "auto" and problem.is_small and not problem.is_watched
        if prefers_lapack or original.order < communicator.size:
            try:
                return problem.by_lapack()
            except InseparableError:
                logger.info("LAPACK cannot separate the wanted zeros, so Krylov–Schur looks for them")
        return problem.by_krylov_schur(Engine.choose(engine, communicator))


@dataclass(frozen=True)
class ZeroSource:
    """What computed some zeros, and the work that it has done."""

    engine: str
    ranks: int = 1
    work: SearchWork = field(default_factory=SearchWork)


class ZeroProblem:
    """A request on a system. Every method is collective."""

    def __init__(
        self, original: SharedSystem, request: ZeroRequest, xi: float, tol: float, callback: Callback | None
    ) -> None:
        self.original = original
        self.communicator = original.communicator
        self.request = request
        self.xi = xi
        self.tol = tol
        self.callback = callback
        self.is_watched = self.communicator.any(callback is not None)
        self.is_small = original.order <= LAPACK_LIMIT and not original.is_matrix_free
        if not self.is_small and request.count is None and not all(map(math.isfinite, request.rectangle)):
            raise InputError(
                f"a system of {original.order:,} states has about as many zeros, so 'all' needs a bounded region: "
                "--region RE0 RE1 IM0 IM1, or region=(re_min, re_max, im_min, im_max), in rad/s"
            )
        self.rate = typical_rate_of(original)
        self.small_filter = self._small_filter() if self.is_small else None

    def _small_filter(self) -> SpuriousFilter:
        """The filter of a small system, of which each rank gets a dense copy."""
        whole: Any = self.original.whole()

        def analyse() -> SpuriousFilter:
            require_response(whole)
            model = shifted(whole.to_dense(), self.xi)
            return SpuriousFilter(Doubts.of_small(model, self.rate), model)

        return self.communicator.on_root(analyse)

    def _filtered_request(self, doubts: Doubts, is_genuine: Callable[[complex], bool]) -> ZeroRequest:
        test = is_genuine if self.tol <= LARGEST_RESIDUAL else None
        return replace(self.request, reach=doubts.reach, fast=doubts.fast, is_genuine=test)

    def by_lapack(self) -> SpectralZeros:
        """The answer from all the zeros, which rank 0 computes."""
        spurious: Any = self.small_filter
        if spurious is None:
            raise InputError("a matrix-free system needs at least as many states as there are ranks")

        def solve() -> SpectralZeros:
            request = self._filtered_request(spurious.doubts, spurious.is_genuine)
            solution = solve_densely(spurious.model, self.rate, request)
            errors = solution.errors()
            rate = solution.balanced.rate
            found = request.nearest(rate * errors.values, np.isfinite(errors.values)).sum()
            reason = CONVERGED if found >= (request.count or 0) else NO_MORE
            return self._result(solution.in_callers_units(), errors, rate, reason, ZeroSource("lapack"))

        zeros = self.communicator.on_root(solve)
        if not self.original.is_distributed:
            return zeros
        own = slice(self.original.rows.start, self.original.rows.stop)
        return replace(zeros, U=zeros.U[own], V=zeros.V[own])

    def by_krylov_schur(self, engine: Engine) -> SpectralZeros:
        """The answer from the search on all ranks."""
        near = abs(self.request.near)
        unit = max(near, SLOWEST_UNIT * self.rate) if near else self.rate
        system = balanced(self.original, self.xi, unit)
        source = ZeroSource(engine.name, self.communicator.size)

        zeros = self._search(engine, system, source, other_form=False)
        if zeros.reason not in (UNRESOLVED, INACCURATE, UNCONFIRMED) or self.original.is_matrix_free:
            return zeros
        # The shift-and-invert solves with sE − A at a target's mirror image, and loses the digits by which H is large
        # there. Under convection that is a whole region. H⁻¹ has the same zeros, and is small where H is large.
        logger.info("%s, so the search is repeated on the inverse response", zeros.reason)
        try:
            again = self._search(engine, system, source, other_form=True)
        except InfeasibleError:
            return zeros
        return again if again.converged or again.reason == STOPPED else replace(zeros, **asdict(source.work))

    def _search(self, engine: Engine, system: BalancedSystem, source: ZeroSource, other_form: bool) -> SpectralZeros:
        searched = in_other_form(system.system) if other_form else system.system
        with engine.open(searched, 1.0, "direct", exact=True) as opened:
            operators = opened.operators
            spurious = self.small_filter or SpuriousFilter(Doubts.of_large(system, self.rate), operators, system.rate)

            def is_genuine(zero: complex) -> bool:
                # Only rank 0's rounding counts, here and below, so that all ranks judge alike.
                return self.communicator.broadcast(spurious.is_genuine(zero))

            def answer(own: Subspace, mirror: Subspace | None, reason: str) -> SpectralZeros:
                errors = self.communicator.broadcast(zero_errors(ShiftedPencil(operators), own, mirror))
                if opened.layout:
                    own = replace(own, U=opened.layout.to_caller(own.U), V=opened.layout.to_caller(own.V))
                if other_form:
                    own = from_other_form(own, system.system)
                return self._result(system.in_callers_units(own), errors, system.rate, reason, source)

            def stops(own: Subspace) -> bool:
                so_far = answer(own, None, RUNNING)
                return any(self.communicator.each(lambda: bool(self.callback and self.callback(so_far))))

            request = self._filtered_request(spurious.doubts, is_genuine)
            callback = stops if self.is_watched else None
            search = ZeroSearch(engine, operators, request, system.rate, self.tol, source.work, callback)
            reason = search.run()
            own = search.subspace(search.found)
            mirror = search.found.subspace(len(operators.rows), lambda among: mirror_images(own.values, among))
            del search  # Its basis is larger than the result.
            return answer(own, mirror, reason)

    def _result(
        self, subspace: Subspace, errors: ZeroErrors, rate: float, reason: str, source: ZeroSource
    ) -> SpectralZeros:
        """The verdict on a subspace in the caller's units, from its errors in a pencil whose time has `rate` rad/s."""
        allowed_residual = max(LARGEST_RESIDUAL, RESIDUAL_GROWTH * self.tol)
        allowed_error = LARGEST_ERROR * allowed_residual / LARGEST_RESIDUAL
        if reason in COMPLETE and not np.all(errors.residuals <= allowed_residual):
            reason = INACCURATE
        if reason in COMPLETE and not np.all(errors.errors <= allowed_error):
            reason = UNCONFIRMED

        values = rate * errors.values
        order = np.lexsort((-values.imag, abs(values - self.request.near)))
        return SpectralZeros(
            subspace.U,
            subspace.V,
            subspace.W,
            subspace.R,
            xi=self.xi,
            near=self.request.near,
            zeros=values[order],
            residuals=errors.residuals[order],
            converged=reason in COMPLETE,
            reason=reason,
            engine=source.engine,
            ranks=source.ranks,
            **asdict(source.work),
        )
