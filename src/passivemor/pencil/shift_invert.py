"""Shift-and-invert of the shifted pencil, by block elimination."""

import numpy as np

from passivemor.pencil.operators import Factorization, SingularShiftError
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.systems.descriptor import dense


class ShiftInvert:
    """S_ξ(σ)⁻¹N, whose eigenvalues are θ = 1/(λ − σ) for the spectral zeros λ.

    With K(s) = sE − A, one application is a solve with K(σ − ξ/2), one with K(−σ − ξ/2)ᵀ, and one
    with the m×m Schur complement Φ(σ). For σ on the imaginary axis the two matrices are conjugate,
    and one factorization serves both. Creating and applying it are collective. Close it after use.
    """

    def __init__(self, pencil: ShiftedPencil, sigma: complex) -> None:
        self.pencil = pencil
        self.sigma = sigma = complex(sigma)
        self.dtype = np.dtype(complex if sigma.imag else float)
        system = pencil.operators
        self.forward = system.factor(sigma - pencil.xi / 2)
        self._adjoint: Factorization | None = None
        try:
            if sigma.real:
                self._adjoint = system.factor(-sigma - pencil.xi / 2)
            self.Y, self.X = self._port_vectors()
        except BaseException:
            self.close()
            raise
        self.transfer = system.sum(system.Ct.T @ self.X) + system.D
        """H(σ − ξ/2)."""
        self._coupling = self.transfer - system.D + system.sum(system.B.T @ self.Y)
        if not np.isfinite(self._coupling).all():
            self.close()
            raise SingularShiftError(f"sE − A is singular at s = {sigma - pencil.xi / 2:g} rad/s")

    def apply(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map the block [U, V] to ([U', V'], W'), where S_ξ(σ) [U'; V'; W'] = [EV; −EᵀU; 0]."""
        system, half = self.pencil.operators, block.shape[1] // 2
        image = self._solve_both(system.times_E(block[:, :half], True), system.times_E(block[:, half:]))
        U, V = image[:, :half], image[:, half:]
        try:
            W = np.linalg.solve(
                self._coupling + self.pencil.corner, system.sum(outputs(system.Ct, V) - outputs(system.B, U))
            )
        except np.linalg.LinAlgError:
            raise SingularShiftError(f"the pencil is singular at σ = {self.sigma:g} rad/s") from None
        U += (W.T @ self.Y.T).T
        np.subtract((W.T @ self.X.T).T, V, out=V)
        return image, W

    def apply_flat(self, vector: np.ndarray) -> np.ndarray:
        """`apply` as a real operator on `flatten`'s vectors. For a complex σ its eigenvalues are θ and θ̄."""
        return flatten(self.apply(self.unflatten(vector))[0])

    def unflatten(self, vector: np.ndarray) -> np.ndarray:
        """The block [U, V] that a real vector stands for."""
        return np.ascontiguousarray(vector).view(self.dtype).reshape(len(self.X), -1, order="F")

    def close(self) -> None:
        """Release the factorizations."""
        self.forward.release()
        if self._adjoint is not None:
            self._adjoint.release()

    def __enter__(self) -> "ShiftInvert":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _port_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """K(−σ − ξ/2)⁻ᵀCᵀ and K(σ − ξ/2)⁻¹B."""
        system = self.pencil.operators
        B = np.asfortranarray(dense(system.B), dtype=self.dtype)
        if system.reciprocal and system.signs is not None and self._adjoint is None:
            X = self.forward.solve(B)
            signs = system.signs[:, None]
            port_signs = np.sign(system.sum(np.diagonal(outputs(system.Ct, B.real * signs))))
            return X.conj() * signs * port_signs, X
        both = self._solve_both(dense(system.Ct).astype(self.dtype), B)
        return both[:, : B.shape[1]], both[:, B.shape[1] :]

    def _solve_both(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """[K(−σ − ξ/2)⁻ᵀ left, K(σ − ξ/2)⁻¹ right]."""
        signs, half = self.pencil.operators.signs, left.shape[1]
        both = np.empty((len(left), 2 * half), dtype=self.dtype, order="F")
        if self._adjoint is not None:
            both[:, :half], both[:, half:] = self._adjoint.solve(left, True), self.forward.solve(right)
        elif signs is None:
            both[:, :half], both[:, half:] = self.forward.solve(left.conj(), True).conj(), self.forward.solve(right)
        else:
            # Kᵀ = JKJ, so one pass over the factors serves both halves.
            both[:, :half], both[:, half:] = left.conj() * signs[:, None], right
            both = np.asfortranarray(self.forward.solve(both))
            np.multiply(both[:, :half].conj(), signs[:, None], out=both[:, :half])
        return both


def outputs(ports: np.ndarray, block: np.ndarray) -> np.ndarray:
    """portsᵀ block on this rank, touching only the rows that a sparse port matrix uses."""
    if isinstance(ports, np.ndarray):
        return ports.T @ block
    entries = ports.tocoo()
    product = np.zeros((ports.shape[1], block.shape[1]), dtype=block.dtype)
    np.add.at(product, entries.col, entries.data[:, None] * block[entries.row])
    return product


def flatten(block: np.ndarray) -> np.ndarray:
    """A real or complex block as one real vector."""
    return block.ravel(order="F").view(float)
