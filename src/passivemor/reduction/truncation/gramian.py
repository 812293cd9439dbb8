"""The weighted Gramian of the band, whose leading eigenvectors are the states to keep:

    P = Re Σₖ xₖ Qₖ xₖᴴ,    xₖ = (I + zₖT)⁻¹b,    Qₖ = Σ over the views of weight·R Rᴴ/size.

R is the right factor of a view: the inputs that it applies to the model.
"""

from typing import NamedTuple

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.reduction.truncation.weighting import Weighting
from passivemor.systems.cayley import Cayley
from passivemor.systems.gram import gram_factor
from passivemor.systems.modes import chunks
from passivemor.systems.norms import adjoints, estimated_norms

SMALL_OPERATIONS = 1e8
"""Up to this cost of one Gramian, it is summed from the xₖ, which keeps more digits."""
CHEAP_OPERATIONS = 1e9
"""Up to this cost, no Qₖ is taken for a multiple of I."""
ROUNDING_SHARE = 0.01
"""The share of the tolerance that the rounding of the modal Gramian may stand for."""
RIDGE = 1e-14
"""Of its trace, added to a Qₖ so that it has a Cholesky factor."""
NEGLIGIBLE_STATE = 1e-14
"""A balanced state with this share of the largest singular value is only rounding."""


class GramianSpectrum(NamedTuple):
    """The eigenvalues of P, largest first, and its eigenvectors."""

    values: np.ndarray
    vectors: np.ndarray

    @property
    def root(self) -> np.ndarray:
        """F with FFᵀ = P."""
        return np.asarray(self.vectors * np.sqrt(self.values))


def weight_roots(weights: np.ndarray, factors: list[np.ndarray], at: np.ndarray | slice) -> np.ndarray:
    """The Cholesky factor of Qₖ at some of the frequencies."""
    ports = factors[0].shape[1]
    Q = np.zeros((weights[0, at].size, ports, ports), dtype=np.result_type(*factors))
    for weight, stack in zip(weights, factors, strict=True):
        R = stack[at] if len(stack) > 1 else stack
        Q += weight[at, None, None] * (R @ adjoints(R))
    ridge = RIDGE * np.trace(Q, axis1=1, axis2=2).real + np.finfo(float).tiny
    return np.linalg.cholesky(Q + ridge[:, None, None] * np.eye(ports))


def outer_sum(Y: np.ndarray) -> np.ndarray:
    """Re Σₖ YₖYₖᴴ of a complex stack."""
    checkpoint()
    side_by_side = Y.transpose(1, 0, 2).reshape(Y.shape[1], len(Y) * Y.shape[2])
    parts = np.ascontiguousarray(side_by_side).view(float)
    return np.asarray(parts @ parts.T)


def quadrature(model: Cayley, weighting: Weighting) -> np.ndarray:
    """What each view at each sample counts for before any reweighting: its stretch of the band over its size."""
    return np.asarray(weighting.gains * weighting.widths / model.center)


class SnapshotGramian:
    """P from the xₖ themselves, for any model and any measure. `transposed` gives the Gramian of what is observed."""

    def __init__(self, model: Cayley, weighting: Weighting, transposed: bool = False) -> None:
        self._quadrature = quadrature(model, weighting)
        views = weighting.view_factors()
        self._factors = [view.left.transpose(0, 2, 1) if transposed else view.right for view in views]
        if transposed:
            model = model.transposed()
        self._states = np.nan_to_num(model.states(weighting.omega), copy=False)

        # P holds half the digits of the xₖ. In its own eigenvectors it is graded, and then holds them all.
        self._basis = np.eye(model.order)
        self._basis = self.spectrum().vectors
        for at in chunks(len(self._states), model.b.size):
            rotated = np.tensordot(self._basis.T, self._states[at].view(float), axes=(1, 1))
            self._states[at] = rotated.view(complex).transpose(1, 0, 2)

    def spectrum(self, weights: np.ndarray | float = 1.0) -> GramianSpectrum:
        """That of P, with these weights on each view and frequency."""
        count, order, ports = self._states.shape
        weights = weights * self._quadrature
        P = np.zeros((order, order))
        for at in chunks(count, order * ports):
            P += outer_sum(self._states[at] @ weight_roots(weights, self._factors, at))

        # Pivoted Cholesky and the SVD keep the small eigenvalues of a graded matrix, which `eigh` would lose.
        F = gram_factor(P)
        if not len(F):
            return GramianSpectrum(np.zeros(order), self._basis)
        vectors, roots, _ = np.linalg.svd(F.T)
        return GramianSpectrum(np.pad(roots**2, (0, order - len(roots))), self._basis @ vectors)


