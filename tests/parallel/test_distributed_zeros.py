"""Spectral zeros, the check and the projection on two ranks, with uneven shares of the rows or with none."""

import json
from pathlib import Path

import numpy as np
from small_systems import reference_zeros
from zero_cases import assert_same_zeros, convection


def test_the_papers_method_on_a_distributed_system(launch):
    run = launch(str(Path(__file__).with_name("distributed_zeros_program.py")))
    assert run.returncode == 0, run.stderr
    ranks = json.loads(run.stdout)

    for name in "near", "line", "given":
        assert [seen[name]["rows"] for seen in ranks] == [700, 1400]
    exact = reference_zeros(convection(60, 0.6))
    exact = exact[exact.real > 0]
    for seen in ranks:
        assert_same_zeros(np.array(seen["convection"]["zeros"]) @ [1, 1j], exact[np.argsort(abs(exact - 0.5))[:4]])
        for name in "near", "convection":
            assert seen[name]["converged"] and seen[name]["miss"] < 1e-9
        for name in "line", "grid", "given":
            assert all(seen[name]["certified"]) and seen[name]["gap"] < 1e-8
        for name in "line", "given":
            assert len(seen[name]["misses"]) == 2 and max(seen[name]["misses"]) < 1e-6
        assert seen["line"]["error"] <= 1e-3 and seen["grid"]["error"] <= 1e-3
