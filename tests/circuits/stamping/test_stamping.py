import numpy as np
import pytest
from netlist_cases import S, deck, dense_response, impedance, random_elements, read

from passivemor import InputError
from passivemor.passivity.kyp import shows_passivity


def random_ports(elements, seed):
    random = np.random.default_rng(seed)
    nodes = sorted({node for element in elements if element[0][0] != "K" for node in element[1:3]} | {"0"})
    pairs = [tuple(map(str, random.choice(nodes, 2, replace=False))) for _ in range(2 if len(nodes) > 1 else 0)]
    return list(dict.fromkeys(pairs))


@pytest.mark.parametrize("form", "zy")
def test_random_circuits_match_a_dense_solve_or_have_no_response(tmp_path, form):
    solved = 0
    for seed in range(250):
        elements = random_elements(seed)
        pairs = random_ports(elements, seed)
        if not pairs or (form == "y" and any(e[0][0] == "V" and {*e[1:3]} in map(set, pairs) for e in elements)):
            continue
        expected = dense_response(elements, pairs, form)
        try:
            system = read(tmp_path, deck(elements), ports=pairs, form=form)
        except InputError:
            assert expected is None or abs(expected).max() < 1e-8, seed
            continue
        solved += 1
        assert system.transfer(S) == pytest.approx(expected, rel=1e-6, abs=1e-8), seed
        assert shows_passivity(system), seed
        E, A = system.E.toarray(), system.A.toarray()
        assert np.array_equal(E, E.T) and np.array_equal(abs(A), abs(A.T)), seed
        assert np.linalg.matrix_rank(abs(S) * E - A) == system.order, seed
    assert solved > 90


def test_states_are_voltages_then_currents_and_symmetric_to_the_last_bit(tmp_path):
    random = np.random.default_rng(0)
    ends = random.integers(0, 6, (300, 2))
    lines = [f"{'RC'[k % 2]}{k} {a} {b} {random.random()!r}" for k, (a, b) in enumerate(ends)]
    lines += ["L1 1 2 1.1", "L2 3 m 0.7", "Rm m 4 0.3", "K1 L1 L2 0.37"]
    system = read(tmp_path, "\n".join(lines), ports=["1", ("2", "5")], form="y")
    signed = np.r_[np.ones(5), -np.ones(4)][:, None] * system.A.toarray()
    assert np.array_equal(signed, signed.T)
    assert (system.E != system.E.T).nnz == (system.C != system.B.T).nnz == 0
    assert system.A.indices.dtype == system.E.indices.dtype == np.int32


def test_parts_that_no_port_sees_have_no_states(tmp_path):
    assert read(tmp_path, "R1 a 0 1\nR2 b c 1\nC2 c 0 1\nL1 d e 1\nR3 e d 1", ports=["a"]).order == 1


def test_a_floating_secondary_loads_the_primary(tmp_path):
    Z = impedance(tmp_path, "L1 a 0 10n\nL2 x y 40n\nR1 x y 30\nK1 L1 L2 0.8")
    assert pytest.approx(S * 1e-8 - (S * 16e-9) ** 2 / (30 + S * 4e-8)) == Z


def test_perfect_coupling_is_accepted(tmp_path):
    text = "L1 a 0 1\nL2 b 0 4\nL3 c 0 9\nK1 L1 L2 L3 1\nR2 b 0 8\nR3 c 0 18"
    assert impedance(tmp_path, text, s=1e3j) == pytest.approx(1 / (1 + 1 / 1e3j))


def test_a_tiny_jumper_does_not_swamp_its_neighbours(tmp_path):
    text = "R1 a b 1e-13\nR2 a 0 3e5\nR3 b 0 6e5"
    assert impedance(tmp_path, text, s=1.0) == pytest.approx(2e5, rel=1e-12)


def test_an_indefinite_inductance_matrix_is_refused_by_name(tmp_path):
    coils = "\n".join(f"L{name} a{name} 0 1n" for name in "abcde")
    text = f"R1 a 0 1\n{coils}\nK0 Ld Le 0.9\nK1 La Lb 0.9\nK2 La Lc 0.9\nK3 Lb Lc -0.9"
    with pytest.raises(InputError, match=r"inductance matrix of La \(.*line 3\), Lb, Lc is indefinite"):
        impedance(tmp_path, text)


@pytest.mark.parametrize(("neighbour", "next_one", "definite"), [(0.6, 0.2, True), (0.6, 0.01, False)])
def test_a_long_coupled_chain_is_tested_sparsely(tmp_path, neighbour, next_one, definite):
    lines = ["R1 a n0 1", *(f"L{k} n{k} 0 1n" for k in range(600))]
    lines += [f"Ka{k} L{k} L{k + 1} {neighbour}\nKb{k} L{k} L{k + 2} {next_one}" for k in range(598)]
    if definite:
        assert impedance(tmp_path, "\n".join(lines)).imag > 0
    else:
        with pytest.raises(InputError, match="and 588 more is indefinite"):
            impedance(tmp_path, "\n".join(lines))


