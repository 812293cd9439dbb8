"""Designs in Spectre's language through `shrink`. A grammar of the test's own reads what is written."""

import re

import numpy as np
import pytest
from netlist_cases import dense_response

import passivemor as pm

BAND = (0, 1e10)
INSTANCE = re.compile(r"\s*(\S+) \(\s*(.*?)\s*\)\s+(\S+)(.*)")
WORD = re.compile(r"\d+|(?:[A-Za-z_]|\\.)(?:[\w!]|\\.)*")
"""What Spectre takes as a name."""


def wire(first, last, inner="n", fields=""):
    nodes = [first, *(f"\\{k}\\:{inner}" for k in range(1, 9)), last]
    lines = [f"  rj{inner}{k} ({nodes[k]} {nodes[k + 1]}) resistor r=0.005K c=0{fields}" for k in range(9)]
    return "\n".join(lines + [f"  p{inner}{k} ({nodes[k]} 0) capacitor c=100a" for k in range(1, 9)])


def shrunk(folder, text, output="out.scs", **options):
    (folder / "in.scs").write_text(f"// design\nsimulator lang=spectre\n{text}\n")
    design = pm.shrink(folder / "in.scs", BAND, **options)
    (folder / output).parent.mkdir(exist_ok=True)
    design.save(folder / output)
    return design, (folder / output).read_text()


def instances(text):
    """(name, nodes, master, fields) for each."""
    found = []
    for line in text.replace("\\\n", " ").splitlines():
        match = INSTANCE.fullmatch(line)
        if match and not line.startswith(("//", "subckt")):
            assert all(WORD.fullmatch(word) for word in [match[1], *match[2].split(), match[3]]), line
            found.append((match[1], match[2].split(), match[3], dict(re.findall(r"(\w+)=(\S+)", match[4]))))
    return found


def passives(text):
    elements = []
    for _, nodes, master, fields in instances(text):
        if master in ("resistor", "capacitor"):
            value = fields[master[0]].replace("K", "e3").replace("a", "e-18")
            elements.append((f"{master[0].upper()}{len(elements)}", *nodes, float(value)))
    return elements


def test_a_design_shrinks_as_the_same_circuit_in_spice_does(tmp_path):
    device = "  T1 (out g 0 0) nch w=1u \\\n    l=100n // as it is"
    cell = f"subckt stage (G out)\n{wire('G', 'g')}\n{device}\nends stage"
    design, text = shrunk(tmp_path, cell)
    assert design.kind == "Spectre" and device in text
    assert not re.search(r"(?m)^[.*+]|;", text)

    renamed = {"G": "in"} | {f"\\{k}\\:n": f"n{k}" for k in range(9)}
    lines = [f"{name} {renamed.get(a, a)} {renamed.get(b, b)} {value}" for name, a, b, value in passives(cell)]
    (tmp_path / "in.sp").write_text(
        "\n".join(["* design", ".subckt stage in out", *lines, "M1 out g 0 0 nch", ".ends"])
    )
    assert design.after == pm.shrink(tmp_path / "in.sp", BAND).after
    assert len(passives(text)) == design.after.elements == 2

    load = [("Rload", "g", "0", 1e4)]
    before, after = (dense_response(passives(t) + load, [("G", "0")], "z", 2e10j * np.pi) for t in (cell, text))
    assert after == pytest.approx(before, rel=1e-2)


