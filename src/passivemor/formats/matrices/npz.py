"""NumPy's .npz: the package's own model file. It holds plain arrays and never a pickle."""

import os
from typing import IO, Any

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.atomic import replacing
from passivemor.formats.matrices.matrix_keys import is_wanted, placeholder
from passivemor.formats.matrices.records import RECORD_KEYS, records
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System

CSR_PARTS = ("data", "indices", "indptr", "shape")


def npz_keys(file: IO[bytes]) -> dict[str, Any]:
    """The file's keys. A sparse matrix A is put together from A_data, A_indices, A_indptr and A_shape."""
    stored: dict[str, Any] = {}
    with np.load(file, allow_pickle=False) as archive:
        for key in archive.files:
            name, _, part = key.rpartition("_")
            if part in CSR_PARTS and is_wanted(name):
                if name not in stored:
                    stored[name] = sparse_matrix(archive, name)
            elif part in CSR_PARTS and all(f"{name}_{other}" in archive for other in CSR_PARTS):
                stored[name] = placeholder(tuple(plain_array(archive, f"{name}_shape").tolist()))
            elif is_wanted(key) or key in RECORD_KEYS:
                stored[key] = plain_array(archive, key)
            else:
                stored[key] = placeholder(shape_of(archive, key))
    return stored


def shape_of(archive: Any, key: str) -> tuple[int, ...]:
    """An array's shape, from its header alone."""
    if f"{key}.npy" not in archive.zip.namelist():
        return ()
    with archive.zip.open(f"{key}.npy") as member:
        if np.lib.format.read_magic(member) == (1, 0):
            shape, _, _ = np.lib.format.read_array_header_1_0(member)
        else:
            shape, _, _ = np.lib.format.read_array_header_2_0(member)
    return shape


def plain_array(archive: Any, key: str) -> np.ndarray:
    """One array, unless it is a pickle."""
    if key not in archive:
        raise InputError(f"the key {key} is missing")
    try:
        return np.asarray(archive[key])
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"the key {key} holds a pickled Python object, which is never loaded; store plain arrays "
            "(passivemor.save writes sparse matrices as such)"
        ) from None


def sparse_matrix(archive: Any, name: str) -> sparse.csr_array:
    """A CSR matrix from its four arrays, with its indices checked."""
    data, indices, indptr, shape = (plain_array(archive, f"{name}_{part}") for part in CSR_PARTS)
    matrix = sparse.csr_array((data, indices, indptr), shape=tuple(shape.tolist()))
    matrix.check_format(full_check=True)
    return matrix


def write_npz(
    system: System, path: str | os.PathLike[str], *, band: Band | None = None, error: float | None = None
) -> tuple[str, ...]:
    """Write any system, dense or sparse."""
    stored = records(system, band, error)
    for name in "ABCDE":
        matrix = getattr(system, name)
        if sparse.issparse(matrix):
            stored |= {f"{name}_{part}": getattr(matrix, part) for part in CSR_PARTS}
        else:
            stored[name] = matrix
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **stored)
    return ()
