"""Matrix Market sets: one file for each matrix, with the matrix's letter in the file's name."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from passivemor.errors import InputError
from passivemor.formats.matrices.matrix_keys import LEADING, NAMES, placeholder
from passivemor.formats.matrices.matrix_market_file import read_matrix, read_shape
from passivemor.formats.opening import opened, reading

BANNER = "%matrixmarket"
ENDING = r"(?:\.(?:mtx|mm|txt))?(?:\.(?:gz|bz2|xz))?"
LETTER = "|".join(NAMES)
# rail.A, rail_A.mtx, railA.mtx and A.mtx; or else A_rail.mtx.
LETTER_LAST = re.compile(rf"(?P<stem>|.*[._-]|.*(?=(?-i:[A-Z])))(?P<letter>{LETTER}){ENDING}", re.IGNORECASE)
LETTER_FIRST = re.compile(rf"(?P<letter>{LETTER})(?P<stem>[._-].*?|\d.*?){ENDING}", re.IGNORECASE)
SEPARATORS = "._-"

Members = dict[str, Path]
"""The files of a set, by the letters of their matrices."""


def is_matrix_market(path: Path) -> bool:
    """Whether the file starts with the format's banner."""
    if not path.is_file():
        return False
    with reading(path, "a Matrix Market file"), opened(path) as file:
        start = file.read(80).replace(b"\0", b"")  # UTF-16 has a zero byte beside each letter.
    return BANNER in start.decode("latin-1").lower()


class MemberName(NamedTuple):
    stem: str
    """The part that the files of a set share."""
    letter: str


def member_name(path: Path) -> MemberName | None:
    """The parts of a file's name, or None if it has no matrix's letter."""
    match = LETTER_LAST.fullmatch(path.name) or LETTER_FIRST.fullmatch(path.name)
    if match is None:
        return None
    return MemberName(match["stem"].strip(SEPARATORS), match["letter"])


def sets_in(folder: Path, containing: str = "") -> dict[str, Members]:
    """The sets in a folder, by their stems. Only files whose names have `containing` in them are opened."""
    sets: dict[str, Members] = {}
    for path in sorted(folder.iterdir()):
        name = member_name(path)
        if name is None or containing not in path.name:
            continue
        if ".mtx" not in path.name.lower() and not is_matrix_market(path):
            continue
        members = sets.setdefault(name.stem, {})
        if name.letter in members:
            raise InputError(f"the set is ambiguous: both {members[name.letter]} and {path} hold {name.letter}")
        members[name.letter] = path
    for stem, members in sets.items():
        # The SuiteSparse collection gives the leading matrix no letter.
        unlettered = folder / f"{stem}.mtx"
        has_leading = any(letter in members for letter in LEADING)
        if stem and not has_leading and unlettered.is_file():
            members["K" if "M" in members else "A"] = unlettered
    return sets


def set_named(folder: Path, stem: str) -> Members:
    return sets_in(folder, stem).get(stem, {})


def set_members(path: Path) -> Members:
    """The files of the set that a path names: one member, their folder, or the stem of their names."""
    if path.is_dir():
        return only_set_in(path)
    if not path.exists():
        return set_named(path.parent, path.name.strip(SEPARATORS)) if path.parent.is_dir() else {}
    stems = [path.name.removesuffix(".mtx")]
    name = member_name(path)
    if name is not None:
        stems.append(name.stem)
    for stem in stems:
        members = set_named(path.parent, stem)
        if path in members.values():
            return members
    return {}


def only_set_in(folder: Path) -> Members:
    """The one set in a folder. Lone files count only if there is nothing else."""
    everything = list(sets_in(folder).values())
    sets = [members for members in everything if len(members) > 1] or everything
    if len(sets) > 1:
        examples = ", ".join(str(first_file(members)) for members in sets)
        raise InputError(f"{folder} holds several Matrix Market sets; name a file of one: {examples}")
    return sets[0] if sets else {}


def first_file(members: Members) -> Path:
    return next(iter(members.values()))


def strays(members: Members) -> list[Path]:
    """Matrices under other names, such as rail_mass.mtx, that may be meant as a part of the system."""
    folder = first_file(members).parent
    name = member_name(first_file(members))
    stem = name.stem if name else ""
    other_sets = [files for files in sets_in(folder, stem).values() if len(files) > 1 and files != members]
    if other_sets and not stem:  # Nothing says to which set a stray belongs.
        return []
    related = rf"(?:.*[._-])?{re.escape(stem)}[._-].*" if stem else r"(?i).*\.(?:mtx|mm)(?:\.\w+)?"
    in_sets = {file for files in [members, *other_sets] for file in files.values()}
    candidates = [file for file in sorted(folder.iterdir()) if file not in in_sets]
    return [file for file in candidates if re.fullmatch(related, file.name) and is_matrix_market(file)]


def matrix_market_keys(path: Path) -> dict[str, Any]:
    """The matrices of a set, by letter, and the shapes of those beside it."""
    members = set_members(path)
    if not members:
        raise InputError(
            f"{path} is {'a folder with' if path.is_dir() else 'part of'} no Matrix Market set: "
            "there must be a file for each matrix, such as A.mtx and B.mtx, or model.A and model.B"
        )
    keys = {key: read_matrix(file) for key, file in members.items()}
    return keys | {file.name: placeholder(read_shape(file)) for file in strays(members)}
