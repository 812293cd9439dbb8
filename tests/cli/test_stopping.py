"""Signals, limits and broken streams, on the command as a process of its own."""

import json
import os
import subprocess
import sys
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM, getsignal, raise_signal, signal

import numpy as np
import pytest
from command_line import passivemor
from stopping import run_into

import passivemor as pm
from passivemor.formats.atomic import staged

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses /dev/full, /proc and glibc")

REDUCE = "reduce line.npz --band 1meg 30g --tol 1e-8 --engine scipy -o rom.npz"
LINE = pm.gallery.ladder(400)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The work folder is the temporary one too, so that one listing shows all that is left behind."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "work"))
    monkeypatch.delenv("PASSIVEMOR_DEBUG", raising=False)
    pm.save(LINE, "line.npz")


def shell(line):
    return subprocess.run(["sh", "-c", line.format(f"{sys.executable} -m passivemor")], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("trouble", "option", "number", "reason"),
    [
        ("between_checkpoints", "", SIGINT, "interrupted"),
        ("after_one_model", "", SIGINT, "interrupted"),
        ("after_one_model", "--time-budget 0", None, "the time budget ran out"),
    ],
)
def test_the_best_model_is_saved_even_during_a_compiled_call(trouble, option, number, reason):
    run = run_into(trouble, f"{REDUCE} {option} --json", number)
    report, model = json.loads(run.stdout), pm.load("rom.npz")
    assert (run.returncode, report["stopped"], report["order"]) == (3, reason, model.order)
    assert run.stderr.count("passivemor: error") == 1 and f"{reason}: the tolerance of 1e-08" in run.stderr
    assert pm.check_passivity(model).passive and sorted(os.listdir()) == ["line.npz", "rom.npz"]


def test_ctrl_c_during_the_first_compiled_call():
    run = run_into("before_any_model", REDUCE, SIGINT)
    assert run.returncode == 3 and "nothing was written" in run.stderr and os.listdir() == ["line.npz"]


@pytest.mark.parametrize(
    ("number", "send", "said"), [(SIGTERM, os.kill, "SIGTERM"), (SIGHUP, os.killpg, "SIGHUP"), (SIGINT, os.kill, "int")]
)
def test_a_signal_while_writing_leaves_the_old_file_and_nothing_else(number, send, said):
    before = np.load("line.npz").files
    run = run_into("writing", "gallery random -o line.npz", number, send=send)
    assert (run.returncode, run.stderr.count("\n")) == (128 + number, 1) and said in run.stderr
    assert os.listdir() == ["line.npz"] and np.load("line.npz").files == before


@pytest.mark.parametrize("line", ["reduce in.sp -o out.sp --engine scipy", "shrink in.sp -o out.sp"])
def test_sigterm_removes_the_staged_outputs(line):
    assert passivemor("gallery ladder --size 5 -o in.sp").status == 0
    run = run_into("writing", f"{line} --band 0 1g", SIGTERM)
    assert run.returncode == 143 and sorted(os.listdir()) == ["in.sp", "line.npz"]


def test_the_worker_does_not_outlive_the_command():
    assert run_into("starting", REDUCE, SIGKILL, send=os.kill).returncode == -SIGKILL


@pytest.mark.parametrize(("trouble", "status", "said"), [("killed", 3, "out of memory"), ("aborted", 1, "status 7")])
def test_a_sudden_end_is_explained(trouble, status, said):
    run = run_into(trouble, "gallery random -o a.npz")
    assert run.returncode == status and said in run.stderr and os.listdir() == ["line.npz"]


def test_outputs_move_into_place_all_together(monkeypatch):
    replace, previous = os.replace, signal(SIGINT, lambda *_: sys.exit())
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), raise_signal(SIGINT)))
    try:
        with pytest.raises(SystemExit), staged(["a", "b"]) as scratches:
            for scratch in scratches:
                scratch.touch()
    finally:
        signal(SIGINT, previous)
    assert sorted(os.listdir()) == ["a", "b", "line.npz"] and getsignal(SIGINT) is previous


@pytest.mark.parametrize("kilobytes", [60_000, 120_000, 200_000])
def test_a_memory_cap_too_low_for_the_libraries_is_named(kilobytes):
    run = shell(f"ulimit -v {kilobytes}; {{}} {REDUCE}")
    assert run.returncode == 3 and "Traceback" not in run.stderr and os.listdir() == ["line.npz"]
    assert "memory" in run.stderr.splitlines()[-1] and "ulimit -v" in run.stderr


@pytest.mark.parametrize("line", ["--version", "info line.npz --json"])
def test_a_full_standard_output_is_named(line):
    run = shell(f"{{}} {line} >/dev/full")
    assert run.returncode == 2
    assert run.stderr == "passivemor: error: cannot write to standard output: No space left on device\n"


@pytest.mark.parametrize(("line", "status"), [("nonsense 2>/dev/full", 2), ("gallery random -o a.npz >&- 2>&-", 0)])
def test_the_status_holds_when_nothing_can_be_said(line, status):
    assert shell(f"{{}} {line}").returncode == status
