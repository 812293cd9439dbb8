"""The small model whose zeros are chosen: the original itself, or its intermediate model."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.passivity.margin import IMPROPER
from passivemor.passivity.poles import sure_poles
from passivemor.passivity.probe import read_response
from passivemor.passivity.sampled_margin import SampledMargin
from passivemor.passivity.verdict import Verdict, check_passivity
from passivemor.reduction import budget
from passivemor.systems.balancing import typical_rate
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.error import BandError
from passivemor.systems.norms import spectral_norms
from passivemor.systems.response import Resolvent
from passivemor.systems.standard import to_standard

FAR = 1e5
"""At this multiple of the band's top, H stands for its limit at infinity."""
SETTLED = 1e4
"""At this multiple of its fastest pole, a bounded response has reached its limit to four digits."""
PAST_POLES = 10.0
"""A response that vanishes or grows has no relative error at infinity. It is followed to this multiple instead."""
PLATEAU = 0.1
"""A response has reached a feedthrough if, over a factor of three in s, it changes by less than this share of it."""
NO_LOSS_AT_INFINITY = "D + Dᵀ is not positive definite"


def has_feedthrough(D: np.ndarray) -> bool:
    """Whether D + Dᵀ is positive definite."""
    return read_response(math.inf, D, np.zeros_like(D)).lossy


class ReferenceModel:
    """A dense system, sampled over a band or else over the whole axis, against which interpolants are measured."""

    def __init__(self, system: System, band: Band | None, tol: float | None, is_original: bool) -> None:
        self.system = system
        self.is_original = is_original
        self.has_band = band is not None

        standard, degree = to_standard(system)
        ends_at_D = not degree and np.allclose(standard.D, system.D, rtol=1e-9, atol=0)
        self.keeps_D = ends_at_D and has_feedthrough(system.D)
        """Whether H(∞) = D and D + Dᵀ ≻ 0, as in the paper. Otherwise the model's D̂ is fitted."""
        self.obstacle = ""
        """Why the method must add some loss first, if it must."""
        if degree:
            self.obstacle = IMPROPER
        elif not has_feedthrough(standard.D):
            self.obstacle = NO_LOSS_AT_INFINITY

        self.band = band or self._whole_axis()
        self.band_error = BandError(system, self.band, tol or budget.DEFAULT_TOLERANCE)
        self.resolvent = self.band_error.resolvent
        self.middle = self.resolvent.center if band else typical_rate(system)
        """A rate amid the dynamics that matter, in rad/s."""
        if self.obstacle and not is_original and self._has_plateau():
            self.obstacle = ""

    def _whole_axis(self) -> Band:
        fastest = abs(sure_poles(self.system)).max(initial=0) or typical_rate(self.system)
        reach = PAST_POLES if self.obstacle else SETTLED
        return Band(0.0, reach * fastest / math.tau)

    def _has_plateau(self) -> bool:
        """A projection blurs algebraic states into very fast ones. Their feedthrough shows as a plateau far out."""
        near, far = self.resolvent.transfer(FAR * self.band.top * np.array([0.3, 1.0])).real
        return bool(np.linalg.norm(near - far, 2) < PLATEAU * np.linalg.eigvalsh(far + far.T)[0])

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the system is passive."""
        return check_passivity(self.system)

    @property
    def cause_of_indefinite_X(self) -> str:
        """Why no choice of zeros may give a positive definite X̂, for a message."""
        if not self.system.order:
            return "the input has no states"
        if self.verdict:
            return "ξ is too far beyond Ξ"
        subject = "the input" if self.is_original else "the intermediate model"
        return f"{subject} is not passive: {self.verdict.reason}"

    def sampled_error(self, model: System) -> float:
        """A model's error on the samples, for ranking. Without a band it is the H∞ norm of the gap, as in the paper."""
        samples = self.band_error.samples
        H = self._resolvent_of(model).transfer(1j * samples.omega)
        errors = samples.errors(H, estimate=True) if self.has_band else spectral_norms(H - samples.response)
        return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())

    def worst_error(self, model: System) -> float:
        """A model's largest relative error, followed up every peak."""
        return self.band_error.worst(model)[0]

    def margin_of(self, model: System) -> SampledMargin:
        """The room for a shift in a model that is close to this one."""
        return SampledMargin(self._resolvent_of(model), self.band_error.omega, SETTLED * self.band.top)

    def anchor_points(self) -> list[float]:
        """The real points at which D̂ may be fitted: in the band or, if the whole axis counts, far out."""
        if self.keeps_D:
            return []
        top = self.band.top
        if not (self.has_band or self.obstacle):
            return [FAR * top]
        bottom = self.band_error.bottom
        return [bottom, math.sqrt(bottom * top), top / 3]

    def _resolvent_of(self, model: System) -> Resolvent:
        if model is self.system:
            return self.resolvent
        return Resolvent(model, self.resolvent.center, self.resolvent.accuracy)


def original_as_reference(original: SharedSystem, band: Band | None, tol: float | None) -> ReferenceModel:
    """A small original, gathered on rank 0 and sampled there. The other ranks get None. Collective."""
    whole: Any = original.whole()
    return original.communicator.only_on_root(lambda: ReferenceModel(whole.to_dense(), band, tol, is_original=True))
