"""Each deck is a resistance from the node a to ground, written in some simulator's way."""

import numpy as np
import pytest
from netlist_cases import S, impedance, read
from ngspice_runs import terminated_impedance

from passivemor import InputError
from passivemor.formats.spice.reader import read_spice

PART = ".subckt part p n r=3\nR1 p n {r}\n.ends\n"
OHMS = {
    "R1 (a 0) 5": 5,
    "R1 a bus(3) 2\nR2 bus(3) 0 3": 5,
    "R1 a $n 2\nR2 $n gnd 3$tail": 5,
    "R1 a gnd! 5": 5,
    "R1 a ground 2\nR2 ground 0 3": 5,
    "R1 a 0 1 ac=5": 5,
    "R1 a 0 1k scale=5m": 5,
    "R1 a 0 r = 2 + 3 m=1": 5,
    "R1 a 0 sqrt(25)*2": 10,
    "R1 a 0 r=max(2,3)-1": 2,
    "R1 a 0 {1 +\n+ 4}": 5,
    'R1 a 0 "10/2"': 5,
    "R1 a 0 {-2**2 + 2^3*2 - 7%4}": 9,
    "R1 a 0 {1 < 2 && !0 ? if(0, 1, 5) : 7}": 5,
    "R1 a 0 {limit(9, 1, 4) + agauss(1, 0.1, 3) + int(pi) - 3}": 5,
    ".param e1=2 x.5=1\nR1 a b {1e+0*e1-1}\nR2 b 0 {3000m*e1-2}\nR3 a b {1e30*x.5}": 5,
    "R1 a 0 {10/2A + 1e18*0a}": 5,
    ".param x 5\nR1 a 0 x": 5,
    ".param x=1\n.param x=2, y = x + 3 z={y==5}\nR1 a 0 {y*z}": 5,
    ".param load=2A\nR1 a 0 {10/load}": 5,
    ".func par(x, y) {x*y/(x+y)}\n.param twice(x)='2*x'\nR1 a 0 {par(twice(5), 10)}": 5,
    ".temp 127\nR1 a 0 10 tc1=0.01 tc2=1e-4": 30,
    ".options temp=35 tnom=25\nR1 a 0 10 tc=0.01 dtemp=10": 12,
    ".model rm res(r=2 tc1=0.1 dev=5%)\nR1 a 0 rm 2.5": 5,
    ".model rm r rsh=2\nR1 a 0 rm l=5u w=2u": 5,
    ".model rm r (r=9)\nR1 a 0 5 rm w=1u": 5,
    "V1 a 0 1 Rser=5": 5,
    "V1 a 0 dc 1, tran sin(0 1 1k) Rser=(1+1)*3-1": 5,
    "V1 a b {sin(time)}\nB1 b c V=2*time\nR1 c 0 5\nG1 a 0 value={1m * exp(-TIME)}": 5,
    '.subckt s p params: r=5 text: f="a.txt"\nR1 p 0 {r}\n.ends\nX1 a s': 5,
    "R1 a 1 1\nE1 1 0 value={4 * V(a, 1)}": 5,
    "R1 b 0 5\n.connect a b": 5,
    "R1 a 0 5\n.control\nR2 a 0 1\necho it's\n.endc\n.data d x\n1\n.enddata\n.end\nR3 a 0 1": 5,
    "R1 a 0 5\n.alter\nR1 a 0 1": 5,
    PART + "X1 a 0 part": 3,
    PART + "X1 a 0 / PART params: r=5": 5,
    PART + "X1 (a, 0) part (r=10 m=2) $T=0 0": 5,
    PART + ".param r=7\nX1 a b part r={r}\nX2 b c part\nX3 c 0 part r=1": 11,
    ".subckt 7400 p\nR1 p 0 5\n.ends\nX1 a 7400": 5,
    ".macro part(p, n) (r=5)\nR1 p n r\n.eom\nX1 a 0 part": 5,
    ".param k=2\n.subckt s p w=1\n.param r={w*k}\nR1 p 0 {r}\n.ends\nX1 a s w=5\nX2 a s w=5": 5,
    ".subckt in p\nR1 p 0 {r}\n.ends\n.subckt out p r=1\nX1 p in\n.ends\nX1 a out r=6\nX2 a out r=30": 5,
    ".subckt s p m=1\nR1 p 0 {m}\n.ends\nX1 a s m=5": 5,
    ".subckt in p\nR1 p 0 30\n.ends\n.subckt out p\nX1 p in m=2\n.ends\nX1 a out m=3": 5,
    ".subckt s p\nR1 p 0 1\n.ends\n.subckt t p\n.subckt s p\nR1 p 0 4\n.ends\nX1 p s\n.ends\nX1 a t\nX2 a s": 0.8,
    ".global rail\n.subckt s p\nR1 p rail 2\n.ends\nX1 a s\nR1 rail 0 3": 5,
    ".subckt s p\nR1 p $G_rail 2\n.ends\nX1 a s\nR1 $g_rail 0 3": 5,
    "*|DSPF 1.3\n*|GROUND_NET VSS\n*|NET a 1PF\nR1 a a:1 2 $lvl=1\n+ $w=1\nR2 a:1 VSS 3": 5,
    "G1 a 0 a 0 0.2": 5,
    "G1 a 0 VCCS (a,0) 0.1 m=2": 5,
    "G1 a 0 POLY(1) a 0 0 0.2 0": 5,
    "G1 a 0 poly (2) (a,0) (0,a) 1 0.3 0.1": 5,
    "G1 a 0 value={V(a, 0) / 5}": 5,
    "G1 a 0 VALUE {0.5*(V(a) - 0.6*V(a)) + 1m}": 5,
    "R1 a 1 1\nB1 1 0 V=2*V(a,1) + 2 * V(a, 1) + 3": 5,
    "R1 a b 1\nE1 b 0 a b 4": 5,
    "V1 a b 0\nH1 b 0 V1 5": 5,
    "V1 a b 0\nE1 b 0 value={5*I(V1)}": 5,
    "V1 a b 0\nR1 b 0 10\nF1 a 0 poly(1) V1 1": 5,
    ".subckt s p\nV1 p b 0\nH1 b 0 V1 30\nF1 p 0 V1 1\n.ends\nX1 a s m=3": 5,
}


