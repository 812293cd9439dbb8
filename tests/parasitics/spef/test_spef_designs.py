"""Whole SPEF files: what is kept, what passes through, what is refused, and what a timer makes of the result."""

import gzip
import os
import re
import shutil
import subprocess
from collections import Counter

import pytest
from spef_designs import HEADER, LIBRARY, buffer_tree, capacitances, elmore_delays, nets_of

import passivemor as pm
from passivemor.formats import text as text_files
from passivemor.formats.spef import read_spef, writer

SPEF, VERILOG = buffer_tree()


def shrunk(folder, text, **options):
    (folder / "in.spef").write_text(text)
    design = pm.shrink(folder / "in.spef", band=(0, 1e10), **options)
    design.save(folder / "out.spef")
    return design, (folder / "out.spef").read_text()


def assert_couplings_are_listed_twice(nets):
    listings = Counter((*sorted(row[:2]), row[2]) for net in nets.values() for row in net[1] if len(row) == 3)
    assert set(listings.values()) == {2}


@pytest.mark.parametrize(("seed", "corners"), [(0, False), (1, False), (2, True)])
def test_the_result_is_a_drop_in(tmp_path, seed, corners):
    original = buffer_tree(seed, corners=corners)[0]
    design, text = shrunk(tmp_path, original)
    old, new = nets_of(original), nets_of(text)
    assert text.partition("*D_NET")[0] == original.partition("*D_NET")[0] and list(old) == list(new)
    assert design.kind == "SPEF" and design.after.elements < design.before.elements / 2 and not design.notices
    for counts, nets in ((design.before, old), (design.after, new)):
        assert [sum(len(net[k]) for net in nets.values()) for k in (1, 2)] == [counts.capacitors, counts.resistors]
    assert_couplings_are_listed_twice(new)
    for name, (head, capacitors, resistors) in new.items():
        nodes = {node for row in resistors for node in row[:2]}
        assert len(nodes) == len(resistors) + 1
        assert head == [line for line in old[name][0] if not line.startswith("*N") or line.split()[1] in nodes]
        assert {row[-1].count(":") for row in capacitors + resistors} == {2 * corners}
        pins = [line.split()[1] for line in head if line[:2] in ("*P", "*I")]
        for corner in range(3):
            driver = next((pin for pin in pins if pin.endswith("Y")), name)
            truth, found = (elmore_delays(nets, name, driver, corner) for nets in (old, new))
            assert max(abs(truth[pin] - found[pin]) for pin in pins) < 0.01 * (max(truth[pin] for pin in pins) + 1)
    for corner in range(3):
        assert capacitances(new, corner) == pytest.approx(capacitances(old, corner), rel=1e-6)


def test_the_result_does_not_depend_on_how_the_file_is_cut_or_saved(tmp_path, monkeypatch):
    expected = shrunk(tmp_path, SPEF)[1]
    monkeypatch.setattr(text_files, "CHUNK_BYTES", 300)
    monkeypatch.setattr(writer, "NETS_AT_ONCE", 2)
    (path := tmp_path / "in.spef.gz").write_bytes(gzip.compress(SPEF.replace("\n", "\r\n").encode("utf-16")))
    pm.shrink(path, band=(0, 1e10)).save(tmp_path / "other.spef")
    assert (tmp_path / "other.spef").read_text() == expected


@pytest.mark.parametrize(
    "respell",
    [
        lambda body: re.sub(r"(?m)^(\d+ .*)$", r"\1 // $lvl=3 *END", body),
        lambda body: body.replace("*CAP\n", "*CAP\n/*1 *1:1 9\n*END */\n"),
        lambda body: body.replace("*2:7 ", "n1:7 ", 3),
        lambda body: body.replace("\n", " "),
        lambda body: body.replace(" ", "\n"),
    ],
    ids=["remarks", "comments", "unmapped names", "one line", "a word to a line"],
)
def test_other_spellings_give_the_same_nets(tmp_path, respell):
    header, mark, body = SPEF.partition("*D_NET")
    expected, found = (shrunk(tmp_path, text)[0] for text in (SPEF, header + respell(mark + body)))
    assert (found.before, found.after, found.error) == (expected.before, expected.after, expected.error)
    assert pm.shrink(tmp_path / "out.spef", band=(0, 1e10)).before == found.after


