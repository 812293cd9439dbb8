"""Spectre's language, against closed forms and against the same circuits in SPICE. No Spectre is at hand."""

import numpy as np
import pytest
from hypothesis import given
from netlist_cases import S, dense_response, random_elements, seeds

import passivemor as pm
from passivemor.errors import InputError
from passivemor.formats.spice.parser import parse

MASTERS = {"R": "resistor r", "C": "capacitor c", "L": "inductor l", "V": "vsource dc", "I": "isource dc"}


def write(folder, text, name="deck.scs"):
    (folder / name).write_text(f"// deck\n{text}\n")
    return folder / name


def ohms(folder, text, port="a"):
    return pm.load(write(folder, text), ports=[port]).transfer(0)[0, 0]


OHMS = {
    "R1 (a 0) resistor r=2M": 2e6,
    "R1 (a 0) resistor r=2m": 2e-3,
    "R1 (a 0) resistor r=2meg": 2e-3,
    "R1 a 0 resistor r=1.5KOhm": 1500,
    "R1 (a 0) resistor r=5_Ohm isnoisy=yes c=0": 5,
    "R1(a 0) resistor r = 1e3 m=4 isnoisy=no": 250,
    "load (a 0) resistor r=3\nC (a 0) resistor r=6": 2,
    "R1 (a A) resistor r=3\nr1 (A 0) resistor r=4": 7,
    "R1 (a \\1\\:a) resistor r=3\nR2 (\\1\\:a b\\(0\\)) resistor r=4\nR3 (b\\(0\\) 0) resistor r=1": 8,
    "R1 (a b\\(0\\)) resistor r=3\nR2 (b\\(0\\) b_0_) resistor r=4\nR3 (b_0_ 0) resistor r=1": 8,
    "simulator lang=spectre insensitive=yes\nR1 (a B) resistor r=3M\nR2 (b 0) resistor r=4M": 7e6,
    "R1 (a vss\\!) resistor r=3\nR2 (vss! 0) resistor r=4": 7,
    "R1 (a 0) \\\n resistor \\\n// between\n r=5 // ohms\n* a comment\n+ m=2": 2.5,
    "parameters R=2 r=3 q=R + 2 * r\nR1 (a 0) resistor r=q*1K": 8000,
    "R1 (a 0) resistor r=log(M_E**2) + (1 > 2 ? 5 : pow(2, 3))": 10,
    "real half(real x) {\n  return x/2;\n}\nR1 (a 0) resistor r=half(9)": 4.5,
    "R1 (a 0) metal r=100\nmodel metal resistor tc1=10m\nhot options temp=47": 120,
    "subckt s (p)\nparameters k=1 n\nR1 (p 0) resistor r=k*n\nends s\nI0 (a) s n=3 k=4 m=2": 6,
    "I0 (a) S\nsubckt s p\nR1 (p 0) resistor r=1\nends\ninline subckt S p\nS (p 0) resistor r=2\nends": 2,
    "subckt s p\nR1 (p m) resistor r=1\nends\nI0 (a) s\nR2 (I0.m 0) resistor r=2": 3,
    "global 0 rail\nsubckt s p\nR1 (p rail) resistor r=1\nends\nI0 (a) s\nR2 (rail 0) resistor r=2": 3,
    "R1 (a gnd) resistor r=1\nR2 (gnd 0) resistor r=2": 3,
    "global gnd\nR1 (a gnd) resistor r=1\nR2 (gnd 0) resistor r=2": 1,
    "parameters k=2\nif (k == 1) {\nR1 (a 0) resistor r=1\n} else if (k == 2) {\nR1 (a 0) resistor r=2\n}": 2,
    "parameters k=2\nif (k == 1)\n{\nR1 (a 0) resistor r=1\n}\nelse {\nR1 (a 0) resistor r=3\n}": 3,
    "R1 (a b) resistor r=5\nV1 (b 0) vsource type=pwl wave=[0 0 1n 1]\nI1 (a 0) isource dc=1": 5,
    "G1 (a 0 a 0) vccs gm=100m": 10,
    "R1 (a b) resistor r=10\nE1 (b 0 a 0) vcvs gain=0.5": 20,
    "sense (a b) iprobe\nH1 (b 0) ccvs rm=7 probe=sense": 7,
    "R1 (a b) resistor r=1M\nsimulator lang=spice\nR2 b c 1k\nsimulator lang=spectre\nR3 (c 0) resistor r=1": 1001001,
    "R1 (a 0) resistor r=5\nt tran stop=1u\nmc montecarlo numruns=3 {\n op dc\n}\nsave a R1:1\nic a=1": 5,
}


