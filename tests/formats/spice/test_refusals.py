import pytest
from netlist_cases import impedance, read

from passivemor import InputError
from passivemor.formats.spice import limits

FAULTS = {
    "R2 a 0": "line 3: R2: it has no value",
    "R2 a": "line 3: R2: expected two nodes",
    "R2 a 0 twenty": "line 3: R2: 'twenty' is neither",
    "R2 a 0 nan": "line 3: R2: 'nan' is neither",
    "R2 a 0 1e999": "line 3: R2: '1e999' is not a number",
    "R2 a 0 -1e-320": "R2 .*line 3.* too small",
    "R2 a 0 2,5": "line 3: R2: .*comma",
    "R2 a 0 r=2,5": "line 3: R2: .*comma",
    "R2 a 0 10 k": "line 3: R2: 'k' is neither a field nor a .model",
    "R2 a 0 1 2": "more than one value",
    "R2 a 0 1 r=2": "more than one value",
    "R2 a 0 1 magic=2": "magic= is not known",
    "R2 a 0 1 m=1\nR3 a 0 1 m=0": "line 4: R3: the multiplier",
    "R2 a 0 {1/0}": "line 3: R2: '{1/0}' is not a finite number",
    "R2 a 0 {1 +}": "line 3: R2: cannot read",
    "R2 a 0 {1": "line 3: R2: cannot read",
    "R2 a 0 {f(1)}": "no function f of 1 argument",
    "R2 a 0 {__import__('os')}": "line 3: R2",
    "R2 a 0 r={1 + v(a)}": "depends on 'v.a.'",
    "R2 a 0 {freq}": "depends on freq",
    "C2 a 0 q=1p*x": "line 3: C2: .*behavioural",
    "C2 a 0 1p vc1=0.1": "nonlinear",
    ".param x={y} y={x}\nR2 a 0 {x}": "line 3: .* in terms of itself",
    ".param x={oops}\nR2 a 0 {x}": "line 3: 'oops' is neither",
    "M1 a a 0 0 nch": "line 3: M1: a transistor",
    "D1 a 0 dmod": "line 3: D1: a diode",
    "T1 a 0 b 0 z0=50 td=1n": "line 3: T1: a transmission line",
    "12 apples": "line 3: 12: cannot read the line",
    "E1 b 0 value={v(a)*v(a)}": "line 3: E1: .* nonlinear",
    "B1 a 0 I=max(v(a), 0)": "nonlinear",
    "B1 a 0 I={v(a) > 0 ? 1 : 0}": "nonlinear",
    "B1 a 0 I={if(1, v(a), 0)}": "nonlinear",
    "G1 a 0 poly(1) a 0 0 1 1": "nonlinear",
    "E1 b 0 laplace {v(a)} = {1/(1+s)}": "only a linear",
    "E1 b 0 opamp 1 2": "only a linear",
    "G1 a 0 a 0 1 td=1n": "'td='",
    "F1 a 0 V9 1": "line 3: F1: there is no voltage source V9",
    "L1 a 0 1n\nK1 L1 L7 0.5": "line 4: K1: there is no inductor L7",
    "L1 a 0 1n\nK1 L1 l1 0.5": "to itself",
    "L1 a 0 1n\nL2 a 0 1n\nL2 a 0 1n\nK1 L1 L2 0.5": "more than one inductor L2",
    "L1 a 0 1n\nL2 a 0 1n\nK1 L1 L2 1.3": "line 5: K1: the coupling coefficient 1.3",
    "L1 a 0 1n\n.model iron core\nK1 L1 1 iron": "magnetic core",
    "X1 a filtre\n.subckt filter p\n.ends": "line 3: X1: there is no subcircuit filtre; did you mean filter",
    "X1 a b s\n.subckt s p\n.ends": "it has 2 nodes, but s .* has 1 pins",
    "X1 a s\n.subckt s p\nX2 p t\n.ends\n.subckt t p\nX3 p s\n.ends": r"line 8: X3: .*\(s -> t -> s\)",
    "X1 a s\n.subckt s p optional: q=0\n.ends": "line 4: optional pins",
    "B1 a 0 I=time*v(a)": "line 3: B1: .*depends on time",
    ".subckt s p": "line 3: .subckt s has no .ends",
    ".ends": "line 3: .ends has no .subckt",
    ".control": "line 3: .control has no .endc",
    ".if (1)": "line 3: .if has no .endif",
    ".include none.inc": "line 3: cannot find the included file none.inc",
    ".inlcude none.inc": "did you mean .include",
    ".include deck.sp": "line 3: .*include cycle",
    ".lib deck.sp fast": "has no section .lib fast",
}


