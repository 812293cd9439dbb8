"""From a netlist through the reduction to ngspice, and back through the reader."""

import numpy as np
import pytest
from export_models import BAND, KINDS, relative_gap
from ngspice_runs import pulse_response, simulate, terminated_impedance

import passivemor as pm
from passivemor.formats.spice.subcircuit_writer import write_spice


def coupled_lines(sections=40):
    """Two lossy coupled lines, with no path to ground at DC."""
    lines = [f".subckt part a0 b0 a{sections} b{sections}"]
    for k in range(sections):
        for line in "ab":
            lines += [f"R{line}{k} {line}{k} m{line}{k} 0.2", f"L{line}{k} m{line}{k} {line}{k + 1} 0.1n"]
            lines.append(f"C{line}{k} {line}{k + 1} 0 30f")
        lines += [f"K{k} La{k} Lb{k} 0.3", f"Cc{k} a{k + 1} b{k + 1} 8f"]
    return lines, 4


def lossless_ladder(sections=30):
    """A capacitor right at each pin makes its admittance grow with frequency."""
    lines = [f".subckt part n0 n{sections}", "C0 n0 0 40f"]
    for k in range(1, sections + 1):
        lines += [f"L{k} n{k - 1} n{k} 0.1n", f"C{k} n{k} 0 40f"]
    return lines, 2


def floating_capacitor(stages=8):
    """Nothing touches ground, and the values span twenty decades."""
    lines = [".subckt part p q", "C0 p a 10n", "R0 p a 1g", "L0 a n0 0.3n", f"Rs n{stages} q 10m"]
    for k in range(stages):
        lines += [f"Rd{k} n{k} n{k + 1} {30 / 5**k}", f"Cd{k} n{k} n{k + 1} 1u"]
    return lines, 2


@pytest.mark.parametrize("build", [coupled_lines, lossless_ladder, floating_capacitor])
def test_a_reduced_subcircuit_takes_the_originals_place(build, tmp_path):
    lines, pins = build()
    original, reduced, band = tmp_path / "part.sp", tmp_path / "rom.sp", (1e4, 1e10)
    original.write_text("\n".join(["* part", *lines, ".ends", ""]))
    pm.reduce(pm.load(original), band, engine="scipy").save(reduced)
    for ohms in (50, 1e4):
        exact, found = (terminated_impedance(file, "part", pins, band, ohms)[1] for file in (original, reduced))
        assert relative_gap(exact, found) < 1e-4
    (times, exact), (steps, found) = (pulse_response(file, "part", pins, 4e-10, 6e-9) for file in (original, reduced))
    assert len(steps) < 2 * len(times)
    # At the coarse step, the simulator's own error exceeds the bound.
    (times, exact), (steps, found) = (
        pulse_response(file, "part", pins, 4e-10, 6e-9, steps=100) for file in (original, reduced)
    )
    assert max(abs(np.interp(times, steps, found[pin]) - exact[pin]).max() for pin in range(pins)) < 3e-3 * exact.max()


@pytest.mark.parametrize("kind", KINDS)
def test_the_reader_finds_the_same_passive_response(kind, tmp_path):
    model, frequencies = KINDS[kind], np.geomspace(*BAND, 9)
    pm.save(model, tmp_path / "rom.sp", band=BAND)
    again = pm.load(tmp_path / "rom.sp", form=model.form)
    assert again.ports == model.ports
    assert relative_gap(model.response(frequencies), again.response(frequencies)) < 1e-8
    assert pm.check_passivity(again).passive


@pytest.mark.parametrize("kind", ["admittance", "impedance", "growing, hidden"])
def test_an_exported_model_can_be_reduced_again(kind, tmp_path):
    pm.save(KINDS[kind], tmp_path / "rom.sp", band=BAND)
    again, frequencies = pm.load(tmp_path / "rom.sp"), np.geomspace(*BAND, 9)
    result = pm.reduce(again, BAND, engine="scipy")
    assert result.certified
    assert relative_gap(again.response(frequencies), result.model.response(frequencies)) < 1e-4


def test_a_global_node_stays_global(tmp_path):
    (tmp_path / "part.sp").write_text("* part\n.global vss\n.subckt part a\nR1 a b 10\nC1 b vss 1p\n.ends\n")
    original = pm.load(tmp_path / "part.sp")
    pm.save(original, tmp_path / "rom.sp", band=BAND)
    again = pm.load(tmp_path / "rom.sp")
    assert (again.terminals.pins, again.ports) == (("a",), ("a", "vss"))
    assert relative_gap(original.response([1e9]), again.response([1e9])) < 1e-9


