import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from small_systems import reference_zeros
from stopping import run_into
from zero_cases import CASES, assert_same_zeros, inside

import passivemor as pm
from passivemor.cli.main import main

COMMAND = ["-m", "passivemor"]
PROGRAM = str(Path(__file__).with_name("program.py"))
REDUCE = ["reduce", "grid.sp", "--band", "1meg", "10g", "-o", "rom.npz"]


def reports(run):
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_the_command_writes_one_model_and_one_report(launch):
    report = reports(launch(*COMMAND, *REDUCE, "--json"))
    assert (report["ranks"], report["engine"]) == (2, "slepc")
    system, frequencies = pm.load("grid.sp"), np.geomspace(1e6, 1e10, 9)
    error = system.measure.errors(system.response(frequencies), pm.load("rom.npz").response(frequencies)).max()
    assert error <= 1.5 * report["error"] and report["error"] <= 1e-4
    assert sorted(os.listdir()) == ["grid.sp", "rom.npz"]


def test_every_solver_works_on_distributed_rows(launch):
    first, second = reports(launch(PROGRAM, "solvers"))
    assert {name: case["solver"] for name, case in first.items()} == {
        "grid": "ldlt",
        "shuffled": "ldlt",
        "gyrators": "lu",
        "ladder": "ldlt",
        "solid": "amg",
        "tiny": "dense",
    }
    for name, case in first.items():
        assert case["ranks"] == 2 and case["true"] <= max(1.5 * case["error"], 1e-12) and case["error"] <= 1e-4
        assert case["error"] == second[name]["error"]
        assert max(case["share"], second[name]["share"]) <= 0.51


def test_direct_solves_across_ranks_with_and_without_mumps(launch):
    for seen in reports(launch(PROGRAM, "direct_solves")):
        assert [kind for kind, _ in seen.values()] == ["Mumps", "Mumps", "GatheredLU"]
        assert max(residual for _, residual in seen.values()) < 1e-12


def test_interpolation_at_spectral_zeros_gives_every_rank_the_originals_subspace(launch):
    first, second = reports(launch(PROGRAM, "interpolation"))
    assert first == second and first["line"]["radius"] >= 0.25 and first["grid"]["error"] <= 1e-4
    for case in first.values():
        assert case["ranks"] == 2 and case["certified"] and case["dropped"] > 0 and case["gap"] < 1e-7


def test_each_communicator_reduces_its_own_system(launch):
    first, second = reports(launch(PROGRAM, "own_communicators"))
    assert first["ranks"] == second["ranks"] == 1 and first["error"] != second["error"]
    assert max(first["true"], second["true"]) <= 1e-4


def test_one_rank_can_stop_or_fail_in_the_callback(launch):
    first, second = reports(launch(PROGRAM, "early_stops"))
    assert first["first"] and first["stopped"] == second["stopped"] == "the callback stopped it"
    assert "rank 1 failed with ZeroDivisionError" in first["error"] and "division" in second["error"]


def test_an_error_on_a_single_rank_ends_all_with_one_message(launch):
    run = launch(PROGRAM, "lone_failure", *REDUCE)
    assert run.returncode == 3 and "Traceback" not in run.stderr and not Path("rom.npz").exists()
    assert run.stderr.count("passivemor: error") == 1 and "rank 1" in run.stderr and "no room" in run.stderr


@pytest.mark.parametrize(
    ("extra", "cause"), [(["--ports", "nowhere"], "nowhere"), (["--engine", "scipy"], "needs the SLEPc engine")]
)
def test_a_refusal_is_said_once(launch, extra, cause):
    run = launch(*COMMAND, *REDUCE, *extra)
    assert run.returncode == 2 and len(run.stderr.splitlines()) == 1 and cause in run.stderr
    assert not Path("rom.npz").exists()


def test_petsc_options_reach_the_solver(launch, monkeypatch):
    monkeypatch.setenv("PETSC_OPTIONS", "-mat_mumps_icntl_7 4 -mat_mumps_icntl_4 2 -mat_mumps_icntl_3 6")
    run = launch(*COMMAND, *REDUCE)
    assert run.returncode == 0 and "Ordering based on PORD" in run.stdout


def test_messages_beyond_the_limit_of_mpi(launch):
    assert reports(launch(PROGRAM, "large_messages")) == [True, True]


def is_open_mpi(launch):
    """Its launcher turns Ctrl-C into SIGTERM, and has its own exit status for either."""
    return "HYDRA" not in subprocess.run([launch.launcher[0], "--version"], capture_output=True, text=True).stdout


