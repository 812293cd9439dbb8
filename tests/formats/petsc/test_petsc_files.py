import numpy as np
import pytest
import scipy.sparse as sparse

import passivemor as pm

GRID = pm.gallery.power_grid(5, ports=2)


def stored(matrix, integer=">i4", scalar=">f8"):
    """The bytes of one object, by the format in PETSc's manual pages of MatLoad and VecLoad."""
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        head = np.r_[1211216, matrix.shape, matrix.nnz, np.diff(matrix.indptr), matrix.indices]
        return head.astype(integer).tobytes() + matrix.data.astype(scalar).tobytes()
    head = [1211214, len(matrix)] if matrix.ndim == 1 else [1211216, *matrix.shape, -1]
    return np.array(head, integer).tobytes() + matrix.astype(scalar).tobytes()


def loaded(tmp_path, *parts, **options):
    (tmp_path / "system.dat").write_bytes(b"".join(parts))
    return pm.load(tmp_path / "system.dat", **options)


def assert_is_the_grid(system, rtol=0.0):
    for letter in "EABC":
        np.testing.assert_allclose(getattr(system, letter).toarray(), getattr(GRID, letter).toarray(), rtol=rtol)


@pytest.mark.parametrize(("integer", "scalar"), [(">i4", ">f8"), (">i8", ">f8"), (">i4", ">c16"), (">i4", ">f4")])
def test_the_files_of_every_build_are_read(tmp_path, integer, scalar):
    system = loaded(tmp_path, *(stored(matrix, integer, scalar) for matrix in (GRID.A, GRID.E, GRID.B)))
    assert_is_the_grid(system, rtol=1e-7 if scalar == ">f4" else 0)


@pytest.mark.parametrize(
    "matrices",
    [(GRID.E, GRID.A, GRID.B), (GRID.B.toarray(), GRID.A, GRID.C, GRID.E), (GRID.A, GRID.E, *GRID.B.toarray().T)],
    ids=["E first", "dense B", "vectors"],
)
def test_the_matrices_of_one_file_are_known_by_their_shapes_and_signs(tmp_path, matrices):
    assert_is_the_grid(loaded(tmp_path, *map(stored, matrices)))


@pytest.mark.parametrize(("pattern", "name"), [("{}.petsc", ""), ("grid_{}.bin", "grid"), ("grid.{}", "grid.E")])
def test_a_set_is_named_by_its_folder_its_stem_or_a_member(tmp_path, pattern, name):
    for letter in "AEB":
        (tmp_path / pattern.format(letter)).write_bytes(stored(getattr(GRID, letter)))
    (tmp_path / pattern.format("D")).write_bytes(stored(np.array([[1.0, 2.0], [-2.0, 1.0]])))
    system = pm.load(tmp_path / name, form="y")
    assert_is_the_grid(system)
    assert system.D.tolist() == [[1, 2], [-2, 1]] and system.form == "y"


def with_a_column_outside():
    A = GRID.A.copy()
    A.indices[-1] = GRID.order
    return stored(A)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([stored(GRID.A)], "there is no matrix B"),
        ([stored(GRID.A), stored(GRID.B)[:-3]], "cut short"),
        ([stored(GRID.A)] * 3 + [stored(GRID.B)], "several matrices could be E"),
        ([stored(GRID.A), stored(GRID.B), stored(np.eye(3))], "D is 3×3, but must be 2×2"),
        ([stored(GRID.A * np.nan), stored(GRID.B)], "A has NaN in row 1"),
        ([stored(GRID.A * 1j, scalar=">c16"), stored(GRID.B, scalar=">c16")], "complex entries"),
        ([with_a_column_outside(), stored(GRID.B)], "an entry outside"),
        ([np.array([1211216, 2**31 - 1, 2**31 - 1, 2**31 - 1], ">i4").tobytes()], "cut short"),
    ],
)
def test_a_file_that_holds_no_system_is_refused_by_name(tmp_path, parts, cause):
    with pytest.raises(pm.InputError, match=rf"system\.dat.*{cause}"):
        loaded(tmp_path, *parts)


def test_petscs_own_matrices_and_files_on_one_rank(slepc, tmp_path):
    from passivemor.engines.petsc import PETSc

    def mat(matrix):
        csr = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
        return PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF)

    A, E, B = map(mat, (GRID.A, GRID.E, GRID.B))
    assert_is_the_grid(pm.System(A, B, E=E))
    viewer = PETSc.Viewer().createBinary(str(tmp_path / "grid.dat"), "w", comm=PETSc.COMM_SELF)
    for matrix in (A, E, B.convert("dense")):
        matrix.view(viewer)
    viewer.destroy()
    assert_is_the_grid(pm.load(tmp_path / "grid.dat", comm=PETSc.COMM_SELF))
    with pytest.raises(pm.InputError, match="use MatrixFreeSystem"):
        pm.System(PETSc.Mat().createPython(GRID.A.shape, object(), comm=PETSc.COMM_SELF), GRID.B)
