"""Parallel fingers become one device, and the circuit stays the same in ngspice."""

import numpy as np
import pytest
from extracted_designs import shrunk, statements
from printed_figures import assert_same_figures, printed

import passivemor as pm
from passivemor.gallery.registry import write_example

MODEL = ".model nch nmos level=1 vto=0.45 kp=200u lambda=0.1"
SOURCES = "Vd d 0 1\nVg g 0 1\nVs s 0 0"


def row(tail, count=4, letter="M", ohms=0.01):
    """Fingers between the nets d, g and s, each behind its own contacts. `tail` gives what follows the nodes."""
    lines = []
    for k in range(count):
        lines += [f"R{net}{k} {net} {net}{k} {ohms}" for net in "dgs"]
        lines.append(f"{letter}{k} d{k} g{k} s{k} 0 {tail(k) if callable(tail) else tail}")
    return "\n".join(lines)


def merged(folder, text, **options):
    """The design, and the words of its transistors."""
    design, output = shrunk(folder, text, merge_fingers=True, **options)
    top = output.rpartition(".ends")[2] if "Vd d" in output.rpartition(".ends")[2] else output
    return design, [words for words in statements(top) if words[0][0] in "MXQ"]


def assert_same_operating_point(folder, text, figures, rel):
    design, _ = merged(folder, f"{text}\n.control\nop\nprint {figures}\n.endc")
    assert_same_figures(folder / "in.sp", folder / "out.sp", rel, 1e-11)
    return design


def test_one_line_gets_the_sum_of_m_and_the_mean_junctions_of_each_side(tmp_path):
    lines = "M1 d1 g s 0 nch W=2e-6 l=0.1u ad=1p as=3p $ first\nR1 d d1 1\nR2 d d2 1\nM2 s g d2 0 nch as=5p ad=7p"
    design, (words,) = merged(tmp_path, f"{SOURCES}\n{lines}\n+ l=100n w=2u m=3")
    assert " ".join(words) == "M1 d1 g s 0 nch W=2e-6 l=0.1u ad=4e-12 as=6e-12 m=4"
    assert (design.devices, design.devices_after, design.to_dict()["devices_after"]) == (2, 1, 1)
    assert "mismatch" in str(design) and "m=4 $ first" in (tmp_path / "out.sp").read_text()


WRAPPER = ".subckt {} {} w=1u l=1u\n{}\n.ends\n"
MOS_LINE = "M0 d g s b nch w={w} l={l}"
TRANSISTORS = {
    "named by a foundry": ("", "sky130_fd_pr__nfet_g5v0d10v5 w=1 l=0.5"),
    "defined": (WRAPPER.format("device", "d g s b", MOS_LINE), "device w=1u l=1u"),
    "with diodes": (WRAPPER.format("rf_nmos", "d g s b", "Rg g x 9\nM0 d x s b nch\nD0 b d dj"), "rf_nmos l=1u"),
    "that passes on m": (WRAPPER.format("device", "d g s b m=1", MOS_LINE + " m={m}"), "device"),
}
OTHERS = {
    "bipolar": ("", "sky130_fd_pr__npn_05v5 w=1 l=1"),
    "a varactor": ("", "nmoscap w=1 l=1"),
    "a cell with a transistor's name": ("", "pmos_mirror"),
    "two transistors": (WRAPPER.format("cell", "d g s b", f"{MOS_LINE}\nM1 d g b b pch"), "cell"),
    "pins in another order": (WRAPPER.format("device", "g d s b", MOS_LINE), "device"),
    "a source that m= misses": (WRAPPER.format("my_nfet", "d g s b", f"{MOS_LINE}\nB0 d s i=1u"), "my_nfet l=1u"),
    "an m of its own": (WRAPPER.format("my_nfet", "d g s b", MOS_LINE + " m=2"), "my_nfet l=1u"),
    "an m that it ignores": (WRAPPER.format("my_nfet", "d g s b m=1", MOS_LINE), "my_nfet l=1u"),
}


