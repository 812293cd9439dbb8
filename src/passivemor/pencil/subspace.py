"""A real deflating subspace of S_ξ, and the real Schur forms that describe one."""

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
    second = first + 1
    # Two roots, as the product of the entries may overflow.
    height = np.sqrt(abs(T[first, second])) * np.sqrt(abs(T[second, first]))
    values[first] += 1j * height
    values[second] -= 1j * height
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
    """Real U, V, W and R, in SI units, with S_ξ(s) [U; V; W] = [EV; −EᵀU; 0] (R − sI).

    For a distributed system, U and V hold this rank's rows.
    """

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
        balanced, (scale, _) = linalg.matrix_balance(self.R, permute=False, separate=True)
        T, Q = linalg.schur(balanced)

        # A matching, so that a multiple zero is taken as often as it is listed.
        distances = abs(np.asarray(values)[:, None] - schur_values(T))
        _, matched = scipy.optimize.linear_sum_assignment(distances)
        wanted = np.zeros(len(T), dtype=bool)
        wanted[matched] = True

        R, Q = lead_with(T, Q, wanted)
        Q = scale[:, None] * Q
        return Subspace(self.U @ Q, self.V @ Q, self.W @ Q, R)


def in_basis(subspace: Subspace, T: np.ndarray) -> Subspace:
    """The same subspace, spanned by the columns of [U; V; W]·T."""
    return Subspace(subspace.U @ T, subspace.V @ T, subspace.W @ T, np.linalg.solve(T, subspace.R @ T))


def columns_of(subspace: Subspace, columns: list[int]) -> Subspace:
    """The part that some columns span. They must be whole blocks of a block diagonal R."""
    R = subspace.R[np.ix_(columns, columns)]
    return Subspace(subspace.U[:, columns], subspace.V[:, columns], subspace.W[:, columns], R)