class ModalGramian:
    """P with no xₖ stored. Let T = VΛV⁻¹ and dₖ = 1/(1 + zₖλ). The terms with Qₖ ≈ qₖI are one Hadamard product:

        Re V [(V⁻¹b)(V⁻¹b)ᴴ ∘ Σₖ qₖ dₖ dₖᴴ] Vᴴ.

    Only if `approximate` is any Qₖ treated so.
    """

    def __init__(self, model: Cayley, weighting: Weighting, approximate: bool) -> None:
        self._quadrature = quadrature(model, weighting)
        self._factors = [view.right for view in weighting.view_factors()]
        self._levels = np.empty_like(self._quadrature)
        """‖R‖₂² for each view and frequency."""
        self._is_even = np.full(len(weighting.omega), approximate)
        for view, R in enumerate(self._factors):
            self._levels[view] = estimated_norms(R) ** 2
            # RRᴴ is near a multiple of I if its mean eigenvalue is at least half of its largest.
            mean = np.linalg.norm(R, axis=(1, 2)) ** 2 / len(model.d)
            self._is_even &= 2 * mean >= self._levels[view]

        # With Π the exchange of conjugate partners, V = right·(I + iΠ) and V⁻¹ = (I − iΠ)·left/2.
        self._modes = model.modes
        inputs = self._modes.left @ model.b
        self._inputs = (inputs - 1j * inputs[self._modes.partners]) / 2
        self._d = 1 / (1 + self._modes.values[:, None] * model.z(weighting.omega))

    def spectrum(self, weights: np.ndarray | float = 1.0) -> GramianSpectrum:
        """That of P, with these weights on each view and frequency."""
        weights = weights * self._quadrature
        partners = self._modes.partners
        inputs = self._inputs

        d = self._d[:, self._is_even]
        q = (weights * self._levels).sum(axis=0)[self._is_even]
        hadamard = (inputs @ inputs.conj().T) * ((d * q) @ d.conj().T)
        hadamard += 1j * hadamard[partners]
        P = hadamard.real + hadamard.imag[:, partners]

        uneven = np.flatnonzero(~self._is_even)
        for chunk in chunks(len(uneven), inputs.size):
            at = uneven[chunk]
            Y = self._d.T[at, :, None] * (inputs @ weight_roots(weights, self._factors, at))
            P += outer_sum(Y + 1j * Y[:, partners])

        checkpoint()
        values, vectors = np.linalg.eigh(self._modes.right @ P @ self._modes.right.T)
        return GramianSpectrum(values[::-1], vectors[:, ::-1].copy())


def cheapest_gramian(
    model: Cayley, weighting: Weighting, tol: float
) -> tuple[SnapshotGramian | ModalGramian, GramianSpectrum]:
    """The modal Gramian where it saves time and resolves `tol`, or else that of the snapshots; and its spectrum."""
    ports = len(model.d)
    operations = (model.order + ports) ** 2 * ports * len(weighting.omega)
    if operations > SMALL_OPERATIONS and model.modes.triangle is None:
        modal = ModalGramian(model, weighting, approximate=operations > CHEAP_OPERATIONS)
        spectrum = modal.spectrum()
        # P is semidefinite, so a negative eigenvalue shows what rounding did as the modes cancelled. An error of
        # `tol` at the narrowest sample must stand out from that.
        narrowest = (weighting.widths / np.maximum(weighting.omega, model.center)).min()
        if -spectrum.values[-1] < ROUNDING_SHARE * tol * narrowest:
            return modal, spectrum
    snapshots = SnapshotGramian(model, weighting)
    return snapshots, snapshots.spectrum()


def band_balanced(model: Cayley, weighting: Weighting) -> Cayley:
    """The states that the band both reaches and sees, most important first. Its truncations need not be passive.

    This is frequency-weighted balancing, by the square-root method.
    """
    reached = SnapshotGramian(model, weighting).spectrum().root
    seen = SnapshotGramian(model, weighting, transposed=True).spectrum().root
    U, values, Vt = np.linalg.svd(seen.T @ reached)
    kept = values > NEGLIGIBLE_STATE * values.max(initial=0)
    roots = np.sqrt(values[kept])
    return model.projected(seen @ U[:, kept] / roots, reached @ Vt[kept].T / roots)
