"""MATLAB's .mat files: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import math
import os
import warnings
from typing import IO, Any

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.atomic import replacing
from passivemor.formats.matrices.matrix_keys import LEADING, is_wanted, placeholder
from passivemor.formats.matrices.records import RECORD_KEYS, records
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
OBJECT_ADVICE = "run [A, B, C, D, E] = dssdata(sys) and save those"


def matlab_keys(file: IO[bytes]) -> dict[str, Any]:
    """The file's variables; or the fields of its one struct that holds a system."""
    head = file.read(1024)
    file.seek(0)
    if head.startswith(b"# Created by Octave"):
        raise InputError("this is Octave's text format; write the file again with save -v7")
    # MATLAB puts 512 bytes of its own before the HDF5 file.
    if HDF5_SIGNATURE in (head[:8], head[512:520]):
        import h5py

        with h5py.File(file, "r") as root:
            return unwrapped(hdf5_fields(root, depth=1))
    from scipy.io.matlab import MatlabOpaque, loadmat

    with warnings.catch_warnings():
        # Either sparse class will do, and which of the two is the default is changing.
        warnings.simplefilter("ignore")
        variables = loadmat(file)
    has_object = any(isinstance(value, MatlabOpaque) for value in variables.values())
    has_inputs = any(key in variables for key in "BbG")
    if has_object and not has_inputs:
        raise InputError(f"the file holds a MATLAB object, which only MATLAB can read; {OBJECT_ADVICE}")
    return unwrapped({key: classic_value(value) for key, value in variables.items() if not key.startswith("__")})


def leading_entries(fields: dict[str, Any]) -> int:
    """The number of entries in the largest matrix among the fields that could lead a system."""
    matrices = [fields[key] for key in LEADING if key in fields and not isinstance(fields[key], dict)]
    return max((math.prod(np.shape(matrix)) for matrix in matrices), default=0)


def unwrapped(variables: dict[str, Any]) -> dict[str, Any]:
    """The variables themselves if they hold a system, or else the fields of the one struct that does."""
    chosen = variables
    # Beside a struct, a lone scalar with a matrix's name is no system.
    least_entries = 1 if "B" in variables or "b" in variables else 2
    if leading_entries(variables) < least_entries:
        entries = {key: leading_entries(value) for key, value in variables.items() if isinstance(value, dict)}
        with_matrices = [key for key in entries if entries[key] > 1]
        with_scalars = [key for key in entries if entries[key] == 1]
        structs = with_matrices or with_scalars
        if len(structs) > 1:
            raise InputError(f"the keys are ambiguous: each of the structs {', '.join(structs)} holds a system")
        if structs:
            chosen = variables[structs[0]]
    return {key: None if isinstance(value, dict) else value for key, value in chosen.items()}


def classic_value(value: Any) -> Any:
    """A variable from `loadmat`, with a struct as a dict and a cell of strings as an array of them."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: classic_value(value[name].item()) for name in value.dtype.names}
    is_cell = value.dtype == object and value.size > 0
    if is_cell and all(np.asarray(item).dtype.kind == "U" for item in value.flat):
        return np.array(["".join(np.ravel(item)) for item in value.flat])
    return value


def hdf5_fields(group: Any, depth: int) -> dict[str, Any]:
    """The members of a group, looking `depth` levels into structs."""
    import h5py

    fields: dict[str, Any] = {}
    for key in group:
        is_link = not isinstance(group.get(key, getlink=True), h5py.HardLink)  # It could lead to another file.
        if is_link or key.startswith("#"):
            continue
        node = group[key]
        if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            fields[key] = hdf5_fields(node, depth - 1) if depth else None
        elif is_wanted(key) or key in RECORD_KEYS:
            fields[key] = hdf5_value(node)
        else:
            fields[key] = placeholder(hdf5_shape(node))
    return fields


def hdf5_shape(node: Any) -> tuple[int, ...]:
    """The shape of a dense or sparse matrix."""
    if "MATLAB_sparse" in node.attrs:
        rows = int(np.ravel(node.attrs["MATLAB_sparse"])[0])
        return rows, len(node["jc"]) - 1
    transposed = getattr(node, "shape", None) or ()
    return tuple(reversed(transposed))


def hdf5_value(node: Any) -> Any:
    """A matrix, a string or a cell of strings. MATLAB stores columns first, so HDF5 shows the transpose."""
    kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
    if "MATLAB_sparse" in node.attrs:
        return hdf5_sparse(node)
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if "MATLAB_object_decode" in node.attrs:
        return None
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(node[()].T)])
    if kind == "cell":
        items = [node.file[reference] for reference in node[()].flat]
        if all(item.attrs.get("MATLAB_class") in (b"char", "char") for item in items):
            return np.concatenate([hdf5_value(item) for item in items])
        return None
    return numbers(node).T


def hdf5_sparse(node: Any) -> sparse.csc_array:
    """A sparse matrix, with its indices checked."""
    shape = hdf5_shape(node)
    if "data" not in node:
        return sparse.csc_array(shape)
    rows = node["ir"][()].astype(np.int64)
    column_starts = node["jc"][()].astype(np.int64)
    matrix = sparse.csc_array((numbers(node["data"]), rows, column_starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def numbers(dataset: Any) -> np.ndarray:
    """A dataset's values, with MATLAB's pairs of real and imaginary parts as complex numbers."""
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def write_matlab(
    system: System, path: str | os.PathLike[str], *, band: Band | None = None, error: float | None = None
) -> tuple[str, ...]:
    """Write a version 5 file with the keys of an .npz. In MATLAB, the model is dss(A, B, C, D, E)."""
    from scipy.io import savemat

    stored = records(system, band, error) | {name: getattr(system, name) for name in "ABCDE"}
    stored["ports"] = np.array(system.ports, dtype=object)
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, stored, do_compression=True)
    return ()