def test_calibres_three_files_become_one(tmp_path):
    (tmp_path / "in.pex").write_text(
        f"// nets\nsimulator lang=spectre\nsubckt PM_INV\\%A\\<0\\> ( 1 2 )\n{wire(1, 2)}\nends PM_INV\\%A\\<0\\>\n"
    )
    (tmp_path / "in.pxi").write_text(
        "simulator lang=spectre\nx_PM_INV\\%A\\<0\\> ( A\\<0\\> \\\n N_A\\<0\\>_c_1 )  PM_INV\\%A\\<0\\>\n"
        "r_1 ( N_A\\<0\\>_c_1 N_A_MM1\\@2_g ) resistor r=5\n"
    )
    device = "MM1\\@2 ( Y N_A_MM1\\@2_g 0 0 ) \\\n nch l=1.8e-07 w=6e-07"
    _, text = shrunk(tmp_path, f'include "run/in.pex"\nsubckt inv ( A\\<0\\> Y )\n{device}\ninclude "in.pxi"\nends INV')
    assert device in text and "include" not in text and "PM_INV" not in text
    resistors = [element[1:] for element in passives(text) if element[0][0] == "R"]
    assert [({a, b}, ohms) for a, b, ohms in resistors] == [({"A\\<0\\>", "N_A_MM1\\@2_g"}, pytest.approx(50))]


@pytest.mark.parametrize(
    ("statement", "kept"),
    [
        ("save I0.\\4\\:n", "\\4\\:n"),
        ("save I0.\\4* I1.*", "\\4\\:n"),
        ("save I0.pn4:1", "pn4 ("),
        ("nodeset I0.\\4\\:n=1\nt tran stop=1n", "\\4\\:n"),
        ("a1 alter dev=I0.rjn4 param=r value=1", "rjn4 ("),
        ("s sweep dev=I0.rjn4 param=r values=[1 2] {\n  op dc\n}", "rjn4 ("),
        ("n (I0.\\4\\:n 0) noise start=1 stop=1G", "\\4\\:n"),
        ("B1 (y 0) bsource v=2*v(I0.\\4\\:n)", "\\4\\:n"),
        ("Rtap (I0.\\4\\:n y) resistor r=1K\nD1 (y 0) diode", "\\4\\:n"),
    ],
)
def test_what_a_statement_names_stays(tmp_path, statement, kept):
    design, text = shrunk(
        tmp_path, f"subckt line a b\n{wire('a', 'b')}\nends\nI0 (x 0) line\nI1 (x 0) line\n{statement}"
    )
    assert statement in text and kept in text.partition("ends")[0]
    assert design.after.elements < design.before.elements / 2


@pytest.mark.parametrize(
    "statement", ["o options cmin=1f", "t tran stop=1n cmin=1f", "ic \\4\\:n=1\nt tran stop=1n skipdc=yes"]
)
def test_what_acts_on_the_nodes_leaves_them_alone(tmp_path, statement):
    design, _ = shrunk(tmp_path, f"V1 (a 0) vsource dc=1\n{wire('a', 'b')}\nD1 (b 0) diode\n{statement}")
    assert design.after == design.before and design.notices


def test_the_usual_options_do_not(tmp_path):
    options = 'o options reltol=1e-3 temp=27 scalem=1.0 gmin=1e-12 rforce=1 digits=5 sensfile="../s" checklimitdest=psf'
    design, text = shrunk(tmp_path, f"V1 (a 0) vsource dc=1\n{wire('a', 'b')}\nD1 (b 0) diode\n{options}")
    assert design.after.elements == 2 and options in text and not design.notices


def test_a_short_renames_terminals_and_keeps_the_fields(tmp_path):
    devices = 'T1 (y g\\#1 0 0) nch w=2*Wn l=0.1u tag="x"\nT2 (y g\\#2 0 0) nch w=1M'
    resistors = "R1 (g\\#1 g\\#2) resistor r=1m\nR2 (a g\\#1) resistor r=1K"
    _, text = shrunk(tmp_path, f"parameters Wn=1u wn=2u\nsubckt s a y\n{devices}\n{resistors}\nends", short=0.01)
    first, second = (instance for instance in instances(text) if instance[2] == "nch")
    assert first[1] == second[1]
    assert (first[0], first[3]) == ("T1", {"w": "2*Wn", "l": "0.1u", "tag": '"x"'})
    assert (second[0], second[3]) == ("T2", {"w": "1M"})


