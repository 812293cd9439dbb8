import re
import warnings

import numpy as np
import pytest
import scipy.io

import passivemor as pm
from passivemor.formats.atomic import staged

PASSIVE, ACTIVE = pm.System(-1, 1), pm.System(-1, 1, -1)


@pytest.mark.parametrize("name", ["rom.npz", "rom.mat", "rom.sp", "rom.s1p"])
def test_only_a_certified_model_is_written(tmp_path, name):
    path = tmp_path / name
    pm.save(PASSIVE, path, band=(0, 1))
    before = path.read_bytes()
    with pytest.raises(pm.InfeasibleError, match="not written"):
        pm.save(ACTIVE, path, band=(0, 1))
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_mat_file_holds_plain_matrices(tmp_path):
    model = pm.gallery.random_port_hamiltonian()
    pm.save(model, tmp_path / "ROM.MAT")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        stored = scipy.io.loadmat(tmp_path / "ROM.MAT")
    for name in "ABCDE":
        np.testing.assert_array_equal(stored[name], getattr(model, name))


@pytest.mark.parametrize(
    ("name", "message"),
    [("rom.txt", "suffix"), ("rom.s2p", "rom.s1p"), ("rom.s1p", "needs a band"), ("no/rom.npz", "no folder")],
)
def test_wrong_paths(tmp_path, name, message):
    with pytest.raises(pm.InputError, match=message):
        pm.save(PASSIVE, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_several_files_are_written_all_or_not_at_all(tmp_path):
    paths = [tmp_path / "old.npz", tmp_path / "new.npz"]
    paths[0].write_text("old")
    with pytest.raises(pm.InfeasibleError, match=re.escape(f"{paths[1]} was not")), staged(paths) as scratches:
        pm.save(PASSIVE, scratches[0])
        pm.save(ACTIVE, scratches[1])
    assert list(tmp_path.iterdir()) == paths[:1] and paths[0].read_text() == "old"
