"""From the named matrices of a file to a system, whichever convention the names follow."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.matrices.matrix_keys import RAYLEIGH, Keys, texts
from passivemor.notices import PossiblyActive
from passivemor.passivity.recognition import in_energy_form
from passivemor.systems.descriptor import Matrix, System, dense, require_shape
from passivemor.systems.energy_form import agree, weighted_by_energy
from passivemor.systems.second_order import SecondOrder, second_order_in

GRAMIAN_FACTORS = ("R", "S", "R1", "R2", "S1", "S2")
"""The SLICOT collection stores these beside A. They follow from the system, and add nothing to it."""
Convention = Callable[[Keys], tuple[Any, ...]]


def convention_of(keys: Keys) -> tuple[Convention, str] | None:
    """What gives (A, B, C, D, E), and the equation that it reads the keys as."""
    letter, size = keys.leading.upper(), keys.square_size(keys.leading)
    if letter == "A":
        return state_space, "E x′ = A x + B u"
    if letter == "K" and keys.squares("M", size):
        return second_order, "M q″ + D q′ + K q = B u"
    if letter in ("G", "K") and keys.squares("CE", size):
        return nodal, f"C x′ + {letter} x = B u"
    if letter == "R" and keys.squares("L", size):
        return inductive, "L i′ + R i = B u"
    if letter == "J" or (letter == "R" and "C" not in keys):
        return port_hamiltonian, "E x′ = (J − R) Q x + B u"
    return None


def system_from_keys(stored: Mapping[str, Any], form: str | None = None, z0: float | None = None) -> System:
    """The system that a file's keys describe. A, B, C, D and E stay as they are stored."""
    keys = Keys(stored)
    if (found := convention_of(keys)) is None:
        present = [key if key in keys.stored else f"an empty {key}" for key in list(stored)[:20]]
        raise InputError(
            "there is no system here: it needs the keys A and B; or M, D, K and B; or C, G and B; or R, L and B; "
            f"or J, R and B; but has {', '.join(present) or 'none'}"
        )
    convention, equation = found
    matrices = convention(keys)
    account_for_the_rest(keys, equation)
    stored_form = next(iter(texts(stored, "form") or ()), "").lower()
    # A longer text under this key is some other program's.
    stored_form = stored_form if len(stored_form) == 1 else ""
    if form and stored_form and form != stored_form:
        raise InputError(f"the file holds a model in form {stored_form}, which cannot be read as form {form}")
    form = form or stored_form or ("y" if convention is inductive else "z")
    if form == "s" and "z0" in keys.stored:
        if z0 is not None and np.any(keys.stored["z0"] != z0):
            raise InputError(f"the file's own reference resistance, under the key z0, is not {z0:g} Ω")
        z0 = keys.stored["z0"]
    system = System(*matrices, ports=texts(stored, "ports"), form=form, z0=z0, notices=keys.notices)
    if convention is not state_space:
        return in_energy_form(system)
    if (pair := second_order_in(system)) and (pair.reciprocal() or not pair.Cv.count_nonzero()):
        system.notices += (pair.notice(),)
    return system


def states_form(stored: Mapping[str, Any]) -> bool:
    """Whether the keys rule out a scattering matrix, or say that it is one."""
    return "form" in stored or not {"A", "a"} & set(stored)


def symmetric_part(keys: Keys, letter: str, size: int) -> Matrix:
    """A matrix that the physics makes symmetric, with a notice on the usual ways in which it is stored wrongly."""
    matrix = keys.fitted(letter, size, size)
    if bool(sparse.triu(matrix, 1).count_nonzero()) != bool(sparse.tril(matrix, -1).count_nonzero()):
        keys.notices.append(
            PossiblyActive(f"{letter} is triangular; if it is meant to be symmetric, store both halves")
        )
    if matrix.diagonal().max() <= 0 > matrix.diagonal().min():
        keys.notices.append(PossiblyActive(f"{letter} has a negative diagonal; if the file holds −{letter}, negate it"))
    return matrix