def test_coefficients_and_models_are_carried_over(tmp_path):
    layer = wire("c", "d", "m").replace("resistor", "metal")
    cell = f"subckt s a b c d\n{wire('a', 'b', fields=' tc1=3m')}\n{layer}\nends"
    _, text = shrunk(tmp_path, f"model metal resistor tc1=2m\n{cell}")
    resistors = {master: fields for _, _, master, fields in instances(text) if "r" in fields}
    assert float(resistors["metal"].pop("r")) == float(resistors["resistor"].pop("r")) == pytest.approx(45)
    assert not resistors["metal"] and resistors["resistor"] in ({"tc1": "3m"}, {"tc1": "0.003"})


@pytest.mark.parametrize(
    ("outside", "inside"),
    [("parameters Len=2 len=3\ns sweep param=len values=[1 2] {\n  op dc\n}", ""), ("", "parameters len=3")],
)
def test_a_parameter_that_a_sweep_or_a_bench_may_set_is_not_frozen(tmp_path, outside, inside):
    cell = f"subckt s a b\n{inside}\n{wire('a', 'c')}\nRlen (c b) resistor r=len*100\nends"
    _, text = shrunk(tmp_path, f"{outside}\n{cell}")
    (tmp_path / "out.scs").write_text(text.replace("len=3", "len=5"))
    assert pm.load(tmp_path / "out.scs").transfer(0)[0, 0] == pytest.approx(1 / 545)


def test_fingers_are_merged(tmp_path):
    fingers = [f"MM1\\@{k} (d{k} g 0 0) nch l=100n w=1u\nR{k} (d d{k}) resistor r=1m" for k in range(4)]
    _, text = shrunk(tmp_path, "\n".join(["subckt s d g", *fingers, "ends"]), merge_fingers=True)
    (merged,) = (instance for instance in instances(text) if instance[2] == "nch")
    assert merged[3] == {"l": "100n", "w": "1u", "m": "4"}


def test_keep_takes_the_names_of_the_file(tmp_path):
    cell = f"subckt s a b\n{wire('a', 'b')}\n{wire('a', 'b', 'N')}\nends"
    for name in ("\\3\\:N", "3:N"):
        _, text = shrunk(tmp_path, cell, keep=[name])
        assert "\\3\\:N" in text and "\\3\\:n" not in text


def test_each_part_keeps_its_language_and_each_file_is_found(tmp_path):
    spice_wire = "\n".join(f"R{k} n{k} n{k + 1} 1meg" for k in range(6))
    (tmp_path / "part.sp").write_text(f".subckt part n0 n6\n{spice_wire}\n.ends\n")
    (tmp_path / "models.scs").write_text("section tt\nmodel d diode\nendsection\n")
    (tmp_path / "probe.va").write_text("module probe; endmodule\n")
    includes = 'include "models.scs" section=tt\nahdl_include "probe.va"\ninclude "part.sp"'
    cell = f"subckt s a c\n{wire('a', 'b')}\nI1 (b c) part\nI2 (b c) part\nends"
    _, text = shrunk(tmp_path, f"{includes}\n{cell}", output="there/out.scs")
    assert 'include "../models.scs" section=tt\nahdl_include "../probe.va"' in text
    _, in_spice, in_spectre = text.split("simulator lang=")[1:]
    assert re.search(r"^spice\n.subckt part n0 n6\nR\S+ n[06] n[06] 6000000\n.ends\n$", in_spice)
    assert in_spectre.startswith("spectre\nsubckt s a c\n")
    assert pm.load(tmp_path / "there/out.scs", subckt="s").transfer(0)[0, 0] == pytest.approx(1 / (3e6 + 45))


