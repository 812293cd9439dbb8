"""Putting the error estimate to the test with direct solves of the original, where they are affordable."""

import numpy as np

from passivemor.engines.team import Team
from passivemor.pencil.operators import SystemOperators
from passivemor.pencil.shift_invert import outputs
from passivemor.reduction.estimate import Assessment
from passivemor.reduction.shifts import on_axis
from passivemor.systems.descriptor import dense
from passivemor.systems.measure import Measure

BUDGET_ENTRIES, MOST_PROBES = 10_000_000, 48
"""As many frequencies are probed as it takes to compute this many entries of factors."""
CONCLUSIVE_PROBES = 16
"""With this many, the probes also overrule an estimate that is too high."""
BETWEEN_PROBES = 2.0
NOISE_FACTOR = 20.0


def affordable_probes(entries: int) -> int:
    """How many frequencies to probe, for factors of a given size."""
    count = min(MOST_PROBES, BUDGET_ENTRIES // max(1, entries))
    return count if count > 1 else 0


class Verifier:
    """Probes the most doubtful frequency in each stretch of the band. Collective."""

    def __init__(self, operators: SystemOperators, team: Team, measure: Measure) -> None:
        self.operators, self.team, self.measure = operators, team, measure
        self.solved: dict[float, tuple[np.ndarray, float]] = {}
        """H at each probed frequency, and how much of it rounding leaves uncertain."""

    def verify(self, assessment: Assessment | None, count: int, target: float, enough_failures: int) -> None:
        """Correct the errors in rank 0's assessment, the most doubtful stretch first."""
        failures = 0
        for stretch, frequency in self.team.on_root(lambda: stretches(assessment, count)):
            if frequency not in self.solved:
                self.solved[frequency] = self._solve(on_axis(frequency))
            error = self.team.on_root(lambda frequency=frequency: self._error(assessment, frequency))  # type: ignore[misc]
            if assessment is not None:
                errors, probed = assessment.errors[stretch], assessment.frequencies[stretch] == frequency
                if count >= CONCLUSIVE_PROBES:
                    np.minimum(errors, error, out=errors)
                errors[probed] = np.maximum(errors[probed], error)
            failures += error > target
            if failures >= enough_failures:
                return

    def _error(self, assessment: Assessment | None, frequency: float) -> float:
        assert assessment is not None
        exact, noise = self.solved[frequency]
        H = assessment.resolvent.transfer(np.array([on_axis(frequency)]))
        error = float(self.measure.errors(exact[None], H)[0])
        # At the peak of a very sharp resonance, double precision does not determine the original either.
        return BETWEEN_PROBES * error if error > NOISE_FACTOR * noise else 0.0

    def _solve(self, point: complex) -> tuple[np.ndarray, float]:
        system = self.operators
        factors, B = system.factor(point), np.asfortranarray(dense(system.B), dtype=complex)
        states, responses = np.zeros_like(B), []
        # The first refinement mends what pivoting lost; what the next two change is rounding.
        for _ in range(4):
            states += factors.solve(B - point * system.times_E(states) + system.times_A(states) if responses else B)
            responses.append(system.sum(outputs(system.Ct, states)) + system.D)
            changes = (
                self.measure.errors(np.array(responses[1:]), np.array(responses[:-1])) if len(responses) > 1 else [1]
            )
            if changes[-1] < 1e-11:
                break
        factors.release()
        return responses[-1], float(max(changes[-2:]))


def stretches(assessment: Assessment | None, count: int) -> list[tuple[slice, float]]:
    """The samples in `count` stretches, each with its most doubtful frequency, the most doubtful first."""
    assert assessment is not None
    doubt = np.nan_to_num(assessment.errors * np.sqrt(assessment.residuals), nan=np.inf)
    parts = [slice(part[0], part[-1] + 1) for part in np.array_split(np.arange(len(doubt)), min(count, len(doubt)))]
    parts.sort(key=lambda part: -doubt[part].max())
    return [(part, float(assessment.frequencies[part][doubt[part].argmax()])) for part in parts]
