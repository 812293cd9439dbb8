import gzip

import numpy as np
import pytest
from netlist_cases import dense_response

from passivemor import InputError
from passivemor.formats import text as text_files
from passivemor.formats.spef import describe_spef, read_spef

S = 2j * np.pi * 5e10
HEADER = r"""*SPEF "IEEE 1481-1999"
*DESIGN "pair"
*PROGRAM "extract /tmp/*.def"
*DIVIDER /
*DELIMITER :
*C_UNIT 10 FF
*R_UNIT 1 KOHM // thousands
*L_UNIT 1 UH
"""
SPEF = (
    HEADER
    + r"""*NAME_MAP
*1 bus\[0\]
*2 u1
*3 core
*PORTS
in I
/* An old net:
*D_NET victim 1
*END */
*D_NET *1 1:1.05:2 *V 10
*CONN
*P in I *C 0 0
*I *3/*2:A I *L 9 *D buffer
*N *1:1 *C 1 1
*CAP
1 *1:1 0.1:0.4:0.9
2 core/u1:A 0.1 *SC 1:0.2
3 *1:1 victim:1 0.3
4 other:7 *1:1 0.2
5 victim:1 in 0.05
*RES
1 in *1:1 0.1
2 bus\[0\]:1 *1:2 0.2
*INDUC
1 *1:2 *3/*2:A 0.001
*END

*D_NET victim 0.8
*CONN
*I u2:Y O
*I u3:A I
*CAP
1 victim:1 0.5
2 victim:1 *1:1 0.3
*RES
1 u2:Y victim:1 0.3
2 victim:1 u3:A 0.4
*END
*R_NET reduced 1
*END
"""
)
WIRES = [("R1", "in", "m", 100), ("R2", "m", "k", 200), ("L1", "k", "a", 1e-9)]
GROUNDED = [("C1", "m", "0", 4e-15), ("C2", "a", "0", 1e-15), ("C4", "m", "0", 2e-15)]
VICTIM = [("R3", "y", "v", 300), ("R4", "v", "b", 400), ("C6", "v", "0", 5e-15)]


def load(folder, text, *nets, **options):
    (path := folder / "design.spef").write_text(text)
    return read_spef(path, nets=nets, **options)


def admittance(elements, pins):
    return dense_response(elements, [(pin, "0") for pin in pins], "y", S)


def total_capacitance(system):
    return system.transfer(1e6j).imag.sum() / 1e6


@pytest.mark.parametrize("name", ["bus[0]", r"bus\[0\]", "*1"])
def test_coupling_to_other_nets_is_grounded(tmp_path, name):
    system = load(tmp_path, SPEF, name)
    coupling = [("C3", "m", "0", 3e-15), ("C5", "in", "0", 5e-16)]
    assert system.transfer(S) == pytest.approx(admittance(WIRES + GROUNDED + coupling, ["in", "a"]))
    assert (system.form, system.ports, system.terminals.name) == ("y", ("in", "core/u1:A"), "bus[0]")
    assert (system.measure.nets, system.notices) == (((0, 1),), ())


