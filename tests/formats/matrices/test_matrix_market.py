import bz2
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from matrix_files import dense_response, port_hamiltonian_keys, port_hamiltonian_response, state_space_keys

import passivemor as pm
from passivemor.formats.matrices.matrix_market_file import read_matrix
from passivemor.systems.descriptor import dense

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


def matrix_of(folder, text):
    (folder / "A.mtx").write_text(f"%%MatrixMarket matrix {text}")
    return dense(read_matrix(folder / "A.mtx"))


@pytest.mark.parametrize(
    ("word", "value"),
    [("0.9-100", 9e-101), ("-.5+101", -5e100), ("+1.0e+00", 1), ("-2e3", -2000), ("1.5D-2", 0.015), ("7.", 7)],
)
@pytest.mark.parametrize("field", ["real", "integer"])
def test_a_number_is_read_whole(tmp_path, field, word, value):
    assert matrix_of(tmp_path, f"coordinate {field} general\n1 1 1\n+1 1.0 {word}\n").item() == value
    assert matrix_of(tmp_path, f"array {field} general\n1 1\n{word} % a remark\n").item() == value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real symmetric\n2 2 3\n1 1 -3\n2 1 1\n1 2 1\n", [[-3, 1], [1, 0]]),
        ("coordinate real symmetric\n2 2 2\n1 1 -3\n1 2 1\n", [[-3, 1], [1, 0]]),
        ("coordinate real symmetric\n2 2 2\n2 1 1\n2 1 2\n", [[0, 3], [3, 0]]),
        ("coordinate real skew-symmetric\n2 2 2\n2 1 1\n1 2 -1\n", [[0, -1], [1, 0]]),
        ("coordinate pattern general\n2 2 1\n2 1\n", [[0, 0], [1, 0]]),
        ("coordinate real general\n2 2 0\n", [[0, 0], [0, 0]]),
        ("array real symmetric\n2 2\n1\n2\n2\n3\n", [[1, 2], [2, 3]]),
    ],
)
def test_a_symmetric_matrix_may_list_either_triangle_or_both(tmp_path, text, expected):
    np.testing.assert_array_equal(matrix_of(tmp_path, text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 5\n", r"symmetric, but its entries \(1, 2\)"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 1\n", "skew-symmetric, but"),
        ("coordinate real general\n2 2 1\n% a remark\n\n1 1 1 4\n", "line 5: .* 3 numbers, not 4"),
        ("coordinate real general\n2 2 1\n0 1 1\n", "line 3: the row must be 1 to 2"),
        ("coordinate real general\n2 2 1\n1.5 1 1\n", "line 3: the row"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "too long"),
        ("coordinate real general\n2 2\n", "line 2: .* sizes"),
        ("array real general\n2 2\n1 2\n3 4\n", "line 3"),
        *[(f"array real general\n1 1\n{word}\n", "line 3: .* not a number") for word in ("1-2", "1.2.3", "1e", "1_0")],
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(pm.InputError, match=message):
        matrix_of(tmp_path, text)


@given(st.integers(0, 999), st.sampled_from([0, 1, -1]), st.booleans())
def test_whatever_scipy_writes_is_read_back(tmp_path_factory, seed, mirror, as_sparse):
    random, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "written.mtx"
    M = random.standard_normal((5, 5)) * 10.0 ** random.integers(-200, 200, (5, 5)) * (random.random((5, 5)) < 0.6)
    M = M + mirror * M.T if mirror else M[:, :3]
    scipy.io.mmwrite(path, sparse.coo_array(M) if as_sparse else M, precision=17)
    np.testing.assert_array_equal(dense(read_matrix(path)), M)


def test_a_fault_far_into_a_long_file_has_its_line(tmp_path):
    with pytest.raises(pm.InputError, match="line 100003:"):
        matrix_of(tmp_path, "array real general\n100001 1\n" + "0.12345678901234\n" * 100000 + "1k\n")


@pytest.mark.parametrize(
    "start",
    [
        "%MatrixMarket matrix array real general\n1 1",
        "%%MatrixMarket matrix array unsigned-integer general\n1 1",
        "%%MatrixMarket matrix array real general % from a script\n+1 1.0",
    ],
)
def test_headers_as_other_programs_write_them(tmp_path, start):
    for name in "AB":
        (tmp_path / f"rail.{name}").write_text(f"{start}\n7\n")
    assert pm.load(tmp_path / "rail.A").A.item() == 7


def write_files(folder, files):
    for name, matrix in files.items():
        with open(folder / name, "wb") as file:
            scipy.io.mmwrite(file, matrix)


@pytest.mark.parametrize("named", ["rail_20.mtx", "rail_20_B.mtx", "rail_20", "."])
@pytest.mark.parametrize(("mass", "response"), [("E", 1 / (2 - 3)), ("M", 1 / (2 + 3))])
def test_the_leading_matrix_may_have_no_letter(tmp_path, named, mass, response):
    write_files(
        tmp_path, {"rail_20.mtx": 3 * np.eye(2), f"rail_20_{mass}.mtx": 2 * np.eye(2), "rail_20_B.mtx": np.eye(2, 1)}
    )
    assert pm.load(tmp_path / named).transfer(1).item() == pytest.approx(response)


@pytest.mark.parametrize(
    ("pattern", "stray"),
    [("{}.mm", "mass.mm"), ("x.{}", "x.mass"), ("x-1_{}.mtx", "x-1_mass.mtx"), ("{}.mtx", "E_full.mtx")],
)
def test_a_square_matrix_beside_the_set_is_not_passed_over(tmp_path, pattern, stray):
    write_files(tmp_path, {pattern.format("A"): -np.eye(2), pattern.format("B"): np.eye(2, 1), stray: np.eye(2)})
    with pytest.raises(pm.InputError, match=f"{stray} is 2×2"):
        pm.load(tmp_path / pattern.format("A"))
