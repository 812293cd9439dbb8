"""The response of a small dense system at many frequencies at once."""

import numpy as np
import scipy.linalg as linalg

from passivemor.errors import InputError
from passivemor.systems.descriptor import System

PANEL = 24
CHUNK_ENTRIES = 1 << 19


def equilibrate(magnitude: np.ndarray, sweeps: int = 30) -> np.ndarray:
    """The diagonal d for which every row and column of d·|M|·d peaks at about 1."""
    size = np.maximum(abs(magnitude), abs(magnitude.T))
    scale = np.ones(len(size))
    for _ in range(sweeps):
        rows = (size * scale).max(axis=1, initial=0) * scale
        rows[rows == 0] = 1.0
        scale /= np.sqrt(rows)
        if abs(rows - 1).max(initial=0) < 1e-3:
            break
    return scale


def real_times_complex(M: np.ndarray, X: np.ndarray) -> np.ndarray:
    """M X in real arithmetic."""
    return (M @ np.ascontiguousarray(X).view(float)).view(complex)


def complex_schur(M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T and Q with M = Q T Qᴴ and T triangular."""
    if len(M) < 48:
        return linalg.schur(M + 0j, check_finite=False) if len(M) else (M + 0j, M + 0j)
    return linalg.rsf2csf(*linalg.schur(M, check_finite=False), check_finite=False)


def solve_shifted(T: np.ndarray, offsets: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Overwrite Y with (I + offset·T)⁻¹Y, for a triangular T and one offset for each column."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for stop in range(len(T), 0, -PANEL):
            start = max(0, stop - PANEL)
            if stop < len(T):
                Y[start:stop] -= (T[start:stop, stop:] @ Y[stop:]) * offsets
            pivots = 1 / (1 + np.diag(T)[start:stop, None] * offsets)
            for row in range(stop - 1, start - 1, -1):
                Y[row] -= (T[row, row + 1 : stop] @ Y[row + 1 : stop]) * offsets
                Y[row] *= pivots[row - start]
    return Y


def finite_poles(reciprocals: np.ndarray, center: float) -> np.ndarray:
    """The poles that belong to eigenvalues of (s₀E − A)⁻¹E. Rounding may leave an infinite one, far out."""
    return center - 1 / reciprocals[abs(reciprocals) * center > 1e-14]


class Resolvent:
    """(sE − A)⁻¹B for many s, from one Schur form of (s₀E − A)⁻¹E.

    That form alone loses digits far from s₀, so solutions are refined against E and A.
    """

    def __init__(self, system: System, center: float) -> None:
        """`center` is s₀ > 0, in rad/s: the middle of the frequencies that will be asked for."""
        self.system = system = system.to_dense()
        # An unstable system may have a pole at the very point that was asked for.
        for self.center in (center, 1.37 * center):
            d = np.exp2(np.round(np.log2(equilibrate(self.center * abs(system.E) + abs(system.A), 8))))
            self._scale, self._E, self._A = d, system.E * np.outer(d, d), system.A * np.outer(d, d)
            try:
                inverse = np.linalg.inv(self.center * self._E - self._A)
                break
            except np.linalg.LinAlgError:
                continue
        else:
            raise InputError("the pencil sE − A is singular, so the system has no response")
        self._B, self._C = system.B * d[:, None], system.C * d
        self._M, self._start = inverse @ self._E, inverse @ self._B
        self._T, self._Q = complex_schur(self._M)
        self._left = self._Q.conj().T @ inverse
        self._first, self._last = self._left @ self._B, self._C @ self._Q

    @property
    def poles(self) -> np.ndarray:
        """The finite poles, in rad/s. Rounding may leave an infinite one among them, far out."""
        return finite_poles(np.diag(self._T), self.center)

    def loaded_poles(self, load: float) -> np.ndarray:
        """The finite poles of (H + load·I)⁻¹. With no load, they are the zeros of H."""
        gain = self._C @ self._start + self.system.D + load * np.eye(len(self._C))
        closed = self._M - self._start @ np.linalg.lstsq(gain, self._C @ self._M, rcond=1e-13)[0]
        return finite_poles(np.linalg.eigvals(closed) + 0j, self.center)

    def states(self, s: np.ndarray) -> np.ndarray:
        """(sE − A)⁻¹B at each point, with shape (points, states, ports)."""
        s = np.asarray(s, dtype=complex)
        states = np.empty((len(s), *self._B.shape), dtype=complex)
        for chunk in self._chunks(len(s)):
            states[chunk] = self._refined(s[chunk], self._B) * self._scale[:, None]
        return states

    def transfer(self, s: np.ndarray) -> np.ndarray:
        """H(s) at each point, with shape (points, ports, ports)."""
        s = np.asarray(s, dtype=complex)
        ports = len(self._C)
        H = np.empty((len(s), ports, ports), dtype=complex)
        with np.errstate(invalid="ignore", over="ignore"):
            for chunk in self._chunks(len(s)):
                H[chunk] = self._transfer(s[chunk])
        return H

    def _chunks(self, points: int) -> list[slice]:
        step = max(1, CHUNK_ENTRIES // max(1, self._B.size))
        return [slice(first, first + step) for first in range(0, points, step)]

    def _transfer(self, s: np.ndarray) -> np.ndarray:
        ports, D = len(self._C), self.system.D
        if ports < 4 or self.system.measure.loads or self.system.measure.nets:
            return self._C @ self._refined(s, self._B) + D
        # Refining one mixture of the ports shows the points at which the others need it too.
        Y = solve_shifted(self._T, np.repeat(s - self.center, ports), np.tile(self._first, len(s)))
        H = (self._last @ Y).reshape(ports, len(s), ports).transpose(1, 0, 2) + D
        mixture = np.cos(np.arange(ports) ** 2 + 1.0)[:, None]
        probe = self._C @ self._refined(s, self._B @ mixture) + D @ mixture
        rough = ~(abs(H @ mixture - probe).max(axis=(1, 2)) <= 1e-12 * abs(probe).max(axis=(1, 2)))
        if rough.any():
            H[rough] = self._C @ self._refined(s[rough], self._B) + D
        return H

    def _refined(self, points: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        order, width = inputs.shape
        s, B = np.repeat(points, width), np.tile(inputs, len(points))
        with np.errstate(invalid="ignore", over="ignore"):
            X = self._Q @ solve_shifted(self._T, s - self.center, np.tile(self._left @ inputs, len(points)))
            rough = np.arange(len(s))
            for step in range(3):
                part = X[:, rough]
                terms = real_times_complex(self._E, part) * s[rough], real_times_complex(self._A, part)
                residual = B[:, rough] - terms[0] + terms[1]
                if step:
                    # A residual at the level of rounding is as good as a direct solve's.
                    sizes = (abs(self._E) @ abs(part)) * abs(s[rough]) + abs(self._A) @ abs(part)
                    large = ~(peaks(residual) <= 2e-15 * peaks(sizes))
                    rough, residual = rough[large], residual[:, large]
                correction = self._Q @ solve_shifted(self._T, s[rough] - self.center, self._left @ residual)
                X[:, rough] += correction
                rough = rough[~(peaks(correction) <= 1e-7 * peaks(X[:, rough]))]
                if not len(rough):
                    break
        X = X.reshape(order, len(points), width).transpose(1, 0, 2)
        for point in np.unique(rough // width):
            try:
                X[point] = np.linalg.solve(points[point] * self._E - self._A, inputs)
            except np.linalg.LinAlgError:
                X[point] = np.nan
        return X


def peaks(columns: np.ndarray) -> np.ndarray:
    """The largest magnitude in each column."""
    return abs(columns).max(axis=0, initial=0)
