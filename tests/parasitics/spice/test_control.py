"""The options that choose nets, the map of nodes, and what a test bench in another file relies on."""

import pytest
from extracted_designs import calibre_buffer, dspf_buffer, passive_nodes, shrunk, statements, wire
from printed_figures import printed

import passivemor as pm

TWO_WIRES = f".subckt two a b c d\n{wire('a', 'b')}\n{wire('c', 'd', 'k')}\n.ends"


@pytest.mark.parametrize("skip", ["a", "A,n3", ["n?"], "*b"])
def test_a_skipped_net_keeps_its_lines(tmp_path, skip):
    _, text = shrunk(tmp_path, TWO_WIRES, skip=skip, short=5)
    assert wire("a", "b") in text and "k5" not in passive_nodes(text)


def test_a_net_goes_by_its_dspf_record_or_its_calibre_cell_too(tmp_path):
    nets = shrunk(tmp_path, dspf_buffer(), skip="mid")[0].nets
    assert (nets.resistors[:, 0] == nets.resistors[:, 1]).sum() == 1
    nets = pm.shrink(calibre_buffer(tmp_path), band=(0, 1e10), skip="mid").nets
    assert (nets.resistors[:, 0] == nets.resistors[:, 1]).sum() == 1


def test_shorts_are_confined_to_the_chosen_nets(tmp_path):
    text = f".subckt two a c\n{wire('a', 'b')}\n{wire('c', 'd', 'k')}\nM1 b d 0 0 nch\n.ends"
    design, text = shrunk(tmp_path, text, short=5, short_nets="a")
    assert design.shorted == 12 and "M1 a d 0 0 nch" in text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"skip": "n55"}, "--skip: no net .* did you mean n5"),
        ({"short_nets": "a"}, "needs --short"),
        ({"map": 3}, "path"),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, options, cause):
    with pytest.raises(pm.InputError, match=cause):
        shrunk(tmp_path, TWO_WIRES, **options)


def test_no_models_leaves_only_the_designs_own_kinds_of_elements(tmp_path):
    sections = [f"R{k} n{k} m{k} 2\nL{k} m{k} n{k + 1} 20p\nC{k} n{k + 1} 0 5f" for k in range(60)]
    text = "\n".join([".subckt feed n0 n60", *sections, ".ends"])
    assert shrunk(tmp_path, text)[0].reduced_parts == 1
    assert shrunk(tmp_path, text, skip="n7")[0].reduced_parts == 0
    assert {words[0][0] for words in statements(shrunk(tmp_path, text, no_models=True)[1])} == set(".RLC")


def read_map(path):
    return {words[0]: words[1:] for words in (line.split("\t") for line in path.read_text().splitlines()[1:])}


def test_the_map_gives_each_node_that_went_the_nearest_that_is_left(tmp_path):
    fingers = "M1 b c 0 0 nch\nM2 e c 0 0 nch\nR9 b e 1m"
    text = f".subckt cell a c\n{wire('a', 'b')}\n{fingers}\n.ends"
    _, output = shrunk(tmp_path, text, merge_fingers=True, map=tmp_path / "map.txt")
    found = read_map(tmp_path / "map.txt")
    assert found.keys() == passive_nodes(text) - passive_nodes(output)
    assert (found["n1"], found["n11"], found["e"]) == (["a", "cell"], ["b", "cell"], ["b", "cell"])


def test_the_map_names_the_nodes_of_calibres_cells_by_their_paths(tmp_path):
    pm.shrink(calibre_buffer(tmp_path), band=(0, 1e10), map=tmp_path / "map.txt").save(tmp_path / "out.sp")
    found = read_map(tmp_path / "map.txt")
    assert found["x_PM_BUFFER%vdd.7"][1] == "buffer"
    assert {names[0] for names in found.values()} <= passive_nodes((tmp_path / "out.sp").read_text())


@pytest.mark.parametrize(
    ("supply", "comment"), [("vdd!", ""), ("rail7", "*.GLOBAL rail7:P"), ("vdd", ""), ("vdd18", ""), ("power", "")]
)
def test_a_supply_that_only_the_bench_makes_global_still_reaches_its_device(tmp_path, supply, comment):
    shrunk(tmp_path, f"{comment}\n.subckt stage out\n{wire(supply, 's')}\nM1 out 0 s s p w=10u l=1u\n.ends")
    for name in ("in", "out"):
        lines = ["* bench", f".global {supply}", f".include {name}.sp", ".model p pmos kp=1e-4", f"V1 {supply} 0 1.8"]
        lines += ["X1 out stage", "Rl out 0 10k", ".control", "op", "print v(out)", ".endc", ".end"]
        (tmp_path / f"{name}.cir").write_text("\n".join([*lines, ""]))
    ((_, before),) = printed(tmp_path / "in.cir")
    assert before.real > 1.6 and printed(tmp_path / "out.cir")[0][1] == pytest.approx(before, rel=1e-5)


def test_the_name_of_a_net_stays_only_if_no_device_drives_it(tmp_path):
    def net(name):
        return f"R{name}1 {name}.t0 {name} 1\nR{name}2 {name} {name}.t1 1"

    devices = "M1 x1.t0 bias1.t0 0 0 nch\nM2 x1.t1 bias1.t1 out 0 nch"
    _, text = shrunk(tmp_path, f".subckt cell out\n{net('bias1')}\n{net('x1')}\n{devices}\n.ends")
    assert passive_nodes(text) & {"bias1", "x1"} == {"bias1"}


def test_nets_that_only_capacitors_touch_are_named(tmp_path):
    floating = "C8 fill 0 1f\nR7 island island.n1 2\nC9 island.n1 n4 1f\nC7 bled a 1f\nR6 bled 0 1meg"
    (notice,) = shrunk(tmp_path, TWO_WIRES.replace(".ends", f"{floating}\n.ends"))[0].notices
    assert notice.startswith("only capacitors touch 2 nets: fill, island. ")
