"""What makes an exported netlist cheap to simulate: few elements, and a matrix that does not fill in."""

import re
import subprocess

import numpy as np
import pytest
from export_models import BAND, random_model, relative_gap
from gnucap_runs import gnucap_impedance, gnucap_pulse
from hypothesis import given
from hypothesis import strategies as st
from ngspice_runs import pulse_response, terminated_impedance

import passivemor as pm
from passivemor.circuits.synthesis import pivots
from passivemor.circuits.synthesis.cost import OPERATIONS_PER_ELEMENT, graph_cost
from passivemor.formats.spice.subcircuit_writer import CHEAPER_ORIGINAL
from passivemor.systems.terminals import Terminals


def kinds(path):
    return [line[0] for line in path.read_text().splitlines() if line[0] in "RCLG"]


def part(folder, pins, lines):
    (folder / "part.sp").write_text("\n".join(["* part", f".subckt part {pins}", *lines, ".ends", ""]))
    return folder / "part.sp"


def fill_in(library, pins, ohms):
    """The entries that ngspice's factorization adds to the matrix."""
    pulse_response(library, "part", pins, 1e-10, 1e-9, ohms)
    deck = library.with_name("pulse.cir")
    deck.write_text(deck.read_text().replace(".end", ".options acct\n.print tran v(p0)\n.end"))
    said = subprocess.run(["ngspice", "-n", "-b", deck.name], cwd=deck.parent, capture_output=True, text=True).stdout
    return int(re.search(r"fill-in non-zeroes = (\d+)", said)[1])


@pytest.mark.parametrize("form", ["y", "z"])
def test_a_line_of_sharp_resonances_does_not_fill_the_simulators_matrix(form, tmp_path, monkeypatch):
    sections = [(f"R{k} n{k} m{k} 1m", f"L{k} m{k} n{k + 1} 0.1n", f"C{k} n{k + 1} 0 40f") for k in range(150)]
    original, reduced = part(tmp_path, "n0 n150", sum(sections, ())), tmp_path / "rom.sp"
    result = pm.reduce(pm.load(original, form=form), (1e6, 3e10), engine="scipy")
    result.save(reduced)
    assert max(fill_in(reduced, 2, ohms) for ohms in (50, 1e4)) < 6 * result.order
    times, exact = pulse_response(original, "part", 2, 4e-10, 3e-9, steps=100)
    for steps, found in (run(reduced, "part", 2, 4e-10, 3e-9, steps=100) for run in (pulse_response, gnucap_pulse)):
        assert abs(np.interp(steps, times, exact[1]) - found[1]).max() < 5e-3 * exact.max()
    monkeypatch.setattr(pivots, "PIVOT_SHARE", 0)
    result.save(reduced)
    assert fill_in(reduced, 2, 50) > result.order**2 / 4


def test_a_lossless_line_of_unequal_sections_does_not_fill_it_either(tmp_path):
    random = np.random.default_rng(0)
    lines = []
    for k in range(100):
        lines += [f"L{k} n{k} n{k + 1} {random.uniform(0.05, 0.15)}n", f"C{k} n{k + 1} 0 {random.uniform(30, 50)}f"]
    result = pm.reduce(pm.load(part(tmp_path, "n0 n100", lines)), (1e6, 5e10), engine="scipy")
    result.save(tmp_path / "rom.sp")
    assert result.order > 40 and fill_in(tmp_path / "rom.sp", 2, 50) < 6 * result.order


def two_terminal_part(seed):
    """Cells in series, as in a vendor's model of a capacitor, an inductor or a ferrite bead."""
    rng = np.random.default_rng(seed)
    cells, lines = rng.integers(1, 7), [f"R0 n0 n1 {10 ** rng.uniform(-2, 0)}"]
    for k in range(1, cells + 1):
        ohms, rate = 10 ** rng.uniform(-1, 3), 10 ** rng.uniform(6, 10)
        lines.append(f"R{k} n{k} n{k + 1} {ohms}")
        kind = rng.choice(["L", "C", "LC"])
        quality = 10 ** rng.uniform(0, 1.5) if kind == "LC" else 1
        values = {"L": ohms / rate / quality, "C": quality / ohms / rate}
        lines += [f"{letter}{k} n{k} n{k + 1} {values[letter]}" for letter in kind]
    return f"n0 n{cells + 1}", lines