def test_names_differ_by_case(tmp_path):
    assert shrunk(tmp_path, SPEF.replace("*2 n1", "*2 N0"))[1] == shrunk(tmp_path, SPEF)[1].replace("*2 n1", "*2 N0")


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("*END", "*INDUC\n1 *2:5 *2:6 1e-5\n*END", "with inductors"),
        ("*RES\n", "*RES *SC 1:0.1 2:-0.2\n", "stray sensitivities"),
        ("*END", "99 *2:5 *7:39 1\n*END", "another net"),
    ],
)
def test_a_net_that_cannot_be_shrunk_is_copied(tmp_path, old, new, reason):
    before, mark, rest = SPEF.partition("*D_NET *2 ")
    net = mark + rest.replace(old, new, 1).partition("*END")[0]
    design, text = shrunk(tmp_path, f"{before}{net}*END{rest.partition('*END')[2]}")
    assert net in text and reason in design.notices[0] and "n1" in design.notices[0]
    assert design.after.elements < design.before.elements
    assert_couplings_are_listed_twice(nets_of(re.sub(r" \*SC.*", "", text)))


def test_a_reduced_net_is_copied(tmp_path):
    net = "*R_NET r 2\n*DRIVER x:Y\n*CELL buf\n*C2_R1_C1 1 1 1\n*LOADS\n*RC y:A 3\n*END\n"
    design, text = shrunk(tmp_path, SPEF + net)
    assert text == shrunk(tmp_path, SPEF)[1] + net and "*R_NET" in design.notices[0]


@pytest.mark.parametrize("line", ["*2:33 *2:35 0.5", "*2:33 *3:33 -0.5", "ghost:1 ghost:2 0.5"])
def test_an_odd_capacitor_stays_as_it_is(tmp_path, line):
    before, mark, rest = SPEF.partition("*D_NET *2 ")
    nets = nets_of(shrunk(tmp_path, before + mark + rest.replace("*RES", f"99 {line}\n*RES", 1))[1])
    assert [name for name, net in nets.items() for row in net[1] if row == line.split()] == ["*2"]


def test_coupling_that_one_net_lists_stays_under_that_net(tmp_path):
    before, mark, rest = SPEF.partition("*D_NET *2 ")
    original = before + mark + rest.replace("*RES", "98 *2:33 *5:33 0.5\n99 VDD *2:34 0.25\n*RES", 1)
    found = capacitances(nets_of(shrunk(tmp_path, original)[1]))
    assert found == pytest.approx(capacitances(nets_of(original)), rel=1e-6) and ("*5", "*2") not in found


@pytest.mark.parametrize("name", ["*2:1", "n[1]:1", r"n\[1\]:1"])
def test_keep(tmp_path, name):
    original = SPEF.replace("*2 n1", r"*2 n\[1\]")
    assert "*2:1 " not in shrunk(tmp_path, original)[1] and "*2:1 " in shrunk(tmp_path, original, keep=[name])[1]


def test_a_short_never_merges_pins(tmp_path):
    design, text = shrunk(tmp_path, SPEF, short=100)
    for head, _, resistors in nets_of(text).values():
        assert {node for row in resistors for node in row[:2]} == {line.split()[1] for line in head[2:]}
    assert design.shorted == design.before.resistors - design.after.resistors


