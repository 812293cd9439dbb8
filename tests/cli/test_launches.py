"""Launches whose ranks do not fit together."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import passivemor as pm

COMMAND = [sys.executable, "-m", "passivemor"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMPI_MCA_orte_execute_quiet", "1")
    pm.save(pm.gallery.ladder(3), "a.npz")
    pm.save(pm.gallery.ladder(4), "b.npz")


def run(*words, **variables):
    environment = os.environ | variables
    return subprocess.run(words, capture_output=True, text=True, timeout=200, stdin=subprocess.DEVNULL, env=environment)


def test_ranks_with_different_commands_are_refused(slepc):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    launch = run(mpiexec, "-n", "1", *COMMAND, "check", "a.npz", ":", "-n", "1", *COMMAND, "check", "b.npz")
    assert (launch.returncode, launch.stdout) == (2, "")
    assert launch.stderr.count("error:") == 1 and "rank 1 has `check b.npz`" in launch.stderr


def test_a_task_of_slurms_without_mpi_never_ends_in_silence():
    slurm = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}
    assert json.loads(run(*COMMAND, "info", "a.npz", "--json", **slurm).stdout)["states"] == 7
    refused = run(*COMMAND, "reduce", "a.npz", "--band", "0", "1g", "-o", "rom.npz", **slurm)
    assert refused.returncode == 2 and "passivemor: error" in refused.stderr
