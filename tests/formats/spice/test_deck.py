import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ngspice_runs import simulate

import passivemor as pm
from passivemor.circuits.stamping.waveforms import spanning_tables
from passivemor.formats.spice.deck_reader import read_deck
from passivemor.formats.spice.subcircuit_writer import write_spice
from passivemor.passivity.kyp import shows_passivity

BAND = (0, 2e10)
NETWORK = """\
R1 a b 20
C1 b 0 2p
L1 b c 3n
R2 c d 15
C2 c 0 1p
C3 d 0 4p
R3 d 0 120
R4 a 0 1k
"""
TRANSIENT = ".tran 2p 4n 0 2p\n.print tran v(b) v(d)\n"


def deck(folder, body, name="full.cir"):
    path = folder / name
    path.write_text(f"a deck\n{body}\n.end\n")
    return path


def both_runs(folder, body):
    """The system, and ngspice's results for the deck and for the deck written from that system, unreduced."""
    full = deck(folder, body)
    system = read_deck(full)
    assert shows_passivity(system)
    write_spice(system, folder / "small.cir", band=BAND)
    return system, simulate(full), simulate(folder / "small.cir")


def transient_gap(full, small, name):
    """The largest difference, relative to the swing."""
    full, small = full["transient"], small["transient"]
    return abs(np.interp(full["time"], small["time"], small[name]) - full[name]).max() / np.ptp(full[name])


@pytest.mark.parametrize(
    ("sources", "shapes"),
    [
        ("I1 0 b pulse(1m 5m 0.1n 0.2n 0.2n 0.5n 2n)\nI2 d 0 pulse(2m -1m 100p 200p 200p 500p 2000p)", 1),
        ("V1 a 0 pulse(1 2 0.1n 0.2n 0.2n 0.5n 2n)\nI2 d 0 pulse(0 9m 0.1n 0.2n 0.2n 0.5n 2n)", 1),
        ("V1 a 0 1.8\nI1 b 0 pulse(0 9m 0.1n 0.2n)\nI2 d 0 pulse(0 9m 0.3n 0.2n)\nI3 c 0 2m", 2),
        ("V1 a 0 sin(1 0.5 1g)\nI1 b d sin(1m -4m 1g)\nI2 0 c sin(0 3m 1g 0 0 60)", 2),
        ("I1 0 b exp(1m 8m 0.2n 0.3n 2n 0.4n)\nV1 0 a exp(-1 0 0.2n 0.3n 2n 0.4n)", 1),
        ("I1 0 b pwl(0 1m 1n 3m 2n 0)\nI2 0 c pwl(0 0 1n -4m 2n 2m)\nI3 0 d pwl(0 5m 1n 5m 2n 9m)", 2),
        ("V1 a 0 pwl(0 1 0.5n 2 1n 1) r=0 td=0.3n", 1),
        ("V1 a 0 sffm(1 0.5 1g 2 0.2g)", 1),
        ("V1 a e pulse(0 1 0 0.3n)\nV2 e 0 2\nV3 c f 0.3\nR5 f 0 50", 1),
        (".param top=4m\n.subckt load n\nI1 n 0 pulse(0 {top} 0 1n)\n.ends\nX1 b load\nX2 d load m=3", 1),
    ],
)
def test_sources_of_one_shape_become_one_input(sources, shapes, tmp_path):
    system, full, small = both_runs(tmp_path, f"{NETWORK}{sources}\n{TRANSIENT}")
    assert len(system.terminals.deck.inputs) == shapes
    for name in ("v(b)", "v(d)"):
        assert small["transient"][name][0] == pytest.approx(full["transient"][name][0], abs=1e-9)
        assert transient_gap(full, small, name) < 1e-3


def test_operating_point_ac_and_currents(tmp_path):
    sources = "V1 a 0 dc 3 ac 2 30 pulse(1 2 0.1n 0.2n)\nI1 0 d ac 5m 100\nVm d e 0\nR5 e 0 70\n"
    outputs = ".op\n.ac dec 5 1meg 10g\n.print ac vdb(d) vp(b,d)\n.tran 2p 2n\n.print tran i(V1) i(vm)"
    system, full, small = both_runs(tmp_path, NETWORK + sources + outputs)
    assert len(system.terminals.deck.inputs) == 3
    for name in ("v(b)", "v(d)", "i(v1)", "i(vm)"):
        assert small["operating"][name] == pytest.approx(full["operating"][name], rel=1e-10)
        np.testing.assert_allclose(small["ac"][name], full["ac"][name], rtol=1e-7)
        assert transient_gap(full, small, name) < 1e-3


def test_a_capacitor_across_a_driven_source(tmp_path):
    body = f"{NETWORK}V1 a 0 sin(0 1 1g 0 0 -90)\nC9 a 0 3p\n.tran 1p 2n\n.print tran i(v1) v(a)"
    _, full, small = both_runs(tmp_path, body)
    assert max(transient_gap(full, small, name) for name in ("i(v1)", "v(a)")) < 1e-3


