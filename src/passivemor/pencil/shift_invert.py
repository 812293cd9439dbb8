"""Shift-and-invert of the shifted pencil, by block elimination."""

from contextlib import ExitStack
from functools import cached_property
from typing import NamedTuple

import numpy as np

from passivemor.pencil.operators import Factorization, SingularShiftError, SystemOperators
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.systems.arguments import Matrix, dense


class Image(NamedTuple):
    """The solution [U; V; W] of a system with the pencil."""

    states: np.ndarray
    """This rank's rows of the block [U, V]."""
    W: np.ndarray


def outputs(ports: Matrix, block: np.ndarray) -> np.ndarray:
    """portsᵀ block on this rank, touching only the rows that a sparse port matrix uses."""
    if isinstance(ports, np.ndarray):
        return ports.T @ block
    ports = ports.tocsc()
    product = np.zeros((ports.shape[1], block.shape[1]), dtype=block.dtype)
    columns = np.repeat(np.arange(ports.shape[1]), np.diff(ports.indptr))
    np.add.at(product, columns, ports.data[:, None] * block[ports.indices])
    return product


def right_side(matrix: Matrix, point: complex) -> np.ndarray:
    """A block as the solvers take it at a point: by columns, and complex if the point is."""
    return np.asfortranarray(dense(matrix), dtype=complex if point.imag else float)


def port_vectors(system: SystemOperators, factors: Factorization, point: complex) -> np.ndarray:
    """(sE − A)⁻¹B, from the factors at s = `point`. Collective."""
    return factors.solve(right_side(system.B, point))


def transfer_from(system: SystemOperators, vectors: np.ndarray) -> np.ndarray:
    """H at the point of some port vectors. Collective."""
    return system.sum(outputs(system.Ct, vectors)) + system.D


class ShiftInvert:
    """S_ξ(σ)⁻¹N, whose eigenvalues are θ = 1/(λ − σ) for the spectral zeros λ.

    With K(s) = sE − A, one application is a solve with K(σ − ξ/2), one with K(−σ − ξ/2)ᵀ, and one with the
    m×m Schur complement Φ(σ). For σ on the imaginary axis the two matrices are conjugate, and one factorization
    serves both. A caller that has the `factors`, or X = K(σ − ξ/2)⁻¹B, may lend them.

    Creating and applying it are collective. Close it after use.
    """

    def __init__(
        self,
        pencil: ShiftedPencil,
        sigma: complex,
        factors: tuple[Factorization, ...] = (),
        X: np.ndarray | None = None,
    ) -> None:
        self.pencil = pencil
        self.system = pencil.operators
        self.sigma = complex(sigma)
        self.dtype = np.dtype(complex if self.sigma.imag else float)
        with ExitStack() as owned:
            self.factors = factors or self._factor(owned)
            self.X = port_vectors(self.system, self.factors[0], self.sigma) if X is None else X
            self.Y = self._adjoint_port_vectors()
            self.transfer = transfer_from(self.system, self.X)
            """H(σ − ξ/2)."""
            mirrored = self.system.sum(outputs(self.system.B, self.Y))
            self._coupling = self.transfer - self.system.D + mirrored
            if not np.isfinite(self._coupling).all():
                raise SingularShiftError(f"sE − A is singular at s = {self.sigma - pencil.xi / 2:g} rad/s")
            # Nothing failed, so the factors outlive this block.
            self.close = owned.pop_all().close

    def _factor(self, owned: ExitStack) -> tuple[Factorization, ...]:
        points = [self.sigma, -self.sigma] if self.sigma.real else [self.sigma]
        factors = []
        for point in points:
            factors.append(self.system.factor(point - self.pencil.xi / 2))
            owned.callback(factors[-1].release)
        return tuple(factors)

    def _adjoint_port_vectors(self) -> np.ndarray:
        """Y = K(−σ − ξ/2)⁻ᵀCᵀ. On the axis, reciprocity gives it without a solve."""
        if self.pencil.port_signs is not None and not self.sigma.real:
            return np.asarray(self.X.conj() * self.pencil.state_signs * self.pencil.port_signs)
        return self._solve_adjoint(right_side(self.system.Ct, self.sigma))

    @cached_property
    def popov(self) -> np.ndarray:
        """Φ(σ) = H(σ − ξ/2) + H(−σ − ξ/2)ᵀ − ξI, which is singular at a spectral zero."""
        return self._coupling + self.pencil.corner

    def apply(self, block: np.ndarray, parity: int = 0) -> Image:
        """Map the block [U, V] to [U', V'] and W', where S_ξ(σ) [U'; V'; W'] = [EV; −EᵀU; 0].

        A parity of ±1 promises a real block with U = ±JV. On the imaginary axis, that halves the solves.
        """
        system = self.system
        given_U, given_V = np.hsplit(block, 2)
        states = np.empty(block.shape, dtype=self.dtype, order="F")
        U, V = np.hsplit(states, 2)

        # The two state equations, with W' = 0.
        V[:] = self.factors[0].solve(right_side(system.times_E(given_V), self.sigma))
        if parity and not self.sigma.real:
            np.multiply(V.conj(), parity * self.pencil.state_signs, out=U)
        else:
            U[:] = self._solve_adjoint(right_side(system.times_E(given_U, transpose=True), self.sigma))

        # The port equation gives W', whose effect on the states is then added.
        try:
            W = np.linalg.solve(self.popov, system.sum(outputs(system.Ct, V) - outputs(system.B, U)))
        except np.linalg.LinAlgError:
            raise SingularShiftError(f"the pencil is singular at σ = {self.sigma:g} rad/s") from None
        # The transposed products have the layout of U and V, which spares a copy.
        U += (W.T @ self.Y.T).T
        np.subtract((W.T @ self.X.T).T, V, out=V)
        return Image(states, W)

    def __enter__(self) -> "ShiftInvert":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _solve_adjoint(self, block: np.ndarray) -> np.ndarray:
        """K(−σ − ξ/2)⁻ᵀ block."""
        if self.sigma.real:
            return self.factors[1].solve(block, transpose=True)
        return self.factors[0].solve(block.conj(), transpose=True).conj()