def test_a_reduced_power_grid_prints_the_same_waveforms(engine, tmp_path):
    side, rng = 14, np.random.default_rng(0)
    lines = ["grid", "Vdd vdd 0 1.2", "L1 vdd pad 0.2n", "Rp pad n0_0 0.1", f"Rq pad n{side - 1}_{side - 1} 0.1"]
    for i, j in np.ndindex(side, side):
        lines += [f"Rx{i}_{j} n{i}_{j} n{i + 1}_{j} {rng.uniform(0.2, 1)}"] * (i + 1 < side)
        lines += [f"Ry{i}_{j} n{i}_{j} n{i}_{j + 1} {rng.uniform(0.2, 1)}"] * (j + 1 < side)
        lines.append(f"C{i}_{j} n{i}_{j} 0 {rng.uniform(1, 5)}p")
        lines.append(
            f"I{i}_{j} n{i}_{j} 0 pulse(10u {rng.uniform(0.1, 2)}m {rng.integers(3) * 0.3}n 0.1n 0.1n 0.2n 2n)"
        )
    printed = ["v(n3_9)", "v(n7_7)", "v(n12_1)"]
    lines += [".tran 5p 4n 0 5p", f".print tran {' '.join(printed)}", ".end", ""]
    (tmp_path / "grid.cir").write_text("\n".join(lines))
    result = pm.reduce(pm.load(tmp_path / "grid.cir", keep_sources=True), (0, 1e10), engine=engine)
    assert result.save(tmp_path / "small.cir") == ()
    assert result.order <= 20
    full, small = (simulate(tmp_path / name)["transient"] for name in ("grid.cir", "small.cir"))
    for name in printed:
        assert abs(np.interp(full["time"], small["time"], small[name]) - full[name]).max() < 1e-3 * np.ptp(full[name])


@pytest.mark.parametrize(
    ("file", "name", "band"),
    [
        ("GRM32ER72A225KA35_25C_0V.sp", "GRM32ER72A225KA35_25C_0V", (100, 6e9)),
        ("CONN.LIB", "CHOKE", (1e5, 3e9)),
        ("CONN.LIB", "ASMT", (1e5, 3e9)),
    ],
)
def test_vendor_models_hold_the_tolerance_under_termination(file, name, band, data, tmp_path):
    original = pm.load(data / "circuits" / file, subckt=name)
    pm.reduce(original, band, engine="scipy").save(tmp_path / "rom.sp")
    pins = len(original.ports)
    frequencies, found = terminated_impedance(tmp_path / "rom.sp", name, pins, band, 1e4)
    assert relative_gap(np.linalg.inv(original.response(frequencies) + np.eye(pins) / 1e4), found) < 1e-4


def test_a_reduced_net_keeps_its_pins_and_its_capacitance(tmp_path):
    nodes = ["u1:Z", *(f"bus[3]:{k}" for k in range(1, 30)), "u2:A"]
    lines = ['*SPEF "IEEE 1481-1998"', "*DELIMITER :", "*C_UNIT 1 FF", "*R_UNIT 1 OHM", "*D_NET bus[3] 15.5", "*CONN"]
    lines += ["*I u1:Z O", "*I u2:A I", "*CAP", *(f"{k + 1} {node} 0.5" for k, node in enumerate(nodes)), "*RES"]
    lines += [*(f"{k + 1} {nodes[k]} {nodes[k + 1]} 20" for k in range(30)), "*END", ""]
    (tmp_path / "chip.spef").write_text("\n".join(lines))
    pm.reduce(pm.load(tmp_path / "chip.spef", net="bus[3]"), (0, 1e11), engine="scipy").save(tmp_path / "rom.sp")
    assert ".subckt bus[3] u1_Z u2_A" in (tmp_path / "rom.sp").read_text()
    bench = "bench\n.include rom.sp\nV1 a 0 dc 1 ac 1\nX1 a open bus[3]\n.ac lin 1 1meg 1meg\n.end\n"
    (tmp_path / "bench.cir").write_text(bench)
    current = simulate(tmp_path / "bench.cir")["ac"]["i(v1)"][0]
    assert -current.imag / (2e6 * np.pi) == pytest.approx(15.5e-15, rel=1e-4, abs=0)


def test_a_net_with_one_pin_whose_conductance_cancels_at_0_hz(tmp_path):
    rates, gains = np.array([1e11, 2e11, 1e13]), np.array([1.6e4, 2.3e4, 8.9e5])
    for places in range(-2000, 2001, 500):
        D = (gains**2 / rates).sum() * (1 + places * np.finfo(float).eps)
        model = pm.System(-np.diag(rates), gains[:, None], -gains[None], D, form="y")
        write_spice(model, tmp_path / "rom.sp", band=(0, 5e9), error=1e-7)
        assert pm.load(tmp_path / "rom.sp").response(1e8) == pytest.approx(model.response(1e8), rel=1e-6, abs=0)
