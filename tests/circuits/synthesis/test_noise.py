"""Every form of netlist has the thermal noise of its loss, in ngspice."""

import re
from collections import Counter

import numpy as np
import pytest
from export_models import BAND, KINDS, RATE, random_model
from hypothesis import given
from hypothesis import strategies as st
from ngspice_runs import simulate

import passivemor as pm

FOUR_KT = 4 * 1.380649e-23 * 300.15


def noise_at(folder, lines, node, source, band):
    """Frequencies, and the noise of a node in V/√Hz."""
    deck = folder / "noise.cir"
    deck.write_text("\n".join(["noise", *lines, f".noise v({node}) {source} dec 3 {band[0]} {band[1]}", ".end", ""]))
    spectrum = simulate(deck)["noise"]
    return spectrum["frequency"].real, spectrum["onoise_spectrum"].real


def pin_noise(path, name, pins, band, ohms=50.0):
    """The noise at the last pin, with a load that has none on every pin."""
    nodes = [f"p{k}" for k in range(pins)]
    lines = [f".include {path.name}", f"X1 {' '.join(nodes)} {name}", "I1 0 p0 dc 0 ac 1"]
    lines += [f"G{node} {node} 0 {node} 0 {1 / ohms}" for node in nodes]
    return noise_at(path.parent, lines, nodes[-1], "I1", band)


def nyquist(model, frequencies, ohms=50.0):
    """The same from the response alone: the pins' noise currents have the covariance 2kT(Y + Yᴴ)."""
    H = model.response(frequencies)
    Y = H if model.form == "y" else np.linalg.inv(H)
    row = np.linalg.inv(Y + np.eye(Y.shape[1]) / ohms)[:, -1]
    return np.sqrt(FOUR_KT * abs(np.einsum("fi,fij,fj->f", row, Y, row.conj()).real))


def assert_is_resistors_and_gyrators(path):
    lines = [line.split() for line in path.read_text().splitlines() if line[0] not in "*.+"]
    assert all(float(line[-1]) > 0 for line in lines if line[0][0] != "G")
    sources = Counter((*line[1:5], float(line[5])) for line in lines if line[0][0] == "G")
    assert sources == Counter({(c, d, a, b, -gain): count for (a, b, c, d, gain), count in sources.items()})


def rc_modes(form):
    weights = np.sqrt(RATE / 50) * np.random.default_rng(0).standard_normal((5, 3))
    rates = RATE * np.geomspace(0.01, 10, 5)
    if form == "z":
        return pm.System(-np.diag(rates), 50 * weights, form="z")
    return pm.System(-np.diag(rates), weights, -weights.T, weights.T @ (weights / rates[:, None]), form="y")


FORMS = {
    "RC admittance": (rc_modes("y"), "Foster."),
    "RC impedance": (rc_modes("z"), "Foster."),
    "ladder": (random_model(1, states=20), "Darlington ladder."),
    "resonators": (random_model(1, states=40, loss=1e-6), "Darlington resonators."),
    "dense": (random_model(0, states=40, loss=1e-11), "dense."),
    **{name: (model, "") for name, model in KINDS.items()},
}


@pytest.mark.parametrize("name", FORMS)
def test_a_subcircuit_has_the_noise_of_its_response(name, tmp_path):
    model, topology = FORMS[name]
    path = tmp_path / "rom.sp"
    pm.save(model, path, band=BAND)
    assert f"Topology: {topology}" in path.read_text()
    assert_is_resistors_and_gyrators(path)
    ohms = {"milliohms": 1e-3, "megohms": 1e6}.get(name, 50.0)
    frequencies, found = pin_noise(path, "rom", len(model.ports), BAND, ohms)
    exact = nyquist(model, frequencies, ohms)
    assert found**2 == pytest.approx(exact**2, rel=1e-4, abs=1e-8 * FOUR_KT * ohms)


