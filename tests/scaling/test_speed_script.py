import importlib
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")
def test_the_benchmark_and_its_baseline_make_the_same_model(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scaling")
    speed = importlib.import_module("speed")
    (row,) = speed.measure(speed.Case("2-D grid", 2, 20))
    assert row["baseline_gap"] < 2e-4 and row["states"] == 401
    speed.draw([row], tmp_path / "speed.png")
    assert (tmp_path / "speed.png").stat().st_size > 0
