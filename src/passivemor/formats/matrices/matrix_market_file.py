"""One Matrix Market file. SciPy's reader takes the start of a word for all of it, so 0.9-100 or 1k would be misread."""

import itertools
import re
import warnings
from collections.abc import Iterator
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


class Header(NamedTuple):
    """What the banner and the line of sizes say."""

    shape: tuple[int, int]
    entries: int | None
    """None for an array, which lists its columns one after the other."""
    values: int
    mirror: int
    lines: int


def read_header(path: Path, chunks: Iterator[bytes]) -> tuple[Header, bytes]:
    """The header, and the rest of the chunk in which it ends."""
    banner, number = None, 0
    for chunk in chunks:
        for line in re.finditer(rb"(.*)\n", chunk):
            text, number = line[1].strip(), number + 1
            if text and banner is None:
                banner = [word.decode().lower() for word in found.groups()] if (found := BANNER.fullmatch(text)) else []
                if not (banner and banner[1] in VALUES and banner[2] in MIRRORS):
                    example = "%%MatrixMarket matrix coordinate real general"
                    raise InputError(f"{path} is not a Matrix Market file: its first line must be like {example}")
            elif banner and (words := text.partition(b"%")[0].split()):
                count = 2 + (banner[0] == "coordinate")
                sizes = [int(found[1]) if (found := WHOLE_NUMBER.fullmatch(word)) else -1 for word in words]
                if len(sizes) != count or min(sizes) < 0 or max(sizes[:2]) > LARGEST:
                    raise InputError(
                        f"{path}, line {number}: the matrix's sizes must stand here, as {count} whole numbers"
                    )
                if MIRRORS[banner[2]] and sizes[0] != sizes[1]:
                    raise InputError(f"{path}, line {number}: a {banner[2]} matrix must be square")
                entries = sizes[2] if count == 3 else None
                header = Header((sizes[0], sizes[1]), entries, VALUES[banner[1]], MIRRORS[banner[2]], number)
                return header, chunk[line.end() :]
    raise InputError(f"{path} is cut short: it ends before the line with the matrix's sizes")


def read_shape(path: Path) -> tuple[int, int]:
    """The numbers of rows and columns."""
    return read_header(path, read_chunks(path))[0].shape


def in_matrix(table: np.ndarray, header: Header) -> bool:
    """Whether each row of numbers starts with a position in the matrix, if it should."""
    indices = table[:, :2]
    return header.entries is None or bool(((indices >= 1) & (indices <= header.shape) & (indices % 1 == 0)).all())


def read_entries(path: Path, text: bytes, header: Header, lines_before: int) -> np.ndarray:
    """A row of numbers for each line of the text that has any."""
    width = header.values + 2 * (header.entries is not None)
    lines = text.translate(FORTRAN_LETTERS).decode("latin-1").split("\n")
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            table = np.loadtxt(lines, comments="%", ndmin=2)
        if table.shape[1] == width and in_matrix(table, header):
            return table
    except ValueError:
        pass
    # Only a chunk with a rare spelling, or with a fault, is read word by word.
    rows = []
    for number, line in enumerate(text.decode(errors="replace").replace("\x1a", " ").split("\n"), lines_before + 1):
        if words := line.partition("%")[0].split():
            rows.append([read_number(word, f"{path}, line {number}") for word in words])
            if len(words) != width:
                raise InputError(
                    f"{path}, line {number}: an entry of this matrix has {width} numbers, not {len(words)}"
                )
    table = np.array(rows).reshape(-1, width)
    if not in_matrix(table, header):
        numbers = [number for number, line in enumerate(lines, lines_before + 1) if line.partition("%")[0].strip()]
        number = next(number for number, row in zip(numbers, table, strict=True) if not in_matrix(row[None], header))
        raise InputError(
            f"{path}, line {number}: the row must be 1 to {header.shape[0]}, the column 1 to {header.shape[1]}"
        )
    return table


def read_number(word: str, place: str) -> float:
    """A number as C or Fortran writes it."""
    try:
        return float(FORTRAN_EXPONENT.sub(r"\1e\2", word).lower().replace("d", "e").replace("_", "?"))
    except ValueError:
        raise InputError(f"{place}: {word[:40]!r} is not a number") from None


def read_matrix(path: Path) -> Matrix:
    """The matrix, dense or sparse as the file has it. Entries at one position add up."""
    chunks = read_chunks(path)
    header, rest = read_header(path, chunks)
    tables, lines = [], header.lines
    for text in itertools.chain([rest], chunks):
        checkpoint()
        tables.append(read_entries(path, text, header, lines))
        lines += text.count(b"\n")
    table, (rows, columns) = np.concatenate(tables), header.shape
    values = table[:, -2] + 1j * table[:, -1] if header.values == 2 else table[:, -1] ** header.values
    packed = header.entries is None and header.mirror and len(table) != rows * columns
    expected = (
        rows * (rows + header.mirror) // 2 if packed else rows * columns if header.entries is None else header.entries
    )
    if len(table) != expected:
        fault = "cut short" if len(table) < expected else "too long"
        raise InputError(f"{path} is {fault}: it announces {expected:,} entries, but has {len(table):,}")
    if header.entries is not None:
        return mirrored(
            path, sparse.csr_array((values, tuple(table[:, :2].T.astype(np.int32) - 1)), header.shape), header.mirror
        )
    if packed:
        matrix = np.zeros(header.shape, values.dtype)
        matrix.T[np.triu_indices(rows, header.mirror < 0)] = values
    else:
        matrix = np.ascontiguousarray(values.reshape(columns, rows).T)
    return mirrored(path, sparse.csr_array(matrix), header.mirror).toarray() if header.mirror else matrix


def mirrored(path: Path, matrix: Matrix, mirror: int) -> Matrix:
    """The whole of a symmetric or skew-symmetric matrix, of which the file may hold either triangle or both."""
    if not mirror:
        return matrix
    image = mirror * matrix.T.tocsr()
    missing = image - image.multiply(matrix != 0)
    whole = sparse.csr_array(matrix + missing)
    clashes = sparse.coo_array(abs(whole - mirror * whole.T) > 1e-14 * abs(whole))
    if clashes.nnz:
        row, column, kind = clashes.row[0] + 1, clashes.col[0] + 1, "symmetric" if mirror > 0 else "skew-symmetric"
        raise InputError(
            f"{path} says that it is {kind}, but its entries ({row}, {column}) and ({column}, {row}) are not"
        )
    return whole
