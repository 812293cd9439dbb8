"""A test of the error by direct solves of the original, where they are affordable."""

import logging

import numpy as np

from passivemor.pencil.operators import SystemOperators
from passivemor.pencil.shift_invert import outputs
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.krylov.points import on_axis
from passivemor.systems.descriptor import dense
from passivemor.systems.measure import Measure
from passivemor.systems.rounding import is_rounding, rounding_noise

logger = logging.getLogger(__name__)

BETWEEN_SOLVES = 2.0
"""The error beside a tested frequency is taken to be so many times the error there."""


class Verifier:
    """Compares a model with direct solves, which it keeps for the next model. Collective."""

    def __init__(self, operators: SystemOperators, communicator: Communicator, measure: Measure) -> None:
        self.operators = operators
        self.communicator = communicator
        self.measure = measure
        self._exact: dict[float, np.ndarray] = {}
        self.noise: dict[float, float] = {}
        """How much of H rounding leaves uncertain, at each frequency where a model disagreed with it."""

    def error_near(self, frequency: float, response: np.ndarray, target: float) -> float:
        """The error around a frequency, in rad/s, of a model that has this response at `on_axis(frequency)`."""
        self.communicator.checkpoint()
        if not self._knows_enough(frequency, response, target):
            self._solve(frequency, response, target)
        error = self._error(frequency, response)
        logger.debug("a direct solve at %.6g rad/s puts the error at %.1e", frequency, error)
        # At the peak of a very sharp resonance, double precision does not determine the original either.
        if error > target and is_rounding(error, self.noise[frequency]):
            return 0.0
        return error

    def _knows_enough(self, frequency: float, response: np.ndarray, target: float) -> bool:
        """Whether H is known at the frequency, and also its noise if the model misses it."""
        if frequency not in self._exact:
            return False
        return frequency in self.noise or self._error(frequency, response) <= target

    def _error(self, frequency: float, response: np.ndarray) -> float:
        errors = self.communicator.on_root(lambda: self.measure.errors(self._exact[frequency][None], response[None]))
        return BETWEEN_SOLVES * float(errors[0])

    def _solve(self, frequency: float, response: np.ndarray, target: float) -> None:
        """Find H at the frequency. If the model misses it, find out too how far H itself is uncertain."""
        system = self.operators
        point = on_axis(frequency)
        B = np.asfortranarray(dense(system.B), dtype=complex)
        factors = system.factor(point)
        states = factors.solve(B)

        def transfer() -> np.ndarray:
            return system.sum(outputs(system.Ct, states)) + system.D

        def refined(*_: object) -> np.ndarray:
            states[:] += factors.solve(B - point * system.times_E(states) + system.times_A(states))
            return transfer()[None]

        self._exact[frequency] = transfer()
        if self._error(frequency, response) > target:
            # The first refinement mends what pivoting lost; what the next ones change is rounding.
            H = refined()
            self._exact[frequency] = H[0]
            self.noise[frequency] = float(rounding_noise(self.measure, H, refined, target)[0])
        factors.release()