@given(
    seed=st.integers(0, 10**6),
    states=st.integers(0, 10),
    ports=st.integers(1, 3),
    form=st.sampled_from("yz"),
    skew=st.sampled_from([0.0, 1.0]),
    growing=st.integers(0, 1),
)
def test_any_subcircuit_is_positive_elements_and_gyrators(seed, states, ports, form, skew, growing, tmp_path_factory):
    path = tmp_path_factory.mktemp("rom") / "rom.sp"
    pm.save(random_model(seed, states, ports, form=form, skew=skew, growing=growing), path, band=BAND)
    assert_is_resistors_and_gyrators(path)


def rlc_feed(sections=60):
    lines = []
    for k in range(sections):
        lines += [f"R{k} n{k} m{k} 2", f"L{k} m{k} n{k + 1} 20p", f"C{k} n{k + 1} 0 5f"]
    return f"n0 n{sections}", lines


def rc_mesh(side=12):
    lines = []
    for i, j in np.ndindex(side, side):
        lines.append(f"C{i}_{j} n{i}_{j} 0 200f")
        lines += [f"Ra{i}_{j} n{i}_{j} n{i + 1}_{j} 20"] * (i + 1 < side)
        lines += [f"Rb{i}_{j} n{i}_{j} n{i}_{j + 1} 20"] * (j + 1 < side)
    return f"n0_0 n{side - 1}_{side - 1}", lines


@pytest.mark.parametrize("job", ["reduce y", "reduce z", "shrink"])
@pytest.mark.parametrize(("build", "top"), [(rlc_feed, 2e9), (rlc_feed, 5e10), (rc_mesh, 2e9)])
def test_a_driven_part_keeps_the_originals_noise(job, build, top, tmp_path):
    pins, lines = build()
    original, reduced = tmp_path / "part.sp", tmp_path / "rom.sp"
    original.write_text("\n".join(["* part", f".subckt part {pins}", *lines, ".ends", ""]))
    if job == "shrink":
        pm.shrink(original, (0, top)).save(reduced)
    else:
        pm.reduce(pm.load(original, form=job[-1]), (0, top), engine="scipy").save(reduced)
    assert len(reduced.read_text().splitlines()) < len(lines) or top > 1e10

    def far_end_noise(path):
        bench = [f".include {path.name}", "V1 a 0 0 ac 1", "X1 a b part"]
        return noise_at(tmp_path, bench, "b", "V1", (1e6, top))[1]

    found = far_end_noise(reduced)
    assert found == pytest.approx(far_end_noise(original), rel=1e-2, abs=0)
    if build is rlc_feed:
        assert found[0] == pytest.approx(np.sqrt(FOUR_KT * 120), rel=1e-3, abs=0)


@pytest.mark.parametrize("printed", ["b", "c"])
def test_a_small_deck_has_the_originals_noise_at_its_printed_nodes(printed, tmp_path):
    circuit = ["Vdd vdd 0 1.2", "L1 vdd a 0.2n", "R1 a b 0.5", "R2 b c 0.7", "R3 c d 3", "C1 b 0 20p", "C2 d 0 30p"]
    circuit += ["I1 b 0 pulse(1m 20m 0.1n 0.1n 0.1n 0.2n 2n) ac 1"]
    deck = ["supply", *circuit, ".tran 10p 4n", ".ac dec 3 1meg 10g", ".print tran v(b) v(c)", ".end", ""]
    (tmp_path / "deck.cir").write_text("\n".join(deck))
    model = pm.reduce(pm.load(tmp_path / "deck.cir", keep_sources=True), (0, 1e10), engine="scipy")
    model.save(tmp_path / "small.cir")

    small = [line for line in (tmp_path / "small.cir").read_text().splitlines() if line[0] != "."]
    source = next(line.split()[0] for line in small if re.match("V.* AC ", line))
    found = noise_at(tmp_path, small, printed, source, (1e6, 1e10))[1]
    assert found == pytest.approx(noise_at(tmp_path, circuit, printed, "I1", (1e6, 1e10))[1], rel=1e-3, abs=0)
