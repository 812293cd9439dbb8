from dataclasses import replace

import numpy as np
import pytest
from export_models import BAND, KINDS, mixed, random_model, relative_gap, solved
from gnucap_runs import gnucap_impedance
from hypothesis import given
from hypothesis import strategies as st
from ngspice_runs import simulate, terminated_impedance

from passivemor import InfeasibleError, System, load
from passivemor.circuits.synthesis.sparsest import synthesize
from passivemor.formats.spice.netlist_text import distinct_names
from passivemor.formats.spice.subcircuit_writer import write_spice
from passivemor.systems.band import Band
from passivemor.systems.terminals import Terminals


def terminated(model, frequencies, ohms):
    H = model.response(frequencies)
    Y = H if model.form == "y" else np.linalg.inv(H)
    return np.linalg.inv(Y + np.eye(Y.shape[1]) / ohms)


def elements(path):
    return [line.split() for line in path.read_text().splitlines() if line[0] not in "*.+"]


def with_terminals(model, terminals):
    return System(model.A, model.B, model.C, model.D, model.E, form=model.form, terminals=terminals)


@pytest.mark.parametrize("kind", KINDS)
def test_ngspice_finds_the_models_response(kind, tmp_path):
    model, path = KINDS[kind], tmp_path / "rom.sp"
    write_spice(model, path, band=BAND)
    for ohms in (50, 1e4):
        frequencies, Z = terminated_impedance(path, "rom", len(model.ports), BAND, ohms)
        assert relative_gap(terminated(model, frequencies, ohms), Z) < 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_gnucap_finds_the_models_response(kind, tmp_path):
    model, path = KINDS[kind], tmp_path / "rom.sp"
    write_spice(model, path, band=BAND)
    frequencies, Z = gnucap_impedance(path, "rom", len(model.ports), BAND)
    assert relative_gap(terminated(model, frequencies, 50), Z) < 1e-6


@pytest.mark.parametrize("kind", KINDS)
def test_elements_are_plain_and_every_node_has_a_dc_path(kind, tmp_path):
    write_spice(KINDS[kind], tmp_path / "rom.sp")
    lines = elements(tmp_path / "rom.sp")
    assert {line[0][0] for line in lines} <= set("RCLG")
    assert all(float(line[-1]) > 0 for line in lines if line[0][0] in "RCL")
    reached = {"0"}
    for _ in lines:
        reached |= {node for line in lines if line[0][0] in "RL" and reached & set(line[1:3]) for node in line[1:3]}
    assert {node for line in lines for node in line[1:-1]} <= reached


def test_elements_grow_linearly_with_the_order(tmp_path):
    notices = write_spice(random_model(0, states=120, ports=2), tmp_path / "rom.sp", band=BAND)
    assert len(elements(tmp_path / "rom.sp")) <= 120 * (2 + 4 * 2) + 16
    assert notices == ()


def test_a_model_with_no_sparse_form_is_written_with_a_notice(tmp_path):
    (notice,) = write_spice(random_model(0, states=40, loss=1e-11), tmp_path / "rom.sp", band=BAND)
    assert "simulates slowly" in notice and "Topology: dense" in (tmp_path / "rom.sp").read_text()


def test_a_capacitor_is_written_as_one(tmp_path):
    write_spice(KINDS["capacitor"], tmp_path / "rom.sp", band=BAND)
    (capacitor,) = [line for line in elements(tmp_path / "rom.sp") if line[0][0] in "CL"]
    assert capacitor[1:3] == ["p1", "0"]
    assert float(capacitor[3]) == pytest.approx(1e-12, rel=1e-14, abs=0)


@given(
    seed=st.integers(0, 10**6),
    states=st.integers(0, 12),
    ports=st.integers(1, 4),
    algebraic=st.integers(0, 3),
    growing=st.integers(0, 1),
    loss=st.sampled_from([1e-6, 1e-2, 1.0]),
    decades=st.integers(0, 8),
)
def test_any_passive_model_has_a_passive_realization(seed, states, ports, algebraic, growing, loss, decades):
    model = random_model(seed, states, ports, algebraic=algebraic, growing=growing, loss=loss)
    synthesis = synthesize(mixed(model, seed, decades), Band(*BAND))
    frequencies = np.geomspace(*BAND, 23)
    H = synthesis.network.transfer(2j * np.pi * frequencies, 1e9)
    gap = relative_gap(solved(model, frequencies), H)
    assert gap < 1e-6
    lowest = np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1))[:, 0]
    assert np.all(lowest > -1e-9 * np.linalg.norm(H, 2, axis=(1, 2)))


