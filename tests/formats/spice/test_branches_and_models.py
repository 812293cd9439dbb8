"""What decides an element's value besides its own line: .if, .model, options and the scope of parameters."""

import numpy as np
import pytest
from netlist_cases import S, impedance, read
from ngspice_runs import terminated_impedance

from passivemor import InputError
from passivemor.formats.spice.reader import read_spice

CHOICE = ".if (s==1)\nR1 a 0 1\n.elseif(s = 2)\nR1 a 0 2\n.else\nR1 a 0 3\n.endif\n"
SUM = ".subckt u p r=1 q=1\nR1 p 0 {r+q}\n.ends\n"
DIVIDER = ".subckt u p\nR1 p m 1\nR2 m 0 2\n.ends\n"


def switched(body):
    """Three instances in series, with s = 0, 1 and 2."""
    return f".subckt u p n s=0\n{body}\n.ends\nX0 a b u\nX1 b c u s=1\nX2 c 0 u s=2\n"


OHMS = {
    ".param s=1\n" + CHOICE: 1,
    ".param s=2\n" + CHOICE: 2,
    CHOICE + ".param s=7": 3,
    ".if (0)\nM1 a a 0 0 nch\n.include none.inc\n.if (1)\nR2 a 0 1\n.endif\n.endif\nR1 a 0 5": 5,
    ".if (1)\n.model rm r r=5\n.else\n.model rm r r=6\n.endif\nR1 a 0 rm": 5,
    ".if (s)\n.param r=5\n.else\n.param r=6\n.endif\nR1 a 0 {r}\n.param s=1": 5,
    switched(".if (s>0)\nR1 p n {1/s}\n.else\nR1 p n 9\n.endif"): 10.5,
    switched(".if (s)\n.if (s>=2)\nR1 p n 100\n.else\nR1 p n 10\n.endif\n.else\nR1 p n 1\n.endif"): 111,
    switched(".if (s==1)\n.param r=10\n.else\n.param r=1\n.endif\nR1 p n {r}"): 12,
    switched(".param r=1\n.if (s==1)\n.param r=10\n.endif\nR1 p n {r}"): 12,
    switched(".if (s==1)\n.param r=10\n.endif\nR1 p n {r}") + ".param r=1": 12,
    switched("R1 p n 1\n.if (s==3)\nD1 p n dmod\nX9 p missing\n.endif"): 3,
    ".model rm r rsh=2\nR1 a 0 rm l=5 w=2\n.option scale=1u": 5,
    ".model rm r tc1r=0.1 tref=17\nR1 a 0 rm 2.5": 5,
    "R1 a 0 {table(1.5, 1,2, 2,8, 3,0) + table(0, 1,10, 2,20) + tbl(9, 1,0, 2,100)}": 115,
    "R1 a 0 {u(2) + stp(-1) + uramp(3) + uramp(-3) + mod(7, 4) + mc(10, 0.1) + flat(1) + db(10)}": 37,
    ".param r=3\n.subckt u p r={2*r}\nR1 p 0 {r}\n.ends\nX1 a u": 6,
    SUM + "X1 a u r=5 q={2*r}": 15,
    SUM + "X1 a u q={2*r} r=5": 15,
    SUM + "X1 a u r=5 q={2*r}\n.param r=3": 11,
    SUM + "X1 a u r=5\n.param r=3\n.option parhier=global": 4,
    SUM + "X1 a u r=5\n.param r=3\n.option parhier=local": 6,
    DIVIDER + "X1 a u\nR3 x1.m 0 2": 2,
    DIVIDER + ".subckt w p\nX2 p u\nR3 X2.m 0 2\n.ends\nX1 a w\nX3 a w\nR4 x1.x2.m 0 1": 6 / 7,
}


@pytest.mark.parametrize("text", OHMS)
def test_resistance(tmp_path, text):
    assert impedance(tmp_path, text) == pytest.approx(OHMS[text])