def wire(after=lambda letter, k: "", direction="O", ohms=5):
    """A net of eight segments. `after` gives what follows each value, from its letter and number."""
    nodes = ["d:Y", *(f"n:{k}" for k in range(1, 8)), "s:A"]
    lines = ["*D_NET n 8", "*CONN", f"*I d:Y {direction}", "*I s:A I", "*CAP"]
    lines += [f"{k} {nodes[k]} 1{after('C', k)}" for k in range(1, 9)]
    lines += ["*RES", *(f"{k} {nodes[k - 1]} {nodes[k]} {ohms}{after('R', k)}" for k in range(1, 9)), "*END"]
    return '*SPEF "1481"\n*C_UNIT 0.1 FF\n*R_UNIT 1 OHM\n' + "\n".join(lines) + "\n"


def test_elements_are_joined_within_their_sensitivity_and_keep_it(tmp_path):
    def field(letter, k):
        return " *SC 2:0.1" if letter == "C" else " *SC  1:0.003\n2:-0.1" if k <= 3 else " *SC 1:0.004"

    design, text = shrunk(tmp_path, wire(field))
    _, capacitors, resistors = nets_of(text)["n"]
    assert sorted(row[2:] for row in resistors) == [["15", "*SC", "1:0.003", "2:-0.1"], ["25", "*SC", "1:0.004"]]
    assert all(row[2:] == ["*SC", "2:0.1"] for row in capacitors) and len(capacitors) <= 3
    assert sum(float(row[1]) for row in capacitors) == pytest.approx(8) and not design.notices


def test_a_bidirectional_pin_drives_like_an_output(tmp_path):
    expected = shrunk(tmp_path, wire(ohms=500))[1]
    assert shrunk(tmp_path, wire(direction="B", ohms=500))[1] == expected.replace("d:Y O", "d:Y B")


def test_a_large_value_is_no_integer(tmp_path):
    without_capacitors = re.sub(r"(?s)\*CAP.*(?=\*RES)", "", wire(ohms=3.75e9))
    assert [row[-1] for row in nets_of(shrunk(tmp_path, without_capacitors)[1])["n"][2]] == ["3e+10"]


@pytest.mark.parametrize(
    ("respelled", "notices"),
    [
        (lambda text: re.sub(r"([\d.e+-]+):([\d.e+-]+):([\d.e+-]+)", r"\1 : \2 :\3", text), 0),
        (lambda text: text.replace("_UNIT ", "_UNIT\n"), 0),
        (lambda text: text.replace("*2:", "*002:"), 0),
        (lambda text: text.replace("*C_UNIT 1 ", "*C_UNIT "), 1),
    ],
    ids=["spaced triplets", "units on the next line", "zeros before an index", "a unit without a number"],
)
def test_rare_spellings_are_read(tmp_path, respelled, notices):
    original = buffer_tree(2, corners=True)[0]
    expected = shrunk(tmp_path, original)[0]
    response = read_spef(tmp_path / "in.spef", nets=["n1"]).transfer(1e10j)
    assert respelled(original) != original
    found = shrunk(tmp_path, respelled(original))[0]
    assert (found.after, found.error, len(found.notices)) == (expected.after, expected.error, notices)
    assert read_spef(tmp_path / "in.spef", nets=["n1"]).transfer(1e10j) == pytest.approx(response)


def test_skip_and_short_nets(tmp_path):
    design, text = shrunk(tmp_path, SPEF, skip="n1", short=100, short_nets=["n2", "?3"])
    assert nets_of(text)["*2"] == nets_of(SPEF)["*2"] and not design.notices
    assert [design.net_name(net) for net in design.shorted_by_net.nonzero()[0]] == ["n2", "n3"]
    assert_couplings_are_listed_twice(nets_of(text))


def test_the_map_names_a_node_that_is_left_for_each_that_went(tmp_path):
    text = shrunk(tmp_path, wire(), map=tmp_path / "map.txt")[1]
    lines = (tmp_path / "map.txt").read_text().splitlines()
    stand_in = dict(line.split("\t") for line in lines if "\t" in line and line[0] not in "#*")
    assert "n:" not in text and len(stand_in) == 7 and (stand_in["n:3"], stand_in["n:5"]) == ("d:Y", "s:A")