@pytest.mark.parametrize("text", OHMS)
def test_resistance(tmp_path, text):
    assert impedance(tmp_path, text) == pytest.approx(OHMS[text])


def test_parasitics_on_the_line(tmp_path):
    coil = 1 / (1 / (S * 1e-8 + 2) + 1 / 90 + S * 1e-12)
    capacitor = 1 / (1 / (1 / (S * 1e-11) + 3 + S * 1e-9) + 1 / 70)
    text = "L1 a b 10n Rser=2 Rpar=90 Cpar=1p\nC1 b 0 10p V=16 Irms=1 Rser=3 Lser=1n Rpar=70 Cpar=0"
    assert impedance(tmp_path, text) == pytest.approx(coil + capacitor)


LIBRARY = """* a part with most of what a subcircuit can hold
.param scale=1.5
.subckt cell in out r=10 c=1p k=0.2
.param half={r/2}
R1 in m {half*scale}
L1 m out {r*0.1n}
L2 out x 2n
R2 x 0 {100*r} m=2
K1 L1 L2 {k}
C1 out 0 {c}
.ends
.subckt part a b c
X1 a n1 cell
X2 n1 n2 cell r=22 k=-0.4
X3 n2 n3 cell c={2p*scale} m=3
Vsense n3 b 0
F1 c 0 Vsense 0.3
H1 h 0 Vsense 12
Rh h c 80
E1 e 0 n1 n2 0.7
Re e c 60
G1 a c n2 0 1m
.ends
"""


