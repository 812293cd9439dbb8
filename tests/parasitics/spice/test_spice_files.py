"""Cells, included files and DSPF records in a shrunk design."""

import gzip
import re

import pytest
from extracted_designs import calibre_buffer, dspf_buffer, passive_nodes, shrunk, statements, wire

import passivemor as pm
from passivemor import compiled


def subcircuits(text):
    return [words[1:] for words in statements(text) if words[0].lower() == ".subckt"]


def test_a_cell_that_is_used_many_times_is_shrunk_once_and_stays_a_cell(tmp_path):
    calls = "V1 a 0 1\nX1 a b line\nX2 b c line\nD1 c 0 dmod"
    design, text = shrunk(tmp_path, f".subckt line q p\n{wire('p', 'q')}\n.ends line\n{calls}")
    assert subcircuits(text) == [["line", "q", "p"]] and calls in text
    assert (design.before.resistors, design.after.resistors) == (12, 1)


def test_a_subcircuit_that_is_used_once_stays_if_merging_it_frees_no_node(tmp_path):
    _, text = shrunk(tmp_path, f".subckt line p q\n{wire('p', 'q')}\n.ends\nV1 a 0 1\nX1 a b line\nD1 b 0 dmod")
    assert subcircuits(text) == [["line", "p", "q"]]


def test_merged_subcircuits_keep_their_nodes_apart_and_their_globals_together(tmp_path):
    cells = [f".subckt l{k} p q\nR1 p n 1meg\nR2 n q 1meg\nC1 n rail 1p\n.ends" for k in (1, 2)]
    top = ".subckt top a c rail\nX1 a b l1\nX2 b c l2\n.ends"
    _, text = shrunk(tmp_path, "\n".join([".global rail", *cells, top]))
    assert subcircuits(text) == [["top", "a", "c", "rail"]]
    before, after = (pm.load(tmp_path / name, subckt="top").transfer(1e6j) for name in ("in.sp", "out.sp"))
    assert after == pytest.approx(before, rel=1e-5)


def test_subckt_leaves_the_rest_alone(tmp_path):
    other = f".subckt other p q\n{wire('p', 'q', 'm')}\nR9 broken\n.ends\n"
    _, text = shrunk(tmp_path, f".subckt line p q\n{wire('p', 'q')}\n.ends\n{other}", subckt="line")
    assert other in text and "n5" not in passive_nodes(text)


def test_calibres_nets_are_merged_into_one_file(tmp_path):
    design = pm.shrink(calibre_buffer(tmp_path), band=(0, 1e10))
    design.save(tmp_path / "out.sp")
    text = (tmp_path / "out.sp").read_text()
    assert subcircuits(text) == [["buffer", "a", "y", "vdd", "vss"]] and ".include" not in text
    assert "MP1 MP1_d MP1_g\n+ MP1_s vdd pch w=2u l=0.18u\n" in text
    names = [words[0].lower() for words in statements(text)]
    assert len(set(names)) == len(names) and sum(name[0] in "rc" for name in names) == design.after.elements
    assert design.after.elements < design.before.elements / 2 and design.devices == 4


