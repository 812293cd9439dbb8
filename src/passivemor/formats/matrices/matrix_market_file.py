"""One Matrix Market file. SciPy's reader takes the start of a word for all of it, so 0.9-100 or 1k would be misread."""

import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.deadline import checkpoint
from passivemor.errors import InputError
from passivemor.formats.text import read_chunks
from passivemor.systems.descriptor import Matrix

BANNER = re.compile(rb"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+([\w-]+)\s+([\w-]+)(?:\s.*)?", re.IGNORECASE)
VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
"""How many numbers each kind of entry has."""
MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
"""The factor from an entry to its mirror image, which the file leaves out."""
FORTRAN_LETTERS = bytes.maketrans(b"dD\x1a", b"eE ")
FORTRAN_EXPONENT = re.compile(r"(\.\d*)([-+]\d{3})$")
"""For an exponent of three digits, Fortran drops the letter."""
WHOLE_NUMBER = re.compile(rb"\+?(\d{1,18})(?:\.0*)?")
LARGEST = 2**31 - 1
"""The most rows or columns that 32-bit indices can number."""
SYMMETRY_ROUNDING = 1e-14
"""How far an entry and its mirror image may differ, as a file rounds each to some sixteen digits."""


class Banner(NamedTuple):
    """The words of the first line."""

    layout: str
    field: str
    symmetry: str


class MatrixHeader(NamedTuple):
    """What the banner and the line of sizes say."""

    shape: tuple[int, int]
    entries: int | None
    """None for an array, which lists its columns one after the other."""
    values: int
    """How many numbers an entry's value has."""
    mirror: int
    lines: int
    """How many lines the header takes."""


def read_header(path: Path, chunks: Iterator[bytes]) -> tuple[MatrixHeader, bytes]:
    """The header, and the rest of the chunk in which it ends."""
    banner = None
    number = 0
    for chunk in chunks:
        for line in re.finditer(rb"(.*)\n", chunk):
            number += 1
            text = line[1].strip()
            words = text.partition(b"%")[0].split()
            if banner is None and text:
                banner = read_banner(path, text)
            elif banner is not None and words:
                return read_sizes(path, number, words, banner), chunk[line.end() :]
    raise InputError(f"{path} is cut short: it ends before the line with the matrix's sizes")


def read_banner(path: Path, line: bytes) -> Banner:
    found = BANNER.fullmatch(line)
    if found is not None:
        banner = Banner(*(word.decode().lower() for word in found.groups()))
        if banner.field in VALUES and banner.symmetry in MIRRORS:
            return banner
    example = "%%MatrixMarket matrix coordinate real general"
    raise InputError(f"{path} is not a Matrix Market file: its first line must be like {example}")


def read_sizes(path: Path, line: int, words: list[bytes], banner: Banner) -> MatrixHeader:
    """The header, from the words of its last line."""
    has_positions = banner.layout == "coordinate"
    count = 3 if has_positions else 2
    matches = [WHOLE_NUMBER.fullmatch(word) for word in words]
    sizes = [int(match[1]) for match in matches if match]
    if len(words) != count or len(sizes) != count or max(sizes[:2]) > LARGEST:
        raise InputError(f"{path}, line {line}: the matrix's sizes must stand here, as {count} whole numbers")
    rows, columns = sizes[:2]
    mirror = MIRRORS[banner.symmetry]
    if mirror and rows != columns:
        raise InputError(f"{path}, line {line}: a {banner.symmetry} matrix must be square")
    entries = sizes[2] if has_positions else None
    return MatrixHeader((rows, columns), entries, VALUES[banner.field], mirror, line)


def read_shape(path: Path) -> tuple[int, int]:
    """The numbers of rows and columns."""
    header, _ = read_header(path, read_chunks(path))
    return header.shape


def are_in_matrix(table: np.ndarray, header: MatrixHeader) -> np.ndarray:
    """For each row of numbers, whether it starts with a position in the matrix. An array's rows need none."""
    if header.entries is None:
        return np.ones(len(table), dtype=bool)
    positions = table[:, :2]
    is_index = (positions >= 1) & (positions <= header.shape) & (positions % 1 == 0)
    return is_index.all(axis=1)


def read_entries(path: Path, text: bytes, header: MatrixHeader, lines_before: int) -> np.ndarray:
    """A row of numbers for each line of the text that has any."""
    width = header.values if header.entries is None else 2 + header.values
    lines = text.translate(FORTRAN_LETTERS).decode("latin-1").split("\n")
    with suppress(ValueError), warnings.catch_warnings(action="ignore", category=UserWarning):
        table = np.loadtxt(lines, comments="%", ndmin=2)
        if table.shape[1] == width and are_in_matrix(table, header).all():
            return table
    return read_entries_by_word(path, text, header, lines_before, width)