def test_a_subcircuit_agrees_with_ngspice(tmp_path):
    # ngspice 39 does not give m= the response of parallel copies here, so it is given the copies themselves.
    copies = "".join(f"X3{k} n2 n3 cell c=3p\n" for k in range(3))
    (library := tmp_path / "part.lib").write_text(LIBRARY.replace("X3 n2 n3 cell c={2p*scale} m=3\n", copies))
    frequencies, expected = terminated_impedance(library, "part", 3, (1e6, 1e10))
    library.write_text(LIBRARY)
    Y = read_spice(library, subckt="PART").response(frequencies)
    assert np.linalg.inv(Y + np.eye(3) / 50) == pytest.approx(expected, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize(
    ("first", "is_element"),
    [
        ("R2 a 0 10", True),
        ("R2 a 0 {ten}", True),
        ("X2 a 0 part r=10", True),
        ("Receiver front end", False),
        ("Low pass filter design", False),
        ("Voltage divider test", False),
        ("Extracted by 'tool {v2", False),
        ("My first power grid", False),
        ("50 ohm line", False),
        (".25um process", False),
        ("Übertrager mit 2 Spulen", False),
    ],
)
def test_the_first_line(tmp_path, first, is_element):
    (path := tmp_path / "deck.sp").write_text(f"{first}\n.param ten=10\n{PART}R1 a 0 10\n", encoding="utf-8")
    system = read_spice(path, ports=["a"])
    assert system.transfer(0)[0, 0] == pytest.approx(5 if is_element else 10)
    assert ["read as an element" in notice for notice in system.notices] == [True] * is_element


def test_includes_and_sections(tmp_path):
    (tmp_path / "My Parts").mkdir()
    (tmp_path / "My Parts/body.inc").write_text("R1 p q 1\n.inc 'rest.inc'\n.end\n")
    (tmp_path / "My Parts/rest.inc").write_text("R2 q 0 {r}")
    (tmp_path / "corners.lib").write_text(".lib a\n.param r=9\n.endl\n.LIB b\n.lib corners.lib c\n.endl\n"
                                          ".lib c\n.param r=4\n.endl c\nR9 a 0 1\n")  # fmt: skip
    text = '.lib "corners.lib" B\n.subckt s p\n.include "my parts\\BODY.inc"\n.ends\nX1 a s\n.lib z\nR9 a 0 1\n.endl'
    assert impedance(tmp_path, text) == pytest.approx(5)
    (tmp_path / "My Parts/rest.inc").write_text("\nR2 q 0 what")
    with pytest.raises(InputError, match=r"rest\.inc, line 2: R2: 'what'"):
        impedance(tmp_path, text)


def test_a_subcircuit_is_read_whatever_else_the_library_holds(tmp_path):
    text = f".lib none.lib tt\n{PART}.subckt amp a\nM1 a a 0 0 nch\n.param = 3\n.if (1)\n.endif\n.ends\nQ1 a b c npn"
    system = read(tmp_path, text, subckt="part")
    assert system.transfer(0) == pytest.approx(np.array([[1, -1], [-1, 1]]) / 3)
    assert "none.lib" in system.notices[0]


def test_which_ports_are_meant(tmp_path):
    top = ".subckt top x y\n.subckt local z\nR1 z 0 2\n.ends\nX1 x mid part\nX2 mid y part\nX3 y local\n.ends\n"
    assert read(tmp_path, PART + top).ports == ("x", "y")
    assert read(tmp_path, PART + top, subckt="top.local").ports == read(tmp_path, top, subckt="local").ports == ("z",)
    assert read(tmp_path, PART + top, ports=[("x", "mid")]).transfer(0)[0, 0] == pytest.approx(3)
    assert read(tmp_path, f"{PART}{top}Xa a b top", ports=["XA.mid", "xa:x3:z"]).transfer(0) == pytest.approx(
        np.array([[5, 2], [2, 2]])
    )


def test_sources_mark_the_ports_of_a_mor_line(tmp_path):
    circuit = "R1 1 2 4\nR2 2 0 4\n.mor 1 2\n"
    Z = np.array([[8, 4], [4, 4]])
    for sources, form in (("", "z"), ("V1 1 0 0", "z"), ("V1 1 0 0\nV2 0 2 dc 0", "y")):
        system = read(tmp_path, circuit + sources)
        assert system.form == form
        assert system.transfer(0) == pytest.approx(Z if form == "z" else np.linalg.inv(Z))


def test_a_global_node_is_one_more_port_of_a_subcircuit(tmp_path):
    system = read(tmp_path, ".global vdd\n.subckt s p\nR1 p vdd 2\nI1 p 0 1m\n.ends")
    assert (system.terminals.pins, system.ports) == (("p",), ("p", "vdd"))
    assert "set to zero: I1" in system.notices[0] and "global node vdd" in system.notices[1]


def test_a_transistor_on_the_first_line_is_no_title(tmp_path):
    (path := tmp_path / "deck.sp").write_text("M1 a a 0 0 nch w=1u\nR1 a 0 1\n")
    with pytest.raises(InputError, match="line 1: M1: a transistor"):
        read_spice(path, ports=["a"])