@pytest.mark.parametrize("text", OHMS)
def test_value(tmp_path, text):
    assert ohms(tmp_path, text) == pytest.approx(OHMS[text])


@given(seeds)
def test_a_random_circuit_has_the_response_of_a_dense_solve(tmp_path_factory, seed):
    elements = [*random_elements(seed), ("Rlead", "a", "n0", 50.0), ("Rport", "n0", "0", 50.0)]
    # Names that SPICE would mix up, and that do not show an element's kind.
    node = {f"n{k}": name for k, name in enumerate(["p", "P", "q\\<0\\>", "\\1\\:p", "Q\\<0\\>", "x\\.y", "7", "gnd"])}
    node["a"] = "a"
    lines = []
    for name, first, second, value in elements:
        if name[0] == "K":
            lines.append(f"e{name} mutual_inductor coupling={value} ind1=e{first} ind2=e{second}")
        else:
            lines.append(
                f"e{name} ({node.get(first, 0)} {node.get(second, 0)}) {MASTERS[name[0]]}={value * 1e-6:.20f}M"
            )
            if name[0] in "CL":
                lines[-1] = lines[-1].rpartition("=")[0] + f"={value * 1e12:.9f}p"
    system = pm.load(write(tmp_path_factory.mktemp("deck"), "\n".join(lines)), ports=["a"])
    assert system.transfer(S) == pytest.approx(dense_response(elements, [("a", "0")], "z"), rel=1e-6, abs=1e-8)


def test_ports_and_pins_have_the_names_of_the_file(tmp_path):
    cell = (
        "subckt Cell (o O d\\<1\\>)\nR1 (o m) resistor r=1\nR2 (m O) resistor r=2\nR3 (m d\\<1\\>) resistor r=4\nends"
    )
    path = write(tmp_path, f"{cell}\nI7 (0 B b) Cell")
    assert pm.load(path, subckt="Cell").ports == ("o", "O", "d\\<1\\>")
    assert np.diag(pm.load(path, ports=["B", "b", "I7.m"]).transfer(0)) == pytest.approx([3, 5, 1])


