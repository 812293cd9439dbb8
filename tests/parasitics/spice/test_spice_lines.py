"""Which nodes of a SPICE design stay, which lines pass through, and what is refused."""

import pytest
from extracted_designs import passive_nodes, shrunk, statements, wire

from passivemor import InputError

DECK = f"V1 a 0 1\nM1 b b 0 0 nch w=1u\n{wire('a', 'b')}\n"
CELL = f".subckt cell p q\nM1 q q 0 0 nch\n{wire('p', 'q')}\n.ends\nV1 a 0 1\nX1 a b cell\nX2 b c cell\n"
NAMING = [
    ".print tran v(N5)",
    ".probe v(a, n5)",
    ".save n5",
    ".meas tran t trig v(a) val=1 rise=1\n+ targ v(n5) val=1 rise=1",
    ".meas tran t find par('2*v(n5)-v(a)') at=1n",
    ".ic v(n5)=0\n.tran 1p 1n",
    ".nodeset v(n5)=1",
    ".control\nrun\nlet d = a-n5\n.endc",
    ".print tran v(n5*)",
    ".global n5",
    ".connect n5 other",
    ".param level='v(n5)/2'",
    ".if (0)\nC9 n5 0 1p\n.endif",
    ".alter\nC9 n5 0 1p",
    "I1 n5 0 1m",
    "B1 c 0 V=2 * v(n5)**2",
    "E1 c 0 n5 0 2",
    "G1 c 0 value={tanh(v(n5, a))}",
    "R9 c 0 r={1k*(1+v(n5))}",
    "R9 c 0 n5 rpoly w=1u l=2u",
    "D1 n5 0 dmod",
    "Q1 c c 0 n5 npn",
    "X9 c n5 undefined w=1",
    "T1 c 0 n5 0 z0=50 td=1n",
    "A1 [n5 c] [d e] bridge",
    "L1 n5 c 1n",
]


def test_inner_nodes_go(tmp_path):
    assert "n5" not in passive_nodes(shrunk(tmp_path, DECK + "* v(n5)\nM2 b b 0 0 nch ; n5")[1])


@pytest.mark.parametrize("line", NAMING)
def test_a_named_node_stays_and_the_line_is_kept(tmp_path, line):
    design, text = shrunk(tmp_path, DECK + line)
    assert line in text and "n5" in passive_nodes(text) and design.after.nodes < 6


@pytest.mark.parametrize("line", [".print tran v(x1.n5)", ".plot tran v(X2:n5)", "C9 x2.n5 0 1p", "M9 x1.n5 a 0 0 nch"])
def test_a_hierarchical_name_keeps_the_node_in_its_cell(tmp_path, line):
    assert "n5" in passive_nodes(shrunk(tmp_path, CELL + line)[1])


def test_a_name_means_nothing_in_another_subcircuit(tmp_path):
    assert "n5" not in passive_nodes(shrunk(tmp_path, CELL + "R1 c n5x 1k\n.print tran v(n5) v(x3.n5)")[1])


@pytest.mark.parametrize(("text", "name"), [(DECK, "N5"), (CELL, "n5"), (CELL, "x1.n5")])
def test_keep(tmp_path, text, name):
    assert "n5" in passive_nodes(shrunk(tmp_path, text, keep=[name], short=100)[1])


def test_keep_finds_a_name_without_its_escapes_and_refuses_one_that_is_not_there(tmp_path):
    assert r"d\[0\]:5" in passive_nodes(shrunk(tmp_path, DECK + wire("a", "b", r"d\[0\]:"), keep=["d[0]:5"])[1])
    with pytest.raises(InputError, match="no node 'n55' to keep; did you mean n5"):
        shrunk(tmp_path, DECK, keep=["n55"])


PASSING = {
    "R9 n5 n6 {r}\n.param r={2*s} s=1\n.step param s 1 3 1": "depends on s, which may be swept",
    "R9 n5 n6 {r}\n.param r=2\n.control\nalterparam r=3\n.endc": "depends on r, which may be swept",
    "R9 n5 n6 {r}\n.param r=2\n.alter\n.param r=3": "depends on r, which may be swept",
    "R9 n5 n6 {r}\n.param r={agauss(2, 0.1, 3)}": "random",
    "R9 n5 n6 {outside}": "outside, which is not defined here",
    "R9 n5 n6 {2+temper/100}": "depends on temper",
    "R9 n5 n6 2\n.print tran i(r9)": "an output",
    "R9 n5 n6 2\n.control\nsave @r9[i]\n.endc": "an output",
    "C9 n5 n6 2f\n.control\nalter c9 3f\n.endc": "an output",
    "R9 n5 n6 -20": "negative",
    "R9 n5 n6 2 tc1=1m": "temperature",
    "R9 n5 n6 2 tc=0,1u": "temperature",
    "R9 n5 n6 2 rm\n.model rm r tc1=1m": "a model",
    "R9 n5 n6 2 rm\n.model rm r\n.control\naltermod rm tc1=1m\n.endc": "a model",
    "R9 n5 n6 rpoly w=1u l=2u": "a model",
    "C9 n5 n6 2f ic=1": "the field ic=",
    "R9 n5 n6 2 noisy=0": "the field noisy=",
}


