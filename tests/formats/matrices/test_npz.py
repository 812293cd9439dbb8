import numpy as np
import pytest
import scipy.sparse as sparse

import passivemor as pm
from passivemor.formats.loading import load_stored
from passivemor.systems.measure import Measure
from passivemor.systems.terminals import Deck, Input, Probe, Terminals

# Files with these keys are in users' hands. Add to this test, but never change it.
VERSION_1 = {
    "format_version": np.int64(1),
    "A": np.array([[-2.0]]),
    "B": np.array([[1.0]]),
    "C": np.array([[1.0]]),
    "D": np.array([[0.5]]),
    "E": np.array([[3.0]]),
    "ports": np.array(["a"]),
    "form": np.array("y"),
    "band": np.array([0.0, 1e9]),
    "error": np.float64(2e-5),
    "measure": np.array('{"plain": true, "loads": [0.02, 0.0001], "nets": [[0]], "block": null}'),
    "terminals": np.array(
        '{"name": "part", "pins": ["a", "b"], "pairs": [["a", "0"]], "ties": [["b", "a"]], "elements": 7, "deck": '
        '{"title": "t", "inputs": [{"source": "DC 1", "gain": 1}], "commands": [".tran 1n 2n"], '
        '"probes": [{"kind": "v", "name": "a", "gain": 2.0, "rest": 1.8, "start": 1.7}]}}'
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def test_a_version_1_file_opens(path):
    np.savez(path, **VERSION_1)
    stored = load_stored(path)
    system = stored.system
    assert system.transfer(1).item() == pytest.approx(1 / 5 + 0.5)
    assert (system.ports, system.form, system.notices, stored.band, stored.error) == (("a",), "y", (), (0, 1e9), 2e-5)
    assert system.measure == Measure(True, (0.02, 1e-4), ((0,),))
    deck = Deck("t", (Input("DC 1", 1.0),), (Probe("v", "a", 2.0, 1.8, 1.7),), (".tran 1n 2n",))
    assert system.terminals == Terminals("part", ("a", "b"), (("a", "0"),), (("b", "a"),), 7, deck)


def test_a_version_1_file_with_sparse_matrices_opens(path):
    parts = {"A_data": [-2.0, -4.0], "A_indices": [0, 1], "A_indptr": [0, 1, 2], "A_shape": [2, 2]}
    np.savez(path, format_version=1, B=np.ones((2, 1)), **parts)
    assert pm.load(path).is_sparse and pm.load(path).transfer(0).item() == 0.75
    np.savez(path, format_version=1, B=np.ones((2, 1)), **parts | {"A_indices": [0, 9]})
    with pytest.raises(pm.InputError, match="damaged"):
        pm.load(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_model_reopens_whole(path, suffix):
    np.savez(path, **VERSION_1)
    first, copy = load_stored(path), path.with_name(f"copy{suffix}")
    pm.save(first.system, copy, band=first.band, error=first.error)
    second = load_stored(copy)
    assert (second.band, second.error) == (first.band, first.error)
    for name, value in vars(first.system).items():
        assert np.all(getattr(second.system, name) == value), name


def test_the_saved_keys_are_those_of_version_1(path):
    np.savez(path, **VERSION_1)
    pm.save(pm.load(path), path, band=(0, 1e9), error=2e-5)
    with np.load(path, allow_pickle=False) as saved:
        assert {key: (saved[key].shape, saved[key].dtype.kind) for key in saved} == {
            key: (value.shape, value.dtype.kind) for key, value in VERSION_1.items()
        }


def test_bare_matrices_are_valid_input(path):
    np.savez(path, A=-np.eye(2, dtype=int), B=[1, 2], C=[3, 4], D=1, notes=np.array({"by": None}))
    assert pm.load(path, form="y").transfer(0).item() == 12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "version 2.*upgrade"),
        ({"format_version": "new"}, "not a version"),
        ({"A": sparse.eye_array(1)}, "pickled"),
        ({"form": "h"}, "form must be"),
        ({"ports": ["a", "b"]}, "2 port names"),
        ({"band": [2, 1]}, "band is damaged"),
        ({"measure": '{"nets": [[4]]}'}, "measure is damaged"),
        ({"terminals": '{"name": 3}'}, "terminals is damaged"),
        ({"terminals": "{"}, "terminals is damaged"),
    ],
)
def test_faults_are_named(path, change, message):
    np.savez(path, **VERSION_1 | change)
    with pytest.raises(pm.InputError, match=f"model.npz.*{message}"):
        pm.load(path)


def test_a_stored_form_cannot_be_relabelled(path):
    np.savez(path, **VERSION_1)
    with pytest.raises(pm.InputError, match="form y"):
        pm.load(path, form="z")
