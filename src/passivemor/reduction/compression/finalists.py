"""A trial becomes a candidate: realized in SI units, certified by its form, and measured adaptively."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from passivemor.errors import InputError
from passivemor.passivity.form import shows_passivity
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.compression.centered import Centered
from passivemor.reduction.compression.margin import Prices
from passivemor.reduction.compression.realization import descriptor, explicit, fastest_rate, repaired
from passivemor.reduction.compression.target import Target
from passivemor.reduction.compression.truncation import Trial
from passivemor.systems.descriptor import System

LAG_SHARE = 0.02
REPAIRED = "rounding left the dissipation slightly indefinite; that part was removed, and the error measured again"


@dataclass(frozen=True)
class Referee:
    """Gives each finalist its realization and its verified error."""

    intermediate: System
    target: Target
    prices: Prices

    def realizations(self, model: Centered, tol: float, most: int) -> Iterator[System]:
        """E = I first. Where that needs a D so large that it cancels the response's digits, a singular E."""
        lag = self.prices.loss(lag=LAG_SHARE * tol).lag
        fastest = fastest_rate(model)
        yield explicit(model.damped(lag=lag) if fastest * lag > 1 else model, self.intermediate)
        if fastest > 100 * self.target.gauge.top:
            singular = descriptor(model, self.intermediate, 100 * self.target.gauge.top)
            if model.order < singular.order <= most:
                yield singular

    def verify(self, trial: Trial, account: Candidate, tol: float, most: int) -> Candidate | None:
        """The best realization of the trial, with the account's name and figures. None if none is certified.

        Frequencies at which it is worse than its samples showed join the target's samples.
        """
        best = None
        try:
            for model in self.realizations(trial.model, tol, most):
                candidate = self.measured(replace(account, model=model), trial.error)
                if candidate and (best is None or error_of(candidate) < error_of(best)):
                    best = candidate
                if best and error_of(best) <= max(tol, 1.5 * trial.error):
                    break
        except (np.linalg.LinAlgError, InputError):
            pass
        return best

    def measured(self, candidate: Candidate, expected: float = np.inf) -> Candidate | None:
        """The candidate with its own error, after a repair if its form needs one."""
        if not shows_passivity(candidate.model):
            if (model := repaired(candidate.model)) is None:
                return None
            candidate = replace(candidate, model=model, notices=(*candidate.notices, REPAIRED))
        omega, errors = self.target.gauge.profile(candidate.model)
        padded = np.pad(errors, 1)
        peaks = np.flatnonzero((errors >= padded[:-2]) & (errors >= padded[2:]) & (errors > 1.01 * expected))
        self.target.missed.extend(omega[peaks[np.argsort(-errors[peaks])[:24]]])
        return replace(candidate, error=float(errors.max()))


def error_of(candidate: Candidate) -> float:
    """The candidate's error, which is infinite until it has been measured."""
    return np.inf if candidate.error is None else candidate.error