@pytest.mark.parametrize(("seed", "states", "ports", "algebraic"), [(797109, 4, 3, 3), (416926, 2, 4, 1)])
def test_a_fast_pole_comes_out_before_its_feedthrough_is_formed(seed, states, ports, algebraic):
    model = random_model(seed, states, ports, algebraic=algebraic, growing=1, loss=1e-6)
    network = synthesize(model, Band(*BAND)).network
    frequencies = np.geomspace(*BAND, 23)
    assert network.core.inductive and network.topology != "dense"
    assert relative_gap(model.response(frequencies), network.transfer(2j * np.pi * frequencies, 1e9)) < 1e-8


def test_an_active_model_is_not_written(tmp_path):
    with pytest.raises(InfeasibleError, match="passivity"):
        write_spice(System([[-1]], [[1]], [[-1]]), tmp_path / "rom.sp")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["y", "z"])
def test_pin_order_ports_between_pins_and_ties(form, tmp_path):
    terminals = Terminals("Part", ("b", "same", "a", "c"), (("a", "b"), ("c", "0")), ties=(("same", "a"),))
    model, path = with_terminals(random_model(0, form=form), terminals), tmp_path / "rom.sp"
    write_spice(model, path, band=BAND)
    assert ".subckt Part b same a c" in path.read_text()
    frequencies, Z = terminated_impedance(path, "Part", 4, BAND)
    H = model.response(frequencies)
    incidence = np.array([[-1, 0], [1, 0], [0, 1]])
    Y = incidence @ (H if form == "y" else np.linalg.inv(H)) @ incidence.T + np.diag([1, 2, 1]) / 50
    assert relative_gap(np.linalg.inv(Y)[:, [0, 1, 1, 2]][:, :, [0, 1, 1, 2]], Z) < 1e-9


@pytest.mark.parametrize("form", ["y", "z"])
@pytest.mark.parametrize("ports", [[("b", "c")], ["a", ("b", "c")], [("a", "c"), ("b", "c")]])
@pytest.mark.parametrize("skew", [0, 1])
def test_a_port_between_two_pins_still_floats_when_it_is_read_back(form, ports, skew, tmp_path):
    pairs = tuple((port, "0") if port == "a" else port for port in ports)
    model = with_terminals(random_model(0, 3, len(ports), form=form, skew=skew), Terminals("p", tuple("abc"), pairs))
    write_spice(model, tmp_path / "rom.sp", band=BAND)
    lines = (tmp_path / "rom.sp").read_text().splitlines()
    (tmp_path / "flat.sp").write_text("\n".join(line for line in lines if line[0] != "."))
    frequencies = np.geomspace(*BAND, 5)
    found = load(tmp_path / "flat.sp", ports, form=form).response(frequencies)
    assert relative_gap(solved(model, frequencies), found) < 1e-9


def test_awkward_names_stay_distinct_pins(tmp_path):
    pins = (
        "u1:A",
        "U1:a",
        r"a\[3\]",
        "s_1",
        "x y",
        "x_y",
        "gnd",
        "a\nR9 s_1 0 1",
        "$b;c",
        "é=(1)",
        "top/u2//Z",
        "d$e<0>",
        "+5V",
    )
    terminals = Terminals("net[0]\n.end", pins, tuple((pin, "0") for pin in pins))
    model, path = with_terminals(random_model(0, ports=len(pins)), terminals), tmp_path / "rom.sp"
    (notice,) = write_spice(model, path, band=BAND)
    assert "net[0]_.end" in notice
    assert " u1_A U1_a_2 a[3] s_1 x_y_2 x_y gnd_2 " in path.read_text()
    frequencies, Z = terminated_impedance(path, "net[0]_.end", len(pins), BAND)
    assert relative_gap(terminated(model, frequencies, 50), Z) < 1e-9


@pytest.mark.parametrize("form", ["y", "z"])
def test_pins_that_simulators_take_for_keywords(form, tmp_path):
    pins = ("value[0]", "u1:TABLE", "poly", "x/temper", "null", "vccs", "delay", "params:1", "vcr", "value_[0]", "ac")
    terminals = Terminals("part", pins, tuple((pin, "0") for pin in pins[:-1]), ties=(("ac", "poly"),))
    model, path = with_terminals(random_model(0, ports=len(pins) - 1, form=form), terminals), tmp_path / "rom.sp"
    assert write_spice(model, path, band=BAND) == ()
    assert "* Pin poly_ is poly" in path.read_text()
    frequencies, Z = terminated_impedance(path, "part", len(pins), BAND)
    H = model.response(frequencies)
    Y = (H if form == "y" else np.linalg.inv(H)) + np.diag([1, 1, 2, 1, 1, 1, 1, 1, 1, 1]) / 50
    assert relative_gap(np.linalg.inv(Y), Z[:, :-1, :-1]) < 1e-9
    assert relative_gap(H, load(path, form=form).response(frequencies)) < 1e-9


