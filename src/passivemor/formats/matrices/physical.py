"""Matrices that are named for their physics: structures, nodal analysis and inductive loops.

Each convention gives (A, B, C, D, E), with None for a matrix that has its default.
"""

from typing import Any

import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.matrices.matrix_keys import Keys
from passivemor.notices import PossiblyActive
from passivemor.systems.descriptor import Matrix, require_shape
from passivemor.systems.energy_form import agree
from passivemor.systems.second_order import SecondOrder


def second_order(keys: Keys) -> tuple[Any, ...]:
    """M q″ + D q′ + K q = B u, y = Cp q + Cv q′. The damping may be named E or C, and Cv may be named C."""
    B = input_matrix(keys)
    size, ports = B.shape
    M = symmetric_matrix(keys, "M", size)
    K = symmetric_matrix(keys, "K", size)
    damping_letters = keys.squares("EDC", size)
    damping_letter = damping_letters[0] if damping_letters else None
    D = symmetric_matrix(keys, damping_letter, size) if damping_letter else rayleigh_damping(keys, M, K)
    is_gyroscopic = keys.square_size("G") == size and agree(keys.stored["G"], -keys.stored["G"].T)
    if is_gyroscopic:
        D = D + keys.fitted("G", size, size)

    Cp = keys.fitted("Cp", ports, size)
    if "Cv" in keys or "Cp" in keys:
        Cv = keys.fitted("Cv", ports, size)
    elif "C" in keys and damping_letter != "C":
        Cv = keys.fitted("C", ports, size)
    else:
        Cv = B.T
    structure = SecondOrder(M, D, K, B, Cp, Cv)
    keys.notices.append(structure.notice())
    feedthrough = None if damping_letter == "D" else keys.find("D", ports, ports)
    A, *others = structure.first_order(feedthrough)
    return keys.like_leading(A), *others


def rayleigh_damping(keys: Keys, M: Matrix, K: Matrix) -> Matrix:
    """αM + βK, from the scalars alpha and beta, which are 0 if missing."""
    alpha = keys.scalar("alpha")
    beta = keys.scalar("beta")
    if alpha or beta:
        keys.notices.append("the damping is Rayleigh's, D = alpha·M + beta·K; for another, add a matrix D")
    else:
        keys.notices.append("there is no damping matrix D, so the system has no loss; if it should have, add D")
    return alpha * M + beta * K


def nodal(keys: Keys) -> tuple[Any, ...]:
    """C x′ + G x = B u, y = Lᵀx + D u, where L is B by default. G may be named K; C may be named E, and Lᵀ then C."""
    B = input_matrix(keys)
    size, ports = B.shape
    storage_letter = keys.squares("EC", size)[0]
    outputs = keys.find("C", None, size) if storage_letter == "E" else None
    if outputs is None and may_be_outputs(keys, "L", B):
        L = keys.find("L")
        if L is not None:
            outputs = L.T if L.shape[0] == size else L
    G = symmetric_matrix(keys, keys.leading.upper(), size)
    C = symmetric_matrix(keys, storage_letter, size)
    return keys.like_leading(-G), B, outputs, keys.find("D", ports, ports), C


def inductive(keys: Keys) -> tuple[Any, ...]:
    """L i′ + R i = B u, y = Bᵀi: the admittance Bᵀ(R + sL)⁻¹B of the loops of an inductance extractor."""
    B = input_matrix(keys)
    size, ports = B.shape
    R = symmetric_matrix(keys, "R", size)
    L = symmetric_matrix(keys, "L", size)
    outputs = keys.find("C", ports, size) if may_be_outputs(keys, "C", B) else None
    return keys.like_leading(-R), B, outputs, keys.find("D", ports, ports), L


def may_be_outputs(keys: Keys, letter: str, B: Matrix) -> bool:
    """A square matrix of the system's size gives the outputs only if there is a port for each state."""
    size, ports = B.shape
    return size == ports or not keys.squares(letter, size)


def input_matrix(keys: Keys) -> Matrix:
    """B, with as many rows as the leading matrix."""
    size = keys.square_size(keys.leading)
    if not size:
        raise InputError(f"{keys.leading} must be a square matrix")
    B = keys.find("B", size)
    if B is None:
        raise InputError(f"there is a matrix {keys.leading} but no input matrix B")
    require_shape("B", B, (size, B.shape[1]), f"as {keys.leading} has {size} rows")
    return sparse.csr_array(B)


def symmetric_matrix(keys: Keys, letter: str, size: int) -> Matrix:
    """A matrix that the physics makes symmetric, with a notice on the usual ways in which it is stored wrongly."""
    matrix = keys.fitted(letter, size, size)
    has_upper_half = sparse.triu(matrix, 1).count_nonzero() > 0
    has_lower_half = sparse.tril(matrix, -1).count_nonzero() > 0
    if has_upper_half != has_lower_half:
        notice = f"{letter} is triangular; if it is meant to be symmetric, store both halves"
        keys.notices.append(PossiblyActive(notice))
    diagonal = matrix.diagonal()
    if diagonal.max() <= 0 and diagonal.min() < 0:
        notice = f"{letter} has a negative diagonal; if the file holds −{letter}, negate it"
        keys.notices.append(PossiblyActive(notice))
    return matrix
