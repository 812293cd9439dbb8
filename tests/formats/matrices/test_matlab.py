import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sparse
from matrix_files import dense_response, state_space_keys

import passivemor as pm

S = 0.3 + 1.7j


def put(group, name, value):
    """Store a value as MATLAB's version 7.3 does."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            put(node, field, item)
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], dtype=np.uint16)), "char"
    elif isinstance(value, list):
        cells = [[put(group.file.require_group("#refs#"), f"{name}{k}", item).ref] for k, item in enumerate(value)]
        node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
    elif sparse.issparse(value):
        node, kind, value = group.create_group(name), "double", value.tocsc()
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            node["data"], node["ir"] = value.data, value.indices.astype(np.uint64)
    elif value.size == 0:
        node, kind = group.create_dataset(name, data=np.zeros(2, dtype=np.uint64)), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        node, kind = group.create_dataset(name, data=value.T), "double" if value.dtype == float else value.dtype.name
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def write_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def write_v5(path, variables):
    cells = {name: np.array(value, dtype=object) for name, value in variables.items() if isinstance(value, list)}
    scipy.io.savemat(path, variables | cells)


@pytest.fixture(params=[write_v5, write_v73])
def load(request, tmp_path):
    def through_a_file(variables):
        request.param(tmp_path / "model.mat", variables)
        return pm.load(tmp_path / "model.mat")

    return through_a_file


@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
@pytest.mark.parametrize("in_struct", [False, True])
def test_matrices_and_labels(load, store, in_struct):
    keys = state_space_keys()
    variables = {name: store(M) for name, M in keys.items()} | {"ports": ["in", "außen"], "form": "y"}
    system = load({"sys": variables, "note": "x"} if in_struct else variables | {"options": {"tol": np.eye(1)}})
    np.testing.assert_allclose(system.transfer(S), dense_response(S, **keys))
    assert (system.ports, system.form, system.is_sparse) == (("in", "außen"), "y", store is not np.array)


def test_unsigned_integers_do_not_wrap(load):
    unsigned = {"J": [[0]], "R": [[2]], "B": [[1]], "P": [[3]], "S": [[200]]}
    system = load({name: np.array(M, dtype=np.uint8) for name, M in unsigned.items()})
    assert system.transfer(0).item() == 200 + (1 + 3) * (1 - 3) / 2


def test_empty_and_all_zero_matrices(load):
    system = load({"A": -np.eye(2), "B": np.eye(2), "D": sparse.csc_array((2, 2)), "E": np.zeros((0, 0))})
    np.testing.assert_allclose(system.transfer(1), np.eye(2) / 2)


def test_two_systems_are_ambiguous(load):
    with pytest.raises(pm.InputError, match="ambiguous.*full, small"):
        load({"full": state_space_keys(), "small": state_space_keys()})


def test_version_4_and_compression(tmp_path):
    keys = state_space_keys()
    scipy.io.savemat(tmp_path / "old.mat", keys, format="4")
    (tmp_path / "old.mat.gz").write_bytes(gzip.compress((tmp_path / "old.mat").read_bytes()))
    np.testing.assert_allclose(pm.load(tmp_path / "old.mat.gz").transfer(S), dense_response(S, **keys))


@pytest.mark.parametrize("write", [write_v5, write_v73])
def test_a_file_cut_short_is_named(tmp_path, write):
    path = tmp_path / "cut.mat"
    write(path, state_space_keys())
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(pm.InputError, match="cut.mat.*damaged"):
        pm.load(path)


def test_octave_text_gets_advice(tmp_path):
    (tmp_path / "a.mat").write_text("# Created by Octave 8\n# name: A\n# type: scalar\n-1\n")
    with pytest.raises(pm.InputError, match="save -v7"):
        pm.load(tmp_path / "a.mat")
