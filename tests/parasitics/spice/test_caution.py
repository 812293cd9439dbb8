"""What `shrink` does not fully understand it leaves alone, with a notice; and ngspice then finds the same results."""

import numpy as np
import pytest
from extracted_designs import passive_nodes, shrunk, wire
from printed_figures import assert_same_figures

import passivemor as pm
from passivemor.parasitics import globs

DECK = f"V1 a 0 1\nM1 b b 0 0 nch w=1u\n{wire('a', 'b')}\n"


def script(*lines):
    return "\n".join([".control", *lines, ".endc"])


WHOLE_DESIGN = {
    ".option rshunt=10k": "rshunt acts on each node",
    ".OPTIONS reltol=1e-4\n+ cshunt = 20f": "cshunt acts on each node",
    ".opt gshunt={g}": "gshunt acts on each node",
    ".preprocess addresistors nodcpath 1meg": "addresistors acts on each node",
    script("option rshunt=1k"): "rshunt acts on each node",
    ".option leakage=1n": "leakage is not known",
    script("source gone.txt"): "gone.txt cannot be found",
    ".load file=gone.ic": "gone.ic cannot be found",
    script("alter $chosen = 5k"): "takes a whole name from a variable",
    script("let k = 3", "print v($&k)"): "takes a whole name from a variable",
    script("set part = `cat name`", "alter @{$part}[resistance] = 1"): "takes a whole name from a variable",
}
HARMLESS = [
    ".option post=2 accurate method=gear reltol=1e-4 gmin=1e-15 scale=1u delmax=1p",
    ".option rshunt=1e15 cshunt=0",
    ".options timeint erroption=1 delmax=1p abstol=1e-9",
    ".options mor_opts method=prima expansionpoint=1e8",
    ".ic v(b)=1\n.tran 1p 1n",
    script("set size = 1.5u", "foreach x 1 2", "alter v1 = $x", "alter v1 dc = $&level", "wrdata $name v(b)", "end"),
    ".end\n.option rshunt=1",
]


@pytest.mark.parametrize("lines", WHOLE_DESIGN)
def test_what_may_reach_any_node_leaves_the_whole_design_alone(tmp_path, lines):
    design, text = shrunk(tmp_path, DECK + lines, merge_fingers=True, short=5)
    assert text == (tmp_path / "in.sp").read_text()
    assert WHOLE_DESIGN[lines] in design.notices[0] and "in.sp, line " in design.notices[0]


@pytest.mark.parametrize("lines", HARMLESS)
def test_what_is_known_to_be_harmless_stops_nothing(tmp_path, lines):
    design, _ = shrunk(tmp_path, DECK + lines)
    assert design.after.elements < 5 and not design.notices


@pytest.mark.parametrize(
    "lines",
    [
        script("foreach k 4 5", "alter rn$k = 5k", "end"),
        script("set stem = rn", "set name = {$stem}5", "alter $name 5k"),
        script("let k = 5", "alter rn$&k = 5k"),
        script("source more.txt"),
        script("more.txt"),
        "*# alter rn5 5k",
        ".alter\n.include more.txt",
        ".step Rn5:R 1k 3k 1k",
        ".sens objfunc={v(b)} param=Rn4:R,Rn5:R",
        ".data table\n+ Rn5:R\n+ 1\n.enddata",
        "B9 c 0 V={2*Rn5:R}",
        ".unheard_of Rn5",
    ],
)
def test_an_element_stays_however_it_is_named(tmp_path, lines):
    (tmp_path / "more.txt").write_text("*ng_script\n.control\nsource deeper.txt\n.endc\n")
    (tmp_path / "deeper.txt").write_text("alter rn5=5k\nsource more.txt\n")
    design, text = shrunk(tmp_path, DECK + lines)
    assert "Rn5 n5 n6 1.625\n" in text
    assert any("a name that an output, a script" in notice for notice in design.notices)


def test_an_unknown_directive_is_named(tmp_path):
    assert ".unheard_of is not known" in shrunk(tmp_path, DECK + ".unheard_of n5")[0].notices[0]


