"""Orders and errors on third-party circuits, and the comparison script."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from random_circuits import is_passive, worst_relative_error

import passivemor as pm

CASES = {
    "mna1": ((1e3, 1e11), 49),
    "MNA_4": ((1e3, 1e10), 52),
    "RCL-1-SISO": ((1e-3, 1e2), 21),
    "RCL-2-SISO": ((1e-3, 1e2), 20),
    "SchMMV22_FOM-MIMO": ((1e-3, 1e2), 50),
    "tline": ((1e6, 1e10), 15),
}


@pytest.mark.parametrize("name", CASES)
def test_orders_at_the_default_tolerance(data, name):
    band, most = CASES[name]
    result = pm.reduce(pm.load(data / "matrices" / f"{name}.mat"), band)
    with np.load(data / "references" / f"{name}.npz") as stored:
        error = worst_relative_error(
            result.model.measure, stored["response"], result.model.response(stored["frequency_hz"])
        )
    assert is_passive(result.model)
    assert result.order <= most
    assert error <= min(1.1 * result.error, 1e-4)


def test_the_cd_player_is_refused(data):
    with pytest.raises(pm.InfeasibleError, match=r"generates energy at \S+ Hz"):
        pm.reduce(pm.load(data / "matrices" / "CDplayer.mat"), (1, 1e5))


def test_the_comparison_with_prima_and_pymor(tmp_path):
    pytest.importorskip("pymor")
    script = runpy.run_path(str(Path(__file__).parents[3] / "scaling" / "accuracy.py"))
    results = script["main"](["--cases", "random pH", "--plot", str(tmp_path / "orders.png")])["random pH"]
    for tol, (order, error, _) in results["default"].items():
        assert error <= tol
        assert order <= results["tuned PRIMA"][tol][0]
    assert results["default"][1e-4][0] <= results["pyMOR PRBT"][1e-4][0]
    assert (tmp_path / "orders.png").stat().st_size > 0
