import argparse
import contextlib
import os
import select
import subprocess
import sys
import time

import numpy as np
import pytest
from command_line import passivemor

import passivemor as pm
from passivemor.cli import gallery
from passivemor.cli.console import Progress, as_json, printable
from passivemor.cli.inputs import count, frequency
from passivemor.cli.main import COMMANDS

COMMAND = [sys.executable, "-m", "passivemor"]


def test_version():
    assert passivemor("--version") == (0, f"passivemor {pm.__version__}\n", "")


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help(name):
    run = passivemor(f"{name} --help")
    assert run.status == 0 and run.out.startswith(f"usage: passivemor {name}")


@pytest.mark.parametrize("line", ["shrink", "gallery --colour red", "gallery ladder", "gallery ladder --size 2.5"])
def test_a_wrong_call_gets_one_line(line):
    run = passivemor(line)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(MemoryError(), 3, "out of memory"), (KeyboardInterrupt(), 130, "interrupted"), (KeyError("k"), 1, "KeyError")],
)
def test_failures_leave_no_traceback(monkeypatch, error, status, message):
    def fail(arguments):
        raise error

    monkeypatch.delenv("PASSIVEMOR_DEBUG", raising=False)
    monkeypatch.setattr(gallery, "run", fail)
    run = passivemor("gallery")
    assert run.status == status and message in run.err and run.err.count("\n") == 1


def test_no_arguments_get_the_help():
    assert passivemor("") == (2, "", passivemor("--help").out)


def test_a_closed_pipe_is_quiet(tmp_path, engine):
    pm.save(pm.gallery.ladder(3), tmp_path / "a.npz")
    line = f"reduce a.npz --band 0 1g -o rom.npz --engine {engine}"
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*COMMAND, *line.split()], cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"") and (tmp_path / "rom.npz").exists()


def test_an_ascii_terminal_gets_the_signs_spelled_out(tmp_path):
    np.savez(tmp_path / "a.npz", A=np.eye(2), B=np.ones((3, 1)))
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run([*COMMAND, "info", tmp_path / "a.npz"], capture_output=True, env=environment)
    assert run.returncode == 2 and b"B is 3x1" in run.stderr


def test_progress_shows_on_a_terminal_and_clears_its_line(monkeypatch):
    screen, terminal = os.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(screen, "rb", buffering=0) as shown, open(terminal, "w") as stream, contextlib.redirect_stderr(stream):

        def shows(text):
            seen = b""
            while text not in seen and select.select([shown], [], [], 60)[0]:
                seen += shown.read(4096)
            return text in seen

        with Progress("reading"):
            assert shows(b"s] reading")
        assert shows(b"\r\x1b[K")


def test_progress_stays_out_of_a_log(monkeypatch, capsys):
    monkeypatch.setattr(Progress, "REPAINT_SECONDS", 0)
    with Progress("reading"):
        time.sleep(0.05)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "hertz"),
    [
        ("0", 0),
        ("1e6", 1e6),
        ("1meg", 1e6),
        ("10G", 1e10),
        ("2.5GHz", 2.5e9),
        ("1MHz", 1e6),
        ("1m", 1e-3),
        ("1mHz", 1e-3),
    ],
)
def test_frequencies(text, hertz):
    assert frequency(text) == pytest.approx(hertz)


@pytest.mark.parametrize("text", ["1M", "1mhz", "nan", "inf", "1e999", "fast", "", "1,5"])
def test_unclear_frequencies_are_refused(text):
    with pytest.raises(argparse.ArgumentTypeError):
        frequency(text)


def test_counts_take_suffixes():
    assert [count(text) for text in ("7", "5meg", "1e3")] == [7, 5_000_000, 1000]


def test_values_become_strict_json():
    assert as_json({"a": np.array([1 + 2j]), "b": (np.float32("inf"), np.int64(3))}) == {"a": [[1, 2]], "b": [None, 3]}


def test_names_cannot_drive_the_terminal():
    assert printable("ξ\x1b[2J") == "ξ\\x1b[2J"
