"""Where the commands put their files."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import passivemor

LINES = {
    "gallery": "gallery ladder --size 5",
    "reduce": "reduce in.sp --band 1meg 1g --engine scipy",
    "shrink": "shrink in.sp --band 0 1g",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert passivemor("gallery ladder --size 20 -o in.sp").status == 0


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_a_replaced_file_keeps_its_permissions(line):
    Path("out.sp").touch(0o600)
    assert passivemor(f"{line} -o out.sp").status == 0
    status = os.stat("out.sp")
    assert stat.S_IMODE(status.st_mode) == 0o600 and status.st_size > 0


def test_a_new_file_gets_the_usual_permissions():
    Path("usual").touch()
    assert os.stat("in.sp").st_mode == os.stat("usual").st_mode


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_a_dash_is_standard_output_and_gets_the_file_alone(line):
    command = [sys.executable, "-m", "passivemor", *line.split(), "-o", "-"]
    run = subprocess.run(command, capture_output=True, check=True)
    assert os.listdir() == ["in.sp"] and b"wrote standard output" in run.stderr
    assert passivemor(f"{line} -o output.sp").status == 0
    assert run.stdout == Path("output.sp").read_bytes()


def test_json_and_a_file_cannot_share_standard_output():
    run = passivemor(f"{LINES['shrink']} -o - --json")
    assert (run.status, run.out) == (2, "") and "cannot share" in run.err


def test_a_name_that_looks_like_a_negative_number_is_kept():
    assert passivemor("gallery ladder --size 5 -o -1k.sp").status == 0
    assert Path("-1k.sp").exists()