@pytest.mark.parametrize("lines", PASSING)
def test_an_element_that_cannot_be_shrunk_safely_passes_with_a_notice(tmp_path, lines):
    design, text = shrunk(tmp_path, DECK + lines, short=5)
    assert lines in text and {"n5", "n6"} <= passive_nodes(text) - {"n8"}
    assert [notice for notice in design.notices if "9 (" in notice and "line 28" in notice and PASSING[lines] in notice]


@pytest.mark.parametrize(
    "value",
    ["{2*r}\n.param r=3", "12 m=2", "r=6 tc1=0 tc2=0", "6 w=1u l=2u layer=M1", "6 R", "{f(2)}\n.func f(x) {3*x}"]
    + ["wire R=6 TC1=0\n.model wire R Tref=25", "6 wire\n.model wire res"],
)
def test_a_constant_element_is_shrunk_however_it_is_written(tmp_path, value):
    design, text = shrunk(tmp_path, f"V1 a 0 1\nD1 b 0 dmod\nR1 a n 4\nR2 n b {value}")
    (resistor,) = (words for words in statements(text) if words[0][0] == "R")
    assert sorted(resistor[1:]) == ["10", "a", "b"] and not design.notices


def test_a_value_that_an_instance_may_set_is_left(tmp_path):
    design, text = shrunk(tmp_path, f".subckt cell p q r=2\nR9 n5 n6 {{r}}\n{wire('p', 'q')}\n.ends")
    assert "R9 n5 n6 {r}" in text and "each instance" in design.notices[0] and "n8" not in passive_nodes(text)


def test_a_short_changes_nothing_in_a_device_but_its_nodes(tmp_path):
    devices = "M1 d1 g\n* d1 s1\n+  s1 0 s1  w=1u $ s1\nX1 d1 s1 / unknown a={d1}\nD1 d1 0 dmod 2\n"
    wires = "R1 out d1 0.1\nR2 s1 vss 0.2\nR3 2 vss 0.1\nC1 out 2 1f\nR4 out vss 0.5"
    _, text = shrunk(tmp_path, f".subckt c g out vss\n{devices}{wires}\n.ends".replace("0 s1 ", "0 nch "), short=1)
    assert "M1 out g\n* d1 s1\n+  vss 0 nch  w=1u $ s1\nX1 out vss / unknown a={d1}\nD1 out 0 dmod 2\n" in text
    assert ".subckt c g out vss\n" in text


def test_a_short_leaves_the_ends_of_a_source_apart(tmp_path):
    _, text = shrunk(tmp_path, "V1 a b 1\nR1 a c 0.1\nR2 c b 0.1\nR3 b 0 5", short=1)
    assert "V1 a b 1" in text and {"a", "b"} <= passive_nodes(text)


REFUSED = {
    "R9 a": "line 28: R9: expected two nodes",
    "R9 a b": "line 28: R9: it has no value",
    "R9 a b 1.2.3": "line 28: R9: cannot read",
    "R9 a b 10 k": "line 28: R9: 'k' is neither",
    "R9 a b ten": "line 28: R9: 'ten' is neither",
    "R9 a b {r}\n.op": "line 28: R9: 'r' is neither",
    "12 a b 5": "line 28: 12: cannot read the line",
    "M9 a b": "line 28: M9: expected its nodes",
    "K1 L1 L2 0.5": "line 28: K1: .*inductor",
    ".include gone.pxi": "line 28: cannot find the included file gone.pxi",
    ".subckt s p\nR1 p 0 1": "line 28: .subckt s has no .ends",
    ".subckt s p\nR1 p 0 1\n.ends\nX1 a b s": "line 31: X1: it has 2 nodes",
    ".subckt s p\nX1 p s\n.ends": "line 28: s is recursive",
}


@pytest.mark.parametrize("lines", REFUSED)
def test_bad_input_is_refused_with_its_line(tmp_path, lines):
    with pytest.raises(InputError, match=REFUSED[lines]):
        shrunk(tmp_path, DECK + lines)


@pytest.mark.parametrize(
    "net", [wire("in", "g", "in.n"), f".subckt PM_A%IN 1 2\n{wire('1', '2')}\n.ends\nX1 in g PM_A%IN"], ids=range(2)
)
def test_a_layout_without_a_subcircuit_keeps_the_names_of_its_nets(tmp_path, net):
    assert passive_nodes(shrunk(tmp_path, f"M1 d g 0 0 nch\n{net}")[1]) == {"in", "g", "0"}


def test_the_model_of_a_library_may_differ_in_another_corner(tmp_path):
    (tmp_path / "pdk.lib").write_text(".lib tt\n.model rm r\n.endl\n")
    assert "R9 n5 n6 2 rm" in shrunk(tmp_path, f"{DECK}.lib pdk.lib tt\nR9 n5 n6 2 rm")[1]


def test_a_network_without_terminals_is_refused_and_not_dropped(tmp_path):
    with pytest.raises(InputError, match="--keep"):
        shrunk(tmp_path, wire("a", "b"))
