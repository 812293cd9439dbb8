"""The shell and Python blocks of the README and of every page under docs/ run, in order, in an empty folder.

A comment on the line before a block changes that: `<!-- not run -->` skips it, `<!-- exit 3 -->` expects
that status, and `<!-- file: NAME -->` writes the block to a file instead.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from passivemor.cli.main import COMMANDS, build_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (?P<mark>[^\n]*?) -->\n+)?```(?P<language>\w*)\n(?P<code>.*?)^```$", re.M | re.S)


def run_shell(code, status):
    if re.search(r"^\s*ngspice\b", code, re.M) and not shutil.which("ngspice"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ngspice is not installed")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", code], capture_output=True, env=environment, timeout=300
    )
    assert run.returncode == status, f"{code}\n{run.stderr.decode(errors='replace')}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == len(re.findall(r"^\s*```", text, re.M)), "a block is indented or not closed"
    for block in blocks:
        mark, language, code = block["mark"] or "", block["language"], block["code"]
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(code, encoding="utf-8")
        elif mark != "not run" and language in ("sh", "bash"):
            run_shell(code, int(mark.removeprefix("exit ") or 0))
        elif mark != "not run" and language == "python":
            exec(compile("\n" * text.count("\n", 0, block.start("code")) + code, page, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:|#)([\w./-]+\.\w+|[\w./-]+/)[#)]", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_in_the_manual(command, capsys):
    with pytest.raises(SystemExit):
        build_parser([command]).parse_args([command, "--help"])
    options = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert options <= set(re.findall(r"--[a-z-]+", (ROOT / "docs" / "command.md").read_text(encoding="utf-8")))
