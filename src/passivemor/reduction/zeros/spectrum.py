"""Converged spectral zeros near a target or in a region, with their real deflating subspace."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from passivemor.engines.engine import Engine
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.bases import require_system
from passivemor.passivity.probe import probe
from passivemor.passivity.verdict import require_response
from passivemor.pencil.dense import assemble, off_axis, solve_pencil
from passivemor.pencil.subspace import Subspace
from passivemor.reduction.zeros.request import CONVERGED, NO_MORE, Region, Request
from passivemor.reduction.zeros.shifts import SINGULAR, Found, backward_errors, search_near
from passivemor.systems.balancing import Balanced, balance, local_rates, typical_rate
from passivemor.systems.descriptor import System
from passivemor.systems.shift import read_shift, shifted

LAPACK_LIMIT = 250
"""The most states for which the engine "auto" solves the pencil as a dense one."""
REACH = 1e6
"""If the pencil has infinite zeros, then so is any zero this far beyond the system's fastest rate."""


@dataclass(frozen=True, repr=False, eq=False)
class SpectralZeros(Subspace):
    """Spectral zeros of M_ξ in rad/s, and real U, V, W and R with S_ξ(s) [U; V; W] = [EV; −EᵀU; 0] (R − sI)."""

    xi: float
    near: complex
    zeros: np.ndarray
    residuals: np.ndarray
    """For each zero λ and its eigenvector z, ‖S_ξ(λ)z‖/((1 + |λ|)‖z‖) in units where the entries of S_ξ are about 1."""
    converged: bool
    """Whether the search ended because it had all that was asked for, or all that there is."""
    reason: str
    """Why the search stopped."""
    engine: str
    """The engine whose Krylov–Schur ran, or else LAPACK."""
    steps: int
    restarts: int

    @property
    def values(self) -> np.ndarray:
        """The zeros, nearest to the target first. They are the eigenvalues of R, so each comes with its conjugate."""
        return self.zeros

    def to_dict(self) -> dict[str, Any]:
        """All but the subspace, by name."""
        names = "zeros", "residuals", "xi", "near", "converged", "reason", "engine", "steps", "restarts"
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        work = f"{self.engine}, {self.steps} Krylov–Schur steps" if self.steps else self.engine
        lines = [f"{len(self.zeros)} spectral zeros at ξ = {self.xi:g}, in rad/s ({work}): {self.reason}"]
        for zero, residual in zip(self.zeros, self.residuals, strict=True):
            lines.append(
                f"  {zero.real:18.11g} {f'{zero.imag:+.11g}j' if zero.imag else '':<19} residual {residual:.1e}"
            )
        return "\n".join(lines)


def solve_densely(scaled: Balanced, request: Request) -> Found:
    """The wanted zeros of a small balanced model, from all of them."""
    model, count = scaled.system, 0
    if all(abs(probe(model, 1j * omega).excess) <= 1 for omega in (0.73, 0.031, 47.0, 1.1e-4, 1.3e4)):
        raise InfeasibleError(SINGULAR)

    def choose(values: np.ndarray) -> np.ndarray:
        nonlocal count
        marks = request.nearest(scaled.rate * np.nan_to_num(values, posinf=0), off_axis(values))
        count = marks.sum()
        return marks

    Z, R = np.zeros((len(model.D), 0)), np.zeros((0, 0))
    if model.order:
        Z, R = solve_pencil(*assemble(model), 2 * model.order, choose)
    return Found(Z, R, CONVERGED if count == request.count else NO_MORE)


def spectral_zeros(
    system: System,
    count: int = 6,
    near: complex | None = None,
    xi: float = 0.0,
    region: Region | None = None,
    engine: str = "auto",
    *,
    tol: float = 1e-13,
) -> SpectralZeros:
    """The `count` zeros of S_ξ in the open right half plane that are nearest to `near`, and their conjugates.

    `near` is in rad/s and defaults to 0; one with a negative real part asks for the left half plane. `region` is
    (re_min, re_max, im_min, im_max), whose middle is then the default target, or a function that says which zeros
    may be returned. The engine "auto" uses LAPACK on a small system; "scipy" and "slepc" always run Krylov–Schur,
    until its residuals are below `tol`.
    """
    require_system(system)
    request, xi = Request.read(count, near, region), read_shift(xi)
    if not (isinstance(tol, float) and 0 < tol < 1):
        raise InputError(f"the tolerance must lie between 0 and 1, not {tol!r}")
    model, rate = shifted(system, xi), typical_rate(system)
    if system.order <= LAPACK_LIMIT:
        require_response(system)
    if np.linalg.matrix_rank(model.D + model.D.T) < len(model.D) or not model.E.diagonal().all():
        request = replace(request, reach=REACH * local_rates(model, rate).max(initial=rate))
    if system.order == 0 or (engine == "auto" and system.order <= LAPACK_LIMIT):
        name, scaled = "lapack", balance(model.to_dense(), rate)
        found = solve_densely(scaled, request)
        size = np.median(abs(np.linalg.eigvals(found.R))) if len(found.R) else 1.0
        if abs(math.log10(size)) > 3:
            scaled = balance(model.to_dense(), scaled.rate * size)
            found = solve_densely(scaled, request)
    else:
        chosen, scaled = (
            Engine.choose(engine),
            balance(model, max(abs(request.near), 1e-6 * rate) if request.near else rate),
        )
        name, found = chosen.name, search_near(chosen, scaled, request, tol)
    values, residuals = backward_errors(scaled.system, found.Z, found.R)
    values = scaled.rate * values
    order = np.lexsort((-values.imag, abs(values - request.near)))
    Z = np.concatenate([scaled.left, scaled.right, scaled.ports])[:, None] * found.Z
    U, V, W = np.split(Z, [system.order, 2 * system.order])
    accurate = bool(residuals.max(initial=0) <= max(1e-8, 100 * tol))
    return SpectralZeros(
        *(U, V, W, scaled.rate * found.R),
        xi=xi,
        near=request.near,
        zeros=values[order],
        residuals=residuals[order],
        converged=accurate and found.reason in (CONVERGED, NO_MORE),
        reason=found.reason if accurate else "rounding kept the residuals above the tolerance",
        engine=name,
        steps=found.steps,
        restarts=found.restarts,
    )
