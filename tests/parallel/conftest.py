import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from passivemor.cli.main import main


@pytest.fixture(scope="session")
def mpiexec(slepc):
    found = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert found, "SLEPc is installed, but no mpiexec"
    return found


@pytest.fixture
def launch(mpiexec, tmp_path, monkeypatch):
    """Runs Python on two ranks, in a folder that holds grid.sp."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    # Open MPI adds its own paragraphs to a job that fails.
    monkeypatch.setenv("OMPI_MCA_orte_execute_quiet", "1")
    assert main(["gallery", "power-grid", "--size", "40", "-o", "grid.sp"]) == 0

    def launch(*arguments):
        command = [*launch.launcher, sys.executable, *arguments]
        # Once Open MPI has started in this process, the inherited environment would make its mpiexec give up.
        return subprocess.run(
            command, capture_output=True, text=True, timeout=200, stdin=subprocess.DEVNULL, env=os.environ
        )

    launch.launcher = [mpiexec, "-n", "2"]
    return launch
