"""Matrix Market sets: one file for each matrix, with the matrix's letter in the file's name."""

import re
from pathlib import Path
from typing import Any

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


def is_matrix_market(path: Path) -> bool:
    """Whether the file starts with the format's banner."""
    if not path.is_file():
        return False
    with reading(path, "a Matrix Market file"), opened(path) as file:
        return BANNER in file.read(80).replace(b"\0", b"").decode("latin-1").lower()


def stem_of(path: Path) -> str | None:
    """The part of a member's name that its set shares, or None if the name has no matrix's letter."""
    match = LETTER_LAST.fullmatch(path.name) or LETTER_FIRST.fullmatch(path.name)
    return match and match["stem"].strip("._-")


def sets_in(folder: Path, prefix: str = "") -> dict[str, dict[str, Path]]:
    """The sets in a folder, by the part of the name that their files share."""
    sets: dict[str, dict[str, Path]] = {}
    for path in sorted(folder.iterdir()):
        match = LETTER_LAST.fullmatch(path.name) or LETTER_FIRST.fullmatch(path.name)
        if match and prefix in path.name and (".mtx" in path.name.lower() or is_matrix_market(path)):
            members = sets.setdefault(match["stem"].strip("._-"), {})
            if (first := members.setdefault(match["letter"], path)) != path:
                raise InputError(f"the set is ambiguous: both {first} and {path} hold {match['letter']}")
    for stem, members in sets.items():
        # The SuiteSparse collection gives the leading matrix no letter.
        if stem and (bare := folder / f"{stem}.mtx").is_file() and not set(members) & set(LEADING):
            members["K" if "M" in members else "A"] = bare
    return sets


def set_members(path: Path) -> dict[str, Path]:
    """The files of the set that a path names: one member, their folder, or the stem of their names."""
    if path.is_dir():
        sets = sets_in(path)
        sets = {stem: members for stem, members in sets.items() if len(members) > 1} or sets
        if len(sets) > 1:
            examples = ", ".join(str(next(iter(members.values()))) for members in sets.values())
            raise InputError(f"{path} holds several Matrix Market sets; name a file of one: {examples}")
        return next(iter(sets.values()), {})
    if not path.exists():
        stem = path.name.strip("._-")
        return sets_in(path.parent, stem).get(stem, {}) if path.parent.is_dir() else {}
    stems = [stem for stem in (path.name.removesuffix(".mtx"), stem_of(path)) if stem is not None]
    found = (sets_in(path.parent, stem).get(stem, {}) for stem in stems)
    return next((members for members in found if path in members.values()), {})


def strays(members: dict[str, Path]) -> list[Path]:
    """Matrices under other names, such as rail_mass.mtx, that may be meant as a part of the system."""
    first = next(iter(members.values()))
    stem = stem_of(first) or ""
    others = [files for files in sets_in(first.parent, stem).values() if len(files) > 1 and files != members]
    if others and not stem:
        return []
    related = rf"(?:.*[._-])?{re.escape(stem)}[._-].*" if stem else r"(?i).*\.(?:mtx|mm)(?:\.\w+)?"
    files = set(first.parent.iterdir()).difference(*(files.values() for files in [members, *others]))
    return [file for file in sorted(files) if re.fullmatch(related, file.name) and is_matrix_market(file)]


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
