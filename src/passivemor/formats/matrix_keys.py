"""From the named matrices of a file to a system, whichever convention the names follow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.energy_form import weighted_by_energy
from passivemor.systems.descriptor import Matrix, System, real_matrix, require_shape

LETTERS = "ABCDEJRQGPSN"
LABELS = ("ports", "form")


def is_wanted(key: str) -> bool:
    """Whether a reader has to load this key's value. For the others, the name is enough."""
    return key in LABELS or (len(key) == 1 and key.upper() in LETTERS)


def agree(first: Matrix, second: Matrix) -> bool:
    """Whether two matrices are the same, up to rounding."""
    if first.shape != second.shape:
        return False
    first, second = sparse.csr_array(first), sparse.csr_array(second)
    return bool(abs(first - second).max() <= 1e-12 * abs(first).max())


class Keys:
    """A file's matrices by letter, in either case. It remembers which were used."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        # MATLAB users write [] for "the default".
        self.stored = {key: value for key, value in stored.items() if value is None or np.shape(value) != (0, 0)}
        self.used = set(LABELS)
        self.notices: list[str] = []
        # A saved workspace may have scalars with these names beside the system.
        present = [key for key in "AaJj" if key in self.stored] or [key for key in "Rr" if key in self.stored]
        self.leading = max(present, key=lambda key: max(np.shape(self.stored[key]), default=0) > 1, default="")

    def __contains__(self, letter: str) -> bool:
        return letter in self.stored or letter.lower() in self.stored

    def find(self, letter: str, rows: int | None = None, columns: int | None = None) -> Matrix | None:
        """The matrix under this letter. In the file's other case, it counts only if its shape fits."""
        own, other = (letter, letter.lower()) if self.leading.isupper() else (letter.lower(), letter)
        found = {own: self._matrix(own, rows, columns)} if own in self.stored else {}
        if other in self.stored and self._is_numeric(other):
            matrix = self._matrix(other, rows, columns)
            fits = rows in (None, matrix.shape[0]) and columns in (None, matrix.shape[1])
            if (fits and (not found or matrix.shape == found[own].shape)) or (not found and min(matrix.shape) > 1):
                found[other] = matrix
        if len(found) == 2 and not agree(*found.values()):
            raise InputError(f"the keys are ambiguous: {own} and {other} are different matrices; remove one")
        if list(found) == [other]:
            self.notices.append(f"the key {other} was read as the matrix {letter}")
        self.used.update(found)
        return next(iter(found.values()), None)

    def fitted(self, letter: str, rows: int, columns: int) -> Matrix:
        """The matrix under this letter as a sparse array. It is zero if missing, or a scalar 0."""
        matrix = self.find(letter, rows, columns)
        if matrix is None or (matrix.shape == (1, 1) and not matrix.sum()):
            return sparse.csr_array((rows, columns))
        require_shape(letter, matrix, (rows, columns), "to match the other matrices")
        return sparse.csr_array(matrix)

    def unused(self) -> list[str]:
        """The keys that nothing has asked for."""
        return [key for key in self.stored if key not in self.used]

    def _is_numeric(self, key: str) -> bool:
        value = self.stored[key]
        return getattr(value, "dtype", np.dtype(object)).kind in "biuf" and value.ndim <= 2

    def _matrix(self, key: str, rows: int | None, columns: int | None) -> Matrix:
        matrix = real_matrix(key, self.stored[key])
        if matrix.ndim == 2:
            return matrix
        return matrix.reshape(1, -1) if key in "Cc" or (rows == 1 and columns != 1) else matrix.reshape(-1, 1)


def system_from_keys(stored: Mapping[str, Any], form: str | None = None) -> System:
    """The system that a file's keys describe. A key whose value was not loaded maps to None."""
    keys = Keys(stored)
    if keys.leading in ("A", "a"):
        matrices = state_space(keys)
    elif "J" in keys or (keys.leading and "C" not in keys):
        matrices = port_hamiltonian(keys)
    else:
        present = [key if key in keys.stored else f"an empty {key}" for key in list(stored)[:20]]
        raise InputError(
            "there is no system here: it needs the keys A and B (with C, D, E), or J, R and B (with Q, E, P, S, N), "
            f"but has {', '.join(present) or 'none'}"
        )
    if unused := keys.unused():
        keys.notices.append(f"keys that are no part of the system were ignored: {', '.join(unused[:20])}")
        if "E" not in keys and {"M", "K"} & set(unused):
            keys.notices.append("there is no key E, so E = I; if the file has a mass matrix, rename it to E")
        if steps := [key for key in unused if key.lower() in ("ts", "dt")]:
            keys.notices.append(f"the system is read in continuous time, even if {steps[0]} is a sample time")
    stored_form = next(iter(texts(stored, "form") or ()), "").lower()
    # A longer text under this key is some other program's.
    stored_form = stored_form if len(stored_form) == 1 else ""
    if form and stored_form and form != stored_form:
        raise InputError(f"the file holds a model in form {stored_form}, which cannot be read as form {form}")
    return System(*matrices, ports=texts(stored, "ports"), form=form or stored_form or "z", notices=keys.notices)


def texts(stored: Mapping[str, Any], key: str) -> list[str] | None:
    """The strings under a key, if that is what it holds."""
    value = np.asarray(stored.get(key))
    return [str(text).strip() for text in value.astype(str).ravel()] if value.dtype.kind in "US" else None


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
    return (A, B, *outputs_and_mass(keys, states, B.shape[1]))


def outputs_and_mass(keys: Keys, states: int, ports: int) -> tuple[Any, Any, Any]:
    """C, D and E, each None if missing."""
    return keys.find("C", None, states), keys.find("D", ports, ports), keys.find("E", states, states)


def feedthrough(keys: Keys, D: Matrix | None, ports: int) -> Matrix:
    """S + N, or D where that is stored instead."""
    for key in ("N", "n"):
        # A skew-symmetric scalar is zero, so this is something else: most likely the number of states.
        value = keys.stored.get(key)
        if isinstance(value, np.ndarray) and value.size == 1 and value.item() != 0:
            keys.notices.append(f"the key {key} is not skew-symmetric, so it was not read as the matrix N")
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
