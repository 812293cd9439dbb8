"""The matrices of mechanics, of nodal analysis and of inductance extraction, against their own equations."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sparse
from command_line import passivemor
from matrix_files import dense_response, membrane, state_space_keys

import passivemor as pm
from passivemor.formats.matrices.conventions import system_from_keys
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.recognition import in_energy_form
from passivemor.systems import energy_form

S = 0.3 + 1.7j


def mobility(s, M, D, K, B):
    return s * B.T @ np.linalg.solve(s**2 * M + s * D + K, B)


def write(folder, kind, keys):
    if kind == "mtx":
        for name, M in keys.items():
            scipy.io.mmwrite(folder / f"{name}.mtx", M)
        return folder
    (scipy.io.savemat if kind == "mat" else lambda path, keys: np.savez(path, **keys))(folder / f"a.{kind}", keys)
    return folder / f"a.{kind}"


@pytest.mark.parametrize(("kind", "damping"), [("mat", "D"), ("npz", "E"), ("mtx", "C")])
def test_second_order_matrices_have_the_velocities_as_outputs(tmp_path, kind, damping):
    M, D, K, B = membrane(3)
    system = pm.load(write(tmp_path, kind, {"M": M, damping: D, "K": K, "B": B}))
    np.testing.assert_allclose(system.transfer(S), mobility(S, M, D, K, B), rtol=1e-11)
    assert shows_passivity(system) and "velocities Bᵀq′" in system.notices[0] and len(system.notices) == 1


@pytest.mark.parametrize("limit", [2, 2000])
def test_a_free_structure_loses_its_rigid_motions_and_keeps_its_response(monkeypatch, limit):
    monkeypatch.setattr(energy_form, "DENSE_LIMIT", limit)
    M, D, K, B = (scipy.linalg.block_diag(part, part) for part in membrane(5, clamped=False))
    system = system_from_keys({"M": M, "D": D, "K": K, "B": B})
    assert system.order == 98 and shows_passivity(system)
    for s in (1e-3j, S):
        np.testing.assert_allclose(system.transfer(s), mobility(s, M, D, K, B), rtol=1e-8, atol=1e-12)


def test_outputs_of_a_second_order_system_are_what_their_keys_say():
    M, D, K, B = membrane(3)
    keys, velocities = {"M": M, "D": D, "K": K, "B": B}, mobility(S, M, D, K, B)
    for outputs, factor, word in [("C", 2, "velocities"), ("Cv", 2, "velocities"), ("Cp", 2 / S, "displacements,")]:
        system = system_from_keys(keys | {outputs: 2 * B.T})
        np.testing.assert_allclose(system.transfer(S), factor * velocities, rtol=1e-11)
        assert word in system.notices[0]
    system = system_from_keys(keys | {"E": D, "D": np.eye(2)})
    np.testing.assert_allclose(system.transfer(S), velocities + np.eye(2), rtol=1e-11)


def first_order_pairs(M, D, K, B):
    """(A, B, C, E) in the ways that textbooks write them."""
    one, zero, none, inverse = np.eye(len(M)), 0 * M, 0 * B, np.linalg.inv(M)
    last, first = np.vstack([none, B]), np.vstack([B, none])
    A, E = np.block([[zero, one], [-K, -D]]), np.block([[one, zero], [zero, M]])
    turns = np.arange(2 * len(M)).reshape(2, -1).T.ravel()
    return {
        "companion": (A, last, last.T, E),
        "velocities first": (np.block([[-D, -K], [one, zero]]), first, first.T, np.block([[M, zero], [zero, one]])),
        "divided by the masses": (np.linalg.solve(E, A), np.vstack([none, inverse @ B]), last.T, np.eye(len(A))),
        "in turns": (A[turns][:, turns], last[turns], last[turns].T, E[turns][:, turns]),
        "symmetric": (np.block([[-K, zero], [zero, M]]), first, last.T, np.block([[D, M], [M, zero]])),
        "momenta": (
            np.block([[zero, inverse], [-K, -D @ inverse]]),
            last,
            np.vstack([none, inverse @ B]).T,
            np.eye(len(A)),
        ),
        "negated": (np.block([[zero, -K], [-K, -D]]), last, last.T, np.block([[-K, zero], [zero, M]])),
    }


@pytest.mark.parametrize("name", first_order_pairs(*membrane(2)))
def test_a_second_order_system_is_found_inside_a_first_order_pair(name):
    A, B, C, E = first_order_pairs(*membrane(4))[name]
    system = system_from_keys({"A": A, "B": B, "C": C, "E": E})
    assert (system.A == A).all() and "velocities" in system.notices[0]
    np.testing.assert_allclose(in_energy_form(system).transfer(S), mobility(S, *membrane(4)), rtol=1e-10)
    assert shows_passivity(in_energy_form(system))
    assert pm.check_passivity(pm.System(A, B, C, E=E)).method == "form"


def test_a_pair_with_displacements_as_outputs_is_left_as_it_is():
    A, B, _, E = first_order_pairs(*membrane(3))["companion"]
    system = system_from_keys({"A": A, "B": B, "C": np.roll(B.T, 9, axis=1), "E": E})
    assert (system.A == A).all() and "are displacements" in system.notices[0]
    assert pm.check_passivity(system).passive is False


def test_a_large_membrane_gets_one_model_however_it_is_written(tmp_path):
    M, D, K, B = membrane(26)
    A, inputs, C, E = first_order_pairs(M, D, K, B)["companion"]
    files = {"MDK": {"M": M, "D": D, "K": K, "B": B}, "textbook": {"A": A, "B": inputs, "C": C, "E": E}}
    hertz, orders = np.geomspace(1e-3, 0.06, 12), set()
    exact = np.array([mobility(2j * np.pi * f, M, D, K, B) for f in hertz])
    for name, keys in files.items():
        scipy.io.savemat(tmp_path / f"{name}.mat", {key: sparse.csc_array(matrix) for key, matrix in keys.items()})
        run = passivemor(f"reduce {tmp_path}/{name}.mat --band 1m 60m --tol 1e-3 -o {tmp_path}/rom.npz --json")
        assert run.status == 0 and "velocities" in run.err
        model = pm.load(tmp_path / "rom.npz")
        assert model.measure.errors(exact, model.response(hertz)).max() <= 1e-3
        orders.add(model.order)
    assert len(orders) == 1


@pytest.mark.parametrize(("kind", "names"), [("mat", "CG"), ("npz", "EG"), ("mtx", "CK")])
def test_nodal_analysis(tmp_path, kind, names):
    # Two resistors of 10 Ω in series, with 1 pF at each node.
    C, G = 1e-12 * np.eye(2), np.array([[0.1, -0.1], [-0.1, 0.2]])
    system = pm.load(write(tmp_path, kind, {names[0]: C, names[1]: G, "B": np.array([[1.0], [0.0]])}))
    assert system.transfer(0).item() == pytest.approx(20) and not system.notices
    assert system.transfer(1e11).item() == pytest.approx(1 / (0.1 + 1 / (10 + 1 / 0.2)))


def test_nodal_analysis_with_its_own_outputs():
    keys = state_space_keys()
    system = system_from_keys({"C": keys["E"], "G": -keys["A"], "B": keys["B"], "L": keys["C"].T, "D": keys["D"]})
    np.testing.assert_allclose(system.transfer(S), dense_response(S, **keys), rtol=1e-11)


def test_a_simulators_symmetric_nodal_analysis_shows_its_passivity():
    # The states are v1, v2, v3, the current of 3 H from 1 to 2, and that of a 0 V source from 2 to 3.
    G = np.array([[0, 0, 0, 1, 0], [0, 0, 0, -1, 1], [0, 0, 0.5, 0, -1], [1, -1, 0, 0, 0], [0, 1, -1, 0, 0]])
    system = system_from_keys({"G": G, "C": np.diag([5.0, 0, 0, -3, 0]), "B": np.eye(5, 1)})
    assert shows_passivity(system)
    assert system.transfer(S).item() == pytest.approx(1 / (5 * S + 1 / (3 * S + 2)))


@pytest.mark.parametrize("kind", ["mat", "npz", "mtx"])
def test_an_inductance_extractors_loops_give_an_admittance(tmp_path, kind):
    R, L, B = np.diag([1.0, 2.0]), 1e-9 * np.array([[2.0, 1.0], [1.0, 3.0]]), np.ones((2, 1))
    path = write(tmp_path, kind, {"R": R, "L": L, "B": B})
    assert passivemor(f"reduce {path} --band 1meg 1g -o {tmp_path}/rom.npz").status == 0
    model, hertz = pm.load(tmp_path / "rom.npz"), np.array([1e6, 1e9])
    expected = [B.T @ np.linalg.solve(R + 2j * np.pi * f * L, B) for f in hertz]
    np.testing.assert_allclose(model.response(hertz), expected, rtol=1e-4)
    assert model.form == "y"


@pytest.mark.parametrize("kind", ["mat", "npz", "mtx"])
@pytest.mark.parametrize(
    ("letters", "extra"),
    [("A", "L"), ("A", "mass"), ("A", "E2"), ("AK", "M"), ("JR", "M"), ("RL", "C"), ("RL", "M"), ("CG", "Gamma")],
)
def test_a_spare_matrix_that_may_store_energy_is_refused(tmp_path, kind, letters, extra):
    keys = {name: (k + 1.0) * np.eye(3) for k, name in enumerate([*letters, extra])}
    with pytest.raises(pm.InputError, match=f"{extra}(.mtx)? is 3×3"):
        pm.load(write(tmp_path, kind, keys | {"B": np.ones((3, 1))}))


@pytest.mark.parametrize("kind", ["mat", "npz", "mtx"])
@pytest.mark.parametrize(
    ("letters", "spare"),
    [("AE", "M"), ("A", "K"), ("A", "R"), ("A", "S3"), ("A", "Wc"), ("AE", "mass"), ("R", "K"), ("MDK", "W")],
)
def test_a_spare_matrix_beside_a_complete_system_gets_a_notice(tmp_path, kind, letters, spare):
    keys = {name: (k + 1.0) * np.eye(3) for k, name in enumerate(letters)} | {"B": np.ones((3, 1))}
    system = pm.load(write(tmp_path, kind, keys | {spare: 7 * np.eye(3)}))
    np.testing.assert_allclose(system.transfer(S), system_from_keys(keys).transfer(S))
    assert any(f"ignored: {spare}" in notice for notice in system.notices)


@pytest.mark.parametrize("names", ["M", "ME"])
def test_a_mass_matrix_beside_a_is_used(names):
    keys = state_space_keys()
    system = system_from_keys({name: keys[name] for name in "ABCD"} | dict.fromkeys(names, keys["E"]))
    np.testing.assert_allclose(system.transfer(S), dense_response(S, **keys), rtol=1e-11)


def test_a_textbook_pair_from_python_is_reduced_in_its_energy_form():
    A, B, C, E = first_order_pairs(*membrane(12))["divided by the masses"]
    system = pm.System(sparse.csr_array(A), B, C, E=E)
    result, hertz = pm.reduce(system, (1e-3, 0.06), 1e-3, engine="scipy"), np.geomspace(1e-3, 0.06, 20)
    assert system.measure.errors(system.response(hertz), result.model.response(hertz)).max() <= 1e-3
    assert "velocities" in result.notices[0] and (system.A.toarray() == A).all()


def test_rayleigh_damping_and_gyroscopic_forces(tmp_path):
    M, D, K, B = membrane(3)
    G = np.eye(9, k=1) - np.eye(9, k=-1)
    system = pm.load(write(tmp_path, "mat", {"M": M, "K": K, "B": B, "G": G, "alpha": 0.01, "beta": 0.05}))
    np.testing.assert_allclose(system.transfer(S), mobility(S, M, D + G, K, B), rtol=1e-11)
    assert shows_passivity(system) and "Rayleigh" in system.notices[0]


@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
@pytest.mark.parametrize(("others", "vector"), [("DK", "M"), ("L", "R"), ("R", "L"), ("G", "C"), ("A", "E")])
def test_a_vector_stands_for_a_diagonal_matrix(others, vector, shape):
    M, _, K, B = membrane(3)
    keys = dict.fromkeys(others, K) | {"B": B}
    system = system_from_keys(keys | {vector: M.diagonal().reshape(shape)})
    np.testing.assert_allclose(system.transfer(S), system_from_keys(keys | {vector: M}).transfer(S), rtol=1e-12)
    assert "diagonal" in system.notices[0]


@pytest.mark.parametrize(("others", "outputs"), [("A", "C"), ("MK", "C"), ("RL", "C"), ("EG", "C"), ("CG", "L")])
def test_a_vector_of_outputs_is_no_diagonal(others, outputs):
    M, _, K, B = membrane(3)
    keys = dict.fromkeys(others, K) | {"B": B[:, 0]}
    twice = system_from_keys(keys | {outputs: 2 * B[:, 0]})
    assert twice.transfer(S).item() == pytest.approx(2 * system_from_keys(keys).transfer(S).item())


def test_a_workspaces_vector_in_the_other_case_is_left_alone():
    system = system_from_keys({"A": -np.eye(3), "B": np.ones(3), "e": -np.ones(3)})
    assert (np.eye(3) == system.E).all() and system.notices[0].endswith("ignored: e")


@pytest.mark.parametrize(("fault", "cause"), [(np.triu, "G is triangular"), (np.negative, "holds −G")])
def test_a_matrix_that_is_stored_by_another_convention_is_pointed_out(fault, cause):
    M, _, K, B = membrane(3)
    assert cause in system_from_keys({"C": M, "G": fault(K), "B": B}).notices[0]


@pytest.mark.parametrize("states", ["voltages and currents", "charges and fluxes"])
def test_a_circuit_without_a_mass_matrix_is_proved_passive_at_any_size(states):
    line = pm.gallery.ladder(1500)
    inverse = sparse.diags_array(1 / line.E.diagonal())
    system = pm.System(inverse @ line.A, inverse @ line.B, line.C)
    if states == "charges and fluxes":
        system = pm.System(line.A @ inverse, line.B, line.C @ inverse)
    assert pm.check_passivity(system).method == "form"
    np.testing.assert_allclose(in_energy_form(system).response(1e9), line.response(1e9), rtol=1e-9)
    assert not pm.check_passivity(pm.System(system.A, system.B, system.C, -np.eye(2)))
