"""A system's Cayley transform about a real point σ, in which every matrix is bounded whatever its E and its index.

With E = FᵀF, T = σF(σE − A)⁻¹Fᵀ and z = s/σ − 1,

    H(s) = d − z c (I + zT)⁻¹ b,    so that d = H(σ).

A pole λ is the eigenvalue σ/(σ − λ) of T, so the left half plane is the unit disc for I − 2T. In energy
coordinates, where the certificate is X = I, the inequality W(X, M) ⪰ 0 reads

    sym [[T, b], [c, d]] − [T, b]ᵀ[T, b] ⪰ 0,

and leaving out states keeps it. That is the paper's Theorem 7, the projection with U = −XV(VᵀXV)⁻¹, but with the
other states held at their response to e^{σt} instead of at zero. So a feedthrough that was hidden in fast or
algebraic states stays, and costs no state.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from passivemor.deadline import checkpoint
from passivemor.systems.balancing import pencil_scale, scale_matrix
from passivemor.systems.descriptor import System
from passivemor.systems.modes import Modes, finite_poles


class StateSpace(NamedTuple):
    """The matrices of a system with E = I."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


@dataclass(frozen=True)
class Cayley:
    """H(s) = d − z c (I + zT)⁻¹ b with z = s/center − 1."""

    T: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    center: float

    @classmethod
    def from_system(cls, system: System, center: float, left: np.ndarray, right: np.ndarray) -> "Cayley":
        """About `center`, in the states left·x, where E = right·left. Energy coordinates have right = leftᵀ."""
        scale = pencil_scale(system, center)
        pencil = scale_matrix(scale, center * system.E - system.A, scale)
        solved = scale[:, None] * np.linalg.solve(pencil, scale[:, None] * np.hstack([right, system.B]))
        states, inputs = np.split(solved, [len(left)], axis=1)
        root = np.sqrt(center)
        return cls(
            T=center * left @ states,
            b=root * left @ inputs,
            c=root * system.C @ states,
            d=system.C @ inputs + system.D,
            center=center,
        )

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.T)

    @cached_property
    def modes(self) -> Modes:
        """The modal form of T, or its Schur form."""
        return Modes.of(self.T)

    @property
    def poles(self) -> np.ndarray:
        """The finite poles, in rad/s."""
        return finite_poles(self.modes.values, self.center)

    def z(self, omega: np.ndarray) -> np.ndarray:
        """The variable z at s = iω."""
        return 1j * omega / self.center - 1

    def states(self, omega: np.ndarray) -> np.ndarray:
        """(I + zT)⁻¹b at each frequency, with the shape (frequencies, states, ports)."""
        return self.modes.sandwich(self.modes.right, self.z(omega), self.modes.left @ self.b)

    def response(self, omega: np.ndarray) -> np.ndarray:
        """H(iω), with the shape (frequencies, ports, ports)."""
        z = self.z(omega)
        H = self.modes.sandwich(self.c @ self.modes.right, z, self.modes.left @ self.b)
        with np.errstate(invalid="ignore", over="ignore"):
            H *= -z[:, None, None]
        return np.add(H, self.d, out=H)

    def transposed(self) -> "Cayley":
        """The system whose response is Hᵀ."""
        return Cayley(self.T.T, self.c.T, self.b.T, self.d.T, self.center)

    def projected(self, W: np.ndarray, V: np.ndarray) -> "Cayley":
        """The projection onto V along W, where WᵀV = I."""
        return replace(self, T=W.T @ self.T @ V, b=W.T @ self.b, c=self.c @ V)

    def leading(self, order: int) -> "Cayley":
        """The projection onto the first states."""
        return replace(self, T=self.T[:order, :order], b=self.b[:order], c=self.c[:, :order])

    def in_schur_form(self) -> "Cayley":
        """The model rotated so that T is quasi-triangular. Its inverse then keeps slow and fast poles apart."""
        checkpoint()
        if not self.order:
            return self
        T, Q = linalg.schur(self.T)
        return replace(self, T=T, b=Q.T @ self.b, c=self.c @ Q)

    def state_space(self) -> StateSpace:
        """A = I − T⁻¹, B = T⁻¹b, C = cT⁻¹ and D = d − cT⁻¹b, with E = I and time in units of 1/center."""
        inverse = np.linalg.inv(self.T)
        B = inverse @ self.b
        return StateSpace(np.eye(self.order) - inverse, B, self.c @ inverse, self.d - self.c @ B)

    def fed_back(self, gain: float) -> "Cayley":
        """H(I + gain·H)⁻¹, whose poles are those of H with the load 1/gain."""
        K = np.linalg.inv(np.eye(len(self.d)) + gain * self.d)
        return Cayley(self.T - gain * self.b @ K @ self.c, self.b @ K, K @ self.c, self.d @ K, self.center)

    def damped(self, feedthrough: float = 0.0, leak: float = 0.0, lag: float = 0.0) -> "Cayley":
        """H((s + leak)/(1 + (s + leak)·lag)) + feedthrough·I. Each adds loss; no pole is left beyond 1/lag."""
        # The new center is the s that the substitution takes to the old one, so that d stays. T then changes linearly.
        kept = 1 - self.center * lag
        center = self.center / kept - leak
        ratio = center * kept / self.center
        T = ratio * (kept * self.T + self.center * lag * np.eye(self.order))
        root = np.sqrt(ratio * kept)
        return Cayley(T, root * self.b, root * self.c, self.d + feedthrough * np.eye(len(self.d)), center)