def test_a_negative_element_is_stamped_and_named(tmp_path):
    system = read(tmp_path, "R1 a 0 10\nRbad a 0 -20\nRunseen b 0 -1", ports=["a"])
    assert system.transfer(1)[0, 0] == pytest.approx(20)
    (notice,) = system.notices
    assert notice.startswith("Rbad (") and notice.endswith("line 3) has the negative resistance -20")


def test_a_shorted_port_has_zero_impedance_beside_another(tmp_path):
    system = read(tmp_path, "V1 a 0 1.8\nR1 a b 5", ports=["a", "b"])
    assert system.transfer(S) == pytest.approx(np.diag([0, 5]))
    assert "port a is shorted" in system.notices[0]


@pytest.mark.parametrize(
    ("text", "ports", "form", "cause"),
    [
        ("V1 a 0 1\nR1 a 0 1", ["a"], "z", "every port .* is shorted"),
        ("R0 a 0 0\nR1 a 0 1", ["a"], "y", "from a to 0 is shorted"),
        ("R1 a 0 1\nR2 b 0 1", ["a", "b", ("a", "b")], "y", "closes a loop"),
        ("R1 a b 1", ["a"], "z", "no path leads from node a to ground"),
        ("R1 a 0 1", ["a", "A"], "z", "given twice"),
        ("R1 a 0 1", ["gnd"], "z", "is ground"),
        ("R1 a 0 1", [("a", "a")], "z", "both ends on one node"),
        ("R1 a 0 1\nG1 a 0 x 0 1", ["a"], "z", "node x has no defined voltage"),
        ("R1 a 0 1\nE1 b 0 a 0 1\nE2 b 0 a 0 2", ["a"], "z", "E2 .* closes a loop"),
    ],
)
def test_ports_without_a_response_are_refused(tmp_path, text, ports, form, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, ports=ports, form=form)


def test_pins_that_are_shorted_grounded_or_loose(tmp_path):
    system = read(tmp_path, ".subckt Part In Twin Low Loose 0\nV1 in twin 0\nL1 low 0 0\nR1 twin low 4\n.ends")
    terminals = system.terminals
    assert (terminals.name, terminals.pins, terminals.elements) == ("Part", ("In", "Twin", "Low", "Loose", "0"), 3)
    assert terminals.pairs == (("In", "0"), ("Loose", "0"))
    assert terminals.ties == (("Twin", "In"), ("Low", "0"))
    assert system.transfer(S) == pytest.approx(np.diag([0.25, 0]))


def test_the_measure_follows_the_kind_of_input(tmp_path):
    plain = read(tmp_path, "R1 a 0 1\nC1 a 0 1p", ports=["a"]).measure
    part = read(tmp_path, ".subckt s a\nR1 a b 1\nL1 b 0 1n\n.ends").measure
    lossless = read(tmp_path, "L1 a 0 1n\nC1 a 0 1p\nR1 unseen 0 1", ports=["a"])
    assert (plain.plain, plain.loads, plain.shunted) == (True, (50.0, 1e4), True)
    assert (part.plain, part.loads) == (True, (1 / 50, 1e-4))
    assert (lossless.measure.plain, lossless.measure.loads) == (False, (50, 1e4))
    assert "no loss" in lossless.notices[0]


def test_a_floating_part_draws_exactly_no_common_mode_current(tmp_path):
    text = ".subckt s a b c x y z\nC1 a m 0.1\nC2 m b 3e-4\nR1 m c 0.007\nR2 a b 3e8\nL1 x y 1n\nR3 z 0 5\n.ends"
    system = read(tmp_path, text)
    elements = [(*line.split()[:3], float(line.split()[3].replace("n", "e-9"))) for line in text.split("\n")[1:-1]]
    assert not (system.B @ np.array([1, 1, 1, 2, 2, 0])).any()
    expected = dense_response(elements, [(pin, "0") for pin in "abcxyz"], "y", 1e6j)
    assert system.transfer(1e6j) == pytest.approx(expected, abs=1e-6)


def test_a_small_capacitor_keeps_its_digits_beside_milliohms(tmp_path):
    s = 2j * np.pi * 100
    text = ".subckt cap p n\nC1 p a 1p\nR1 p a 50g\nR2 a b 3m\nR3 b c 7m\nR4 c n 2m\n.ends"
    expected = 1 / (1 / (s * 1e-12 + 2e-11) + 12e-3)
    assert read(tmp_path, text).transfer(s)[0, 0] == pytest.approx(expected, rel=1e-10, abs=0)
