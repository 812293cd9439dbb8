"""A system in PETSc's binary files: one file with all its matrices, or a set with one for each, named by its letter."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.opening import reading
from passivemor.formats.petsc.binary import StoredMatrix, is_petsc_binary, stored_matrices
from passivemor.formats.text import FILES_READ
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import canonical, spread_columns
from passivemor.ranks.ownership import Ownership
from passivemor.systems.arguments import real_matrix, require_shape
from passivemor.systems.descriptor import System, with_rows
from passivemor.systems.rows import SystemRows

ENDING = r"(?:\.(?:petsc|bin|dat|pbin|mat))?"
# rail.A, rail_A.petsc, railA.bin and A.dat; or else A_rail.petsc.
LETTER_LAST = re.compile(rf"(?P<stem>|.*[._-]|.*(?=(?-i:[A-E])))(?P<letter>[A-E]){ENDING}", re.IGNORECASE)
LETTER_FIRST = re.compile(rf"(?P<letter>[A-E])(?P<stem>[._-].*?){ENDING}", re.IGNORECASE)
SEPARATORS = "._-"
WHAT_IS_NEEDED = "a system is one file with A, E and B in it, or a file for each, such as A.petsc, E.petsc and B.petsc"

Objects = dict[str, list[StoredMatrix]]
"""The objects that make up each matrix, by its letter. B and C may be several vectors."""


def sets_in(folder: Path) -> dict[str, dict[str, Path]]:
    """The files of each set in a folder, by their stem and their letter."""
    sets: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in sorted(folder.iterdir()):
        name = LETTER_LAST.fullmatch(path.name) or LETTER_FIRST.fullmatch(path.name)
        if name and is_petsc_binary(path):
            members = sets[name["stem"].strip(SEPARATORS)]
            letter = name["letter"].upper()
            if letter in members:
                raise InputError(f"the set is ambiguous: both {members[letter]} and {path} hold {letter}")
            members[letter] = path
    return sets


def petsc_set(path: Path) -> dict[str, Path]:
    """The files of the set that a path names, if any: one member, their folder, or the stem of their names."""
    if path.is_dir():
        sets = list(sets_in(path).values())
        if len(sets) > 1:
            examples = ", ".join(str(min(members.values())) for members in sets)
            raise InputError(f"{path} holds several sets of PETSc's files; name a file of one: {examples}")
        return sets[0] if sets else {}
    beside = sets_in(path.parent) if path.parent.is_dir() else {}
    if not path.exists():
        return beside.get(path.name.strip(SEPARATORS), {})
    return next((members for members in beside.values() if path in members.values() and len(members) > 1), {})


def objects_by_shape(path: Path) -> Objects:
    """The objects of one file. Of two large square matrices, the first stands as A."""
    stored = stored_matrices(path)
    states = max(matrix.shape[0] for matrix in stored)
    objects: Objects = defaultdict(list)
    for matrix in stored:
        is_tall = matrix.shape[0] == states
        is_wide = matrix.shape[1] == states and not matrix.is_vector
        if is_tall and is_wide:
            letter = "E" if objects["A"] else "A"
        elif is_tall or is_wide:
            letter = "B" if is_tall else "C"
        else:
            letter = "D"
        objects[letter].append(matrix)
    return {letter: found for letter, found in objects.items() if found}


def find_objects(path: Path) -> Objects:
    """The objects of the system that a path names."""
    with reading(path, "a PETSc binary file"):
        members = petsc_set(path)
        objects = {letter: stored_matrices(file) for letter, file in members.items()} or objects_by_shape(path)
    FILES_READ.get(set()).update(map(str, members.values()))
    for letter in "AB":
        if letter not in objects:
            raise InputError(f"there is no matrix {letter}: {WHAT_IS_NEEDED}")
    for letter, found in objects.items():
        are_vectors = letter in "BC" and all(matrix.is_vector for matrix in found)
        if len(found) > 1 and not are_vectors:
            shapes = " and ".join("{}×{}".format(*matrix.shape) for matrix in found)
            raise InputError(f"several matrices could be {letter} ({shapes}): {WHAT_IS_NEEDED}")
    return objects


def read_petsc_system(path: Path, form: str | None, z0: float | None, communicator: Communicator) -> System:
    """The system, with an even share of its rows on each rank. Collective."""
    objects = communicator.on_root(lambda: find_objects(path))
    require_fitting_shapes(objects)
    states = Ownership.even(communicator, objects["A"][0].shape[0])

    def own_rows(letter: str, stored: StoredMatrix, ownership: Ownership = states) -> sparse.csr_array:
        rows = stored.own_rows(ownership)
        return communicator.alone(lambda: canonical(real_matrix(letter, rows, ownership.own.start)))

    def tall(letter: str) -> sparse.csr_array:
        return sparse.hstack([own_rows(letter, stored) for stored in objects[letter]], format="csr")

    A = own_rows("A", objects["A"][0])
    E = own_rows("E", objects["E"][0]) if "E" in objects else states.identity_rows()
    is_one_file = "E" in objects and objects["E"][0].path == objects["A"][0].path
    if is_one_file and trace(A, states) > 0 > trace(E, states):
        A, E = E, A  # Energy is positive, and damping is negative, so the file has E first.
    B = tall("B")
    ports = Ownership.on_root(communicator, B.shape[1])
    if "C" not in objects:
        Ct = B
    elif objects["C"][0].is_vector:
        Ct = tall("C")
    else:
        outputs = Ownership.even(communicator, ports.total)
        Ct = canonical(spread_columns(own_rows("C", objects["C"][0], outputs), outputs, states).T)
    D = communicator.broadcast(own_rows("D", objects["D"][0], ports).toarray()) if "D" in objects else None

    if communicator.size == 1:
        return System(A, B, Ct.T, D, E, form=form or "z", z0=z0)
    frame = System(np.empty((0, 0)), np.empty((0, ports.total)), D=D, form=form or "z", z0=z0)
    return with_rows(frame, SystemRows(states, E, A, B, Ct))


def require_fitting_shapes(objects: Objects) -> None:
    """Refuse matrices that make no system, before any is read."""
    states = objects["A"][0].shape[0]
    ports = sum(stored.shape[1] for stored in objects["B"])
    if not ports:
        raise InputError("the system has no ports: B has no columns")
    square = (states, states)
    shapes = {"A": square, "E": square, "B": (states, ports), "C": (ports, states), "D": (ports, ports)}
    for letter, found in objects.items():
        for stored in found:
            shape = (states, 1) if stored.is_vector and letter in "BC" else shapes[letter]
            require_shape(letter, stored, shape, f"for {states} states and {ports} ports")
    if "C" in objects and objects["C"][0].is_vector and len(objects["C"]) != ports:
        outputs = len(objects["C"])
        raise InputError(f"the system has {ports} inputs and {outputs} outputs; passivity needs one for each input")


def trace(rows: sparse.csr_array, states: Ownership) -> float:
    """The sum of a matrix's diagonal. Collective."""
    return float(states.communicator.sum(np.array([rows.diagonal(states.own.start).sum()]))[0])
