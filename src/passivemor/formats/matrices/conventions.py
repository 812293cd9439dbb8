"""From the named matrices of a file to a system, whichever convention the names follow."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.matrices.matrix_keys import Keys, texts
from passivemor.formats.matrices.physical import inductive, nodal, second_order
from passivemor.formats.matrices.state_space import port_hamiltonian, state_space
from passivemor.passivity.recognition import in_energy_form
from passivemor.systems.descriptor import System
from passivemor.systems.second_order import second_order_in

MOST_KEYS_NAMED = 20
STORAGE_WORD = re.compile(r"[eml](mat\w*)?|.*(mass|inertia|induct|capacit|descriptor).*|cap|ind", re.IGNORECASE)
"""A word in a key that suggests E, a mass, a capacitance or an inductance."""
GRAMIAN_FACTOR = re.compile(r"[RS]\d*")
"""The SLICOT collection stores these beside A. They follow from the system, and add nothing to it."""
SAMPLE_TIMES = ("ts", "dt")


class Convention(NamedTuple):
    """One way to name the matrices of a system."""

    equation: str
    matrices: Callable[[Keys], tuple[Any, ...]]
    """Gives (A, B, C, D, E)."""
    form: str = "z"
    other_storage: tuple[str, ...] = ()
    """More words, in lower case, that mean a store of energy beside these equations."""


STATE_SPACE = Convention("E x′ = A x + B u", state_space)
PORT_HAMILTONIAN = Convention("E x′ = (J − R) Q x + B u", port_hamiltonian)
SECOND_ORDER = Convention("M q″ + D q′ + K q = B u", second_order)
INDUCTIVE = Convention("L i′ + R i = B u", inductive, form="y", other_storage=("c",))


def convention_of(keys: Keys) -> Convention | None:
    """The convention that the leading matrix and its partners follow."""
    letter = keys.leading.upper()
    size = keys.square_size(keys.leading)
    if letter == "A":
        return STATE_SPACE
    if letter == "K" and keys.squares("M", size):
        return SECOND_ORDER
    if letter in ("G", "K") and keys.squares("CE", size):
        # Nodal analysis of second order has the inverse inductances as Γ or S.
        return Convention(f"C x′ + {letter} x = B u", nodal, other_storage=("gamma", "s"))
    if letter == "R" and keys.squares("L", size):
        return INDUCTIVE
    if letter == "J" or (letter == "R" and "C" not in keys):
        return PORT_HAMILTONIAN
    return None


def system_from_keys(stored: Mapping[str, Any], form: str | None = None, z0: float | None = None) -> System:
    """The system that a file's keys describe. A, B, C, D and E stay as they are stored."""
    keys = Keys(stored)
    convention = convention_of(keys)
    if convention is None:
        present = [key if key in keys.stored else f"an empty {key}" for key in list(stored)[:MOST_KEYS_NAMED]]
        raise InputError(
            "there is no system here: it needs the keys A and B; or M, D, K and B; or C, G and B; or R, L and B; "
            f"or J, R and B; but has {', '.join(present) or 'none'}"
        )
    matrices = convention.matrices(keys)
    refuse_spare_storage(keys, convention)
    name_spare_keys(keys, convention)
    form = agreed_form(stored, form) or convention.form
    if form == "s":
        z0 = agreed_reference(keys, z0)
    system = System(*matrices, ports=texts(stored, "ports"), form=form, z0=z0, notices=keys.notices)
    if convention is not STATE_SPACE:
        return in_energy_form(system)
    structure = second_order_in(system)
    if structure and (structure.reciprocal() or not structure.Cv.count_nonzero()):
        system.notices += (structure.notice(),)
    return system


def states_form(stored: Mapping[str, Any]) -> bool:
    """Whether the keys rule out a scattering matrix, or say that it is one."""
    is_state_space = "A" in stored or "a" in stored
    return "form" in stored or not is_state_space


def agreed_form(stored: Mapping[str, Any], asked: str | None) -> str | None:
    """The form that the caller or the file states."""
    words = texts(stored, "form")
    # A longer text under this key is some other program's.
    if not words or len(words[0]) != 1:
        return asked
    stated = words[0].lower()
    if asked and asked != stated:
        raise InputError(f"the file holds a model in form {stated}, which cannot be read as form {asked}")
    return stated


def agreed_reference(keys: Keys, asked: float | None) -> Any:
    """The reference resistance of a scattering matrix, as the caller or the file states it."""
    if "z0" not in keys.stored:
        return asked
    if asked is not None and np.any(keys.stored["z0"] != asked):
        raise InputError(f"the file's own reference resistance, under the key z0, is not {asked:g} Ω")
    return keys.stored["z0"]


def spare_squares(keys: Keys) -> list[str]:
    """The unused keys whose matrices are as large as the system, and no copies of those in use."""
    size = keys.square_size(keys.leading)
    return [key for key in keys.unused() if size > 1 and keys.square_size(key) == size and not keys.repeats(key)]


def refuse_spare_storage(keys: Keys, convention: Convention) -> None:
    """Refuse an unused matrix that may store energy, as the response would be plausible and wrong without it."""
    is_complete = convention in (STATE_SPACE, PORT_HAMILTONIAN) and keys.is_used("EM")
    if is_complete:
        return
    size = keys.square_size(keys.leading)
    for key in spare_squares(keys):
        words = re.findall(r"[a-z]+", key.lower())
        if any(STORAGE_WORD.fullmatch(word) or word in convention.other_storage for word in words):
            raise InputError(
                f"{key} is {size}×{size}, as large as the system, and may be E, a mass or an inductance, but has no "
                f"place in {convention.equation}: give it the name that it has there, or remove it"
            )


def name_spare_keys(keys: Keys, convention: Convention) -> None:
    """Add notices on the keys that were not used."""
    unused = keys.unused()
    if unused:
        names = ", ".join(unused[:MOST_KEYS_NAMED])
        keys.notices.append(f"to use any of these keys in {convention.equation}, rename it; they were ignored: {names}")
    assumes_identity = convention in (STATE_SPACE, PORT_HAMILTONIAN) and not keys.is_used("EM")
    unexplained = [key for key in spare_squares(keys) if not GRAMIAN_FACTOR.fullmatch(key)]
    if assumes_identity and unexplained:
        keys.notices.append("there is no key E, so E = I; if an ignored matrix is a mass matrix, rename it to E")
    for key in unused:
        if key.lower() in SAMPLE_TIMES:
            keys.notices.append(
                f"the system is read in continuous time; if {key} is a sample time, convert the system first"
            )
