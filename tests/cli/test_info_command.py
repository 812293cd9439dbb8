from pathlib import Path

import pytest
from command_line import passivemor

import passivemor as pm

LIBRARY = """* a vendor's library
.subckt amp in out
M1 out in 0 0 nmos
.ends
.subckt filter in out
R1 in out 50
C1 out 0 1p
.ends
"""
DECK = """a driven line
I1 0 a PULSE(0 1m 0 1n 1n 2n 10n)
R1 a b 10
R2 b 0 40
C1 b 0 1p
.tran 10p 5n
.ac dec 10 1k 100meg
.print tran v(a) v(b)
.end
"""
SPEF = """*SPEF "IEEE 1481-1998"
*DESIGN "chip"
*DELIMITER :
*C_UNIT 1 FF
*R_UNIT 1 OHM
*D_NET bus\\$\\[3\\] 2
*CONN
*I u:Z O
*I v:A I
*CAP
1 v:A 2
*RES
1 u:Z v:A 5
*END
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"my parts.lib": LIBRARY, "rom.cir": DECK, "chip.spef": SPEF}.items():
        Path(name).write_text(text)
    pm.save(pm.gallery.ladder(5), "line.mat")
    pm.save(pm.System(-1, 1), "rom.npz", band=(0, 10), error=2e-5)


@pytest.mark.parametrize(
    ("name", "phrases", "commands"),
    [
        ("'my parts.lib'", ["2 subcircuits", "1 R, 1 C", "cannot reduce amp", "line 3", "--subckt filter"], 1),
        ("rom.cir", ["a driven line", "--ports a,b --band 1000 1e+08", "--keep-sources"], 2),
        ("chip.spef", ["chip", "--net 'bus$[3]'"], 1),
        ("line.mat", ["11, sparse", "2: n0, n5", "impedance", "its matrices prove it"], 1),
        ("rom.npz", ["0 Hz to 10 Hz", "2.00e-05", "passivemor check rom.npz"], 1),
    ],
)
def test_the_contents_are_shown_and_the_next_commands_work(name, phrases, commands):
    run = passivemor(f"info {name}")
    assert run.status == 0 and [phrase for phrase in phrases if phrase not in run.out] == []
    suggested = passivemor(f"info {name} --json").json["next"]
    assert len(suggested) == commands
    for command in suggested:
        followed = passivemor(command.removeprefix("passivemor "))
        assert command in run.out and followed.status == 0, followed.err


def test_a_file_without_a_circuit_is_refused():
    Path("notes.txt").write_text("* only a comment\n")
    run = passivemor("info notes.txt --json")
    assert (run.status, run.out) == (2, "") and "no elements" in run.err


def test_a_long_list_is_cut():
    Path("many.lib").write_text("*\n" + "".join(f".subckt r{k} a\nR1 a 0 1\n.ends\n" for k in range(42)))
    assert "and 12 more" in passivemor("info many.lib").out
    assert len(passivemor("info many.lib --json").json["subcircuits"]) == 42


@pytest.mark.parametrize(
    ("analysis", "band"),
    [
        (".tran 10m 1", "0 10"),
        (".tran 1n 1 uic", "0 1000"),
        (".tran 10p 10n", "0 1e+10"),
        (".tran 1m 1\n.ac dec 10 1k 1meg", "1000 1e+06"),
        (".tran {step} 1", "1meg 10g"),
    ],
)
def test_the_suggested_band_follows_the_decks_times(analysis, band, tmp_path):
    deck = tmp_path / "slow.cir"
    deck.write_text(f"* slow\nI1 0 a 1\nR1 a 0 1\nC1 a 0 1\n{analysis}\n.print tran v(a)\n.end\n")
    assert f"--band {band} " in passivemor(f"info {deck} --json").json["next"][0]