@pytest.mark.parametrize("case", TRANSISTORS)
def test_instances_of_a_transistor_are_merged(tmp_path, case):
    definition, tail = TRANSISTORS[case]
    _, (words,) = merged(tmp_path, f"{definition}{SOURCES}\n{row(tail, letter='X')}")
    assert words[5:] == [*tail.split(), "m=4"]


@pytest.mark.parametrize("case", OTHERS)
def test_no_other_instance_is_merged(tmp_path, case):
    definition, tail = OTHERS[case]
    design, devices = merged(tmp_path, f"{definition}{SOURCES}\n{row(tail, letter='X')}")
    assert len(devices) == 4 and design.devices_after == design.devices


@pytest.mark.parametrize("field", ["w={}u", "delvto={}m", "sa={}u sb=1u", "w='{}*unit'"])
def test_fingers_whose_parameters_differ_stay_apart(tmp_path, field):
    _, devices = merged(tmp_path, f"{SOURCES}\n{row(lambda k: f'nch l=1u {field.format(1 + k % 2)}')}")
    assert [words[-1] for words in devices] == ["m=2", "m=2"]


@pytest.mark.parametrize(
    ("tail", "more", "left", "cause"),
    [
        ("nch", ".control\nprint @m2[gm]\n.endc", 2, "a name that an output"),
        ("nch", ".print dc i1(M2)", 2, "a name that an output"),
        ("nch delvto={shift}", ".param shift={agauss(0, 1m, 1)}", 4, "random"),
        ("nch", ".model nch nmos level=1 kf=1e-27", 4, "noise"),
    ],
)
def test_a_finger_that_cannot_be_merged_safely_is_named_in_a_notice(tmp_path, tail, more, left, cause):
    design, devices = merged(tmp_path, f"{SOURCES}\n{row(tail)}\n{more}")
    assert len(devices) == left and ["M2", tail.split()[-1]] in [[words[0], words[-1]] for words in devices]
    assert [notice for notice in design.notices if "did not merge" in notice and cause in notice]


def test_no_m_is_written_where_ngspice_would_override_it(tmp_path):
    text = f"{MODEL}\n.subckt cell d g s\n{row('nch')}\n.ends\n{SOURCES}\nX1 d g s cell m=3"
    assert assert_same_operating_point(tmp_path, text, "i(vd)", 1e-6).devices_after == 4


def test_a_transistor_whose_sides_differ_is_not_turned_round(tmp_path):
    text = f"{MODEL} rs=2k\n{SOURCES}\nM1 d g s 0 nch\nM2 s g d 0 nch\nM3 d g s 0 nch"
    assert assert_same_operating_point(tmp_path, text, "i(vd)", 1e-6).devices_after == 2


def stacks(height, count=4):
    """Stacks between d and s, every other of which is written from its foot."""
    lines = []
    for k in range(count):
        for level in range(height):
            ends = [f"t{k}_{level}" if level else "d", f"b{k}_{level + 1}" if level + 1 < height else "s"]
            ends = ends[:: 1 if k % 2 else -1]
            lines.append(f"M{k}_{level} {ends[0]} g {ends[1]} 0 nch w={level + 1}u l=1u")
            if level:
                lines += [f"R{k}_{level} b{k}_{level} t{k}_{level} 20", f"C{k}_{level} t{k}_{level} 0 0.1f"]
    return "\n".join([MODEL, SOURCES, *lines])


@pytest.mark.parametrize("height", [2, 5])
def test_stacks_are_merged_with_their_inner_nets(tmp_path, height):
    assert assert_same_operating_point(tmp_path, stacks(height), "i(vd)", 1e-5).devices_after == height


@pytest.mark.parametrize("line", [".print dc v(t1_1)", "C9 t1_1 0 1p", "D9 t1_1 0 dj", "M9 d t1_1 s 0 nch"])
def test_a_stack_whose_inner_net_is_not_private_stays(tmp_path, line):
    _, devices = merged(tmp_path, f"{stacks(2)}\n{line}")
    assert [words[-1] for words in devices if words[0] != "M9"] == ["m=3", "m=3", "l=1u", "l=1u"]


