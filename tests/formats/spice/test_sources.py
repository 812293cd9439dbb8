import numpy as np
import pytest

from passivemor.formats.spice.describe import describe_spice
from passivemor.formats.spice.flatten import flatten
from passivemor.formats.spice.parser import parse

DECK = """A load on a supply
.subckt load p peak=1
I1 p 0 2A pulse(0, {peak}, 1n)
.ends
.subckt amplifier p
M1 p p 0 0 nch
.ends
V1 in 0 AC 2 90 PWL(0 0 1n 1.8) R
V2 aux 0 DC=1.2 pwl file=levels.txt
R1 in out 1
X1 out load peak=3
X2 out load peak=5 m=2
.tran 1p 1n $ short
.print tran v(out) V(in, 0)
+ i(V1)
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "deck.sp").write_text(DECK)
    return tmp_path / "deck.sp"


def test_sources_keep_their_values_and_waveforms(path):
    circuit = flatten(parse(path))
    (pulses,) = circuit.current_waveforms
    assert circuit.current_sources.value.tolist() == [2, 4]
    assert circuit.current_sources.plus.tolist() == [circuit.names.find("out")] * 2
    assert (pulses.shape, pulses.scale.tolist()) == ("pulse", [1, 2])
    assert pulses.arguments.tolist() == [[0, 3, 1e-9], [0, 5, 1e-9]]
    ramp, ac, from_file = circuit.voltage_waveforms
    assert np.array_equal(circuit.voltage_sources.value, [np.nan, 1.2], equal_nan=True)
    assert (ramp.arguments.tolist(), dict(ramp.options)["r"].tolist()) == ([[0, 0, 1e-9, 1.8]], [0])
    assert (ac.shape, ac.arguments.tolist()) == ("ac", [[2, 90]])
    assert "levels.txt" in from_file.problem


def test_a_description_reports_what_cannot_be_modelled(path):
    found = describe_spice(path)
    load, amplifier = found["subcircuits"]
    assert (found["title"], found["problem"]) == ("A load on a supply", None)
    assert (found["elements"], found["flat_elements"]) == ({"V": 2, "R": 1, "X": 2}, 5)
    assert (found["nodes"], set(found["some_nodes"]), found["printed"]) == (3, {"in", "aux", "out"}, ["out", "in"])
    assert found["analyses"] == [".tran 1p 1n"]
    assert load == {"name": "load", "pins": ["p"], "elements": {"I": 1}, "flat_elements": 1, "problem": None}
    assert "line 6: M1: a transistor" in amplifier["problem"]
