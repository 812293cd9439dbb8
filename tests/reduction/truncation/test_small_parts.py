"""Small parts whose responses span many decades, judged without the package's own measure."""

import numpy as np
import pytest

import passivemor as pm
from passivemor.report.summary import detail_rows

SHORTED_LINE = "La a n0 1n\nCa n0 0 1p\nLb n0 0 3n\n" + "".join(
    f"L{k} n{k} n{k + 1} .1n\nC{k} n{k + 1} 0 .04p\n" for k in range(40)
)
CAPACITOR = "R1 a b 5m\nL1 b c .3n\nC1 c 0 10u\nR2 c 0 1e10\n"


def one_port(folder, elements, form):
    (folder / "part.sp").write_text(f"* a part\n{elements}")
    return pm.load(folder / "part.sp", ports=["a"], form=form)


def pin_voltages(system, hertz, ohms):
    H = system.response(hertz).ravel()
    return 1 / ((H if system.form == "y" else 1 / H) + 1 / ohms)


@pytest.mark.parametrize("form", "zy")
@pytest.mark.parametrize("band", [(1e4, 1e8), (1e6, 1e10)])
def test_a_small_lossless_impedance_keeps_its_pin_voltage(tmp_path, form, band):
    system = one_port(tmp_path, SHORTED_LINE, form)
    result = pm.reduce(system, band, engine="scipy")
    hertz = np.concatenate([np.geomspace(*band, 50), np.linspace(*band, 300)])
    for ohms in (50, 1e4):
        ratio = pin_voltages(result.model, hertz, ohms) / pin_voltages(system, hertz, ohms)
        assert abs(ratio - 1).max() <= min(1.05 * result.error, 1e-4)


def test_an_order_is_about_as_accurate_as_the_tolerance_that_gives_it(tmp_path):
    system, hertz = one_port(tmp_path, CAPACITOR, "z"), np.geomspace(1e6, 1e9, 200)
    assert pm.reduce(system, (1e6, 1e9), tol=1e-4, engine="scipy").order == 2
    result = pm.reduce(system, (1e6, 1e9), order=2, engine="scipy")
    assert abs(result.model.response(hertz) / system.response(hertz) - 1).max() <= result.error < 2e-5


def test_the_report_gives_the_lag_that_was_added(tmp_path):
    result = pm.reduce(one_port(tmp_path, CAPACITOR, "z"), (1e6, 1e9), engine="scipy")
    assert result.to_dict()["added_lag"] == result.added_lag > 0
    assert f"a lag of {result.added_lag:.2e} s" in dict(detail_rows(result))["loss"]