def test_stacks_whose_fingers_have_m_in_other_proportions_stay_apart(tmp_path):
    lines = ["M1 d g a 0 nch m=8", "M2 a g s 0 nch w=50u", "M3 d g b 0 nch", "M4 b g s 0 nch w=50u m=8"]
    assert assert_same_operating_point(tmp_path, "\n".join([MODEL, SOURCES, *lines]), "i(vd)", 1e-6).devices_after == 4


@pytest.mark.parametrize(("size", "wire"), [("w=0.2u l=1u", "50f"), ("w=50u l=0.2u", "0")], ids=["wire", "gates"])
def test_gates_along_a_slow_wire_keep_its_delay(tmp_path, size, wire):
    lines = [f"{MODEL} tox=4n", "Vd d 0 1", "Vg g0 0 dc 1 ac 1"]
    for k in range(1, 9):
        lines += [f"R{k} g{k - 1} g{k} 10", f"C{k} g{k} 0 {wire}", f"M{k} d g{k} 0 0 nch {size}"]
    merged(tmp_path, "\n".join([*lines, ".control", "ac lin 1 5g 5g", "print i(vd)", ".endc"]))
    assert_same_figures(tmp_path / "in.sp", tmp_path / "out.sp", 0.01)


def switch(rail_ohms, count=32, name=""):
    """A power switch: its current enters both rails at one end."""
    lines = [f"Vd{name} d{name}0 0 0.05", f"Vs{name} s{name}0 0 0"]
    for k in range(1, count + 1):
        lines += [f"R{net}{name}{k} {net}{name}{k - 1} {net}{name}{k} {rail_ohms}" for net in "ds"]
        lines.append(f"M{name}{k} d{name}{k} g s{name}{k} 0 nch w=5u l=0.2u")
    return lines


@pytest.mark.parametrize(("rail_ohms", "fewest", "most"), [(0.001, 1, 1), (0.03, 2, 31), (1, 20, 32)])
def test_a_switch_is_split_as_far_as_its_rails_matter(tmp_path, rail_ohms, fewest, most):
    text = "\n".join([MODEL, "Vg g 0 1.8", *switch(rail_ohms)])
    assert fewest <= assert_same_operating_point(tmp_path, text, "i(vd)", 0.01).devices_after <= most


def test_the_lost_resistance_is_that_of_an_evenly_loaded_rail(tmp_path):
    design, _ = merged(tmp_path, "\n".join(["Vg g 0 1.8", *switch(0.001)]))
    # Segment k from the far end carries k/32 of the current. The first segment is not shorted.
    assert design.fingers.lost_resistance == pytest.approx(0.001 * sum((k / 32) ** 2 for k in range(1, 32)), rel=1e-6)


def test_equal_switches_are_split_alike_in_any_order_of_their_lines(tmp_path):
    other = np.random.default_rng(0).permutation(switch(0.03, 33, "b")).tolist()
    lines = [MODEL, "Vg g 0 1.8", *switch(0.03, 33, "a"), *other, ".control", "op", "print i(vda)-i(vdb)", ".endc"]
    design, _ = merged(tmp_path, "\n".join(lines))
    assert design.devices_after < 60 and abs(printed(tmp_path / "out.sp")[0][1]) < 1e-10


def test_designed_resistors_do_not_make_a_differential_pair_parallel(tmp_path):
    halves = [
        f"M{k} out{k} gate{k} tail 0 nch w=20u l=0.2u\nRl{k} vdd out{k} 200\nRt{k} vdd in{k} 50\nRg{k} in{k} gate{k} 1"
        for k in (1, 2)
    ]
    text = "\n".join([MODEL, "Vdd vdd 0 1.8\nIt tail 0 2m\nIi in1 in2 1m", *halves])
    assert assert_same_operating_point(tmp_path, text, "v(out1,out2)", 1e-4).devices_after == 2