def account_for_the_rest(keys: Keys, equation: str) -> None:
    """Refuse a matrix that may be a part of the system and was not used, and name the other keys in a notice."""
    size, unused = keys.square_size(keys.leading), keys.unused()
    factors = GRAMIAN_FACTORS if keys.leading == "A" and {"R", "S"} <= set(unused) else ()
    for key in unused:
        if keys.square_size(key) == size > 1 and key not in factors and not keys.repeats(key):
            raise InputError(
                f"{key} is {size}×{size}, as large as the system, but has no place in {equation}: "
                "give it the name that it has there, or remove it if it is no part of the system"
            )
    if unused:
        keys.notices.append(
            f"to use any of these keys in {equation}, rename it; they were ignored: {', '.join(unused[:20])}"
        )
    if steps := [key for key in unused if key.lower() in ("ts", "dt")]:
        keys.notices.append(
            f"the system is read in continuous time; if {steps[0]} is a sample time, convert the system first"
        )


def inputs_of(keys: Keys) -> tuple[int, Matrix]:
    """The size of the leading matrix, and B."""
    if not (size := keys.square_size(keys.leading)):
        raise InputError(f"{keys.leading} must be a square matrix")
    if (B := keys.find("B", size)) is None:
        raise InputError(f"there is a matrix {keys.leading} but no input matrix B")
    require_shape("B", B, (size, B.shape[1]), f"as {keys.leading} has {size} rows")
    return size, sparse.csr_array(B)


def stored_like(keys: Keys, A: Matrix, *others: Any) -> tuple[Any, ...]:
    """The matrices, with A dense if the file's leading matrix is."""
    return A if sparse.issparse(keys.stored[keys.leading]) else dense(A), *others


def second_order(keys: Keys) -> tuple[Any, ...]:
    """M q″ + D q′ + K q = B u, y = Cp q + Cv q′. The damping may be named E or C, and Cv may be named C.

    Without it, the scalars alpha and beta give Rayleigh's. A skew-symmetric G is gyroscopic, and adds to it.
    """
    size, B = inputs_of(keys)
    ports, damping = B.shape[1], next(iter(keys.squares("EDC", size)), None)
    M, K = symmetric_part(keys, "M", size), symmetric_part(keys, "K", size)
    if damping:
        D = symmetric_part(keys, damping, size)
    else:
        alpha, beta = map(keys.scalar, RAYLEIGH)
        D = alpha * M + beta * K
        keys.notices.append(
            "the damping is Rayleigh's, D = alpha·M + beta·K; for another, add a matrix D"
            if alpha or beta
            else "there is no damping matrix D, so the system has no loss; if it should have, add D"
        )
    if "G" in keys.stored and keys.square_size("G") == size and agree(keys.stored["G"], -keys.stored["G"].T):
        D = D + keys.fitted("G", size, size)
    Cp, velocities = keys.fitted("Cp", ports, size), "Cv" if "Cv" in keys or "Cp" in keys or damping == "C" else "C"
    Cv = keys.fitted(velocities, ports, size) if velocities in keys or "Cp" in keys else B.T
    system = SecondOrder(M, D, K, B, Cp, Cv)
    keys.notices.append(system.notice())
    return stored_like(keys, *system.first_order(None if damping == "D" else keys.find("D", ports, ports)))


def nodal(keys: Keys) -> tuple[Any, ...]:
    """C x′ + G x = B u, y = Lᵀx + D u, where L is B by default. G may be named K; C may be named E, and Lᵀ then C."""
    size, B = inputs_of(keys)
    storage, ports = keys.squares("EC", size)[0], B.shape[1]
    outputs = keys.find("C", None, size) if storage == "E" else None
    if outputs is None and (size == ports or not keys.squares("L", size)) and (L := keys.find("L")) is not None:
        outputs = L.T if L.shape[0] == size else L
    G, C = (symmetric_part(keys, letter, size) for letter in (keys.leading.upper(), storage))
    return stored_like(keys, -G, B, outputs, keys.find("D", ports, ports), C)


def inductive(keys: Keys) -> tuple[Any, ...]:
    """L i′ + R i = B u, y = Bᵀi: the admittance Bᵀ(R + sL)⁻¹B of the loops of an inductance extractor."""
    size, B = inputs_of(keys)
    ports, R, L = B.shape[1], symmetric_part(keys, "R", size), symmetric_part(keys, "L", size)
    outputs = keys.find("C", ports, size) if size == ports or not keys.squares("C", size) else None
    return stored_like(keys, -R, B, outputs, keys.find("D", ports, ports), L)