def test_pins_that_hspice_or_xyce_would_join_or_split():
    pins = ["1", "1a", "01", "x1.n2", "+5V", "$Gvdd", "TIME", "hertz", "u1:A", "a[3]", "runtime", "12"]
    expected = ["1", "n1a", "n01", "x1_n2", "n+5V", "_Gvdd", "TIME_", "hertz_", "u1_A", "a[3]", "runtime", "12"]
    assert distinct_names(pins) == expected


def test_a_subcircuit_that_is_named_like_ground(tmp_path):
    model = with_terminals(random_model(0, ports=1), Terminals("GND", ("a",), (("a", "0"),)))
    (notice,) = write_spice(model, tmp_path / "rom.sp", band=BAND)
    frequencies, Z = terminated_impedance(tmp_path / "rom.sp", "GND_", 1, BAND)
    assert "named GND_" in notice and relative_gap(terminated(model, frequencies, 50), Z) < 1e-9


def test_a_global_node_that_is_a_keyword(tmp_path):
    terminals = Terminals("part", ("a",), (("a", "0"), ("value", "0")))
    model = with_terminals(random_model(0), terminals)
    write_spice(model, tmp_path / "rom.sp", band=BAND)
    bench = "b\n.include rom.sp\nX1 a part\nI1 0 a dc 0 ac 1\nRa a 0 50\nRb value 0 50\n.ac lin 1 1g 1g\n.end\n"
    (tmp_path / "bench.cir").write_text(bench)
    found = simulate(tmp_path / "bench.cir")["ac"]["v(value)"][0]
    assert found == pytest.approx(terminated(model, [1e9], 50)[0, 1, 0], rel=1e-9)


@given(st.lists(st.text(max_size=4) | st.sampled_from(["a", "A", "a_2", "0", "_"]), max_size=8))
def test_any_names_become_distinct_tokens(names):
    safe = distinct_names(names, ["0"])
    assert len({name.lower() for name in safe} - {"0"}) == len(names)
    assert all(
        name.isascii() and name.split() == [name] and name[0] != "$" and not set(name) & set(";=(){},'\"*")
        for name in safe
    )


def test_a_netlist_that_is_no_smaller_says_so(tmp_path):
    terminals = Terminals("part", ("a", "b"), (("a", "0"), ("b", "0")), elements=10)
    (notice,) = write_spice(with_terminals(random_model(0), terminals), tmp_path / "rom.sp")
    assert f"no smaller than the original: it has {len(elements(tmp_path / 'rom.sp'))} elements against 10" in notice
    assert not write_spice(with_terminals(random_model(0), replace(terminals, elements=999)), tmp_path / "rom.sp")


def test_a_far_pole_that_stands_for_a_capacitor_needs_no_tiny_resistor(tmp_path):
    capacitance, pole = 1e-11, 1e17
    weight = np.sqrt(capacitance) * pole
    model = System([[-pole]], [[weight]], [[-weight]], [[capacitance * pole + 0.01]], form="y")
    write_spice(model, tmp_path / "rom.sp", band=BAND, error=1e-5)
    (shunt,) = [line for line in elements(tmp_path / "rom.sp") if line[0][0] == "R" and line[1] == "p1"]
    assert float(shunt[3]) == pytest.approx(100, rel=1e-6)
    assert all(float(line[3]) > 1e-4 for line in elements(tmp_path / "rom.sp") if line[0][0] == "R")
    frequencies, Z = terminated_impedance(tmp_path / "rom.sp", "rom", 1, BAND)
    s = 2j * np.pi * frequencies
    np.testing.assert_allclose(Z[:, 0, 0], 1 / (0.03 + s * capacitance / (1 + s / pole)), rtol=1e-6)


def test_an_inductor_to_ground_in_a_band_from_zero(tmp_path):
    (tmp_path / "part.sp").write_text("* part\n.subckt part a b\nR1 a b 60\nL1 b 0 330n\nC1 b c 4p\nC2 c 0 7p\n.ends\n")
    model = load(tmp_path / "part.sp")
    assert all("no smaller" in notice for notice in write_spice(model, tmp_path / "rom.sp", band=(0, 1e10), error=0))
    frequencies, Z = terminated_impedance(tmp_path / "rom.sp", "part", 2, (1e3, 1e10))
    assert relative_gap(terminated(model, frequencies, 50), Z) < 1e-8