FAULTS = {
    ".else": "line 2: .else has no .if",
    ".if (1)\n.else\n.else\n.endif": "line 4: expected .if",
    ".if (1 +)\n.endif": r"line 2: cannot read '\(1 \+\)'",
    ".if (s)\nR2 a 0 1\n.endif": "line 2: 's' is neither",
    ".param s=1\n.if (s)\n.endif\n.param s=0": "line 3: a later .param changes",
    switched("R1 p n 1\n.if (s==2)\nD1 p n dmod\n.endif"): "line 5: D1: a diode",
    switched(".if (s)\n.model rm r r=1\n.endif"): "line 4: .model can stand in an .if only",
    switched(".if (s)\n.func f(x) {x}\n.endif"): "line 4: a function can stand in an .if only",
    switched(".if (s)\n.param r=1\n.endif\nR1 p n {r}"): "line 6: R1: .* not a finite number",
    SUM + "X1 a u r={q} q={r}": "line 5: X1: 'r' is neither",
    ".model rm r rsh=1 narrow=1u\nR2 a 0 rm l=1u w=2u": "must be positive",
    ".model rm r cox=1m\nR2 a 0 rm 5": "has the field cox=",
    ".model rm d\nR2 a 0 rm 5": "of type d",
    "R2 a 0 {table(1, 2,1, 0,3)}": "not a finite number",
}


@pytest.mark.parametrize("text", FAULTS)
def test_a_fault_is_named_with_its_place(tmp_path, text):
    with pytest.raises(InputError, match=FAULTS[text]):
        impedance(tmp_path, f"{text}\nR1 a 0 1")


@pytest.mark.parametrize(
    ("text", "ohms", "notice"),
    [
        ("R1 a 0 2\nr1 a 0 2", 1, "two elements are named r1"),
        (".model rm res r=3\nR1 a 0 rm 2", 6, "line 2: the model's r= multiplies"),
        (".temp 37 85\nR1 a 0 1 tc=0.1", 2, "line 2: of these temperatures, only the first"),
        (".step param r list 1 2\n.param r=3\nR1 a 0 {r}", 3, "line 2: .step is not applied"),
        (".options rseries=1m temp='30 + 7'\nR1 a 0 1 tc=0.1", 2, "line 2: the option rseries is not applied"),
        (".param s=1\n" + CHOICE, 1, ""),
    ],
)
def test_a_doubtful_reading_earns_a_notice(tmp_path, text, ohms, notice):
    system = read(tmp_path, text, ports=["a"])
    assert system.transfer(0)[0, 0] == pytest.approx(ohms)
    assert [notice in said for said in system.notices] == [True] * bool(notice)


def test_a_directive_counts_only_in_the_branch_taken(tmp_path):
    text = "R1 a b 1\nR2 b 0 1\n.if (s)\n.mor a\n.else\n.mor b\n.endif\n.param s=0"
    assert read(tmp_path, text).ports == ("b",)


def test_a_port_inside_a_branch(tmp_path):
    text = switched(".if (s)\nX1 p n half r={s}\n.else\nR1 p n 9\n.endif")
    text += ".subckt half p n r=1\nR1 p m {r}\nR2 m n {r}\n.ends"
    assert np.diag(read(tmp_path, text, ports=["x1.x1.m", "x2.x1.m"]).transfer(0)) == pytest.approx([5, 2])


def test_the_shunt_of_a_capacitors_inductance(tmp_path):
    expected = 1 / (S * 1e-11) + 3 + 1 / (1 / (S * 1e-9) + 1 / 4)
    assert impedance(tmp_path, "C1 a 0 10p Rser=3 Lser=1n RLshunt=4") == pytest.approx(expected)


LIBRARY = """* values from models, in branches
.option scale=1u temp=60
.model sheet r rsh=10 narrow=0.1u short=0.2u defw=1u tc1=4m tc2=1e-5 r=99
.model warm r r=70 tce=0.3 tnom=20
.model plate c cj=10m cjsw=1n
.model fixed c cj=10m cap=1p
.model coil l ind=2n tc1=1m
.subckt cell p n kind=0
.if (kind==0)
R1 p n sheet l=10 w=2 m=2
C1 n 0 plate l=10 w=20
.elseif (kind==1)
R1 p m sheet l=4
L1 m n coil
L2 n q 3n
K1 L1 L2 0.5
R2 q 0 warm
.else
C1 p n fixed l=5 w=5
R1 p n {100*kind}
.endif
.ends
.subckt part a b
X1 a c cell
X2 c d cell kind=1
X3 d b cell kind=2
X4 a b cell kind=3
.ends
"""


def test_models_and_branches_agree_with_ngspice(tmp_path):
    (library := tmp_path / "part.lib").write_text(LIBRARY)
    frequencies, expected = terminated_impedance(library, "part", 2, (1e6, 1e10))
    Y = read_spice(library, subckt="part").response(frequencies)
    assert np.linalg.inv(Y + np.eye(2) / 50) == pytest.approx(expected, rel=1e-8)
