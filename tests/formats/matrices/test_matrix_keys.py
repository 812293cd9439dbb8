"""Every convention of keys gives the response that its equations define."""

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from matrix_files import dense_response, port_hamiltonian_keys, port_hamiltonian_response, state_space_keys

import passivemor as pm
from passivemor.formats.matrices.conventions import system_from_keys
from passivemor.passivity.kyp import shows_passivity
from passivemor.systems import energy_form

S = 0.3 + 1.7j


@given(st.sets(st.sampled_from("CDE")), st.sets(st.sampled_from("ABCDE")), st.booleans())
def test_state_space_keys_in_any_case_with_any_missing(missing, lowered, empty):
    keys = {name: M for name, M in state_space_keys().items() if name not in missing}
    stored = keys | {name: np.zeros((0, 0)) for name in missing if empty}
    system = system_from_keys({name.lower() if name in lowered else name: M for name, M in stored.items()})
    np.testing.assert_allclose(system.transfer(S), dense_response(S, **keys), rtol=1e-11)


@given(st.integers(0, 99), st.sets(st.sampled_from(["PS", "N", "R", "EQ"])), st.sampled_from("BG"), st.booleans())
def test_port_hamiltonian_keys_show_passivity(seed, missing, input_name, as_sparse):
    missing = "".join(missing) + "PS" * ("R" in missing)
    keys = {name: M for name, M in port_hamiltonian_keys(seed).items() if name not in missing}
    stored = {input_name if name == "G" else name: sparse.csc_array(M) if as_sparse else M for name, M in keys.items()}
    system = system_from_keys(stored)
    np.testing.assert_allclose(system.transfer(S), port_hamiltonian_response(S, **keys), rtol=1e-9)
    assert shows_passivity(system)
    assert system.is_sparse == as_sparse
    assert not system.notices


@pytest.mark.parametrize("rotated", [False, True])
def test_states_in_the_kernel_of_q_are_dropped(rotated):
    keys = port_hamiltonian_keys()
    basis = np.linalg.qr(keys["J"] + keys["R"])[0] if rotated else np.eye(5)
    keys |= {"E": np.eye(5), "Q": basis @ np.diag([2.0, 0, 3, 0, 1]) @ basis.T}
    system = system_from_keys(keys)
    assert system.order == 3 and shows_passivity(system) and "2 states" in system.notices[0]
    np.testing.assert_allclose(system.transfer(S), port_hamiltonian_response(S, **keys), rtol=1e-10)


@pytest.mark.parametrize("grounded", [False, True])
def test_a_large_coupled_q_keeps_the_response(monkeypatch, grounded):
    monkeypatch.setattr(energy_form, "DENSE_LIMIT", 2)
    steps = np.diff(np.eye(5), axis=0)
    keys = port_hamiltonian_keys() | {"E": np.eye(5), "Q": steps.T @ steps + grounded * np.eye(5)}
    system = system_from_keys(keys)
    np.testing.assert_allclose(system.transfer(S), port_hamiltonian_response(S, **keys), rtol=1e-10)
    assert shows_passivity(system) and system.order == 4 + grounded


def test_a_graded_q_is_not_taken_for_singular():
    units = np.geomspace(1e-9, 1e9, 5)
    keys = port_hamiltonian_keys() | {"E": np.eye(5), "Q": (np.eye(5) + 1) * np.outer(units, units)}
    assert system_from_keys(keys).order == 5


def test_q_and_e_that_do_not_commute_keep_the_response():
    keys = port_hamiltonian_keys() | {"E": np.diag([1.0, 2, 3, 4, 5])}
    system = system_from_keys(keys)
    np.testing.assert_allclose(system.transfer(S), port_hamiltonian_response(S, **keys), rtol=1e-10)
    assert "not symmetric" in system.notices[0]


def test_gramian_factors_beside_a_are_ignored_and_named():
    keys = state_space_keys()
    system = system_from_keys(keys | {"R": np.eye(5), "S": np.eye(5), "hsv": None})
    np.testing.assert_allclose(system.transfer(S), dense_response(S, **keys))
    assert system.notices[0].endswith("R, S, hsv")


def test_scalars_from_a_workspace_are_not_matrices():
    keys = port_hamiltonian_keys(ports=1)
    del keys["N"]
    scalars = {name: np.array([[5.0]]) for name in "nNerpqabc"}
    system = system_from_keys(keys | scalars)
    np.testing.assert_allclose(system.transfer(S), port_hamiltonian_response(S, **keys))


@pytest.mark.parametrize("extra", ["A", "ABCD", "CD", "B"])
def test_both_conventions_are_accepted_when_they_agree(extra):
    keys = port_hamiltonian_keys()
    J, R, Q, G, P = (keys[name] for name in "JRQGP")
    derived = {"A": (J - R) @ Q, "B": G - P, "C": (G + P).T @ Q, "D": keys["S"] + keys["N"]}
    system = system_from_keys(keys | {name: derived[name] for name in extra})
    np.testing.assert_allclose(system.transfer(S), port_hamiltonian_response(S, **keys))
    assert shows_passivity(system)


@pytest.mark.parametrize(("name", "shape"), [("A", (5, 5)), ("B", (5, 2)), ("C", (2, 5)), ("D", (2, 2)), ("q", (5, 5))])
def test_keys_that_disagree_are_ambiguous(name, shape):
    with pytest.raises(pm.InputError, match="ambiguous"):
        system_from_keys(port_hamiltonian_keys() | {name: np.ones(shape)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": np.eye(5)}, "ambiguous"),
        ({"C": np.ones((3, 5))}, "2 inputs and 3 outputs"),
        ({"B": np.ones((4, 2))}, "B is 4×2"),
        ({"E": np.eye(4)}, "E is 4×4"),
        ({"A": np.full((5, 5), np.nan)}, "A has NaN"),
        ({"A": 1j * np.eye(5)}, "complex"),
        ({"A": np.array(["text"])}, "A is not a matrix"),
        ({"B": np.zeros((0, 0))}, "no input matrix B"),
        ({"A": np.zeros((0, 0))}, "no system here"),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(pm.InputError, match=message):
        system_from_keys(state_space_keys() | change)


@pytest.mark.parametrize("name", ["mna1", "MNA_4", "tline", "RCL-1-SISO", "RCL-2-SISO", "SchMMV22_FOM-MIMO"])
def test_benchmarks_match_their_references(data, name):
    system = pm.load(data / "matrices" / f"{name}.mat")
    with np.load(data / "references" / f"{name}.npz") as reference:
        few = np.linspace(0, len(reference["frequency_hz"]) - 1, 4).astype(int)
        errors = system.measure.errors(reference["response"][few], system.response(reference["frequency_hz"][few]))
    assert errors.max() < 1e-8


def test_the_rail_benchmark_is_refused(data):
    with pytest.raises(pm.InputError, match="7 inputs and 6 outputs"):
        pm.load(data / "matrices" / "rail_1357.mat")


def test_a_sample_time_earns_a_notice():
    assert "continuous time" in system_from_keys({"A": -np.eye(2), "B": np.ones((2, 1)), "Ts": None}).notices[-1]


def test_an_empty_matrix_is_called_empty():
    with pytest.raises(pm.InputError, match="has an empty A, B"):
        system_from_keys({"A": np.zeros((0, 0)), "B": np.zeros((0, 1))})