@pytest.mark.parametrize("deck", ["top.sp", "top.scs"])
def test_a_file_in_the_other_language_is_written_between_switches(tmp_path, deck):
    spice_wire = "\n".join(f"R{k} n{k} n{k + 1} 5" for k in range(9))
    files = {
        "top.sp": "A title\n.include cell.scs\nX1 p 0 cell\nX2 p 0 cell\nR1 p 0 22.5\n",
        "cell.scs": f"subckt cell a b\n{wire('a', 'b')}\nends\n",
        "top.scs": 'A title\ninclude "cell.sp"\nop info\nI1 (p 0) cell\nI2 (p 0) cell\nR1 (p 0) resistor r=22.5\n',
        "cell.sp": f".subckt cell n0 n9\n{spice_wire}\n.ends\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    pm.shrink(tmp_path / deck, BAND, keep="p").save(tmp_path / "out.net")
    text = (tmp_path / "out.net").read_text()
    assert text.startswith("A title\n") and "include" not in text
    assert re.search(r"lang=spice\nX1 |lang=spectre\nop info", text)
    assert pm.load(tmp_path / "out.net", ports=["p"]).transfer(0)[0, 0] == pytest.approx(11.25)


@pytest.mark.parametrize(
    "branches",
    [
        "if (k) {\n R1 (a 0) resistor r=1\n} else { R1 (\\4\\:n 0) resistor r=2 }",
        "if (k)\n R1 (\\4\\:n 0) resistor r=2",
        "if (k) { R1 (a 0) resistor r=1 }\nelse {\n R1 (\\4\\:n 0) resistor r=2\n}",
    ],
)
def test_a_branch_in_any_layout_is_copied_and_keeps_its_nodes(tmp_path, branches):
    _, text = shrunk(tmp_path, f"subckt s a b\nparameters k=0\n{wire('a', 'b')}\n{branches}\nends")
    assert branches in text and "\\4\\:n" in text.replace(branches, "") and "\\2\\:n" not in text
    with pytest.raises(pm.InputError, match=r"line \d+"):
        pm.load(tmp_path / "in.scs")


def test_a_model_of_an_inductive_part_is_written_in_the_language(tmp_path):
    lines = [f"R{k} (n{k} m{k}) resistor r=1\nL{k} (m{k} n{k + 1}) inductor l=2p" for k in range(60)]
    lines += [f"C{k} (n{k + 1} 0) capacitor c=1f" for k in range(60)]
    design, text = shrunk(tmp_path, "\n".join(["subckt line n0 n60", *lines, "ends"]))
    assert design.reduced_parts == 1 and len(instances(text)) == design.after.elements
    before, after = (pm.load(tmp_path / name).transfer(1e10j) for name in ("in.scs", "out.scs"))
    assert after == pytest.approx(before, rel=1e-2)


@pytest.mark.parametrize("first_line", ["* a comment\n", "A title in words\n", ".param unused=1\n", ""])
@pytest.mark.parametrize("trailer", ["", "simulator lang=spectre\nR4 (a 0) resistor r=1e15\n"])
def test_spice_says_its_language_under_a_name_for_spectre(tmp_path, first_line, trailer):
    (tmp_path / "in.sp").write_text(f"{first_line}R1 a b 1\nR2 b c 2\nR3 c 0 3\n{trailer}")
    pm.shrink(tmp_path / "in.sp", BAND, keep="a").save(tmp_path / "out.scs")
    title, switch, *rest = (tmp_path / "out.scs").read_text().splitlines()
    assert title.startswith("*") and switch == "simulator lang=spice"
    assert "A title in words" not in rest
    assert pm.load(tmp_path / "out.scs", ports=["a"]).transfer(0)[0, 0] == pytest.approx(6)


def test_spectres_own_language_gets_no_line_for_spice(tmp_path):
    (tmp_path / "in.scs").write_text(f"A title in words\nsubckt w a b\n{wire('a', 'b')}\nends w\n")
    pm.shrink(tmp_path / "in.scs", BAND).save(tmp_path / "out.scs")
    assert "lang=spice" not in (tmp_path / "out.scs").read_text()
