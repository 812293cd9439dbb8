"""The normalized port-Hamiltonian form x' = (J − R) x + (G − P) u, y = (G + P)ᵀ x + (N + S) u."""

from dataclasses import dataclass

import numpy as np

from passivemor.systems.descriptor import System


@dataclass(frozen=True, repr=False, eq=False)
class PortHamiltonian:
    """A model in normalized port-Hamiltonian form, whose stored energy is xᵀx/2.

    ::

        x' = (J − R) x + (G − P) u,    y = (G + P)ᵀ x + (N + S) u

    Attributes
    ----------
    J, G, N : numpy.ndarray
        The lossless part: [[J, G], [−Gᵀ, −N]] is skew.
    R, P, S : numpy.ndarray
        The loss: [[R, P], [Pᵀ, S]] is symmetric, and semidefinite for a passive model.
    ports : tuple of str or None
        The names of the ports.
    form : {"z", "y"}
        Whether the response is an impedance or an admittance.

    Examples
    --------
    >>> form = pm.port_hamiltonian(pm.System(A=-3, B=1, D=2))
    >>> form.dissipation.tolist(), round(form.radius, 6)
    ([[3.0, 0.0], [0.0, 2.0]], 2.0)
    """

    J: np.ndarray
    R: np.ndarray
    G: np.ndarray
    P: np.ndarray
    N: np.ndarray
    S: np.ndarray
    ports: tuple[str, ...] | None = None
    form: str = "z"

    @classmethod
    def from_normalized(cls, model: System) -> "PortHamiltonian":
        """Split a dense model with E = I: the skew part of [[−A, −B], [C, D]] is [[−J, −G], [Gᵀ, N]]."""
        return cls(
            J=(model.A - model.A.T) / 2,
            R=-(model.A + model.A.T) / 2,
            G=(model.C.T + model.B) / 2,
            P=(model.C.T - model.B) / 2,
            N=(model.D - model.D.T) / 2,
            S=(model.D + model.D.T) / 2,
            ports=model.ports,
            form=model.form,
        )

    def to_system(self) -> System:
        """The same model as A, B, C and D."""
        return System(
            A=self.J - self.R,
            B=self.G - self.P,
            C=(self.G + self.P).T,
            D=self.N + self.S,
            ports=self.ports,
            form=self.form,
        )

    @property
    def dissipation(self) -> np.ndarray:
        """[[R, P], [Pᵀ, S]], which is W(I, M)/2."""
        return np.block([[self.R, self.P], [self.P.T, self.S]])

    @property
    def radius(self) -> float:
        """The passivity radius ρ(I): the dissipation's lowest eigenvalue."""
        dissipation = self.dissipation
        try:
            # The reciprocal of a largest eigenvalue keeps its digits when rates and impedances are decades apart.
            return float(np.linalg.norm(np.linalg.inv(np.linalg.cholesky(dissipation)), 2) ** -2)
        except np.linalg.LinAlgError:
            return 0.0

    def __repr__(self) -> str:
        return f"PortHamiltonian({len(self.J)} states, {len(self.S)} ports, radius {self.radius:.6g})"
