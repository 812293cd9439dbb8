"""The figures that a deck's own script prints in ngspice."""

import os
import re
import shutil
import subprocess

import pytest

FIGURE = re.compile(r"(?m)^([\w().,@\[\]-]+)\s*=\s*([-+]?\d[^\s,]*)(?:,(\S+))?")


def printed(deck):
    """Each name with its number, which may be complex, in the order of printing."""
    if shutil.which("ngspice") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ngspice is not installed")
    run = subprocess.run(
        ["ngspice", "-n", "-b", deck.name], cwd=deck.parent, capture_output=True, text=True, timeout=120
    )
    figures = [
        (name, complex(float(real), float(imaginary or 0))) for name, real, imaginary in FIGURE.findall(run.stdout)
    ]
    assert figures and "error" not in run.stderr.lower(), (run.stdout + run.stderr)[-2000:]
    return figures


def assert_same_figures(original, shrunk, rel, absolute=0.0):
    before = printed(original)
    after = printed(shrunk)
    assert [name for name, _ in after] == [name for name, _ in before]
    assert [value for _, value in after] == pytest.approx([value for _, value in before], rel=rel, abs=absolute)