def test_two_pins_are_never_joined_and_a_skipped_net_keeps_its_nodes(tmp_path):
    _, devices = merged(tmp_path, f"{SOURCES}\n{row('nch')}", keep="d0,d1")
    assert [words[1] for words in devices] == ["d0", "d1", "d2"]
    assert len(merged(tmp_path, f"{SOURCES}\n{row('nch')}", skip="g")[1]) == 4


def test_the_records_of_dspf_follow_the_fingers(tmp_path):
    lines = [".subckt cell d g s"]
    for net in "dgs":
        lines += [f"*|NET {net} 0", f"*|P ({net} B 0)", *(f"*|I (M{k}:{net} M{k} {net} B 0)" for k in range(3))]
        lines += [f"R{net}{k} {net} M{k}:{net} 3" for k in range(3)]
    lines += ["* Instance Section", *(f"MM{k} M{k}:d M{k}:g M{k}:s s nch w=1u l=1u" for k in range(3)), ".ends"]
    _, text = shrunk(tmp_path, "\n".join(lines), merge_fingers=True)
    assert [line for line in text.splitlines() if line.startswith("*|I")] == [f"*|I (M0:{n} M0 {n} B 0)" for n in "dgs"]
    for net in "dgs":
        ohms = [float(words[3]) for words in statements(text) if set(words[1:3]) == {net, f"M0:{net}"}]
        assert sum(1 / value for value in ohms) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_of_fingers_keep_their_operating_point(tmp_path, seed):
    random = np.random.default_rng(seed)
    lines = [MODEL, "V0 n0 0 0", "V1 n1 0 1.5", "V2 n2 0 1.1", "I3 0 n3 1u", "D3 n3 0 dj\n.model dj d"]
    for kind in range(6):
        top, foot = random.choice(["n0", "n1", "n3"], 2, replace=False)
        levels = [(random.choice(["n1", "n2"]), random.integers(1, 3)) for _ in range(random.integers(1, 4))]
        for copy in range(random.integers(2, 5)):
            path = [top, *(f"i{kind}_{copy}_{level}" for level in range(1, len(levels))), foot]
            for level, (gate, width) in enumerate(levels):
                name = f"{kind}_{copy}_{level}"
                ends = random.permutation([f"a{name}", path[level + 1]])
                lines += [f"R{name} {path[level]} a{name} {random.uniform(1, 5):.2f}"]
                lines += [f"M{name} {ends[0]} {gate} {ends[1]} 0 nch w={width}u l=1u m={random.choice([1, 1, 1, 2])}"]
    design = assert_same_operating_point(tmp_path, "\n".join(lines), "i(v0) i(v1) v(n3)", 0.01)
    assert design.devices_after < 0.8 * design.devices


def test_the_gallerys_amplifier_keeps_its_offset_rejection_and_noise(tmp_path):
    write_example("amplifier", tmp_path / "in.sp", 8)
    design = pm.shrink(tmp_path / "in.sp", band=(0, 1e9), merge_fingers=True)
    design.save(tmp_path / "out.sp")
    assert design.devices - design.devices_after == 5 * 7 and design.after.elements < design.before.elements / 10
    assert_same_figures(tmp_path / "in.sp", tmp_path / "out.sp", 1e-3)
    for name in ("nodes", "resistors", "capacitors"):
        assert getattr(design.nets, name).sum(axis=0).tolist() == [
            getattr(design.before, name),
            getattr(design.after, name),
        ]


def test_the_option_is_suggested_where_it_would_pay_and_is_never_the_default(tmp_path):
    design, text = shrunk(tmp_path, f"{SOURCES}\n{row('nch', 20)}")
    assert "about 19 of the 20 devices" in design.notices[0] and "m=" not in text and design.fingers is None
    assert not shrunk(tmp_path, f"{SOURCES}\n{row('nch', 4)}")[0].notices