@pytest.mark.parametrize("seed", range(12))
def test_a_floating_part_takes_at_most_six_elements_a_state(seed, tmp_path):
    original, reduced, band = part(tmp_path, *two_terminal_part(seed)), tmp_path / "rom.sp", (1e4, 3e9)
    result = pm.reduce(pm.load(original), band, engine="scipy")
    result.save(reduced)
    assert len(kinds(reduced)) <= 6 * result.order + 12
    for run in (terminated_impedance, gnucap_impedance):
        assert relative_gap(*(run(file, "part", 2, band)[1] for file in (original, reduced))) < 1e-4
    assert pm.check_passivity(pm.load(reduced)).passive


@given(seed=st.integers(0, 10**6), states=st.integers(1, 10), ports=st.integers(1, 4), form=st.sampled_from("yz"))
def test_a_reciprocal_model_is_wired_with_its_own_response(seed, states, ports, form, tmp_path_factory):
    model, path = random_model(seed, states, ports, form=form), tmp_path_factory.mktemp("rom") / "rom.sp"
    signs = np.r_[np.random.default_rng(seed).choice([-1, 1], states), np.ones(ports)]
    S = np.block([[-model.A, -model.B], [model.C, model.D]])
    S = (S + signs[:, None] * S.T * signs) / 2
    n = states
    model = model.with_matrices(-S[:n, :n], -S[:n, n:], S[n:, :n], S[n:, n:], model.E)
    pm.save(model, path, band=BAND)
    frequencies = np.geomspace(*BAND, 9)
    assert relative_gap(model.response(frequencies), pm.load(path, form=form).response(frequencies)) < 1e-8


def test_an_rc_tree_takes_one_gyrator_for_each_state_and_pin(tmp_path):
    tree = [(f"R{k} n{max(0, k - 1 - k % 3)} n{k} {5 + k % 7}", f"C{k} n{k} 0 {1 + k % 4}f") for k in range(1, 100)]
    result = pm.reduce(pm.load(part(tmp_path, "n0 n37 n80 n99", sum(tree, ()))), (0, 1e11), engine="scipy")
    assert result.save(tmp_path / "rom.sp") == ()
    assert len(kinds(tmp_path / "rom.sp")) <= result.order * (2 * 4 + 5) + 2 * 4 * 5


def test_the_cost_of_a_star_and_of_a_complete_graph():
    hub, leaves = np.zeros(40, int), np.arange(1, 41)
    assert graph_cost(hub, leaves) == pytest.approx(40 + (40 * 2**2 + 1) / OPERATIONS_PER_ELEMENT)
    assert graph_cost(*np.triu_indices(40, 1)) == pytest.approx(780 + 40 * 41 * 81 / 6 / OPERATIONS_PER_ELEMENT)
    assert graph_cost(leaves, hub - 1) == 40


def test_fewer_elements_in_a_dense_matrix_are_no_bargain(tmp_path):
    model, pins = random_model(0, states=20, ports=40), tuple(f"p{k}" for k in range(40))
    terminals = Terminals("part", pins, tuple((pin, "0") for pin in pins), elements=8000)
    model = pm.System(model.A, model.B, model.C, model.D, model.E, form="y", terminals=terminals)
    notices = pm.save(model, tmp_path / "rom.sp", band=BAND)
    assert len(kinds(tmp_path / "rom.sp")) < 8000 and notices[0].startswith(CHEAPER_ORIGINAL)
    assert CHEAPER_ORIGINAL in "".join((tmp_path / "rom.sp").read_text().splitlines()[:2])
