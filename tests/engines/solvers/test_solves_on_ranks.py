import json
import os
import shutil
import subprocess
import sys
from pathlib import Path


def test_multigrid_across_ranks_solves_as_scipy_does_or_fails_on_all_alike(slepc):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [mpiexec, "-n", "2", sys.executable, Path(__file__).with_name("solves_on_ranks.py")]
    run = subprocess.run(command, capture_output=True, text=True, timeout=200, stdin=subprocess.DEVNULL, env=os.environ)
    assert run.returncode == 0, run.stderr
    report = json.loads(run.stdout)
    first, second = report.pop("failures")
    assert first == second and "multigrid did not converge" in first
    for name, seen in report.items():
        assert seen["solver"] == "amg" and seen["rough"] < 3e-4 and seen["exact"] < 1e-8, name
