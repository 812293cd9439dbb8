"""`check --against` and `margin` on two ranks, where gathering the original is made to fail."""

import json

import numpy as np
import pytest
from interconnect import LOADS, relative_error, response

import passivemor as pm
from passivemor.formats.matrices.npz import write_npz

PROGRAM = """
from passivemor.cli.main import main
from passivemor.engines.engine import OpenSystem
from passivemor.engines.shared_system import SharedSystem

del SharedSystem.whole
main("margin line.npz --json".split())
main("check rom.npz --against grid.sp --json".split())
OpenSystem.fits = lambda opened, point: not point.imag
main("check rom.npz --against grid.sp --json".split())
"""


def test_the_error_and_the_margin_of_a_distributed_original(launch):
    grid = pm.load("grid.sp")
    result = pm.reduce(grid, (1e6, 1e10), 1e-3)
    result.save("rom.npz")
    hertz = np.geomspace(1e6, 1e10, 60)
    error = relative_error(response(grid, hertz), response(result.model, hertz), "z", LOADS)
    write_npz(pm.gallery.rlc_circuit(1100), "line.npz")

    run = launch("-c", PROGRAM)
    assert run.returncode == 0 and "error:" not in run.stderr, run.stderr
    margin, solved, estimated = map(json.loads, run.stdout.splitlines())
    assert margin["estimate"] and margin["margin"] == pytest.approx(pm.margin(pm.gallery.rlc_circuit(100)), rel=1e-2)
    assert solved["solves"] > 0 and solved["error"] == pytest.approx(error, rel=0.03)
    assert estimated["solves"] == 0 and estimated["error"] == pytest.approx(error, rel=0.1)
