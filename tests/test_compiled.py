"""Kernels give the same values however they are run, and whatever state Numba's cache is in."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from passivemor import compiled

LONG = compiled.COMPILE_FROM * compiled.FIRST_USE
KERNEL = """
from helper import scaled
from passivemor.compiled import Kernel

def loop(value):
    return scaled(value) + 1

kernel = Kernel(loop)
print(kernel(10**7, 20), sum(kernel.compiled.stats.cache_hits.values()))
"""


def test_kernels_compile_where_no_cache_can_be_written():
    scope = {}
    exec(compile("def double(x):\n    return 2 * x", "<no file>", "exec"), scope)
    assert compiled.Kernel(scope["double"])(LONG, 21) == 42


def test_numba_is_started_only_for_long_work(monkeypatch):
    assert compiled.is_interpreted(compiled.COMPILE_FROM - 1)
    assert not compiled.is_interpreted(compiled.COMPILE_FROM)
    monkeypatch.delitem(sys.modules, "numba")
    assert compiled.is_interpreted(LONG - 1)
    assert "numba" not in sys.modules


def test_small_integers_do_not_overflow_when_numba_is_switched_off(monkeypatch):
    def digits(text):
        return 100 * text[0] + text[1]

    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert compiled.Kernel(digits)(LONG, np.array([37, 5], dtype=np.uint8)) == 3705


@pytest.fixture
def run_kernel(tmp_path):
    """Runs a kernel in a new process, and gives its value and whether it came from the cache."""
    (tmp_path / "helper.py").write_text("def scaled(value):\n    return 2 * value\n")
    (tmp_path / "program.py").write_text(KERNEL)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(before=""):
        command = [sys.executable, "-c", f"{before}\nimport program"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        value, hits = done.stdout.split()
        return int(value), hits == "1"

    return run


def test_the_cache_follows_a_helper_and_recovers_from_damage(run_kernel, tmp_path):
    assert run_kernel() == (41, False)
    (tmp_path / "helper.py").write_text("def scaled(value):\n    return 3 * value\n")
    assert run_kernel() == (61, False)
    for file in (tmp_path / "cache").rglob("*.nbi"):
        file.write_bytes(file.read_bytes()[:10])
    assert run_kernel() == (61, False)
    run_kernel()
    assert run_kernel() == (61, True)


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_full_disk_does_not_stop_a_kernel(run_kernel):
    small_files_only = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert run_kernel(small_files_only) == (41, False)