def state_space(keys: Keys) -> tuple[Any, ...]:
    """(A, B, C, D, E) as they are stored."""
    A: Matrix = keys.find("A")
    states = A.shape[0]
    B = keys.find("B", states)
    if states > 1 and any(np.shape(keys.stored.get(key, 0)) == A.shape for key in "Jj"):
        J, R, Q = keys.fitted("J", states, states), keys.fitted("R", states, states), keys.find("Q", states, states)
        if (Q is not None and Q.shape != A.shape) or not agree(A, J - R if Q is None else (J - R) @ Q):
            raise InputError("the keys are ambiguous: there are both A and J, but A is not (J − R)Q; remove one set")
        if B is None or "C" not in keys:
            return port_hamiltonian(keys)
        C, D, E = outputs_and_mass(keys, states, B.shape[1])
        return weighted_by_energy(System(A, B, C, feedthrough(keys, D, B.shape[1]), E), Q, keys.notices)
    if B is None:
        raise InputError("there is a matrix A but no input matrix B")
    C, D, E = outputs_and_mass(keys, states, B.shape[1])
    if E is None and states > 1 and keys.squares("M", states) and not keys.squares("K", states):
        E = keys.find("M", states, states)
        keys.notices.append(
            "the key M was read as the mass matrix E, in E x′ = A x + B u; if it is not that, remove it"
        )
    return A, B, C, D, E


def outputs_and_mass(keys: Keys, states: int, ports: int) -> tuple[Any, Any, Any]:
    """C, D and E, each None if missing."""
    return keys.find("C", None, states), keys.find("D", ports, ports), keys.find("E", states, states)


def feedthrough(keys: Keys, D: Matrix | None, ports: int) -> Matrix:
    """S + N, or D where that is stored instead."""
    for key in ("N", "n"):
        # A skew-symmetric scalar is zero, so this is something else: most likely the number of states.
        value = keys.stored.get(key)
        if isinstance(value, np.ndarray) and value.size == 1 and value.item() != 0:
            keys.notices.append(
                f"the key {key} was ignored, as N must be skew-symmetric; if it is a feedthrough, add it to S"
            )
            del keys.stored[key]
    total = keys.fitted("S", ports, ports) + keys.fitted("N", ports, ports)
    if D is not None and keys.used & set("SsNn") and not agree(D, total):
        raise InputError("the keys are ambiguous: D is not S + N; remove one or the other")
    return total if D is None else D


def port_hamiltonian(keys: Keys) -> tuple[Any, ...]:
    """(A, B, C, D, E) of E x' = (J − R)Q x + (G − P)u, y = (G + P)ᵀQ x + (S + N)u, where G may be named B."""
    leading: Matrix = keys.find("J" if "J" in keys else "R")
    states = leading.shape[0]
    J, R, Q = keys.fitted("J", states, states), keys.fitted("R", states, states), keys.find("Q", states, states)
    if Q is not None:
        require_shape("Q", Q, (states, states), "like J and R")
    B, G = keys.find("B", states), keys.find("G", states)
    if G is None and B is None:
        raise InputError("there are port-Hamiltonian keys, but no input matrix B or G")
    name, G = ("B", sparse.csr_array(B)) if G is None else ("G", sparse.csr_array(G))
    ports = G.shape[1]
    require_shape(name, G, (states, ports), f"as J and R have {states} rows")
    P = keys.fitted("P", states, ports)
    if B is not None and not (agree(B, G) or agree(B, G - P)):
        raise InputError("the keys are ambiguous: B and G are different input matrices; remove one")
    A, C = (J - R, (G + P).T) if Q is None else ((J - R) @ Q, (G + P).T @ Q)
    stored_C, D, E = outputs_and_mass(keys, states, ports)
    if stored_C is not None and not agree(stored_C, C):
        raise InputError(f"the keys are ambiguous: C is not ({name} + P)ᵀQ; remove it, or store A instead of J and R")
    A = A if sparse.issparse(leading) or sparse.issparse(Q) or not sparse.issparse(A) else A.toarray()
    return weighted_by_energy(System(A, G - P, C, feedthrough(keys, D, ports), E), Q, keys.notices)
