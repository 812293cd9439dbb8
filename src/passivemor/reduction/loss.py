"""The loss that gives a model a margin of passivity, and the error that it causes. Both methods use it.

The margin Ξ is the largest shift ξ for which H(s − ξ/2) − ξI/2 stays passive. A physical circuit has Ξ = 0, and the
paper's Theorem 6 needs 0 < ξ < Ξ. So the response H is replaced by

    (H(p)⁻¹ + shunt·I)⁻¹ + feedthrough·I,    p = (s + leak)/(1 + (s + leak)·lag),

which has Ξ ≥ 2·min(feedthrough, leak). The lag and the shunt both bound a response that grows with frequency. The lag
also makes every pole finite, which a dense model with E = I needs. The shunt keeps a sparse system's states and its
sparsity, which interpolation of the original needs.
"""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from passivemor.systems.cayley import Cayley
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError

FINEST_LOSS = 1e-7
"""With an order to meet, a loss or a repair is sized for no smaller error: rounding would swallow it."""
LARGEST_LOSS = 0.05
"""Nor for a larger one. An input that needs more is not a passive system with a small fault."""
FIRST_ORDER_LIMIT = 0.01
"""The largest leak/σ and lag·σ, where σ is the center of a Cayley transform. Both move that center."""
RATE_STEP = 0.01
"""The step of the difference quotient for a leak, as a share of the distance to the nearest pole or zero."""
SHUNT_STEP = 1e-6
"""The step of the difference quotient for a shunt, relative to 1/‖H‖."""
LEAST_SLOPE = 1e-3
"""A lag or a shunt is taken to cause at least this share of its natural error, so that neither is unbounded."""


@dataclass(frozen=True)
class Loss:
    """How much loss is added. It is false if there is none."""

    feedthrough: float = 0.0
    """Added to the diagonal of D, in ohms or siemens."""
    leak: float = 0.0
    """The rate by which the poles move left, in rad/s."""
    lag: float = 0.0
    """A time constant in seconds. No pole is left beyond 1/lag."""
    shunt: float = 0.0
    """Added to the diagonal of the inverse response."""

    def __bool__(self) -> bool:
        return any(astuple(self))

    def __add__(self, other: "Loss") -> "Loss":
        return Loss(*(first + second for first, second in zip(astuple(self), astuple(other), strict=True)))

    def __mul__(self, factor: float) -> "Loss":
        return Loss(*(factor * part for part in astuple(self)))

    def on_cayley(self, model: Cayley) -> Cayley:
        """A Cayley transform with this loss."""
        if self.shunt:
            model = model.fed_back(self.shunt)
        return model.damped(self.feedthrough, self.leak, self.lag)

    def on_model(self, model: System) -> System:
        """A dense system with this loss, in the same states."""
        assert not self.lag, "a lag would need other states"
        if not self:
            return model
        identity = np.eye(len(model.D))
        # The feedback u → u − shunt·y, solved for y.
        K = np.linalg.inv(identity + self.shunt * model.D)
        A = model.A - self.leak * model.E - self.shunt * (model.B @ K) @ model.C
        return model.with_matrices(A, model.B @ K, K @ model.C, model.D @ K + self.feedthrough * identity, model.E)


class Sensitivity:
    """The error over the band that a unit of each part of a loss causes, to first order.

    `center` is that of the Cayley transform that will get the loss, if one will.
    """

    def __init__(self, band_error: BandError, center: float | None = None) -> None:
        self._band_error = band_error
        self._samples = band_error.coarse_samples
        self._center = center
        self._top = float(self._samples.omega[-1])
        self._largest_entry = float(abs(self._samples.response).max()) or 1.0

    def loss(self, tol: float, shares: Loss) -> Loss:
        """The loss of which each part causes its share of the error `tol`. `shares` holds fractions, not amounts."""
        leak = tol * shares.leak / self.per_leak
        lag = tol * shares.lag / self.per_lag
        if self._center is not None:
            leak = min(leak, FIRST_ORDER_LIMIT * self._center)
            lag = min(lag, FIRST_ORDER_LIMIT / self._center)
        shunt = tol * shares.shunt / self.per_shunt if shares.shunt else 0.0
        return Loss(tol * shares.feedthrough / self.per_feedthrough, leak, lag, shunt)

    @cached_property
    def per_feedthrough(self) -> float:
        """A feedthrough changes H by I, and each loaded view G = (H + load·I)⁻¹ by −G²."""
        samples = self._samples
        changes = samples.loaded_norms**2
        if samples.measure.plain:
            changes = np.vstack([np.ones(len(samples.omega)), changes])
        slopes = np.nan_to_num(changes * samples.gains[: len(changes)], posinf=0.0)
        # The floor is for a measure that does not see the diagonal of H.
        return float(max(slopes.max(), 1 / self._largest_entry))

    @cached_property
    def per_leak(self) -> float:
        """A leak changes H by dH/ds. The floor is for a flat response."""
        return float(max(self._steepness.max(), 1 / self._top))

    @cached_property
    def per_lag(self) -> float:
        """A lag moves s by −s², so it changes H by ω² dH/ds."""
        slopes = self._steepness * self._samples.omega**2
        return float(max(slopes.max(), LEAST_SLOPE * self._top))

    @cached_property
    def per_shunt(self) -> float:
        """A shunt changes H by −H²."""
        H = self._samples.response
        step = SHUNT_STEP / self._largest_entry
        slope = self._samples.errors(H - step * H @ H).max() / step
        return float(max(slope, LEAST_SLOPE * self._largest_entry))

    @cached_property
    def _steepness(self) -> np.ndarray:
        """The error for each rad/s by which s moves to the right, at each sample."""
        points = 1j * self._samples.omega
        distances = abs(points[:, None] - self._band_error.features).min(axis=1, initial=self._top)
        steps = RATE_STEP * distances
        moved = self._band_error.resolvent.transfer(points + steps)
        errors = self._samples.errors(moved, estimate=True).max(axis=0)
        return np.nan_to_num(errors / steps, posinf=0.0)
