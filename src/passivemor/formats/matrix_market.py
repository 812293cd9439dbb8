"""Matrix Market sets: one file for each matrix, with the matrix's letter in the file's name."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from passivemor.errors import InputError
from passivemor.formats.matrix_keys import LETTERS
from passivemor.formats.opening import opened, reading
from passivemor.formats.text import read_chunks

BANNER = "%%matrixmarket"
HEADER = re.compile(rb"\s*%%MatrixMarket(?P<kind>.*)\n(?:[ \t]*(?:%.*)?\n)*", re.IGNORECASE)
FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"eE")
ENDING = r"(?:\.(?:mtx|mm|txt))?(?:\.(?:gz|bz2|xz))?"
# rail.A, rail_A.mtx, railA.mtx and A.mtx; or else A_rail.mtx.
LETTER_LAST = re.compile(rf"(?P<stem>|.*[._-]|.*(?=(?-i:[A-Z])))(?P<letter>[{LETTERS}MK]){ENDING}", re.IGNORECASE)
LETTER_FIRST = re.compile(rf"(?P<letter>[{LETTERS}MK])(?P<stem>[._-].*?|\d.*?){ENDING}", re.IGNORECASE)


def is_matrix_market(path: Path) -> bool:
    """Whether the file starts with the format's banner."""
    if not path.is_file():
        return False
    with reading(path, "a Matrix Market file"), opened(path) as file:
        return BANNER in file.read(80).replace(b"\0", b"").decode("latin-1").lower()


def sets_in(folder: Path, prefix: str = "") -> dict[str, dict[str, Path]]:
    """The sets in a folder, by the part of the name that their files share."""
    sets: dict[str, dict[str, Path]] = {}
    for path in sorted(folder.iterdir()):
        match = LETTER_LAST.fullmatch(path.name) or LETTER_FIRST.fullmatch(path.name)
        if match and prefix in path.name and (".mtx" in path.name.lower() or is_matrix_market(path)):
            members = sets.setdefault(match["stem"].strip("._-"), {})
            if (first := members.setdefault(match["letter"], path)) != path:
                raise InputError(f"the set is ambiguous: both {first} and {path} hold {match['letter']}")
    return sets


def set_members(path: Path) -> dict[str, Path]:
    """The files of the set that a path names: one member, their folder, or the stem of their names."""
    if path.is_dir():
        sets = sets_in(path)
        if len(sets) > 1:
            examples = ", ".join(str(next(iter(members.values()))) for members in sets.values())
            raise InputError(f"{path} holds several Matrix Market sets; name a file of one: {examples}")
        return next(iter(sets.values()), {})
    if not path.exists():
        stem = path.name.strip("._-")
        return sets_in(path.parent, stem).get(stem, {}) if path.parent.is_dir() else {}
    match = LETTER_LAST.fullmatch(path.name) or LETTER_FIRST.fullmatch(path.name)
    stem = match["stem"].strip("._-") if match else ""
    return sets_in(path.parent, stem).get(stem, {}) if match else {}


def matrix_market_keys(path: Path) -> dict[str, Any]:
    """The matrices of a set, by letter."""
    members = set_members(path)
    if not members:
        raise InputError(
            f"{path} is {'a folder with' if path.is_dir() else 'part of'} no Matrix Market set: "
            "there must be a file for each matrix, such as A.mtx and B.mtx, or model.A and model.B"
        )
    return {letter: read_matrix(member) for letter, member in members.items()}


def read_matrix(path: Path) -> Any:
    """One matrix, dense or sparse as the file has it."""
    from scipy.io import mmread

    text = b"".join(read_chunks(path)).rstrip(b"\x1a \t\n")
    header = HEADER.match(text)
    if header is None:
        raise InputError(f"{path} is not a Matrix Market file: its first line must start with %%MatrixMarket")
    entries = text[header.end() :].translate(FORTRAN_EXPONENTS)
    # SciPy would read 1,5 or 1k as 1 without a word.
    if entries.translate(None, b"0123456789eE+-. \t\n"):
        entries = re.sub(rb"%.*", b"", entries)
        if stray := re.search(rb"(?<!\S)(?![-+]?(?:[\d.]+(?:e[-+]?\d+)?|nan|inf)(?!\S))\S+", entries, re.IGNORECASE):
            line = header[0].count(b"\n") + entries.count(b"\n", 0, stray.start()) + 1
            raise InputError(f"{path}, line {line}: {stray[0][:40].decode(errors='replace')!r} is not a number")
    # The comments become blank ones, so that SciPy's line numbers stay true.
    lines = b"%%MatrixMarket" + header["kind"].lower() + b"\n" + b"%\n" * (header[0].count(b"\n") - 1)
    with reading(path, "a Matrix Market file"), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return mmread(io.BytesIO(lines + entries + b"\n"))
