"""The response of a small dense system at many frequencies at once."""

import numpy as np
import scipy.linalg as linalg

from passivemor.errors import InputError
from passivemor.systems.descriptor import System

PANEL = 48
CHUNK_ENTRIES = 1 << 20


def equilibrate(magnitude: np.ndarray, sweeps: int = 30) -> np.ndarray:
    """The diagonal d for which every row and column of d·|M|·d peaks at about 1."""
    size = np.maximum(abs(magnitude), abs(magnitude.T))
    scale = np.ones(len(size))
    for _ in range(sweeps):
        peaks = (size * scale).max(axis=1, initial=0) * scale
        scale /= np.sqrt(np.where(peaks > 0, peaks, 1.0))
    return scale


def real_times_complex(M: np.ndarray, X: np.ndarray) -> np.ndarray:
    """M X in real arithmetic."""
    return (M @ np.ascontiguousarray(X).view(float)).view(complex)


class Resolvent:
    """(sE − A)⁻¹B for many s, from one Schur form of (s₀E − A)⁻¹E.

    That form alone loses digits far from s₀, so each solution is refined against E and A.
    """

    def __init__(self, system: System, center: float) -> None:
        """`center` is s₀ > 0, in rad/s: the middle of the frequencies that will be asked for."""
        self.system = system = system.to_dense()
        self.center = center
        self._scale = d = np.exp2(np.round(np.log2(equilibrate(center * abs(system.E) + abs(system.A), 8))))
        self._E, self._A = system.E * np.outer(d, d), system.A * np.outer(d, d)
        self._B = system.B * d[:, None]
        try:
            inverse = np.linalg.inv(center * self._E - self._A)
        except np.linalg.LinAlgError:
            raise InputError("the pencil sE − A is singular, so the system has no response") from None
        M = inverse @ self._E
        self._T, self._Q = linalg.rsf2csf(*linalg.schur(M)) if len(M) else (M + 0j, M + 0j)
        self._left = self._Q.conj().T @ inverse

    @property
    def poles(self) -> np.ndarray:
        """The finite poles, in rad/s. Rounding may leave an infinite one among them, far out."""
        reciprocal = np.diag(self._T)
        return self.center - 1 / reciprocal[abs(reciprocal) * self.center > 1e-14]

    def states(self, s: np.ndarray) -> np.ndarray:
        """(sE − A)⁻¹B at each point, with shape (points, states, ports)."""
        s = np.asarray(s, dtype=complex)
        order, ports = self._B.shape
        step = max(1, CHUNK_ENTRIES // max(1, order * ports))
        states = np.empty((len(s), order, ports), dtype=complex)
        for first in range(0, len(s), step):
            chunk = s[first : first + step]
            X = self._refined(np.repeat(chunk, ports), len(chunk)) * self._scale[:, None]
            states[first : first + step] = X.reshape(order, len(chunk), ports).transpose(1, 0, 2)
        return states

    def transfer(self, s: np.ndarray) -> np.ndarray:
        """H(s) at each point, with shape (points, ports, ports)."""
        step = max(1, CHUNK_ENTRIES // max(1, self._B.size))
        parts = [self.system.C @ self.states(s[first : first + step]) for first in range(0, max(1, len(s)), step)]
        return np.concatenate(parts) + self.system.D

    def _refined(self, s: np.ndarray, points: int) -> np.ndarray:
        B = np.tile(self._B, points)
        X = self._solve(s, np.tile(self._left @ self._B, points))
        for _ in range(3):
            residual = B - real_times_complex(self._E, X) * s + real_times_complex(self._A, X)
            correction = self._solve(s, self._left @ residual)
            X += correction
            if np.all(abs(correction).max(axis=0, initial=0) <= 1e-7 * abs(X).max(axis=0, initial=0)):
                break
        return X

    def _solve(self, s: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """Q (I + (s − s₀)T)⁻¹ Y with its own s for each column, by back substitution in panels."""
        T, offset = self._T, s - self.center
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for stop in range(len(T), 0, -PANEL):
                start = max(0, stop - PANEL)
                Y[start:stop] -= (T[start:stop, stop:] @ Y[stop:]) * offset
                for row in range(stop - 1, start - 1, -1):
                    Y[row] -= (T[row, row + 1 : stop] @ Y[row + 1 : stop]) * offset
                    Y[row] /= 1 + T[row, row] * offset
            return self._Q @ Y
