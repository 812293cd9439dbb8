"""The response of a small dense system at many frequencies at once."""

from copy import copy

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.errors import InputError
from passivemor.systems.balancing import equilibrate, perturbed, power_of_two
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure, inverses
from passivemor.systems.modes import Modes, chunks, finite_poles, times

REFINEMENTS = 3
CHEAP_OPERATIONS = 1e7
"""Up to this product of the points and the squared order, every point is refined or probed."""
STRIDE = 4
"""Beyond it, one point in so many is probed, as rounding varies no faster than the response does."""


class Resolvent:
    """(sE − A)⁻¹B for many s, from the modes of M = σ(σE − A)⁻¹E:

        (sE − A)⁻¹ = (I + zM)⁻¹ (σE − A)⁻¹,    z = s/σ − 1.

    That form alone loses digits far from σ, so solutions are refined against E and A where they need it.
    """

    def __init__(self, system: System, center: float, accuracy: float = 1e-12) -> None:
        """`center` is σ > 0, in rad/s, amid the frequencies that will be asked for. `accuracy` is relative."""
        self.system, self.accuracy = system.to_dense(), accuracy
        system = self.system
        # An unstable system may have a pole at the very point that was asked for.
        for self.center in (center, 1.37 * center):
            d = power_of_two(equilibrate(self.center * abs(system.E) + abs(system.A), 8))
            self._scale, self._E, self._A = d, system.E * np.outer(d, d), system.A * np.outer(d, d)
            try:
                inverse = np.linalg.inv(self.center * self._E - self._A)
                break
            except np.linalg.LinAlgError:
                continue
        else:
            raise InputError("the pencil sE − A is singular, so the system has no response")
        self._B, self._C, self._D = system.B * d[:, None], system.C * d, system.D
        self._M, self._at_center = self.center * inverse @ self._E, inverse @ self._B
        self._modes = Modes.of(self._M)
        self._to_modes = self._modes.left @ inverse
        self._loaded_poles: dict[float, np.ndarray] = {}

    def with_accuracy(self, accuracy: float) -> "Resolvent":
        """The same decomposition, refined to another accuracy."""
        other = copy(self)
        other.accuracy = accuracy
        return other

    def with_measure(self, measure: Measure) -> "Resolvent":
        """The same decomposition, for the system under another measure."""
        other = copy(self)
        other.system = copy(self.system)
        other.system.measure = measure
        return other

    def perturbed(self, seed: int) -> "Resolvent":
        """That of the matrices changed in their last digit. It keeps the modes, and refines against the change."""
        other, random = copy(self), np.random.default_rng(seed)
        other._A, other._B, other._C, other._D, other._E = (
            perturbed(M, random) for M in (self._A, self._B, self._C, self._D, self._E)
        )
        return other

    @property
    def poles(self) -> np.ndarray:
        """The finite poles, in rad/s. Rounding may leave an infinite one among them, far out."""
        return finite_poles(self._modes.values, self.center)

    def loaded_poles(self, load: float) -> np.ndarray:
        """The finite poles of (H + load·I)⁻¹. With no load, they are the zeros of H."""
        if load not in self._loaded_poles:
            checkpoint()
            gain = self._C @ self._at_center + self._D + load * np.eye(len(self._C))
            closed = self._M - self._at_center @ np.linalg.lstsq(gain, self._C @ self._M, rcond=1e-13)[0]
            self._loaded_poles[load] = finite_poles(np.linalg.eigvals(closed), self.center)
        return self._loaded_poles[load]

    def transfer(self, s: np.ndarray) -> np.ndarray:
        """H(s) at each point, with the shape (points, ports, ports)."""
        return self.observed(s, np.zeros((0, self.system.order)), with_outputs=True)

    def observed(self, s: np.ndarray, rows: np.ndarray, with_outputs: bool = False) -> np.ndarray:
        """rows·(sE − A)⁻¹B at each point, with the shape (points, rows, ports). `with_outputs` puts H(s) on top."""
        s, ports = np.asarray(s, dtype=complex), len(self._C)
        rows = np.vstack([self._C, rows * self._scale])
        with np.errstate(invalid="ignore", over="ignore"):
            cheap = len(s) * self.system.order**2 <= CHEAP_OPERATIONS
            if not len(s) or (cheap and ports < 4):
                seen, rough = np.empty((len(s), len(rows), ports), dtype=complex), np.ones(len(s), dtype=bool)
            else:
                seen = self._modes.sandwich(rows @ self._modes.right, s / self.center - 1, self._to_modes @ self._B)
                probed = np.arange(len(s)) if cheap else np.append(np.arange(0, len(s) - 1, STRIDE), len(s) - 1)
                rough = np.interp(np.arange(len(s)), probed, self._is_rough(s[probed], seen[probed, :ports])) > 0
            seen[rough] = self._refined(rows, s[rough], self._B)
            seen[:, :ports] += self._D
        return seen if with_outputs else seen[:, ports:]

    def _is_rough(self, s: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Where the unrefined C(sE − A)⁻¹B misses the accuracy. Refining one mixture of the ports shows that."""
        mixture = np.cos(np.arange(len(self._C)) ** 2 + 1.0)[:, None]
        misses = outputs @ mixture - self._refined(self._C, s, self._B @ mixture)
        measure, H, miss = self.system.measure, outputs + self._D, abs(misses).max(axis=(1, 2))
        fine = miss <= self.accuracy * abs(H @ mixture).max(axis=(1, 2))
        # A load or a net's capacitance can bring out a part of H that is far smaller than the whole.
        for net in measure.nets:
            fine &= miss <= self.accuracy * abs(H[:, net, :][:, :, net].imag.sum(axis=(1, 2)))
        for load in measure.loads:
            doubtful = fine & (miss > self.accuracy * load)
            loaded = inverses(H[doubtful] + load * np.eye(len(mixture))) @ misses[doubtful]
            fine[doubtful] = abs(loaded).max(axis=(1, 2)) <= self.accuracy
        return ~fine

    def _refined(self, rows: np.ndarray, s: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """rows·(sE − A)⁻¹·inputs, as accurate as a direct solve."""
        width = inputs.shape[1]
        seen = np.empty((len(s), len(rows), width), dtype=complex)
        for chunk in chunks(len(s), inputs.size):
            checkpoint()
            states = self._states(s[chunk], inputs)
            seen[chunk] = times(rows, states).reshape(len(rows), len(s[chunk]), width).transpose(1, 0, 2)
        return seen

    def _solve(self, s: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """The states for right-hand sides in modal coordinates, with one s for each column."""
        return times(self._modes.right, self._modes.solve(s / self.center - 1, Y))

    def _states(self, points: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """(sE − A)⁻¹·inputs for each point, side by side: by iterative refinement, and where that fails by LU."""
        width = inputs.shape[1]
        s, B = np.repeat(points, width), np.tile(inputs, len(points))
        X = self._solve(s, np.tile(self._to_modes @ inputs + 0j, len(points)))
        rough = np.arange(len(s))
        for step in range(REFINEMENTS):
            part = X[:, rough]
            residual = B[:, rough] - times(self._E, part) * s[rough] + times(self._A, part)
            if step:
                # A residual at the level of rounding is as good as a direct solve's.
                sizes = (abs(self._E) @ abs(part)) * abs(s[rough]) + abs(self._A) @ abs(part)
                large = ~(peaks(residual) <= 2e-15 * peaks(sizes))
                rough, residual = rough[large], residual[:, large]
            correction = self._solve(s[rough], times(self._to_modes, residual))
            X[:, rough] += correction
            rough = rough[~(peaks(correction) <= 0.1 * np.sqrt(self.accuracy) * peaks(X[:, rough]))]
            if not len(rough):
                break
        for point in np.unique(rough // width):
            checkpoint()
            try:
                X[:, point * width : (point + 1) * width] = np.linalg.solve(points[point] * self._E - self._A, inputs)
            except np.linalg.LinAlgError:
                X[:, point * width : (point + 1) * width] = np.nan
        return X


def peaks(columns: np.ndarray) -> np.ndarray:
    """The largest magnitude in each column."""
    return abs(columns).max(axis=0, initial=0)