@pytest.mark.parametrize("chunk", [1 << 20, 7])
def test_coupling_between_chosen_nets_counts_once(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(text_files, "CHUNK_BYTES", chunk)
    (path := tmp_path / "design.spef.gz").write_bytes(gzip.compress(SPEF.replace("\n", "\r\n").encode("utf-16")))
    system = read_spef(path, nets=["victim", "bus[0]", "victim"])
    coupling = [("C3", "m", "v", 3e-15), ("C5", "in", "v", 5e-16)]
    assert system.transfer(S) == pytest.approx(admittance(WIRES + GROUNDED + VICTIM + coupling, ["y", "b", "in", "a"]))
    assert system.measure.nets == ((0, 1), (2, 3))
    with pytest.raises(InputError, match="line 47: net reduced: a reduced net"):
        read_spef(path, nets=["reduced"])


def net(body, total=3):
    return f"{HEADER}*D_NET n {total}\n*CONN\n*I b:A I\n*I a:Y O\n{body}\n*END\n"


def test_capacitance_that_no_resistor_reaches_loads_the_driver(tmp_path):
    system = load(tmp_path, net("*CAP\n1 b:A 1\n2 n:9 2\n*RES\n1 a:Y n:1 0\n2 n:1 b:A 1", total=4))
    assert system.transfer(S) == pytest.approx(np.array([[1, -1], [-1, 1]]) * 1e-3 + S * np.diag([1e-14, 2e-14]))
    assert "states a total of 40 fF" in system.notices[0] and "20 fF on nodes" in system.notices[1]


@pytest.mark.parametrize("body", ["", "*CAP\n1 n 3", "*CAP\n1 b:A 3\n*RES\n1 a:Y b:A 0"])
def test_a_net_that_is_one_node(tmp_path, body):
    system = load(tmp_path, net(body))
    assert (system.terminals.pins, system.terminals.ties) == (("b:A", "a:Y"), (("a:Y", "b:A"),))
    assert total_capacitance(system) == pytest.approx(3e-14, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("body", "finding", "remedy"),
    [
        ("*RES\n1 a:Y b:A 1", "lists no capacitors", "extract the net with its capacitors"),
        ("*CAP\n1 b:A 3", "has no resistors", "extract it with resistance"),
        ("*CAP\n1 b:A 1\n2 n:1 2\n*RES\n1 a:Y n:1 1", "is open", "check the layout"),
    ],
)
def test_a_net_that_lacks_something_gets_a_notice_with_a_remedy(tmp_path, body, finding, remedy):
    assert any(finding in notice and remedy in notice for notice in load(tmp_path, net(body)).notices)


def test_a_net_without_capacitance_has_none_to_keep(tmp_path):
    assert load(tmp_path, net("*RES\n1 a:Y b:A 1", total=0)).measure.nets == ()


@pytest.mark.parametrize(
    ("text", "nets", "cause"),
    [
        (SPEF, ["victin"], "no net victin; did you mean victim"),
        (SPEF, [], r"choose with --net \(bus\[0\], victim, reduced\)"),
        (SPEF.replace("0.5\n", "0,5\n"), ["victim"], "line 41: net victim: '0,5' .* decimal point"),
        (SPEF.replace("0.5\n", "nan\n"), ["victim"], "line 41"),
        (SPEF.replace("u3:A 0.4", "0.4"), ["victim"], "line 45: .* two nodes and a value"),
        (SPEF.replace("u3:A I", "*9:A I"), ["victim"], r"\*9 is not in the name map"),
        (SPEF[: SPEF.index("2 victim:1 u3")], ["victim"], "cut short"),
        (SPEF.replace("10 FF", "1 FARTHING"), ["victim"], "cannot read .C_UNIT"),
        (net("*CAP\n1 x:1 y:1 3"), [], "neither node"),
        (HEADER, [], "has no nets"),
        ("R1 a 0 1", [], "not a SPEF file"),
    ],
    ids=range(11),
)
def test_refusals(tmp_path, text, nets, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text, *nets)


@pytest.mark.parametrize("gap", [" ", "\n"])
def test_a_line_may_end_anywhere(tmp_path, gap):
    words = "*D_NET n 6 *CONN *I u:Y O *C 1 2 *I v:A I *L 2 *CAP 1 n:1 3:4:5 2 v:A m:7 2"
    words += " *RES 1 u:Y n:1 8 2 n:1 v:A 2 *END"
    header = '*SPEF "1481"\n*C_UNIT 1 FF\n*R_UNIT 1 OHM\n'
    system = load(tmp_path, header + gap.join(words.split()))
    assert system.transfer(0) == pytest.approx(np.array([[0.1, -0.1], [-0.1, 0.1]]))
    assert total_capacitance(system) == pytest.approx(6e-15, rel=1e-6, abs=0)


def test_description(tmp_path):
    (path := tmp_path / "design.spef").write_text(SPEF)
    found = describe_spef(path)
    bus, _, reduced = found["nets"]
    assert (found["design"], found["net_count"]) == ("pair", 3)
    assert (bus["name"], bus["pins"], bus["resistors"], bus["capacitors"]) == ("bus[0]", ["in", "core/u1:A"], 2, 5)
    assert bus["capacitance"] == pytest.approx(1.05e-14, rel=1e-9, abs=0)
    assert "reduced net" in reduced["problem"]


@pytest.mark.parametrize("name", ["c17", "gcd_sky130hd", "prima_singular"])
def test_extracted_nets_keep_their_pins_and_capacitance(data, name):
    path = data / "parasitics" / f"{name}.spef"
    for described in describe_spef(path)["nets"][:: 1 if name != "gcd_sky130hd" else 9]:
        system = read_spef(path, nets=[described["name"]])
        assert list(system.ports) == described["pins"]
        assert total_capacitance(system) == pytest.approx(described["capacitance"], rel=1e-6, abs=0)


def test_an_instance_may_have_the_name_of_a_net(tmp_path):
    system = load(tmp_path, net("*CAP\n1 n:1 2\n2 b:A n:A 1\n*RES\n1 a:Y n:1 1\n2 n:1 b:A 1"))
    assert total_capacitance(system) == pytest.approx(3e-14, rel=1e-6, abs=0)


@pytest.mark.parametrize("comment", ["\n/*2 b:A 9*/\n", "/*2*/\n", "\n/*2 b:A 9\n3 b:A 1 */\n", " /*2:3 old*/\n"])
def test_a_comment_may_start_with_a_digit(tmp_path, comment):
    system = load(tmp_path, net(f"*CAP\n1 a:Y 2{comment}4 b:A 1\n*RES\n1 a:Y b:A 1"))
    assert total_capacitance(system) == pytest.approx(3e-14, rel=1e-6, abs=0)


def test_a_mapped_path_before_a_comment_is_no_comment(tmp_path):
    text = SPEF.replace("*3/*2:A 0.001", "*3/*2:A 0.001 /* via */")
    assert load(tmp_path, text, "*1").transfer(S) == pytest.approx(load(tmp_path, SPEF, "*1").transfer(S))
