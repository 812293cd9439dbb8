"""Foster's synthesis: a mode that is passive by itself becomes one branch behind an ideal transformer.

Such a mode adds y(s)·wwᵀ to the response, with real turns w and the admittance y of one of these branches:

    a real pole, low pass       R and L in series
    a real pole, high pass      R and C in series, which takes wwᵀ/R out of D
    a complex pair              R and L in series with C and G in parallel

All the modes of an RC or an RL network are of this kind, and so are those of a uniform line.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.circuits.synthesis.modal import Mode
from passivemor.circuits.synthesis.realization import Realization

LEAST_PIVOT_SHARE = 0.01
"""The shunt node of a branch is eliminated first if it has this share of the damping. That cancels no digits."""


class Rung(NamedTuple):
    """loss + s·storage: R and L in series, or G and C in parallel."""

    loss: float
    storage: float

    def at(self, s: np.ndarray) -> np.ndarray:
        return self.loss + s * self.storage


@dataclass(frozen=True)
class FosterBranch:
    """The response turns·turnsᵀ/(series + 1/shunt). Without a shunt, the series rung ends on the other terminal."""

    turns: np.ndarray
    series: Rung
    shunt: Rung | None = None

    @property
    def is_high_pass(self) -> bool:
        """Whether it is R and C in series. Behind a transformer, that takes two nodes for one state."""
        return not self.series.storage

    @property
    def feedthrough(self) -> np.ndarray:
        """The response at infinity."""
        conductance = 1 / self.series.loss if self.is_high_pass else 0.0
        return conductance * np.outer(self.turns, self.turns)

    def transfer(self, s: np.ndarray) -> np.ndarray:
        """The response at each point."""
        impedance = self.series.at(s)
        if self.shunt is not None:
            impedance = impedance + 1 / self.shunt.at(s)
        return np.outer(self.turns, self.turns) / impedance[:, None, None]

    def as_gyrators(self) -> Realization:
        """The branch with a node for each rung. A gyrator turns the current of a series rung into a node's voltage."""
        rungs = [self.series] if self.shunt is None else [self.series, self.shunt]
        n = len(rungs)
        S = np.zeros((n + len(self.turns),) * 2)
        S[0, 1:n] = 1
        S[0, n:] = self.turns
        S -= S.T.copy()
        S[:n, :n] += np.diag([rung.loss for rung in rungs])
        storage = np.array([rung.storage for rung in rungs])

        # The nodes stand in the order in which a simulator should eliminate them.
        if self.shunt is not None and not self.is_high_pass:
            shunt_damping = self.shunt.loss / self.shunt.storage
            if shunt_damping > LEAST_PIVOT_SHARE * self.series.loss / self.series.storage:
                order = [1, 0, *range(2, len(S))]
                S = S[np.ix_(order, order)]
                storage = storage[::-1]
        return Realization(storage, S, np.zeros((0, len(self.turns))))


def foster_branch(mode: Mode, negligible: float) -> FosterBranch | None:
    """The branch that differs from the mode by at most the share `negligible`, if there is one."""
    if not mode.inputs.any() or not mode.outputs.any():
        return None
    return real_branch(mode, negligible) if len(mode.block) == 1 else resonant_branch(mode, negligible)


def real_branch(mode: Mode, negligible: float) -> FosterBranch | None:
    """The mode's response is ∓wwᵀ/(s + rate), if its outputs are ± its inputs w."""
    inputs = mode.inputs[0]
    outputs = mode.outputs[0]
    sign = np.sign(inputs @ outputs)
    if abs(outputs - sign * inputs).max() > negligible * abs(inputs).max():
        return None
    turns = tidied((inputs + sign * outputs) / 2, negligible)
    if sign < 0:
        return FosterBranch(turns, Rung(mode.rate, 1.0))
    if not mode.rate:
        return None
    # −1/(s + p) = 1/(p + p²/s) − 1/p.
    return FosterBranch(turns, Rung(mode.rate, 0.0), Rung(0.0, mode.rate**-2))


def resonant_branch(mode: Mode, negligible: float) -> FosterBranch | None:
    """A reciprocal mode whose two states couple along one vector w, with the weights a and b, has the response

    (b² − a²)·wwᵀ (s + σ + δ)/((s + σ + δ)(s + σ − δ) + ω² + δ²),    δ = 2ωab/(b² − a²).

    That is passive if b² > a² and |δ| ≤ σ.
    """
    conjugates = mode.outputs * np.array([[1], [-1]])
    couplings = (mode.inputs + conjugates) / 2
    direction = linalg.svd(couplings, full_matrices=False)[2][0]
    weights = couplings @ direction
    nearest = np.outer(weights, direction)
    mismatch = max(abs(mode.inputs - nearest).max(), abs(conjugates - nearest).max())
    if mismatch > negligible * abs(nearest).max():
        return None

    a, b = weights
    sigma, omega = mode.block[0]
    residue = b**2 - a**2
    if residue <= 0:
        return None
    delta = 2 * omega * a * b / residue
    if abs(delta) - sigma > negligible * omega:
        return None
    delta = np.clip(delta, -sigma, sigma)
    capacitance = 1 / (omega**2 + delta**2)
    turns = tidied(np.sqrt(residue) * direction, negligible)
    return FosterBranch(turns, Rung(sigma - delta, 1.0), Rung((sigma + delta) * capacitance, capacitance))


def tidied(turns: np.ndarray, negligible: float) -> np.ndarray:
    """The turns without those that are negligible. If their sum is, it becomes zero: the branch floats."""
    limit = negligible * abs(turns).max()
    used = abs(turns) > limit
    turns = np.where(used, turns, 0.0)
    if abs(turns.sum()) <= limit:
        turns[used] -= turns.sum() / used.sum()
    return turns
