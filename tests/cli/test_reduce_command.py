import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import passivemor

import passivemor as pm
from passivemor.cli import reduce as reduce_command
from passivemor.formats import touchstone
from passivemor.passivity.kyp import shows_passivity

REDUCE = "reduce line.sp --band 1meg 10g --engine scipy"
FREQUENCIES = np.geomspace(1e6, 1e10, 25)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert passivemor("gallery ladder --size 600 -o line.sp").status == 0


def true_error(path):
    model = pm.load(path)
    assert shows_passivity(model)
    return model.measure.errors(pm.gallery.ladder(600).response(FREQUENCIES), model.response(FREQUENCIES)).max()


def test_every_output_at_once(engine):
    files = ["rom.npz", "rom.mat", "rom.sp", "rom.s2p"]
    run = passivemor(f"{REDUCE} --engine {engine} --tol 1m -o {' -o '.join(files)} --json")
    assert run.status == 0 and sorted(os.listdir()) == sorted([*files, "line.sp"])
    assert {"order", "error", "method", "engine", "ranks", "xi", "radius", "seconds"} <= set(run.json)
    assert (run.json["engine"], run.json["files"], run.json["order"]) == (engine, files, pm.load("rom.npz").order)
    assert max(true_error("rom.npz"), true_error("rom.mat")) <= 1e-3
    np.testing.assert_allclose(pm.load("rom.sp", form="z").response(1e9), pm.load("rom.npz").response(1e9), rtol=1e-6)


def test_ports_keep_the_order_of_the_options():
    run = passivemor("reduce line.sp --band 0 1meg --ports n9 --port n1 n2 --ports n7,n3 -o rom.npz --engine scipy")
    assert run.status == 0 and "wrote rom.npz" in run.out
    expected = pm.load("line.sp", ["n9", ("n1", "n2"), "n7", "n3"])
    assert pm.load("rom.npz").ports == expected.ports


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o rom.txt", "suffix"),
        ("-o no/rom.npz", "no folder"),
        ("-o .", "folder"),
        ("-o ./line.sp", "is the input"),
        ("-o link.sp", "is the input"),
        ("-o rom.npz -o ./rom.npz", "twice"),
        ("-o rom.npz --report page.pdf", ".html"),
        ("-o rom.npz --band 10g 1meg", "reversed"),
        ("-o rom.npz --band -1k 1meg", "negative"),
        ("-o rom.npz --tol 0", "between 0 and 1"),
        ("-o rom.npz --tol 1e-3 --order 4", "not allowed"),
        ("-o rom.npz --order 0", "above zero"),
        ("-o rom.npz --time-budget -1", "time budget"),
        ("-o rom.npz --xi -1", "ξ"),
        ("", "-o"),
    ],
)
def test_a_wrong_call_is_refused_before_the_input_is_read(monkeypatch, options, message):
    os.symlink("line.sp", "link.sp")
    monkeypatch.setattr(reduce_command, "load_input", lambda arguments: pytest.fail("the input was read"))
    run = passivemor(f"{REDUCE} {options} --json")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1) and message in run.err
    assert sorted(os.listdir()) == ["line.sp", "link.sp"]


def test_an_included_file_is_never_overwritten():
    Path("top.sp").write_text("* top\n.include line.sp\n")
    before = Path("line.sp").read_bytes()
    run = passivemor("reduce top.sp --band 1meg 10g -o ./line.sp")
    assert run.status == 2 and "a part of the input top.sp" in run.err
    assert Path("line.sp").read_bytes() == before


def test_what_petsc_prints_stays_out_of_the_json(slepc, monkeypatch):
    monkeypatch.setenv("PETSC_OPTIONS", "-log_view")
    arguments = f"-m passivemor {REDUCE} --engine slepc --tol 0.1 -o rom.npz --json".split()
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=200)
    assert json.loads(run.stdout)["engine"] == "slepc" and "Performance Summary" in run.stderr


def test_a_missing_engine_is_refused_before_the_input_is_read(monkeypatch):
    monkeypatch.setattr("passivemor.engines.engine.slepc_is_missing", lambda: "not installed")
    run = passivemor("reduce absent.sp --band 0 1 --engine slepc -o rom.npz")
    assert run.status == 2 and "SLEPc engine is not available" in run.err


def test_a_touchstone_suffix_is_checked_before_the_reduction(monkeypatch):
    monkeypatch.setattr(pm, "reduce", lambda *_, **__: pytest.fail("the reduction ran"))
    run = passivemor(f"{REDUCE} -o rom.s4p")
    assert run.status == 2 and "rom.s2p" in run.err


def test_one_failed_output_leaves_none(monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(touchstone, "write_touchstone", full_disk)
    run = passivemor(f"{REDUCE} --tol 0.1 -o rom.npz -o rom.s2p")
    assert run.status == 2 and "No space left" in run.err and os.listdir() == ["line.sp"]


def test_an_active_input_gets_status_3_and_no_file():
    np.savez("active.npz", A=-1, B=1, C=-1)
    run = passivemor("reduce active.npz --band 0 1 -o rom.npz")
    assert run.status == 3 and not os.path.exists("rom.npz")


def interrupt_after(monkeypatch, steps):
    """Send this process a real SIGINT once the reduction has reported so many steps. Returns those steps."""
    seen, reduce = [], pm.reduce

    def interrupted_reduce(*arguments, callback, **options):
        def spy(step):
            seen.append(step)
            callback(step)
            if len(seen) == steps:
                signal.raise_signal(signal.SIGINT)

        if not steps:
            signal.raise_signal(signal.SIGINT)
        return reduce(*arguments, callback=spy, **options)

    monkeypatch.setattr(pm, "reduce", interrupted_reduce)
    return seen


@pytest.fixture
def ctrl_c():
    """Python's usual handler, which a job in the background starts without."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_ctrl_c_saves_the_best_model_so_far(monkeypatch, ctrl_c, engine):
    steps = interrupt_after(monkeypatch, 1)
    run = passivemor(f"{REDUCE} --engine {engine} --tol 1e-8 -o rom.npz --json")
    assert run.status == 3 and "interrupted" in run.err and "tolerance of 1e-08 was not met" in run.err
    assert run.json["stopped"] == "interrupted" and run.json["error"] == steps[0].to_dict()["error"]
    np.testing.assert_array_equal(pm.load("rom.npz").A, steps[0].model.A)
    assert true_error("rom.npz") > 1e-8


def test_ctrl_c_before_any_model_writes_nothing(monkeypatch, ctrl_c):
    interrupt_after(monkeypatch, 0)
    run = passivemor(f"{REDUCE} -o rom.npz")
    assert run.status == 3 and "nothing was written" in run.err and os.listdir() == ["line.sp"]


def test_a_spent_time_budget_saves_a_model_and_says_so():
    run = passivemor(f"{REDUCE} --tol 1e-8 --time-budget 1n -o rom.npz")
    assert run.status == 3 and "was not met" in run.err and true_error("rom.npz") > 1e-8
