"""Decks that ngspice, extractors and vendors' libraries have a way with, each with ngspice's value."""

import numpy as np
import pytest
from netlist_cases import S, impedance, read
from ngspice_runs import simulate

from passivemor.errors import InputError

SENSED = "R1 a b 50\nE1 b 0 c 0 1\nH1 c 0 E1 {gain}\n.param gain=30"
OHMS = {
    ".global rail\n.subckt s p rail\nR1 p rail 4\n.ends\nX1 a b s\nR2 b 0 1\nR3 rail 0 30": (34, "also a global"),
    ".global rail\n.subckt s p rail\nR1 p rail 4\n.ends\nX1 a rail s\nX2 a rail s\nR3 rail 0 30": (32, None),
    ".model rm r r=3\n.model rm r r=8\nR1 a 0 rm": (3, "defined again"),
    ".model rm r r=3\n.model rm r r=3\n.model q npn\n.model q pnp\nR1 a 0 rm": (3, None),
    ".temp 47\n.option temp=90\nR1 a 0 100 tc1=0.01": (120, "47 °C is used"),
    ".option temp=90\n.temp 47\nR1 a 0 100 tc1=0.01": (120, "47 °C is used"),
    ".temp 90\n.temp 47\nR1 a 0 100 tc1=0.01": (120, "47 °C is used"),
    "R1 a 0 rm l=30u\n.model rm r rsh=20 r=7": (60, None),
    "R1 a 0 rm w=2u\n.model rm r rsh=20": (100, None),
    SENSED: (80, None),
    "R1 a b 50\nH1 b 0 H2 10\nH2 c 0 V1 2\nR2 c 0 4\nV1 a d 0\nR3 d 0 100": (100 / 3.1, None),
    ".subckt s p\nR1 p b 50\nE1 b 0 p 0 0.5\nF1 p 0 E1 1\n.ends\nX1 a s\nX2 a s": (25, None),
    "R1 a b 5 R\nR2 b 0 7 R": (12, "no .model defines R"),
}


@pytest.mark.parametrize("text", OHMS)
def test_value_and_notice(tmp_path, text):
    ohms, notice = OHMS[text]
    system = read(tmp_path, text, ports=["a"])
    assert system.transfer(S)[0, 0] == pytest.approx(ohms)
    assert any(notice in said for said in system.notices) if notice else not system.notices
    (tmp_path / "deck.cir").write_text(f"deck\n{text}\nI1 0 a 1\n.op\n.end\n")
    assert simulate(tmp_path / "deck.cir")["operating"]["v(a)"][0] == pytest.approx(ohms)


OURS = {
    ".subckt s p\nR1 p 0 24 m=3\n.ends\nX1 a s m=2": 4,
    "R1 a 0 5 metal1\nR2 a 0 5 poly_res": 2.5,
    "R1 a 0 {(-3)**3+30}": 3,
    ".subckt s p {r=8 k = 2}\nR1 p 0 {r*k}\n.ends\nX1 a s": 16,
    ".subckt s p {r=??? k=2}\nR1 p 0 {r*k}\n.ends\nX1 a s {r=3.5 k=1+1}": 7,
    "R1 a b 50\nB1 b 0 V=0\nE1 c 0 value={25*i(B1)}\nG1 a 0 c 0 0.04": 25,
}


@pytest.mark.parametrize("text", OURS)
def test_readings_that_ngspice_does_not_share(tmp_path, text):
    assert impedance(tmp_path, text) == pytest.approx(OURS[text])


@pytest.mark.parametrize("node", ["value", "table", "poly", "POLY1", "temper", "null", "vccs", "delay", "opamp", "vol"])
@pytest.mark.parametrize("line", ["G1 a 0 {0} 0 0.1", "G1 a 0 0 {0} {{-0.05}} m=2", "E1 e 0 {0} 0 2\nG1 a 0 e 0 0.05"])
def test_a_node_may_be_named_like_a_keyword(tmp_path, node, line):
    assert impedance(tmp_path, f"R1 a {node} 10\nR2 {node} 0 10\n{line.format(node)}") == pytest.approx(10)


def test_a_global_pin_of_the_chosen_subcircuit_is_one_port(tmp_path):
    system = read(tmp_path, ".global rail\n.subckt s p rail\nR1 p rail 4\n.ends", subckt="s")
    assert system.transfer(S) == pytest.approx(np.array([[1, -1], [-1, 1]]) / 4)


BROKEN = [
    ".subckt other q\nR1 q 0 1\n.end",
    ".subckt other q\n.if (x)\nR1 q 0 1\n.ends",
    ".subckt other q\n.endif\nR1 q 0\n.ends\n.ends",
    ".param 1 2 3=",
]


@pytest.mark.parametrize("broken", BROKEN)
def test_a_broken_part_of_a_library_matters_only_when_it_is_used(tmp_path, broken):
    (tmp_path / "parts.lib").write_text(f".subckt part p\nR1 p 0 100\n.ends\n{broken}\n")
    assert impedance(tmp_path, ".include parts.lib\nX1 a part\nR1 a 0 100") == pytest.approx(50)
    assert read(tmp_path, (tmp_path / "parts.lib").read_text(), subckt="part").transfer(S) == pytest.approx(0.01)
    with pytest.raises(InputError, match=r"parts.lib, line \d|no subcircuit other"):
        impedance(tmp_path, ".include parts.lib\nX1 a other")


@pytest.mark.parametrize("line", ["R1 a 0 5 meg", "C1 a 0 5 pF", "R1 a 0 5 kOhm", "R1 a 0 1 e3", "R1 a 0 rmod 5"])
def test_a_unit_that_stands_apart_is_not_taken_for_a_model(tmp_path, line):
    with pytest.raises(InputError, match="neither a field nor a .model"):
        impedance(tmp_path, line)
