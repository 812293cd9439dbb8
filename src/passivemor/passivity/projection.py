"""The paper's projection on bases U and V, in coordinates where the symmetric part of X̂ = −UᵀEV is I.

Every function is collective. U and V hold this rank's rows, and only small matrices are summed across the ranks.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.passivity.products import SystemProducts
from passivemor.pencil.subspace import Subspace, in_basis

NORMALIZING_PASSES = 2
"""The second pass removes what an ill-conditioned X̂ left of the first one's rounding."""
LARGEST_DEFECT = 0.5
"""If a pass leaves X̂ this far from I, then X̂ was positive definite only by its rounding."""


class ExplicitModel(NamedTuple):
    """The matrices of x' = A x + B u, y = C x + D u."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


class ProjectedMatrices(NamedTuple):
    """X̂ = −UᵀEV, UᵀAV, UᵀB and CV."""

    X: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    def realization(self, D: np.ndarray) -> ExplicitModel:
        """The model of Theorem 4: {(UᵀEV)⁻¹UᵀAV, (UᵀEV)⁻¹UᵀB, CV, D}."""
        A = np.linalg.solve(-self.X, self.A)
        B = np.linalg.solve(-self.X, self.B)
        return ExplicitModel(A, B, self.C, D)

    def for_feedthrough(self, change: np.ndarray, W: np.ndarray) -> "ProjectedMatrices":
        """The matrices that go with the feedthrough D + K, where K is the `change`.

        [−W, I]ᵀK[−W, I] is added to [[UᵀAV, UᵀB], [CV, D]]. The inputs u = Wx do not feel that, so the interpolation
        conditions stay (Mayo and Antoulas, Linear Algebra Appl. 425, 2007).
        """
        A = self.A + W.T @ change @ W
        B = self.B - W.T @ change
        C = self.C - change @ W
        return ProjectedMatrices(self.X, A, B, C)


@dataclass(frozen=True)
class PetrovProjection:
    """A system projected on normalized bases. It has only small matrices, which all ranks have alike."""

    matrices: ProjectedMatrices
    terms: ProjectedMatrices
    """For each entry of `matrices`, the size of the terms that it is the sum of."""
    W: np.ndarray
    own_D: np.ndarray
    """The system's feedthrough."""
    D: np.ndarray
    """The model's."""

    @property
    def model(self) -> ExplicitModel:
        """The projected model M̂, which has E = I."""
        return self.matrices.for_feedthrough(self.D - self.own_D, self.W).realization(self.D)


def inverse_cholesky_factor(X: np.ndarray) -> np.ndarray | None:
    """The upper triangular T with TᵀXT = I, or None unless the symmetric X is positive definite."""
    try:
        return linalg.solve_triangular(linalg.cholesky(X), np.eye(len(X)))
    except (np.linalg.LinAlgError, ValueError):
        return None


def normalized(system: SystemProducts, subspace: Subspace) -> Subspace | None:
    """The same subspace in a basis where the symmetric part of X̂ is I. None unless that is positive definite."""
    communicator = system.communicator
    for _ in range(NORMALIZING_PASSES):
        X = -communicator.sum(subspace.U.T @ system.times_E(subspace.V))
        X = (X + X.T) / 2
        T = communicator.on_root(partial(inverse_cholesky_factor, X))
        if T is None:
            return None
        subspace = in_basis(subspace, T)
    defect = abs(X - np.eye(len(X))).max()
    return subspace if defect < LARGEST_DEFECT else None


def projected_matrices(system: SystemProducts, U: np.ndarray, V: np.ndarray) -> ProjectedMatrices:
    """The projected matrices in plain double precision, which is enough to compare models."""
    return summed(system, U, V, system.times_E(V), system.times_A(V))


def project_on(system: SystemProducts, subspace: Subspace, D: np.ndarray | None = None) -> PetrovProjection:
    """The projection on a normalized subspace, with what bounds its rounding. `D` replaces the system's feedthrough."""
    EV, AV = system.with_terms(subspace.V)
    matrices = summed(system, subspace.U, subspace.V, EV.value, AV.value)

    total = system.communicator.sum
    left = abs(subspace.U)
    terms = ProjectedMatrices(
        X=total(left.T @ EV.terms),
        A=total(left.T @ AV.terms),
        B=total(abs(system.B).T @ left).T,
        C=total(abs(system.Ct).T @ abs(subspace.V)),
    )
    return PetrovProjection(matrices, terms, subspace.W, system.D, system.D if D is None else D)


def summed(system: SystemProducts, U: np.ndarray, V: np.ndarray, EV: np.ndarray, AV: np.ndarray) -> ProjectedMatrices:
    """Each rank's share of the projected matrices, added up."""
    total = system.communicator.sum
    return ProjectedMatrices(
        X=-total(U.T @ EV),
        A=total(U.T @ AV),
        B=total(system.B.T @ U).T,
        C=total(system.Ct.T @ V),
    )
