"""Ξ = sup{ξ : H(s − ξ/2) − ξI/2 is strictly passive}, by a level-set method on the pencil.

Each round finds, from the imaginary eigenvalues of S_ξ, an interval on which Φ_ξ(iω) is indefinite. It then lowers ξ
until that dip only touches zero. ξ is Ξ once no interval is left.
"""

import math
from typing import Any, Self

import numpy as np
import scipy

from passivemor.errors import InfeasibleError
from passivemor.passivity.level_set import decade_grid, separating_frequencies
from passivemor.passivity.point_solver import Solvable
from passivemor.passivity.poles import find_poles, windows
from passivemor.passivity.probe import Reading, hertz, read_response, response_with_error
from passivemor.passivity.robustness import UNIT_ROUNDING
from passivemor.passivity.verdict import decide
from passivemor.systems.descriptor import System
from passivemor.systems.shift import shifted
from passivemor.systems.standard import to_standard

ACCURACY = 1e-10
"""Each round tests a shift this share below the last bound, where a dip that only touched zero is gone."""
ROUNDS = 50
"""Both iterations converge quadratically, so this many means that rounding keeps them from settling."""
BEYOND_NOISE = -1e-2
"""A reading's bound on rounding is about a hundred times the real thing. Below this excess, a dip is real."""
GRID_REACH = 1e9
"""Where Φ only fades, no eigenvalue marks a dip. So each decade gets a sample, this far beyond the system's rates."""
SPARSE_SOLVES_FROM = 100
"""With more states, a sparse system is solved faster as it is than as a dense one."""
ON_AXIS = 1e-12
"""A pole whose real part is this small in its own units is on the axis."""
IMPROPER = "the response grows with frequency: it has a pole at infinity"
NO_FEEDTHROUGH = (
    "H + Hᴴ is singular at infinite frequency: neither D + Dᵀ nor an algebraic state gives every input a loss"
)
FEEDTHROUGH = "it is λmin(H + Hᴴ) at infinite frequency: D + Dᵀ, with any feedthrough by way of algebraic states"


class Margin(float):
    """The margin Ξ, as a float that also says what limits it.

    Attributes
    ----------
    reason : str
        What limits Ξ, or why it is 0.
    estimate : bool
        Whether the value is only an estimate from above.

    Examples
    --------
    >>> margin = pm.margin(pm.System(A=-1, B=1))
    >>> float(margin), margin.estimate
    (0.0, False)
    """

    reason: str
    estimate: bool

    def __new__(cls, value: float, reason: str = "", estimate: bool = False) -> Self:
        margin = super().__new__(cls, value)
        margin.reason = reason
        margin.estimate = estimate
        return margin

    def to_dict(self) -> dict[str, Any]:
        """The keys ``margin``, ``estimate`` and ``reason``."""
        return {"margin": float(self), "estimate": self.estimate, "reason": self.reason}


def require_passive(system: System) -> None:
    """Refuse a system that is known not to be passive."""
    verdict = decide(system, any_fault=True)
    if verdict.passive is False:
        raise InfeasibleError(f"the system is not passive, so it has no margin: {verdict.reason}")


def shifted_reading(system: Solvable, xi: float, omega: float) -> Reading:
    """The reading of M_ξ at iω."""
    H, error = response_with_error(system, 1j * omega - xi / 2)
    shift = xi / 2 * np.eye(len(H))
    return read_response(1j * omega, H - shift, error + UNIT_ROUNDING * 2 * shift)


def lossless_at(omega: float) -> Margin:
    """The margin of a system whose H + Hᴴ is singular at a frequency."""
    return Margin(0.0, f"H + Hᴴ is singular at {hertz(omega)}: some input meets no loss there")


def pole_limit(pole: complex, on_axis: bool) -> Margin:
    """The margin that the rightmost pole allows."""
    if on_axis:
        return Margin(0.0, f"there is a pole on the imaginary axis, at {hertz(abs(pole.imag))}")
    return Margin(-2 * pole.real, f"the shift takes the pole at {pole:.6g} rad/s to the imaginary axis")