def test_a_sourced_file_is_never_overwritten(tmp_path):
    (tmp_path / "more.txt").write_text("op\n")
    with pytest.raises(pm.InputError, match="never overwritten"):
        shrunk(tmp_path, DECK + script("source more.txt"))[0].save(tmp_path / "more.txt")


@pytest.mark.parametrize("lines", [".ic v(n5)=1\n.tran 1p 1n uic", ".ic v(n5)=1", ".nodeset v(n5)=1\n.tran 1p 1n UIC"])
def test_initial_conditions_keep_their_own_nets_only(tmp_path, lines):
    design, text = shrunk(tmp_path, f"{DECK}V2 c 0 1\nD2 e 0 dj\n{wire('c', 'e', 'k')}\n{lines}")
    assert wire("a", "b") in text and "k5" not in passive_nodes(text) and "with uic" in design.notices[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [("R9 n5 n6 4k7", "4k7"), ("R9 n5 n6 {r}\n.param r=4k7", "4k7"), (" R9 n5 n6 2", "Xyce"), ("R9 n5 n6 {2^3}", "^")],
)
def test_a_line_that_simulators_read_differently_is_copied(tmp_path, line, cause):
    design, text = shrunk(tmp_path, DECK + line)
    assert f"\n{line}\n" in text and cause in design.notices[0]


@pytest.mark.parametrize("folder", ["a;b", "a\nb"])
def test_a_path_that_would_break_its_line_is_refused(tmp_path, folder):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "cards.sp").write_text(".model nch nmos\n")
    design, _ = shrunk(tmp_path / folder, f"{DECK}.include cards.sp")
    with pytest.raises(pm.InputError, match="line 28: .*write the output beside the input"):
        design.save(tmp_path / "small.sp")
    assert not (tmp_path / "small.sp").exists()


@pytest.mark.parametrize("first_line", ["* title\n", ""])
def test_a_file_that_was_shrunk_before_gets_a_notice(tmp_path, first_line):
    (tmp_path / "in.sp").write_text(f"{first_line}.subckt line a b\n{wire('a', 'b')}\n.ends\n")
    design = pm.shrink(tmp_path / "in.sp", band=(0, 1e10))
    design.save(tmp_path / "once.sp")
    assert not design.notices and "errors add up" in pm.shrink(tmp_path / "once.sp", band=(0, 1e10)).notices[0]


def test_each_wildcard_probe_is_tried_on_few_names(tmp_path, monkeypatch):
    tried = []
    glob_pattern = globs.glob_pattern

    class Counting:
        def __init__(self, glob):
            self.pattern = glob_pattern(glob)

        def fullmatch(self, name):
            tried.append(name)
            return self.pattern.fullmatch(name)

    monkeypatch.setattr(globs, "glob_pattern", Counting)
    nets = [
        f"V{k} a{k} 0 1\n{wire(f'a{k}', f'b{k}', f'w{k}_', 3)}\n.print tran v(w{k}_1*) v(*{k}_9)" for k in range(50)
    ]
    _, text = shrunk(tmp_path, "\n".join(nets))
    assert {f"w{k}_1" for k in range(50)} <= passive_nodes(text) and len(tried) == 50