@pytest.mark.parametrize("text", FAULTS)
def test_a_fault_is_named_with_its_place(tmp_path, text):
    with pytest.raises(InputError, match=FAULTS[text]) as raised:
        impedance(tmp_path, f"R1 a 0 1\n{text}")
    assert "deck.sp" in str(raised.value)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("R1 output 0 1", {"ports": ["ouptut"]}, "no node 'ouptut'; did you mean output"),
        ("L1 a 0 1", {"ports": ["L1"]}, "no node 'L1'"),
        ("R1 a 0 1", {}, "name nodes with --ports"),
        (".lib tt\n.subckt s p\n.ends\n.endl", {"subckt": "s"}, "one of its sections tt"),
        (".subckt s p\n.ends\n.subckt t p\n.ends", {}, r"--subckt \(s, t\)"),
        (".subckt choke p\n.ends", {"subckt": "choak"}, "did you mean choke"),
        ("R1 a 0 1", {"ports": [("a", "0", "b")]}, "a pair"),
    ],
)
def test_a_wrong_choice_of_ports(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **options)


def tower(levels, copies):
    lines = [".subckt s0 p\nR1 p 0 1\n.ends", f"X1 a s{levels - 1}"]
    for level in range(1, levels):
        lines += [f".subckt s{level} p", *(f"X{k} p s{level - 1} u{k}=1" for k in range(copies)), ".ends"]
    return "\n".join(lines)


def doubling_functions(levels):
    lines = [f".func f{k}(x) {{f{k - 1}(x) + f{k - 1}(x)}}" for k in range(1, levels)]
    return "\n".join([".func f0(x) {x}", *lines, f"R1 a 0 {{f{levels - 1}(1)}}"])


BEYOND = {
    "instances": tower(limits.NESTING + 1, 1),
    "size": tower(60, 2),
    "definitions": ".subckt s p\n" * 5000,
    "brackets": f"R1 a 0 {{{'(' * 5000}1{')' * 5000}}}",
    "length": f"R1 a 0 {{{'1+' * 60_000}1}}",
    "operations": doubling_functions(60),
    "recursion": ".func f(x) {f(x)}\nR1 a 0 {f(1)}",
}


@pytest.mark.parametrize("kind", BEYOND)
def test_beyond_a_limit(tmp_path, kind):
    with pytest.raises(InputError, match="limit"):
        impedance(tmp_path, BEYOND[kind])


@pytest.mark.parametrize("copies", [1, 2])
def test_too_many_includes(tmp_path, monkeypatch, copies):
    monkeypatch.setattr(limits, "INCLUDES", 300)
    for level in range(limits.NESTING + 2 if copies == 1 else 40):
        (tmp_path / f"{level}.inc").write_text(f".include {level + 1}.inc\n" * copies)
    with pytest.raises(InputError, match="nested beyond the limit" if copies == 1 else "than the limit of 300"):
        impedance(tmp_path, ".include 0.inc")


def test_within_the_limits(tmp_path):
    inherited = tower(limits.NESTING, 1).replace("R1 p 0 1", "R1 p 0 {r}")
    assert impedance(tmp_path, f".param r=1\n{inherited}") == pytest.approx(1)
    assert impedance(tmp_path, tower(17, 2)) == pytest.approx(2.0**-16)
    chain = "\n".join(f".param p{k + 1}={{p{k} + 1}}" for k in range(3000))
    assert impedance(tmp_path, f".param p0=0\n{chain}\nR1 a 0 {{p3000 + {'0+' * 5000}0}}") == pytest.approx(3000)