def contract(system: Solvable, xi: float, omega: float) -> Margin:
    """The shift below ξ at which Φ_ξ(iω), indefinite at ξ, is singular. It is an upper bound on Ξ."""
    if not shifted_reading(system, 0.0, omega).lossy:
        return lossless_at(omega)

    def lowest(shift: float) -> float:
        return shifted_reading(system, shift, omega).lowest

    root = scipy.optimize.brentq(lowest, 0, xi, xtol=1e-300, rtol=1e-13, disp=False)
    return Margin(root, f"after this shift, H + Hᴴ becomes singular at {hertz(omega)}")


def dip(system: System, xi: float, omega: float, low: float, high: float) -> float:
    """The frequency between `low` and `high` at which λmin Φ_ξ is least: ω, if no better one is found."""
    width = high - low

    # The variable counts from ω, so that the search resolves a dip that is narrow beside its frequency.
    def lowest(offset: float) -> float:
        return shifted_reading(system, xi, omega + offset * width).lowest

    bounds = ((low - omega) / width, (high - omega) / width)
    best = scipy.optimize.minimize_scalar(lowest, bounds=bounds, method="bounded", options={"xatol": 1e-9})
    is_lower = best.fun < lowest(0.0) - 10 * UNIT_ROUNDING * abs(best.fun)
    return omega + best.x * width if is_lower else omega


def upper_bound(system: System) -> tuple[Margin, np.ndarray]:
    """What the poles and the response at infinity allow, and the poles."""
    standard, degree = to_standard(system)
    if degree:
        return Margin(0.0, IMPROPER), np.zeros(0)
    at_infinity = read_response(math.inf, standard.D, np.zeros_like(standard.D))
    if not at_infinity.lossy:
        return Margin(0.0, NO_FEEDTHROUGH), np.zeros(0)

    finite = system if standard.order == system.order else standard
    poles = find_poles(finite, windows(finite))
    on_axis = -poles.values.real <= np.minimum(poles.errors, ON_AXIS * poles.units)
    limits = [Margin(at_infinity.lowest, FEEDTHROUGH), *map(pole_limit, poles.values, on_axis)]
    return min(limits), poles.values


def deepest_dip(system: System, xi: float, omegas: np.ndarray) -> int | None:
    """The index of the frequency at which Φ_ξ is most negative, or None if it is nowhere negative beyond its noise."""
    readings = [shifted_reading(system, xi, omega) for omega in omegas]
    negative = [k for k, reading in enumerate(readings) if reading.excess < BEYOND_NOISE]
    return min(negative, key=lambda k: readings[k].lowest, default=None)


def lowered_until_touching(system: System, margin: Margin, omega: float, low: float, high: float) -> Margin:
    """The shift at which the dip at ω, between `low` and `high`, only touches zero.

    Alternating between the frequency and the shift converges quadratically, and needs no eigenvalues.
    """
    for _ in range(ROUNDS):
        xi = margin * (1 - ACCURACY)
        omega = dip(system, xi, omega, low, high)
        if shifted_reading(system, xi, omega).lowest >= 0:
            break
        margin = contract(system, xi, omega)
        if margin == 0:
            break
    return margin


def exact_margin(system: System) -> Margin:
    """Ξ of a small passive system, to about ten digits."""
    model = system.to_dense()
    margin, poles = upper_bound(model)
    if margin > 0 and not shifted_reading(model, 0.0, 0.0).lossy:
        return lossless_at(0.0)
    solved = system if system.order > SPARSE_SOLVES_FROM else model
    cover = windows(model)
    grid = decade_grid(cover, GRID_REACH, per_decade=1)
    for _ in range(ROUNDS):
        if margin == 0:
            return margin
        xi = margin * (1 - ACCURACY)
        omegas = np.union1d(separating_frequencies(shifted(model, xi), cover, poles + xi / 2), grid)
        deepest = deepest_dip(solved, xi, omegas)
        if deepest is None:
            return margin
        low = omegas[max(deepest - 1, 0)]
        high = omegas[min(deepest + 1, len(omegas) - 1)]
        margin = lowered_until_touching(solved, margin, omegas[deepest], low, high)
    reason = f"the level-set method did not settle, so this is an upper bound: {margin.reason}"
    return Margin(margin, reason, estimate=True)
