"""Other people's netlists, from the folder named by PASSIVEMOR_DATA."""

import numpy as np
import pytest

from passivemor import InputError
from passivemor.formats.spice.reader import read_spice
from passivemor.passivity.kyp import shows_passivity
from passivemor.systems.measure import Measure


def error(system, reference, step=1):
    with np.load(reference) as stored:
        return Measure().errors(stored["response"][::step], system.response(stored["frequency_hz"][::step])).max()


def test_one_two_port_in_twelve_spellings(data):
    paths = sorted(data.glob("dialects/*.sp"))
    assert len(paths) == 12
    for path in paths:
        assert error(read_spice(path, ports=["p1", "p2"]), data / "references/dialects.npz", 5) < 1e-9, path.name


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("bad_value", "line 5: R2: 'twenty'"),
        ("decimal_comma", "line 5: R2: .*comma"),
        ("missing_inductor", "line 12: K1: there is no inductor L7"),
        ("missing_subckt", "line 11: X1: there is no subcircuit filter"),
        ("overcoupled", "line 12: K1: the coupling coefficient 1.3"),
        ("recursive", "line 13: X1: .*recursive"),
        ("transistor", "line 11: M1: a transistor"),
    ],
)
def test_refused(data, name, cause):
    with pytest.raises(InputError, match=cause):
        read_spice(data / f"dialects/refused/{name}.sp", ports=["p1", "p2"])


def test_a_power_grid(data):
    ports = ["n0_2679_17913", "n1_9333_17927", "n1_5114_647", "n1_333_2408"]
    system = read_spice(data / "circuits/ibmpg1t.spice.bz2", ports=ports)
    assert error(system, data / "references/ibmpg1t.npz", 30) < 1e-9


def test_vendor_parts_and_xyce_decks(data):
    connector = read_spice(data / "circuits/CONN.LIB", subckt="ASMT")
    assert len(connector.ports) == 18 and shows_passivity(connector) and not connector.measure.plain
    capacitor = read_spice(data / "circuits/GRM32ER72A225KA35_25C_0V.sp")
    assert capacitor.transfer(1e3j)[0, 0].imag / 1e3 == pytest.approx(2.18e-6, rel=0.05)
    assert [read_spice(path).form for path in data.glob("circuits/*_mor.cir")] == ["y"] * 3
    with pytest.raises(InputError, match="L1 .*Lp1, .*Lp10 is indefinite"):
        read_spice(data / "circuits/bug_37_son.cir", ports=["2"])