def test_names_parameters_and_constant_nodes_are_kept(tmp_path):
    body = f"""{NETWORK}V1 a 0 1.5
.param stop=3n step={{stop/1500}}
.subckt part p
R1 p mid 30
C1 mid 0 1p
.ends
X1 d part
R7 s_1 d 10
I1 s_1 0 pulse(0 5m 0 1n)
.tran {{step}} {{stop}}
.print tran v(x1.mid) v(a) s_1
"""
    system, full, small = both_runs(tmp_path, body)
    assert system.ports == ("pulse1", "v(x1.mid)", "v(s_1)")
    assert small["transient"]["time"][-1] == pytest.approx(3e-9)
    assert small["transient"]["v(a)"] == pytest.approx(1.5)
    assert max(transient_gap(full, small, name) for name in ("v(x1.mid)", "v(s_1)")) < 1e-3


def test_a_control_block_is_kept_with_its_nodes(tmp_path):
    script = [".control", "tran 2p 1n", "if (1 > 0)", "wrdata b.txt v(c) d", "end", ".endc"]
    system = read_deck(deck(tmp_path, "\n".join([f"{NETWORK}V1 a 0 sin(0 1 1g)", *script])))
    assert system.ports == ("sin1", "v(c)", "v(d)")
    write_spice(system, tmp_path / "small.cir")
    assert (tmp_path / "small.cir").read_text().splitlines()[-7:] == [*script, ".end"]


def test_ports_are_printed_and_other_analyses_get_a_notice(tmp_path):
    body = f"{NETWORK}V1 a 0 sin(0 1 1g)\n.tran 1p 1n\n.dc V1 0 1 0.1\n.print dc v(b)"
    system = pm.load(deck(tmp_path, body), ["c"], keep_sources=True)
    assert system.terminals.deck.commands == (".tran 1p 1n", ".print tran v(c)")
    assert "line 12: .dc is left out" in system.notices[0]


def test_a_saved_model_still_writes_its_deck(tmp_path):
    system = read_deck(deck(tmp_path, f"{NETWORK}V1 a 0 sin(1 1 1g)\n{TRANSIENT}")).to_dense()
    pm.save(system, tmp_path / "rom.npz")
    assert pm.load(tmp_path / "rom.npz").terminals == system.terminals


def test_a_band_that_leaves_out_dc_gets_a_notice(tmp_path):
    system = read_deck(deck(tmp_path, f"{NETWORK}V1 a 0 pulse(0 1 0 1n)\n{TRANSIENT}"))
    assert "start it at 0" in write_spice(system, tmp_path / "small.cir", band=(1e6, 1e10))[-1]


SINE = "V1 a 0 sin(0 1 1g)\n"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (f"{SINE}.tran 1p 1n", "prints nothing by name"),
        (f"V1 a 0 1\n{TRANSIENT}", "no source .* varies"),
        (f"{SINE}.tran 1p 1n uic\n.print tran v(b)", "line 11: .* with uic"),
        (f"{SINE}.ic v(b)=1\n{TRANSIENT}", "line 11: .* cannot keep .ic"),
        (f"{SINE}.print tran v(nowhere)", "line 11: .* no node 'nowhere'"),
        (f"{SINE}.print tran i(L1)", "current of L1 .* 0 V source in series"),
        (f"{SINE}.print tran v(*)", "every state"),
        (f"{SINE}.print tran @r1[i]", "only node voltages"),
        (f"V1 a 0 trnoise(1m 1p 0 0)\n{TRANSIENT}", r"V1 .*line 10\) cannot be kept: TRNOISE"),
        (f"V1 a 0 pwl(0 0 2n 1 1n 0)\n{TRANSIENT}", "times that do not decrease"),
        (f"B1 a 0 V=sin(time)\n{TRANSIENT}", "B1 .* cannot be kept: an expression of time"),
        (f"V1 a 0 pwl file=table.txt\n{TRANSIENT}", "V1 .* cannot be kept"),
        (f"{SINE}V2 a 0 0\n{TRANSIENT}", "V1 .* closes a loop"),
        (f"{SINE}V2 b c 1\n{TRANSIENT}", "V2 .* closes a loop .* at DC"),
        (f"{SINE}I1 0 x 1m\nC9 x b 1p\n{TRANSIENT}", "I1 .* node x, which has no path to ground at DC"),
        ("V1 a 0 1\nI1 0 b sin(0 1m 1g)\n.print tran v(a)", "nothing that .* prints depends"),
        (f"{SINE}.control\nalter R1 5\n.endc", "line 12: .* cannot keep alter"),
        ("\n".join(f"I{k} b 0 pulse(0 1m {k}p)" for k in range(500)) + f"\n{TRANSIENT}", "more than 400 different"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_kept_is_refused(body, cause, tmp_path):
    with pytest.raises(pm.InputError, match=cause):
        read_deck(deck(tmp_path, NETWORK + body))


@given(seed=st.integers(0, 10**6), shapes=st.integers(1, 5), sources=st.integers(10, 40))
def test_tables_written_with_six_digits_give_back_their_few_shapes(seed, shapes, sources):
    rng = np.random.default_rng(seed)
    exact = rng.standard_normal((shapes, 9))[np.arange(sources) % shapes] * 10 ** rng.uniform(-9, 3, (sources, 1))
    levels = np.array([[float(f"{value:.6g}") for value in row] for row in exact])
    tables, weights, misfit = spanning_tables(levels)
    assert len(tables) == shapes
    assert (abs(weights @ tables - levels).max(axis=1) / abs(levels).max(axis=1)).max() <= misfit + 1e-14 < 2e-5
