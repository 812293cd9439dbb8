"""The ξ-shifted system pencil of the paper's equation (4.3), as an operator."""

from functools import cached_property

import numpy as np

from passivemor.pencil.operators import SystemOperators


class ShiftedPencil:
    """S_ξ(s) = S − sN, never assembled. With A_ξ = A + ξE/2,

            [ 0     A_ξ   B           ]        [  0   E   0 ]
        S = [ A_ξᵀ  0     Cᵀ          ],   N = [ −Eᵀ  0   0 ].
            [ Bᵀ    C     D + Dᵀ − ξI ]        [  0   0   0 ]

    ξ is both a rate and an impedance. `port_xi` is its value as an impedance, which differs from
    `xi` when time and the ports are thought of in different units.
    """

    def __init__(self, operators: SystemOperators, xi: float = 0.0, port_xi: float | None = None) -> None:
        self.operators = operators
        self.xi = xi
        self.port_xi = xi if port_xi is None else port_xi

    @property
    def corner(self) -> np.ndarray:
        """D + Dᵀ − ξI."""
        D = self.operators.D
        return D + D.T - self.port_xi * np.eye(len(D))

    @cached_property
    def state_signs(self) -> np.ndarray:
        """The diagonal of a reciprocal system's J, as a column."""
        assert self.operators.signs is not None
        return self.operators.signs[:, None]

    @cached_property
    def port_signs(self) -> np.ndarray | None:
        """The diagonal of Σ in Cᵀ = JBΣ, or None unless the system is reciprocal. Collective.

        If [U; V; W] then belongs to the zero λ, its mirror image [JV; JU; ΣW] belongs to −λ.
        """
        system = self.operators
        if not system.reciprocal:
            return None
        products = system.sum(np.ravel((system.Ct * self.state_signs * system.B).sum(axis=0)))
        signs = np.where(products < 0, -1.0, 1.0)
        corner_is_reciprocal = np.array_equal(signs[:, None] * self.corner * signs, self.corner)
        return signs if corner_is_reciprocal else None

    def apply(
        self, U: np.ndarray, V: np.ndarray, W: np.ndarray, s: complex = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three block rows of S_ξ(s) [U; V; W]. Collective."""
        system = self.operators
        first = system.times_A(V) + (self.xi / 2 - s) * system.times_E(V) + system.B @ W
        second = system.times_A(U, True) + (self.xi / 2 + s) * system.times_E(U, True) + system.Ct @ W
        third = system.sum(system.B.T @ U + system.Ct.T @ V) + self.corner @ W
        return first, second, third
