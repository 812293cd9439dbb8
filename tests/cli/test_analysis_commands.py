import numpy as np
import pytest
import scipy.sparse as sparse
from command_line import passivemor
from small_systems import lag, sheared, tank, total

import passivemor as pm
from passivemor.formats.matrices.npz import write_npz
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.comparison import SolvePlan, by_direct_solves, compare
from passivemor.systems.band import Band

PART = ".subckt part a b\nR1 a m 10\nL1 m n 1n\nC1 n 0 1p\nR2 n b 20\nC2 b 0 2p\n.ends\n"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, system):
    system = system.to_dense()
    np.savez(path, **{name: getattr(system, name) for name in "ABCDE"})


def test_margin():
    write("lag.npz", lag(-0.5, feedthrough=1.0))
    report = passivemor("margin lag.npz --json").json
    assert report["margin"] == pytest.approx(2 - 2**0.5, rel=1e-9) and report["estimate"] is False
    assert "Ξ = 0.585786438" in passivemor("margin lag.npz").out
    passivemor("gallery power-grid --size 45 -o grid.sp")
    run = passivemor("margin grid.sp")
    assert run.status == 0 and "estimate" in run.out and "infinite frequency" in run.out
    write("active.npz", lag(-2.0, feedthrough=1.0))
    assert passivemor("margin active.npz").status == 3


def test_zeros(engine):
    write("circuit.npz", pm.gallery.rlc_circuit())
    report = passivemor(f"zeros circuit.npz --count 3 --near 0 --engine {engine} --json").json
    np.testing.assert_allclose(report["zeros"], [[1.0221769235, 0], [1.0547439971, 0], [1.1096210550, 0]], atol=1e-10)
    assert report["engine"] == engine and len(report["residuals"]) == 3


@pytest.mark.parametrize("options", ["--near 5+12j", "--near 5,12", "--near 5000m,0.012k", "--region 4 6 11 13"])
def test_ways_to_name_a_complex_target(options):
    write("circuit.npz", pm.gallery.rlc_circuit(30))
    expected = pm.spectral_zeros(pm.gallery.rlc_circuit(30), 1, 5 + 12j).values[0]
    zeros = passivemor(f"zeros circuit.npz --count 1 {options} --json").json["zeros"]
    np.testing.assert_allclose(zeros, [[expected.real, expected.imag], [expected.real, -expected.imag]])
    assert f"{expected.imag:+.11g}j" in passivemor(f"zeros circuit.npz {options}").out


def test_check_lists_the_bands():
    write("active.npz", pm.System([[-1, 1], [0, -1]], [0, 1], [1, 0]))
    run = passivemor("check active.npz --json")
    assert run.status == 3 and run.json["passive"] is False
    assert run.json["bands"] == [[pytest.approx(1 / (2 * np.pi)), None]]
    assert "from 159.155 mHz up" in passivemor("check active.npz").out


def test_check_does_not_pass_what_it_could_only_sample():
    write_npz(sheared(pm.gallery.rlc_circuit(900)), "large.npz")
    run = passivemor("check large.npz")
    assert run.status == 3 and run.out.startswith("undecided")


def test_check_against_a_large_original():
    passivemor("gallery power-grid --size 30 -o grid.sp")
    assert passivemor("reduce grid.sp --band 1meg 10g --tol 1e-3 -o rom.npz -o rom.sp").status == 0
    frequencies = np.geomspace(1e6, 1e10, 150)
    H, reduced = pm.load("grid.sp").response(frequencies), pm.load("rom.npz").response(frequencies)
    error = max(np.linalg.norm(H - reduced, 2, axis=(1, 2)) / np.linalg.norm(H, 2, axis=(1, 2)))
    run = passivemor("check rom.npz --against grid.sp --tol 1e-3 --json")
    assert run.status == 0 and run.json["band"] == [1e6, 1e10]
    assert run.json["error"] == pytest.approx(error, rel=0.02)
    assert passivemor(f"check rom.npz --against grid.sp --tol {error / 2}").status == 3
    run = passivemor("check rom.sp --against grid.sp --band 1meg 10g --json")
    assert run.status == 0 and run.json["error"] == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize("options", ["--subckt part", "--ports n,b"])
def test_check_finds_the_ports_that_the_model_was_made_at(options, tmp_path):
    (tmp_path / "parts.sp").write_text(
        f"parts\n{PART}.subckt other a\nR1 a 0 1\n.ends\nR9 n 0 5\nC9 n b 1p\nR8 b 0 9\n"
    )
    assert passivemor(f"reduce parts.sp {options} --band 1meg 10g -o rom.npz -o rom.sp").status == 0
    for model in "rom.npz", "rom.sp":
        for chosen in options, "":
            run = passivemor(f"check {model} --against parts.sp {chosen} --band 1meg 10g --tol 1e-4")
            assert run.status == 0, run


def test_ports_are_matched_by_name(tmp_path):
    (tmp_path / "deck.sp").write_text("deck\nR9 n 0 5\nC9 n b 1p\nR8 b 0 9\n")
    passivemor("reduce deck.sp --ports n,b --band 1meg 10g -o rom.npz")
    run = passivemor("check rom.npz --against deck.sp --ports b,n --tol 1e-4")
    assert run.status == 0 and "matched by name" in run.err


@pytest.mark.parametrize("sections", [20, 1000])
def test_a_narrow_resonance_of_the_original_does_not_hide(sections):
    model, peak = pm.gallery.rlc_circuit(sections), tank(2e-5, 7.0, 1e-5)
    A, E = (sparse.block_diag([getattr(model, name), getattr(peak, name)]) for name in "AE")
    root = np.array([[2e-5**0.5], [0.0]])
    original = pm.System(A, sparse.vstack([model.B, root]), sparse.hstack([model.C, root.T]), model.D, E)
    found = compare(model, original, Band(0.01, 100))
    assert found.frequency == pytest.approx(7 / (2 * np.pi), rel=1e-4)
    assert found.error >= 0.99 / abs(original.transfer(7j).item())


def test_an_error_that_is_the_originals_own_rounding_is_left_out():
    original = total(lag(feedthrough=1.0), tank(1.0, 3.0, 1e-13))
    plan = SolvePlan(np.array([1.0, 2.0, 3.0, 4.0]), predicted=1.0, notices=())

    def compared(feedthrough):
        model = total(lag(feedthrough=feedthrough), tank(1.0, 3.0, 1.001e-13))
        return by_direct_solves(model, original, original.measure, plan, Communicator())

    close, far = compared(1.00001), compared(1.1)
    assert close.error < 1e-5 and "1.0e-03" in close.notices[0]
    assert far.error > 0.05 and not far.notices


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("check one.npz --against one.npz", "needs --band"),
        ("check one.npz --tol 1e-3", "need --against"),
        ("check one.npz --against one.npz --band 2 1", "reversed"),
        ("check one.npz --against one.npz --band 1 2 --tol 0", "above zero"),
        ("check one.npz --against two.npz --band 1 2", "ports"),
        ("check missing.npz", "missing.npz"),
        ("zeros one.npz --near 1+j+j", "not a point"),
        ("zeros one.npz --xi -1", "not negative"),
        ("zeros one.npz --count 0", "above zero"),
    ],
)
def test_wrong_calls(line, cause):
    write("one.npz", total(lag(), lag(2.0, -3.0)))
    write("two.npz", pm.gallery.random_port_hamiltonian())
    run = passivemor(line)
    assert run.status == 2 and cause in run.err and not run.out
