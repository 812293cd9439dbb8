"""The two examples of Benner, Goyal and Van Dooren, "Parameterized Interpolation of Passive Systems"."""

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.systems.descriptor import System


def rlc_circuit(sections: int = 100) -> System:
    """The admittance of an RLC ladder with two states a section: R = C = L = 0.1, R̄ = 1, k = R̄/(R + R̄).

    ::

        C v₁' = (u − v₁)/R − i₁          C vⱼ' = k iⱼ₋₁ − vⱼ/(R + R̄) − iⱼ
        L iⱼ' = vⱼ − k R iⱼ − k vⱼ₊₁      L i_N' = v_N − R̄ i_N            y = (u − v₁)/R

    Parameters
    ----------
    sections : int
        N, from 1 up.

    Returns
    -------
    System
        Sparse and strictly passive, with one port.

    References
    ----------
    P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 1035-1053, 2024.

    Examples
    --------
    One section is R + R̄ at DC:

    >>> (1 / pm.gallery.rlc_circuit(1).transfer(0)).real
    array([[1.1]])
    """
    if sections < 1:
        raise InputError(f"the circuit needs at least one section, not {sections}")
    R = C = L = 0.1
    load = 1.0
    k = load / (R + load)
    loss = np.tile([1 / (R + load), k * R], sections)
    loss[0] = 1 / R
    loss[-1] = load
    coupling = np.tile([1.0, k], sections)[:-1]
    A = sparse.diags_array([coupling, -loss, -coupling], offsets=[-1, 0, 1])
    B = sparse.csr_array(([1 / R], ([0], [0])), shape=(2 * sections, 1))
    return System(A, B, -B.T, 1 / R, sparse.diags_array(np.tile([C, L], sections)), form="y")


def random_port_hamiltonian(states: int = 6, ports: int = 2, *, radius: float = 0.5, seed: int = 0) -> System:
    """A dense normalized port-Hamiltonian system whose dissipation has the lowest eigenvalue `radius`.

    Parameters
    ----------
    states, ports : int
        The sizes of A and of D.
    radius : float
        The lowest eigenvalue of the symmetric part of [[−A, −B], [C, D]].
    seed : int
        For the entries, which are made of normally distributed numbers.

    Returns
    -------
    System
        With E = I.

    References
    ----------
    P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 1035-1053, 2024.

    Examples
    --------
    >>> system = pm.gallery.random_port_hamiltonian(4, 1, radius=0.25)
    >>> M = np.block([[-system.A, -system.B], [system.C, system.D]])
    >>> print(np.linalg.eigvalsh(M + M.T)[0].round(9) / 2)
    0.25
    """
    if states < 1 or ports < 1 or not radius >= 0:
        raise InputError("a random system needs at least one state, at least one port, and a radius of 0 or more")
    size = states + ports
    symmetric, skew = np.random.default_rng(seed).standard_normal((2, size, size))
    dissipation = symmetric @ symmetric.T / size
    dissipation += (radius - np.linalg.eigvalsh(dissipation)[0]) * np.eye(size)
    M = dissipation + skew - skew.T
    return System(-M[:states, :states], -M[:states, states:], M[states:, :states], M[states:, states:])
