import bz2
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sparse
from matrix_files import dense_response, port_hamiltonian_keys, port_hamiltonian_response, state_space_keys

import passivemor as pm

S = 0.3 + 1.7j


def write_set(folder, pattern, keys, encode=str.encode):
    for name, M in keys.items():
        buffer = io.BytesIO()
        scipy.io.mmwrite(buffer, sparse.coo_array(M) if name in "AEJ" else M)
        (folder / pattern.format(name, name.lower())).write_bytes(encode(buffer.getvalue().decode()))


@pytest.mark.parametrize(
    "pattern", ["{0}.mtx", "rail.{0}", "rail_{0}.mtx", "rail.{1}.mtx", "rail{0}.mtx", "{0}_rail.mtx"]
)
def test_a_set_is_found_from_a_member_or_its_folder(tmp_path, pattern):
    keys = state_space_keys()
    write_set(tmp_path, pattern, keys)
    (tmp_path / "rail.C.names").write_text("first second")
    for path in (tmp_path, tmp_path / pattern.format("B", "b"), *[tmp_path / "rail"] * ("rail" in pattern)):
        np.testing.assert_allclose(pm.load(path).transfer(S), dense_response(S, **keys))


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: bz2.compress(text.encode()),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: ("\n" + text.replace("\n", " \n") + "\n\x1a").encode(),
        lambda text: text.replace("%\n", "% Prüfung\n").encode("cp1252"),
        lambda text: text.replace("E-", "D-").rstrip().encode(),
    ],
)
def test_however_it_was_saved(tmp_path, encode):
    keys = port_hamiltonian_keys()
    write_set(tmp_path, "{0}.mtx", keys, encode)
    np.testing.assert_allclose(pm.load(tmp_path / "J.mtx").transfer(S), port_hamiltonian_response(S, **keys))


def test_two_sets_in_a_folder_stay_apart(tmp_path):
    write_set(tmp_path, "rail_{0}.mtx", state_space_keys())
    write_set(tmp_path, "rail2_{0}.mtx", {"A": -np.eye(3), "B": np.ones((3, 1))})
    assert [pm.load(tmp_path / name).order for name in ("rail_A.mtx", "rail2_A.mtx")] == [5, 3]
    with pytest.raises(pm.InputError, match="several Matrix Market sets"):
        pm.load(tmp_path)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("2 2 2\n1 1 -1\n", "A.mtx"),
        ("2 2 2\n1 1 -1\n3 3 -1\n", "A.mtx"),
        ("2 2 2\n1 1 -1\n2 2 -1,5\n", "A.mtx, line 4"),
        ("2 2 2\n1 1 -1\n2 2 -1k\n", "A.mtx, line 4"),
        ("2 2 2\n1 1 -1\n2 2 nan\n", "NaN"),
    ],
)
def test_faults_are_named(tmp_path, body, message):
    write_set(tmp_path, "{0}.mtx", {"B": np.ones((2, 1))})
    (tmp_path / "A.mtx").write_text("%%MatrixMarket matrix coordinate real general\n" + body)
    with pytest.raises(pm.InputError, match=message):
        pm.load(tmp_path)


def test_a_lone_matrix_is_no_system(tmp_path):
    write_set(tmp_path, "stiffness.mtx", {"A": np.eye(2)})
    with pytest.raises(pm.InputError, match="a file for each matrix"):
        pm.load(tmp_path / "stiffness.mtx")
