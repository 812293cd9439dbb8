"""What the command prints for a person."""

import logging
import os
import pty
import re
import subprocess
import sys

import pytest
from command_line import passivemor

from passivemor.units import quantity

REDUCE = "reduce line.sp --band 1meg 10g --tol 1e-3 --engine scipy -o rom.npz -o rom.sp"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert passivemor("gallery ladder --size 700 -o line.sp").status == 0


@pytest.mark.parametrize(
    ("value", "text"),
    [(1e10, "10 GHz"), (0, "0 Hz"), (999.96e6, "1 GHz"), (-2.5e3, "-2.5 kHz"), (1e-3, "1 mHz"), (1e20, "1e+20 Hz")],
)
def test_a_quantity_has_its_prefix(value, text):
    assert quantity(value, "Hz") == text


def test_the_summary_fits_a_terminal_and_leaves_the_method_to_v():
    plain, verbose = passivemor(REDUCE), passivemor(f"{REDUCE} -v")
    assert max(map(len, (plain.out + verbose.out).splitlines())) < 80
    assert "1 MHz to 10 GHz; tolerance 1e-03 met" in plain.out and "ξ" not in plain.out
    assert "ξ =" in verbose.out
    logged = re.compile(r"^\[ *[\d.]+ s\] ", re.M)
    assert logged.search(verbose.err) and not logged.search(plain.err)
    assert not logging.getLogger("passivemor").handlers


def test_the_suggested_check_runs_at_the_same_ports():
    run = passivemor(f"{REDUCE} --ports n0,n100 --port n300 n400 --ports n500,n600,n650 --form z")
    command = run.out[run.out.index("passivemor check") :].replace("\\\n", "")
    assert "\\\n" in run.out
    checked = passivemor(f"{command.removeprefix('passivemor ')} --tol 1e-3")
    assert checked.status == 0, checked.err


def test_one_clock_runs_through_every_step_on_a_terminal():
    program = (
        "import time; from passivemor.cli.console import Progress\n"
        "for step in ('reading', 'writing'):\n"
        "    with Progress(step): time.sleep(1.1)"
    )
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-c", program], stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True)
    shown = os.read(screen, 65536).decode()
    os.close(screen), os.close(terminal)
    assert min(map(int, re.findall(r"(\d+) s\] writing", shown))) >= 1