def read_entries_by_word(path: Path, text: bytes, header: MatrixHeader, lines_before: int, width: int) -> np.ndarray:
    """The slow way, for a chunk with a rare spelling or with a fault."""
    rows = []
    line_numbers = []
    lines = text.decode(errors="replace").replace("\x1a", " ").split("\n")
    for number, line in enumerate(lines, lines_before + 1):
        words = line.partition("%")[0].split()
        if not words:
            continue
        place = f"{path}, line {number}"
        rows.append([read_number(word, place) for word in words])
        line_numbers.append(number)
        if len(words) != width:
            raise InputError(f"{place}: an entry of this matrix has {width} numbers, not {len(words)}")
    table = np.array(rows).reshape(-1, width)
    outside = np.flatnonzero(~are_in_matrix(table, header))
    if len(outside):
        place = f"{path}, line {line_numbers[outside[0]]}"
        raise InputError(f"{place}: the row must be 1 to {header.shape[0]}, the column 1 to {header.shape[1]}")
    return table


def read_number(word: str, place: str) -> float:
    """A number as C or Fortran writes it."""
    spelled = FORTRAN_EXPONENT.sub(r"\1e\2", word).lower().replace("d", "e")
    if "_" not in spelled:  # Python alone reads 1_000 as a number.
        with suppress(ValueError):
            return float(spelled)
    raise InputError(f"{place}: {word[:40]!r} is not a number")


def read_matrix(path: Path) -> Matrix:
    """The matrix, dense or sparse as the file has it. Entries at one position add up."""
    chunks = read_chunks(path)
    header, rest = read_header(path, chunks)
    tables = []
    lines_before = header.lines
    for text in itertools.chain([rest], chunks):
        checkpoint()
        tables.append(read_entries(path, text, header, lines_before))
        lines_before += text.count(b"\n")
    table = np.concatenate(tables)
    values = values_in(table, header)
    if header.entries is None:
        return dense_matrix(path, values, header)
    require_count(path, len(values), header.entries)
    rows, columns = table[:, :2].T.astype(np.int32) - 1
    return mirrored(path, sparse.csr_array((values, (rows, columns)), header.shape), header.mirror)


def values_in(table: np.ndarray, header: MatrixHeader) -> np.ndarray:
    if header.values == VALUES["pattern"]:
        return np.ones(len(table))
    if header.values == VALUES["complex"]:
        return table[:, -2] + 1j * table[:, -1]
    return table[:, -1]


def require_count(path: Path, found: int, announced: int) -> None:
    if found != announced:
        fault = "cut short" if found < announced else "too long"
        raise InputError(f"{path} is {fault}: it announces {announced:,} entries, but has {found:,}")


def dense_matrix(path: Path, values: np.ndarray, header: MatrixHeader) -> np.ndarray:
    """An array from its columns, of which a symmetric one may list only the lower parts."""
    rows, columns = header.shape
    if header.mirror and len(values) != rows * columns:
        first_diagonal = 1 if header.mirror < 0 else 0  # The main one is zero in a skew-symmetric matrix.
        require_count(path, len(values), rows * (rows + 1) // 2 - first_diagonal * rows)
        matrix = np.zeros(header.shape, values.dtype)
        matrix.T[np.triu_indices(rows, first_diagonal)] = values
    else:
        require_count(path, len(values), rows * columns)
        matrix = np.ascontiguousarray(values.reshape(columns, rows).T)
    if not header.mirror:
        return matrix
    return mirrored(path, sparse.csr_array(matrix), header.mirror).toarray()


def mirrored(path: Path, matrix: Matrix, mirror: int) -> Matrix:
    """The whole of a symmetric or skew-symmetric matrix, of which the file may hold either triangle or both."""
    if not mirror:
        return matrix
    image = mirror * matrix.T.tocsr()
    missing = image - image.multiply(matrix != 0)
    whole = sparse.csr_array(matrix + missing)
    clashes = sparse.coo_array(abs(whole - mirror * whole.T) > SYMMETRY_ROUNDING * abs(whole))
    if clashes.nnz:
        row = clashes.row[0] + 1
        column = clashes.col[0] + 1
        kind = "symmetric" if mirror > 0 else "skew-symmetric"
        raise InputError(
            f"{path} says that it is {kind}, but its entries ({row}, {column}) and ({column}, {row}) are not"
        )
    return whole