@pytest.mark.parametrize(("trouble", "number"), [("starting", signal.SIGINT), ("writing", signal.SIGTERM)])
def test_a_signal_ends_all_ranks_and_leaves_no_file(launch, trouble, number):
    run = run_into(trouble, " ".join(REDUCE), number, launch.launcher)
    assert run.returncode and os.listdir() == ["grid.sp"] and "Traceback" not in run.stderr
    assert is_open_mpi(launch) or (run.returncode == 128 + number and "passivemor: error" in run.stderr)


def test_the_time_budget_holds_while_the_ranks_are_in_compiled_code(launch):
    assert main(["gallery", "ladder", "--size", "400", "-o", "grid.sp"]) == 0
    line = "reduce grid.sp --band 1meg 30g --tol 1e-8 --time-budget 0 -o rom.npz"
    run = run_into("after_one_model", line, None, launch.launcher)
    assert run.returncode == 3 and "the time budget ran out" in run.stderr and run.stderr.count("error:") == 1
    assert pm.check_passivity(pm.load("rom.npz")).passive and sorted(os.listdir()) == ["grid.sp", "rom.npz"]


@pytest.mark.parametrize("prefix", ["OMPI_COMM_WORLD", "PMI"])
def test_the_launcher_of_another_mpi_is_named(launch, monkeypatch, prefix):
    """Such a launcher announces two ranks, in variables that this MPI cannot act on."""
    monkeypatch.setenv(f"{prefix}_RANK", "0")
    monkeypatch.setenv(f"{prefix}_SIZE", "2")
    launch.launcher = []
    run = launch(*COMMAND, *REDUCE)
    assert run.returncode == 2 and "belongs to another MPI" in run.stderr.splitlines()[-1]


def test_a_command_for_one_rank_can_start_mpi_by_itself(launch):
    assert main(["gallery", "ladder", "--size", "1500", "-o", "line.npz"]) == 0
    assert "margin" in reports(launch(*COMMAND, "margin", "line.npz", "--json"))


def test_a_rank_that_the_system_kills_is_explained(launch):
    run = run_into("killed", " ".join(REDUCE), None, launch.launcher)
    assert run.returncode == 3 and "out of memory" in run.stderr and os.listdir() == ["grid.sp"]


def test_both_ranks_get_lapacks_zeros_and_stop_together(launch):
    names = ["not reciprocal", "repeated", "clustered", "singular E", "real", "on the axis"]
    first, second = reports(launch(str(Path(__file__).with_name("zeros_program.py")), *names))
    for name in names:
        system, xi, region, _ = CASES[name]
        assert_same_zeros(np.array(first[name]["zeros"]) @ [1, 1j], inside(reference_zeros(system, xi), region))
        assert first[name] == second[name] and first[name]["ranks"] == 2 and first[name]["miss"] < 1e-10
    for seen in first, second:
        assert (seen["stopped"]["reason"], seen["stopped"]["restarts"]) == ("the callback stopped it", 2)
        assert "division by zero" in seen["error"]


def test_the_zeros_command_prints_one_answer(launch):
    report = reports(launch("-m", "passivemor", "zeros", "grid.sp", "--count", "2", "--json"))
    assert (report["ranks"], report["converged"]) == (2, True)
    assert_same_zeros(
        np.array(report["zeros"]) @ [1, 1j], pm.spectral_zeros(pm.load("grid.sp"), 2, engine="scipy").values
    )
    refused = launch("-m", "passivemor", "zeros", "grid.sp", "--count", "all")
    assert refused.returncode == 2 and refused.stderr.count("bounded region") == 1


def test_two_ranks_shrink_to_the_same_file_as_one(launch):
    # Small batches, so that both ranks get some.
    program = "import sys, passivemor.parasitics.batches as p, passivemor.cli.main as m; p.BATCH = 150"
    program += "; sys.exit(m.main(sys.argv[1:]))"
    assert main(["gallery", "bus", "--size", "2", "-o", "bus.sp"]) == 0
    shrink = ["-c", program, "shrink", "bus.sp", "--band", "0", "10g", "--json", "-o"]
    subprocess.run([sys.executable, *shrink, "one.sp"], check=True, capture_output=True)
    report = json.loads(launch(*shrink, "two.sp").stdout)
    assert Path("one.sp").read_bytes() == Path("two.sp").read_bytes()
    assert report["after"]["elements"] < report["before"]["elements"] / 4
    refused = launch(*shrink, "none.sp", "--keep", "missing")
    assert refused.returncode == 2 and refused.stderr.count("error") == 1 and not Path("none.sp").exists()
