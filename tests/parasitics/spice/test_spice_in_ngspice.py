"""Shrunk designs with transistors against their originals, in ngspice."""

import importlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from extracted_designs import MODELS, calibre_buffer, dspf_buffer, grid_deck, statements
from ngspice_runs import simulate

import passivemor as pm
from passivemor.parasitics.models import part_model

BENCH = f"""bench
{MODELS}.include {{}}
Vdd vdd 0 1.8
Va a 0 pulse(0 1.8 0.1n 50p 50p 0.4n 1n)
X1 a y vdd 0 buffer
Cy y 0 5f
.tran 1p 1n
.end
"""


def shrink(path, **options):
    design = pm.shrink(path, band=(0, 1e10), **options)
    design.save(small := path.with_name(f"small{path.suffix}"))
    return design, small


def assert_same_waves(original, small, nodes, share=0.01):
    """Within a share of each wave's swing, at every time."""
    truth, found = (simulate(deck)["transient"] for deck in (original, small))
    for node in nodes:
        wave = truth[f"v({node})"]
        assert np.ptp(wave) > 0.01
        assert abs(np.interp(truth["time"], found["time"], found[f"v({node})"]) - wave).max() < share * np.ptp(wave)


@pytest.mark.parametrize("short", [0, 0.5])
@pytest.mark.parametrize("style", ["dspf", "calibre"])
def test_a_buffer(tmp_path, style, short):
    (path := tmp_path / "buffer.dspf").write_text(dspf_buffer())
    path = calibre_buffer(tmp_path) if style == "calibre" else path
    design, small = shrink(path, short=short)
    assert design.after.elements < design.before.elements / 2
    decks = [tmp_path / "original.cir", tmp_path / "shrunk.cir"]
    for deck, netlist in zip(decks, (path, small), strict=True):
        deck.write_text(BENCH.format(netlist.name))
    assert_same_waves(*decks, ["y"], 0.03 if short else 0.01)  # No tolerance covers the supplies' lost resistance.


@pytest.mark.skipif(not shutil.which("ngspice") and not os.environ.get("CI"), reason="needs ngspice")
def test_the_example_with_the_gallerys_bus(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples")
    found = importlib.import_module("shrink").main(wires=2)[1]
    design = found["design"]
    assert design.after.elements < design.before.elements / 3 and design.devices == 16 and not design.notices
    # Each of the four stages may add tol/ω = 0.16 ps, and the last inverter's edge is as steep as 3% of the swing a ps.
    assert found["difference"] < 0.025 * found["swing"] and found["swing"] > 1.7


def test_a_grid_with_coupled_inductors_becomes_a_model(tmp_path):
    text, loads = grid_deck(16)
    (path := tmp_path / "grid.sp").write_text(text)
    design, small = shrink(path)
    assert design.reduced_parts == 1 and design.after.nodes < design.before.nodes / 5
    assert sum(words[0][0] in "RCLGK" for words in statements(small.read_text())) == design.after.elements
    assert_same_waves(path, small, loads)


def test_a_model_that_misses_the_tolerance_as_written_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(part_model, "SHARES", (30,))
    (path := tmp_path / "grid.sp").write_text(grid_deck(16)[0])
    design, small = shrink(path)
    assert design.reduced_parts == 0 and "Lp0 p0 vdd 0.5n\n" in small.read_text()
    assert "no model met the tolerance for 1 part" in design.notices[0]


def test_a_grid_of_60_by_60_becomes_a_model(tmp_path):
    (path := tmp_path / "grid.sp").write_text(grid_deck(60)[0])
    design = pm.shrink(path, band=(0, 1e10))
    assert design.reduced_parts == 1 and design.after.elements < 400 and design.error < 1e-2