def test_shrinking_twice_gets_a_notice(tmp_path):
    assert "shrunk before" in shrunk(tmp_path, shrunk(tmp_path, SPEF)[1])[0].notices[0]


def line_of(text):
    return SPEF[: SPEF.index(text)].count("\n") + 1


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (SPEF.replace("*3:3 0\n", "*3:3 0,5\n"), {}, f"line {line_of('41 *3:3 0')}: net n2: '0,5' .* decimal point"),
        (SPEF.replace("*3:3 0\n", "*3:3 1:2\n"), {}, "triplet"),
        (SPEF.replace("*3:3 0\n", "*3:3 1e999\n"), {}, "neither a number"),
        (SPEF.replace("*3:3 0\n", "*3:3\n"), {}, f"line {line_of('41 *3:3 0')}: net n2: cannot read"),
        (SPEF.replace("*3:3 0\n", "*55:3 1\n"), {}, rf"line {line_of('41 *3:3 0')}: \*55 is not in the name map"),
        (SPEF.replace("*CAP\n", "", 1), {}, f"line {line_of('*CAP')}: net n0: .* expected .CONN"),
        (SPEF.replace("*D_NET *3", "*D_NIT *3"), {}, f"line {line_of('*D_NET *3')}: .* after .END"),
        (SPEF[:-5], {}, "net n6: .* cut short"),
        (SPEF + "*D_NET", {}, "a name and the total"),
        (SPEF.replace("*R_UNIT", "*X_UNIT"), {}, "no .R_UNIT"),
        (HEADER, {}, "has no nets"),
        (SPEF, {"keep": ["n1:99"]}, "no node n1:99"),
        (SPEF, {"subckt": "top"}, "no subcircuits"),
        (SPEF, {"merge_fingers": True}, "no transistors"),
        (SPEF, {"skip": "clock*"}, "--skip: no net"),
    ],
    ids=range(15),
)
def test_refusals(tmp_path, text, options, cause):
    with pytest.raises(pm.InputError, match=cause):
        shrunk(tmp_path, text, **options)


def arrivals(folder, spef):
    script = f"""read_liberty cells.lib; read_verilog top.v; link_design top
        create_clock -name clock -period 1000; set_input_delay -clock clock 0 n0; set_input_transition 10 n0
        set_output_delay -clock clock 0 [all_outputs]
        {f"read_spef {spef}" * bool(spef)}
        report_checks -format end -group_count 100 -digits 4"""
    (folder / "run.tcl").write_text(script + "\n")
    run = subprocess.run(["sta", "-no_splash", "-exit", "run.tcl"], cwd=folder, capture_output=True, text=True)
    assert not re.search("(?i)warning|error", run.stdout + run.stderr), run.stdout + run.stderr
    return {name: float(time) for name, time in re.findall(r"(?m)^(n\d+) \(output\) +\S+ +(\S+)", run.stdout)}


@pytest.mark.skipif(not shutil.which("sta") and not os.environ.get("CI"), reason="needs OpenSTA")
def test_opensta_finds_the_same_arrival_times(tmp_path):
    shrunk(tmp_path, SPEF)
    (tmp_path / "cells.lib").write_text(LIBRARY)
    (tmp_path / "top.v").write_text(VERILOG)
    ideal, truth, found = (arrivals(tmp_path, spef) for spef in ("", "in.spef", "out.spef"))
    assert len(truth) == 6 and all(truth[name] > 1.5 * ideal[name] for name in truth)
    assert found == pytest.approx(truth, rel=5e-3)


@pytest.mark.parametrize(("name", "share"), [("gcd_sky130hd.spef", 0.78), ("c6288/c6288.spef.gz", 0.22)])
def test_extracted_designs(data, tmp_path, name, share):
    design = pm.shrink(data / "parasitics" / name, band=(0, 1e10))
    design.save(tmp_path / "out.spef")
    assert design.after.elements < share * design.before.elements and design.error <= 0.01
    assert pm.shrink(tmp_path / "out.spef", band=(0, 1e10)).before == design.after