def random_deck(random):
    """Coupled wires in subcircuits, with a random choice of the constructs that an edit of the text could get wrong."""
    heading = [".param fixed=2", ".lib corners.lib slow", ".model layer r tc1=4m", ".global vdd!", ".temp 85"]
    heading += [".subckt strip p q w=1u l=1u", "r1 p q {100*corner*l/w} tc1=1m", ".ends", "Vdd vdd! 0 1.8"]
    resistors = [
        *("R{name} {ends} {0}", "R{name} {ends} {0} tc1=3m tc2=10u", "R{name} {ends} layer r={0}"),
        *("R{name} {ends} {{{0}*corner}}", "R{name} {ends} '{0}/fixed'", "R{name} {ends} {0} dtemp=200"),
        *(
            "XR{name} {ends} strip w={0}u l=200u",
            "R{name} {ends} {0} m=3",
            "R{name} {ends} 1k{0}",
            " R{name} {ends} {0}",
        ),
    ]
    capacitors = ["C{name} {ends} {0}f", "C{name} {ends} {{{0}f*corner}}", "C{name} {ends} {0}f tc1=5m"]
    cells = []
    for cell in range(3):
        styles = random.choice(resistors, random.integers(1, 3))
        style = random.choice(capacitors)
        nodes = ["p", *(f"n{k}" for k in range(1, 9)), "q"]
        cells.append(f".subckt wire{cell} p q")
        for k in range(9):
            ends = f"{nodes[k]} {nodes[k + 1]}"
            cells.append(styles[k * len(styles) // 9].format(random.integers(50, 150), name=k, ends=ends))
            cells.append(style.format(random.integers(1, 4), name=k, ends=f"{nodes[k + 1]} 0"))
        cells += [*random.choice([["Rup n3 vdd! 20k"], ["Cx n2 n7 1f"]]), ".ends"]
    top = ["Vin in 0 dc 1 ac 1", "X0 in m0 wire0", f"X1 m0 m1 wire1{random.choice(['', ' m=2'])}", "X2 m1 t0 wire2"]
    top += [f"Rt{k} t{k} t{k + 1} 100\nCt{k} t{k + 1} 0 2f" for k in range(8)]
    top += [
        "Gload t8 0 t8 0 0.2m",
        random.choice([".option rshunt=100k", ".option cshunt=2f", *[".option gmin=1p"] * 6]),
    ]
    changes = [
        "foreach k 2 3\nalter rt$k = 2k\nend",
        "set name = rt5\nalter $name 3k",
        "source more.txt",
        "alterparam fixed = 0.5\nreset",
        "option temp = -40",
        "echo",
    ]
    runs = ["op", "print v(t8) v(x2.n4)", "ac lin 1 100meg 100meg", "print v(t8)"]
    runs += ["noise v(t8) vin dec 2 1meg 100meg", "print onoise_total"]
    if random.random() < 0.4:
        top.append(".ic v(t3)=5 v(x0.n2)=-3")
        runs += ["tran 1p 0.2n uic", "meas tran late find v(t8) at=0.1n"]
    return "\n".join([*heading, *cells, *top, script(*random.choice(changes, 2), *runs), ".end"])


@pytest.mark.parametrize("seed", range(30))
def test_random_decks_give_the_same_results_in_ngspice(tmp_path, seed):
    (tmp_path / "corners.lib").write_text(".lib slow\n.param corner=1.2\n.endl\n.lib fast\n.param corner=0.7\n.endl\n")
    (tmp_path / "more.txt").write_text("*ng_script\n.control\nalter rt6 = 4k\n.endc\n")
    (tmp_path / "in.sp").write_text(f"* deck\n{random_deck(np.random.default_rng(seed))}\n")
    design = pm.shrink(tmp_path / "in.sp", band=(0, 1e9))
    design.save(tmp_path / "out.sp")
    assert design.after.elements < design.before.elements or design.notices
    if seed % 2:
        for path in (tmp_path / "in.sp", tmp_path / "out.sp"):
            path.write_text(path.read_text().replace("corners.lib slow", "corners.lib fast"))
    assert_same_figures(tmp_path / "in.sp", tmp_path / "out.sp", design.tolerance)


@pytest.mark.parametrize("vector", ["onoise_total_r2", "inoise_total_r2_thermal", "noise1.onoise_r2", "onoise_r.x1.r2"])
def test_a_resistor_whose_share_of_the_noise_is_printed_stays(tmp_path, vector):
    resistors = "R1 a m 1\nR2 m n 2\nR3 n b 3"
    body = f".subckt w a b\n{resistors}\n.ends\nX1 a b w" if "x1" in vector else resistors
    _, text = shrunk(tmp_path, f"V1 a 0 1\nM1 b b 0 0 nch\n{body}\n{script(f'print {vector}')}")
    assert "R2 m n 2" in text
