"""Elements that a temperature or a corner scales alike are shrunk among their own kind, and keep it."""

import pytest
from extracted_designs import shrunk, statements
from printed_figures import assert_same_figures

CORNERS = ".lib tt\n.param rf=2\n.model metal r tc1=1m\n.endl\n.lib ss\n.param rf=3\n.model metal r tc1=5m\n.endl\n"
HEADING = """.lib corners.lib tt
.model upper r tc1=3m
.param own=4
.subckt strip p q w=1u l=1u
.param squares={l/w}
r1 q p r='0.1*rf*squares' tc1=2m
.ends
V1 n0 0 dc 1 ac 1
G1 n8 0 n8 0 20m"""
RUNS = ".control\nop\nprint v(n8)\nnoise v(n8) v1 dec 1 1k 1meg\nprint onoise_total\n.endc"
KINDS = {
    "5 tc1=3m tc2=1u": "40 tc1=0.003 tc2=1e-06",
    "10 m=2 tc1=3m w=1u": "40 tc1=0.003",
    "upper r=5": "upper r=40",
    "5 metal": "40 metal",
    "5 dtemp=60": "40 dtemp=60",
    "5 temp=125 tc1=1m": "40 temp=125 tc1=0.001",
    "{5*rf}": "{40*rf}",
    "'rf*10/2'": "'rf*40/1'",
    "{rf}": "{8*(rf)}",
    "{5*(1+0.25*rf)}": "{40*(1+0.25*rf)}",
    "{5*own}": "{40*own}",
    "{own}": "32",
    "strip w=1u l=50u": "strip w=1e-06 l=0.0004",
}


def chain(tails):
    lines = [f"{'XR' if 'strip' in tail else 'R'}{k} n{k} n{k + 1} {tail}" for k, tail in enumerate(tails)]
    return "\n".join([HEADING, *lines, RUNS])


def resistors_in(text):
    return [" ".join(words[3:]) for words in statements(text) if words[0][0] in "RX"]


def assert_same_in_another_corner(folder):
    for path in (folder / "in.sp", folder / "out.sp"):
        path.write_text(path.read_text().replace("corners.lib tt", "corners.lib ss\n.temp 100"))
    assert_same_figures(folder / "in.sp", folder / "out.sp", 1e-5)


@pytest.fixture(autouse=True)
def corners(tmp_path):
    (tmp_path / "corners.lib").write_text(CORNERS)


@pytest.mark.parametrize("tail", KINDS)
def test_a_wire_of_one_kind_becomes_one_resistor_of_that_kind(tmp_path, tail):
    assert resistors_in(shrunk(tmp_path, chain([tail] * 8))[1]) == [KINDS[tail]]
    assert_same_in_another_corner(tmp_path)


@pytest.mark.parametrize(
    ("first", "second"),
    [("5 tc1=3m", "5 tc1=1m"), ("5 dtemp=300", "5"), ("{5*rf}", "{5/rf}"), ("{5*(1+rf)}", "{5*(2+rf)}")],
)
def test_two_kinds_are_not_joined(tmp_path, first, second):
    assert len(resistors_in(shrunk(tmp_path, chain([first] * 4 + [second] * 4))[1])) == 2
    assert_same_in_another_corner(tmp_path)


def test_instances_of_any_width_are_one_kind(tmp_path):
    assert len(resistors_in(shrunk(tmp_path, chain([f"strip w={k + 1}u l=90u" for k in range(8)]))[1])) == 1
    assert_same_in_another_corner(tmp_path)


@pytest.mark.parametrize(
    "body", ["r1 p q {l/w+2}", "r1 p q {l/w} vc1=1m", "r1 p q {l/w*agauss(1,0.1,1)}", "r1 p q {l/w}\nc1 p 0 1f"]
)
def test_an_instance_stays_unless_its_resistance_is_proportional_to_an_argument(tmp_path, body):
    text = chain(["strip2 w=1u l=50u"] * 8) + f"\n.subckt strip2 p q w=1u l=1u\n{body}\n.ends"
    assert len(resistors_in(shrunk(tmp_path, text)[1])) == 8


@pytest.mark.parametrize("model", ["r vc1=1m", "r kf=1e-20", "r cox=1m"])
def test_a_model_that_does_more_than_scale_makes_devices(tmp_path, model):
    design, text = shrunk(tmp_path, chain(["5 poly1"] * 8) + f"\n.model poly1 {model}")
    assert len(resistors_in(text)) == 8 and any("a model" in notice for notice in design.notices)


def test_no_reduced_model_replaces_a_part_that_follows_a_temperature(tmp_path):
    sections = [f"R{k} n{k} m{k} 2 tc1=3m\nL{k} m{k} n{k + 1} 20p\nC{k} n{k + 1} 0 5f" for k in range(60)]
    assert shrunk(tmp_path, "\n".join([".subckt feed n0 n60", *sections, ".ends"]))[0].reduced_parts == 0
