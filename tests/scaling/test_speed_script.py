import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

import passivemor as pm


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scaling")
    return importlib.import_module


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")
def test_the_benchmark_and_its_baseline_make_the_same_model(script, slepc):
    speed = script("speed")
    row = speed.measure(speed.Job("tiny", "2-D grid", speed.grid(20), primas=("our solver",)))
    assert row.prima.gap < 2e-4 and row.one.report["states"] == 401 and row.two.report["ranks"] == 2
    assert speed.line(row).count("|") == speed.HEAD.splitlines()[0].count("|")


def test_both_baselines_make_the_same_model(script):
    grid, responses = pm.gallery.power_grid(40), []
    for baseline in script("baseline").BASELINES.values():
        E, A, B, C = baseline(grid, 1e10)
        responses.append(C @ np.linalg.solve(1e10j * E - A, B))
    np.testing.assert_allclose(*responses, rtol=1e-6)


def test_the_planes_netlist_has_the_impedance_of_its_nodal_equations(script, tmp_path):
    plane = script("power_plane").Plane(12, 3)
    plane.write(tmp_path / "plane.sp")
    hertz = [1e6, 2e9]
    np.testing.assert_allclose(pm.load(tmp_path / "plane.sp").response(hertz), [*map(plane.impedance, hertz)], 1e-8)


def test_the_projection_follows_amdahls_law(script):
    speed = script("speed")

    def row(states):
        """One second is fixed, and two fifths are serial."""
        work = states / 1e5
        report = {"states": states, "total_seconds": work, "timings": {}}
        return speed.Row("", "", speed.Run(report, 1 + work, 0), speed.Run(report, 0.7 * (1 + work), work / 20), None)

    lines = list(speed.projection(row(1e6), row(1e7)))
    assert "n^1.00" in lines[0] and "share is 0.40" in lines[1]
    assert lines[3] == "| 1e+08 | 64 | 1.6 | 17 | 410 |"
