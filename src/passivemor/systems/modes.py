"""Solves with I + zM for many z at once, from one similarity M = V T V⁻¹.

Where the eigenvectors are well conditioned, V holds their real and imaginary parts, and T has a block of size 1 or 2
for each pole or pair. A solve then costs a few operations a state, and all products are real.
Otherwise T is the triangular Schur form, and V is unitary.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint

LARGEST_CONDITION = 2e5
"""Of any eigenvalue. Modal coordinates lose about this factor in accuracy."""
FEWEST_MODES = 64
"""Below this order, the Schur form costs no more."""
SYMMETRY_ROUNDING = 1e-13
PANEL = 24
"""The rows of a triangular solve that one matrix product updates."""
CHUNK_ENTRIES = 1 << 19
"""The complex numbers that stay in a processor's cache together."""
AT_INFINITY = 1e-14
"""A smaller eigenvalue of σ(σE − A)⁻¹E belongs to a pole at infinity."""


def times(M: np.ndarray, X: np.ndarray) -> np.ndarray:
    """M X for a complex X, in real arithmetic if M is real."""
    return M @ X if np.iscomplexobj(M) else (M @ np.ascontiguousarray(X).view(float)).view(complex)


def chunks(points: int, entries_each: int) -> list[slice]:
    """Runs of points whose entries fit in the cache together."""
    step = max(1, CHUNK_ENTRIES // max(1, entries_each))
    return [slice(first, first + step) for first in range(0, points, step)]


@dataclass(frozen=True)
class Modes:
    """M = right·T·left, where left = right⁻¹ and T has the eigenvalues `values`."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray
    triangle: np.ndarray | None = None
    """T, if it is the Schur form."""

    @classmethod
    def of(cls, M: np.ndarray) -> "Modes":
        """The modal form of a real matrix if that is accurate, else its Schur form."""
        checkpoint()
        if not len(M):
            return cls(np.zeros(0), M, M)
        if len(M) < FEWEST_MODES:
            return cls._of_schur_form(*linalg.schur(M + 0j, check_finite=False))
        if abs(M - M.T).max() <= SYMMETRY_ROUNDING * abs(M).max():
            values, vectors = np.linalg.eigh((M + M.T) / 2)
            return cls(values, vectors, vectors.T)
        modal = cls._of_eigenvectors(M)
        if modal is not None:
            return modal
        # The real Schur form and its conversion take half the time of the complex one.
        return cls._of_schur_form(*linalg.rsf2csf(*linalg.schur(M, check_finite=False), check_finite=False))

    @classmethod
    def _of_schur_form(cls, T: np.ndarray, Q: np.ndarray) -> "Modes":
        return cls(np.diag(T), Q, Q.conj().T, T)

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def _of_eigenvectors(cls, M: np.ndarray) -> "Modes | None":
        """None if an eigenvalue is too ill-conditioned."""
        values, vectors = np.linalg.eig(M)
        checkpoint()
        right = np.where(values.imag < 0, -vectors.imag, vectors.real)
        try:
            left = np.linalg.inv(right)
        except np.linalg.LinAlgError:
            return None
        # The right eigenvectors have the length 1, so that of a left one is its eigenvalue's condition number.
        return cls(values, right, left) if np.linalg.norm(left, axis=1).max() <= LARGEST_CONDITION else None

    @property
    def partners(self) -> np.ndarray:
        """The index of each eigenvalue's conjugate, which LAPACK lists next to it."""
        return np.arange(len(self.values)) + np.sign(self.values.imag).astype(int)

    def _blocks(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """p and q with (I + zT)⁻¹y = p·y + q·y[partners], with the shape (states, points)."""
        halves = 0.5 / (1 + self.values[:, None] * z)
        mirrored = halves[self.partners]
        return halves + mirrored, 1j * (mirrored - halves)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def solve(self, z: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """(I + zT)⁻¹Y, with one z for each column. Y may be overwritten."""
        T = self.triangle
        if T is None:
            p, q = self._blocks(z)
            return np.asarray(p * Y + q * Y[self.partners])

        # Back substitution for all z at once, in panels of rows.
        pivots = 1 / (1 + self.values[:, None] * z)
        for stop in range(len(T), 0, -PANEL):
            start = max(0, stop - PANEL)
            Y[start:stop] -= (T[start:stop, stop:] @ Y[stop:]) * z
            for row in range(stop - 1, start - 1, -1):
                solved = slice(row + 1, stop)
                Y[row] = (Y[row] - (T[row, solved] @ Y[solved]) * z) * pivots[row]
        return Y

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def sandwich(self, rows: np.ndarray, z: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """rows·(I + zT)⁻¹·columns for each z, with the shape (points, rows, columns). Both are real if V is."""
        order, width = columns.shape
        product = np.empty((len(z), len(rows), width), dtype=complex)
        for chunk in chunks(len(z), columns.size):
            checkpoint()
            count = len(z[chunk])
            if self.triangle is not None:
                block = rows @ self.solve(np.repeat(z[chunk], width), np.tile(columns, count))
                product[chunk] = block.reshape(len(rows), count, width).transpose(1, 0, 2)
                continue
            # p·y + q·y[partners], with the real and the imaginary part of each point side by side.
            weights = np.stack(self._blocks(z[chunk]), axis=1).view(float).transpose(0, 2, 1)
            Y = weights @ np.stack([columns, columns[self.partners]], axis=1)
            block = (rows @ Y.reshape(order, 2 * count * width)).reshape(len(rows), count, 2, width)
            product[chunk].real, product[chunk].imag = block.transpose(2, 1, 0, 3)
        return product


def finite_poles(values: np.ndarray, center: float) -> np.ndarray:
    """The poles that belong to eigenvalues of σ(σE − A)⁻¹E. Rounding may leave an infinite one, far out."""
    return center * (1 - 1 / values[abs(values) > AT_INFINITY]) + 0j
