"""Matrices under the letters of systems theory: A to E, or the port-Hamiltonian J, R and Q.

Each convention gives (A, B, C, D, E), with None for a matrix that has its default.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.matrices.matrix_keys import Keys
from passivemor.systems.descriptor import Matrix, System, dense, require_shape
from passivemor.systems.energy_form import agree, weighted_by_energy


def state_space(keys: Keys) -> tuple[Any, ...]:
    """E x′ = A x + B u, y = C x + D u. E may be named M."""
    A: Matrix = keys.find("A")
    states = A.shape[0]
    if states > 1 and keys.squares("J", states):
        return state_space_with_its_form(keys, A)
    B = keys.find("B", states)
    if B is None:
        raise InputError("there is a matrix A but no input matrix B")
    ports = B.shape[1]
    C = keys.find("C", None, states)
    D = keys.find("D", ports, ports)
    E = keys.find("E", states, states)
    # With a K beside it, M belongs to a system of second order, which A may or may not include.
    if E is None and states > 1 and keys.squares("M", states) and not keys.squares("K", states):
        E = keys.find("M", states, states)
        keys.notices.append(
            "the key M was read as the mass matrix E, in E x′ = A x + B u; if it is not that, remove it"
        )
    return A, B, C, D, E


def state_space_with_its_form(keys: Keys, A: Matrix) -> tuple[Any, ...]:
    """A file that has both A and the matrices of its port-Hamiltonian form, which must agree."""
    states = A.shape[0]
    B = keys.find("B", states)
    J = keys.fitted("J", states, states)
    R = keys.fitted("R", states, states)
    Q = keys.find("Q", states, states)
    if (Q is not None and Q.shape != A.shape) or not agree(A, times(J - R, Q)):
        raise InputError("the keys are ambiguous: there are both A and J, but A is not (J − R)Q; remove one set")
    if B is None or "C" not in keys:
        return port_hamiltonian(keys)
    C = keys.find("C", None, states)
    D = feedthrough(keys, B.shape[1])
    E = keys.find("E", states, states)
    return weighted_by_energy(System(A, B, C, D, E), Q, keys.notices)


def port_hamiltonian(keys: Keys) -> tuple[Any, ...]:
    """E x' = (J − R)Q x + (G − P)u, y = (G + P)ᵀQ x + (S + N)u, where G may be named B."""
    leading: Matrix = keys.find("J" if "J" in keys else "R")
    states = leading.shape[0]
    J = keys.fitted("J", states, states)
    R = keys.fitted("R", states, states)
    Q = keys.find("Q", states, states)
    if Q is not None:
        require_shape("Q", Q, (states, states), "like J and R")

    B = keys.find("B", states)
    G = keys.find("G", states)
    if G is None and B is None:
        raise InputError("there are port-Hamiltonian keys, but no input matrix B or G")
    input_letter = "B" if G is None else "G"
    G = sparse.csr_array(B if G is None else G)
    ports = G.shape[1]
    require_shape(input_letter, G, (states, ports), f"as J and R have {states} rows")
    P = keys.fitted("P", states, ports)
    if B is not None and not (agree(B, G) or agree(B, G - P)):
        raise InputError("the keys are ambiguous: B and G are different input matrices; remove one")

    A = times(J - R, Q)
    if not (sparse.issparse(leading) or sparse.issparse(Q)):
        A = dense(A)
    C = times((G + P).T, Q)
    stored_C = keys.find("C", None, states)
    if stored_C is not None and not agree(stored_C, C):
        raise InputError(
            f"the keys are ambiguous: C is not ({input_letter} + P)ᵀQ; remove it, or store A instead of J and R"
        )
    E = keys.find("E", states, states)
    return weighted_by_energy(System(A, G - P, C, feedthrough(keys, ports), E), Q, keys.notices)


def times(matrix: Matrix, Q: Matrix | None) -> Matrix:
    """The product with Q, which is I if missing."""
    return matrix if Q is None else matrix @ Q


def feedthrough(keys: Keys, ports: int) -> Matrix:
    """S + N, or D where that is stored instead."""
    for key in ("N", "n"):
        # A skew-symmetric scalar is zero, so this is something else: most likely the number of states.
        value = keys.stored.get(key)
        if isinstance(value, np.ndarray) and value.size == 1 and value.item() != 0:
            keys.notices.append(
                f"the key {key} was ignored, as N must be skew-symmetric; if it is a feedthrough, add it to S"
            )
            del keys.stored[key]
    D = keys.find("D", ports, ports)
    total = keys.fitted("S", ports, ports) + keys.fitted("N", ports, ports)
    if D is None:
        return total
    if keys.is_used("SN") and not agree(D, total):
        raise InputError("the keys are ambiguous: D is not S + N; remove one or the other")
    return D
