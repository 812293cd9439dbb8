"""A real deflating subspace of S_ξ."""

from dataclasses import dataclass

import numpy as np
import scipy
import scipy.linalg as linalg

from passivemor.errors import InfeasibleError


class InseparableError(InfeasibleError):
    """LAPACK could not reorder a Schur form."""


def schur_values(T: np.ndarray) -> np.ndarray:
    """The eigenvalues of a real Schur form in the order of its diagonal, with pairs exactly conjugate."""
    values = T.diagonal().astype(complex)
    first = np.flatnonzero(T.diagonal(-1))
    height = np.sqrt(abs(T[first, first + 1])) * np.sqrt(abs(T[first + 1, first]))
    values[first] += 1j * height
    values[first + 1] -= 1j * height
    return values


def lead_with(T: np.ndarray, Q: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The block of a real Schur form Q T Qᵀ that has the wanted eigenvalues, and its orthonormal basis."""
    if not wanted.any():
        return T[:0, :0], Q[:, :0]
    T, Q, _, _, count, _, _, failed = linalg.lapack.dtrsen(wanted, T, Q, job="N")
    if failed:
        raise InseparableError("the chosen spectral zeros are too close to the others to be separated from them")
    return T[:count, :count], Q[:, :count]


@dataclass(frozen=True, repr=False)
class Subspace:
    """Real U, V, W and R, in SI units, with S_ξ(s) [U; V; W] = [EV; −EᵀU; 0] (R − sI)."""

    U: np.ndarray
    V: np.ndarray
    W: np.ndarray
    R: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """The spectral zeros that it belongs to: the eigenvalues of R."""
        return np.linalg.eigvals(self.R).astype(complex)

    def restrict(self, values: np.ndarray) -> "Subspace":
        """The part that belongs to some of its zeros, and to their conjugates."""
        R, (scale, _) = linalg.matrix_balance(self.R, permute=False, separate=True)
        T, Q = linalg.schur(R)
        own = schur_values(T)
        wanted = np.zeros(len(T), dtype=bool)
        wanted[scipy.optimize.linear_sum_assignment(abs(np.asarray(values)[:, None] - own))[1]] = True
        R, Q = lead_with(T, Q, wanted)
        Q = scale[:, None] * Q
        return Subspace(self.U @ Q, self.V @ Q, self.W @ Q, R)