def test_includes_sections_and_languages(tmp_path):
    corners = "library corners\nsection slow\nparameters k=2\nendsection slow\nsection fast\nparameters k=1\nendsection"
    write(tmp_path, f"simulator lang=spectre\n{corners}\nendlibrary", "corners.lib")
    (tmp_path / "part.sp").write_text(".subckt part p\nR1 p 0 1meg\n.ends\n")
    deck = 'include "corners.lib" section=slow\ninclude "part.sp"\nI1 (b) part\nR1 (a b) resistor r=k*1M'
    assert ohms(tmp_path, deck) == pytest.approx(3e6)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("netlist", "R1 (a 0) resistor r=1M", 1e6),
        ("a.scs", "R1 a 0 resistor r=1M", 1e6),
        ("a.sp", "title\nsimulator lang=spectre\nR1 a 0 resistor r=1M", 1e6),
        ("a.scs", "A title in words\nR1 a 0 resistor r=1M", 1e6),
        ("a.scs", "* SPICE by its content\nR1 a 0 1M", 1e-3),
        ("a.scs", "simulator lang=spice\nR1 a gnd 1M\nR2 a 0 1M\nsimulator lang=spectre", 5e-4),
        ("a.sp", "* SPICE with a model\nR1 (a 0) resistor r=1M\n.model resistor r", 1e-3),
    ],
)
def test_the_language_is_told_from_the_content_and_then_the_suffix(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    assert pm.load(tmp_path / name, ports=["a"]).transfer(0)[0, 0] == pytest.approx(expected)


def test_the_sources_are_kept_only_of_spice_lines(tmp_path):
    deck = "simulator lang=spice\nI1 0 a ac 1\nR1 a 0 5\nC1 a 0 1p\n.print ac v(a)\nsimulator lang=spectre"
    assert pm.load(write(tmp_path, deck), keep_sources=True).terminals.deck.probes[0].name == "a"
    with pytest.raises(InputError, match="--keep-sources takes a SPICE deck"):
        pm.load(write(tmp_path, f"{deck}\nV1 (b 0) vsource type=sine"), keep_sources=True)


REFUSED = {
    "R2 a 0 5": "simulator lang=spice",
    "R2 (a 0 resistor r=5": "brackets",
    "R2 (a 0)": "a master",
    "R2 (a) resistor r=5": "two nodes",
    "R2 (a 0) resistor": "no value",
    "R2 (a 0) resistor r=": "no value",
    "R2 (a 0) resistor r=1,5": "out of place",
    "R2 (a 0) resistor r=1 K": "out of place",
    "R2 (a 0) resistor r=1e-3K": "cannot be modelled",
    "R2 (a 0) resistor r=2^3": "cannot be modelled",
    "R2 (a 0) resistor r=5 c=1p": "field c=",
    "R2 (a 0 0) resistor r=5": "cannot be modelled",
    "B1 (a 0) bsource i=v(a)**2": "cannot be modelled",
    "if (1) R2 (a 0) resistor r=5": "cannot be modelled",
    "M1 (a a 0 0) nch w=1u l=1u": "transistor",
    "P1 (a 0) port r=50": "port",
    "include part.scs": "double quotes",
    "subckt s p\nR1 (p 0) resistor r=1": "has no .ends",
}


@pytest.mark.parametrize("line", REFUSED)
def test_what_cannot_be_modelled_is_refused_with_its_line(tmp_path, line):
    with pytest.raises(InputError, match=f"line 4: .*{REFUSED[line]}"):
        ohms(tmp_path, f"R1 (a 0) resistor \\\n r=5\n{line}")


@pytest.mark.parametrize("text", [*OHMS, *REFUSED])
def test_the_way_back_gives_the_text_that_came_in(tmp_path, text):
    path = write(tmp_path, f"simulator lang=spectre\n{text}")
    netlist = parse(path, keep_text=True)
    spice = b"".join(netlist.outline[0].file.chunks)
    cut_anywhere = [spice[at : at + 7] for at in range(0, len(spice), 7)]
    assert b"".join(netlist.translation.restored(cut_anywhere)) == path.read_bytes()


def test_a_model_is_written_in_the_language_of_its_suffix(tmp_path):
    lines = [f"R{k} (n{k} m{k}) resistor r=2\nL{k} (m{k} n{k + 1}) inductor l=1n" for k in range(12)]
    lines += [f"C{k} (n{k + 1} vss!) capacitor c=1p" for k in range(12)]
    path = write(tmp_path, "\n".join(["global 0 vss!", "subckt line\\%a (n0 n12)", *lines, "ends"]))
    result = pm.reduce(pm.load(path), band=(1e7, 1e9), tol=1e-3)
    result.save(tmp_path / "model.scs")
    result.save(tmp_path / "model.sp")
    written = (tmp_path / "model.scs").read_text().splitlines()
    assert {"simulator lang=spectre", "global 0 vss!", "subckt line\\%a (n0 n12)"} <= set(written)
    assert not any(line.startswith((".", "*", "+")) for line in written)
    in_spice = pm.load(tmp_path / "model.sp").transfer(S)
    assert pm.load(tmp_path / "model.scs").transfer(S) == pytest.approx(in_spice, rel=1e-9)
    assert in_spice == pytest.approx(pm.load(path).transfer(S), abs=2e-3 * abs(in_spice).max())