def test_includes_resolve_from_the_folder_of_the_output(tmp_path):
    for folder in ("in/the pdk", "in/pex", "out/deep"):
        (tmp_path / folder).mkdir(parents=True)
    files = {
        "in/the pdk/cards.sp": ".model dmod d\n",
        "in/the pdk/corners.lib": f".lib tt\n.subckt dev p q\n{wire('p', 'q', 'k')}\n.ends\n.endl\n",
        "in/pex/more.sp": ".param unused=1\n",
        "in/pex/net.sp": f".include more.sp\n{wire('a', 'b')}\n.end\n",
        "in/top.sp": "top\n.include 'the pdk/cards.sp'\n.lib \"the pdk/corners.lib\" tt\n.lib /gone/pdk.lib ss\n"
        "V1 a 0 1\n.inc pex/net.sp\nX1 b 0 dev\n.alter\n.lib 'the pdk/corners.lib' tt\n.end\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    design = pm.shrink(tmp_path / "in/top.sp", band=(0, 1e10))
    design.save(tmp_path / "out/deep/top.sp")
    text = (tmp_path / "out/deep/top.sp").read_text()
    assert re.findall(r"(?m)^\..*", text) == [
        ".include '../../in/the pdk/cards.sp'",
        '.lib "../../in/the pdk/corners.lib" tt',
        ".lib /gone/pdk.lib ss",
        ".include ../../in/pex/more.sp",
        ".alter",
        ".lib '../../in/the pdk/corners.lib' tt",
        ".end",
    ]
    assert design.after.resistors == 1 and "/gone/pdk.lib" in design.notices[0]


def test_a_design_that_cannot_shrink_is_copied(tmp_path):
    _, text = shrunk(tmp_path, "V1 a 0 1\nR1 a b 1k ; load\nC1 b 0 1p\nD1 b 0 dmod\n.end\nnotes")
    assert text == (tmp_path / "in.sp").read_text()


def sections(text):
    """The text of each net, with its records' continuation lines joined."""
    nets = re.split(r"\*\|NET ", text.replace("\n*+", " ").partition("* Instance Section")[0])[1:]
    return {section.split()[0]: section for section in nets}


@pytest.mark.parametrize("short", [0, 1])
def test_dspf_keeps_its_records_and_they_match_its_elements(tmp_path, short):
    design, text = shrunk(tmp_path, original := dspf_buffer(), short=short)
    assert design.kind == "DSPF" and design.after.elements < design.before.elements / 2
    for record in (r"\*\|[^SI].*", r"\*\|I \(\S+ ([^)]*)"):
        assert re.findall(record, text) == re.findall(record, original)
    assert not re.search(r"\*\|S(?![\s*+]*\()", text)
    devices = {words[0]: words for words in statements(text) if words[0][0] == "M"}
    for node, device, pin in re.findall(r"\*\|I \((\S+) (\S+) (\S+)", text):
        assert devices[device][1 + "dgs".index(pin)] == node
    declared = {net: set(re.findall(r"\((\S+)", section)) for net, section in sections(text).items()}
    everything = statements(text)
    for net, section in sections(text).items():
        lines = statements(section.partition("\n")[2])
        assert {node for words in lines if words[0][0] == "R" for node in words[1:3]} <= declared[net]
        assert all(words[1] in declared[net] for words in lines) and declared[net] <= passive_nodes(text)
        own = [w for w in everything if w[0][0] == "C" and (w[1] in declared[net]) != (w[2] in declared[net])]
        assert sum(float(w[3]) for w in own) * 1e12 == pytest.approx(float(section.split()[1][:-2]), rel=1e-4)


def test_a_designed_resistor_of_a_dspf_file_is_an_instance(tmp_path):
    nets = "*|NET a 0\n*|P (a I 0)\n*|I (R1:p R1 p B 0)\nR7 a R1:p 1\n*|NET b 0\n*|I (R1:n R1 n B 0)\nR8 b R1:n 1\n"
    _, text = shrunk(tmp_path, f".subckt s a b\n{nets}RR1 R1:p R1:n 0.5\n.ends", short=2)
    assert "RR1 R1:p R1:n 0.5\n" in text


def test_compiled_code_and_a_packed_windows_file_give_the_same_text(tmp_path, monkeypatch):
    _, text = shrunk(tmp_path, dspf_buffer(), short=1)
    packed = tmp_path / "in.sp.gz"
    packed.write_bytes(gzip.compress((tmp_path / "in.sp").read_text().replace("\n", "\r\n").encode("utf-16")))
    monkeypatch.setattr(compiled, "COMPILE_FROM", 0)
    pm.shrink(packed, band=(0, 1e10), short=1).save(tmp_path / "again.sp")
    assert (tmp_path / "again.sp").read_text() == text
